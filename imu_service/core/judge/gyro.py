"""The gyro's scale and offset, and the rate of the clock.

The data shows only the product of scale and time step. A clock that is there is taken on trust, and gives the scale.
Without one, the gyro's unit is taken on trust, and gives the rate. With both, they check each other.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from imu_drivers import units
from imu_drivers.readings import DEGREES_PER_RADIAN, Floats
from imu_service.core.convention import Basis, Setting
from imu_service.core.judge import tilts
from imu_service.core.judge.accelerometer import nearest
from imu_service.core.judge.excerpt import Excerpt, Vectors, length, windowed
from imu_service.core.judge.fits import Measurement
from imu_service.core.judge.verdict import MOTION, Scale, Verdict
from imu_service.core.options import Options
from imu_service.core.timing.clock import ASSUMED_HZ

MAX_GYRO_DPS = 5000.0  # the widest common range is 4000
MAX_USUAL_RAD_S = 15.0  # 860°/s: a gyro that reads more is likelier in °/s
MDPS = units.GYRO.sizes["mdps"]
# Counts for each °/s. InvenSense and Bosch chips, which most boards carry; then ST's, and fixed-point numbers.
COMMON_COUNTS = (131.0, 65.5, 32.8, 16.4)
OTHER_COUNTS = (262.4, 1000 / 4.375, 1000 / 8.75, 1000 / 17.5, 1000 / 35, 1000 / 70, 1000 / 140, 8.2, 10.0, 100.0)
COUNTS_BESIDE_ACCEL = dict(zip((16384, 8192, 4096, 2048), COMMON_COUNTS, strict=True))  # ranges are often set alike
COMMON_HZ = (1, 2, 5, 10, 20, 25, 30, 40, 50, 52, 60, 100, 104, 120, 125, 128, 200, 250, 256, 400, 500, 800, 1000)

UNIT_SLACK = 4.0  # a measured scale this near to a unit names it; the nearest counts are ten times off
UNTIMED_SLACK = math.sqrt(DEGREES_PER_RADIAN)  # half of the way from °/s to rad/s
SNAP_SLACK = 1.025  # a chip's own tolerance
TIGHT, LOOSE = 0.02, 0.1  # errors of a measurement that settles a number, and of one that is better than a guess
AGREEMENT = 1.2  # a ratio of gyro and witness that is no contradiction, besides twice the measurement's error
SWING_AGREEMENT = 1.5  # the same for gravity, which a swinging arm overstates
STATED_SLACK = 3.0  # how far a likely unit may exceed what gravity's stillness allows
MAX_WHOLE_DPS = 2300.0  # whole degrees a second come from chips with a range of 2000, or ST's 2294
MIN_SWING_DEG = 30.0
MAX_CLIPPING = 12.0  # how many times its range a gyro may be spun
REST_ROWS = 32
MAX_COUNTS = 2**15
MIN_UNIT_G = 0.00099  # an accelerometer with steps finer than a mg is in counts
# A gyro in °/s at rest: its noise, its usual and its largest bias, and how far its mean wanders.
MIN_NOISE_DPS, USUAL_BIAS_DPS, MAX_BIAS_DPS, REST_SPREAD = 0.03, (0.02, 0.5), 3.0, 0.1
MAX_USUAL_OFFSET_DPS = 20.0  # an MPU6050's tolerance; more is a fault, or a real spin

_USUAL = (1.0, DEGREES_PER_RADIAN, MDPS)
_ADVICE = "give --gyro-unit, as a unit or as °/s per count"


def settle_raw_gyro(
    excerpt: Excerpt, gyro: Vectors, accel_g: Floats | None, options: Options, verdict: Verdict
) -> None:
    """The attitude is fused from it, so every number rests on its scale."""
    offset, (measured, has_other_axes) = None, _measure(excerpt, gyro, accel_g, options)
    if accel_g is not None:
        likely = measured.to_dps if measured else _guess(excerpt, gyro, accel_g, options, Verdict(accel=verdict.accel))
        if (offset := tilts.find_offset(excerpt, gyro.values, accel_g, likely)) is not None:
            again = _measure(excerpt, replace(gyro, values=gyro.values - offset), accel_g, options)
            measured, has_other_axes = again if again[0] else (measured, has_other_axes)
    if measured:
        to_dps = _scale(excerpt, gyro, measured, options, verdict)
    else:
        to_dps = _guess(excerpt, gyro, accel_g, options, verdict)
    verdict.gyro = Scale(to_dps, gyro.wrap, () if offset is None else tuple(offset.tolist()))
    if offset is not None and (offset_dps := length(offset) * to_dps) > MAX_USUAL_OFFSET_DPS:
        message = (
            f"the gyro reads {offset_dps:.0f}°/s while gravity stands still, which was taken off as an offset: "
            "calibrate the gyro at rest"
        )
        verdict.doubt("gyro_offset", ("degrees", "vertical"), message, None)
    if measured and has_other_axes:
        message = "the gyro's axes are not the accelerometer's, so the fusion is wrong: match them with --columns"
        verdict.doubt("gyro_axes", MOTION, message, "columns", contradicted=True)
    elif measured and not any(doubt.contradicted for doubt in verdict.doubts.values()):
        verdict.checked += ["gyro", "gravity"]


def settle_gyro_beside_attitude(
    excerpt: Excerpt, gyro: Vectors, measured: Measurement | None, options: Options, verdict: Verdict
) -> None:
    """No spin rests on its scale, but it checks the clock."""
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    if measured and gyro.is_clipped:  # then the attitude turns further, by any amount
        known = [stated] if stated else _USUAL
        lower = max((scale for scale in known if scale < measured.to_dps < scale * MAX_CLIPPING), default=None)
        measured = Measurement(lower, LOOSE) if lower and measured.to_dps > lower * AGREEMENT else measured
    if measured:
        to_dps = _scale(excerpt, gyro, measured, options, verdict)
    else:
        to_dps = stated or _plausible_scales(gyro, verdict)[0]
        _settle(to_dps, "declared" if stated else "assumed", options, verdict)
        if not stated and gyro.values.any():
            verdict.notes.append(
                f"the motion does not show the gyro's unit, so {units.GYRO.name_of(to_dps)} was assumed for gyro_dps: "
                "see --gyro-unit"
            )
    if verdict.gyro:
        verdict.gyro = Scale(to_dps, gyro.wrap)
    else:
        del verdict.settled["gyro_unit"]


def _measure(
    excerpt: Excerpt, gyro: Vectors, accel_g: Floats | None, options: Options
) -> tuple[Measurement | None, bool]:
    """By gravity; and whether that takes other axes than the accelerometer's."""
    if accel_g is None:
        return None, False
    measured, has_other_axes = tilts.measure_scale(excerpt, gyro.values, accel_g)
    if not measured or _peak(gyro) * measured.to_dps > MAX_GYRO_DPS:  # a long arm's swing can mimic a far larger tilt
        return None, False
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    known = [stated] if stated else [*_USUAL, *(1 / counts for counts in COMMON_COUNTS)]
    is_luck = has_other_axes and not nearest([measured.to_dps], known, AGREEMENT)
    return (None, False) if is_luck else (measured, has_other_axes)


