"""Moves the ends of a run from keyframes to the very samples where progress along the axis begins and stops.

A run's origin is wherever the last one ended, so its start is first looked for by walking back from its tip, by the
rules by which a run goes forwards. Then both ends are treated alike. Over the samples from a keyframe inside the run to
a bound outside it, progress is the rotation along the axis, less some of that across it, less what the background
(drift, or a hand's sway) would give in that time. The edge is where progress is greatest.
"""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.events.buffer import SUM, RotationBuffer, T
from imu_service.core.events.keyframes import (
    DIRECTION,
    SAMPLE,
    T_BEFORE,
    Keyframe,
    Keyframes,
    as_keyframe,
    chord,
    chord_deg,
)
from imu_service.core.events.spins.measures import BodySpin
from imu_service.core.events.spins.rules import (
    MAX_SKIPPED_KEYFRAMES,
    STOP_DEG,
    STOP_KEYFRAMES,
    SpinRules,
    count_leading,
    gains,
    has_stopped,
    is_out_of_reach,
    mean_rate_dps,
    really_turns,
)
from imu_service.rotation import components

MAX_LOOK_BACK_KEYFRAMES = 256  # half of those that are always kept
STOP_SEARCH_KEYFRAMES = 16  # a hand's sway sets keyframes too, so a stop is looked for from this far inside the run
SIDEWAYS_WEIGHT_AT_STOP = 0.3  # a body that comes to rest may settle sideways; it need not keep to the cone
LEAD_IN_SHARE = 0.125  # of the spin's rate: a crooked lead-in that is slower is sway that happens to drift that way

# The background. Shares are of --min-rate, or of the spin's own mean rate.
MIN_PARTS = 4  # the time beyond the run is averaged in parts, which evens out noise
PART_S = 0.125  # over much longer parts, sway would even out too
BACKGROUND_MARGIN = 3.0  # progress must be this many times as fast as the background
STILL_SHARE = 0.1  # of --min-rate: slower is a real rest
MAX_DRIFT_SHARE, SLOW_FINISH_SHARE = 0.5, 0.01  # of --min-rate, and of the spin's: a coasting wheel is not drift
MAX_SWAY_SHARE, MAX_SWAY_RATES = 0.2, 4.0  # of the spin's rate, and times --min-rate: faster is never sway
TIE_SHARE = 0.001  # of --min-rate: of the equal samples of a perfect rest, the nearest wins

# Noise.
MEDIAN_BEND_SIGMAS = 1.65  # of the second difference of white noise
FLICKER_SIGMAS = 4  # from the lowest to the highest of rounded values
MIN_NOISE_DEG = 0.005  # less moves no edge by a noticeable amount
REPEAT_DEG = 1e-9  # a smaller bend is a repeated value
MIN_PLATEAU_SAMPLES = 3  # fewer bends have no useful median
PLATEAU_SIGMAS, MAX_PLATEAU_DEG = 6, 3.0  # samples this near to the greatest progress are as good as it

_ONES = np.ones(3)


