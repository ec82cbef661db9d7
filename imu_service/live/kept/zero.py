"""The zero of a sensor's attitude and turns. It is applied after tracking, so changing it never looks like motion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from imu_service.core.events.spin import Spin
from imu_service.core.records import Json
from imu_service.core.states import States
from imu_service.core.tare import NO_TARE, Origin, Tare, TareKind


@dataclass(frozen=True)
class Zero:
    """The turns shown are the tracking's own count plus `added_turns`."""

    tare: Tare = NO_TARE
    added_turns: float = 0.0
    breaks: int = 0  # since the turns were last set
    # What tares took away, and what undoing them gives back.
    tared_turns: float = 0.0
    tared_breaks: int = 0
    given_turns: float = 0.0  # the part of the count that does not depend on which way is up
    is_lost: bool = False  # in part, since the turns were last set

    def tared(self, kind: TareKind | None, states: States | None, origin: Origin) -> Zero:
        """At the last of these untared states. None undoes the tare, which is all that can be done without a state."""
        tare = self.tare.replaced(kind, states, origin) if states else NO_TARE
        if kind and states:
            counted = states.turns.item(-1)
            taken = counted + self.added_turns
            return Zero(tare, -counted, 0, self.tared_turns + taken, self.tared_breaks + self.breaks)
        added_turns, breaks = self.added_turns + self.tared_turns, self.breaks + self.tared_breaks
        return replace(self, tare=tare, added_turns=added_turns, breaks=breaks, tared_turns=0.0, tared_breaks=0)


def under_tares(states: States, tares: Sequence[tuple[float, Tare]]) -> States:
    """Each state under the first tare that held until a later `t`. The turns all count as under the last."""
    parts, start = [states[:0]], 0
    for until_t, tare in tares:
        if (stop := int(states.t.searchsorted(until_t))) > start:
            parts.append(replace(tare, turns=tares[-1][1].turns).states(states[start:stop]))
            start = stop
    return States.concatenate(parts)


class TaredStates:
    """A block of states under a tare, which is applied only if someone reads them."""

    def __init__(self, states: States, spin: Spin | None, tare: Tare) -> None:
        self._untared, self._spin, self._tare = states, spin, tare
        self._tared: States | None = None

    def states(self) -> States:
        if self._tared is None:
            self._tared = self._tare.states(self._untared)
        return self._tared

    def state(self, row: int) -> Json:
        state = self.states()[row]
        if self._spin and self._spin.start_t <= state.t:
            state.spin = self._tare.spin(self._spin)
        return state.to_json()
