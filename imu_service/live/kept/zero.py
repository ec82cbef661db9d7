"""From where a sensor's attitude and turns are shown. The tracking never sees it, so no change of it is motion."""

from __future__ import annotations

from dataclasses import dataclass

from imu_service.core.states import States
from imu_service.core.tare import NO_TARE, Tare, TareKind


@dataclass(frozen=True)
class Zero:
    """The turns shown are the tracking's own count plus `added_turns`."""

    tare: Tare = NO_TARE
    added_turns: float = 0.0
    breaks: int = 0  # since the turns were last set
    # What tares took away, and what undoing them gives back.
    tared_turns: float = 0.0
    tared_breaks: int = 0

    def tared(self, kind: TareKind | None, states: States | None) -> Zero:
        """At the last of these untared states. None undoes the tare, which is all that can be done without a state."""
        tare = self.tare.replaced(kind, states) if states else NO_TARE
        if kind and states:
            counted = states.turns.item(-1)
            taken = counted + self.added_turns
            return Zero(tare, -counted, 0, self.tared_turns + taken, self.tared_breaks + self.breaks)
        return Zero(tare, self.added_turns + self.tared_turns, self.breaks + self.tared_breaks)
