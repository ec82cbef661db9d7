"""The rotation from each sample to the next, with the whole turns that only a gyro can see."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.block import ALIASED, CONFIRMED, FLAGS, GYRO, JUMP, QUATERNION, STEP, Block, T, has
from imu_service.rotation import components
from imu_service.rotation.series import Series, anywhere, as_series, greatest, shifted, shifted_rows, store

MIN_VOTING_STEP_DEG = 2.0  # smaller steps are mostly noise, and say nothing about the gyro
MAX_GYRO_MISS_FRACTION, MAX_GYRO_MISS_DEG = 1 / 3, 45.0  # filters lag, and slow gyros miss part of a step
UNPROVEN_GYRO_MISS_DEG = 5.0  # for a recording that starts in a spin
LONG_STEP_DEG = 45.0  # from here on a step is checked for hidden turns


def step_deg(before: components.Quaternion, after: components.Quaternion) -> components.Vector:
    """From the logarithm: differences of components read 2.6% low at 90° a sample."""
    x, y, z = components.rotation_vector(components.difference(before, after))
    return x * DEGREES_PER_RADIAN, y * DEGREES_PER_RADIAN, z * DEGREES_PER_RADIAN


def nearest_step_deg(before: components.Quaternion, after: components.Quaternion, expected_deg: Floats) -> Any:
    """Of the steps that lead from one attitude to the other, the one nearest to that expected; and how far it is."""
    turn = components.from_rotation_vector(expected_deg / DEGREES_PER_RADIAN)
    miss_deg = np.array(step_deg(components.product(before, turn), after))
    short_deg, long_deg = np.array(step_deg(before, after)), expected_deg + miss_deg
    return np.where(components.length(long_deg - short_deg) > 180, long_deg, short_deg), components.length(miss_deg)


class Stepper:
    """Writes the STEP rows. The first sample of a segment has none."""

    def __init__(self) -> None:
        self._last: list[float] | None = None
        self._gyro_votes = 0  # above 0, the gyro has mostly agreed with the steps: some are in another frame or unit

    def feed(self, block: Block) -> Iterable[Block]:
        rows = as_series(block)
        previous = self._last or block[:, 0].tolist()
        before = shifted_rows(previous[QUATERNION], rows[QUATERNION])
        store(block[STEP], step_deg(before, rows[QUATERNION]))
        if has(block, GYRO) and len(previous) >= GYRO.stop:
            dt_s = rows[T] - shifted(previous[T], rows[T])
            rates = zip(previous[GYRO], rows[GYRO], strict=True)
            expected_deg = [(shifted(start, dps) + dps) * (dt_s / 2) for start, dps in rates]
            self._consult_gyro(block, before, expected_deg)
            if greatest(rows[FLAGS]) >= JUMP:  # between the device's attitude and one that stood in for it
                jumps = block[FLAGS] >= JUMP
                block[STEP, jumps] = np.nan_to_num(np.reshape(expected_deg, (3, -1))[:, jumps])
        self._last = rows if isinstance(rows, list) else block[:, -1].tolist()
        return (block,)

    def flush(self) -> Iterable[Block]:
        self._last = None
        return ()

    def _consult_gyro(self, block: Block, before: components.Quaternion, expected_deg: components.Vector) -> None:
        angle_deg = components.length(expected_deg)
        if not anywhere(angle_deg > MIN_VOTING_STEP_DEG):
            return
        steps_deg = as_series(block[STEP])
        moved = components.squared_length(steps_deg) > (MIN_VOTING_STEP_DEG / 2) ** 2  # a bias at rest has no vote
        voting = (angle_deg > MIN_VOTING_STEP_DEG) & moved | (angle_deg > LONG_STEP_DEG)
        misses_deg = [expected - seen for expected, seen in zip(expected_deg, steps_deg, strict=True)]
        agrees = components.length(misses_deg) < angle_deg * MAX_GYRO_MISS_FRACTION
        if anywhere(angle_deg > LONG_STEP_DEG):
            columns, masks = np.reshape([*before, *expected_deg], (7, -1)), np.reshape([voting, agrees], (2, -1))
            agrees = self._add_hidden_turns(block, columns[:4], columns[4:], *masks)
        self._gyro_votes += int(np.add.reduce(_votes(voting, agrees), axis=None))

    def _add_hidden_turns(
        self, block: Block, before: Floats, expected_deg: Floats, voting: NDArray[np.bool_], agrees: NDArray[np.bool_]
    ) -> NDArray[np.bool_]:
        """Gives `agrees`, put right for the long steps, where the short way round may not be the one taken."""
        angle_deg = components.length(expected_deg)
        long = (angle_deg > LONG_STEP_DEG).nonzero()[0]
        steps_deg, miss_deg = nearest_step_deg(before[:, long], block[QUATERNION, long], expected_deg[:, long])
        agrees[long] = miss_deg < np.minimum(angle_deg[long] * MAX_GYRO_MISS_FRACTION, MAX_GYRO_MISS_DEG)
        votes = _votes(voting, agrees)
        tally = self._gyro_votes + np.cumsum(votes)[long] - votes[long]
        confirmed = agrees[long] & ((tally > 0) | (tally == 0) & (miss_deg < UNPROVEN_GYRO_MISS_DEG))
        hidden = confirmed & (components.length(steps_deg) > 180)
        block[STEP, long[hidden]] = steps_deg[:, hidden]
        block[FLAGS, long] += CONFIRMED * confirmed + ALIASED * hidden
        return agrees


def _votes(voting: Series, agrees: Series) -> Series:
    """One for, or two against."""
    return voting * (3 * agrees - 2)
