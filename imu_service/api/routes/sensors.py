"""Routes that describe and control sensors."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import APIRouter, Body, HTTPException, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from imu_service.api import schemas
from imu_service.api.answers import JsonResponse
from imu_service.api.parameters import Local, NamedSensor, TheService, latest_of
from imu_service.live.sensor import LocalSensor, Playback
from imu_service.live.sensor_info import SensorInfo
from imu_service.live.sources.phone.qr_code import qr_svg

_EXAMPLES = {
    "attitude": {
        "summary": "The sensor's own attitude",
        "value": [{"t": 0.01, "quaternion": {"w": 1, "x": 0, "y": 0, "z": 0}}],
    },
    "raw": {
        "summary": "Raw readings, to be fused",
        "value": [{"t": 0.01, "gyro_dps": [0, 0, 0], "accel_g": [0, 0, 1], "mag": [0, 20, -45]}],
    },
}
_SAMPLES_BODY: dict[str, Any] = {
    "required": True,
    "content": {"application/json": {"schema": {"type": ["object", "array"]}, "examples": _EXAMPLES}},
}

SVG_TYPE = "image/svg+xml"

router = APIRouter(tags=["sensors"])


@router.get("/sensors", response_model=schemas.SensorList)
def sensors(service: TheService) -> JsonResponse:
    """Every sensor."""
    return JsonResponse({"sensors": [sensor.describe() for sensor in service.hub.sensors.values()]})


@router.get("/sensors/{name}", response_model=SensorInfo)
def sensor(sensor: NamedSensor) -> JsonResponse:
    """One sensor."""
    return JsonResponse(sensor.describe())


@router.post("/sensors/{name}/tare", response_model=SensorInfo, responses=schemas.UNAVAILABLE | schemas.NO_SPACE)
def tare(sensor: Local, full: Annotated[bool, Query(description="Zero the whole attitude.")] = False) -> JsonResponse:
    """Zero the heading and the turns. It is kept across restarts, and never shows as motion."""
    latest_of(sensor)
    sensor.set_tare("full" if full else "heading")
    return _changed(sensor)


@router.delete("/sensors/{name}/tare", response_model=SensorInfo, responses=schemas.NO_SPACE)
def undo_tare(sensor: Local) -> JsonResponse:
    """Go back to the source's own frame."""
    sensor.set_tare(None)
    return _changed(sensor)


@router.put("/sensors/{name}/turns", response_model=SensorInfo, responses=schemas.NO_SPACE)
def set_turns(sensor: Local, change: schemas.TurnsChange) -> JsonResponse:
    """Set the count of turns. A device's outlives a restart and a crash."""
    sensor.set_turns(change.turns)
    return _changed(sensor)


@router.get("/sensors/{name}/settings", response_model=schemas.Settings)
def settings(sensor: Local) -> JsonResponse:
    """The options in force that a request may set. Null leaves the matter to detection."""
    return JsonResponse(sensor.settings())


@router.patch("/sensors/{name}/settings", response_model=schemas.Settings, responses=schemas.NO_SPACE)
def change_settings(
    sensor: Local, changes: Annotated[dict[str, Any], Body(examples=[{"min_degrees": 300, "mount": [0, 0, 90]}])]
) -> JsonResponse:
    """Set some of them, as a break; null resets one. They are kept. One that the Sensor lists as `locked` gets 409."""
    sensor.change_settings(changes)
    return JsonResponse(sensor.settings())


@router.get("/sensors/{name}/playback", response_model=schemas.PlaybackOverview)
def playback_overview(sensor: Local) -> JsonResponse:
    """Where the playhead is, and the spins and tricks of the whole recording once `duration_s` is known."""
    return JsonResponse(_playback_of(sensor).describe() | _playback_of(sensor).events())


@router.patch("/sensors/{name}/playback", response_model=SensorInfo)
def playback(sensor: Local, change: schemas.PlaybackChange) -> JsonResponse:
    """Pause, resume, change the speed of, or move within a recording."""
    _playback_of(sensor).control(change.paused, change.speed, change.t)
    return _changed(sensor)


@router.post("/sensors/{name}/samples", response_model=schemas.Receipt, openapi_extra={"requestBody": _SAMPLES_BODY})
async def push_samples(sensor: Local, request: Request) -> JsonResponse:
    """Feed a `push` source with a sample, a list of samples, or a message from the Sensor Logger app.

    A sample needs `quaternion` or `gyro_dps`, and may have `t`, `accel_g` and `mag`. Without `quaternion` the attitude
    is fused, unless other samples have one: then the sample is skipped.
    """
    if not sensor.inlet:
        raise HTTPException(409, f"{sensor.name} takes no samples over HTTP: serve a source named push")
    return JsonResponse(await run_in_threadpool(sensor.inlet.push, await request.body()))


def _playback_of(sensor: LocalSensor) -> Playback:
    if not sensor.playback:
        raise HTTPException(409, f"{sensor.name} is not a recording, so it has no playback to control")
    return sensor.playback


def _changed(sensor: LocalSensor) -> JsonResponse:
    return JsonResponse(sensor.announce(always=True))


@router.get("/sensors/{name}/phone.svg", response_class=Response, responses={200: {"content": {SVG_TYPE: {}}}})
def phone_qr_code(name: str, service: TheService) -> Response:
    """A `phone` source's `phone_url`, as a QR code. It holds the key, so it needs the token like any data."""
    sensor = service.hub.sensors.get(name)
    if not isinstance(sensor, LocalSensor) or not sensor.link.phone_url:
        raise HTTPException(404, "no phone source has this name: start one with `imu-service serve phone`")
    return Response(qr_svg(sensor.link.phone_url), media_type=SVG_TYPE, headers={"Cache-Control": "no-store"})
