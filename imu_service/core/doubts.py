"""Gathers what drivers, stages and the judge are unsure of, into the one list that users see."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from imu_drivers.doubts import ANGLE_TOPICS, IRON_UNKNOWN, ROWS_REJECTED, Doubt
from imu_drivers.readings import Description
from imu_service.core.events.trick import SpinOrTrick
from imu_service.core.judge.own_output import is_own_output
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import Options

MIN_REJECTED, MIN_REJECTED_SHARE = 10, 1 / 3  # fewer are a boot message, or the usual losses of a link
HARMLESS_REJECTIONS = ("repeated", "banner", "other_line")  # no samples were lost in them


def standing_doubts(source: Description, verdict: Verdict, of_stages: Iterable[Doubt], options: Options) -> list[Doubt]:
    """A driver's doubt stands unless the data or a flag has settled it."""
    settled = verdict.resolved if is_own_output(source) else verdict.resolved | _settled_by_flags(options)
    claimed = [claim.doubt for claim in source.claims if claim.doubt and claim.about not in settled]
    # A driver knows its source best, unless the data speaks against it.
    contradicted = [doubt for doubt in verdict.doubts if doubt.contradicted]
    guessed = [doubt for doubt in verdict.doubts if not doubt.contradicted]
    return _without_repeats(contradicted, claimed, guessed, of_stages)


def _without_repeats(*parties: Iterable[Doubt]) -> list[Doubt]:
    """Where several parties doubt one thing, the first one's words stand, and what the others' doubts affect is added.

    The doubts of one party never replace each other, and a guess never hides a contradiction.
    """
    standing: list[Doubt] = []
    for doubts in parties:
        earlier = list(enumerate(standing))
        for doubt in dict.fromkeys(doubts):
            same = (at for at, each in earlier if each.about == doubt.about and each.contradicted >= doubt.contradicted)
            if (at := next(same, None)) is None:
                standing.append(doubt)
            else:
                standing[at] = replace(standing[at], affects=tuple(dict.fromkeys(standing[at].affects + doubt.affects)))
    return standing


def rejection_doubt(rejected: Mapping[str, int], samples: int) -> Doubt | None:
    count = sum(count for reason, count in rejected.items() if reason not in HARMLESS_REJECTIONS)
    if count < max(MIN_REJECTED, MIN_REJECTED_SHARE * (count + samples)):
        return None
    return ROWS_REJECTED.fill(many_or_most="most" if count > samples else "many")


def spoils_corrections(doubt: Doubt) -> bool:
    """Units, clock or chip are in question, so what is learnt now would mislead later. The field looks after itself."""
    spoils = doubt.contradicted or bool({"degrees", "time"} & set(doubt.affects))
    return spoils and doubt.about != IRON_UNKNOWN.about


def doubtful(motion: SpinOrTrick) -> SpinOrTrick:
    return motion if "doubtful" in motion.flags else replace(motion, flags=(*motion.flags, "doubtful"))


def _settled_by_flags(options: Options) -> set[str]:
    up, north = options.world_axes
    given = {"up": up, "north": north, "clock": options.hz, "time_unit": options.hz or options.time_unit}
    given |= dict.fromkeys(ANGLE_TOPICS, options.euler)
    return {about for about, value in given.items() if value}
