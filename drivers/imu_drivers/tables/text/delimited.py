"""CSV, TSV and their kin, line by line."""

from __future__ import annotations

from collections.abc import Collection

from imu_drivers.tables.columns.cells import Row, number_in, plain_number
from imu_drivers.tables.columns.table import check_width
from imu_drivers.tables.text.dialect import MIN_NUMBERS, Outline, is_comment, is_number, names_motion, outline_of
from imu_drivers.tables.text.lines import PREFIX_COLUMN, split_prefix
from imu_drivers.tables.text.tokenizer import BANNER, NEW_HEADER, UNREADABLE, Tokenizer

_LEAST_RUN_LINES = 4  # headers that stand closer together belong to one table
_MOST_HEADERS = 8  # that are tried as the start of another run
_NEAR = 0.02  # the share by which a number may differ from the next row's, and still count as uncut


def open_delimited(lines: list[str]) -> Delimited | None:
    """None where the lines hold no rows of numbers."""
    headers = [at for at, line in enumerate(lines) if not line[0].isdigit() and names_motion(line)]
    for at in headers[1:_MOST_HEADERS]:
        is_other = at - headers[0] > _LEAST_RUN_LINES and lines[at] != lines[headers[0]] and not is_comment(lines[at])
        outline = outline_of(lines[:at]) if is_other else None
        if outline and outline.names and len(outline.dialect.cells(lines[at])) >= MIN_NUMBERS:
            return Delimited(lines[:at], outline)
    outline = outline_of(lines)
    return Delimited(lines, outline) if outline else None


class Delimited(Tokenizer):
    """A row may lack or add empty cells at its end. Any other length means that its cells may have shifted."""

    format = "csv"

    def __init__(self, lines: list[str], outline: Outline) -> None:
        self.dialect, self.width, self.first_line = outline.dialect, outline.width, outline.first_line
        check_width(max(self.width, len(outline.names)))
        names = (outline.names or [PREFIX_COLUMN] * self.dialect.monitor) + [""] * self.width
        longest = max(len(self.dialect.cells(line)) for line in lines[self.first_line :][:50])
        self.names = names[: max(self.width, min(len(outline.names), longest))]
        self.has_header = bool(outline.names)
        self._heading = {split_prefix(line)[1].strip() for line in lines[: self.first_line] if self.has_header}
        self.notes = "\n".join(lines[: self.first_line])
        rows = outline.rows
        numeric = (at + 1 for at in reversed(range(self.width)) if all(is_number(row[at]) for row in rows[-5:]))
        self._fewest = next(numeric, self.width)
        filled = [at for at in range(self.width) if 2 * sum(bool(row[at].strip()) for row in rows) > len(rows)]
        self.names_lacking = sum(at >= len(outline.names) for at in filled) if self.has_header else 0
        if not self.has_header and not self.dialect.monitor:
            self.is_first_cut = lost_its_start([self.dialect.cells(line)[0] for line in lines[self.first_line :][:12]])
            self.first_line += self.is_first_cut

    def cut(self, line: str) -> list[Row] | str:
        dialect = self.dialect
        cells = dialect.cells(line)
        if dialect.monitor or not line[0].isdigit() or not cells[0].replace(".", "").isdigit():
            written = cells[dialect.monitor :]
            if is_comment(split_prefix(line)[1]) or not "".join(written).strip():
                return []
            if not any(map(is_number, written)):
                return self._without_numbers(line, written)
        if self._heading and line.strip() in self._heading:
            return []
        if len(cells) != len(self.names):
            if len(cells) < self._fewest or "".join(cells[len(self.names) :]).strip():
                return UNREADABLE
            cells = cells[: len(self.names)] + [""] * (len(self.names) - len(cells))
        if " " in line:
            cells = [cell.strip() for cell in cells]
        return [list(map(_with_point, cells)) if dialect.decimal_comma else cells]

    def may_be_cut(self, line: str, wanted: Collection[int]) -> bool:
        return len(self.dialect.cells(line)) - 1 <= max(wanted)

    def _without_numbers(self, line: str, cells: list[str]) -> list[Row] | str:
        names = [name.lower() for name in self.names[self.dialect.monitor :]]
        if split_prefix(line)[1].strip() in self._heading or [cell.strip().lower() for cell in cells] == names:
            return []
        return NEW_HEADER if len(cells) >= MIN_NUMBERS and names_motion(line) else BANNER


def _with_point(cell: str) -> str:
    if cell.replace(",", "", 1).removeprefix("-").isdecimal():
        return cell.replace(",", ".")
    return cell if number_in(cell, decimal_comma=True) is None else plain_number(cell, decimal_comma=True)


def lost_its_start(cells: list[str]) -> bool:
    """Whether the first row began in mid-number: its first cell is shorter than the next rows', and far from them."""
    first, *later = map(number_in, cells)
    others = [value for value in later if value is not None]
    if len(others) < 2 or len(cells[0]) >= len(cells[1]):
        return False
    step = abs(others[1] - others[0])
    return first is None or not any(abs(first - other) <= max(_NEAR * abs(other), 2 * step) for other in others)
