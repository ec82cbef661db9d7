"""Moves the ends of a run from keyframes to the very samples where progress along the axis begins and stops."""

from __future__ import annotations

import itertools
import math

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

MAX_LOOK_BACK_KEYFRAMES = 256
SIDEWAYS_WEIGHT_AT_STOP = 0.3  # a body that comes to rest may settle sideways; it need not keep to the cone
STOP_SEARCH_KEYFRAMES = 16  # a hand's sway sets keyframes too, so a stop is looked for from this far inside the run
SWAY_MARGIN = 3.0
MEDIAN_BEND_SIGMAS = 1.65  # of the second difference of white noise
MIN_NOISE_DEG = 0.005
MIN_PLATEAU_SAMPLES = 3
PLATEAU_SIGMAS, MAX_PLATEAU_DEG = 6, 3.0


class EdgeFinder:
    def __init__(self, rules: SpinRules, samples: RotationBuffer, keyframes: Keyframes) -> None:
        self._rules, self._samples, self._keyframes = rules, samples, keyframes

    def start(self, origin: Keyframe, tip_index: int, earliest_sample: int) -> tuple[Keyframe, int]:
        """Walk back from a run's tip. Gives the start, and the number of the first keyframe at or after it."""
        rules, keyframes = self._rules, self._keyframes
        first, tip = max(keyframes.first, tip_index - MAX_LOOK_BACK_KEYFRAMES), keyframes.at(tip_index)
        axis = chord(origin, tip)
        index = self._plain_since(first, tip_index, axis, earliest_sample)
        inner_index = min(index + 1, tip_index)
        outer = foremost = keyframes.at(index)
        stopped, bound = True, earliest_sample

        def patience_s() -> float:
            end = min(index + STOP_KEYFRAMES, tip_index)
            run_dps = mean_rate_dps(outer if math.hypot(*chord(outer, tip)) > STOP_DEG else origin, tip)
            return rules.patience_s(keyframes.at(max(end - STOP_KEYFRAMES, first)), keyframes.at(end), run_dps)

        for earlier_index in range(index - 1, first - 1, -1):
            earlier = keyframes.at(earlier_index)
            if earlier[SAMPLE] < earliest_sample or tip[T] - earlier[T] > rules.look_back_s:
                stopped = earlier[SAMPLE] >= earliest_sample
                break
            if foremost[T_BEFORE] - earlier[T] > rules.max_pause_s:
                too_slow = not rules.is_fast_enough(earlier, tip)
                if too_slow or has_stopped(self._samples, earlier[T], foremost[T_BEFORE], patience_s(), axis):
                    break
            step = chord(earlier, outer)
            if (in_cone := rules.in_cone(step, axis)) and (earlier_index == index - 1 or really_turns(earlier, outer)):
                inner_index, outer, index, foremost = index, earlier, earlier_index, earlier
            elif in_cone or is_out_of_reach(step, axis) or index - earlier_index > MAX_SKIPPED_KEYFRAMES:
                stopped, bound = False, int(earlier[SAMPLE])
                break
            elif gains(earlier, foremost, axis):
                foremost = earlier
        earliest_s = foremost[T] - patience_s()
        bound = max(bound, min(self._samples.index_after(earliest_s), int(outer[SAMPLE]) - 1))
        if stopped := stopped or self._ends_in_stop(index, bound):
            inner_index = max(inner_index, min(index + STOP_SEARCH_KEYFRAMES, tip_index - 1))
        rate_dps = mean_rate_dps(outer, tip)
        return self._edge(inner_index, index, bound, [-component for component in axis], rate_dps, stopped)

    def _plain_since(self, first: int, tip_index: int, axis: components.Vector, earliest_sample: int) -> int:
        """The earliest keyframe from which all chords up to the tip came in the cone and in good time."""
        keyframes = self._keyframes.between(first, tip_index + 1)
        oldest_s = keyframes.item(T, -1) - self._rules.look_back_s
        oldest = max(keyframes[SAMPLE].searchsorted(earliest_sample), keyframes[T].searchsorted(oldest_s))
        along = components.dot(keyframes[DIRECTION, oldest + 1 :], axis)
        return tip_index - count_leading(along[::-1] > self._rules.cosine * math.hypot(*axis))

    def end(self, spin: BodySpin, inner_index: int, tip_index: int, last_sample: int, stopped: bool) -> Keyframe:
        """`inner_index` is the run's keyframe before its tip."""
        if stopped := stopped or self._ends_in_stop(tip_index, last_sample):
            inner_index = min(inner_index, max(tip_index - STOP_SEARCH_KEYFRAMES, spin.first_index + 1))
        tip = self._keyframes.at(tip_index)
        axis, rate_dps = chord(spin.start, tip), mean_rate_dps(spin.start, tip)
        return self._edge(inner_index, tip_index, last_sample, axis, rate_dps, stopped)[0]

    def _ends_in_stop(self, outer_index: int, bound: int) -> bool:
        """What lies beyond the run is too slow to be the next movement, so the run ended in a stop."""
        beyond = self._samples.between(bound, bound + 1)[T]
        return not len(beyond) or abs(beyond.item() - self._keyframes.at(outer_index)[T]) > self._rules.max_pause_s

    def _edge(
        self, inner_index: int, outer_index: int, bound: int, axis: components.Vector, rate_dps: float, stopped: bool
    ) -> tuple[Keyframe, int]:
        """Search the samples from the inner keyframe, past the outer, to the bound. Also gives the last keyframe passed."""
        inner, outer = self._keyframes.at(inner_index), self._keyframes.at(outer_index)
        first, way = int(inner[SAMPLE]), 1 if bound > inner[SAMPLE] else -1
        window = self._samples.between(min(first, bound), max(first, bound) + 1)[:, ::way]
        if not window.shape[1] or window[T, 0] != inner[T]:
            return outer, outer_index  # those samples are no longer kept
        moved = window[SUM] - window[SUM, :1]
        unit = components.unit(axis)
        along = components.dot(moved, unit)
        sideways = np.sqrt(abs(np.add.reduce(moved * moved) - along * along))
        # Neither the background nor motion about another axis counts as progress.
        creep_dps = self._creep_dps(window[:, abs(int(outer[SAMPLE]) - first) :], unit, rate_dps) if stopped else 0.0
        weight = SIDEWAYS_WEIGHT_AT_STOP if stopped else 1 / math.tan(self._rules.tolerance_rad)
        creep_dps = max(creep_dps, self._rules.min_rate_dps / 1000)
        gained = along - weight * sideways
        progress = gained - (way * creep_dps) * (window[T] - inner[T])
        column, point = _top(window, progress, _noise_deg(gained) if stopped else 0.0)
        near_index = outer_index
        while way * (self._keyframes.kept.item(SAMPLE, near_index - self._keyframes.first) - first) > column:
            near_index -= way
        return as_keyframe(point, first + way * column, self._keyframes.at(near_index)), near_index

    def _creep_dps(self, beyond: Floats, unit: components.Vector, rate_dps: float) -> float:
        """Slower than this is the background: drift, or the sway of a hand. With none, every bit of a spin counts."""
        quarters, least_dps = min(4, beyond.shape[1]), self._rules.min_rate_dps
        if quarters < 2:
            return 0.0
        count = beyond.shape[1] // quarters
        sums = np.add.reduce(beyond[: SUM.stop, -quarters * count :].reshape(SUM.stop, quarters, count), axis=2)
        along_dps, sideways_squares, slowest_dps = 0.0, 0.0, math.inf
        moves = list(itertools.pairwise(sums.T.tolist()))[-2:]  # in the first, the spin itself may be dying away
        for earlier, later in moves:
            move, dt_s = chord(earlier, later), later[T] - earlier[T]
            along_dps = components.dot(move, unit) / dt_s
            slowest_dps = min(slowest_dps, speed_dps := math.hypot(*move) / abs(dt_s))
            sideways_squares += speed_dps**2 - along_dps**2
        # After a real rest, what moves is the next movement and no background.
        sway_dps = math.sqrt(max(0.0, sideways_squares) / len(moves)) if slowest_dps > least_dps / 10 else 0.0
        drift_dps = min(3 * abs(along_dps), max(rate_dps / 100, least_dps / 10), least_dps / 2)
        return max(drift_dps, min(SWAY_MARGIN * sway_dps, rate_dps / 5, 4 * least_dps))