def _scale(excerpt: Excerpt, gyro: Vectors, measured: Measurement, options: Options, verdict: Verdict) -> float:
    """The scale that a measurement names, and what follows for the clock."""
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    slack = UNIT_SLACK if excerpt.timed_by else UNTIMED_SLACK
    in_counts = _is_in_counts(gyro, verdict)
    named = nearest([measured.to_dps], [stated] if stated else [], slack)
    if named and gyro.are_whole and excerpt.timed_by and measured.error < TIGHT:  # counts, at another range
        chip = nearest([1 / measured.to_dps], COMMON_COUNTS, SNAP_SLACK)
        named = named if not chip or math.isclose(chip * named, 1, rel_tol=LOOSE) or options.gyro_unit else None
    if not named and not (in_counts and not excerpt.timed_by):
        named = nearest([measured.to_dps], _USUAL, AGREEMENT if in_counts else slack)
    if options.gyro_to_dps and named != stated:
        _settle(options.gyro_to_dps, "given", options, verdict)
        found = units.GYRO.name_of(named or _round(measured.to_dps))
        message = f"--gyro-unit {options.gyro_unit} is obeyed, but the motion shows {found}: leave the flag out"
        verdict.doubt("gyro_unit", MOTION if excerpt.kind == "raw" else ("time",), message, "gyro_unit", True)
        return options.gyro_to_dps
    to_dps = named or _counts(excerpt, measured, verdict)
    _settle(
        to_dps,
        "declared" if to_dps == stated else "assumed" if "gyro_unit" in verdict.doubts else "inferred",
        options,
        verdict,
    )
    if stated and to_dps != stated:
        found = units.GYRO.name_of(to_dps)
        verdict.notes.append(f"the gyro is not in its declared unit: the motion shows --gyro-unit {found}")
    if named and excerpt.timed_by:
        _check_clock(excerpt, measured.to_dps / named, measured.error, options, verdict)
    elif named and not (excerpt.is_live or excerpt.has_stamps):
        _set_clock(excerpt, measured.to_dps / named, measured.error, named == stated, verdict)
    return to_dps


