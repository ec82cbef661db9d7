"""By what angle each form of the attitude misses the gyro, and gravity.

Every form is tried with the instrument's axes swapped and negated in all 48 ways, since a mismatch may be the
instrument's doing. Both tests are sums over windows that are linear in those axes, so all 48 cost no more than one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.judge.candidates import Candidates
from imu_service.core.judge.excerpt import Excerpt, Vectors, angle_deg, length, unit, windowed
from imu_service.core.judge.forms import AXIS_MAPS
from imu_service.core.judge.table import most_telling
from imu_service.core.steps.steps import step_deg
from imu_service.rotation import components

MAX_WINDOWS = 160  # with MAX_WINDOW_STEPS, keeps a review at some milliseconds
MAX_WINDOW_STEPS = 8  # a thirty-second of a second each, so half a turn takes 5,760°/s
MIN_GRAVITY_ROWS = 8  # a filter's first few attitudes are often its default
MIN_MOVING_WINDOWS = 4
MIN_WINDOW_DEG = 1.5  # less may be noise, or the filter settling
STILL_GYRO_RATIO = 100.0
FULL_WEIGHT_DEG = 10.0  # so that one fast spin does not outvote all other motion
MAX_SIZE_RATIO = 1.5  # where gyro and attitude differ more, the filter was correcting, or the gyro saturated
MAX_ALIAS_MISS_DEG = 20.0
CALM_G = 0.3  # how far from 1 g a reading may be, to count as gravity
MIN_GRAVITY_SHARE = 0.85  # of the accelerometer's mean size: shaking adds the rest
SAME_POSE_DEG, MAX_POSE_WINDOWS = 10.0, 16  # a pose counts for four seconds at most, however long it lasts
FULL_VARIETY_DEG = 20.0  # directions that spread this far pin all three axes


class Measurement(NamedTuple):
    """The scale that makes a gyro turn as far as a witness says, by the excerpt's clock."""

    to_dps: float
    error: float  # relative

    @classmethod
    def of(cls, ratios: Floats) -> Measurement:
        middle = float(np.median(ratios))
        scatter = 1.5 * float(np.median(np.abs(ratios / middle - 1)))  # a normal's deviation, from the median one
        return cls(middle, scatter / len(ratios) ** 0.5)


@dataclass(frozen=True)
class Fit:
    misfit_deg: Floats  # by form and axis map; for gravity also by up, in the order of AXES
    variety: float  # from 0, where one direction was seen, to 1
    noise_deg: float = 0.0  # of the misfit itself


