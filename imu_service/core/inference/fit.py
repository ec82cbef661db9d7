"""How well each way of reading the attitude agrees with the gyro, and with gravity.

Every reading is also tried with the instrument's axes swapped and negated in all 48 ways. If another set of axes
explains the data as well, then a mismatch may be the instrument's doing, and is no proof against the attitude.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.hints import Axis, Order
from imu_drivers.readings import Floats
from imu_service.core.inference.excerpt import Excerpt
from imu_service.core.options import AXES, DPS_PER_GYRO_UNIT
from imu_service.core.steps.steps import step_deg
from imu_service.rotation import components

MIN_MOVING_WINDOWS = 4
MIN_WINDOW_DEG = 1.5  # less may be noise, or the filter settling
FULL_WEIGHT_DEG = 10.0  # so that one fast spin does not outvote all other motion
MAX_GYRO_MISFIT_DEG = 40.0  # real ones reach 20, and 36 beside a filter that is often corrected
MAX_ALIAS_MISS_DEG = 20.0
MAX_GRAVITY_MISFIT_DEG = 25.0  # a car in a tight circle reaches 15
# A rival is ruled out once it misses by a margin more than the best does. The margin grows with the best's misfit.
MIN_MARGIN_DEG = 8.0  # mounts are often some degrees off
MAX_MARGIN_DEG = 22.0

AXIS_MAPS = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
SAME_AXES = 0  # the identity comes first
IS_ROTATION = np.linalg.det(AXIS_MAPS) > 0


class Interpretation(NamedTuple):
    order: Order
    inverse: bool

    def applied(self, quaternion: Floats) -> components.Quaternion:
        """The components of the body-to-world attitude."""
        q = np.moveaxis(quaternion, -1, 0)
        q = q[[3, 0, 1, 2]] if self.order == "xyzw" else q
        return components.conjugate(q) if self.inverse else q


def interpretations(has_order: bool) -> list[Interpretation]:
    orders: tuple[Order, ...] = ("wxyz", "xyzw") if has_order else ("wxyz",)
    return [Interpretation(order, inverse) for order in orders for inverse in (False, True)]


@dataclass(frozen=True)
class Fit:
    """One instrument's evidence: for each interpretation, the RMS angle by which each of AXIS_MAPS misses."""

    misfit_deg: dict[Interpretation, Floats]

    @cached_property
    def best_deg(self) -> float:
        return float(min(misfit.min() for misfit in self.misfit_deg.values()))

    def plausible_maps(self, interpretation: Interpretation) -> NDArray[np.bool_]:
        return self.misfit_deg[interpretation] <= self.best_deg + min(MIN_MARGIN_DEG + self.best_deg, MAX_MARGIN_DEG)

    def agrees(self, interpretation: Interpretation) -> bool:
        return bool(self.plausible_maps(interpretation)[SAME_AXES])

    def pins_axes(self, interpretation: Interpretation) -> bool:
        """Whether the motion was varied enough to leave one set of axes, and perhaps its mirror image."""
        return 0 < int(self.plausible_maps(interpretation).sum()) <= 2


@dataclass(frozen=True)
class GravityFit(Fit):
    up: dict[Interpretation, list[Axis]]  # the world axis that each of AXIS_MAPS comes closest to
    tilt_deg: float  # how far gravity wanders in the body


