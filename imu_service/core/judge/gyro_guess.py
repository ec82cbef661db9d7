"""The likeliest scale of a gyro that nothing has measured."""

from __future__ import annotations

import math

import numpy as np

from imu_drivers import doubts, units
from imu_drivers.chips import COMMON_COUNTS, COUNTS_BESIDE_ACCEL, MAX_WHOLE_DPS
from imu_drivers.provenance import Basis
from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.convention import Setting
from imu_service.core.judge import tilts
from imu_service.core.judge.excerpt import Excerpt, Vectors, windowed
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import Options

MAX_GYRO_DPS = 5000.0  # the widest common range is 4000
MAX_USUAL_RAD_S = 15.0  # 860°/s: a gyro that reads more is likelier in °/s
MAX_COUNTS = 2**15
MDPS = units.GYRO.sizes["mdps"]
USUAL_SCALES = (1.0, DEGREES_PER_RADIAN, MDPS)
MIN_UNIT_G = 0.00099  # an accelerometer with steps finer than a mg is in counts
STATED_SLACK = 3.0  # how far a likely unit may exceed what gravity's stillness allows
MIN_SWING_DEG = 30.0  # more than braking or cornering tilts an accelerometer
REST_ROWS = 32  # enough that noise is sure to show
# A gyro in °/s at rest: its noise, its usual and its largest bias, and how far its mean wanders.
MIN_NOISE_DPS, USUAL_BIAS_DPS, MAX_BIAS_DPS, REST_SPREAD = 0.03, (0.02, 0.5), 3.0, 0.1


def guess_scale(excerpt: Excerpt, gyro: Vectors, accel_g: Floats | None, options: Options, verdict: Verdict) -> float:
    """Without tilts nothing proves a scale, but the size of the readings, and gravity's stillness, rule some out."""
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    at_rest, at_all = (math.inf,) * 2 if accel_g is None else tilts.largest_scales(excerpt, gyro.values, accel_g)
    peak = peak_of(gyro)
    at_all = math.inf if _rests_in_radians(gyro.values) else at_all  # the weaker hint gives way
    if stated and stated <= at_rest * STATED_SLACK and peak * stated <= MAX_GYRO_DPS:
        settle_unit(stated, "declared", options, verdict)
        return stated
    scales = [
        scale
        for scale in plausible_scales(gyro, verdict)
        if scale <= (min(at_rest, at_all) if scale == DEGREES_PER_RADIAN else at_rest * STATED_SLACK)
    ]
    to_dps = options.gyro_to_dps or next(iter(scales), min(plausible_scales(gyro, verdict)))
    # Decimals are no counts. They are too large for rad/s, and in mdps too small for a sensor that was swung about.
    swung = accel_g is not None and tilts.tilt_range_deg(excerpt, accel_g) > MIN_SWING_DEG
    if not stated and not gyro.are_whole and to_dps == 1 and swung and peak * DEGREES_PER_RADIAN > MAX_GYRO_DPS:
        settle_unit(to_dps, "inferred", options, verdict)
        return to_dps
    settle_unit(to_dps, "assumed", options, verdict)
    assumed = units.GYRO.name_of(to_dps)
    if stated:
        kind = doubts.GIVEN_GYRO_UNIT_IMPOSSIBLE if options.gyro_unit else doubts.DECLARED_GYRO_UNIT_IMPOSSIBLE
        symptom = "is beyond any gyro's range" if peak * stated > MAX_GYRO_DPS else "moves while gravity stands still"
        verdict.doubt(kind, stated=units.GYRO.name_of(stated), symptom=symptom, assumed=assumed)
    elif to_dps in USUAL_SCALES:
        verdict.doubt(doubts.GYRO_UNIT_ASSUMED, assumed=assumed)
    else:
        verdict.doubt(doubts.GYRO_COUNTS_ASSUMED, counts=1 / to_dps)
    return to_dps


def plausible_scales(gyro: Vectors, verdict: Verdict) -> list[float]:
    """By the readings alone; the likeliest first."""
    peak = peak_of(gyro)
    counts = 1 / COUNTS_BESIDE_ACCEL.get(round(1 / verdict.accel.factor) if verdict.accel else 0, COMMON_COUNTS[-1])
    if is_in_counts(gyro, verdict):
        scales = [counts, MDPS] if peak <= MAX_COUNTS else [MDPS]
    elif (
        gyro.are_whole
        or (peak > MAX_USUAL_RAD_S and not _rests_in_radians(gyro.values))
        or _rests_in_degrees(gyro.values)
    ):
        scales = [1.0, *[counts] * gyro.are_whole, MDPS]
    else:
        scales = [DEGREES_PER_RADIAN, 1.0, MDPS]
    # Beyond all of those, it is a fixed-point number, and likely one with the accelerometer's decimals.
    decimals = [10.0**-power for power in range(4, 13)]
    decimals = [scale for scale in decimals if verdict.accel and math.isclose(scale, verdict.accel.factor)] + decimals
    in_range = [[scale for scale in each if peak * scale <= MAX_GYRO_DPS] for each in (scales, decimals)]
    return in_range[0] or in_range[1][:1]


def is_in_counts(gyro: Vectors, verdict: Verdict) -> bool:
    """Whole numbers that are beyond any gyro's range, or stand beside an accelerometer in counts."""
    accel_in_counts = verdict.accel is not None and verdict.accel.factor < MIN_UNIT_G
    return gyro.are_whole and (accel_in_counts or peak_of(gyro) > MAX_WHOLE_DPS)


def _rests_in_degrees(gyro: Floats) -> bool:
    """At rest, noise and bias are some tenths of a °/s, which is some thousandths of a rad/s."""
    means = np.array([part.mean(axis=0) for part in np.array_split(gyro, min(200, max(1, len(gyro) // 25)))])
    noise = float(np.median(np.abs(np.diff(gyro, axis=0)).max(axis=1))) if len(gyro) > 1 else 0.0
    bias = np.abs(means).max()
    at_rest = np.ptp(means, axis=0).max() < max(2 * noise, REST_SPREAD) and bias < MAX_BIAS_DPS
    return bool(at_rest and (noise > MIN_NOISE_DPS or USUAL_BIAS_DPS[0] < bias < USUAL_BIAS_DPS[1]))


def _rests_in_radians(gyro: Floats) -> bool:
    """At some time it stays below a chip's noise in °/s, and yet it is not forced to zero."""
    sizes = windowed(np.abs(gyro).max(axis=1), min(REST_ROWS, len(gyro)))
    return bool(len(gyro) >= REST_ROWS and ((sizes.max(axis=1) < MIN_NOISE_DPS) & sizes.all(axis=1)).any())


def peak_of(gyro: Vectors) -> float:
    """Less a few garbled rows."""
    return float(np.percentile(np.abs(gyro.values).max(axis=1), 99.5, method="lower"))


def settle_unit(to_dps: float, basis: Basis, options: Options, verdict: Verdict) -> None:
    verdict.settled["gyro_unit"] = Setting(units.GYRO.name_of(to_dps), "given" if options.gyro_unit else basis)
