"""Collects a sensor's samples, and says when they are reviewed.

Reviews happen at fixed sample counts, so it does not matter how samples are cut into blocks. A live source is reviewed
at its first sample, and then whenever its samples or its movement have grown by a good part: a sensor that is picked up
after an hour is judged within seconds, and one that goes on as before costs next to nothing. A recording is reviewed
before any of it is passed on, and that verdict is final.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imu_drivers.readings import Description, Readings
from imu_service.core.judge.excerpt import Kind, SampleTable, kind_of
from imu_service.core.judge.own_output import is_own_output, verdict_on_own_output
from imu_service.core.judge.review import review
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import Options

LOOK_AHEAD_ROWS = 65_536  # eleven minutes at 100 Hz, in 8 MB
MAX_LOOK_AHEAD_ROWS = 4 * LOOK_AHEAD_ROWS  # while something is still open
MAX_LIVE_ROWS = 16_384  # 2 MB; when it is full, the older half goes
ENOUGH_LIVE_ROWS = 4096  # from here on, a verdict with nothing open is final
CHECK_S, CHECK_ROWS = 1.0, (16, 1024)  # between two checks of whether a review is due; sooner at the start
ROWS_GROWTH, MOVEMENT_GROWTH = 2.0, 1.5
MAX_KINDS = 8  # of rows that one sensor sends by turns, each with samples of its own
# Sensors that start and move together would be reviewed together, and stall every stream. So all but a service's first
# wait less between checks, each by its own share up to this.
MAX_STAGGER = 0.4
_GOLDEN_RATIO = 1.618033988749895  # its multiples fall evenly between whole numbers


class _Evidence:
    """The samples of one kind, and the verdict on them."""

    def __init__(self, description: Description, kind: Kind) -> None:
        self.description, self.kind = description, kind
        self.table = SampleTable()
        self.verdict: Verdict | None = None
        self.is_final = False
        self.seen = self.reviewed = self.checked = 0  # rows: in all, at the last review, at the last check
        self.next_check, self.check_rows = 1, CHECK_ROWS[0]
        self.movement, self.reviewed_movement = np.zeros(3), np.zeros(3)

    def review(self, options: Options) -> Verdict:
        verdict = review(self.table.rows, self.description, self.kind, options)
        verdict.evidence = self
        self.check_rows = round(min(max(CHECK_S / verdict.step_s, CHECK_ROWS[0]), CHECK_ROWS[1]))
        # Rows that were dropped may have shown more than those that are left.
        is_sound = not self.verdict or self.table.count == self.seen or verdict.knows_as_much(self.verdict)
        if not self.verdict or (is_sound and verdict != self.verdict):
            self.verdict = verdict
        self.reviewed, self.reviewed_movement = self.seen, self.movement
        return self.verdict

    def check(self, options: Options, wait_share: float) -> None:
        self.movement = self.movement + self.table.movement(self.seen - self.checked)
        self.checked = self.seen
        grew = self.seen >= min(ROWS_GROWTH * self.reviewed, self.reviewed + MAX_LIVE_ROWS // 2)
        if grew or (self.movement > MOVEMENT_GROWTH * self.reviewed_movement).any():
            self.is_final = not self.review(options).wants_more and self.seen >= ENOUGH_LIVE_ROWS
        self.next_check = self.seen + round(wait_share * min(max(self.seen // 8, CHECK_ROWS[0]), self.check_rows))
        if self.table.count > MAX_LIVE_ROWS - CHECK_ROWS[1] and not self.is_final:
            self.table.keep_last(MAX_LIVE_ROWS // 2)


class Judge:
    def __init__(self, options: Options, place: int = 0) -> None:
        """`place` is the sensor's among those of a service."""
        self._options, self._place = options, place
        self._wait_share = 1 - MAX_STAGGER * (place * _GOLDEN_RATIO % 1)
        self._kinds: dict[tuple[Description, Kind], _Evidence] = {}
        self._latest: _Evidence | None = None
        self._previewed_rows = 0

    @property
    def verdict(self) -> Verdict | None:
        return self._latest.verdict if self._latest else None

    def preview(self, readings: Readings) -> bool:
        """Take a recording's next block, without passing it on. True once enough has been seen."""
        if is_own_output(readings.description):
            return True
        while len(readings):
            limit = LOOK_AHEAD_ROWS if self._previewed_rows < LOOK_AHEAD_ROWS else MAX_LOOK_AHEAD_ROWS
            part, readings = readings[: limit - self._previewed_rows], readings[limit - self._previewed_rows :]
            evidence = self._evidence_for(part)
            evidence.table.add(part, None)
            evidence.seen += len(part)
            self._previewed_rows += len(part)
            if self._previewed_rows == limit and (
                limit > LOOK_AHEAD_ROWS or not evidence.review(self._options).wants_more
            ):
                return True
        return False

    def end_preview(self) -> None:
        for evidence in self._kinds.values():
            if evidence.reviewed < evidence.seen:
                evidence.review(self._options)
            evidence.is_final = True

    def feed(self, readings: Readings, arrival_s: float | None) -> Iterator[tuple[Readings, Verdict]]:
        """The same rows, in parts, each with the verdict that holds for it."""
        evidence, options = self._evidence_for(readings), self._options
        if is_own_output(readings.description):
            evidence.verdict = evidence.verdict or verdict_on_own_output(evidence.description, options)
            evidence.is_final = True
        start = taken = 0
        count = len(readings)
        while taken < count and not evidence.is_final:
            rows = min(count - taken, evidence.next_check - evidence.seen)
            evidence.table.add(readings if rows == count else readings[taken : taken + rows], arrival_s)
            evidence.seen, taken, standing = evidence.seen + rows, taken + rows, evidence.verdict
            if evidence.seen == evidence.next_check:
                evidence.check(options, self._wait_share)
            if standing and evidence.verdict is not standing and taken - 1 > start:
                yield readings[start : taken - 1], standing
                start = taken - 1  # a new verdict holds from the last row that it saw
        yield readings[start:] if start else readings, evidence.verdict or evidence.review(options)

    def conclude(self) -> Verdict | None:
        """The verdict on all that has come, where some of it has not been reviewed."""
        evidence = self._latest
        if not evidence or evidence.is_final or evidence.reviewed == evidence.seen:
            return None
        return evidence.review(self._options)

    def with_options(self, options: Options) -> Judge:
        """A judge that goes on from the same samples."""
        judge = Judge(options, self._place)
        judge._kinds, judge._latest, judge._previewed_rows = self._kinds, self._latest, self._previewed_rows
        for evidence in self._kinds.values():
            evidence.verdict = None
            if evidence.table.count:
                evidence.is_final &= not evidence.review(options).wants_more or bool(self._previewed_rows)
        return judge

    def _evidence_for(self, readings: Readings) -> _Evidence:
        description, kind, evidence = readings.description, kind_of(readings), self._latest
        if evidence and evidence.description is description and evidence.kind == kind:
            return evidence
        key = without_provenance(description), kind
        if key not in self._kinds:
            if len(self._kinds) == MAX_KINDS:
                del self._kinds[next(iter(self._kinds))]
            self._kinds[key] = _Evidence(description, kind)
        evidence = self._latest = self._kinds[key]
        if is_own_output(description) and evidence.description != description:
            evidence.verdict = None
        elif evidence.description.claims != description.claims:
            evidence.reviewed = 0  # a review is due
        evidence.description = description
        return evidence


def without_provenance(description: Description) -> Description:
    """What is left says how the numbers are read: while it stays the same, so does the source."""
    bare = replace(description, claims=(), checked=(), basis=None, mount=None, fused=False)
    return replace(bare, unix_origin_s=None, north=None, north_kind=None, level_axis=None, gyro_range_dps=None)
