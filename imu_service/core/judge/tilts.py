"""With no attitude to compare it with, a gyro can still be checked: it must explain how gravity moves.

Gravity moves in the body as ȧ = a × ω. That is linear, so it holds between the means of windows too, and the gyro's
scale is the ratio of the movement seen to the one predicted.
"""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.judge.accelerometer import quiet_windows
from imu_service.core.judge.excerpt import Excerpt, angle_deg, length, unit, windowed
from imu_service.core.judge.fits import Measurement
from imu_service.core.judge.forms import AXIS_MAPS, SAME_AXES

MIN_WINDOWS = 4
MIN_TILT_DEG = 1.5  # from one window to the next
WINDOW_FACTORS = (1 / 8, 1, 2, 4, 8)  # a flip averages gravity out of a long window, and a stride swamps a short one
TILTING_RATIO = 8.0
KEPT_PERCENT = 80
MIN_COSINE = 0.65  # between the movement seen and the one predicted
MAX_CHANCE = 0.25  # the standard error, as a part of the scale
MAX_OTHER_AXES_ERROR = 0.15  # among 48 sets of axes, one fits loosely by luck
CALM_G = 0.2
SWING_BIAS = 0.25  # of the scatter: an accelerometer at the end of an arm overstates tilts, window after window
MIN_OFFSET_DPS = 1.0  # a smaller one hides no unit
MIN_OFFSET_ANGLE_DEG = 20.0  # from the vertical: nearer to it, a steady rate may be a turntable
MAX_NEAR_ZERO = 0.01  # of the windows: a gyro that comes to rest near zero has no offset
MAX_FOLLOWED = 0.3  # of the movement that an offset predicts

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # [l, j] is e_l × e_j


class Tilts:
    """How gravity moved from each calm window to the next, and how it would if the gyro were in °/s."""

    def __init__(self, sums: Floats, rows: int) -> None:
        """`sums` is from `running_sums`."""
        means = np.diff(sums[:, ::rows]).T / rows
        gravity = means[:, :3]
        calm = (np.abs(length(gravity) - 1) < CALM_G) & (means[:, 3] == 0)
        self.usable = calm[1:] & calm[:-1]
        self.seen_deg = np.degrees(np.diff(gravity, axis=0))
        self._products = np.diff(means[:, 4:], axis=0).reshape(-1, 3, 3)

    def predicted_deg(self, axis_map: int = SAME_AXES) -> Floats:
        predicted: Floats = self._products.reshape(-1, 9) @ np.einsum(
            "lji,jk->lki", _CROSS, AXIS_MAPS[axis_map]
        ).reshape(9, 3)
        return predicted

    def scale(self, axis_map: int = SAME_AXES) -> Measurement | None:
        """By regression, where the gyro explains more of the movement than chance would."""
        seen, predicted = self.seen_deg[self.usable], self.predicted_deg(axis_map)[self.usable]
        sizes = length(predicted)
        if np.count_nonzero(sizes) < MIN_WINDOWS:
            return None
        # The gyro picks the windows, since an accelerometer also moves when it is merely carried about. None of them
        # weighs more than the fourth largest.
        large = np.sort(sizes)[-MIN_WINDOWS]
        tilting, weights = sizes > large / TILTING_RATIO, np.minimum(1, large / sizes)[:, None]
        seen, predicted = (seen * weights)[tilting], (predicted * weights)[tilting]
        if len(seen) >= 2 * MIN_WINDOWS:  # without those that fit worst: a knock, or a start from standing
            misses = length(seen - predicted * np.sum(seen * predicted) / np.sum(predicted**2))
            kept = misses <= np.percentile(misses, KEPT_PERCENT)
            seen, predicted = seen[kept], predicted[kept]
        squares, along = (predicted**2).sum(axis=1), np.sum(seen * predicted)
        to_dps, cosine = along / squares.sum(), along / np.sqrt(squares.sum() * np.sum(seen**2))
        if not (cosine > MIN_COSINE and to_dps * large > MIN_TILT_DEG):
            return None
        scatter, windows = math.tan(math.acos(min(cosine, 1))), squares.sum() ** 2 / np.sum(squares**2)
        chance = scatter / math.sqrt(windows)
        return Measurement(float(to_dps), chance + SWING_BIAS * scatter) if chance < MAX_CHANCE else None

    def best_axis_map(self) -> int:
        seen = self.seen_deg * self.usable[:, None]
        sums = np.einsum("lji,ilk->jk", _CROSS, np.tensordot(seen, self._products, (0, 0)))
        return int((AXIS_MAPS.reshape(-1, 9) @ sums.ravel()).argmax())

    def largest_scale(self, windows: Floats | None = None) -> float:
        """Above it, the gyro would have tilted the sensor far more than it was, in these windows. A hint, no proof.

        Only changes count: an offset, or the steady pull on a turntable, predicts a movement that never comes.
        """
        usable = self.usable if windows is None else self.usable & (windows[1:] * windows[:-1] > 0)
        pairs = usable[1:] & usable[:-1]
        if pairs.sum() < MIN_WINDOWS:
            return math.inf
        predicted = np.percentile(length(np.diff(self.predicted_deg(), axis=0))[pairs], 95)
        return float((3 * np.percentile(length(self.seen_deg)[usable], 95) + MIN_TILT_DEG) / predicted)


