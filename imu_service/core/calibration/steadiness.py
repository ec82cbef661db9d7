"""What a vector that must stand still in the world, as gravity and the earth's field do, says about the errors.

In the gyro frame it moves only by a sensor's errors, and by noise: a hand's pushes, or a room's steel. That noise is
far from white. So the vector's changes are taken at every scale, from a quarter of a second to half a minute, and each
counts by how much the vector moves around that time and at that scale. A push or a magnet spoils only its own time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration.intervals import Intervals
from imu_service.core.calibration.parameters import DEG, GYRO
from imu_service.core.calibration.samples import nearby_sum

SCALES = 8  # each twice as long as the one before
NEIGHBOURS = 4  # on each side, that show the noise
USUAL_REACH = 24  # intervals on each side, whose mean stands for the vector without its noise
OVERLAP = 2.0  # the scales share their samples, and would count them more than once
# People repeat their movements, and the errors from pushes and steel repeat with them, so they don't average out.
# At most MAX_MOVES count within a minute or two, and over longer the evidence grows only with the root of the time.
REPEAT_REACH = 384  # intervals
MAX_MOVES, MOVE_RAD = 7, 5 * DEG
GYRO_NOISE = 0.0005  # of the path: errors that no parameter holds, such as axes that are not square
GYRO_WANDER_RAD_S = 0.003 * DEG
MAX_LOST_RAD = 1 * DEG  # an interval in which the gyro may have missed more is left out

_GYRO, _OWN = slice(1, 1 + GYRO.stop), slice(1 + GYRO.stop, None)
_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(1, 2, 0).reshape(3, 9)  # v to the matrix of u → u × v


class Witness(NamedTuple):
    floor: float  # the least noise that is believed, as a share of the vector
    least_fall: float  # the share of the noise's variance that is left, at least, from one scale to the next
    speaks_at_rest: bool


GRAVITY = Witness(0.0005, 1 / 16, True)  # pushes average out quickly
FIELD = Witness(0.006, 1 / 2, False)  # a room's steel does not average out, and at rest only a magnet moves the field


def normal_equations(
    intervals: Intervals, vectors: Floats, own_slopes: Floats, gyro_slopes: Floats, witness: Witness
) -> Floats:
    """The weighted products of [change, slopes by the gyro's parameters, slopes by the sensor's own], summed.

    `vectors` is (n, 3), about 1 long, and NaN without a reading.
    """
    unusable = ~np.isfinite(vectors.sum(axis=1)) | (intervals["lost_rad"] > MAX_LOST_RAD)
    series = np.concatenate([vectors[..., None], np.cumsum(gyro_slopes, axis=0) - gyro_slopes / 2, own_slopes], axis=2)
    series[unusable, :, :1] = series[unusable, :, _OWN] = 0
    # The gyro's slopes use the smoothed vector. With its noise, a false spin would seem to steady a runner's laps.
    at_rest = ~gyro_slopes.any(axis=(1, 2))
    marks = np.column_stack(
        [unusable, intervals["path_rad"], intervals["duration_s"], at_rest, usual(vectors, ~unusable)]
    )
    sums, finer = np.zeros((series.shape[2],) * 2), np.zeros(len(series))
    for scale in range(SCALES):
        if len(series) < 2:
            break
        changes, between = series[1:] - series[:-1], (marks[1:] + marks[:-1]) / 2
        changes[..., _GYRO] = (between[:, 4:] @ _CROSS).reshape(-1, 3, 3) @ changes[..., _GYRO]
        broken, path_rad, duration_s, at_rest = between[:, :4].T
        usable = broken == 0
        squares = np.einsum("ni,ni->n", changes[..., 0], changes[..., 0]) * usable / 3
        around = np.maximum(
            nearby_sum(squares, NEIGHBOURS) / np.maximum(nearby_sum(usable, NEIGHBOURS), 1),
            finer[:-1] * witness.least_fall,
        )
        least = (
            witness.floor**2
            + (GYRO_NOISE * path_rad) ** 2 * 2**scale
            + (GYRO_WANDER_RAD_S * duration_s * 2**scale) ** 2
        )
        weights = usable / ((least + (3 * around + squares) / 4) * OVERLAP)
        moving = weights * path_rad / (path_rad + MOVE_RAD / 2**scale)
        reach = REPEAT_REACH >> scale
        moves = _sliding_sum(moving, reach) ** 2 / (_sliding_sum(moving * weights, reach) + 1e-300)
        repeats = (1 + moves / MAX_MOVES) * max(1, len(moves) / (2 * reach)) ** 0.5
        weights = (weights if witness.speaks_at_rest else moving * (at_rest < 0.5)) / repeats
        rows = (changes * np.sqrt(weights)[:, None, None]).reshape(-1, series.shape[2])
        sums += rows.T @ rows
        series, marks, finer = map(_halved, (series, marks, np.append(around, around[-1])))
    return sums


def usual(vectors: Floats, usable: NDArray[np.bool_], reach: int = USUAL_REACH) -> Floats:
    """Without their noise: the mean of the usable ones around each."""
    sums = [nearby_sum(np.where(usable, axis, 0), reach) for axis in vectors.T]
    return np.transpose(sums / np.maximum(nearby_sum(usable, reach), 1))


def _sliding_sum(values: Floats, reach: int) -> Floats:
    """Like `nearby_sum`, for a long reach."""
    sums, places = np.cumsum(np.append(0, values)), np.arange(len(values))
    return sums[np.minimum(places + reach + 1, len(values))] - sums[np.maximum(places - reach, 0)]  # type: ignore[no-any-return]


def _halved(series: Floats) -> Floats:
    """Smoothed enough that a push, whose speed and distance come back to nothing, leaves next to no trace."""
    return (series[:-3:2] + series[3::2] + 3 * (series[1:-2:2] + series[2:-1:2])) / 8
