"""The evidence that rests, gravity and the field each give on the parameters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration import steadiness
from imu_service.core.calibration.evidence import Evidence
from imu_service.core.calibration.intervals import Intervals, gyro_slopes, regyroed, world_field
from imu_service.core.calibration.parameters import (
    ACCEL_OFFSET,
    BIAS,
    COUNT,
    DEG,
    GAIN,
    GYRO,
    HARD_IRON,
    MAG,
    UNCALIBRATED,
)
from imu_service.core.calibration.samples import lengths, matrices, nearby_sum, times
from imu_service.core.calibration.smoothing import random_walk

REST_NOISE = 0.03 * DEG  # the least noise that is assumed in an interval's mean rate
REST_ERROR = 0.01 * DEG  # by which the bias in motion may differ from that at rest
REST_DRIFT = 0.0003 * DEG  # for each root of a second: the bias beside a rest is that of about a minute of it
REST_GROUP = 16  # intervals that are averaged first
TURNING_RAD_S, REST_VOTE = 20 * DEG, 0.03  # the rate from which an interval's field has a full vote; the least one
MAX_STRENGTH_OVER_LEVEL = 3.0  # a dip of 70°
MIN_FIELD_SHARE = 0.002  # of the reading. If the iron leaves less, the magnetometer is stuck
# While the rate across it stays under this, and this share of the whole, a sensor turns about one axis.
ONE_AXIS_RAD_S, ONE_AXIS_SHARE = 1 * DEG, 0.03
ONE_AXIS_REACH = 2  # intervals on each side, over which a machine's shaking cancels

_PLACES = np.arange(COUNT)
_NO_NORTH = np.eye(MAG.stop - MAG.start) * 1e100  # slopes so steep that no iron is known well enough


class TrialMotion(NamedTuple):
    """Intervals under the parameters that are being tried."""

    intervals: Intervals
    at: Floats
    rates: Floats  # in the body, less the bias
    turn: Floats  # (n, 3, 3), from the gyro frame that they were integrated in to that of these parameters
    by_gyro: Floats

    @classmethod
    def of(cls, intervals: Intervals, biases: Floats, at_rest: NDArray[np.bool_], at: Floats) -> TrialMotion:
        turn = matrices(regyroed(intervals, biases, at[GAIN])[0])
        return cls(intervals, at, intervals["rate"] - biases, turn, gyro_slopes(intervals, turn, biases, at_rest))


def weigh_rests(intervals: Intervals, at_rest: NDArray[np.bool_]) -> tuple[Floats, Evidence]:
    """How far the bias at each interval is from that of the last rest, and the evidence that this rest gives."""
    if not at_rest.any():
        return np.zeros((len(intervals), 3)), Evidence()
    rates, t_s = intervals["rate"][at_rest], intervals["end_s"][at_rest]
    noise = max(REST_NOISE, float(np.median(abs(np.diff(rates, axis=0, append=rates[:1])))))
    places = np.flatnonzero(at_rest)
    groups = np.flatnonzero((np.diff(places, prepend=-2) > 1) | (places % REST_GROUP == 0))
    counts = np.diff(groups, append=len(places))
    means, t_s = np.add.reduceat(rates, groups).T / counts, np.add.reduceat(t_s, groups) / counts
    levels = np.array([random_walk(axis, counts / noise**2, np.diff(t_s) * REST_DRIFT**2) for axis in means])
    drift = np.transpose([np.interp(intervals["end_s"], t_s, axis - axis[-1]) for axis in levels])
    measured = np.full(COUNT, np.nan)
    measured[BIAS] = levels[:, -1]
    return drift, Evidence.of_values(measured, np.full(COUNT, math.hypot(REST_ERROR, noise / len(places) ** 0.5)))


def weigh_gravity(motion: TrialMotion) -> tuple[Evidence, Floats]:
    """The evidence, and gravity's direction at each interval, NaN where the accelerometer gave nothing."""
    intervals, at, _, turn, by_gyro = motion
    by_offset = -(turn @ intervals["by_bias"])
    gravity = times(turn, intervals["world_force"]) + by_offset @ at[ACCEL_OFFSET]
    sums = steadiness.normal_equations(intervals, gravity, by_offset, by_gyro, steadiness.GRAVITY)
    up = steadiness.usual(gravity, known := np.isfinite(gravity[:, 0]))
    up /= np.where(known, lengths(up) + 1e-300, np.nan)[:, None]
    return Evidence.of_normal_equations(sums, _PLACES[: ACCEL_OFFSET.stop], at), up


