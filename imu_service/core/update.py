"""What one call of a Tracker gives, and how it is gathered."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from imu_service.core.context import Context
from imu_service.core.doubts import doubtful
from imu_service.core.events.spin import SpinEvent
from imu_service.core.events.trick import SpinOrTrick, Trick
from imu_service.core.records import numbered
from imu_service.core.states import States
from imu_service.core.tare import Origin


@dataclass(slots=True)
class Update:
    """What a call settled. A few suspect samples may wait for the next call, which tells what they were.

    It unpacks as `states, events`.
    """

    states: States
    events: list[SpinEvent]
    tricks: list[Trick] = field(default_factory=list)
    overturned: bool = False  # evidence overturned a guess, so the spins and tricks of earlier updates are doubtful
    lost_count: bool = False  # the turns so far can't be known under the new reading, so they count from 0 again
    origins: list[tuple[int, Origin]] = field(default_factory=list)  # new ones, each with the `seq` of its first state

    def __iter__(self) -> Iterator[Any]:
        return iter((self.states, self.events))

    def __getitem__(self, index: int) -> Any:
        return (self.states, self.events)[index]

    def _replace(self, **changes: Any) -> Update:
        return replace(self, **changes)


class UpdateBuilder:
    """Gathers the next Update. Here alone are spins and tricks numbered, and flagged as doubtful when they end."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._ended_spins = self._ended_tricks = 0
        self._start_next()

    def _start_next(self) -> None:
        self.states: list[States] = []
        self.origins: list[tuple[int, Origin]] = []
        self._events: list[SpinEvent] = []
        self._tricks: list[Trick] = []
        self._overturned = self._lost_count = False

    def flagged(self, motion: SpinOrTrick) -> SpinOrTrick:
        return doubtful(motion) if self._context.doubts_degrees(motion.start_t + motion.duration_s) else motion

    def add_spin(self, event: SpinEvent) -> None:
        spin = self.flagged(event.spin)
        if event.type == "spin_end":
            self._ended_spins += 1
            spin = numbered(spin, self._ended_spins)
        self._events.append(SpinEvent(event.type, spin))

    def add_trick(self, trick: Trick) -> None:
        self._ended_tricks += 1
        self._tricks.append(numbered(self.flagged(trick), self._ended_tricks))

    def overturn(self, lost_count: bool) -> None:
        """All that was found so far rests on a wrong guess."""
        self._events = [SpinEvent(kind, doubtful(spin)) for kind, spin in self._events]
        self._tricks = list(map(doubtful, self._tricks))
        self._overturned = True
        self._lost_count |= lost_count

    def take(self) -> Update:
        if len(self.states) == 1:
            states = self.states[0]
        elif self.states:
            states = States.concatenate(self.states)
        else:
            states = States.empty(self._context.sensor, self._context.convention.up, self._context.convention.north)
        update = Update(states, self._events, self._tricks, self._overturned, self._lost_count, self.origins)
        self._start_next()
        return update
