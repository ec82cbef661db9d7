"""Tells a sudden movement from a spike, which is dropped, and from a jump, which counts as no rotation."""

from __future__ import annotations

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.block import CONFIRMED, FLAGS, GYRO, JUMP, QUATERNION, SPIKE, STEP, Block, T, has, size
from imu_service.core.steps.steps import nearest_step_deg
from imu_service.rotation.components import dot, length

ABRUPT_DEG = 20.0  # a step this large, and this far from the one before, needs a second look
ABRUPT_DPS = 250.0  # unless samples are so far apart that any hand could have made it
JUMP_RATIO = 6.0  # a jump is this many times the steps on both sides of it
LOST_ROWS_RATIO = 12.0  # up to this, a step in line with its neighbours stands for rows that were lost
SPIKE_RATIO = 0.35  # the sample after a spike is back on course, to within this part of the spike
MAX_COURSE_MISS_DEG = 30.0  # and to within this, however large the spike
MAX_SPIKE_SAMPLES = 3  # a longer excursion may be a real movement
SLOW_STEP_DEG = 45.0  # with longer steps a body is back on course by chance too often, so a spike is one sample
HOLD_S = 0.6  # how long a sensor may repeat a value while it moves
FROZEN_DEG = 150.0  # so near half a turn that the short way round may be the wrong one
HELD_DEG = 1e-9  # a step this small is a repeated value
IN_LINE_COSINE = 0.9  # about 25°: two steps go the same way
GYRO_SHORTFALL = 3.0  # a gyro that saw under a third of a step did not see it
NEAR_HALF_TURN_DEG = 170.0  # a little faster, and a step would read as one the other way
NEAR_WHOLE_TURN_DEG = 360 - MAX_COURSE_MISS_DEG  # two steps this long end where they began, as a spike does
MAX_CONTEXT = 2048  # samples looked at on either side


def is_abrupt(samples: Block, row: int) -> bool:
    step, last = samples[STEP, row], samples[STEP, row - 1]
    least_deg = max(ABRUPT_DEG, ABRUPT_DPS * (samples[T, row] - samples[T, row - 1]))
    large = length(step) > HELD_DEG and max(length(step), length(last)) > least_deg
    return bool(large and length(step - last) > ABRUPT_DEG)


def goes_on_as_before(samples: Block, row: int, before: int | None) -> bool:
    """Like the last move, in rate or in size: stamps can be uneven where steps are not."""
    likely = [scaled_step(samples, before, row), *([samples[STEP, before]] if before else [])]
    return any(length(samples[STEP, row] - step) <= ABRUPT_DEG for step in likely)


def moves(samples: Block, start: int, stop: int) -> list[int]:
    """The rows among these that do not just repeat the value before."""
    return [start + row for row in np.flatnonzero(abs(samples[STEP, start:stop]).max(axis=0) > HELD_DEG).tolist()]


def previous_move(samples: Block, row: int) -> int | None:
    start = max(1, row - MAX_CONTEXT + 1, min(row - 1, int(samples[T].searchsorted(samples[T, row] - HOLD_S))))
    return next(reversed(moves(samples, start, row)), None)


def was_frozen(samples: Block, row: int, before: int | None) -> bool:
    """The value stood still for so long that, at the rate before, half a turn may have passed."""
    if before is None or row - before < 2 or (earlier := previous_move(samples, before)) is None:
        return False
    t = samples[T]
    return bool(length(samples[STEP, before]) * (t[row] - t[before]) > FROZEN_DEG * (t[before] - t[earlier]))


def scaled_step(samples: Block, neighbour: int | None, row: int) -> Floats:
    """What a neighbour's step would be in the time that this row had."""
    if neighbour is None:
        return np.zeros(3)
    t, since = samples[T], neighbour - 1
    while since > 0 and samples[FLAGS, since] >= SPIKE:
        since -= 1
    return samples[STEP, neighbour] * ((t[row] - t[row - 1]) / (t[neighbour] - t[since]))  # type: ignore[no-any-return]