def _counts(excerpt: Excerpt, measured: Measurement, verdict: Verdict) -> float:
    """A chip's scale if one is near, else the measured one."""
    counts = 1 / measured.to_dps
    slack = SNAP_SLACK + 2 * measured.error
    chip = nearest([counts], COMMON_COUNTS, slack) or nearest([counts], OTHER_COUNTS, slack)
    if excerpt.kind == "raw" and not (chip and measured.error < TIGHT and excerpt.timed_by):
        verdict.doubt(
            "gyro_unit",
            ("degrees",) if measured.error < LOOSE else MOTION,
            f"the gyro is in counts, about {chip or counts:.3g} for each °/s by the movement of gravity: {_ADVICE}",
            "gyro_unit",
        )
    return 1 / chip if chip else _round(measured.to_dps)


def _check_clock(excerpt: Excerpt, ratio: float, error: float, options: Options, verdict: Verdict) -> None:
    """`ratio` is how much further the witness turned than the gyro says."""
    raw = excerpt.kind == "raw"
    if abs(math.log(ratio)) < math.log(SWING_AGREEMENT if raw else AGREEMENT) + 3 * error:
        verdict.resolved |= {"time_unit", "clock"}
        return
    if "gyro" in verdict.checked:
        verdict.checked.remove("gyro")
    seen = f"{'gravity moves' if raw else 'the attitude turns'} {ratio:.2g} times as fast as the gyro says"
    rate = f"as if the sample rate were {1 / (excerpt.step_s * ratio):.3g} Hz"
    if excerpt.timed_by == "stamps" and excerpt.claim_doubt("clock") is None:
        message = f"{seen}, so by the clock the gyro's scale is wrong: {_ADVICE}, or --hz if the stamps are at fault"
        verdict.doubt("gyro_unit", MOTION if raw else ("time", "degrees"), message, "gyro_unit", contradicted=True)
    else:
        message = f"{seen}, {rate}: {'correct' if options.hz else 'set'} --hz, or {_ADVICE}"
        verdict.doubt("clock", ("time", *MOTION) if raw else ("time",), message, "hz", contradicted=True)


def _set_clock(excerpt: Excerpt, ratio: float, error: float, unit_is_stated: bool, verdict: Verdict) -> None:
    if error >= LOOSE:
        return
    hz = 1 / (excerpt.step_s * ratio)
    slack = SNAP_SLACK + 2 * error if unit_is_stated else AGREEMENT * SNAP_SLACK  # an unnamed scale may be that far off
    hz = nearest([hz], [ASSUMED_HZ], slack) or nearest([hz], COMMON_HZ, SNAP_SLACK) or _round(hz)
    verdict.clock["hz"] = float(hz)
    verdict.doubts.pop("clock", None)
    verdict.resolved.add("clock")
    if unit_is_stated and error < TIGHT:
        verdict.settled["hz"] = Setting(hz, "inferred")
    else:
        verdict.doubt(
            "clock",
            ("time", "degrees") if excerpt.kind == "raw" and error >= TIGHT else ("time",),
            f"there are no time stamps, and the gyro only suggests {hz:g} samples a second: set --hz",
            "hz",
        )


