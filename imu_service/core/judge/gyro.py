"""The gyro's unit.

The data shows only the product of scale and time step. A clock that is there is taken on trust, and gives the scale.
Without one, the gyro's unit is taken on trust, and gives the rate. With both, they check each other.
"""

from __future__ import annotations

import math
from dataclasses import replace

from imu_drivers import doubts, units
from imu_drivers.chips import COMMON_COUNTS, OTHER_COUNTS
from imu_drivers.provenance import Basis
from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.judge import tilts
from imu_service.core.judge.accelerometer import nearest
from imu_service.core.judge.excerpt import Excerpt, Vectors
from imu_service.core.judge.fits import Measurement
from imu_service.core.judge.forms import SAME_AXES
from imu_service.core.judge.gyro_guess import (
    MAX_GYRO_DPS,
    USUAL_SCALES,
    guess_scale,
    is_in_counts,
    peak_of,
    plausible_scales,
    settle_unit,
)
from imu_service.core.judge.rate import (
    AGREEMENT,
    LOOSE,
    SNAP_SLACK,
    SWING_AGREEMENT,
    TIGHT,
    check_clock,
    set_clock,
    three_digits,
)
from imu_service.core.judge.verdict import Scale, Verdict
from imu_service.core.options import Options

UNIT_SLACK = 4.0  # a measured scale this near to a unit names it; the nearest counts are ten times off
CREDIBLE_SLACK = 2.0  # the same for a loose measurement by gravity
UNTIMED_SLACK = math.sqrt(DEGREES_PER_RADIAN)  # half of the way from °/s to rad/s
MAX_CHECKED_ERROR = 0.25  # a looser measurement names a unit, but confirms little
MAX_CLIPPING = 12.0  # how many times its range a gyro may be spun


def settle_raw_gyro(
    excerpt: Excerpt, gyro: Vectors, accel_g: Floats | None, options: Options, verdict: Verdict
) -> None:
    """The attitude is fused from it, so every number rests on its scale."""
    measured, axes = _measure(excerpt, gyro, accel_g, options)
    to_dps = measured.to_dps if measured else guess_scale(excerpt, gyro, accel_g, options, verdict)
    offset = None if accel_g is None or axes != SAME_AXES else tilts.find_offset(excerpt, gyro.values, accel_g, to_dps)
    if offset is not None:  # a large bias would hide the unit
        again = _measure(excerpt, replace(gyro, values=gyro.values - offset), accel_g, options)
        measured, axes = again if again[0] else (measured, axes)
    if measured:
        verdict.withdraw("gyro_unit")
        to_dps = _scale(excerpt, gyro, measured, options, verdict)
    verdict.gyro = Scale(to_dps, gyro.wrap, axes)
    if axes != SAME_AXES:
        verdict.doubt(doubts.GYRO_AXES_MATCHED)
    elif measured and measured.error < MAX_CHECKED_ERROR and not any(each.contradicted for each in verdict.doubts):
        verdict.checked += ["gyro", "gravity"]


def settle_gyro_beside_attitude(
    excerpt: Excerpt,
    gyro: Vectors,
    measured: Measurement | None,
    accel_g: Floats | None,
    options: Options,
    verdict: Verdict,
) -> None:
    """It checks the clock. No spin rests on its scale, unless the attitude freezes."""
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    if not measured and excerpt.is_stale.any():  # then only gravity may show it
        by_gravity, axes = _measure(excerpt, gyro, accel_g, options)
        measured = by_gravity if axes == SAME_AXES else None
        verdict.is_frozen = measured is not None
    if measured and gyro.is_clipped:  # then the attitude turns further, by any amount
        known = [stated] if stated else USUAL_SCALES
        lower = max((scale for scale in known if scale < measured.to_dps < scale * MAX_CLIPPING), default=None)
        measured = Measurement(lower, LOOSE) if lower and measured.to_dps > lower * AGREEMENT else measured
    if measured:
        to_dps = _scale(excerpt, gyro, measured, options, verdict)
    else:
        to_dps = stated or plausible_scales(gyro, verdict)[0]
        settle_unit(to_dps, "declared" if stated else "assumed", options, verdict)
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
) -> tuple[Measurement | None, int]:
    """By gravity; and the map from its axes to the accelerometer's."""
    if accel_g is None:
        return None, SAME_AXES
    measured, axes = tilts.measure_scale(excerpt, gyro.values, accel_g)
    if not measured or peak_of(gyro) * measured.to_dps > MAX_GYRO_DPS:  # a long arm's swing can mimic a far larger tilt
        return None, SAME_AXES
    stated = options.gyro_to_dps or excerpt.description.gyro_to_dps
    known = [stated] if stated else [*USUAL_SCALES, *(1 / counts for counts in COMMON_COUNTS)]
    if axes != SAME_AXES:
        is_credible = bool(nearest([measured.to_dps], known, AGREEMENT))
    else:
        # A car pitches as it brakes, so its accelerometer follows the gyro too, but many times over.
        slack = CREDIBLE_SLACK if excerpt.timed_by else UNTIMED_SLACK
        may_be_counts = gyro.are_whole and not stated and measured.to_dps < 1
        is_credible = may_be_counts or measured.error < LOOSE or bool(nearest([measured.to_dps], known, slack))
    return (measured, axes) if is_credible else (None, SAME_AXES)


