"""Gathers what drivers, stages and the judge are unsure of, into the one list that users see."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeVar

from imu_drivers.claims import Doubt
from imu_drivers.readings import Description
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.judge.own_output import is_own_output
from imu_service.core.judge.verdict import PLAIN_UP, Verdict
from imu_service.core.options import Options

MIN_REJECTED, MIN_REJECTED_SHARE = 10, 1 / 3  # fewer are a boot message, or the usual losses of a link
HARMLESS_REJECTIONS = ("repeated", "banner", "other_line")  # no samples were lost in them

Motion = TypeVar("Motion", Spin, Trick)


def standing_doubts(source: Description, verdict: Verdict, of_stages: Iterable[Doubt], options: Options) -> list[Doubt]:
    """A driver's doubt stands unless the data or a flag has settled it."""
    settled = verdict.resolved if is_own_output(source) else verdict.resolved | _settled_by_flags(options)
    claimed = [claim.doubt for claim in source.claims if claim.doubt and claim.about not in settled]
    # Of two doubts about one thing, the driver's knows the source best, unless the data speaks against it.
    contradicted = [doubt for doubt in verdict.doubts.values() if doubt.contradicted]
    doubts: dict[str, Doubt] = {}
    for doubt in (*contradicted, *claimed, *verdict.doubts.values(), *of_stages):
        first = doubts.setdefault(doubt.about, doubt)
        doubts[doubt.about] = replace(first, affects=tuple(dict.fromkeys(first.affects + doubt.affects)))
    return list(doubts.values())


def rejection_doubt(rejected: Mapping[str, int], samples: int) -> Doubt | None:
    count = sum(count for reason, count in rejected.items() if reason not in HARMLESS_REJECTIONS)
    if count < max(MIN_REJECTED, MIN_REJECTED_SHARE * (count + samples)):
        return None
    amount = "most" if count > samples else "many"
    message = (
        f"{amount} rows were rejected, so motion may be missing: see the reasons, and check the link and the device"
    )
    return Doubt("samples", ("samples",), message)


def is_plain_default(doubt: Doubt) -> bool:
    """That +z is up, where nothing says otherwise. It shows beside the frame, and is not listed for people."""
    return doubt == replace(PLAIN_UP, affects=doubt.affects)


def spoils_corrections(doubt: Doubt) -> bool:
    """Units, clock or chip are in question, so what is learnt now would mislead later. The field looks after itself."""
    return doubt.about != "magnetometer" and (doubt.contradicted or bool({"degrees", "time"} & set(doubt.affects)))


def doubtful(motion: Motion) -> Motion:
    return motion if "doubtful" in motion.flags else replace(motion, flags=(*motion.flags, "doubtful"))


def _settled_by_flags(options: Options) -> set[str]:
    up, north = options.world_axes
    given = {"up": up, "north": north, "clock": options.hz, "time_unit": options.hz or options.time_unit}
    given |= {"euler": options.euler, "bno055": options.euler}
    return {about for about, value in given.items() if value}
