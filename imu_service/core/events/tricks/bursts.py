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
BACKGROUND_QUANTILE = 0.3  # under the median, since the next burst may lie in that time too
STAND_OUT = 3.75  # the least peak over the background: single skating jumps reach 4.5 or more, turns on the ice about 4
CLEARANCE = 3.5  # the level over the background, where that is slight
REST_SHARE = 0.02  # of the peak: the level from rest, which loses under 1% of the degrees
# Amid brisk motion the level is that at which a run-up ends: this speed, or this share of a high peak.
RUN_UP_DPS, RUN_UP_SHARE = 225.0, 0.22


class Burst(NamedTuple):
    first: int
    last: int
    background_dps: float


class _Side(NamedTuple):
    is_known: bool
    background_dps: float
    ticks_to_rest: int | None  # where the slope falls all the way


class _UndecidedError(Exception):
    """Later ticks must tell."""


class BurstFinder:
    def __init__(self, options: Options, speeds: Speeds) -> None:
        self._speeds, self._max_ticks = speeds, ticks_in(options.max_trick)
        self.context_ticks = self._max_ticks + BACKGROUND_TICKS + DIP_TICKS + 2  # needed before `next_tick`
        self.next_tick = 0  # no peak before this one is still to be judged
        self._free_tick = 0  # the first after the last trick
        self._final = False

    def bursts(self, final: bool) -> Iterator[Burst]:
        """Those that the ticks so far settle. `final` says that no more will come."""
        self._final = final
        try:
            while found := self._next_peak():
                peak, core_last = found
                burst = self._cut(peak, core_last)
                self.next_tick = core_last + 1
                if burst:
                    yield burst
        except _UndecidedError:
            return

    def claim(self, burst: Burst) -> None:
        """It is a trick, so no later one may reach into it."""
        self.next_tick = self._free_tick = burst.last + 1

    def _next_peak(self) -> tuple[int, int] | None:
        """The highest tick before the speed leaves its core or a trick would have had to end, and that core's last."""
        dps, first = self._speeds.dps, self._speeds.first
        start = max(self.next_tick - first, 0)
        if (peak := self._speeds.is_fast.find(True, start)) < 0:
            peak = len(dps)
        self.next_tick = first + peak
        if peak == len(dps):
            return None
        while True:
            last = self._reach(first + peak, 1, CORE_SHARE * dps[peak], dps[peak]) - first
            if dps[last] <= dps[peak]:
                return first + peak, first + last
            while last + 1 < len(dps) and dps[last + 1] > dps[last]:
                last += 1
            peak, self.next_tick = last, first + last

    def _cut(self, peak: int, core_last: int) -> Burst | None:
        """The burst about this peak, if it is one."""
        dps, offset = self._speeds.dps, self._speeds.first
        peak_dps = dps[peak - offset]
        core_first = self._reach(peak, -1, CORE_SHARE * peak_dps, peak_dps)
        if core_last - core_first > self._max_ticks or dps[core_first - offset] > peak_dps:
            return None
        if core_last + BACKGROUND_TICKS >= self._speeds.end and not self._final:
            raise _UndecidedError
        before = _side(dps[max(core_first - BACKGROUND_TICKS - offset, 0) : core_first - offset][::-1], peak_dps)
        after = _side(dps[core_last + 1 - offset : core_last + 1 + BACKGROUND_TICKS - offset], peak_dps)
        known = [side.background_dps for side in (before, after) if side.is_known]
        if not known or STAND_OUT * max(known) > peak_dps:
            return None
        first, last = self._edge(core_first, -1, before, peak), self._edge(core_last, 1, after, peak)
        if last - first > self._max_ticks or max(dps[first - offset], dps[last - offset]) > peak_dps:
            return None
        return Burst(first, last, sum(known) / len(known))

    def _edge(self, core_edge: int, way: int, side: _Side, peak: int) -> int:
        if side.ticks_to_rest is not None:
            return max(core_edge + way * side.ticks_to_rest, self._free_tick)
        peak_dps = self._speeds.dps[peak - self._speeds.first]
        run_up_dps = min(max(RUN_UP_DPS, RUN_UP_SHARE * peak_dps), CORE_SHARE * peak_dps)
        level_dps = max(REST_SHARE * peak_dps, min(CLEARANCE * side.background_dps, run_up_dps))
        return self._reach(core_edge, way, level_dps, peak_dps, peak)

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


def _side(dps: list[float], peak_dps: float) -> _Side:
    """From the speeds outside the core, going outwards. As long as they fall, they are the burst's own slope."""
    rest_dps, foot = REST_SHARE * peak_dps, 0
    while foot + 1 < len(dps) and dps[foot] >= rest_dps and dps[foot + 1] < dps[foot]:
        foot += 1
    if len(dps) < MIN_BACKGROUND_TICKS:
        return _Side(False, 0.0, None)
    beyond = sorted(dps[foot:])
    return _Side(True, beyond[int(BACKGROUND_QUANTILE * len(beyond))], foot if dps[foot] < rest_dps else None)
