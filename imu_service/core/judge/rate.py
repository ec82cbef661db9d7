"""What a gyro of known unit says about the sample rate: it checks a clock, or stands in for one."""

from __future__ import annotations

import math

from imu_drivers import doubts
from imu_service.core.convention import Setting
from imu_service.core.judge.accelerometer import nearest
from imu_service.core.judge.excerpt import Excerpt
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import Options
from imu_service.core.timing.clock import ASSUMED_HZ

COMMON_HZ = (1, 2, 5, 10, 20, 25, 30, 40, 50, 52, 60, 100, 104, 120, 125, 128, 200, 250, 256, 400, 500, 800, 1000)
SNAP_SLACK = 1.025  # a chip's own tolerance
TIGHT, LOOSE = 0.02, 0.1  # errors of a measurement that settles a number, and of one that is better than a guess
AGREEMENT = 1.2  # a ratio of gyro and witness that is no contradiction, besides three times the measurement's error
SWING_AGREEMENT = 1.5  # the same for gravity, which a swinging arm overstates


def check_clock(excerpt: Excerpt, ratio: float, error: float, options: Options, verdict: Verdict) -> None:
    """`ratio` is how much further the witness turned than the gyro says."""
    raw = excerpt.kind == "raw"
    if abs(math.log(ratio)) < math.log(SWING_AGREEMENT if raw else AGREEMENT) + 3 * error:
        verdict.resolved |= {"time_unit", "clock"} if error < LOOSE else {"time_unit"}
        return
    if "gyro" in verdict.checked:
        verdict.checked.remove("gyro")
    if excerpt.timed_by == "stamps" and excerpt.claim_doubt("clock") is None:
        verdict.doubt(doubts.GYRO_AGAINST_STAMPS_FUSED if raw else doubts.GYRO_AGAINST_STAMPS, ratio=ratio)
    else:
        verdict.doubt(
            doubts.RATE_AGAINST_GYRO_FUSED if raw else doubts.RATE_AGAINST_GYRO,
            ratio=ratio,
            hz=1 / (excerpt.step_s * ratio),
            set_or_correct="correct" if options.hz else "set",
        )


def set_clock(excerpt: Excerpt, ratio: float, error: float, unit_is_stated: bool, verdict: Verdict) -> None:
    if error >= LOOSE:
        return
    hz = 1 / (excerpt.step_s * ratio)
    slack = SNAP_SLACK + 2 * error if unit_is_stated else AGREEMENT * SNAP_SLACK  # an unnamed scale may be that far off
    hz = nearest([hz], [ASSUMED_HZ], slack) or nearest([hz], COMMON_HZ, SNAP_SLACK) or three_digits(hz)
    verdict.clock["hz"] = float(hz)
    verdict.withdraw("clock")
    verdict.resolved.add("clock")
    if unit_is_stated and error < TIGHT:
        verdict.settled["hz"] = Setting(hz, "inferred")
    elif excerpt.kind == "raw" and error >= TIGHT:
        verdict.doubt(doubts.RATE_ROUGHLY_SUGGESTED_FUSED, hz=hz)
    else:
        verdict.doubt(doubts.RATE_SUGGESTED, hz=hz)


def three_digits(value: float) -> float:
    return float(f"{value:.3g}")
