"""Tries each tokenizer on the first lines of a text, and keeps the one whose table the interpreter can read."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from imu_drivers import doubts
from imu_drivers.errors import ContentError
from imu_drivers.hints import Hints
from imu_drivers.tables.columns.cells import Row
from imu_drivers.tables.columns.interpreter import layout_of
from imu_drivers.tables.columns.layout import Layout
from imu_drivers.tables.columns.table import SAMPLE_ROWS, Table
from imu_drivers.tables.text.delimited import open_delimited
from imu_drivers.tables.text.json_lines import open_json_lines
from imu_drivers.tables.text.lines import DECIMAL, skeleton
from imu_drivers.tables.text.records import LabelledLines, open_labelled_lines
from imu_drivers.tables.text.tagged import with_tags
from imu_drivers.tables.text.tokenizer import NEW_HEADER, UNREADABLE, Tokenizer

WINDOW_LINES = 1024  # a layout is worked out from this many lines, of a file and of a port alike
WINDOW_CHARS = 1 << 18  # or from fewer, where they are long
ROWS_FOR_LABELS = 3  # by the third row, every kind of line has come twice, which a cut line never does
ROWS_FOR_GUESSES = 5  # where the layout comes from the numbers, since a sensor's first rows may be zeros

_AMPLE_ROWS = 30  # to tell a named clock's unit
_FEW_LINES = 16  # in a text this short, even a kind of line that comes only once is read
_UNREADABLE_SHARE = 0.25  # more than a bad cable or a restart explains
_MOST_KINDS = 16  # each new kind of recurring line starts a survey, up to this many


@dataclass
class Survey:
    tokenizer: Tokenizer
    table: Table
    layout: Layout | None = None
    refusal: ContentError | None = None

    @property
    def samples(self) -> int:
        """The rows that hold the first sensor's attitude."""
        lead = next(iter(self.layout.sensors[0].columns.values()))[0] if self.layout else 0
        return sum(map(bool, self.table.texts(lead)))

    @property
    def is_ready(self) -> bool:
        """Whether a stream has sent enough rows to start on."""
        if not self.layout:
            return False
        sensor = self.layout.sensors[0]
        is_told = self.layout.is_named and not (sensor.clock and sensor.clock.claim) and not sensor.is_raw
        has_unused = len(self.table.names) > len(self.layout.wanted)  # which may yet be a clock, or name sensors
        needed = ROWS_FOR_GUESSES if has_unused or not is_told else 1 if self.tokenizer.has_header else ROWS_FOR_LABELS
        return self.samples >= needed or not self.table.is_growing

    @property
    def is_certain(self) -> bool:
        """Whether more rows could change nothing: names account for every column."""
        layout = self.layout
        if not layout or not layout.is_named or layout.is_provisional or len(self.table.sample) < _AMPLE_ROWS:
            return False
        return len(layout.wanted) == len(self.table.names) and not any(t.description.claims for t in layout.sensors)


def survey(
    lines: list[str], hints: Hints, is_growing: bool, prepare: Callable[[Survey], None] = lambda _: None
) -> Survey | None:
    """Names outrank numbers. Where no table has a layout, the first is returned; None if there is none.

    `prepare` adds to a table what only its source knows. Raises ContentError for text that is beyond a limit.
    """
    tried: list[Survey] = []
    for tokenizer in _tokenizers(lines, hints, is_growing):
        table, unreadable = _table(tokenizer, lines, is_growing)
        if tagged := with_tags(tokenizer, table.sample):
            tokenizer, table = tagged, _table(tagged, lines, is_growing)[0]
        if not table.sample:
            continue
        prepare(one := Survey(tokenizer, table))
        try:
            one.layout = layout_of(table, hints)
        except ContentError as error:
            one.refusal = error
        if len(unreadable) > max(ROWS_FOR_GUESSES, _UNREADABLE_SHARE * (len(unreadable) + one.samples)):
            _doubt_lines(one, unreadable[0])
        if one.layout and one.layout.is_named:
            return one
        if not (tried and tried[0].tokenizer.has_header):  # a guess from the numbers never outranks a header
            tried.append(one)
    return min(
        tried, key=lambda one: (not one.layout, not one.refusal, not (one.layout or any(one.table.names))), default=None
    )


