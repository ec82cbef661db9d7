"""What is heard of a recording in which one seeks.

A seek tracks the recording again from its start, unheard up to the place asked for. So every pass finds the same
spins and tricks under the same keys, and one that was announced before is known by its key and left out. Each round of
--loop, and each measuring, has keys of its own.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import States
from imu_service.live.measuring import Measuring
from imu_service.live.tracking import Step


class Played:
    """The parts of a recording that were heard."""

    def __init__(self) -> None:
        self._edges_t: list[float] = []  # rising: each part's start, and then its end

    def __bool__(self) -> bool:
        return bool(self._edges_t)

    @property
    def last_t(self) -> float:
        return self._edges_t[-1]

    def add(self, from_t: float, to_t: float) -> None:
        if from_t < to_t:
            first, last = bisect.bisect_left(self._edges_t, from_t), bisect.bisect_right(self._edges_t, to_t)
            self._edges_t[first:last] = [from_t] * (first % 2 == 0) + [to_t] * (last % 2 == 0)

    def touches(self, motion: Spin | Trick) -> bool:
        first = bisect.bisect_right(self._edges_t, motion.start_t)
        return first % 2 == 1 or first < bisect.bisect_left(self._edges_t, motion.start_t + motion.duration_s)


class Round:
    """The events that were announced in one round, however often its parts were played."""

    def __init__(self, number: int = 0) -> None:
        self.number, self.played = number, Played()
        self.measuring: Measuring | None = None
        self.unended: set[str] = set()  # the keys of spins whose start has gone out, and whose end is owed
        self._ended: set[str] = set()

    def key_prefix(self, measuring: Measuring) -> str:
        return f"{measuring.key_prefix}{self.number}-"

    def measure_anew(self, measuring: Measuring) -> None:
        self.measuring, self._ended = measuring, set()

    def not_over_by(self, t: float, events: Sequence[Event]) -> list[Event]:
        """A trick is found a while after its end, so one that a seek has passed over may still turn up."""
        return [each for each in events if (_motion(each).end_t or t) >= t or each.subject.key in self.unended]

    def news(self, events: Sequence[Event]) -> list[Event]:
        """Those that have not been announced. From now on they have."""
        news = [event for event in events if event.subject.key not in self._ended]
        for event_type, subject in news:
            if event_type == "spin_start":
                self.unended.add(subject.key)
            else:
                self.unended.discard(subject.key)
                self._ended.add(subject.key)
        return news


def skip_to(start_t: float, steps: Iterable[Step], remember: Callable[[States], None]) -> list[Step]:
    """Take steps up to `start_t`, and give what is left of the last. The states before it go to `remember`.

    The first step given holds one state, and the start of a spin that is under way there. Past the end, it holds the
    recording's last state.
    """
    events: list[Event] = []
    latest: States | None = None
    for step in steps:
        states, first = step.states, int(np.searchsorted(step.states.t, start_t))
        is_reached, events = first < len(states), [*events, *step.events]
        ended = (each for each in map(_motion, events) if each.end_t is not None)
        over = {each.key for each in ended if not is_reached or (each.end_t or 0) < start_t}
        events = [event for event in events if event.subject.key not in over]
        if states:
            for passed in filter(None, (latest, states[: min(first, len(states) - 1)])):
                remember(passed)
            latest = states[-1:]
        if is_reached:
            under_way = int(bool(events) and _motion(events[0]).start_t <= start_t)
            landing = Step(states[first : first + 1], events[:under_way], step.spin)
            return [landing, step._replace(states=states[first + 1 :], events=events[under_way:])]
    return [Step(latest, [], None)] if latest else []


def _motion(event: Event) -> Spin | Trick:
    return cast(Spin | Trick, event.subject)
