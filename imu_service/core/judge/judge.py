"""Collects a sensor's samples, and says when they are reviewed.

Reviews happen at fixed sample counts, so it does not matter how samples are cut into blocks. A source is reviewed at
its first sample, and then whenever its samples or its movement have grown by a good part: a sensor that is picked up
after an hour is judged within seconds, and one that goes on as before costs next to nothing. A recording's start is
reviewed before any of it is passed on. The judge stops only when nothing is left open.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Description, Readings
from imu_service.core.judge.excerpt import Excerpt, Kind, kind_of
from imu_service.core.judge.own_output import is_own_output, verdict_on_own_output
from imu_service.core.judge.review import review
from imu_service.core.judge.table import MOVING, SampleTable
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import Options

LOOK_AHEAD_ROWS = 65_536  # eleven minutes at 100 Hz, in 8 MB
MAX_LOOK_AHEAD_ROWS = 4 * LOOK_AHEAD_ROWS  # while something is still open
ENOUGH_ROWS = 4096  # from here on, a verdict with nothing open is final
CHECK_S, MIN_CHECK_ROWS = 1.0, 16  # between two checks of whether a review is due; sooner at the start
ROWS_GROWTH, MOVEMENT_GROWTH = 2.0, 1.5
LIVELIEST_CHECKS = 16  # movement is summed over these alone, so that an hour's noise can't hide a tilt
MAX_KINDS = 8  # of rows that one sensor sends by turns, each with samples of its own


class _Pace(NamedTuple):
    """In rows."""

    check: tuple[int, int]  # from one to the next, at least and at most
    review: float  # from one to the next, at most
    full: int  # the table is thinned when it has this many,
    kept: int  # to this many


_LIVE = _Pace((MIN_CHECK_ROWS, 1024), 8192, 15_360, 12_288)  # in 2 MB
_RECORDED = _Pace((16_384, 16_384), np.inf, 49_152, 16_384)  # in 8 MB. Nobody waits, so seldom is cheaper

Hindsight = Mapping[tuple[Description, Kind], Verdict]  # the last word on a whole recording, for each kind of row


class _Evidence:
    """The samples of one kind, and the verdict on them."""

    def __init__(self, description: Description, kind: Kind) -> None:
        self.description, self.kind = description, kind
        self.table, self.token = SampleTable(), object()
        self.verdict: Verdict | None = None
        self.first_used: Verdict | None = None
        self.is_final, self.pace = False, _LIVE
        self.reviewed = self.checked = 0  # rows: at the last review, and at the last check
        self.previewed = 0  # rows that are in the table, and have yet to be fed
        self.next_check, self.check_rows = 1, MIN_CHECK_ROWS
        self.liveliest = np.zeros((LIVELIEST_CHECKS, MOVING.stop - MOVING.start))
        self.reviewed_movement = self.liveliest.sum(axis=0)

    def review(self, options: Options) -> Verdict:
        table, standing = self.table, self.verdict
        verdict = review(table.rows, self.description, self.kind, options)
        verdict.evidence = self.token
        self.check_rows = round(np.clip(CHECK_S / verdict.step_s, *self.pace.check))
        self.reviewed, self.reviewed_movement = table.seen, self.liveliest.sum(axis=0)
        if standing and table.count < table.seen:  # rows that were dropped may have shown more than those left
            verdict.keep_contradictions(standing)
            verdict = standing if verdict.forgets(standing) else verdict
        if standing and verdict == standing:
            return standing
        if standing and self.first_used and verdict.overturns(standing):
            with np.errstate(all="ignore"):
                verdict.past = Excerpt.of(table.rows.copy(), self.description, self.kind, options)
        self.verdict = verdict
        return verdict

    def check(self, options: Options) -> None:
        table = self.table
        self._measure_movement()
        grew = table.seen >= min(ROWS_GROWTH * self.reviewed, self.reviewed + self.pace.review)
        if grew or (self.liveliest.sum(axis=0) > MOVEMENT_GROWTH * self.reviewed_movement).any():
            self.is_final = not self.review(options).wants_more and table.seen >= ENOUGH_ROWS
        self._wait()

    def end_preview(self, options: Options) -> None:
        verdict = self.verdict if self.reviewed == self.table.seen else None
        self.is_final = not (verdict or self.review(options)).wants_more
        self.pace, self.check_rows, self.previewed = _RECORDED, _RECORDED.check[0], self.table.seen
        if not self.is_final:
            self._measure_movement()
            self.reviewed_movement = self.liveliest.sum(axis=0)
            self._wait()

    def _measure_movement(self) -> None:
        spreads = self.table.spreads(self.table.seen - self.checked, self.pace.check[1])
        self.liveliest = np.sort(np.vstack([self.liveliest, spreads]), axis=0)[-LIVELIEST_CHECKS:]
        self.checked = self.table.seen

    def _wait(self) -> None:
        """For the next check, with room for the rows until then."""
        table = self.table
        self.next_check = table.seen + min(max(table.seen // 8, MIN_CHECK_ROWS), self.check_rows)
        if table.count > self.pace.full and self.verdict and not self.is_final:
            table.thin(self.pace.kept, self.verdict.step_s)


class Judge:
    def __init__(self, options: Options, hindsight: Hindsight | None = None) -> None:
        """What is known in `hindsight` is not judged again."""
        self._options, self._hindsight = options, hindsight or {}
        self._kinds: dict[tuple[Description, Kind], _Evidence] = {}
        self._latest: _Evidence | None = None
        self._previewed_rows = 0

    @property
    def verdict(self) -> Verdict | None:
        return self._latest.verdict if self._latest else None

    @property
    def rows_seen(self) -> dict[object, int]:
        """By the `evidence` of the verdicts on them."""
        return {evidence.token: evidence.table.seen for evidence in self._kinds.values()}

    @property
    def hindsight(self) -> Hindsight:
        return {
            key: each.verdict
            for key, each in self._kinds.items()
            if each.verdict and not is_own_output(each.description)
        }

    @property
    def has_changed_its_mind(self) -> bool:
        """Rows were passed on under a verdict that gave other numbers or doubts than the present one."""
        used = ((each.verdict, each.first_used) for each in self._kinds.values())
        return any(now and first and not now.reads_like(first) for now, first in used)

    def preview(self, readings: Readings) -> bool:
        """Take a recording's next block, without passing it on. True once enough has been seen."""
        if is_own_output(readings.description):
            return True
        while len(readings):
            limit = LOOK_AHEAD_ROWS if self._previewed_rows < LOOK_AHEAD_ROWS else MAX_LOOK_AHEAD_ROWS
            part, readings = readings[: limit - self._previewed_rows], readings[limit - self._previewed_rows :]
            if not (evidence := self._evidence_for(part)).is_final:
                evidence.table.add(part, None)
            self._previewed_rows += len(part)
            if self._previewed_rows == limit and (
                limit > LOOK_AHEAD_ROWS or evidence.is_final or not evidence.review(self._options).wants_more
            ):
                return True
        return False

    def end_preview(self) -> None:
        """The recording is then fed from its start."""
        for evidence in self._kinds.values():
            if not evidence.is_final:
                evidence.end_preview(self._options)

    def feed(self, readings: Readings, arrival_s: float | None) -> Iterator[tuple[Readings, Verdict]]:
        """The same rows, in parts, each with the verdict that holds for it."""
        evidence, options = self._evidence_for(readings), self._options
        if is_own_output(readings.description):
            evidence.verdict = evidence.verdict or verdict_on_own_output(evidence.description, options)
            evidence.is_final = True
        start = taken = 0
        count, table = len(readings), evidence.table
        if evidence.previewed:
            taken = min(count, evidence.previewed)
            evidence.previewed -= taken
            evidence.first_used = evidence.first_used or evidence.verdict
        while taken < count and not evidence.is_final:
            rows = min(count - taken, evidence.next_check - table.seen)
            table.add(readings if rows == count else readings[taken : taken + rows], arrival_s)
            taken, standing = taken + rows, evidence.verdict
            if table.seen == evidence.next_check:
                evidence.check(options)
                evidence.first_used = evidence.first_used or evidence.verdict
            if standing and evidence.verdict is not standing and taken - 1 > start:
                yield readings[start : taken - 1], standing
                start = taken - 1  # a new verdict holds from the last row that it saw
        yield readings[start:] if start else readings, evidence.verdict or evidence.review(options)

    def conclude(self) -> Verdict | None:
        """The verdict on the latest kind of row, once all that has come is reviewed. None if it already was."""
        due = [each for each in self._kinds.values() if not each.is_final and each.reviewed < each.table.seen]
        verdicts = {each: each.review(self._options) for each in due}
        return verdicts.get(self._latest) if self._latest else None

    def with_options(self, options: Options) -> Judge:
        """A judge that goes on from the same samples."""
        judge = Judge(options)
        judge._kinds, judge._latest, judge._previewed_rows = self._kinds, self._latest, self._previewed_rows
        for evidence in self._kinds.values():
            evidence.verdict = None
            is_settled = bool(evidence.table.count) and not evidence.review(options).wants_more
            evidence.is_final &= is_settled
        return judge

    def _evidence_for(self, readings: Readings) -> _Evidence:
        description, kind, evidence = readings.description, kind_of(readings), self._latest
        if evidence and evidence.description is description and evidence.kind == kind:
            return evidence
        key = key_of(readings)
        if key not in self._kinds:
            if len(self._kinds) == MAX_KINDS:
                del self._kinds[next(iter(self._kinds))]
            self._kinds[key] = new = _Evidence(description, kind)
            new.verdict, new.is_final = self._hindsight.get(key), key in self._hindsight
        evidence = self._latest = self._kinds[key]
        if is_own_output(description) and evidence.description != description:
            evidence.verdict = None
        elif evidence.description.claims != description.claims:
            evidence.reviewed = 0  # a review is due
        evidence.description = description
        return evidence


def key_of(readings: Readings) -> tuple[Description, Kind]:
    return without_provenance(readings.description), kind_of(readings)


def without_provenance(description: Description) -> Description:
    """What is left says how the numbers are read: while it stays the same, so does the source."""
    bare = replace(description, claims=(), checked=(), basis=None, mount=None, accel_errors=None, fused=False)
    return replace(bare, unix_origin_s=None, north=None, north_kind=None, level_axis=None, gyro_range_dps=None)