def weigh_field(
    motion: TrialMotion, up: Floats, pivot: Floats, known_gyro: Evidence | None
) -> tuple[Evidence, Floats] | None:
    """The evidence, and how north depends on the iron: the mean outer product of its slopes. None without a field.

    With `known_gyro` the evidence is on the magnetometer alone, and allows for the gyro's remaining errors.
    """
    intervals, at, rates, turn, by_gyro = motion
    field, by_iron = world_field(intervals, at, pivot)
    field = times(turn, field) + 0 * up
    if not (known := np.isfinite(field[:, 0])).any():
        return None
    size = field_sizes(intervals, field, up)[1]
    if size <= MIN_FIELD_SHARE * np.median(lengths(intervals["field"][known])):
        return Evidence(), _NO_NORTH
    field, by_iron = field / size, turn @ by_iron / size
    sums = steadiness.normal_equations(intervals, field, by_iron, by_gyro, steadiness.FIELD)
    if known_gyro:
        covariance = known_gyro.posterior(UNCALIBRATED * (MAG.start > _PLACES)).covariance[GYRO, GYRO]
        evidence = Evidence.of_normal_equations(_without_gyro(sums, covariance), _PLACES[MAG], at)
    else:
        evidence = Evidence.of_normal_equations(sums, np.r_[GYRO, MAG], at)
    if _has_one_axis(rates):  # else the gyro's own errors would seem to show the iron along it
        evidence = evidence.without_faintest(HARD_IRON, at)
        up = np.broadcast_to(np.median(up[known], axis=0), up.shape)  # off the axis, the turn's pull makes it wobble
        up = up / (lengths(up)[:, None] + 1e-300)
    level = np.eye(3) - up[known, None] * up[known, :, None]
    level_size = max(float(np.median(lengths(times(level, field[known])))), 1e-9)
    slopes = (level @ by_iron[known]).reshape(-1, by_iron.shape[2]) / level_size
    return evidence, slopes.T @ slopes / known.sum()


def field_votes(intervals: Intervals) -> Floats:
    """A field that stays the same while the sensor turns is the earth's. One at rest proves little."""
    rates = nearby_sum(intervals["path_rad"], 4) / nearby_sum(intervals["duration_s"], 4)
    return np.minimum(1, REST_VOTE + rates / TURNING_RAD_S)


def field_sizes(intervals: Intervals, field: Floats, up: Floats | float) -> tuple[float, float]:
    """Its usual strength, and the size that its changes are set against.

    The second is smaller where the field is mostly vertical: until the sensor is tilted, that part may be all iron.
    """
    known, strengths = np.isfinite(field[:, 0]), lengths(field)
    sizes = np.column_stack([strengths, np.sqrt(abs(strengths**2 - np.sum(field * up, axis=1) ** 2))])[known]
    strength, level = np.quantile(sizes, 0.5, axis=0, weights=field_votes(intervals)[known], method="inverted_cdf")
    return float(strength), float(min(strength, MAX_STRENGTH_OVER_LEVEL * level))


def _without_gyro(sums: Floats, gyro_covariance: Floats) -> Floats:
    gyro, others = slice(1, 1 + GYRO.stop), np.r_[0, 1 + GYRO.stop : len(sums)]
    allowance = gyro_covariance @ np.linalg.inv(np.eye(GYRO.stop) + sums[gyro, gyro] @ gyro_covariance)
    return sums[np.ix_(others, others)] - sums[others, gyro] @ allowance @ sums[gyro, others]  # type: ignore[no-any-return]


def _has_one_axis(rates: Floats) -> bool:
    rates = steadiness.usual(rates, np.ones(len(rates), bool), ONE_AXIS_REACH)
    across = rates @ np.linalg.eigh(rates.T @ rates)[1][:, :2]
    return bool((lengths(across) < ONE_AXIS_RAD_S + ONE_AXIS_SHARE * lengths(rates)).all())
