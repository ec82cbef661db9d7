"""Two smoothers for a series whose noise and whose freedom to change both vary along it.

Each is one pass forwards and one back over four values a second. Plain Python is done before SciPy would be imported.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats

_FAINT = 1e-9  # a weight that leaves a series defined where nothing is measured


def random_walk(values: NDArray[Any], weights: Floats, step_variances: Floats) -> NDArray[Any]:
    """The likeliest path, given values (real or complex) with these inverse variances, and those of its n − 1 steps."""
    filtered, shares, mean, weight = [], [], values.item(0), _FAINT
    for value, added, variance in zip(values.tolist(), weights.tolist(), [*step_variances.tolist(), 0.0], strict=True):
        weight += added
        mean += (value - mean) * added / weight
        share = 1 / (1 + weight * variance)
        weight *= share
        filtered.append(mean)
        shares.append(share)
    path = []
    for value, share in zip(reversed(filtered), reversed(shares), strict=True):
        mean = value + share * (mean - value)
        path.append(mean)
    return np.array(path[::-1])


def spline(points: Floats, stiffness: Floats) -> Floats:
    """The curve (n, 3) with the least sum of squared distances from the points, and of its n − 2 bends × stiffness."""
    padded = np.concatenate([[0, 0], stiffness, [0, 0]])
    diagonal = 1 + padded[2:] + 4 * padded[1:-1] + padded[:-2]
    bands = diagonal, -2 * (padded[2:] + padded[1:-1]), padded[2:], points[:, 0] + 1j * points[:, 1], points[:, 2]
    # Gaussian elimination of a matrix with five bands. Two of the coordinates travel as one complex number.
    rows = []
    d1 = d2 = e1 = xy1 = xy2 = z1 = z2 = 0.0  # what the rows before take from the next two
    for d, e, f, xy, z in zip(*(band.tolist() for band in bands), strict=True):
        d, e, xy, z = d - d1, e - e1, xy - xy1, z - z1
        near, far = e / d, f / d
        rows.append((near, far, xy / d, z / d))
        d1, d2, e1 = d2 + near * e, far * f, near * f
        xy1, xy2, z1, z2 = xy2 + near * xy, far * xy, z2 + near * z, far * z
    curve = []
    xy1 = xy2 = z1 = z2 = 0.0
    for near, far, xy, z in reversed(rows):
        xy1, xy2, z1, z2 = xy - near * xy1 - far * xy2, xy1, z - near * z1 - far * z2, z1
        curve.append((xy1.real, xy1.imag, z1))
    return np.array(curve[::-1])
