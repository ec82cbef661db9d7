"""Samples, summed over a quarter of a second each, so that corrections can be tried without going over them again.

The gyro is integrated once, with the corrections known at the time. That gives the gyro frame: a world that would
stand still if they were right. An interval keeps the means that the accelerometer and the magnetometer have in that
frame, and the moments that say how these would change with other corrections. Robotics calls this preintegration.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration import parameters
from imu_service.core.calibration.parameters import BIAS, DELAY, GAIN, HARD_IRON, MAG, SOFT_SHAPES
from imu_service.core.calibration.samples import (
    FIELD,
    FORCE,
    LOST,
    MAX_STEP_S,
    RATE,
    Samples,
    T,
    chained,
    steps_rad,
    times,
)
from imu_service.rotation import components
from imu_service.rotation.series import shifted, shifted_rows

INTERVAL_S = 0.25  # short enough that a wrong gyro turns little in it
MAX_INTERVAL_ROWS = 4096
ROWS_AT_ONCE = 8192  # their matrices fit the processor's cache
MAX_PLAIN_CHANGE_RAD = 20 * parameters.DEG  # change of rate × step. Beyond it, the rate in between is a guess

Intervals = NDArray[Any]

# R is the attitude in the gyro frame, and D the same at the magnetometer's time. Those with ⟨⟩ are means.
INTERVAL = np.dtype(
    [
        ("end_s", float),
        ("duration_s", float),
        ("attitude", float, 4),  # R at the last sample
        ("offset", float, 3),  # the bias × (1 + gain) that it was integrated with
        ("gain", float, 3),
        ("delay_s", float),
        ("path_rad", float),  # how far it turned, to and fro
        ("lost_rad", float),  # rotation that the gyro may have missed
        ("rate", float, 3),  # these three are in the body, as read
        ("force", float, 3),
        ("field", float, 3),
        ("by_bias", float, (3, 3)),  # ⟨R⟩
        ("by_gain", float, (3, 3)),  # ⟨R diag(rate)⟩
        ("world_force", float, 3),  # ⟨R force⟩
        ("by_offset", float, (3, 3)),  # ⟨D⟩
        ("by_matrix", float, (3, 3, 3)),  # ⟨D ⊗ field⟩
        ("turning", float, (3, 3)),  # ⟨D [rate]×⟩
        ("turning_field", float, 3),  # ⟨D (rate × field)⟩
    ]
)
NO_INTERVALS: Intervals = np.zeros(0, INTERVAL)

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3))  # [k, l] is e_k × e_l


class Start(NamedTuple):
    """Where an integration goes on from."""

    sample: list[float]
    attitude: components.Quaternion = (1.0, 0.0, 0.0, 0.0)


class Applied(NamedTuple):
    """The corrections that samples are integrated with."""

    values: Floats
    accel_offset: Floats  # (3, 1)
    accel_scale: Floats

    def force(self, samples: Samples) -> Floats:
        return (samples[FORCE] - self.accel_offset) / self.accel_scale


def rows_per_interval(t_s: Floats) -> int:
    step_s = float(np.median(np.diff(t_s))) if len(t_s) > 1 else INTERVAL_S
    return int(np.clip(round(INTERVAL_S / step_s), 1, MAX_INTERVAL_ROWS))


def integrate(samples: Samples, rows: int, start: Start, applied: Applied) -> tuple[Intervals, Floats]:
    """The whole intervals of `rows` samples each, and the attitude (4, n) of every sample in the gyro frame."""
    intervals, attitudes, at_once = [], [], max(1, ROWS_AT_ONCE // rows) * rows
    for first in range(0, samples.shape[1], at_once):
        part = samples[:, first : first + at_once]
        summed, attitude = _integrate(part, rows, start, applied)
        intervals.append(summed)
        attitudes.append(attitude)
        start = Start(part[:, -1].tolist(), attitude[:, -1])
    return np.concatenate(intervals), np.concatenate(attitudes, axis=1)


def _integrate(samples: Samples, rows: int, start: Start, applied: Applied) -> tuple[Intervals, Floats]:
    values = applied.values
    bias, factor = values[BIAS, None], 1 + values[GAIN, None]
    rate, before = ((each - bias) * factor for each in (samples[RATE], shifted_rows(start.sample[RATE], samples[RATE])))
    step_s = samples[T] - shifted(start.sample[T], samples[T])
    steps = steps_rad(before, rate, step_s)
    attitude = chained(steps, start.attitude)
    change_rad = np.minimum(components.length(rate - before) * step_s, 4 * np.pi)
    lost = samples[LOST] + np.where(step_s > MAX_STEP_S, np.pi, (change_rad > MAX_PLAIN_CHANGE_RAD) * change_rad / 4)

    def grouped(series: Any) -> Any:
        return np.asarray(series)[..., : len(intervals) * rows].reshape(*np.shape(series)[:-1], len(intervals), rows)

    intervals = np.zeros(samples.shape[1] // rows, INTERVAL)
    weights = grouped(np.clip(step_s * (step_s <= MAX_STEP_S), 1e-9, None))
    intervals["duration_s"] = weights.sum(axis=1)
    weights = weights / intervals["duration_s"][:, None]

    def moments(quaternions: components.Quaternion, *columns: Any) -> Any:
        """(intervals, 3, 3, 1 + columns): the means of the matrix, and of it times each column."""
        matrix = grouped([part for row in range(3) for part in components.matrix_row(quaternions, row)])
        factors = np.concatenate([weights[None], grouped(columns) * weights])
        return (matrix.transpose(1, 0, 2) @ factors.transpose(1, 2, 0)).reshape(-1, 3, 3, len(factors))

    intervals["end_s"], intervals["attitude"] = grouped(samples[T])[:, -1], grouped(attitude)[..., -1].T
    intervals["offset"], intervals["gain"], intervals["delay_s"] = (bias * factor).T, values[GAIN], values[DELAY]
    intervals["path_rad"] = grouped(components.length(steps)).sum(axis=1)
    intervals["lost_rad"] = grouped(lost).sum(axis=1)
    for name, sensor in (("rate", RATE), ("force", FORCE), ("field", FIELD)):
        intervals[name] = np.einsum("ikr,kr->ki", grouped(samples[sensor]), weights)
    summed = moments(attitude, *samples[RATE], *applied.force(samples))
    intervals["by_bias"], intervals["by_gain"] = summed[..., 0], np.einsum("nijj->nij", summed[..., 1:4])
    intervals["world_force"] = np.einsum("nijj->ni", summed[..., 4:])
    if np.isnan(intervals["field"]).all():
        intervals["by_matrix"] = np.nan
        return intervals, attitude
    delayed = components.product(attitude, components.from_rotation_vector(rate * -values[DELAY]))
    summed = moments(delayed, *samples[FIELD], *rate, *components.cross(rate, samples[FIELD]))
    intervals["by_offset"], intervals["by_matrix"] = summed[..., 0], summed[..., 1:4]
    intervals["turning"] = np.einsum("nijk,klj->nil", summed[..., 4:7], _CROSS, optimize=True)
    intervals["turning_field"] = np.einsum("nijj->ni", summed[..., 7:])
    return intervals, attitude


def regyroed(intervals: Intervals, biases: Floats, gain: Floats) -> tuple[Floats, Floats]:
    """(4, n) twice: from the gyro frame to the one of these corrections, at each interval's middle and at its end."""
    offsets = biases * (1 + gain) - intervals["offset"]
    rates = times(intervals["by_gain"], gain - intervals["gain"]) - times(intervals["by_bias"], offsets)
    halves = chained(np.repeat(rates.T * intervals["duration_s"] / 2, 2, axis=1))
    return halves[:, ::2], halves[:, 1::2]