class EdgeFinder:
    def __init__(self, rules: SpinRules, samples: RotationBuffer, keyframes: Keyframes) -> None:
        self._rules, self._samples, self._keyframes = rules, samples, keyframes

    def start(self, origin: Keyframe, tip_index: int, earliest_sample: int) -> tuple[Keyframe, int]:
        """Walk back from a run's tip. Gives the start, and the number of the first keyframe at or after it."""
        rules, keyframes = self._rules, self._keyframes
        first, tip = max(keyframes.first, tip_index - MAX_LOOK_BACK_KEYFRAMES), keyframes.at(tip_index)
        axis = chord(origin, tip)
        index = self._straight_since(first, tip_index, axis, earliest_sample)
        inner_index = min(index + 1, tip_index)
        outer = foremost = keyframes.at(index)
        stopped, bound, patience_s = True, earliest_sample, 0.0
        for earlier_index in range(index - 1, first - 1, -1):
            earlier = keyframes.at(earlier_index)
            if earlier[SAMPLE] < earliest_sample or tip[T] - earlier[T] > rules.look_back_s:
                stopped = earlier[SAMPLE] >= earliest_sample
                break
            if foremost[T_BEFORE] - earlier[T] > rules.max_pause_s:
                patience_s = patience_s or self._patience_s(origin, first, index, tip_index)
                too_slow = not rules.is_fast_enough(earlier, tip)
                if too_slow or has_stopped(self._samples, earlier[T], foremost[T_BEFORE], patience_s, axis):
                    break
            step, detour = chord(earlier, outer), earlier_index < index - 1
            in_cone = rules.in_cone(step, axis) and not (detour and _is_sway(earlier, outer, tip))
            if in_cone and (not detour or really_turns(earlier, outer)):
                inner_index, outer, index, foremost, patience_s = index, earlier, earlier_index, earlier, 0.0
            elif in_cone or is_out_of_reach(step, axis) or index - earlier_index > MAX_SKIPPED_KEYFRAMES:
                stopped, bound = False, int(earlier[SAMPLE])
                break
            elif gains(earlier, foremost, axis):
                foremost = earlier
        earliest_s = foremost[T] - (patience_s or self._patience_s(origin, first, index, tip_index))
        bound = max(bound, min(self._samples.index_after(earliest_s), int(outer[SAMPLE]) - 1))
        if stopped := stopped or self._ends_in_stop(index, bound):
            inner_index = max(inner_index, min(index + STOP_SEARCH_KEYFRAMES, tip_index - 1))
        # A lead-in of sway would lower the mean rate, and with it the most that may count as sway.
        rate_dps = max(mean_rate_dps(outer, tip), mean_rate_dps(keyframes.at(inner_index), tip))
        return self._edge(inner_index, index, bound, chord(tip, origin), rate_dps, stopped)

    def end(self, spin: BodySpin, inner_index: int, tip_index: int, last_sample: int, stopped: bool) -> Keyframe:
        """`inner_index` is the run's keyframe before its tip."""
        if stopped := stopped or self._ends_in_stop(tip_index, last_sample):
            inner_index = min(inner_index, max(tip_index - STOP_SEARCH_KEYFRAMES, spin.first_index + 1))
        tip = self._keyframes.at(tip_index)
        axis, rate_dps = chord(spin.start, tip), mean_rate_dps(spin.start, tip)
        return self._edge(inner_index, tip_index, last_sample, axis, rate_dps, stopped)[0]

    def _straight_since(self, first: int, tip_index: int, axis: components.Vector, earliest_sample: int) -> int:
        """The earliest keyframe from which all chords up to the tip came in the cone and in good time."""
        keyframes = self._keyframes.between(first, tip_index + 1)
        oldest_s = keyframes.item(T, -1) - self._rules.look_back_s
        oldest = max(bisect_left(keyframes[SAMPLE].data, earliest_sample), bisect_left(keyframes[T].data, oldest_s))
        along = np.dot(axis, keyframes[DIRECTION, oldest + 1 :])
        return tip_index - count_leading((along > self._rules.cosine * math.hypot(*axis))[::-1])

    def _patience_s(self, origin: Keyframe, first: int, outer_index: int, tip_index: int) -> float:
        """By the pace just after the outer keyframe."""
        at, end = self._keyframes.at, min(outer_index + STOP_KEYFRAMES, tip_index)
        outer, tip = at(outer_index), at(tip_index)
        run_dps = mean_rate_dps(outer if chord_deg(outer, tip) > STOP_DEG else origin, tip)
        return self._rules.patience_s(at(max(end - STOP_KEYFRAMES, first)), at(end), run_dps)

    def _ends_in_stop(self, outer_index: int, bound: int) -> bool:
        """What lies beyond the run is too slow to be the next movement."""
        beyond = self._samples.between(bound, bound + 1)[T]
        return not len(beyond) or abs(beyond.item() - self._keyframes.item(T, outer_index)) > self._rules.max_pause_s

    def _edge(
        self, inner_index: int, outer_index: int, bound: int, axis: components.Vector, rate_dps: float, stopped: bool
    ) -> tuple[Keyframe, int]:
        """Search from the inner keyframe, past the outer, to the bound. Also gives the last keyframe passed."""
        keyframes, rules = self._keyframes, self._rules
        first = int(keyframes.item(SAMPLE, inner_index))
        way = 1 if bound > first else -1
        window = self._samples.between(min(first, bound), max(first, bound) + 1)[:, ::way]
        if not window.shape[1] or window.item(T, 0) != keyframes.item(T, inner_index):
            return keyframes.at(outer_index), outer_index  # those samples are no longer kept
        since, unit = window[: SUM.stop] - window[: SUM.stop, :1], components.unit(axis)
        moved = since[SUM]
        along = np.dot(unit, moved)
        sideways = np.sqrt(abs(_ONES.dot(moved * moved) - along * along))
        background_dps = TIE_SHARE * rules.min_rate_dps
        beyond = since[:, abs(int(keyframes.item(SAMPLE, outer_index)) - first) :]
        if stopped and beyond.size:
            background_dps = max(background_dps, self._background_dps(beyond, unit, rate_dps))
        gained = along - (SIDEWAYS_WEIGHT_AT_STOP if stopped else 1 / math.tan(rules.tolerance_rad)) * sideways
        progress = gained - (way * background_dps) * since[T]
        column, point = _top(window, progress, _noise_deg(gained) if stopped else 0.0)
        near_index = outer_index
        while way * (keyframes.item(SAMPLE, near_index) - first) > column:
            near_index -= way
        return as_keyframe(point, first + way * column, keyframes.at(near_index)), near_index

    def _background_dps(self, beyond: Floats, unit: components.Vector, rate_dps: float) -> float:
        """Slower than this is drift, or the sway of a hand. With none, every bit of a spin counts."""
        span_s, part_s = abs(beyond.item(T, -1) - beyond.item(T, 0)), max(PART_S, STOP_DEG / max(rate_dps, 1e-9))
        parts, least_dps = min(max(MIN_PARTS, int(span_s / part_s)), beyond.shape[1]), self._rules.min_rate_dps
        if parts < 2:
            return 0.0
        count = beyond.shape[1] // parts
        sums = np.add.reduce(beyond[:, -parts * count :].reshape(SUM.stop, parts, count), axis=2)
        along_dps, sideways_squares, slowest_dps = 0.0, 0.0, math.inf
        # In the first move, the spin itself may be dying away.
        moves = list(itertools.pairwise(sums.T[-max(parts - 1, 3) :].tolist()))
        for earlier, later in moves:
            move, dt_s = chord(earlier, later), later[T] - earlier[T]
            along_dps = components.dot(move, unit) / dt_s
            slowest_dps = min(slowest_dps, speed_dps := math.hypot(*move) / abs(dt_s))
            sideways_squares += speed_dps**2 - along_dps**2
        # After a real rest, what moves is the next movement and no background.
        still_dps = STILL_SHARE * least_dps
        sway_dps = math.sqrt(max(0.0, sideways_squares) / len(moves)) if slowest_dps > still_dps else 0.0
        most_drift_dps = min(max(SLOW_FINISH_SHARE * rate_dps, still_dps), MAX_DRIFT_SHARE * least_dps)
        most_sway_dps = min(MAX_SWAY_SHARE * rate_dps, MAX_SWAY_RATES * least_dps)
        drift_dps = min(BACKGROUND_MARGIN * abs(along_dps), most_drift_dps)
        return max(drift_dps, min(BACKGROUND_MARGIN * sway_dps, most_sway_dps))


