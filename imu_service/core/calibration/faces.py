"""The accelerometer's offsets and scales, from still poses: in each of them it must read 1 g."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.calibration.corrections import Corrections
from imu_service.core.calibration.intervals import Intervals
from imu_service.core.calibration.parameters import DEG
from imu_service.core.calibration.samples import lengths
from imu_service.core.calibration.spells import SPELL

FACES: tuple[Axis, ...] = ("+z", "-z", "+x", "-x", "+y", "-y")  # by the axis that points up
HOLD_S = 2.0
# Within a spell. A hand that rests on the table keeps to the first; a noisy chip is allowed up to the second.
MAX_SHAKE_G, NOISES = (0.01, 0.03), 2.5
MAX_RATE = 25 * DEG  # a cheap gyro's bias included. A slow turn on the spot pulls less than the noise
MIN_ALONG = 0.9  # the cosine of 25°: a pose need not be square
MAX_MISS_G = 0.02  # of a still second from 1 g, RMS, once corrected


class Faces(NamedTuple):
    held_s: dict[Axis, float]
    corrections: Corrections  # none until every face has been held
    miss_g: float | None  # RMS, over the still seconds


def fit_faces(intervals: Intervals) -> Faces:
    spells = intervals[: len(intervals) // SPELL * SPELL].reshape(-1, SPELL)
    forces = spells["force"].mean(axis=1)
    shakes_g = np.nan_to_num(lengths(spells["force"] - forces[:, None]).max(axis=1), nan=np.inf)
    noise_g = np.sort(shakes_g)[len(shakes_g) // 10] if len(shakes_g) else 0.0  # that of the stillest spells
    is_still = shakes_g < np.clip(NOISES * noise_g, *MAX_SHAKE_G)
    is_still &= lengths(spells["rate"]).max(axis=1) < MAX_RATE
    forces, seconds = forces[is_still], spells["duration_s"].sum(axis=1)[is_still]
    along = forces / lengths(forces)[:, None]
    on_face = {face: along[:, "xyz".index(face[1])] * int(face[0] + "1") > MIN_ALONG for face in FACES}
    held_s = {face: round(float(seconds[rows].sum()), 1) for face, rows in on_face.items()}
    if min(held_s.values()) < HOLD_S:
        return Faces(held_s, Corrections(), None)
    # Each face counts the same, however long it was held.
    shares = sum(rows / rows.sum() for rows in on_face.values())
    offset, scale = _ellipsoid(forces, np.sqrt(shares))
    miss_g = float(np.sqrt(np.average((lengths((forces - offset) / scale) - 1) ** 2, weights=shares)))
    try:
        found = Corrections.of({"accel_offset_g": offset.round(5).tolist(), "accel_scale": scale.round(5).tolist()})
    except ValueError:
        return Faces(held_s, Corrections(), np.inf)
    return Faces(held_s, found if miss_g < MAX_MISS_G else Corrections(), miss_g)


def _ellipsoid(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The centre and the half axes. Σ aᵢxᵢ² + bᵢxᵢ = 1 is linear in a and b."""
    squares, linear = np.linalg.lstsq(np.hstack([points**2, points]) * weights[:, None], weights)[0].reshape(2, 3)
    with np.errstate(all="ignore"):
        centre = -linear / (2 * squares)
        return centre, np.sqrt((1 + squares @ centre**2) / squares)