def gyro_slopes(intervals: Intervals, turn: Floats, biases: Floats, at_rest: NDArray[np.bool_]) -> Floats:
    """(n, 3, 6): how much further each interval turns, in the frame of the matrices `turn`, by bias and by gain."""
    by_gain = intervals["by_gain"] - intervals["by_bias"] * biases[:, None]
    slopes = turn @ np.concatenate([-intervals["by_bias"], by_gain], axis=2)
    return slopes * (intervals["duration_s"] * ~at_rest)[:, None, None]  # type: ignore[no-any-return]


def world_field(intervals: Intervals, values: Floats, pivot: Floats) -> tuple[Floats, Floats]:
    """The corrected field in the gyro frame (n, 3), and its slopes (n, 3, 9) by the magnetometer's parameters."""
    about_pivot = (intervals["by_matrix"] - intervals["by_offset"][..., None] * pivot).reshape(-1, 9)
    by_soft = (about_pivot @ SOFT_SHAPES.reshape(-1, 9).T).reshape(-1, 3, len(SOFT_SHAPES))
    by_delay = intervals["turning"] @ values[HARD_IRON] - intervals["turning_field"]
    slopes = np.concatenate([-intervals["by_offset"], by_soft, by_delay[..., None]], axis=2)
    as_read = np.einsum("nijj->ni", intervals["by_matrix"]) - by_delay * intervals["delay_s"][:, None]
    return as_read + slopes @ values[MAG], slopes
