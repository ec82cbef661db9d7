"""One look at the samples so far. The Verdict depends on them alone, so a file and a port give the same."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imu_drivers import doubts
from imu_drivers.doubts import ANGLE_TOPICS
from imu_drivers.readings import Description, Floats
from imu_service.core.convention import Convention
from imu_service.core.judge.accelerometer import settle_accelerometer
from imu_service.core.judge.attitude import settle_attitude
from imu_service.core.judge.excerpt import Excerpt, Kind, Vectors
from imu_service.core.judge.faults import find_faults
from imu_service.core.judge.gyro import settle_gyro_beside_attitude, settle_raw_gyro
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import Options
from imu_service.core.timing.clock import ASSUMED_HZ

OTHER_TIME_UNITS = (1e-3, 1e3)
PLAUSIBLE_HZ = (0.5, 20_000.0)


def review(rows: Floats, description: Description, kind: Kind, options: Options) -> Verdict:
    with np.errstate(all="ignore"):  # rows of NaN, infinity or zero drop out along the way
        excerpt = Excerpt.of(rows, description, kind, options)
        verdict = _verdict(excerpt, options)
        if doubts.ATTITUDE_NEVER_CHANGES.about in verdict.doubted and excerpt.gyro and excerpt.gyro.values.any():
            verdict = review(rows, description, "raw", options)
            verdict.notes.append("the attitude never changes while the sensor moves, so the gyro is fused instead")
            verdict.resolved |= {*ANGLE_TOPICS, "angle_unit"}
            verdict.wants_more = True
            return verdict
        if excerpt.claim_doubt("time_unit") is None or excerpt.timed_by != "stamps" or _confirms_clock(verdict):
            return verdict
        verdict.resolved.discard("time_unit")
        for factor in OTHER_TIME_UNITS:
            if description.tick_s and PLAUSIBLE_HZ[0] < 1 / (excerpt.step_s * factor) < PLAUSIBLE_HZ[1]:
                retimed = replace(description, tick_s=description.tick_s * factor)
                other = _verdict(Excerpt.of(rows, retimed, kind, options), options)
                if _confirms_clock(other):
                    other.clock["tick_s"] = description.tick_s * factor
                    return other
        return verdict


def _confirms_clock(verdict: Verdict) -> bool:
    """In a common or stated unit: a gyro in mdps would hide a clock that is a thousand times off."""
    gyro_unit = verdict.settled.get("gyro_unit")
    if "time_unit" not in verdict.resolved or not gyro_unit:
        return False
    return gyro_unit.basis != "inferred" or gyro_unit.value != "mdps"


def _verdict(excerpt: Excerpt, options: Options) -> Verdict:
    verdict = Verdict(step_s=excerpt.step_s, is_young=excerpt.is_young)
    if not (excerpt.timed_by or excerpt.is_live or excerpt.has_stamps):
        verdict.doubt(doubts.RATE_ASSUMED_FUSED if excerpt.kind == "raw" else doubts.RATE_ASSUMED, hz=ASSUMED_HZ)
    accel_g = settle_accelerometer(excerpt, options, verdict)
    if excerpt.kind == "raw":
        _settle_fusion(excerpt, accel_g, options, verdict)
    else:
        measured = settle_attitude(excerpt, accel_g, options, verdict)
        if excerpt.gyro:
            settle_gyro_beside_attitude(excerpt, excerpt.gyro, measured, accel_g, options, verdict)
        if not verdict.accel:
            verdict.settled.pop("accel_unit", None)
    find_faults(excerpt, accel_g, verdict)
    if "gyro" in verdict.checked:
        verdict.resolved.add("gyro_columns")
    instruments = {name for name, sent in (("gyro", excerpt.gyro), ("gravity", excerpt.accel)) if sent}
    open_doubts = verdict.doubted - (set() if excerpt.accel else {"up"})
    verdict.wants_more |= bool(instruments and (open_doubts or instruments - set(verdict.checked)))
    verdict.wants_more |= "angle_unit" in verdict.doubted or (not verdict.checked and _may_be_counts(excerpt, options))
    return verdict


def _may_be_counts(excerpt: Excerpt, options: Options) -> bool:
    """Whole numbers pass for degrees until they grow beyond a turn."""
    if excerpt.kind != "euler" or options.angle_unit or excerpt.claim_doubt("angle_unit") is None:
        return False
    angles = Vectors.of(excerpt.attitude / excerpt.description.angle_to_rad)
    return not angles or angles.are_whole


def _settle_fusion(excerpt: Excerpt, accel_g: Floats | None, options: Options, verdict: Verdict) -> None:
    up, north = options.world_axes
    if up not in (None, "+z") or options.inverse:
        verdict.notes.append("the attitude is fused here, with +z up: --up, --frame and --inverse do not apply")
    if excerpt.gyro:
        settle_raw_gyro(excerpt, excerpt.gyro, accel_g, options, verdict)
    has_gravity = accel_g is not None or bool(excerpt.accel and options.accel_unit)
    verdict.convention = Convention(
        north=north if up in (None, "+z") else None, basis="inferred" if has_gravity else "assumed"
    )
    verdict.resolved |= {"order", "up", "inverse"}
    if has_gravity:
        return
    verdict.accel = None
    verdict.doubt(doubts.NO_GRAVITY if excerpt.accel else doubts.NO_ACCELEROMETER)