def _is_sway(earlier: Keyframe, outer: Keyframe, tip: Keyframe) -> bool:
    return mean_rate_dps(earlier, outer) < LEAD_IN_SHARE * mean_rate_dps(outer, tip)


def _noise_deg(gained: Floats) -> float:
    """The standard deviation at the window's far end, from the median bend between samples."""
    far = gained[len(gained) // 2 :]
    if len(far) - 2 < MIN_PLATEAU_SAMPLES:
        return 0.0
    slopes = far[1:] - far[:-1]
    bends = abs(slopes[1:] - slopes[:-1])
    bends.sort()
    if (median_deg := bends.item(len(bends) // 2)) > REPEAT_DEG:
        return float(median_deg / MEDIAN_BEND_SIGMAS)
    # Rounded values mostly repeat, and flicker now and then.
    flicker_deg = float((np.maximum.accumulate(far) - far).max())
    return flicker_deg / FLICKER_SIGMAS if flicker_deg < MAX_PLATEAU_DEG / 2 else 0.0


def _top(window: Floats, progress: Floats, noise_deg: float) -> tuple[int, list[float]]:
    """Where progress ends. On a noisy plateau the highest sample is late and too high, so the mean counts."""
    column = int(progress.argmax())
    if noise_deg < MIN_NOISE_DEG:
        return column, window[:, column].tolist()
    plateau = (progress >= progress.item(column) - min(PLATEAU_SIGMAS * noise_deg, MAX_PLATEAU_DEG)).nonzero()[0]
    settled = plateau[len(plateau) // 3 :]  # the first of them are still on their way
    weights = np.zeros(len(progress))
    weights[settled] = 1 / len(settled)
    column = int((progress >= float(progress.dot(weights)) - noise_deg / 2).argmax())
    point = window[:, column].tolist()
    point[SUM] = window[SUM].copy().dot(weights).tolist()
    return column, point