@dataclass(frozen=True)
class Motion:
    """For each window in which the attitude moved: its summed body steps, and the gyro's integral."""

    turned_deg: dict[Interpretation, Floats]
    gyro_sum: Floats

    @classmethod
    def of(cls, excerpt: Excerpt, windows: NDArray[np.intp], attitudes: dict[Interpretation, Any]) -> Motion | None:
        if excerpt.gyro is None:
            return None
        gyro = excerpt.gyro[windows]
        gyro_steps = (gyro[:, 1:] + gyro[:, :-1]) * (excerpt.steps_s[windows[:, :-1], None] / 2)
        gyro_sum = gyro_steps.sum(axis=1)
        turned = {interpretation: _summed_steps_deg(q) for interpretation, q in attitudes.items()}
        moving = (np.min([_length(steps) for steps in turned.values()], axis=0) > MIN_WINDOW_DEG) & (
            _length(gyro_sum) > 0
        )
        moving &= ~_hides_turns(next(iter(attitudes.values())), gyro_steps)
        if moving.sum() < MIN_MOVING_WINDOWS:
            return None
        return cls({interpretation: steps[moving] for interpretation, steps in turned.items()}, gyro_sum[moving])

    @cached_property
    def _sizes_deg(self) -> Floats:
        return _length(next(iter(self.turned_deg.values())))

    def fit(self) -> Fit | None:
        """By direction alone, so that neither the gyro's unit nor the clock matters."""
        # Where the two did not turn equally far, the attitude was being corrected, or the gyro was saturated.
        ratio = self._sizes_deg / (_length(self.gyro_sum) * self.gyro_to_dps())
        weights = np.minimum(self._sizes_deg, FULL_WEIGHT_DEG) * ((ratio > 1 / 1.5) & (ratio < 1.5))
        if np.count_nonzero(weights) < max(MIN_MOVING_WINDOWS, len(weights) / 3):
            return None
        gyro = _unit(self.gyro_sum) * (weights / weights.sum())[:, None]
        fit = Fit(
            {
                interpretation: _rms_deg(np.einsum("pij,ij->p", AXIS_MAPS, _unit(steps).T @ gyro))
                for interpretation, steps in self.turned_deg.items()
            }
        )
        return fit if fit.best_deg <= MAX_GYRO_MISFIT_DEG else None

    def gyro_to_dps(self) -> float:
        """The scale that makes the gyro turn as far as the attitude."""
        larger = self._sizes_deg >= np.median(self._sizes_deg)
        return float(np.median(self._sizes_deg[larger] / _length(self.gyro_sum[larger])))


def _hides_turns(attitudes: components.Quaternion, gyro_steps: Floats) -> NDArray[np.bool_]:
    """Windows with a step of over half a turn. The attitude shows it short or backwards; the gyro is right."""
    cosines = components.dot4([part[:, 1:] for part in attitudes], [part[:, :-1] for part in attitudes])
    seen_deg, hides = np.degrees(2 * np.arccos(np.minimum(abs(cosines), 1))), np.zeros(len(gyro_steps), bool)
    for to_dps in DPS_PER_GYRO_UNIT.values():
        gyro_deg = np.linalg.norm(gyro_steps, axis=2) * to_dps
        explained = abs(abs((gyro_deg + 180) % 360 - 180) - seen_deg) < MAX_ALIAS_MISS_DEG
        hides |= (gyro_deg > 180 - MAX_ALIAS_MISS_DEG).any(axis=1) & explained.all(axis=1)
    return hides


def gravity_fit(accel_g: Floats, attitudes: dict[Interpretation, Any]) -> GravityFit | None:
    """From windows of the accelerometer. It is averaged in the world, where shaking cancels and gravity stays."""
    size_g = np.where(np.isfinite(next(iter(attitudes.values()))[0]), _length(accel_g), np.nan)
    calm = np.abs(size_g - 1) < 0.3
    kept = 2 * calm.sum(axis=1) > np.isfinite(size_g).sum(axis=1)
    if not kept.any():
        return None
    accel = np.where(calm[..., None], accel_g, 0.0)[kept]
    misfit, up = {}, {}
    for interpretation, q in attitudes.items():
        q = [np.nan_to_num(component[kept]) for component in q]
        matrices = np.stack([entry for row in range(3) for entry in components.matrix_row(q, row)], axis=1)
        in_world = (matrices @ accel).reshape(-1, 3, 9) @ AXIS_MAPS.reshape(-1, 9).T  # window, world axis, map
        mean = (in_world / (np.sqrt((in_world**2).sum(axis=1, keepdims=True)) + 1e-12)).mean(axis=0)
        cosines = np.stack([mean[index] * sign for index in range(3) for sign in (1, -1)])  # in the order of AXES
        misfit[interpretation] = _rms_deg(cosines.max(axis=0))
        up[interpretation] = [AXES[index] for index in cosines.argmax(axis=0)]
    tilt_deg = float(_rms_deg(_length(_unit(accel.sum(axis=1)).mean(axis=0))))
    fit = GravityFit(misfit, up, tilt_deg)
    return fit if fit.best_deg <= MAX_GRAVITY_MISFIT_DEG else None


def _summed_steps_deg(q: components.Quaternion) -> Floats:
    before, after = [component[:, :-1] for component in q], [component[:, 1:] for component in q]
    return np.stack([step.sum(axis=1) for step in step_deg(before, after)], axis=1)


def _length(vectors: Floats) -> Floats:
    length: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return length


def _unit(vectors: Floats) -> Floats:
    unit: Floats = vectors / (_length(vectors)[..., None] + 1e-300)
    return unit


def _rms_deg(mean_cosine: Any) -> Floats:
    """The angle whose chord is the RMS chord."""
    angle: Floats = np.degrees(np.arccos(np.clip(mean_cosine, -1, 1)))
    return angle
