"""What a replay hands to its listeners, and a live sensor to its recorder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from imu_drivers.provenance import Provenance
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import States

if TYPE_CHECKING:
    from imu_service.core.pipeline import Pipeline


@dataclass(frozen=True, slots=True)
class Results:
    """One sensor's next states, which may be none, the spins and tricks that ended in them, and the doubts so far."""

    states: States
    spins: Sequence[Spin] = ()
    tricks: Sequence[Trick] = ()
    provenance: Provenance = field(default_factory=Provenance)


def provenance_of(pipeline: Pipeline) -> Provenance:
    return Provenance(pipeline.convention.basis, pipeline.fused, tuple(pipeline.checked), tuple(pipeline.doubts))
