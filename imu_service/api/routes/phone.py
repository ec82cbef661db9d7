"""The QR code that makes a phone a sensor. It holds the key, so it is guarded like any data."""

from __future__ import annotations

from fastapi import APIRouter, HTTPException, Response

from imu_service.api.common import TheService
from imu_service.live.sensor import LocalSensor
from imu_service.live.sources.phone.qr_code import qr_svg

router = APIRouter(tags=["sensors"])

_SVG = "image/svg+xml"


@router.get("/sensors/{name}/phone.svg", response_class=Response, responses={200: {"content": {_SVG: {}}}})
def phone_qr_code(name: str, service: TheService) -> Response:
    """A `phone` source's `phone_url`, as a QR code."""
    sensor = service.hub.sensors.get(name)
    if not isinstance(sensor, LocalSensor) or not sensor.link.phone_url:
        raise HTTPException(404, "no phone source has this name: start one with `imu-service serve phone`")
    return Response(qr_svg(sensor.link.phone_url), media_type=_SVG, headers={"Cache-Control": "no-store"})
