"""Uploads, for a summary or for the explorer. A worker process reads each, so that none can harm the service."""

from __future__ import annotations

import asyncio
import re
import shutil
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Query, Request
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from imu_drivers.errors import printable
from imu_service.analysis.explorer.library import Library
from imu_service.analysis.explorer.runner import TaskRunner, read_result
from imu_service.analysis.explorer.scratch import Scratch
from imu_service.api import schemas
from imu_service.api.answers import JsonResponse, LargeAnswer
from imu_service.api.explorer.routes import worker_errors
from imu_service.core.options import Options

MAX_UPLOADS_AT_ONCE = 2
KEEP_S = 8 * 3600  # an upload for the explorer is removed after a working day
MAX_NAME_LENGTH = 255

_SENSOR_OPTIONS = {option.name: option for option in fields(Options) if option.name not in ("baud", "dtr", "rts")}
_OPENAPI: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    },
    "parameters": [
        {"name": option.name, "in": "query", "description": option.metadata["help"], "schema": {"type": "string"}}
        for option in _SENSOR_OPTIONS.values()
    ],
}

router = APIRouter(tags=["replay"])
_uploads = asyncio.Semaphore(MAX_UPLOADS_AT_ONCE)
_readers: set[TaskRunner | Library] = set()
_stopping = threading.Event()

Name = Annotated[str, Query(max_length=MAX_NAME_LENGTH, description="What to call the file.")]


def stop_uploads() -> None:
    """For the service's stop: uploads under way answer 503, and their workers and files go."""
    _stopping.set()
    for reader in list(_readers):
        reader.close()


@router.post("/replay", response_model=schemas.Replay, responses=schemas.NO_SPACE, openapi_extra=_OPENAPI)
async def replay(
    request: Request,
    name: Name = "upload",
    report: Annotated[bool, Query(description="Add an HTML report.")] = False,
) -> Response:
    """Summarise the recording in the body. The sensor flags of `replay` are query parameters here."""
    given = {key.replace("-", "_"): value for key, value in request.query_params.items()}
    options = {key: value for key, value in given.items() if key in _SENSOR_OPTIONS}
    Options.of(options)
    async with _turn():
        scratch = Scratch()
        try:
            path = await _save(request, await run_in_threadpool(scratch.new_folder), name)
            return await _summarize(path, scratch, {"name": printable(name), "options": options, "report": report})
        finally:
            scratch.close()


@router.post("/explorer/uploads", include_in_schema=False)
async def upload_to_explore(request: Request, name: Name = "upload") -> JsonResponse:
    async with _turn():
        if request.app.state.library is None:
            request.app.state.library = Library(Options(), {}, for_uploads=True)
            _readers.add(request.app.state.library)
        library: Library = request.app.state.library
        folder = await run_in_threadpool(library.scratch.new_folder)
        try:
            path = await _save(request, folder, name)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
    recording = await run_in_threadpool(library.add_upload, path, printable(name))
    loop = asyncio.get_running_loop()
    loop.call_later(KEEP_S, loop.run_in_executor, None, library.remove_upload, recording.id)
    return JsonResponse({"id": recording.id})


@asynccontextmanager
async def _turn() -> AsyncIterator[None]:
    """One of the few uploads that may be under way at once."""
    _refuse_if_stopping()
    if _uploads.locked():
        raise HTTPException(429, f"{MAX_UPLOADS_AT_ONCE} uploads are under way: try again", {"Retry-After": "5"})
    async with _uploads:
        try:
            yield
        except OSError as error:
            _refuse_if_stopping()
            raise HTTPException(507, f"can't take the upload ({error.strerror}): use `imu-service replay`") from None
        except asyncio.CancelledError:  # the stop does not wait for a body that is slow to come
            _refuse_if_stopping()
            raise


def _refuse_if_stopping() -> None:
    if _stopping.is_set():
        raise HTTPException(503, "the service is stopping: send the file again when it is back")


async def _save(request: Request, folder: Path, name: str) -> Path:
    """The suffix is the one part of the name that reaches the disk: a few formats have no other mark."""
    suffix = re.search(r"\.[A-Za-z0-9]{1,8}\Z", name)
    path = folder / ("upload" + (suffix[0] if suffix else ""))
    with path.open("wb") as file:
        async for chunk in request.stream():
            _refuse_if_stopping()
            await run_in_threadpool(file.write, chunk)
    return path


async def _summarize(path: Path, scratch: Scratch, task: dict[str, Any]) -> Response:
    worker = TaskRunner(scratch, limited=True)
    _readers.add(worker)
    try:
        _refuse_if_stopping()
        with worker_errors():
            await asyncio.to_thread(
                worker.run, task | {"task": "summarize", "path": str(path), "folder": str(path.parent)}
            )
            return LargeAnswer(await run_in_threadpool(read_result, path.parent))
    finally:
        _readers.discard(worker)
        await run_in_threadpool(worker.close)