def running_sums(excerpt: Excerpt, gyro: Floats, accel_g: Floats) -> Floats:
    """Up to each row: of the accelerometer, of gaps, and of the integral of each product a·ω."""
    sums, gaps = np.zeros((13, len(gyro))), np.isnan(excerpt.steps_s)
    accel, turns = (np.ascontiguousarray((each[1:] + each[:-1]).T) / 2 for each in (accel_g, gyro))
    turns *= np.where(gaps, 0, excerpt.steps_s)
    sums[:3, 1:], sums[3, 1:] = accel_g[1:].T, gaps
    np.cumsum((accel[:, None] * turns).reshape(9, len(gaps)), axis=1, out=sums[4:, 1:])
    return np.cumsum(sums, axis=1, out=sums)


def measure_scale(excerpt: Excerpt, gyro: Floats, accel_g: Floats) -> tuple[Measurement | None, int]:
    """The gyro's scale if gravity shows it, and which of AXIS_MAPS takes its axes to the accelerometer's."""
    sums = running_sums(excerpt, gyro, accel_g)
    tilts = [Tilts(sums, rows) for rows in sorted({max(1, round(excerpt.window_rows * k)) for k in WINDOW_FACTORS})]
    for maps, most in (([SAME_AXES] * len(tilts), math.inf), (map(Tilts.best_axis_map, tilts), MAX_OTHER_AXES_ERROR)):
        found = [(scale, axes) for each, axes in zip(tilts, maps, strict=True) if (scale := each.scale(axes))]
        if found and (best := min(found, key=lambda pair: pair[0].error))[0].error < most:
            return best
    return None, SAME_AXES


def largest_scales(excerpt: Excerpt, gyro: Floats, accel_g: Floats) -> tuple[float, float]:
    """What gravity allows while the accelerometer is quiet, and at all. The second is weak: a bike leans unseen."""
    rows, quiet, _ = quiet_windows(excerpt, accel_g[1:])
    tilts = Tilts(running_sums(excerpt, gyro, accel_g), rows)
    return tilts.largest_scale(quiet.astype(float)), tilts.largest_scale()


def tilt_range_deg(excerpt: Excerpt, accel_g: Floats) -> float:
    """How far the accelerometer's direction strays from its first, once vibration is averaged out."""
    poses = unit(windowed(accel_g, min(excerpt.window_rows, len(accel_g))).mean(axis=1))
    return float(angle_deg(poses @ poses[0]).max())


def find_offset(excerpt: Excerpt, gyro: Floats, accel_g: Floats, to_dps: float) -> Floats | None:
    """What the gyro reads at rest, if it claims to turn about a level axis while gravity stands still."""
    rows, quiet, gravity = quiet_windows(excerpt, accel_g)
    quiet &= np.abs(length(gravity) - 1) < CALM_G
    if (pairs := quiet[1:] & quiet[:-1]).sum() < MIN_WINDOWS - 1:
        return None
    rates = windowed(gyro, rows).mean(axis=1)
    offset: Floats = np.median(rates[quiet], axis=0)
    if (length(rates) < length(offset) / 2).mean() > MAX_NEAR_ZERO:
        return None
    usual = length(rates - offset) <= length(offset) / 2
    if (pairs := pairs & usual[1:] & usual[:-1]).sum() < max(MIN_WINDOWS - 1, quiet.sum() / 4):
        return None
    up = unit(gravity[1:][pairs])
    predicted_deg = np.cross(up, offset) * to_dps * rows * excerpt.step_s
    followed = np.sum(np.degrees(np.diff(gravity, axis=0))[pairs] * predicted_deg) / np.sum(predicted_deg**2)
    # In a steady turn, however it is banked, a whole g lies along the axis.
    along_g = np.abs(gravity[1:][pairs] @ unit(offset)) / np.minimum(length(gravity[1:][pairs]), 1)
    is_level = np.percentile(angle_deg(along_g), 75) > MIN_OFFSET_ANGLE_DEG
    return offset if is_level and abs(followed) < MAX_FOLLOWED and length(offset) * to_dps > MIN_OFFSET_DPS else None
