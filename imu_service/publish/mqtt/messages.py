"""What edges and hubs say to each other. Anyone may write to a broker, so all of it is checked as it is read.

Each `model_validate_json` and `parse_…` raises ValueError for a malformed message. Unknown fields are dropped.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import AliasChoices, BaseModel, ConfigDict, Field, TypeAdapter, create_model

from imu_drivers.hints import Axis
from imu_service.core.events.event import KINDS, SPIN, EventKind, Subject
from imu_service.core.events.spin import Spin
from imu_service.core.records import Json, values_of
from imu_service.core.states import State
from imu_service.live.count_start import Cause
from imu_service.live.sensor_info import SensorInfo
from imu_service.live.sources.spec import SENSOR_NAME

PROTOCOL = 2  # rises whenever a hub needs something new of its edges. A hub follows only edges of its own protocol
HEARTBEAT_S = 1.0
PAGE_EVENTS = 100  # a hub commits them one by one, while live messages wait
MAX_PAGE_BYTES = 96 << 10  # of events, which grow with their doubts
MAX_MESSAGE_BYTES = 128 << 10  # a page fits, and so does the status of a node with 1,024 sensors
MAX_SENSOR_MESSAGE_BYTES = 16 << 10  # a state, an event or a Sensor; a hub keeps the latest of each
MAX_MAGNITUDE = 1e15  # exact as a float, and no overflow in what follows
MAX_FLAGS = 16  # of an event, which is stored for good
MAX_TEXT_LENGTH = 200  # likewise: a trick's label, or an alert's rule
UNIT_TOLERANCE = 1e-3
MAX_REASONS = 64  # for which a sensor has rejected samples: each is a series in the metrics

# The field of a status that names the newest stored event of each kind.
LAST_KEY_FIELDS = {kind: f"last{kind.suffix}_key" for kind in KINDS.values()}

_PLURALS = [kind.plural for kind in KINDS.values()]
_NEVER_NEGATIVE = ("duration_s", "degrees", "mean_rate_dps")  # of any event that has them

Token = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.-]{1,64}$")]
SensorName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}$")]
Count = Annotated[int, Field(ge=0, le=MAX_MAGNITUDE)]
KindName = Annotated[str, Field(pattern=f"^({'|'.join(KINDS)})$")]


class _Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Version(_Message):
    """The one field of a status that every version of the protocol has."""

    protocol: Count


_LAST_KEYS: dict[str, Any] = dict.fromkeys(LAST_KEY_FIELDS.values(), (Token | None, None))
_LastKeys = create_model("LastKeys", __base__=Version, **_LAST_KEYS)


class NodeStatus(_LastKeys):  # type: ignore[misc, valid-type]
    """A last will is fixed on connecting, so it has only `protocol`, `online` and `run`."""

    online: bool
    run: Token  # new at each start of the edge
    state_hz: Annotated[float, Field(ge=0)] = 0
    sensors: list[SensorName] | None = None


class Fetch(_Message):
    hub: Token
    kind: KindName
    after: Token | None


class Keyed(_Message):
    key: Token


class Chained(_Message):
    previous: Token | None  # the key of the event of its kind before it, in the edge's store


class Page(_Message):
    kind: KindName
    after: Token | None  # as asked
    # Checked singly: a bad one must not block the rest.
    events: list[Any] = Field(max_length=PAGE_EVENTS, validation_alias=AliasChoices(*_PLURALS))
    more: bool


@dataclass(slots=True)
class StateMessage(State):
    epoch: Token  # new when the edge restarts or the sensor is tared: states of two epochs can't be compared
    age_s: Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)] = field(compare=False)
    level_axis: Axis  # from which its tilt counts: the Sensor's may come later than a tare's first state
    count_start: tuple[Cause, Token]

    def to_json(self) -> Json:
        """The State alone."""
        return State(*values_of(self)[: len(State.__match_args__)]).to_json()


_STATE, _OPEN_SPIN, _SENSOR = TypeAdapter(StateMessage), TypeAdapter(Spin), TypeAdapter(SensorInfo)
_STORED = {kind: TypeAdapter(kind.record) for kind in KINDS.values()}
_COUNTS = TypeAdapter(list[Count])
_REJECTED = TypeAdapter[dict[str, int]](Annotated[dict[Token, Count], Field(max_length=MAX_REASONS)])


def parse_sensor(payload: bytes) -> SensorInfo:
    sensor = _SENSOR.validate_json(payload)
    recorded_bytes = sensor.recording.bytes if sensor.recording else 0
    _COUNTS.validate_python([sensor.baud or 0, sensor.samples, sensor.reconnects, sensor.turns_breaks, recorded_bytes])
    _REJECTED.validate_python(sensor.rejected)
    return sensor


def parse_state(payload: bytes) -> StateMessage:
    state = _STATE.validate_json(payload)
    sizes = (state.seq, state.segment, state.t, state.unix or 0, state.norm, state.rate_dps, state.turns)
    vectors = filter(None, (state.gyro_dps, state.accel_g, state.mag, state.linear_accel_g))
    if max(map(abs, itertools.chain(sizes, *vectors))) > MAX_MAGNITUDE:
        raise ValueError("a number is out of range")
    if state.calibration and max(map(abs, state.calibration.values())) > MAX_MAGNITUDE:
        raise ValueError("a calibration level is out of range")
    if not all(map(_is_unit, filter(None, (state.quaternion, state.vertical, state.body_axis, state.world_axis)))):
        raise ValueError("a quaternion or an axis is not of unit length")
    if state.spin:
        _check_open_spin(state.spin)
    return state


def parse_open_spin(payload: bytes) -> Spin:
    spin = _OPEN_SPIN.validate_json(payload)
    _check_open_spin(spin)
    return spin


def parse_stored(kind: EventKind, payload: bytes) -> Subject:
    subject = _STORED[kind].validate_json(payload)
    if kind is SPIN and (subject.end_t is None or subject.id is None):
        raise ValueError("a spin that has ended has an end and an id")
    _check_event(subject)
    return subject  # type: ignore[no-any-return]


def _check_open_spin(spin: Spin) -> None:
    if spin.end_t is not None or spin.id is not None:
        raise ValueError("a spin that is under way has no end and no id")
    _check_event(spin)


def _check_event(subject: Subject) -> None:
    flags = getattr(subject, "flags", ())
    if len(flags) > MAX_FLAGS or not all(map(SENSOR_NAME.fullmatch, (subject.sensor, subject.key, *flags))):
        raise ValueError("the sensor, the key or a flag is not a name")
    if any(getattr(subject, name, 0) < 0 for name in _NEVER_NEGATIVE):
        raise ValueError("a number is negative")
    for value in values_of(subject):
        if isinstance(value, float) and abs(value) > MAX_MAGNITUDE:
            raise ValueError("a number is out of range")
        if isinstance(value, str) and (len(value) > MAX_TEXT_LENGTH or not value.isprintable()):
            raise ValueError("a text is too long, or holds control codes")


def _is_unit(vector: Sequence[float]) -> bool:
    return abs(math.hypot(*vector) - 1) < UNIT_TOLERANCE
