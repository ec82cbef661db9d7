"""The kinds of event that a service stores and announces, and the one type in which they all travel.

The store's tables, the stream, the routes, the metrics, MQTT, webhooks and Foxglove all follow KINDS. To add a kind,
declare its record, list it there, and give `Hub.publish_event` an Event of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple, Protocol

from imu_drivers.doubts import Doubt
from imu_drivers.provenance import Basis
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.records import Doc, Json, Record


class Subject(Protocol):
    """What an event tells of: a frozen Record with at least these fields, and `id` as its first."""

    @property
    def id(self) -> int | None:
        """None until the store gives it one."""

    @property
    def key(self) -> str:
        """Random. It tells a repeated delivery from a new event."""

    @property
    def sensor(self) -> str: ...

    def to_json(self) -> Json: ...


@dataclass(frozen=True, slots=True)
class Trust(Record):
    """As in the Sensor, when the event ended. A stored event outlives the reading that measured it."""

    doubts: tuple[Doubt, ...]
    checked: tuple[str, ...]
    fused: bool
    basis: Basis


_TrustIfKnown = Annotated[Trust | None, Doc("Null if an earlier release stored it.")]


@dataclass(frozen=True, slots=True)
class StoredSpin(Spin):
    """A spin that has ended."""

    trust: _TrustIfKnown = None


@dataclass(frozen=True, slots=True)
class StoredTrick(Trick):
    """A short burst of fast rotation, whatever its axis does: a jump, a flip, a throw."""

    trust: _TrustIfKnown = None


@dataclass(frozen=True, slots=True)
class Alert(Record):
    """A rule became active, or cleared."""

    id: int | None
    key: str
    rule: str
    sensor: str
    active: bool
    value: float | None
    since_unix: float | None


@dataclass(frozen=True, eq=False)
class EventKind:
    name: str
    type: str  # of a stored one: its `type` on the stream and in a webhook, and its MQTT topic
    record: Any  # the class of its Subject. A field that is added later needs a default, which earlier rows then get
    is_motion: bool = False  # measured from samples, with `flags` and `trust`, which a later doubt amends
    is_urgent: bool = False  # announced even while the store can't be written

    @property
    def plural(self) -> str:
        """The name of its table, its route and its metrics."""
        return f"{self.name}s"

    @property
    def suffix(self) -> str:
        """In the stream's `after_trick` and MQTT's `last_trick_key`. A spin's are `after` and `last_key`."""
        return "" if self is SPIN else f"_{self.name}"


SPIN = EventKind("spin", "spin_end", StoredSpin, is_motion=True)
TRICK = EventKind("trick", "trick", StoredTrick, is_motion=True)
ALERT = EventKind("alert", "alert", Alert, is_urgent=True)

KINDS = {kind.name: kind for kind in (SPIN, TRICK, ALERT)}
MOTION_KINDS = tuple(kind for kind in KINDS.values() if kind.is_motion)
SPIN_START = "spin_start"  # the one type of event that is announced and not stored
KIND_OF_TYPE = {SPIN_START: SPIN} | {kind.type: kind for kind in KINDS.values()}


class Event(NamedTuple):
    type: str  # a key of KIND_OF_TYPE
    subject: Subject

    @property
    def kind(self) -> EventKind:
        return KIND_OF_TYPE[self.type]

    @property
    def is_stored(self) -> bool:
        return self.type != SPIN_START

    def to_json(self) -> Json:
        """As on the stream."""
        return {"type": self.type, **self.subject.to_json()}