def drop_spike(samples: Block, row: int, step_before: Floats, final: bool) -> int | None:
    """A spike is off the course that the samples on both sides of it keep. It becomes a repeat that is left out.

    Gives the number of samples dropped, or None if later samples must tell.
    """
    t, there, quaternion = samples[T], samples[STEP, row], samples[QUATERNION]
    if by_gyro := int(samples[FLAGS, row - 1]) & CONFIRMED and has(samples, GYRO):
        step_before = gyro_step_deg(samples, row, row)
    slow = length(step_before) < SLOW_STEP_DEG
    most = MAX_SPIKE_SAMPLES if slow else 1
    # A sudden start looks like a spike once it has made a whole turn.
    if slow and row + 1 < size(samples) and length(there) < NEAR_HALF_TURN_DEG:
        onward = samples[STEP, row + 1]
        if _in_line(there, onward):
            most = int(length(there + onward) < NEAR_WHOLE_TURN_DEG)
    _, miss_deg = nearest_step_deg(quaternion[:, row - 1], quaternion[:, row], step_before)
    if miss_deg <= ABRUPT_DEG:
        return 0
    for count in range(1, most + 1):
        if row + count == size(samples):
            return 0 if final else None
        # A sensor that repeats its values may have made fewer steps meanwhile.
        elapsed = (t[row + count] - t[row - 1]) / (t[row] - t[row - 1])
        steps = [elapsed, *range(count + 2)] if slow else [elapsed]
        expected = gyro_step_deg(samples, row, row + count)[:, None] if by_gyro else np.outer(step_before, steps)
        if _drop_if_on_course(samples, row, count, expected, miss_deg):
            return count
        if count == 1 and not by_gyro and length(step_before) > ABRUPT_DEG:  # the rate may be changing fast
            if row + 2 == size(samples):
                return 0 if final else None
            mean_step = (step_before + scaled_step(samples, row + 2, row)) / 2
            if _drop_if_on_course(samples, row, 1, elapsed * mean_step[:, None], miss_deg):
                return 1
    return 0


def _drop_if_on_course(samples: Block, row: int, count: int, expected_deg: Floats, miss_deg: float) -> bool:
    """Where the step across these samples is one of those expected, far more closely than the step into them."""
    quaternion = samples[QUATERNION]
    before, after = quaternion[:, row - 1, None], quaternion[:, row + count, None]
    across, misses_deg = nearest_step_deg(before, after, expected_deg)
    if misses_deg.min() >= min(SPIKE_RATIO * miss_deg, MAX_COURSE_MISS_DEG):
        return False
    dropped = slice(row, row + count)
    quaternion[:, dropped], samples[STEP, dropped], samples[FLAGS, dropped] = before, 0, SPIKE
    samples[STEP, row + count] = across[:, misses_deg.argmin()]
    return True


def gyro_step_deg(samples: Block, first: int, last: int) -> Floats:
    """What the gyro makes of the steps that end at these rows."""
    stretch = samples[:, first - 1 : last + 1]
    return np.asarray(np.trapezoid(stretch[GYRO], stretch[T]))


def _in_line(step: Floats, other: Floats) -> bool:
    return bool(dot(step, other) > IN_LINE_COSINE * length(step) * length(other))


def mend_if_jump(samples: Block, row: int, before: int | None, final: bool) -> bool | None:
    """A jump dwarfs the moves on both sides of it. What they suggest takes its place. None: too early to say."""
    t, step, step_before = samples[T], samples[STEP, row], scaled_step(samples, before, row)
    least_deg = max(ABRUPT_DEG, JUMP_RATIO * length(samples[STEP, before]) if before else 0)
    if length(step) <= least_deg or (
        has(samples, GYRO) and length(step) <= GYRO_SHORTFALL * length(gyro_step_deg(samples, row, row))
    ):
        return False
    stop = min(row + MAX_CONTEXT, max(row + 2, int(t.searchsorted(t[row] + HOLD_S))))
    after = next(iter(moves(samples, row + 1, stop)), None)
    if after is None and stop >= size(samples) and not final:
        return None
    step_after = scaled_step(samples, after, row)
    ratio = JUMP_RATIO
    if before and _in_line(step, step_before) and _in_line(step, step_after):
        ratio = LOST_ROWS_RATIO * (row - before)
    sides = step_before, step_after, *(samples[STEP, side] for side in (before, after) if side)
    if length(step) <= ratio * max(map(length, sides)):
        return False
    samples[STEP, row] = (step_before + step_after) / 2
    samples[FLAGS, row] += JUMP
    return True