class Windows:
    """Some windows of the excerpt, as the attitude in every base form at a few rows of each."""

    def __init__(self, excerpt: Excerpt, candidates: Candidates) -> None:
        self._excerpt = excerpt
        self._bases, self._base_of, self._rotations = candidates.reduced
        span = max(1, min(excerpt.window_rows, len(excerpt) - 1))
        starts = np.arange(0, len(excerpt) - span, span)
        if (is_fresh := ~excerpt.is_stale[starts + span]).any():
            starts = starts[is_fresh]
        if len(starts) > MAX_WINDOWS:  # half are the most telling, and the rest evenly spread
            witnesses = [each.values for each in (excerpt.gyro, excerpt.accel) if each] or [excerpt.attitude]
            means = np.hstack([windowed(each[1:], span).mean(axis=1) for each in witnesses])[starts // span]
            telling = most_telling(np.abs(means - np.median(means, axis=0)), MAX_WINDOWS // 2)
            spread = np.linspace(0, len(starts) - 1, MAX_WINDOWS // 2).astype(np.intp)
            starts = starts[np.union1d(telling, spread)]
        rows = starts[:, None] + np.linspace(0, span, min(span, MAX_WINDOW_STEPS) + 1).round().astype(np.intp)
        self.rows = rows
        sent = excerpt.attitude[rows]
        self._attitudes = np.stack([np.asarray(base.attitude(sent)) for base in self._bases], axis=1)  # 4, base, ...
        self._ratios: Floats | None = None

    def gyro_fit(self, gyro: Vectors) -> Fit | None:
        """By direction alone, so that neither the gyro's unit nor the clock matters. None without enough motion."""
        steps = np.stack(step_deg(self._attitudes[..., :-1], self._attitudes[..., 1:]), axis=-1)
        gyro_steps = self._integral(gyro.values)
        turned, gyro_sum = steps.sum(axis=2), gyro_steps.sum(axis=1)
        scales = np.array([base.angle_scale for base in self._bases])
        sizes_deg = length(turned[scales == scales.max()]).min(axis=0)
        moving = (sizes_deg > MIN_WINDOW_DEG) & (length(gyro_sum) > 0) & ~_hides_turns(steps[0], gyro_steps)
        if moving.sum() >= MIN_MOVING_WINDOWS:  # an attitude that moves beside a still gyro is being corrected
            moving &= length(gyro_sum) > np.sort(length(gyro_sum)[moving])[-MIN_MOVING_WINDOWS] / STILL_GYRO_RATIO
        if moving.sum() < MIN_MOVING_WINDOWS:
            return None
        turned, gyro_sum, sizes_deg = turned[:, moving], gyro_sum[moving], sizes_deg[moving]
        ratios = length(turned) / length(gyro_sum)
        self._ratios = ratios[:, sizes_deg >= np.median(sizes_deg)]
        off = np.abs(np.log(ratios / np.median(self._ratios, axis=1, keepdims=True)))
        weights = np.minimum(sizes_deg, FULL_WEIGHT_DEG) * (off < np.log(MAX_SIZE_RATIO)).any(axis=0)
        if np.count_nonzero(weights) < MIN_MOVING_WINDOWS:
            return None
        directions = unit(gyro_sum)
        weighted = directions * (weights / weights.sum())[:, None]
        sums = self._rotations @ (unit(turned).transpose(0, 2, 1) @ weighted)[self._base_of]
        off_main_axis_deg = angle_deg(np.linalg.eigvalsh(directions.T @ weighted)[-1] ** 0.5)
        return Fit(angle_deg(sums.reshape(-1, 9) @ AXIS_MAPS.reshape(-1, 9).T), _variety(off_main_axis_deg))

    def gyro_scale(self, form: int) -> Measurement | None:
        return None if self._ratios is None else Measurement.of(self._ratios[self._base_of[form]])

    def gyro_scales(self) -> Floats | None:
        """For each form."""
        return None if self._ratios is None else np.median(self._ratios, axis=1)[self._base_of]

    def gravity_fit(self, accel_g: Floats) -> Fit | None:
        """The accelerometer is averaged in the world, where shaking cancels and gravity stays."""
        accel, known = accel_g[self.rows], np.isfinite(self._attitudes[0, 0])
        calm = (np.abs(length(accel) - 1) < CALM_G) & known
        calm &= (2 * calm.sum(axis=1) > known.sum(axis=1))[:, None]
        if len(self._excerpt) < MIN_GRAVITY_ROWS or not calm.any():
            return None
        poses = unit((accel * calm[..., None]).sum(axis=1))
        alike = (poses @ poses.T > np.cos(np.radians(SAME_POSE_DEG))).sum(axis=1)
        shares = calm.any(axis=1) * MAX_POSE_WINDOWS / np.maximum(alike, MAX_POSE_WINDOWS)
        weights = (calm * shares[:, None])[calm]
        attitudes, readings = self._attitudes[:, :, calm], accel[calm] * (weights / weights.mean())[:, None]
        matrices = np.array([components.matrix_row(attitudes, row) for row in range(3)])  # row, column, base, sample
        means = np.moveaxis(matrices @ readings, 2, 0)[self._base_of] / len(readings)
        means = self._rotations[:, None] @ (self._rotations @ means.reshape(-1, 3, 9)).reshape(-1, 3, 3, 3)
        in_world = np.moveaxis(means.reshape(-1, 3, 9) @ AXIS_MAPS.reshape(-1, 9).T, 1, 2)  # form, map, world axis
        size_g = float(length(readings).mean())
        gravity_g = max(float(length(in_world).max()), MIN_GRAVITY_SHARE * size_g)
        # Single precision and one arc for both senses: for angles, this table is most of a review's cost.
        off_deg = angle_deg(np.divide(in_world, gravity_g, dtype=np.float32))
        misfit_deg = np.stack([off_deg, 180 - off_deg], axis=-1).reshape(*in_world.shape[:2], 6)
        variety = _variety(angle_deg(length(shares @ poses) / shares.sum()))
        return Fit(misfit_deg, variety, float(angle_deg(gravity_g / size_g)) / 2)

    def _integral(self, gyro: Floats) -> Floats:
        """From each row of a window to the next; NaN across a gap."""
        steps = np.column_stack([gyro[1:] + gyro[:-1], np.ones(len(gyro) - 1)]) * self._excerpt.steps_s[:, None] / 2
        steps[:, 3] = np.isnan(steps[:, 3])
        sums = np.diff(np.vstack([np.zeros(4), np.cumsum(np.nan_to_num(steps), axis=0)])[self.rows], axis=1)
        return np.where(sums[..., 3:] > 0, np.nan, sums[..., :3])


def _hides_turns(steps_deg: Floats, gyro_steps: Floats) -> NDArray[np.bool_]:
    """Windows with a step of over half a turn. The attitude shows it short or backwards; the gyro is right."""
    hides = np.zeros(len(gyro_steps), bool)
    for to_dps in (1.0, DEGREES_PER_RADIAN):
        gyro_deg = length(gyro_steps) * to_dps
        explained = abs(abs((gyro_deg + 180) % 360 - 180) - length(steps_deg)) < MAX_ALIAS_MISS_DEG
        hides |= (gyro_deg > 180 - MAX_ALIAS_MISS_DEG).any(axis=1) & explained.all(axis=1)
    return hides


def _variety(spread_deg: Floats) -> float:
    return min(1.0, float(spread_deg) / FULL_VARIETY_DEG)
