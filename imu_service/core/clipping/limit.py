"""Finds the samples in which the gyro sits at its limit, whatever that is.

Sketches subtract offsets and some chips stop beyond their range, so a limit can lie anywhere. A steady turn is flat
too. A limit differs in three ways: it is met with a corner, it hides the noise, and it is never passed.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from imu_drivers.chips import HIGH_LIMITS_DPS, LOW_LIMITS_DPS
from imu_drivers.readings import Floats

MIN_LIMIT_DPS = 110.0  # the smallest common range is 125
FLAT = 0.0005  # of the level, from one sample to the next: a calibration mixes a little of the other axes in
NEAR = 0.005  # of a limit: a calibration moves it a little
OTHER_AXES = 0.04  # by how much offsets set the limits of two axes, or of two senses, apart
PASSED = 0.1  # beyond a limit by this share, twice running, it was none
RISE_ROWS, MIN_RISE = 6, 0.01  # before a corner, it has risen by this share of the level
MIN_KEPT_SLOPE = 0.42  # at a corner, as a share of that four samples before. Easing off keeps under a third
# A plateau of so many steps proves a limit, if the noise elsewhere is this many times its own, and this large in °/s.
PROOFS = ((3, 30.0, 3.0), (6, 30.0, 3.0), (12, 4.0, 0.0))
MIN_FRESH_STEPS = 3  # of a plateau, that do not just repeat the row before
NOISY_TURNS = 4  # noise turns round in two steps of three
CONTEXT_ROWS = 36
# A slow rise meets its limit with no corner. The axis then sticks for this many steps, while the other two show noise.
STUCK_STEPS, MIN_STUCK_TURNS = 32, 6
FINE_STEP_DPS = 0.1  # a gyro with coarser steps may stick in a steady turn

# A gyro that sticks at a common chip's limit needs no further proof. A real spin may hold the rate of a low limit, so
# those must match to the count.
LOW_LIMIT_SLACK_DPS = 0.004  # half a count at the finest of them


class GyroLimit:
    """Causal, and independent of how the samples are cut into blocks."""

    def __init__(self) -> None:
        self._recent = deque([np.zeros((3, CONTEXT_ROWS))], CONTEXT_ROWS)
        self._peak_dps = MIN_LIMIT_DPS
        self._limit_dps = np.inf

    def feed(self, gyro_dps: Floats, range_dps: float | None) -> NDArray[np.bool_] | None:
        """Which of these (3, n) are at the limit; None where all are far below it."""
        sizes = abs(gyro_dps)
        least_dps = min(self._peak_dps * (1 - 2 * PASSED), (range_dps or LOW_LIMITS_DPS[0]) * (1 - NEAR))
        found = None
        if np.count_nonzero(sizes >= least_dps):
            before = np.concatenate(self._recent, axis=1)[:, -CONTEXT_ROWS:]
            found = self._search(np.concatenate([before, gyro_dps], axis=1), range_dps)
        self._recent.append(gyro_dps[:, -CONTEXT_ROWS:].copy())
        return found

    def _search(self, gyro_dps: Floats, range_dps: float | None) -> NDArray[np.bool_]:
        """The first CONTEXT_ROWS are from before."""
        sizes, before = abs(gyro_dps[:, CONTEXT_ROWS:]), abs(gyro_dps[:, CONTEXT_ROWS - 1 : -1])
        peaks_dps = np.fmax.accumulate(np.fmax(np.minimum(sizes, before).max(axis=0), self._peak_dps))
        self._peak_dps = peaks_dps.item(-1)
        is_flat = abs(sizes - before) <= FLAT * sizes
        found = sizes >= range_dps * (1 - NEAR) if range_dps else _at_usual_limit(sizes, sizes == before)
        limits_dps = np.full(len(peaks_dps), self._limit_dps)
        if (is_high := is_flat & (sizes >= np.maximum(peaks_dps / (1 + PASSED), MIN_LIMIT_DPS))).any():
            for row, axis, steps, *proof in _plateaus(gyro_dps, is_high):
                is_known = sizes[axis, row] * (1 - OTHER_AXES) < limits_dps[row] < sizes[axis, row] * (1 + NEAR)
                if not is_known and _is_limit(gyro_dps[:, row : row + CONTEXT_ROWS + 1], axis, steps, *proof):
                    limits_dps[row:] = sizes[axis, row]
            for row, axis in _stuck(gyro_dps, is_high):
                limits_dps[row:] = np.minimum(limits_dps[row:], sizes[axis, row])
        limits_dps[peaks_dps > limits_dps * (1 + PASSED)] = np.inf
        self._limit_dps = limits_dps.item(-1)
        found |= sizes >= limits_dps * (1 - np.where(is_flat, OTHER_AXES, NEAR))
        return found.any(axis=0)  # type: ignore[return-value]


def _at_usual_limit(sizes_dps: Floats, is_stuck: NDArray[np.bool_]) -> NDArray[np.bool_]:
    is_stuck &= sizes_dps >= LOW_LIMITS_DPS[0] - LOW_LIMIT_SLACK_DPS
    if len(stuck_dps := sizes_dps[is_stuck][:, None]):
        at_high = (abs(stuck_dps / HIGH_LIMITS_DPS - 1) < NEAR).any(axis=1)
        is_stuck[is_stuck] = at_high | (abs(stuck_dps - LOW_LIMITS_DPS) < LOW_LIMIT_SLACK_DPS).any(axis=1)
    return is_stuck


def _plateaus(gyro_dps: Floats, is_high: NDArray[np.bool_]) -> list[tuple[int, int, int, float, float]]:
    """The rows, in order, at which an axis has been flat since a corner for as long as a proof asks."""
    found = []
    axes, rows = is_high.nonzero()
    for steps, ratio, least_dps in PROOFS:
        ends = rows + CONTEXT_ROWS
        levels, start = abs(gyro_dps[axes, ends]), gyro_dps[axes, ends - steps]
        is_corner = abs(start - gyro_dps[axes, ends - steps - 1]) > FLAT * levels
        has_risen = abs(start - gyro_dps[axes, ends - steps - RISE_ROWS]) > MIN_RISE * levels
        fits = is_corner & has_risen & (abs(gyro_dps[axes, ends] - start) < NEAR * levels)
        found += [(row, axis, steps, ratio, least_dps) for row, axis in zip(rows[fits], axes[fits], strict=True)]
    return sorted(found)


def _stuck(gyro_dps: Floats, is_high: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The rows and axes at which a reading has just stood for STUCK_STEPS, though the gyro's noise would move it."""
    changes = np.diff(gyro_dps, axis=1)
    moves = np.cumsum(changes != 0, axis=1)
    now, before, earlier = (
        moves[:, CONTEXT_ROWS - 1 - back :][:, : is_high.shape[1]] for back in (0, STUCK_STEPS, STUCK_STEPS + 1)
    )
    for axis, row in zip(*(is_high & (now == before) & (before > earlier)).nonzero(), strict=True):
        others = np.delete(changes[:, row + CONTEXT_ROWS - STUCK_STEPS : row + CONTEXT_ROWS], axis, axis=0)
        turns = min(np.count_nonzero(np.diff(np.sign(other[other != 0]))) for other in others)
        if turns >= MIN_STUCK_TURNS and abs(others[others != 0]).min() < FINE_STEP_DPS:
            yield row, axis


