"""Routes that guide a raw sensor's calibration, and keep or forget its corrections."""

from __future__ import annotations

from fastapi import APIRouter, HTTPException

from imu_service.api import schemas
from imu_service.api.answers import JsonResponse
from imu_service.api.parameters import Local, latest_of
from imu_service.core.calibration.corrections import NO_CORRECTIONS
from imu_service.core.guide import OWN_ATTITUDE, Findings, Guide
from imu_service.live.sensor import LocalSensor
from imu_service.live.sensor_info import SensorInfo

router = APIRouter(tags=["sensors"])

_CALIBRATION, _CORRECTIONS = "/sensors/{name}/calibration", "/sensors/{name}/corrections"


@router.post(_CALIBRATION, response_model=schemas.Calibration, responses=schemas.UNAVAILABLE)
def start_calibration(sensor: Local) -> JsonResponse:
    """Start, or start again, to collect the six still faces and the turns. Nothing changes until the result is kept."""
    latest_of(sensor)
    if not sensor.describe()["fused"]:
        raise HTTPException(409, OWN_ATTITUDE.format(sensor.name))
    if not sensor.keeper.keeps_corrections:
        remedy = "run `imu-service calibrate` on it" if sensor.playback else "start the service without it"
        cause = "is a recording" if sensor.playback else "has its corrections from --corrections"
        raise HTTPException(409, f"{sensor.name} {cause}: {remedy}")
    sensor.guide = Guide()
    return JsonResponse(sensor.findings().to_json())


@router.get(_CALIBRATION, response_model=schemas.Calibration)
def calibration(sensor: Local) -> JsonResponse:
    """What has been found so far, how well, and which steps are missing."""
    return JsonResponse(_findings(sensor).to_json())


@router.delete(_CALIBRATION, response_model=SensorInfo)
def stop_calibration(sensor: Local) -> JsonResponse:
    """Stop collecting, and keep nothing."""
    sensor.guide = None
    return JsonResponse(sensor.describe())


@router.post(_CORRECTIONS, response_model=SensorInfo, responses=schemas.NO_SPACE)
def keep_corrections(sensor: Local) -> JsonResponse:
    """End the calibration, and keep what it found for this device. It applies from now on, after a break."""
    found = _findings(sensor)
    if found.corrections == NO_CORRECTIONS:
        raise HTTPException(409, found.problems[0] if found.problems else "nothing is found yet: follow the steps")
    sensor.keep_corrections(found.corrections)
    return JsonResponse(sensor.announce(always=True))


@router.delete(_CORRECTIONS, response_model=SensorInfo, responses=schemas.NO_SPACE)
def forget_corrections(sensor: Local) -> JsonResponse:
    """Forget all that is kept of this device's corrections, and learn them afresh, after a break."""
    sensor.keep_corrections(None)
    return JsonResponse(sensor.announce(always=True))


def _findings(sensor: LocalSensor) -> Findings:
    if not sensor.guide:
        raise HTTPException(409, f"{sensor.name} is not being calibrated: start with a POST to its calibration")
    return sensor.findings()
