"""Spins about a world axis: the body keeps going round it, while one of its own axes swings within 60° of it.

Such a spin has no straight run to follow, and its axes show only after most of a turn. So `recent_twist` looks back
over the latest keyframes, fits the two axes, and finds the stretch over which the twist kept growing. Once the detector
takes that for a spin, `WorldSpin` follows it keyframe by keyframe, refining the axes, until the swing grows too wide,
the twist goes back, or it stops growing.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.events.buffer import QUATERNION, SUM, RotationBuffer, T
from imu_service.core.events.keyframes import (
    KEYFRAME_DEG,
    PATH,
    SAMPLE,
    T_BEFORE,
    WORLD_SUM,
    Keyframe,
    Keyframes,
    Peak,
    as_keyframe,
    chord,
)
from imu_service.core.events.spins.measures import Figures
from imu_service.core.events.spins.rules import MAX_SKIPPED_KEYFRAMES, SpinRules
from imu_service.core.events.twist import AxisPair, closest_axes, matrices, twist_and_swing, twist_between_deg
from imu_service.rotation import components

MIN_SWING_COSINE = math.cos(math.radians(60))
MIN_FOLLOWED_COSINE = math.cos(math.radians(66))  # allows for the error of axes that were fitted to one turn
MAX_BACKSLIDE_DEG = 45.0  # a head or a hip may turn back this far while the body goes on round
GAIN_DEG = KEYFRAME_DEG / 2  # less twist than this is no progress
MIN_ROUND_SHARE = 0.15  # of the path that goes round the axis, in the wildest swing; stretches with less are left out
MIN_FIT_DEG = 100.0  # less rotation does not show an axis
MAX_CORRECTION_DEG = 20.0  # if the attitudes differ from the summed twist by more, a filter's jump lies between them
MAX_SWING_OUT_KEYFRAMES = 16  # 80° of path, in which the body can swing past the limit and into its next movement
LEAD_IN_KEYFRAMES = 72  # a turn of path before a twist shows whether the body was tumbling,
TUMBLING_PACE_SHARE = 0.7  # if it came at this share of the twist's own pace, or more
PEAK_EVERY_KEYFRAMES = 64  # so that the peak is taken before the keyframes are dropped


class Twist(NamedTuple):
    """A stretch of keyframes that goes round one world axis."""

    first_index: int
    tip_index: int
    degrees: float
    axes: AxisPair
    swing_deg: float  # RMS
    swing_spread_deg: float  # its standard deviation: 0 in a steady wobble, more where the body nods
    goes_on: bool
    is_amid_tumble: bool  # just before it the body moved as fast, and swung wide


def recent_twist(rules: SpinRules, keyframes: Keyframes, first_index: int, end_index: int) -> Twist | None:
    window = keyframes.between(first_index, end_index)
    ahead = window[WORLD_SUM, -1:] - window[WORLD_SUM]
    lengths_deg = components.length(ahead)
    first = int((lengths_deg + MIN_ROUND_SHARE * window[PATH]).argmax())
    if lengths_deg[first] < MIN_FIT_DEG:
        return None
    attitudes, tip = matrices(window[QUATERNION]), window.shape[1] - 1
    rough_axis = ahead[:, first] / lengths_deg[first]
    steps_deg = np.diff(components.dot(rough_axis, window[WORLD_SUM]), prepend=0.0)
    patience_s = rules.pause_s(lengths_deg[first] / (window[T, -1] - window[T, min(first + 1, tip - 1)]))
    for _ in range(2):  # the first fit may take in other motion, which the second leaves out
        inside = slice(first + 1, tip + 1)
        weights = np.maximum(steps_deg[inside], 0)
        axes = closest_axes((attitudes[:, :, inside] * weights).sum(axis=2))
        axes = axes if axes.world @ rough_axis > 0 else axes.reversed()
        steps_deg, cosines = twist_and_swing(axes, attitudes, window[SUM])
        twists_deg = steps_deg.cumsum()
        tip = first + int(np.where(cosines > MIN_SWING_COSINE, twists_deg, -np.inf)[first:].argmax())
        first = _first_of_stretch(window, twists_deg.tolist(), cosines.tolist(), tip, patience_s)
        if twists_deg[tip] - twists_deg[first] < MIN_FIT_DEG:
            return None
    gained = first + (twists_deg[first:] > twists_deg[tip] - GAIN_DEG).argmax()
    goes_on = (
        cosines[tip:].min() > MIN_SWING_COSINE
        and twists_deg[tip] - twists_deg[tip:].min() < MAX_BACKSLIDE_DEG
        and window[T, -1] - window[T, gained] < patience_s
    )
    swings_deg, weights = (
        np.degrees(np.arccos(np.minimum(cosines[first + 1 : tip + 1], 1))),
        steps_deg[first + 1 : tip + 1],
    )
    mean_deg, square = np.average([swings_deg, swings_deg**2], axis=1, weights=np.maximum(weights, 0)).tolist()
    degrees, spread_deg = float(twists_deg[tip] - twists_deg[first]), math.sqrt(abs(square - mean_deg**2))
    span, is_amid_tumble = (first_index + first, first_index + tip), _follows_tumble(window, cosines, first, tip)
    return Twist(*span, degrees, axes, math.sqrt(square), spread_deg, bool(goes_on), is_amid_tumble)


def _follows_tumble(window: Floats, cosines: Floats, first: int, tip: int) -> bool:
    lead_in = max(first - LEAD_IN_KEYFRAMES, 1)  # the window's first keyframe may be from before a rest
    if lead_in >= first or cosines[lead_in:first].min() > MIN_SWING_COSINE:
        return False
    before_dps, own_dps = np.diff(window[PATH, [lead_in, first, tip]]) / np.diff(window[T, [lead_in, first, tip]])
    return bool(before_dps > TUMBLING_PACE_SHARE * own_dps)


def _first_of_stretch(
    window: Floats, twists_deg: list[float], cosines: list[float], tip: int, patience_s: float
) -> int:
    """Walk back from the tip, by the rules by which a WorldSpin goes forwards."""
    t, first, gained = window[T].tolist(), tip, tip
    for index in range(tip - 1, -1, -1):
        backslide_deg = twists_deg[index] - twists_deg[first]
        if cosines[index] <= MIN_SWING_COSINE or backslide_deg > MAX_BACKSLIDE_DEG or t[gained] - t[index] > patience_s:
            break
        if backslide_deg < 0:
            first = index
        if twists_deg[gained] - twists_deg[index] > GAIN_DEG:
            gained = index
    if first and cosines[first - 1] <= MIN_SWING_COSINE:  # swinging in from another movement is part of that one
        last = min(first + MAX_SWING_OUT_KEYFRAMES, tip)
        first = next((index for index in range(first, last) if cosines[index + 1] < cosines[index]), last)
    return first


class WorldSpin:
    def __init__(self, rules: SpinRules, samples: RotationBuffer, keyframes: Keyframes, twist: Twist) -> None:
        self._rules, self._samples, self._keyframes = rules, samples, keyframes
        self.start, self._peak = keyframes.at(twist.first_index), Peak(twist.first_index)
        self.tip_index, self._next = twist.tip_index, twist.tip_index + 1
        self._tip = self._last = keyframes.at(twist.tip_index)  # the furthest round, and the latest
        self._tip_deg = self._last_deg = self._gained_deg = twist.degrees
        self._before_swing = self._tip, self.tip_index, 0.0  # the tip before the swing last grew, and the twist since
        self._gained_s = self._tip[T]  # when the twist last grew by GAIN_DEG
        # Sums over the twist: the body's axis in the world, the world's axis in the body, and the squared swing.
        self._world_sum, self._body_sum = ((twist.degrees * axis).tolist() for axis in twist.axes)
        self._weight_deg, self._swing_squares = twist.degrees, twist.degrees * twist.swing_deg**2

    def reach_back(self, start: Keyframe, peak_rate_dps: float) -> None:
        """Take over a body spin's start, if that is earlier, and its peak."""
        self._peak.rate_dps = max(self._peak.rate_dps, peak_rate_dps)
        if start[SAMPLE] < self.start[SAMPLE]:
            self._move_start(start, components.dot(chord(start, self.start), components.unit(self._body_sum)))

    def settle_start(self, earliest_sample: int) -> None:
        """Move the start back to the very sample where the twist begins."""
        bound = max(earliest_sample, self._samples.index_after(self.start[T] - self._rules.max_pause_s))
        self._move_start(*self._edge(self.start, min(bound, int(self.start[SAMPLE]))))

    def advance(self) -> bool:
        """Follow the keyframes so far. True if the spin has ended."""
        while self._next < self._keyframes.end:
            keyframe = self._keyframes.at(self._next)
            if keyframe[T_BEFORE] > self._deadline_s():
                return self._stop(int(keyframe[SAMPLE]))
            if not self._visit(keyframe):
                return True
        if self.tip_index - self._peak.end_index > PEAK_EVERY_KEYFRAMES:
            self._peak.measure(self._keyframes, self._before_swing[1])
        return self._samples.latest_s > self._deadline_s() and self._stop(self._samples.end)

    def flush(self) -> None:
        self._stop(self._samples.end)

    def figures(self) -> Figures:
        self._peak.measure(self._keyframes, self._before_swing[1])  # the tip may yet go back there
        world, body = components.unit(self._world_sum), components.unit(self._body_sum)
        axes = AxisPair(np.array(world), np.array(body))
        exact_deg = twist_between_deg(axes, self.start[QUATERNION], self._tip[QUATERNION], self._tip_deg)
        is_sound = abs(exact_deg - self._tip_deg) < MAX_CORRECTION_DEG and exact_deg >= self._rules.min_world_deg
        degrees, swing_deg = exact_deg if is_sound else self._tip_deg, math.sqrt(self._swing_squares / self._weight_deg)
        return Figures(self.start, self._tip, degrees, body, world, swing_deg, self._peak.rate_dps)

    def _visit(self, keyframe: Keyframe) -> bool:
        """False if the spin has ended before this keyframe."""
        world, body = components.unit(self._world_sum), components.unit(self._body_sum)
        before, seen = (components.rotate(components.conjugate(at[QUATERNION]), world) for at in (self._last, keyframe))
        if (cosine := components.dot(seen, body)) <= MIN_FOLLOWED_COSINE:
            self._tip, self.tip_index, since_deg = self._before_swing
            self._tip_deg -= since_deg
            return False
        step = chord(self._last, keyframe)
        step_deg = (_twist_deg(step, before, body) + _twist_deg(step, seen, body)) / 2
        self._last, self._last_deg, self._next = keyframe, self._last_deg + step_deg, self._next + 1
        if self._last_deg <= self._tip_deg:
            is_near = self._next - self.tip_index <= MAX_SKIPPED_KEYFRAMES
            return is_near and self._tip_deg - self._last_deg <= MAX_BACKSLIDE_DEG
        if self._last_deg < self._rules.min_rate_dps * (keyframe[T] - self.start[T]):
            return False
        weight_deg, pointing = self._last_deg - self._tip_deg, components.rotate(keyframe[QUATERNION], body)
        self._world_sum = [total + weight_deg * part for total, part in zip(self._world_sum, pointing, strict=True)]
        self._body_sum = [total + weight_deg * part for total, part in zip(self._body_sum, seen, strict=True)]
        self._swing_squares += weight_deg * math.degrees(math.acos(min(cosine, 1))) ** 2
        self._weight_deg += weight_deg
        self._tip, self._tip_deg, self.tip_index = keyframe, self._last_deg, self._next - 1
        tip, index, since_deg = self._before_swing
        swings_out = cosine < components.dot(before, body) and self.tip_index - index < MAX_SWING_OUT_KEYFRAMES
        self._before_swing = (tip, index, since_deg + weight_deg) if swings_out else (keyframe, self.tip_index, 0.0)
        if self._tip_deg - self._gained_deg > GAIN_DEG:
            self._gained_deg, self._gained_s = self._tip_deg, keyframe[T]
        return True

    def _deadline_s(self) -> float:
        return self._gained_s + self._rules.pause_s(self._tip_deg / (self._tip[T] - self.start[T]))

    def _stop(self, unseen_sample: int) -> bool:
        bound = min(self._samples.index_after(self._deadline_s()), unseen_sample) - 1
        self._tip, more_deg = self._edge(self._tip, max(bound, int(self._tip[SAMPLE])))
        self._tip_deg += more_deg
        self._peak.measure(self._keyframes, self.tip_index)
        return True

    def _move_start(self, start: Keyframe, more_deg: float) -> None:
        self.start = start
        self._tip_deg = self._last_deg = self._gained_deg = self._tip_deg + max(more_deg, 0)

    def _edge(self, outer: Keyframe, bound: int) -> tuple[Keyframe, float]:
        """The sample from this keyframe to the bound at which the twist ends, and what it adds. Drift is left out."""
        sample = int(outer[SAMPLE])
        way = 1 if bound >= sample else -1
        window = self._samples.between(min(sample, bound), max(sample, bound) + 1)[:, ::way]
        if window.shape[1] != abs(bound - sample) + 1:
            return outer, 0.0  # those samples are no longer kept
        axes = AxisPair(np.array(components.unit(self._world_sum)), np.array(components.unit(self._body_sum)))
        steps_deg, cosines = twist_and_swing(axes, matrices(window[QUATERNION]), window[SUM])
        if cosines.min() <= MIN_SWING_COSINE:
            return outer, 0.0  # it swings out there, and what twist that has belongs to another movement
        twists_deg = way * steps_deg.cumsum()
        column = int((twists_deg - self._rules.min_rate_dps / 2 * abs(window[T] - outer[T])).argmax())
        return as_keyframe(window[:, column].tolist(), sample + way * column, outer), twists_deg.item(column)


def _twist_deg(step: components.Vector, seen: components.Vector, body: components.Vector) -> float:
    """Of one step, with the world's axis as seen from the body: the formula of `twist_and_swing`, for floats."""
    return float((components.dot(step, seen) + components.dot(step, body)) / (1 + components.dot(seen, body)))
