"""Routes that start and stop recordings, and give them out."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import BinaryIO
from urllib.parse import quote

from fastapi import APIRouter, HTTPException
from starlette.responses import StreamingResponse

from imu_service.api import schemas
from imu_service.api.answers import JsonResponse
from imu_service.api.parameters import Local, TheService
from imu_service.live.sensor_info import SensorInfo

DOWNLOAD_CHUNK_BYTES = 1 << 18

router = APIRouter(tags=["recordings"])


@router.post("/sensors/{name}/recording", response_model=SensorInfo, responses=schemas.NO_SPACE)
def start_recording(service: TheService, sensor: Local) -> JsonResponse:
    """Write every state to a CSV file in the data folder, unless that is under way already."""
    try:
        sensor.start_recording(service.recordings)
    except OSError as error:
        raise HTTPException(507, f"can't start a recording ({error.strerror}): check the data folder") from None
    return JsonResponse(sensor.announce(always=True))


@router.delete("/sensors/{name}/recording", response_model=SensorInfo)
def stop_recording(service: TheService, sensor: Local) -> JsonResponse:
    """Stop recording. The file stays."""
    sensor.stop_recording(service.recordings)
    return JsonResponse(sensor.announce(always=True))


@router.get("/recordings", response_model=schemas.RecordingFiles)
def recordings(service: TheService) -> JsonResponse:
    """The recordings in the data folder, oldest first."""
    return JsonResponse({"recordings": service.recordings.describe()})


@router.get("/recordings/{name}", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
def download_recording(service: TheService, name: str) -> StreamingResponse:
    """One recording. Of an active one, what has been written so far."""
    file = service.recordings.open(name)
    if file is None:
        raise HTTPException(404, "there is no such recording: see /v1/recordings")
    size = os.fstat(file.fileno()).st_size
    file_name = f'filename="{name}"' if quote(name) == name else f"filename*=UTF-8''{quote(name)}"
    headers = {"Content-Length": str(size), "Content-Disposition": f"attachment; {file_name}"}
    return StreamingResponse(_chunks(file, size), media_type="text/csv", headers=headers)


def _chunks(file: BinaryIO, size: int) -> Iterator[bytes]:
    with file:
        while chunk := file.read(min(DOWNLOAD_CHUNK_BYTES, size - file.tell())):
            yield chunk
