"""What edges and hubs say to each other. Anyone may write to a broker, so all of it is checked as it is read.

Each `model_validate_json` and `parse_…` raises ValueError for a malformed message. Unknown fields are dropped,
and a field that protocol 1 did not have at first has a default, so edges and hubs of any age work together.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, TypeAdapter, with_config

from imu_drivers.hints import Axis
from imu_drivers.provenance import NorthKind
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.convention import Convention
from imu_service.core.events.event import Alert
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import State
from imu_service.core.tare import TareKind
from imu_service.live.count_start import FROM_ZERO, Cause
from imu_service.live.news import Status
from imu_service.live.sources.spec import SENSOR_NAME
from imu_service.live.store import EventKind
from imu_service.live.trust import EndedSpin, EndedTrick

PROTOCOL = 1  # rises only for a change that an older hub would misread
HEARTBEAT_S = 1.0
PAGE_EVENTS = 100  # a hub commits them one by one, while live messages wait
MAX_PAGE_BYTES = 96 << 10  # of events, which grow with their doubts
MAX_MESSAGE_BYTES = 128 << 10  # a page fits, and so does the status of a node with 1,024 sensors
MAX_SENSOR_MESSAGE_BYTES = 16 << 10  # a state, an event or a Sensor; a hub keeps the latest of each
MAX_MAGNITUDE = 1e15  # exact as a float, and no overflow in what follows
MAX_FLAGS = 16  # of an event, which is stored for good
MAX_TEXT_LENGTH = 200  # likewise: a trick's label, or an alert's rule
UNIT_TOLERANCE = 1e-3

# The field of a status that names the newest stored event of each kind.
LAST_KEY_FIELDS: dict[EventKind, str] = {"spin": "last_key", "trick": "last_trick_key", "alert": "last_alert_key"}

_STRICT = ConfigDict(strict=True, allow_inf_nan=False, alias_generator=lambda name: name.removesuffix("_"))

Token = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]
SensorName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$")]
Count = Annotated[int, Field(ge=0, le=MAX_MAGNITUDE)]
Subject = Spin | Trick | Alert


class _Message(BaseModel):
    model_config = _STRICT


class Version(_Message):
    """The one field of a status that every version of the protocol has."""

    protocol: Count


class NodeStatus(Version):
    online: bool
    run: Token  # new at each start of the edge
    last_key: Token | None = None
    last_trick_key: Token | None = None
    last_alert_key: Token | None = None
    state_hz: Annotated[float, Field(ge=0)] = 0
    sensors: list[SensorName] | None = None  # a last will is fixed on connecting, so it can't tell


class Fetch(_Message):
    hub: Token
    kind: EventKind = "spin"
    after: Token | None


class Keyed(_Message):
    key: Token


class Chained(_Message):
    previous: Token | None = None  # the key of the event of its kind before it, in the edge's store


class Page(_Message):
    kind: EventKind = "spin"
    after: Token | None  # as asked
    # Checked singly: a bad one must not block the rest.
    events: list[Any] = Field(max_length=PAGE_EVENTS, validation_alias=AliasChoices("spins", "tricks", "alerts"))
    more: bool


class _Playback(_Message):
    paused: bool
    speed: float | None
    t: float
    start_t: float = 0.0
    duration_s: float | None
    key_prefix: str | None = None


class _Recording(_Message):
    name: str
    bytes: Count
    error: str | None


class _Doubt(_Message):
    about: str
    affects: list[str]
    message: str
    flag: str | None = None
    contradicted: bool = False


class _Trust(_Message):
    doubts: list[_Doubt]
    checked: list[str]
    fused: bool
    basis: str

    def to_json(self) -> dict[str, Any]:
        return self.model_dump()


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
    label: str | None = None
    fused: bool = False
    corrections: Corrections = NO_CORRECTIONS
    checked: list[str] = []
    doubts: list[_Doubt] = []
    turns_breaks: Count = 0
    level_axis: Axis | None = None
    withheld: list[str] = []
    north_kind: NorthKind | None = None


@with_config(_STRICT)
@dataclass(slots=True, kw_only=True)
class StateMessage(State):
    epoch: Token  # new when the edge restarts or the sensor is tared: states of two epochs can't be compared
    age_s: Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)] = field(compare=False)
    level_axis: Axis | None = None  # from which its tilt counts: the Sensor's may come later than a tare's first state
    count_start: tuple[Cause, Token] = FROM_ZERO


@with_config(_STRICT)
@dataclass(frozen=True, slots=True)
class _Spin(Spin):
    pass


@with_config(_STRICT)
@dataclass(frozen=True, slots=True)
class _EndedSpin(EndedSpin):
    trust: _Trust | None = None  # type: ignore[assignment]


@with_config(_STRICT)
@dataclass(frozen=True, slots=True)
class _Trick(EndedTrick):
    trust: _Trust | None = None  # type: ignore[assignment]


@with_config(_STRICT)
@dataclass(frozen=True, slots=True)
class _Alert(Alert):
    pass


_STATE, _SPIN, _ENDED_SPIN = TypeAdapter(StateMessage), TypeAdapter(_Spin), TypeAdapter(_EndedSpin)
_TRICK, _ALERT = TypeAdapter(_Trick), TypeAdapter(_Alert)


def parse_state(payload: bytes) -> StateMessage:
    state = _STATE.validate_json(payload)
    sizes = (state.seq, state.segment, state.t, state.unix or 0, state.norm, state.rate_dps, state.turns)
    if max(map(abs, (*sizes, *(state.gyro_dps or ()), *(state.accel_g or ()), *(state.mag or ())))) > MAX_MAGNITUDE:
        raise ValueError("a number is out of range")
    if state.calibration and max(map(abs, state.calibration.values())) > MAX_MAGNITUDE:
        raise ValueError("a calibration level is out of range")
    if not all(map(_is_unit, filter(None, (state.quaternion, state.vertical, state.body_axis, state.world_axis)))):
        raise ValueError("a quaternion or an axis is not of unit length")
    if state.spin:
        _check_spin(state.spin, ended=False)
    return state


def parse_spin(payload: bytes, ended: bool) -> Spin:
    spin = _ENDED_SPIN.validate_json(payload) if ended else _SPIN.validate_json(payload)
    _check_spin(spin, ended)
    return spin


def parse_stored(kind: EventKind, payload: bytes) -> Subject:
    """An ended spin, a trick or an alert."""
    if kind == "spin":
        return parse_spin(payload, ended=True)
    if kind == "trick":
        trick = _TRICK.validate_json(payload)
        _check_event(trick, trick.flags, (trick.duration_s, trick.degrees, abs(trick.twist_degrees)), trick.label)
        return trick
    alert = _ALERT.validate_json(payload)
    _check_event(alert, (), (abs(alert.value or 0),), alert.rule)
    return alert


def _check_spin(spin: Spin, ended: bool) -> None:
    if (spin.end_t is not None, spin.id is not None) != (ended, ended):
        raise ValueError("only an ended spin has an end and an id, and it has both")
    _check_event(spin, spin.flags, (spin.duration_s, spin.degrees, spin.mean_rate_dps))


def _check_event(subject: Subject, flags: Sequence[str], sizes: Sequence[float], text: str = "") -> None:
    if len(flags) > MAX_FLAGS or not all(map(SENSOR_NAME.fullmatch, (subject.sensor, subject.key, *flags))):
        raise ValueError("the sensor, the key or a flag is not a name")
    if not all(0 <= size <= MAX_MAGNITUDE for size in sizes):
        raise ValueError("a number is out of range")
    if len(text) > MAX_TEXT_LENGTH or not text.isprintable():
        raise ValueError("a label or a rule is too long, or holds control codes")


def _is_unit(vector: Sequence[float]) -> bool:
    return abs(math.hypot(*vector) - 1) < UNIT_TOLERANCE
