"""Routes that read states: the attitude, verticals, history, and one sensor as another sees it."""

from __future__ import annotations

import asyncio
import math
import time
from typing import Annotated, Any

import numpy as np
import orjson
from fastapi import APIRouter, HTTPException, Query
from pydantic import FiniteFloat
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response

from imu_service import rotation
from imu_service.api import schemas
from imu_service.api.answers import JsonResponse, LargeAnswer
from imu_service.api.parameters import QueriedSensor, TheService, find_sensor, latest_of
from imu_service.core.records import Json, json_name
from imu_service.core.states import COLUMNS, States
from imu_service.live.history import interpolated, thinned
from imu_service.live.hub import Sensor, to_json
from imu_service.live.relative import quaternion_of, relative_attitude

MAX_HISTORY_ROWS = 60_000  # in one answer, about 35 MB; more are thinned evenly

_SEQUENCES = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ" if a != b != c]
_FORMS = ("matrix", "rotvec", "axis_angle", "su2", *(f"euler:{sequence}" for sequence in _SEQUENCES))

router = APIRouter(tags=["states"], responses=schemas.UNAVAILABLE)
_one_history_at_a_time = asyncio.Lock()  # each takes tens of megabytes while it is built


@router.get("/attitude", response_model=schemas.Attitude)
async def attitude(
    sensor: QueriedSensor,
    t: Annotated[FiniteFloat | None, Query(description="A time in the history, interpolated by slerp.")] = None,
    form: Annotated[str | None, Query(alias="as", description="Adds this form.", examples=list(_FORMS[:5]))] = None,
) -> JsonResponse:
    """The latest state, or the one at time `t`."""
    if form is not None and form not in _FORMS:
        raise HTTPException(422, f"as takes one of {', '.join(_FORMS)}")
    batch, arrival_s = latest_of(sensor)
    latest = batch.last()
    state = latest if t is None else await run_in_threadpool(_state_at, sensor, t)
    age_s = time.monotonic() - arrival_s + max(0, latest["t"] - state["t"])
    extra = {"age_s": age_s, "stale": sensor.status != "streaming"}
    return JsonResponse(state | extra | ({"as": _in_form(quaternion_of(state), form)} if form else {}))


@router.get("/vertical", response_model=schemas.Vertical)
async def vertical(
    sensor: QueriedSensor,
    vector: Annotated[str, Query(description="a,b,c in the body frame, of any length.", examples=["0,0,1"])],
) -> JsonResponse:
    """The vertical component of a body vector made unit, and what each of the twelve formulae gives."""
    unit = _unit_vector(vector)
    state = latest_of(sensor).batch.last()
    component = min(1.0, max(-1.0, float(np.dot(state["vertical"], unit))))
    formulae = {name: float(value) for name, value in rotation.vertical_formulae(quaternion_of(state), unit).items()}
    return JsonResponse({"vertical": component, "elevation_deg": math.degrees(math.asin(component)), "all": formulae})


@router.get("/history", response_model=schemas.History)
async def history(
    sensor: QueriedSensor,
    since: Annotated[FiniteFloat | None, Query(description="A `t`; if negative, back from the latest state.")] = None,
    until: Annotated[FiniteFloat | None, Query(description="A `t`; if negative, back from the latest state.")] = None,
    hz: Annotated[float | None, Query(gt=0, le=1e6, description="At most this many states a second.")] = None,
) -> Response:
    """Recent states, as columns."""
    async with _one_history_at_a_time:
        return LargeAnswer(await run_in_threadpool(_history_json, sensor, since, until, hz))


@router.get("/relative", response_model=schemas.Relative)
def relative(
    service: TheService, sensor: QueriedSensor, to: Annotated[str, Query(description="The sensor that looks.")]
) -> JsonResponse:
    """The attitude of `sensor` in the body frame of `to`, in one world and at one instant."""
    other = find_sensor(service, to)
    return JsonResponse(relative_attitude(sensor, latest_of(sensor), other, latest_of(other)))


def _history_json(sensor: Sensor, since: float | None, until: float | None, hz: float | None) -> bytes:
    latest_t = latest_of(sensor).batch.last()["t"]
    since_t = -math.inf if since is None else since + latest_t * (since < 0)
    until_t = math.inf if until is None else until + latest_t * (until < 0)
    states = sensor.history(since_t, until_t)
    inside = slice(np.searchsorted(states.t, since_t), np.searchsorted(states.t, until_t, "right"))
    return to_json(_columns(thinned(states[inside], hz, MAX_HISTORY_ROWS)))


def _state_at(sensor: Sensor, t: float) -> Json:
    states = interpolated(sensor.history(t, t), t)
    if states is None:
        raise HTTPException(404, f"no state is known at t={t:g}: it is outside the history, or inside a break")
    return states[0].to_json()


def _in_form(quaternion: list[float], form: str) -> Any:
    if form == "matrix":
        return rotation.to_matrix(quaternion).tolist()
    if form == "rotvec":
        return rotation.to_rotvec(quaternion).tolist()
    if form == "axis_angle":
        axis, angle = rotation.to_axis_angle(quaternion)
        return {"axis": axis.tolist(), "angle_deg": math.degrees(angle)}
    if form == "su2":
        return [[[entry.real, entry.imag] for entry in row] for row in rotation.to_su2(quaternion).tolist()]
    sequence = form.removeprefix("euler:")
    return {"sequence": sequence, "angles_deg": np.degrees(rotation.to_euler(sequence, quaternion)).tolist()}


def _unit_vector(text: str) -> list[float]:
    try:
        parts = [float(part) for part in text.split(",")]
    except ValueError:
        parts = []
    if len(parts) != 3 or not all(map(math.isfinite, parts)) or not any(parts):
        raise HTTPException(422, "vector takes three numbers that are not all zero, such as 0,0,1")
    scaled = [part / max(map(abs, parts)) for part in parts]  # so that neither 1e308 nor 5e-324 is lost
    return [part / math.hypot(*scaled) for part in scaled]


def _columns(states: States) -> Json:
    def column(values: Any) -> orjson.Fragment:
        # One call for each column, since live streams wait while a call lasts.
        return orjson.Fragment(to_json([None] * len(states) if values is None else np.ascontiguousarray(values)))

    answer: Json = {"sensor": states.sensor, "up": states.up}
    for each in COLUMNS:
        if each.is_in_history:
            name, values = json_name(each.name), getattr(states, each.name)
            if each.parts:
                answer[name] = None if values is None else dict(zip(each.parts, map(column, values.T), strict=True))
            else:
                answer[name] = column(values)
    return answer