def _guess(excerpt: Excerpt, gyro: Vectors, accel_g: Floats | None, options: Options, verdict: Verdict) -> float:
    """Without tilts nothing proves a scale, but the size of the readings, and gravity's stillness, rule some out."""
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    at_rest, at_all = (math.inf,) * 2 if accel_g is None else tilts.largest_scales(excerpt, gyro.values, accel_g)
    peak = _peak(gyro)
    at_all = math.inf if _rests_in_radians(gyro.values) else at_all  # the weaker hint gives way
    if stated and stated <= at_rest * STATED_SLACK and peak * stated <= MAX_GYRO_DPS:
        _settle(stated, "declared", options, verdict)
        return stated
    scales = [
        scale
        for scale in _plausible_scales(gyro, verdict)
        if scale <= (min(at_rest, at_all) if scale == DEGREES_PER_RADIAN else at_rest * STATED_SLACK)
    ]
    to_dps = options.gyro_to_dps or next(iter(scales), min(_plausible_scales(gyro, verdict)))
    # Decimals are no counts. They are too large for rad/s, and in mdps too small for a sensor that was swung about.
    swung = accel_g is not None and tilts.tilt_range_deg(excerpt, accel_g) > MIN_SWING_DEG
    if not stated and not gyro.are_whole and to_dps == 1 and swung and peak * DEGREES_PER_RADIAN > MAX_GYRO_DPS:
        _settle(to_dps, "inferred", options, verdict)
        return to_dps
    _settle(to_dps, "assumed", options, verdict)
    taken = units.GYRO.name_of(to_dps)
    if stated:
        why = "is beyond any gyro's range" if peak * stated > MAX_GYRO_DPS else "moves while gravity stands still"
        outcome = "yet that is obeyed" if options.gyro_unit else f"so {taken} was assumed"
        seen = f"in {units.GYRO.name_of(stated)} the gyro {why}, {outcome}"
    elif to_dps in _USUAL:
        seen = f"the gyro's unit is not stated, and the motion does not show it, so {taken} was assumed"
    else:
        seen = f"the gyro looks like counts, and nothing shows their scale, so {1 / to_dps:g} for each °/s were assumed"
    verdict.doubt("gyro_unit", MOTION, f"{seen}: {_ADVICE}", "gyro_unit", contradicted=bool(stated))
    return to_dps


def _plausible_scales(gyro: Vectors, verdict: Verdict) -> list[float]:
    """By the readings alone; the likeliest first."""
    peak = _peak(gyro)
    counts = 1 / COUNTS_BESIDE_ACCEL.get(round(1 / verdict.accel.factor) if verdict.accel else 0, COMMON_COUNTS[-1])
    if _is_in_counts(gyro, verdict):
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


def _is_in_counts(gyro: Vectors, verdict: Verdict) -> bool:
    """Whole numbers that are beyond any gyro's range, or stand beside an accelerometer in counts."""
    accel_in_counts = verdict.accel is not None and verdict.accel.factor < MIN_UNIT_G
    return gyro.are_whole and (accel_in_counts or _peak(gyro) > MAX_WHOLE_DPS)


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


def _peak(gyro: Vectors) -> float:
    """Less a few garbled rows."""
    return float(np.percentile(np.abs(gyro.values).max(axis=1), 99.5, method="lower"))


def _round(value: float) -> float:
    return float(f"{value:.3g}")


def _settle(to_dps: float, basis: Basis, options: Options, verdict: Verdict) -> None:
    verdict.settled["gyro_unit"] = Setting(units.GYRO.name_of(to_dps), "given" if options.gyro_unit else basis)
