"""Raw samples as the calibration and the fusion take them, and the gyro's integration. A column for each sample."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.rotation import components
from imu_service.rotation.series import Series

Samples = Floats

T = 0
RATE = slice(1, 4)  # the gyro, in rad/s
FORCE = slice(4, 7)  # the accelerometer, in g; NaN where there is no reading
FIELD = slice(7, 10)  # the magnetometer, in its own unit; the same
CLIPPED = 10  # 1 where the gyro sat at its limit
LOST = 11  # the rotation since the sample before that the gyro may have missed, in rad, as a standard deviation
HEIGHT = 12

NO_SAMPLES: Samples = np.empty((HEIGHT, 0))
MAX_STEP_S = 2.0  # two readings say nothing of what happened in a longer silence between them


def steps_rad(before: components.Vector, after: components.Vector, step_s: Series) -> components.Vector:
    """Each step's rotation vector, for a rate that changes evenly: its mean, and a term for the axis that moves."""
    (a, b, c), (x, y, z), half = before, after, step_s * (step_s <= MAX_STEP_S) / 2
    coning = half * half / 3
    return (
        (a + x) * half + (b * z - c * y) * coning,
        (b + y) * half + (c * x - a * z) * coning,
        (c + z) * half + (a * y - b * x) * coning,
    )


def chained(steps: components.Vector, start: components.Quaternion = (1.0, 0.0, 0.0, 0.0)) -> Floats:
    """(4, n): the attitude after each of these body steps. NumPy has no running product of quaternions, and VQF has."""
    from vqf import BasicVQF

    integrator, rows = BasicVQF(1.0), np.column_stack(steps)
    integrator.state = integrator.state | {"gyrQuat": list(start)}
    return integrator.updateBatch(rows, np.zeros_like(rows))["quat6D"].T  # type: ignore[no-any-return]


def matrices(quaternions: components.Quaternion) -> Floats:
    """(n, 3, 3), from four components."""
    return np.array([components.matrix_row(quaternions, row) for row in range(3)]).transpose(2, 0, 1)


def times(matrix: Floats, vector: Floats) -> Floats:
    """(n, 3, 3) and (n, 3), pair by pair."""
    return np.einsum("nij,nj->ni", matrix, vector)  # type: ignore[no-any-return]


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))  # type: ignore[no-any-return]


def nearby_sum(values: NDArray[Any], reach: int) -> Floats:
    """Over so many on each side."""
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)]