def _tokenizers(lines: list[str], hints: Hints, is_growing: bool) -> Iterator[Tokenizer]:
    if json_lines := open_json_lines(lines):
        yield json_lines
        return
    if not hints.columns and 2 * sum(bool(re.match(r"\$.*\*\w\w$", line)) for line in lines) > len(lines):
        return  # NMEA sentences are full of ones and zeros
    if delimited := open_delimited(lines):
        yield delimited
    yield from open_labelled_lines(
        lines, least=1 if len(lines) <= _FEW_LINES and not is_growing and not delimited else 2
    )
    if delimited and len(lines) <= _FEW_LINES and not is_growing:
        yield from open_labelled_lines(lines, least=1)


def _table(tokenizer: Tokenizer, lines: list[str], is_growing: bool) -> tuple[Table, list[str]]:
    """The table that a tokenizer makes of these lines, and the lines that it could not read."""
    reader = tokenizer.started(range(len(tokenizer.names)))
    rows: list[Row] = []
    unreadable = []
    for line in lines[tokenizer.first_line :]:
        cut = reader.cut(line)
        if cut == NEW_HEADER or len(rows) >= SAMPLE_ROWS:
            break
        if isinstance(cut, list):
            rows += cut
        elif cut == UNREADABLE:
            unreadable.append(line)
    rows += [] if is_growing else reader.flush()
    sample = [[str(cell).strip() for cell in row] for row in rows[:SAMPLE_ROWS]]
    table = Table(tokenizer.format, tokenizer.names, sample, tokenizer.notes, tokenizer.names_lacking)
    table.is_sparse, table.is_growing = tokenizer.is_sparse, is_growing
    return table, unreadable


def _doubt_lines(one: Survey, example: str) -> None:
    claim = doubts.UNREADABLE_LINES.claim(example=example.strip()[:60])
    if not (one.layout or one.refusal) and claim.doubt and re.search(r"\.-\d", example):
        one.refusal = ContentError(f"has no attitude, and {claim.doubt.message}")
    for sensor in one.layout.sensors if one.layout and isinstance(one.tokenizer, LabelledLines) else ():
        sensor.claim(claim)


class Window:
    """The first lines of a stream. They are surveyed as soon as some recur, and again whenever their number doubles."""

    def __init__(self, surveyed_lines: int = 0) -> None:
        self.lines: list[str] = []
        self._chars = 0
        self._surveyed_lines = surveyed_lines
        self._seen: Counter[bytes] = Counter()
        self._recurring = 0

    @property
    def is_full(self) -> bool:
        return len(self.lines) >= WINDOW_LINES or self._chars >= WINDOW_CHARS

    def add(self, line: str, is_searching: bool) -> bool:
        """Returns whether a survey is due. Only lines of a shape that recurs start one, so noise costs no time."""
        self.lines.append(line)
        self._chars += len(line) + 1
        count = len(self.lines)
        is_due = count >= 2 * self._surveyed_lines and count & (count - 1) == 0
        if is_searching:
            seen = 0
            if (re.search(r"\d", line[:80]) and line.isascii()) or DECIMAL.search(line) or "°" in line or "§" in line:
                self._seen[shape := skeleton(line)] += 1
                seen = self._seen[shape]
            self._recurring += seen == ROWS_FOR_LABELS
            is_due = (is_due and self._recurring > 0) or (seen == 1 and count <= ROWS_FOR_LABELS)
            is_due |= (
                seen in (ROWS_FOR_LABELS, ROWS_FOR_GUESSES, 2 * ROWS_FOR_LABELS) and self._recurring <= _MOST_KINDS
            )
        return is_due or self.is_full
