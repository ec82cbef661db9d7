"""The count of turns under a new reading of the source.

The samples that the judge kept are tracked under both readings. The new one gives their turns outright. Those that
were made in between are known only under the old one, and carry over if the two readings turn in step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from imu_drivers.readings import Description, Floats, Readings
from imu_service.core.judge.excerpt import Excerpt
from imu_service.core.judge.judge import MAX_KINDS
from imu_service.core.judge.verdict import Verdict
from imu_service.core.states import States

MAX_OUT_OF_STEP = 0.2  # of the turning, as a ratio of RMS values
NO_TURNS = 0.05  # a smaller count is noise

_TIMED = Description(tick_s=1.0)

Track = Callable[[Readings, Verdict], States]


class Recount:
    """Knows, for each kind of row, from which one its turns count, and what the count was there."""

    def __init__(self, track: Track) -> None:
        self._track = track
        self._starts: dict[object, tuple[int, float]] = {}  # by a verdict's `evidence`

    def meet(self, verdict: Verdict, turns: float) -> None:
        if verdict.evidence not in self._starts:
            self._starts = dict(list(self._starts.items())[-MAX_KINDS:]) | {verdict.evidence: (0, turns)}

    def zero(self, rows_seen: Mapping[object, int]) -> None:
        self._starts = {evidence: (max(rows - 1, 0), 0.0) for evidence, rows in rows_seen.items()}

    def go_on_from(self, earlier: Recount, turns: float) -> None:
        """For a count that reads 0 where the earlier one read `turns`."""
        self._starts |= {evidence: (row, start - turns) for evidence, (row, start) in earlier._starts.items()}

    def under(self, new: Verdict, old: Verdict, turns: float) -> float | None:
        """None where the count can't be known. It then starts again."""
        past, new.past = new.past, None
        if past is None:
            return None
        from_row, start = self._starts[new.evidence]
        if (again := _recount(turns - start, from_row, past, old, new, self._track)) is None:
            self._starts[new.evidence] = int(past.numbers[-1]), 0.0
        return None if again is None else start + again


def _recount(turns: float, from_row: int, past: Excerpt, old: Verdict, new: Verdict, track: Track) -> float | None:
    """`turns` were counted from `from_row` up to the last row but one."""
    if old.form and not new.is_frozen and (old.form, old.convention.up) == (new.form, new.convention.up):
        return turns
    first = int(past.numbers.searchsorted(from_row))
    before, after = (np.diff(_counts(past, verdict, track)[first:]) for verdict in (old, new))
    unseen = turns - before[:-1].sum()
    is_whole = past.numbers[-1] - from_row <= len(after)
    # The two readings differ in the tilt that overturned the old one, so they are compared on the rows before it.
    earlier = slice(None if is_whole else max(past.run_starts[-1] - first, 0))
    before_windows, after_windows = (_by_window(each[earlier], past.window_rows) for each in (before, after))
    size = _rate_ratio(past, old, new)
    factor = math.copysign(size, before_windows @ after_windows)
    miss = np.linalg.norm(after_windows - factor * before_windows)
    if miss < MAX_OUT_OF_STEP * np.linalg.norm(after_windows) and (new.form or not is_whole):
        return float(after.sum() + factor * unseen)
    has_rested = max(abs(unseen * size), abs(np.cumsum(after_windows)).max(initial=0)) < NO_TURNS
    return float(after.sum()) if is_whole or has_rested else None


def _counts(past: Excerpt, verdict: Verdict, track: Track) -> Floats:
    """At each row. Nothing is counted where rows were dropped."""
    t_s = np.append(0, np.cumsum(np.nan_to_num(past.steps_s, nan=past.step_s))) * _clock_ratio(past, verdict)
    attitude = past.attitude if verdict.form else None
    readings = Readings(
        _TIMED,
        ticks=t_s,
        quaternion=None if past.kind == "euler" else attitude,
        euler_rad=attitude if past.kind == "euler" else None,
        gyro=past.gyro.values if past.gyro else None,
        accel=past.accel.values if past.accel else None,
        segment=past.numbers.astype(np.int64) - np.arange(len(past)),
        unix=t_s,  # it comes through unchanged, whichever rows are rejected
    )
    states = track(readings, replace(verdict, clock={}, past=None)) if len(readings) else None
    return np.interp(t_s, states.unix, states.turns) if states and states.unix is not None else np.zeros(len(past))


def _clock_ratio(past: Excerpt, verdict: Verdict) -> float:
    if "hz" in verdict.clock:
        return 1 / (verdict.clock["hz"] * past.step_s)
    return verdict.clock["tick_s"] / (past.description.tick_s or 1.0) if verdict.clock else 1.0


def _rate_ratio(past: Excerpt, old: Verdict, new: Verdict) -> float:
    """How many times further the new reading turns, if the two are in step."""
    if old.form or new.form or not (old.gyro and new.gyro):
        return new.form.angle_scale / old.form.angle_scale if old.form and new.form else 1.0
    return new.gyro.factor * _clock_ratio(past, new) / (old.gyro.factor * _clock_ratio(past, old))


def _by_window(steps: Floats, rows: int) -> Floats:
    return np.add.reduceat(steps, np.arange(0, len(steps), rows)) if len(steps) else steps
