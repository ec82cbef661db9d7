"""Finds one segment's tricks. It looks only about five times a second, since a trick need not be announced at once."""

from __future__ import annotations

import math
from collections.abc import Iterator

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.events.buffer import SUM, T, flags_between, unix_of
from imu_service.core.events.keyframes import Keyframes, Peak
from imu_service.core.events.spins.rules import ROUNDING
from imu_service.core.events.trick import Trick
from imu_service.core.events.tricks.axes import Size, size_about_fixed_axis, size_of
from imu_service.core.events.tricks.bursts import Burst, BurstFinder
from imu_service.core.events.tricks.speeds import REACH_S, TICK_S, Speeds
from imu_service.core.options import Options
from imu_service.core.states import AXIS_VECTORS
from imu_service.rotation import components
from imu_service.rotation.series import greatest

LOOK_EVERY_S = 0.15  # or at the detectors' next look after that
MAX_TICKS_AT_ONCE = 1 << 14  # bounds the memory for a block that spans hours
CONTEXT_S = 4.0  # of samples, besides twice --max-trick: the background on both sides, and the wait between looks
CUT_WITHIN_S = 0.06  # a burst this close to the segment's edge was still going there
FIXED_AXIS_STRAIGHTNESS = 0.995  # net degrees over summed speed: the axis strays by under 6° RMS
# Beyond what the background turns meanwhile, a trick has this much, or this share of a low --min-degrees. A skater's
# change of edge in a fast curve has less.
MIN_OWN_DEG, OWN_SHARE = 140.0, 0.9
MAX_STEP_SHARE = 0.45  # of a trick's degrees: it is seen over three steps or more, so a gap or a glitch makes none
SPIN_VERTICAL, FLIP_VERTICAL = 0.85, 0.5  # an axis within about 30° of the vertical, or of level


class TrickDetector:
    def __init__(self, options: Options, keyframes: Keyframes, sensor: str, up: Axis, keys: Iterator[str]) -> None:
        samples, self._keyframes = keyframes.samples, keyframes
        self._options, self._samples, self._sensor, self._up, self._keys = options, samples, sensor, up, keys
        self._speeds = Speeds(samples, options.trick_rate)
        self._finder = BurstFinder(options, self._speeds)
        self._free_s = -math.inf  # where the last trick ended
        self._due_s = self._speeds.time_s(0) + LOOK_EVERY_S

    def feed(self) -> list[Trick]:
        """Look at the samples and keyframes that have come."""
        if (now_s := self._samples.latest_s) < self._due_s:
            return []
        self._due_s = now_s + LOOK_EVERY_S
        return self._search(self._speeds.tick_at(now_s - REACH_S), final=False)

    def flush(self) -> list[Trick]:
        return self._search(self._speeds.tick_at(self._samples.latest_s) + 1, final=True)

    def _search(self, end: int, final: bool) -> list[Trick]:
        speeds, finder, tricks = self._speeds, self._finder, []
        while speeds.end < end:
            if end - speeds.end > MAX_TICKS_AT_ONCE and finder.next_tick >= speeds.end:
                speeds.forget_before(min(self._next_fast_tick(), end) - finder.context_ticks)
            speeds.extend(min(end, speeds.end + MAX_TICKS_AT_ONCE))
            for burst in finder.bursts(final and speeds.end == end):
                if trick := self._trick(burst):
                    finder.claim(burst)
                    tricks.append(trick)
                    self._free_s = trick.end_t
            speeds.forget_before(finder.next_tick - finder.context_ticks)
        return tricks

    def _next_fast_tick(self) -> int:
        """No tick before this is fast enough. Skipping them keeps a logger that writes once a minute cheap."""
        ahead = self._samples.during(self._speeds.time_s(self._speeds.end) - REACH_S, math.inf)
        steps = ahead[: SUM.stop, 1:] - ahead[: SUM.stop, :-1]
        fast = components.length(steps[SUM]) >= ROUNDING * self._options.trick_rate * steps[T]
        return self._speeds.tick_at(ahead.item(T, int(fast.argmax()) if fast.any() else -1) - REACH_S)

    def _trick(self, burst: Burst) -> Trick | None:
        speeds, least_deg = self._speeds, ROUNDING * self._options.min_degrees
        path_deg = TICK_S * sum(speeds.dps[burst.first - speeds.first : burst.last + 1 - speeds.first])
        own_deg = path_deg - burst.background_dps * TICK_S * (burst.last - burst.first)
        if own_deg < min(OWN_SHARE * least_deg, MIN_OWN_DEG):
            return None
        start_s, end_s = speeds.time_s(burst.first), speeds.time_s(burst.last)
        samples = self._samples.during(max(start_s, self._free_s), end_s)
        first, last = samples[:, 0].tolist(), samples[:, -1].tolist()
        is_fixed = math.dist(first[SUM], last[SUM]) > FIXED_AXIS_STRAIGHTNESS * path_deg
        longest_deg = _longest_step_deg(samples)
        if not longest_deg:
            return None
        size = size_about_fixed_axis(samples) if is_fixed else size_of(samples)
        if max(size.degrees, size.twist_degrees) < max(least_deg, longest_deg / MAX_STEP_SHARE):
            return None
        peak = Peak(self._keyframes.index_after(first[T]))
        peak.measure(self._keyframes, self._keyframes.index_after(last[T]) - 1)
        peak_dps = max(peak.rate_dps, size.degrees / (last[T] - first[T]))
        if peak_dps < ROUNDING * self._options.trick_rate:  # the ticks' speed ripples where values are held
            return None
        cut = min(start_s - speeds.time_s(0), self._samples.latest_s - end_s) <= CUT_WITHIN_S
        vertical = components.dot(size.world_axis, AXIS_VECTORS[self._up])
        return Trick(
            id=None,
            key=next(self._keys),
            sensor=self._sensor,
            start_t=first[T],
            end_t=last[T],
            start_unix=unix_of(first),
            duration_s=last[T] - first[T],
            degrees=size.degrees,
            world_axis=size.world_axis,
            vertical=vertical,
            twist_degrees=size.twist_degrees,
            body_axis=size.body_axis,
            label=_label(size, vertical),
            peak_rate_dps=peak_dps,
            flags=flags_between(first, last, cut),
        )


def _longest_step_deg(samples: Floats) -> float:
    squares = components.squared_length(samples[SUM, 1:] - samples[SUM, :-1])
    return math.sqrt(greatest(squares)) if len(squares) else 0.0


def _label(size: Size, vertical: float) -> str:
    kind = "spin" if abs(vertical) >= SPIN_VERTICAL else "flip" if abs(vertical) <= FLIP_VERTICAL else "tilted spin"
    label = f"{_named_deg(size.degrees)} {kind}"
    return f"{label} with {_named_deg(size.twist_degrees)} twist" if size.twist_degrees else label


def _named_deg(degrees: float) -> int:
    """To the nearest half turn, unless that is none: --min-degrees may be low."""
    return 180 * round(degrees / 180) or round(degrees)
