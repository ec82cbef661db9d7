"""What edges and hubs say to each other. Anyone may write to a broker, so all of it is checked as it is read.

Each `model_validate_json` and `parse_…` raises ValueError for a malformed message. Unknown fields are dropped.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter, with_config

from imu_service.core.convention import Convention
from imu_service.core.events.spin import Spin
from imu_service.core.states import State
from imu_service.core.tare import TareKind
from imu_service.live.sensor import Status
from imu_service.live.sources.spec import SENSOR_NAME

PROTOCOL = 1  # rises only for a change that an older hub would misread
HEARTBEAT_S = 1.0
PAGE_SPINS = 100  # a hub commits them one by one, while live messages wait
MAX_MESSAGE_BYTES = 128 << 10  # twice a page; the status of a node with 1,024 sensors also fits
MAX_SENSOR_MESSAGE_BYTES = 16 << 10  # a state, a spin or a Sensor; a hub keeps the latest of each
MAX_MAGNITUDE = 1e15  # exact as a float, and no overflow in what follows
MAX_FLAGS = 16  # of a spin, which is stored for good
UNIT_TOLERANCE = 1e-3

_STRICT = ConfigDict(strict=True, allow_inf_nan=False, alias_generator=lambda name: name.removesuffix("_"))

Token = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]
SensorName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$")]
Count = Annotated[int, Field(ge=0, le=MAX_MAGNITUDE)]


class _Message(BaseModel):
    model_config = _STRICT


class Version(_Message):
    """The one field of a status that every version of the protocol has."""

    protocol: Count


class NodeStatus(Version):
    online: bool
    run: Token  # new at each start of the edge
    last_key: Token | None = None  # of the newest spin in its store
    state_hz: Annotated[float, Field(ge=0)] = 0
    sensors: list[SensorName] | None = None  # a last will is fixed on connecting, so it can't tell


class Fetch(_Message):
    hub: Token
    after: Token | None


class Keyed(_Message):
    key: Token


class Page(_Message):
    after: Token | None  # as asked
    spins: Annotated[list[Any], Field(max_length=PAGE_SPINS)]  # checked singly: a bad one must not block the rest
    more: bool


class _Playback(_Message):
    paused: bool
    speed: float | None
    t: float
    start_t: float = 0.0
    duration_s: float | None


class _Recording(_Message):
    name: str
    bytes: Count
    error: str | None


class SensorMessage(_Message):
    """The fields of a Sensor that a hub passes on."""

    source: str
    protocol: str | None
    baud: Count | None
    hz: float | None
    status: Status
    message: str | None
    convention: Convention
    clock: str
    samples: Count
    rejected: Annotated[dict[Token, Count], Field(max_length=64)]  # each is a series in the metrics
    reconnects: Count
    warnings: list[str]
    tare: TareKind | None
    playback: _Playback | None
    recording: _Recording | None


@with_config(_STRICT)
@dataclass(slots=True, kw_only=True)
class StateMessage(State):
    epoch: Token  # new when the edge restarts or the sensor is tared: states of two epochs can't be compared
    age_s: Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)] = field(compare=False)


@with_config(_STRICT)
@dataclass(frozen=True, slots=True)
class SpinMessage(Spin):
    previous: Token | None = None  # the key of the spin before it in the edge's store


_STATE, _SPIN = TypeAdapter(StateMessage), TypeAdapter(SpinMessage)


def parse_state(payload: bytes) -> StateMessage:
    state = _STATE.validate_json(payload)
    sizes = (state.seq, state.segment, state.t, state.unix or 0, state.norm, state.rate_dps, state.turns)
    if max(map(abs, (*sizes, *(state.gyro_dps or ()), *(state.accel_g or ())))) > MAX_MAGNITUDE:
        raise ValueError("a number is out of range")
    if state.calibration and max(map(abs, state.calibration.values())) > MAX_MAGNITUDE:
        raise ValueError("a calibration level is out of range")
    if not all(map(_is_unit, filter(None, (state.quaternion, state.vertical, state.body_axis, state.world_axis)))):
        raise ValueError("a quaternion or an axis is not of unit length")
    if state.spin:
        _check_spin(state.spin, ended=False)
    return state


def parse_spin(payload: bytes, ended: bool) -> SpinMessage:
    spin = _SPIN.validate_json(payload)
    _check_spin(spin, ended)
    return spin


def _check_spin(spin: Spin, ended: bool) -> None:
    if len(spin.flags) > MAX_FLAGS or not all(map(SENSOR_NAME.fullmatch, (spin.sensor, spin.key, *spin.flags))):
        raise ValueError("the sensor, the key or a flag is not a name")
    if (spin.end_t is not None, spin.id is not None) != (ended, ended):
        raise ValueError("only an ended spin has an end and an id, and it has both")
    if not all(0 <= size <= MAX_MAGNITUDE for size in (spin.duration_s, spin.degrees, spin.mean_rate_dps)):
        raise ValueError("a number is out of range")


def _is_unit(vector: Sequence[float]) -> bool:
    return abs(math.hypot(*vector) - 1) < UNIT_TOLERANCE
