"""Finds spins: straight runs of keyframes. Every decision depends on the samples alone, never on how they were cut."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from imu_drivers.hints import Axis
from imu_service.core.block import Block
from imu_service.core.events.buffer import SUM, RotationBuffer, T
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.spins.edges import EdgeFinder, as_keyframe
from imu_service.core.events.spins.keyframes import KEYFRAME_DEG, SAMPLE, T_BEFORE, Keyframe, Keyframes, chord
from imu_service.core.events.spins.measures import OpenSpin
from imu_service.core.events.spins.rules import (
    MAX_SKIPPED_KEYFRAMES,
    STOP_KEYFRAMES,
    SpinRules,
    gains,
    has_stopped,
    is_out_of_reach,
    mean_rate_dps,
    really_turns,
)
from imu_service.rotation import components

MIN_MOVES = 3  # a spin is seen over several samples
EDGE_ALLOWANCE_DEG = 35.0  # the most that moving a run's ends is expected to add
CUT_WITHIN_S = 0.05  # a spin this close to the segment's edge was still going there
STREAK_TO_GALLOP = 3
MIN_GALLOP_KEYFRAMES = 24  # for fewer, NumPy costs more than it saves
MAX_UNMEASURED_KEYFRAMES = 64


class SpinFinder:
    """One segment's spins.

    A run goes from its origin to its tip. The tip moves on to any later keyframe, within reach, that lies in the cone
    about the run's axis. The run ends when a keyframe is out of reach, or when none comes in time.
    """

    def __init__(self, rules: SpinRules, samples: RotationBuffer, sensor: str, up: Axis, keys: Iterator[str]) -> None:
        self._rules, self._samples, self._sensor, self._up, self._keys = rules, samples, sensor, up, keys
        self._keyframes = Keyframes()
        self._edges = EdgeFinder(rules, samples, self._keyframes)
        self._events: list[SpinEvent] = []
        self._first_s = 0.0
        self._free_sample = 0  # where the last spin ended
        self._next = 1  # the keyframe to look at
        self._origin: Keyframe = []
        self._tip: Keyframe = []
        self._foremost: Keyframe = []  # the tip, or a later keyframe outside the cone that got further along the axis
        self._origin_index = self._tip_index = 0
        self._inner_index = 0  # the tip before this one
        self._review_deg = 0.0  # the run's length at which it may have become a spin
        self._resting = False  # the run has no chord yet, and follows a stop
        self._open: OpenSpin | None = None

    def feed(self, block: Block) -> list[SpinEvent]:
        """Take the block that the buffer has just taken."""
        keyframes = self._keyframes
        keyframes.add(block, self._samples)
        if not self._origin:
            self._first_s = keyframes.at(0)[T]
            self._begin_run(keyframes.at(0), 0, 0)
        streak = 0
        while self._next < keyframes.end:
            streak = streak + 1 if self._visit(keyframes.at(self._next)) else 0
            if streak >= STREAK_TO_GALLOP and keyframes.end - self._next >= MIN_GALLOP_KEYFRAMES:
                streak = 0 if self._gallop() >= MIN_GALLOP_KEYFRAMES // 2 else -3 * STREAK_TO_GALLOP
        while self._has_stopped(self._samples.kept.item(T, -1)):
            self._end_at_stop()
        if self._open and self._tip_index - self._open.measured_keyframes > MAX_UNMEASURED_KEYFRAMES:
            self._open.measure_peak(keyframes, self._tip_index)
        return self._take_events()

    def flush(self) -> list[SpinEvent]:
        if self._origin:
            self._end_run(self._samples.end, stopped=True, segment_ends=True)
        return self._take_events()

    @property
    def spin(self) -> Spin | None:
        """The spin under way, up to the latest sample."""
        if not self._open or not self._open.key:
            return None
        self._open.measure_peak(self._keyframes, self._tip_index)
        latest = as_keyframe(self._samples.at(self._samples.end - 1), self._samples.end - 1, self._tip)
        goes_on = self._rules.in_cone(chord(self._tip, latest), chord(self._origin, self._tip))
        return self._open.describe(latest if goes_on else self._tip, self._sensor, self._up)

    def _visit(self, keyframe: Keyframe) -> bool:
        """True where the tip moved to this keyframe from the one before it."""
        while self._has_stopped(keyframe[T_BEFORE]):
            self._end_at_stop()
        rules, tip, index = self._rules, self._tip, self._next
        step, axis, skipped = chord(tip, keyframe), chord(self._origin, tip), index - self._tip_index - 1
        if (
            self._resting and math.hypot(*step) < 2 * KEYFRAME_DEG
        ):  # part of this chord is left over from before the rest
            self._next += 1
            self._begin_run(keyframe, index, index)
            return False
        self._resting = False
        # A short run's axis may lie at the edge of a wobble, so after a detour the axis that it would then have counts.
        if skipped and rules.in_cone(axis, longer := chord(self._origin, keyframe)):
            axis = longer
        in_cone = self._tip_index == self._origin_index or rules.in_cone(step, axis)
        if in_cone and (not skipped or really_turns(tip, keyframe)):
            if (
                self._open
                and not rules.is_fast_enough(tip, keyframe)
                and not rules.is_fast_enough(self._origin, keyframe)
            ):
                self._end_at_stop()
                return False
            self._inner_index, self._tip_index, self._next = self._tip_index, index, index + 1
            self._tip = self._foremost = keyframe
            self._review()
            return not skipped
        self._next += 1
        if in_cone or is_out_of_reach(step, axis) or skipped >= MAX_SKIPPED_KEYFRAMES:
            self._end_run(int(keyframe[SAMPLE]) + 1, stopped=False)
            self._begin_run(tip, self._tip_index, index)
        elif gains(self._foremost, keyframe, axis):
            self._foremost = keyframe
        return False

    def _gallop(self) -> int:
        """Move the tip over all the keyframes on which `_visit` would do nothing else, and count them."""
        rules, start, count = self._rules, self._next, 256
        while self._next < self._keyframes.end:
            keyframes = self._keyframes.between(self._tip_index, self._next + count)
            axes = keyframes[SUM] - np.array(self._origin[SUM])[:, None]
            plain = rules.is_plain(keyframes, axes[:, :-1])
            if self._review_deg < math.inf:
                plain &= components.length(axes)[1:] < self._review_deg - 1e-6
            taken = len(plain) if plain.all() else int(plain.argmin())
            if taken:
                self._tip = self._foremost = keyframes[:, taken].tolist()
                self._tip_index += taken
                self._inner_index = self._tip_index - 1
                self._next += taken
            if taken < len(plain):
                break
            count *= 4
        return self._next - start

    def _begin_run(self, origin: Keyframe, origin_index: int, tip_index: int) -> None:
        self._origin, self._inner_index = origin, origin_index
        self._origin_index, self._tip_index, self._tip = origin_index, tip_index, self._keyframes.at(tip_index)
        self._foremost, self._review_deg = self._tip, self._rules.settle_deg - 2 * KEYFRAME_DEG
        self._resting = False

    def _pace_keyframe(self) -> Keyframe:
        return self._keyframes.at(max(self._origin_index, self._tip_index - STOP_KEYFRAMES))

    def _patience_s(self) -> float:
        return self._rules.patience_s(self._pace_keyframe(), self._tip, mean_rate_dps(self._origin, self._tip))

    def _has_stopped(self, now_s: float) -> bool:
        since_s = self._foremost[T]
        if now_s - since_s <= self._rules.max_pause_s or self._tip_index == self._origin_index:
            return False
        return has_stopped(self._samples, since_s, now_s, self._patience_s(), chord(self._origin, self._tip))

    def _end_at_stop(self) -> None:
        unseen = self._samples.end if self._next == self._keyframes.end else int(self._keyframes.at(self._next)[SAMPLE])
        self._end_run(min(self._samples.index_after(self._foremost[T] + self._patience_s()), unseen), stopped=True)
        self._begin_run(self._tip, self._tip_index, self._next - 1)
        self._resting = self._tip_index == self._origin_index

    def _review(self) -> None:
        """Settle the run's start, and announce it, as it grows long enough."""
        length_deg = math.hypot(*chord(self._origin, self._tip))
        if length_deg < self._review_deg:
            return
        if not self._open:
            if not self._rules.is_fast_enough(self._pace_keyframe(), self._tip):
                return
            found = self._settled()
            if not self._is_spin(found, self._tip, self._rules.settle_deg - 3 * KEYFRAME_DEG):
                self._review_deg = length_deg + self._rules.settle_deg - math.hypot(*chord(found.start, self._tip))
                return
            self._open, self._origin, self._review_deg = found, found.start, self._rules.min_degrees
        if math.hypot(*chord(self._origin, self._tip)) >= self._rules.min_degrees:
            self._announce(self._open, self._tip)
            self._review_deg = math.inf

    def _settled(self) -> OpenSpin:
        start, first_keyframe = self._edges.start(self._origin, self._tip_index, self._free_sample)
        return OpenSpin(start, first_keyframe, began_cut=start[T] - self._first_s <= CUT_WITHIN_S)

    def _is_spin(self, found: OpenSpin, end: Keyframe, least_deg: float) -> bool:
        moves = (
            self._tip_index
            - found.first_keyframe
            + (found.start[SAMPLE] < self._keyframes.at(found.first_keyframe)[SAMPLE])
        )
        return (
            moves >= MIN_MOVES
            and math.hypot(*chord(found.start, end)) >= least_deg
            and self._rules.is_fast_enough(found.start, end)
            and really_turns(found.start, end)
        )

    def _announce(self, found: OpenSpin, end: Keyframe) -> None:
        found.key = next(self._keys)
        found.measure_peak(self._keyframes, self._tip_index)
        self._events.append(SpinEvent("spin_start", found.describe(end, self._sensor, self._up)))

    def _end_run(self, stop_sample: int, stopped: bool, segment_ends: bool = False) -> None:
        found, self._open = self._open, None
        settled = found is not None
        if not found:
            length_deg = math.hypot(*chord(self._origin, self._tip))
            if self._tip_index == self._origin_index or length_deg < self._review_deg - EDGE_ALLOWANCE_DEG:
                return
            found = self._settled()
        if found.start[T] >= self._tip[T]:
            return
        end = self._edges.end(found, self._inner_index, self._tip_index, stop_sample - 1, stopped)
        if not found.key:
            long_enough = math.hypot(*chord(found.start, end)) >= self._rules.min_degrees
            if not long_enough or not (settled or self._is_spin(found, end, 0)):
                return
            self._announce(found, end)
        found.measure_peak(self._keyframes, self._tip_index)
        cut = segment_ends and self._samples.kept.item(T, -1) - end[T] <= CUT_WITHIN_S
        self._events.append(SpinEvent("spin_end", found.describe(end, self._sensor, self._up, True, cut)))
        self._free_sample = int(end[SAMPLE])

    def _take_events(self) -> list[SpinEvent]:
        events, self._events = self._events, []
        return events
