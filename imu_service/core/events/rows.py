"""Spins and tricks in one table for people, where a jump is one row although both detectors found it."""

from __future__ import annotations

import bisect
from collections.abc import Iterable
from dataclasses import dataclass

from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick

# What a spin may have beyond a trick, as its run-up and run-out, and need no row of its own: the greater of these.
MAX_REST_DEG, MAX_REST_SHARE = 150.0, 0.05
PART_SHARE = 0.5  # the same motion shares this much of the shorter one's time


@dataclass(frozen=True, slots=True)
class Row:
    """A trick, a spin, or both where they are the same motion. The figures are the trick's, if there is one."""

    trick: Trick | None
    spin: Spin | None
    tricks_inside: int = 0  # for a long spin: how many of the rows before it happened during it

    @property
    def subject(self) -> Trick | Spin:
        subject = self.trick or self.spin
        assert subject is not None
        return subject

    @property
    def label(self) -> str:
        if self.trick:
            return self.trick.label
        name = "spin with a swing" if self.spin and self.spin.about == "world" else "spin"
        if self.tricks_inside:
            return f"{name} holding {self.tricks_inside} trick{'s' * (self.tricks_inside > 1)}"
        return name

    @property
    def turns(self) -> float:
        return self.subject.degrees / 360

    @property
    def flags(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(flag for each in (self.trick, self.spin) if each for flag in each.flags))


def rows_for_people(spins: Iterable[Spin], tricks: Iterable[Trick]) -> list[Row]:
    """One sensor's rows, in order of time; a long spin comes after the tricks that it holds."""
    ordered = sorted(tricks, key=lambda trick: trick.start_t)
    starts, ends = [trick.start_t for trick in ordered], [trick.end_t for trick in ordered]
    parts: dict[int, list[Spin]] = {}
    placed: list[tuple[float, Row]] = []
    for spin in spins:
        end_t = spin.start_t + spin.duration_s
        touched = range(bisect.bisect_right(ends, spin.start_t), bisect.bisect_left(starts, end_t))
        held = [index for index in touched if _overlap_s(spin, ordered[index]) > ordered[index].duration_s / 2]
        whole = next((index for index in touched if _tells_it_all(ordered[index], spin, held in ([], [index]))), None)
        if whole is None:
            placed.append((starts[held[-1]] if held else spin.start_t, Row(None, spin, len(held))))
        else:
            parts.setdefault(whole, []).append(spin)
    trick_rows = [
        (trick.start_t, Row(trick, max(parts.get(index, []), key=lambda spin: spin.degrees, default=None)))
        for index, trick in enumerate(ordered)
    ]
    return [row for _, row in sorted(trick_rows + placed, key=lambda pair: pair[0])]


def _overlap_s(spin: Spin, trick: Trick) -> float:
    return min(spin.start_t + spin.duration_s, trick.end_t) - max(spin.start_t, trick.start_t)


def _tells_it_all(trick: Trick, spin: Spin, only_trick: bool) -> bool:
    """Whether a row for the spin would add nothing to the trick's."""
    overlap_s = _overlap_s(spin, trick)
    much_of_it = overlap_s > PART_SHARE * min(spin.duration_s, trick.duration_s)
    rest_deg = spin.degrees - trick.degrees - trick.twist_degrees
    return only_trick and much_of_it and rest_deg < max(MAX_REST_DEG, MAX_REST_SHARE * spin.degrees)