def _scale(excerpt: Excerpt, gyro: Vectors, measured: Measurement, options: Options, verdict: Verdict) -> float:
    """The scale that a measurement names, and what follows for the clock."""
    stated, named = (
        options.gyro_to_dps or excerpt.description.gyro_to_dps,
        _unit(excerpt, gyro, measured, options, verdict),
    )
    if options.gyro_to_dps and named != stated:
        settle_unit(options.gyro_to_dps, "given", options, verdict)
        found = units.GYRO.name_of(named or three_digits(measured.to_dps))
        kind = doubts.WRONG_GYRO_FLAG_FUSED if excerpt.kind == "raw" else doubts.WRONG_GYRO_FLAG
        verdict.doubt(kind, given=options.gyro_unit, found=found)
        return options.gyro_to_dps
    to_dps = named or _counts(excerpt, measured, verdict)
    basis: Basis = "assumed" if "gyro_unit" in verdict.doubted else "inferred"
    settle_unit(to_dps, "declared" if to_dps == stated else basis, options, verdict)
    if stated and to_dps != stated:
        found = units.GYRO.name_of(to_dps)
        verdict.notes.append(f"the gyro is not in its declared unit: the motion shows --gyro-unit {found}")
    if named and excerpt.timed_by:
        check_clock(excerpt, measured.to_dps / named, measured.error, options, verdict)
    elif named and not (excerpt.is_live or excerpt.has_stamps):
        set_clock(excerpt, measured.to_dps / named, measured.error, named == stated, verdict)
    return to_dps


def _unit(excerpt: Excerpt, gyro: Vectors, measured: Measurement, options: Options, verdict: Verdict) -> float | None:
    """The stated or usual unit that the gyro is in. None where it is in counts."""
    stated, found = options.gyro_to_dps or excerpt.description.gyro_to_dps, [measured.to_dps]
    slack = UNIT_SLACK if excerpt.timed_by else UNTIMED_SLACK
    if not stated:
        if is_in_counts(gyro, verdict):
            return nearest(found, USUAL_SCALES, AGREEMENT) if excerpt.timed_by else None
        return nearest(found, USUAL_SCALES, slack)
    is_precise = gyro.are_whole and excerpt.timed_by and measured.error < TIGHT
    if (
        is_precise
        and not nearest(found, [stated], AGREEMENT)
        and nearest([1 / measured.to_dps], COMMON_COUNTS, SNAP_SLACK)
    ):
        return None
    if nearest(found, [stated], slack):
        return stated
    return nearest(found, USUAL_SCALES, SWING_AGREEMENT if excerpt.timed_by else slack) or stated


def _counts(excerpt: Excerpt, measured: Measurement, verdict: Verdict) -> float:
    """A chip's scale if one is near, else the measured one."""
    counts = 1 / measured.to_dps
    slack = SNAP_SLACK + 2 * measured.error
    chip = nearest([counts], COMMON_COUNTS, slack) or nearest([counts], OTHER_COUNTS, slack)
    if excerpt.kind == "raw" and not (chip and measured.error < TIGHT and excerpt.timed_by):
        kind = doubts.GYRO_COUNTS_MEASURED if measured.error < LOOSE else doubts.GYRO_COUNTS_ROUGHLY_MEASURED
        verdict.doubt(kind, counts=chip or counts)
    return 1 / chip if chip else three_digits(measured.to_dps)
