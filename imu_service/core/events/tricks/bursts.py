"""Cuts the angular speed into bursts that stand out from the motion around them.

From a tick at `--trick-rate` the speed is followed, and its peak noted, until it has fallen to 30% of that peak. What
lies above that is the burst's core. The motion just outside the core is the background, taken for each side on its
own: a jump may start from a glide and end at rest. The background sets the level down to which that side is followed:
nearly to nothing from rest, and well clear of a skater's curve. Short dips are bridged, unless the body turns back in
them. A burst that runs into a higher peak is only that peak's shoulder, and is dropped.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from imu_service.core.events.tricks.speeds import Speeds, ticks_in
from imu_service.core.options import Options

CORE_SHARE = 0.3  # of the peak: the speed within a cartwheel falls nearly this far
DIP_TICKS = ticks_in(0.1)  # a take-off or a catch checks the rotation for about this long
BACKGROUND_TICKS = ticks_in(1.1)  # as long as announcing a trick within 1.5 s allows
MIN_BACKGROUND_TICKS = ticks_in(0.1)  # with less before the segment's edge, that side is unknown
BACKGROUND_QUANTILE = 0.3  # under the median, since the burst's own slope and its neighbours lie in that time too
STAND_OUT = 3.75  # the least peak over the background: single skating jumps reach 4.5 or more, turns on the ice about 4
CLEARANCE = 3.5  # the level over the background, where that is slight
REST_SHARE = 0.02  # of the peak: the level from rest, which loses under 1% of the degrees
# Amid brisk motion the level is that at which a run-up ends: this speed, or this share of a high peak.
RUN_UP_DPS, RUN_UP_SHARE = 225.0, 0.22


class Burst(NamedTuple):
    first: int
    last: int


class _UndecidedError(Exception):
    """Later ticks must tell."""


class BurstFinder:
    def __init__(self, options: Options, speeds: Speeds) -> None:
        self._speeds, self._least_dps, self._max_ticks = speeds, options.trick_rate, ticks_in(options.max_trick)
        self.context_ticks = self._max_ticks + BACKGROUND_TICKS + DIP_TICKS + 2  # needed before `next_tick`
        self.next_tick = 0  # no peak before this one is still to be judged
        self._free_tick = 0  # the first after the last trick
        self._final = False

    def bursts(self, final: bool) -> Iterator[Burst]:
        """Those that the ticks so far settle. `final` says that no more will come."""
        self._final = final
        try:
            while (peak := self._next_peak()) is not None:
                burst, core_last = self._cut(peak)
                self.next_tick = core_last + 1
                if burst:
                    yield burst
        except _UndecidedError:
            return

    def claim(self, burst: Burst) -> None:
        """It is a trick, so no later one may reach into it."""
        self.next_tick = self._free_tick = burst.last + 1

    def _next_peak(self) -> int | None:
        """The highest tick before the speed leaves its core, or before a trick would have had to end."""
        dps, first, least_dps = self._speeds.dps, self._speeds.first, self._least_dps
        start = max(self.next_tick - first, 0)
        peak = next((index for index in range(start, len(dps)) if dps[index] >= least_dps), len(dps))
        self.next_tick = first + peak
        if peak == len(dps):
            return None
        while True:
            last = self._reach(first + peak, 1, CORE_SHARE * dps[peak], dps[peak]) - first
            if dps[last] <= dps[peak]:
                return first + peak
            while last + 1 < len(dps) and dps[last + 1] > dps[last]:
                last += 1
            peak, self.next_tick = last, first + last

    def _cut(self, peak: int) -> tuple[Burst | None, int]:
        """The burst about this peak, if it is one, and the last tick of its core."""
        dps, offset = self._speeds.dps, self._speeds.first
        peak_dps = dps[peak - offset]
        core_first, core_last = (self._reach(peak, way, CORE_SHARE * peak_dps, peak_dps) for way in (-1, 1))
        if core_last - core_first > self._max_ticks or dps[core_first - offset] > peak_dps:
            return None, core_last
        if core_last + BACKGROUND_TICKS >= self._speeds.end and not self._final:
            raise _UndecidedError
        before = _background_dps(dps[max(core_first - BACKGROUND_TICKS - offset, 0) : core_first - offset])
        after = _background_dps(dps[core_last + 1 - offset : core_last + 1 + BACKGROUND_TICKS - offset])
        known = [side for side in (before, after) if side is not None]
        if not known or STAND_OUT * max(known) > peak_dps:
            return None, core_last
        first = self._reach(core_first, -1, _level_dps(peak_dps, before), peak_dps, peak)
        last = self._reach(core_last, 1, _level_dps(peak_dps, after), peak_dps, peak)
        if last - first > self._max_ticks or max(dps[first - offset], dps[last - offset]) > peak_dps:
            return None, core_last
        return Burst(first, last), core_last

    def _reach(self, start: int, way: int, level_dps: float, peak_dps: float, peak: int | None = None) -> int:
        """The furthest tick that way before the speed stays under the level; or the first that tops the peak."""
        speeds = self._speeds
        dps, reverses, offset = speeds.dps, speeds.reverses, speeds.first
        too_far = (start if peak is None else peak) + way * (self._max_ticks + DIP_TICKS + 2)
        stop = min(too_far, speeds.end) if way > 0 else max(too_far, self._free_tick - 1, offset - 1)
        reached = start - offset
        for index in range(reached + way, stop - offset, way):
            if (speed_dps := dps[index]) > peak_dps:
                return index + offset
            if reverses[index]:
                break
            if speed_dps >= level_dps:
                reached = index
            elif abs(index - reached) > DIP_TICKS:
                break
        else:
            if way > 0 and stop < too_far and not self._final:
                raise _UndecidedError
        return reached + offset


def _background_dps(dps: list[float]) -> float | None:
    return sorted(dps)[int(BACKGROUND_QUANTILE * len(dps))] if len(dps) >= MIN_BACKGROUND_TICKS else None


def _level_dps(peak_dps: float, background_dps: float | None) -> float:
    run_up_dps = min(max(RUN_UP_DPS, RUN_UP_SHARE * peak_dps), CORE_SHARE * peak_dps)
    return max(REST_SHARE * peak_dps, min(CLEARANCE * (background_dps or 0.0), run_up_dps))