def _noise_deg(gained: Floats) -> float:
    """The standard deviation at the window's far end, from the median bend between samples."""
    far = gained[len(gained) // 2 :]
    bends = np.sort(abs(far[2:] - 2 * far[1:-1] + far[:-2]))
    if len(bends) < MIN_PLATEAU_SAMPLES:
        return 0.0
    if (median_deg := bends.item(len(bends) // 2)) > 1e-9:
        return float(median_deg / MEDIAN_BEND_SIGMAS)
    # Rounded values mostly repeat, and flicker now and then.
    flicker_deg = float((np.maximum.accumulate(far) - far).max())
    return flicker_deg / 4 if flicker_deg < MAX_PLATEAU_DEG / 2 else 0.0


def _top(window: Floats, progress: Floats, noise_deg: float) -> tuple[int, list[float]]:
    """Where progress ends. On a noisy plateau the highest sample is late and too high, so the mean counts."""
    column = int(progress.argmax())
    if noise_deg < MIN_NOISE_DEG:
        return column, window[:, column].tolist()
    plateau = (progress >= progress[column] - min(PLATEAU_SIGMAS * noise_deg, MAX_PLATEAU_DEG)).nonzero()[0]
    settled = plateau[len(plateau) // 3 :]  # the first of them are still on their way
    column = int((progress >= np.add.reduce(progress[settled]) / len(settled) - noise_deg / 2).argmax())
    point = window[:, column].tolist()
    point[SUM] = (np.add.reduce(window[SUM].take(settled, axis=1), axis=1) / len(settled)).tolist()
    return column, point
