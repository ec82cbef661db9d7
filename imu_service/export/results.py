"""What a replay hands to its listeners, and a live sensor to its recorder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from imu_drivers.doubts import ROWS_BEFORE_OVERTURN, Doubt
from imu_drivers.provenance import Provenance
from imu_service.core.states import States
from imu_service.core.tare import Origin

if TYPE_CHECKING:
    from imu_service.core.tracker import Tracker


@dataclass(frozen=True, slots=True)
class Results:
    """One sensor's next states, which may be none, and the doubts so far."""

    states: States
    provenance: Provenance = field(default_factory=Provenance)
    is_last: bool = False  # of this sensor
    origins: Sequence[tuple[int, Origin]] = ()  # what attitudes count from, each with the `seq` of its first state


def provenance_of(tracker: Tracker) -> Provenance:
    doubts = (*tracker.doubts, *[_overturned(tracker.overturns)] * bool(tracker.overturns))
    return Provenance(
        tracker.convention.basis,
        tracker.fused,
        tuple(tracker.checked),
        doubts,
        mount=tracker.mount,
        accel_errors=tracker.accel_errors,
        north_kind=tracker.north_kind,
        thresholds=tracker.thresholds.values,
    )


def _overturned(count: int) -> Doubt:
    """The Tracker no longer doubts its reading, but a file still holds the rows from before."""
    return ROWS_BEFORE_OVERTURN.fill(times=f" {count} times" * (count > 1))
