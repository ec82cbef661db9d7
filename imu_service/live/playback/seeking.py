"""What is heard of a recording in which one seeks.

A seek tracks the recording again from its start, unheard up to the place asked for. So every pass finds the same
spins and tricks under the same keys, and one that was announced before is known by its key and left out. Each round of
--loop, and each set of options, has keys of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import cast

import numpy as np

from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.live.tracking import Step, new_key_prefix


class Round:
    """The events that were announced in one round, however often its parts were played."""

    def __init__(self) -> None:
        self.unended: set[str] = set()  # the keys of spins whose start has gone out, and whose end is owed
        self._ended: set[str] = set()
        self._key_prefixes: dict[str, str] = {}

    def key_prefix(self, options: Options) -> str:
        return self._key_prefixes.setdefault(repr(options), new_key_prefix())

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

    def pass_over(self, events: Sequence[Event]) -> None:
        self._ended.update(event.subject.key for event in events)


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
