"""One sensor's states at even times, by slerp."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from imu_drivers.formats.recording import BLOCK_ROWS
from imu_drivers.readings import Floats
from imu_service.core.states import BLENDED_COLUMNS, States
from imu_service.rotation import slerp

MAX_STEP_DEG = 175.0  # past half a turn a step reads as a shorter one the other way; the rest is room for noise
SAME_TIME_S = 1e-6  # a sample this close to a tick is on it: epoch stamps are rounded to a quarter of that


class Resampler:
    """Gives the states at the multiples of 1/hz that lie within a segment, however the input is cut into blocks."""

    def __init__(self, hz: float) -> None:
        self._hz = hz
        self._previous: States | None = None  # the last sample, which the next block's first joins
        self._next_tick = 0
        self._written = 0
        self._since_tick_deg: Floats | None = None  # the rotation from the last tick to the last sample
        self._aliased_from_t: float | None = None
        self._peak_dps = 0.0
        self._left_out = 0

    def feed(self, states: States) -> Iterator[States]:
        edges = [0, *(np.flatnonzero(np.diff(states.segment)) + 1).tolist(), len(states)]
        for start, stop in pairwise(edges if len(states) else []):
            yield from self._feed_segment(states[start:stop])

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if self._aliased_from_t is not None:
            warnings.append(
                f"--resample {self._hz:g} is too slow for the rotation at {self._aliased_from_t:.2f} s: the written "
                f"attitudes skip half a turn or more, so they seem to turn less or backwards (rate_dps and turns stay "
                f"right); use --resample {math.ceil(max(self._peak_dps / 120, self._hz * 1.5))} or more"
            )
        if self._left_out:
            warnings.append(
                f"--resample left out {self._left_out:,} states, where the source turned half a turn or more from one "
                "sample to the next and slerp would take the wrong way"
            )
        return warnings

    def _feed_segment(self, states: States) -> Iterator[States]:
        if self._previous is not None and self._previous.segment[0] == states.segment[0]:
            states = States.concatenate([self._previous, states])
        else:
            self._next_tick = math.ceil((states.t[0] - SAME_TIME_S) * self._hz)
            self._since_tick_deg = None
        self._previous = states[-1:]
        self._peak_dps = max(self._peak_dps, float(states.rate_dps.max()))
        end_tick = math.floor((states.t[-1] + SAME_TIME_S) * self._hz) + 1
        steps_deg = states.body_rate_dps[1:] * np.diff(states.t)[:, None]
        turned_deg = np.vstack([np.zeros(3), np.cumsum(steps_deg, axis=0)])
        at_tick_deg = np.empty((0, 3)) if self._since_tick_deg is None else -self._since_tick_deg[None]
        for first in range(self._next_tick, end_tick, BLOCK_ROWS):
            between = _Between(states.t, np.arange(first, min(first + BLOCK_ROWS, end_tick)) / self._hz)
            at_tick_deg = np.vstack([at_tick_deg[-1:], between.blend(turned_deg)])
            self._note_aliasing(at_tick_deg, between.t)
            yield self._interpolate(states, between)
        self._next_tick = max(self._next_tick, end_tick)
        self._since_tick_deg = turned_deg[-1] - at_tick_deg[-1] if len(at_tick_deg) else None

    def _note_aliasing(self, at_tick_deg: Floats, t: Floats) -> None:
        too_far = np.linalg.norm(np.diff(at_tick_deg, axis=0), axis=1) > MAX_STEP_DEG
        if self._aliased_from_t is None and too_far.any():
            self._aliased_from_t = float(t[len(t) - len(too_far) + too_far.argmax()])

    def _interpolate(self, states: States, between: _Between) -> States:
        before, after = between.before, between.after
        step_deg = np.maximum(states.rate_dps[before], states.rate_dps[after]) * (states.t[after] - states.t[before])
        known = step_deg <= MAX_STEP_DEG
        self._left_out += int(np.count_nonzero(~known))
        blended = {
            name: between.blend(column) for name in BLENDED_COLUMNS if (column := getattr(states, name)) is not None
        }
        resampled: States = replace(
            states,
            seq=self._written + np.cumsum(known) - 1,
            segment=states.segment[before],
            t=between.t,
            level_axis=None if states.level_axis is None else states.level_axis[before],
            quaternion=slerp(states.quaternion[before], states.quaternion[after], between.fraction),
            **blended,  # type: ignore[arg-type]
        )[known]
        self._written += len(resampled)
        return resampled


class _Between:
    """Where times lie among the samples. For a time on a sample, `before` and `after` are both that sample."""

    def __init__(self, sample_t: Floats, t: Floats) -> None:
        self.t = t
        self.before = np.maximum(np.searchsorted(sample_t, t + SAME_TIME_S, "right") - 1, 0)
        past_s = t - sample_t[self.before]
        self.after = np.minimum(self.before + (past_s > SAME_TIME_S), len(sample_t) - 1)
        step_s = sample_t[self.after] - sample_t[self.before]
        self.fraction = np.divide(past_s, step_s, out=np.zeros_like(t), where=step_s > 0)

    def blend(self, column: Floats) -> Floats:
        start, end = column[self.before], column[self.after]
        change: Floats = (end - start).T * self.fraction
        return start + change.T
