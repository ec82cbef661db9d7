"""What one call of a Tracker gives."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from imu_service.core.events.spin import SpinEvent
from imu_service.core.events.trick import Trick
from imu_service.core.states import States


class _StatesAndEvents(NamedTuple):
    states: States
    events: list[SpinEvent]


class Update(_StatesAndEvents):
    """What a call settled. A few suspect samples may wait for the next call, which tells what they were.

    It unpacks as `states, events`; `tricks` stands beside them.
    """

    states: States
    events: list[SpinEvent]
    tricks: Sequence[Trick] = ()
    overturned: bool = False  # evidence overturned a guess, so the spins and tricks of earlier updates are doubtful
    lost_count: bool = False  # the turns so far can't be known under the new reading, so they count from 0 again

    def __new__(
        cls,
        states: States,
        events: list[SpinEvent],
        tricks: Iterable[Trick] = (),
        overturned: bool = False,
        lost_count: bool = False,
    ) -> Update:
        update = tuple.__new__(cls, (states, events))
        update.tricks, update.overturned, update.lost_count = list(tricks), overturned, lost_count
        return update
