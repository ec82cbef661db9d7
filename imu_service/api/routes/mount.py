"""The route that finds a sensor's mount from two poses."""

from __future__ import annotations

import math
from typing import Any, Literal, NamedTuple
from weakref import WeakKeyDictionary

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, Field

from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.api import schemas
from imu_service.api.answers import JsonResponse
from imu_service.api.parameters import Local, TheService, latest_of
from imu_service.core.mount import (
    HOLD_S,
    MAX_HOLD_S,
    MIN_HOLD_SAMPLES,
    PoseError,
    find_mount,
    held_attitude,
    mount_quaternion,
)
from imu_service.core.states import AXIS_VECTORS, States
from imu_service.live.sensor import LocalSensor

router = APIRouter(tags=["sensors"])

PoseName = Literal["level", "nose_up"]


class HeldPose(BaseModel):
    pose: PoseName = Field(description="The object's x is forward, and its z is up.")


class MountProgress(BaseModel):
    pose: PoseName
    next: PoseName | None
    mount: tuple[float, float, float] | None = Field(description="Yaw, pitch and roll, once both poses are in.")


class _Vertical(NamedTuple):
    in_sensor_frame: Floats
    read_as: dict[str, Any]  # two verticals can be compared only if they were read the same way


_level_poses: WeakKeyDictionary[LocalSensor, _Vertical] = WeakKeyDictionary()


@router.post("/sensors/{name}/mount", response_model=MountProgress, responses=schemas.UNAVAILABLE | schemas.NO_SPACE)
def mount(service: TheService, sensor: Local, held: HeldPose) -> JsonResponse:
    """Find the mount, and keep it as a setting. Send each pose after the object has been still in it for a second."""
    latest_of(sensor)
    if "mount" in sensor.locked:
        raise HTTPException(409, "the mount is fixed by --mount, its variable or the config file: start without it")
    if service.settings.history_s < HOLD_S:
        raise HTTPException(409, "a pose is taken from the recent states, and none are kept: give --history 1 or more")
    if sensor.status != "streaming":
        raise HTTPException(409, f"{sensor.name} is {sensor.status}, so its pose is not known: wait until it streams")
    try:
        vertical = _held_vertical(sensor)
        if held.pose == "level":
            _level_poses[sensor] = vertical
            return JsonResponse({"pose": held.pose, "next": "nose_up", "mount": None})
        level = _level_poses.get(sensor)
        if level is None or level.read_as != vertical.read_as:
            since = " again, since the sensor is read another way now" if level else " first"
            raise HTTPException(409, f"take the level pose{since}")
        found = find_mount(level.in_sensor_frame, vertical.in_sensor_frame)
    except PoseError as error:
        raise HTTPException(422, str(error)) from None
    sensor.change_settings({"mount": found})
    _level_poses.pop(sensor, None)
    return JsonResponse({"pose": held.pose, "next": None, "mount": found})


def _held_vertical(sensor: LocalSensor) -> _Vertical:
    """With no tare, and the present mount undone."""
    with sensor.lock:
        states, options, description = _recent_states(sensor), sensor.options, sensor.describe()
    if any(doubt["contradicted"] and "vertical" in doubt["affects"] for doubt in description["doubts"]):
        raise HTTPException(409, "the sensor's own readings contradict its vertical: settle that doubt first")
    attitude = rotation.product(held_attitude(states.quaternion), mount_quaternion(options.mount))
    read_as = {name: description["convention"][name] for name in ("order", "inverse", "up")}
    read_as |= {"axes": options.world_axes, "euler": options.euler, "angle_unit": options.angle_unit}
    return _Vertical(rotation.rotate(rotation.conjugate(attitude), AXIS_VECTORS[states.up]), read_as)


def _recent_states(sensor: LocalSensor) -> States:
    """Those of one hold, or more from a slow sensor. None from before a break, which may have been a new setting."""
    last_t = sensor.last_states.t[-1] if sensor.last_states else math.inf
    states = sensor.untared_history(last_t - MAX_HOLD_S, last_t)
    states = states[states.segment == states.segment.max(initial=0)]
    if not states or last_t - states.t[0] < HOLD_S / 2:
        raise PoseError("too few samples have come: hold the pose for a second while the sensor streams")
    recent: States = states[-max(MIN_HOLD_SAMPLES, int((states.t >= last_t - HOLD_S).sum())) :]
    return recent
