"""Finds spins about a body axis: straight runs of keyframes.

There is always one run, from its origin to its tip. Each keyframe in turn either extends it (it lies in the cone about
the run's axis), is skipped (a wobble, which may come back into the cone), or ends it (it is out of reach). A run also
ends when no progress comes in time. The next run begins at the tip. As a run grows it passes through the states of
`_Phase`, which docs/maths.md draws. Every decision depends on the samples alone, not on how they were cut into blocks.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from imu_service.core.events.buffer import RotationBuffer, T
from imu_service.core.events.keyframes import (
    DIRECTION,
    KEYFRAME_DEG,
    PATH,
    SAMPLE,
    T_BEFORE,
    Keyframe,
    Keyframes,
    as_keyframe,
    chord,
    chord_deg,
)
from imu_service.core.events.spins.edges import EdgeFinder
from imu_service.core.events.spins.measures import BodySpin
from imu_service.core.events.spins.rules import (
    MAX_SKIPPED_KEYFRAMES,
    STOP_KEYFRAMES,
    SpinRules,
    count_leading,
    gains,
    has_stopped,
    is_out_of_reach,
    mean_rate_dps,
    really_turns,
)

MIN_MOVES = 3  # a spin is seen over several samples
EDGE_ALLOWANCE_DEG = 35.0  # the most that moving a run's ends is expected to add
LEFTOVER_DEG = 2 * KEYFRAME_DEG  # a shorter first chord after a rest is partly from before it
EARLY_REVIEW_DEG = 2 * KEYFRAME_DEG  # a run's true start may lie this far before its origin
SETTLE_SLACK_DEG = 3 * KEYFRAME_DEG  # a start is settled this early, so that the spin is announced on time
MIN_BULK_KEYFRAMES = 4  # for fewer, NumPy costs more than it saves
MAX_UNMEASURED_KEYFRAMES = 64  # so that the peak is taken before the keyframes are dropped


class _Phase(Enum):
    RESTING = auto()  # after a stop: the run has no chord yet
    CANDIDATE = auto()  # it grows, but is too short or too slow for a spin
    SETTLED = auto()  # its start is fixed, and it lacks only --min-degrees
    SPINNING = auto()  # it has been reported


class Report(NamedTuple):
    """What the last keyframe, or the wait for the next, brought."""

    started: BodySpin | None = None
    ended: BodySpin | None = None
    stopped: bool = False  # the body has come to rest


@dataclass(slots=True)
class Run:
    origin: Keyframe
    origin_index: int
    tip: Keyframe
    tip_index: int
    inner_index: int  # the tip before this one
    foremost: Keyframe  # the tip, or a skipped keyframe that got further along the axis
    review_deg: float  # the length at which its state may change
    state: _Phase = _Phase.CANDIDATE
    spin: BodySpin | None = None  # once it is settled

    @property
    def is_empty(self) -> bool:
        return self.tip_index == self.origin_index


class BodySpinFinder:
    def __init__(
        self, rules: SpinRules, samples: RotationBuffer, keyframes: Keyframes, index: int, sample: int
    ) -> None:
        """Begins at this keyframe. No spin reaches back before this sample."""
        self._rules, self._samples, self._keyframes = rules, samples, keyframes
        self._edges = EdgeFinder(rules, samples, keyframes)
        self._free_sample = sample
        self.next = index + 1  # the keyframe to look at
        self._run = self._new_run(keyframes.at(index), index, index)

    def advance(self, until_path_deg: float) -> Report | None:
        """Go on until there is something to report, or a keyframe this far along the path is behind. None: wait."""
        keyframes, in_line = self._keyframes, 0
        while self.next < keyframes.end:
            keyframe = keyframes.at(self.next)
            if self._has_stopped(keyframe[T_BEFORE]):
                return self._stop()
            tip_index = self._run.tip_index
            if report := self._visit(keyframe):
                return report
            if keyframe[PATH] >= until_path_deg:
                return Report()
            in_line = (
                in_line + 1 if self._run.tip_index == tip_index + 1 and not self._run.is_empty else min(in_line, 0)
            )
            if in_line > 0 and keyframes.end - self.next >= MIN_BULK_KEYFRAMES:
                # Where the bulk path gains little, as in a wide wobble, it rests for as many keyframes.
                in_line = 0 if self._extend_in_bulk(until_path_deg) >= MIN_BULK_KEYFRAMES else -MIN_BULK_KEYFRAMES
        if self._has_stopped(self._samples.latest_s):
            return self._stop()
        run = self._run
        if run.spin and run.tip_index - run.spin.peak.end_index > MAX_UNMEASURED_KEYFRAMES:
            run.spin.peak.measure(keyframes, run.tip_index)
        return None

    def flush(self) -> Report:
        return self._end_run(self._samples.end, stopped=True)._replace(stopped=True)

    def reached(self) -> Keyframe:
        """How far the spin under way has got, by the keyframes that were looked at."""
        if self._run.spin:
            self._run.spin.peak.measure(self._keyframes, self._run.tip_index)
        return self._run.tip

    def latest(self) -> Keyframe:
        """The same, up to the latest sample."""
        tip, sample = self.reached(), self._samples.end - 1
        latest = as_keyframe(self._samples.last, sample, tip)
        return latest if self._rules.in_cone(chord(tip, latest), chord(self._run.origin, tip)) else tip

    def _visit(self, keyframe: Keyframe) -> Report | None:
        rules, run, index = self._rules, self._run, self.next
        step, axis, skipped = chord(run.tip, keyframe), chord(run.origin, run.tip), index - run.tip_index - 1
        if run.state is _Phase.RESTING and math.hypot(*step) < LEFTOVER_DEG:
            self._run, self.next = self._new_run(keyframe, index, index), index + 1
            return None
        # A short run's axis may lie at the edge of a wobble, so after a detour the axis that it would then have counts.
        if skipped and rules.in_cone(axis, longer := chord(run.origin, keyframe)):
            axis = longer
        in_cone = run.is_empty or rules.in_cone(step, axis)
        if in_cone and (not skipped or really_turns(run.tip, keyframe)):
            return self._extend(keyframe)
        self.next += 1
        if in_cone or is_out_of_reach(step, axis) or skipped >= MAX_SKIPPED_KEYFRAMES:
            report = self._end_run(int(keyframe[SAMPLE]) + 1, stopped=False)
            self._run = self._new_run(run.tip, run.tip_index, index)
            return report if report.ended else None
        if gains(run.foremost, keyframe, axis):
            run.foremost = keyframe
        return None

    def _extend(self, keyframe: Keyframe) -> Report | None:
        rules, run = self._rules, self._run
        if run.spin and not rules.is_fast_enough(run.tip, keyframe) and not rules.is_fast_enough(run.origin, keyframe):
            return self._stop()
        if run.state is _Phase.RESTING:
            run.state = _Phase.CANDIDATE
        run.inner_index, run.tip_index, run.tip, run.foremost = run.tip_index, self.next, keyframe, keyframe
        self.next += 1
        return self._review() if chord_deg(run.origin, keyframe) >= run.review_deg else None

    def _extend_in_bulk(self, until_path_deg: float) -> int:
        """Move the tip over keyframes on which `_visit` would do nothing else, and count them.

        Chords within half the tolerance of the axis can't turn it further than that, so each is in the cone when its
        turn comes. benchmarks/detectors.py shows what this buys.
        """
        run, keyframes = self._run, self._keyframes
        axis = chord(run.origin, run.tip)
        length_deg = math.hypot(*axis)
        until_path_deg = min(until_path_deg, run.tip[PATH] + run.review_deg - length_deg - 1e-6)
        ahead = keyframes.between(self.next, keyframes.index_at_path(until_path_deg))
        taken = count_leading(np.dot(axis, ahead[DIRECTION]) > self._rules.half_cone_cosine * length_deg)
        if taken:
            run.tip = run.foremost = ahead[:, taken - 1].tolist()
            run.tip_index += taken
            run.inner_index = run.tip_index - 1
            self.next += taken
        return taken

    def _new_run(self, origin: Keyframe, origin_index: int, tip_index: int) -> Run:
        tip = origin if tip_index == origin_index else self._keyframes.at(tip_index)
        return Run(origin, origin_index, tip, tip_index, origin_index, tip, self._rules.settle_deg - EARLY_REVIEW_DEG)

    def _pace_keyframe(self) -> Keyframe:
        return self._keyframes.at(max(self._run.origin_index, self._run.tip_index - STOP_KEYFRAMES))

    def _patience_s(self) -> float:
        run = self._run
        return self._rules.patience_s(self._pace_keyframe(), run.tip, mean_rate_dps(run.origin, run.tip))

    def _has_stopped(self, now_s: float) -> bool:
        run = self._run
        if now_s - run.foremost[T] <= self._rules.max_pause_s or run.is_empty:
            return False
        return has_stopped(self._samples, run.foremost[T], now_s, self._patience_s(), chord(run.origin, run.tip))

    def _stop(self) -> Report:
        run, keyframes = self._run, self._keyframes
        unseen = self._samples.end if self.next == keyframes.end else int(keyframes.at(self.next)[SAMPLE])
        report = self._end_run(min(self._samples.index_after(run.foremost[T] + self._patience_s()), unseen), True)
        self._run = self._new_run(run.tip, run.tip_index, self.next - 1)
        if self._run.is_empty:
            self._run.state = _Phase.RESTING
        return Report(report.started, report.ended, stopped=self._run.is_empty or report.ended is not None)

    def _review(self) -> Report | None:
        """From CANDIDATE to SETTLED, and on to SPINNING."""
        rules, run = self._rules, self._run
        if not run.spin:
            if not rules.is_fast_enough(self._pace_keyframe(), run.tip):
                return None
            spin = self._with_settled_start()
            if not self._is_spin(spin, run.tip, rules.settle_deg - SETTLE_SLACK_DEG):
                run.review_deg = chord_deg(run.origin, run.tip) + rules.settle_deg - chord_deg(spin.start, run.tip)
                return None
            run.state, run.spin, run.origin, run.review_deg = _Phase.SETTLED, spin, spin.start, rules.min_degrees
        if chord_deg(run.origin, run.tip) < rules.min_degrees:
            return None
        run.state, run.review_deg, run.spin.reached = _Phase.SPINNING, math.inf, self.reached()
        return Report(started=run.spin)

    def _with_settled_start(self) -> BodySpin:
        return BodySpin.starting(*self._edges.start(self._run.origin, self._run.tip_index, self._free_sample))

    def _is_spin(self, spin: BodySpin, end: Keyframe, least_deg: float) -> bool:
        starts_before_keyframe = spin.start[SAMPLE] < self._keyframes.at(spin.first_index)[SAMPLE]
        return (
            self._run.tip_index - spin.first_index + starts_before_keyframe >= MIN_MOVES
            and chord_deg(spin.start, end) >= least_deg
            and self._rules.is_fast_enough(spin.start, end)
            and really_turns(spin.start, end)
        )

    def _end_run(self, stop_sample: int, stopped: bool) -> Report:
        """A run that was just short of a spin may become one, as its ends move to the very samples."""
        run = self._run
        if not run.spin and (run.is_empty or chord_deg(run.origin, run.tip) < run.review_deg - EDGE_ALLOWANCE_DEG):
            return Report()
        spin = run.spin or self._with_settled_start()
        if spin.start[T] >= run.tip[T]:
            return Report()
        end = self._edges.end(spin, run.inner_index, run.tip_index, stop_sample - 1, stopped)
        long_enough = chord_deg(spin.start, end) >= self._rules.min_degrees
        if run.state is not _Phase.SPINNING and not (long_enough and (run.spin or self._is_spin(spin, end, 0))):
            return Report()
        spin.end = spin.reached = end if long_enough else spin.reached  # no less than was announced
        self._free_sample = int(spin.end[SAMPLE])
        spin.peak.measure(self._keyframes, run.tip_index)
        return Report(started=None if run.state is _Phase.SPINNING else spin, ended=spin)