def _is_limit(gyro_dps: Floats, axis: int, steps: int, ratio: float, least_dps: float) -> bool:
    """Whether the last steps of this axis follow a corner, and are far smoother than the others' and its own before."""
    changes = np.diff(gyro_dps, axis=1)
    own, meanwhile = abs(changes[axis, -steps:]), abs(changes[:, -steps:]).mean(axis=1).max()
    rise = changes[axis, :-steps][changes[:, :-steps].any(axis=0)]  # without rows that only repeat
    if own.max() > FLAT * abs(gyro_dps[axis, -1]) or abs(rise[-2:].sum()) <= MIN_KEPT_SLOPE * abs(rise[-6:-4].sum()):
        return False
    if changes[:, -steps:].any(axis=0).sum() < MIN_FRESH_STEPS:
        return False
    # A gyro with coarse steps may stick in a steady turn too, while another axis flickers.
    bends = abs(np.diff(changes))
    finest = bends[bends > 1e-9].min(initial=np.inf)
    if len(rise) > 1:
        noise = min(meanwhile, abs(np.diff(rise[-2 * RISE_ROWS :])).mean())
    else:  # it starts at this level. The others must then show noise, and not just move
        noise = meanwhile * ((changes[:, 1 - steps :] * changes[:, -steps:-1] < 0).sum(axis=1).max() >= NOISY_TURNS)
    return bool(noise > max(ratio * own[1:].mean(), least_dps, ratio / 4 * finest))
