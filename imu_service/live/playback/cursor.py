"""Which of a recording's spins and tricks are due as the playhead moves, and which have been announced before.

Each has the same key wherever playing starts, so one that is played again is known and left out. Each round of --loop,
and each set of options, has keys of its own.
"""

from __future__ import annotations

import bisect
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from imu_service.analysis.summary import Summary
from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import Options
from imu_service.live.playback.tape import Tape
from imu_service.live.playback_keys import PlaybackKeys


class Take(NamedTuple):
    """One sensor of a recording, analysed under these options."""

    options: Options
    summary: Summary | None  # None where it has no usable sample
    tape: Tape
    error: str | None  # why there is no more, where the file is damaged or can't be used


class Played:
    """The parts of a recording that were heard."""

    def __init__(self) -> None:
        self._edges_t: list[float] = []  # rising: each part's start, and then its end

    def add(self, from_t: float, to_t: float) -> None:
        if from_t < to_t:
            first, last = bisect.bisect_left(self._edges_t, from_t), bisect.bisect_right(self._edges_t, to_t)
            self._edges_t[first:last] = [from_t] * (first % 2 == 0) + [to_t] * (last % 2 == 0)

    def touches(self, motion: Spin | Trick) -> bool:
        first = bisect.bisect_right(self._edges_t, motion.start_t)
        return first % 2 == 1 or first < bisect.bisect_left(self._edges_t, _end_t(motion))


class Round:
    """One time through the recording, however often its parts are played."""

    def __init__(self, number: int = 0) -> None:
        self.number, self.played = number, Played()
        self.keys: PlaybackKeys | None = None  # None until it is first played
        self.announced: set[str] = set()  # the keys of the spins and tricks whose end has gone out


class Cursor:
    """Moves forward from one place. Its caller publishes the events that it gives."""

    def __init__(
        self, motions: Sequence[Spin | Trick], start_t: float, tape: Tape, min_degrees: float, announced: set[str]
    ) -> None:
        self._ahead = deque(sorted((each for each in motions if _end_t(each) >= start_t), key=lambda m: m.start_t))
        self._tape, self._min_degrees, self._announced = tape, min_degrees, announced
        self._under_way: list[Spin | Trick] = []
        self._paths_deg: dict[str, tuple[float, float]] = {}  # by key: the tape's path at a spin's start and end
        self._started: set[str] = set()  # the keys of the spins whose start has gone out, and whose end has not

    def spin_at(self, t: float, path_deg: float) -> Spin | None:
        """The spin under way at this state, with its figures so far."""
        self._take_up(t)
        spins = (self._so_far(each, t, path_deg) for each in self._under_way if t < _end_t(each))
        return next(filter(None, spins), None)

    def events_until(self, t: float, path_deg: float) -> list[Event]:
        """Those that are due by this state, and have not been announced."""
        self._take_up(t)
        events: list[Event] = []
        for motion in self._under_way:
            is_new = motion.key not in self._announced and motion.key not in self._started
            if is_new and (spin := self._so_far(motion, t, path_deg)):
                self._started.add(spin.key)
                events.append(Event("spin_start", spin))
            if _end_t(motion) <= t:
                events += self._ends([motion])
                self._paths_deg.pop(motion.key, None)
        self._under_way = [each for each in self._under_way if t < _end_t(each)]
        return events

    def leave(self) -> list[Event]:
        """A spin whose start has gone out ends now, and whole."""
        return self._ends([each for each in self._under_way if each.key in self._started])

    def _take_up(self, t: float) -> None:
        while self._ahead and self._ahead[0].start_t <= t:
            self._under_way.append(self._ahead.popleft())

    def _ends(self, motions: Sequence[Spin | Trick]) -> list[Event]:
        self._started -= {each.key for each in motions}
        return unannounced_ends(motions, self._announced)

    def _so_far(self, spin: Spin | Trick, t: float, path_deg: float) -> Spin | None:
        """None for a trick, and for a spin still short of --min-degrees. Its axes and peak are the final ones."""
        if not isinstance(spin, Spin):
            return None
        share, duration_s = 1.0, spin.duration_s
        if t < _end_t(spin):
            if spin.key not in self._paths_deg:
                self._paths_deg[spin.key] = self._tape.path_deg_at(spin.start_t), self._tape.path_deg_at(_end_t(spin))
            first_deg, last_deg = self._paths_deg[spin.key]
            share = (path_deg - first_deg) / (last_deg - first_deg) if last_deg > first_deg else 0.0
            duration_s = t - spin.start_t
            if spin.degrees * share < self._min_degrees:
                return None
        degrees, path_degrees = spin.degrees * share, spin.path_degrees * share
        mean_rate_dps = degrees / duration_s if duration_s else spin.mean_rate_dps
        return replace(
            spin,
            end_t=None,
            duration_s=duration_s,
            degrees=degrees,
            path_degrees=path_degrees,
            mean_rate_dps=mean_rate_dps,
        )


def unannounced_ends(motions: Iterable[Spin | Trick], announced: set[str]) -> list[Event]:
    """From now on they count as announced."""
    news = [each for each in motions if each.key not in announced]
    announced.update(each.key for each in news)
    return [Event("spin_end" if isinstance(each, Spin) else "trick", each) for each in news]


def _end_t(motion: Spin | Trick) -> float:
    return motion.start_t + motion.duration_s if motion.end_t is None else motion.end_t
