"""The errors of a raw sensor as one vector, and how large each is expected to be.

gyro:          (reading − bias) × (1 + gain), in rad/s
magnetometer:  reading − hard iron + soft iron × (reading − pivot), as it was `delay` seconds before

The pivot is any fixed point near the readings. It keeps the field linear in the iron, so that evidence from different
times adds up truly. If soft iron multiplied hard iron, each change of the one would pass for evidence on the other.
"""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.calibration.corrections import Corrections

BIAS, GAIN = slice(0, 3), slice(3, 6)
# Fitted only so that it is not taken for an error of the gyro. Free motion gives it too poorly to apply.
ACCEL_OFFSET = slice(6, 9)
HARD_IRON, SOFT_IRON, DELAY = slice(9, 12), slice(12, 17), slice(17, 18)
GYRO, MAG = slice(0, 6), slice(9, 18)
COUNT = 18

DEG = math.pi / 180

# Symmetric, and with no trace: the field's strength is unknown, so the size of the matrix is free.
SOFT_SHAPES = np.zeros((5, 3, 3))
SOFT_SHAPES[0], SOFT_SHAPES[1] = np.diag([1, -1, 0]), np.diag([1, 1, -2]) / math.sqrt(3)
SOFT_SHAPES[[2, 3, 4], [0, 0, 1], [1, 2, 2]] = SOFT_SHAPES[[2, 3, 4], [1, 2, 2], [0, 0, 1]] = 1


def _deviations(bias_dps: float, gain: float, hard_iron: float, soft_iron: float, delay_s: float) -> Floats:
    """Hard iron is a share of the field; see `in_field_unit`."""
    return np.repeat([bias_dps * DEG, gain, 0.02, hard_iron, soft_iron, delay_s], [3, 3, 3, 3, 5, 1])


CALIBRATED = _deviations(0.3, 0.003, 0.004, 0.005, 0.03)  # a sensor that its maker or driver has calibrated
UNCALIBRATED = _deviations(5.0, 0.02, 0.7, 0.04, 0.03)  # a chip out of the bag
REMEMBERED = _deviations(0.2, 0.002, 0.01, 0.01, 0.005)  # around what was learnt at another time and temperature
DRIFT_PER_ROOT_S = _deviations(0.002, 2e-5, 2e-4, 1e-4, 1e-5)  # a tenth of a degree a second in an hour


def in_field_unit(deviations: Floats, strength: float) -> Floats:
    scaled = deviations.copy()
    scaled[HARD_IRON] *= strength
    return scaled


def soft_matrix(values: Floats) -> Floats:
    return np.eye(3) + np.tensordot(values[SOFT_IRON], SOFT_SHAPES, 1)


def accel_errors(corrections: Corrections) -> tuple[Floats, Floats]:
    """The offset and the scale, as columns. They are given, and never learnt from free motion."""
    offset, scale = np.reshape(corrections.accel_errors or (0.0, 0.0, 0.0, 1.0, 1.0, 1.0), (2, 3, 1))
    return offset, scale


def of_corrections(corrections: Corrections) -> Floats:
    """NaN for what is not known. The pivot is then the magnetometer's offset."""
    values = np.full(COUNT, np.nan)
    values[BIAS] = np.array(corrections.gyro_bias_dps, float) * DEG
    values[GAIN] = 1 / np.array(corrections.gyro_scale, float) - 1
    values[HARD_IRON], values[DELAY] = np.array(corrections.mag_offset, float), np.array(corrections.mag_delay_s, float)
    if corrections.mag_matrix:
        matrix = np.array(corrections.mag_matrix)
        values[SOFT_IRON] = np.tensordot(SOFT_SHAPES, 3 * matrix / matrix.trace(), 2) / 2
    return values


def as_corrections(values: Floats, pivot: Floats, strength: float | None) -> Corrections:
    """The reverse of `of_corrections`, rounded to the digits that mean something."""
    soft = soft_matrix(np.nan_to_num(values))
    offset = values[HARD_IRON] * 0 + pivot + np.linalg.solve(soft, np.nan_to_num(values[HARD_IRON]) - pivot)
    return Corrections.of(
        {
            "gyro_bias_dps": _listed((values[BIAS] / DEG).round(4)),
            "gyro_scale": _listed((1 / (1 + values[GAIN])).round(5)),
            "mag_offset": _listed(offset),
            "mag_matrix": None if np.isnan(values[SOFT_IRON]).all() else (soft.round(4) + 0.0).tolist(),
            "mag_delay_s": _listed(values[DELAY].round(4))[0],
            "mag_strength": strength and _listed(np.array([strength]))[0],
        }
    )


def _listed(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else float(f"{value + 0.0:.6g}") for value in values.tolist()]
