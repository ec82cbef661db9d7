"""How a delimited file is written: its separator, its decimal mark, and where its header and rows begin."""

from __future__ import annotations

import csv
import re
from collections import Counter
from dataclasses import dataclass, field, replace

from imu_drivers.tables.columns.cells import number_in
from imu_drivers.tables.columns.names import find_groups
from imu_drivers.tables.columns.table import MAX_COLUMNS
from imu_drivers.tables.text.lines import PREFIX_COLUMN, split_prefix

COMMENT_MARKS = ("#", "//", "%", "```")
MIN_NUMBERS = 3  # the fewest that can hold an attitude or a rate

_DELIMITERS = ("\t", ";", ",", "|", " ")
_PROBED_PAIRS = 20  # of lines; pairs, since rows of two kinds may take turns
_HEADER_REACH = 20  # how many lines from the top, or above the first row, the header may be
_COMMA_DECIMAL = re.compile(r"[-+−]?(0,\d+|[\d. ]*\d,(\d{1,2}|\d{4,})|\d{4,},\d+|\d+,\d+(?=[eE]))([eE][-+]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+−]?(0\.\d+|[\d, ]*\d\.(\d{1,2}|\d{4,})|\d{4,}\.\d+)([eE][-+]?\d+)?")
_DIGIT = re.compile(r"\d")
_PLAIN_NUMBER = re.compile(r"\s*-?\d+(\.\d*)?")
_SPACE_IN_STAMP = re.compile(r"(?<=\d:\d\d:\d\d) (?=\d{3}\b(?!\.))|(?<=\d[-/.]\d\d) (?=\d\d?:\d\d)")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_BEFORE_NAMES = re.compile(
    r"^(\s*(#+|//|%) ?)?([\w ]{0,20}((columns|fields|format|header) ?[:=]|in form) *)?", re.IGNORECASE
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[mnuµμ]?s(ec)?|m?g|deg\w*|rad\w*|dps|.*/\(?s.*|°.?|[uµμm]t|-|no_units|a\.u\.", re.IGNORECASE
)


@dataclass(frozen=True)
class Dialect:
    delimiter: str  # a space stands for any run of white space
    decimal_comma: bool = False
    monitor: bool = False  # lines begin with a time, such as `12:01:02.345 -> `, which becomes the first cell
    joins_stamps: bool = False  # a space within a date and time separates nothing
    packed: dict[int, int] = field(default_factory=dict)  # cells such as `[1, 0, 0, 0]`, and the size of each

    def cells(self, line: str) -> list[str]:
        if self.joins_stamps:
            line = _SPACE_IN_STAMP.sub("_", line)
        if self.monitor:
            stamp, rest = split_prefix(line)
            cells = [stamp, *self._split(rest)]
        else:
            cells = self._split(line)
        for column in sorted(self.packed, reverse=True):
            if column < len(cells):
                parts, size = _unpacked(cells[column]), self.packed[column]
                cells[column : column + 1] = parts if len(parts) == size else [""] * size
        return cells

    def count_numbers(self, line: str) -> int:
        return sum(map(is_number, self.cells(line)[self.monitor : 2 * MAX_COLUMNS]))

    def _split(self, line: str) -> list[str]:
        if '"' not in line:
            return line.split() if self.delimiter == " " else line.split(self.delimiter)
        try:
            cells = next(csv.reader([line.strip("\r ")], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
        # A spreadsheet that took whole lines for single cells puts quotes around them.
        return cells[0].replace('"', "").split(self.delimiter) if len(cells) == 1 else cells


@dataclass(frozen=True)
class Outline:
    dialect: Dialect
    names: list[str]  # empty without a header
    first_line: int  # the first after the header, or else the first row
    width: int  # the usual number of cells in a row
    rows: list[list[str]]  # a few of that width


def is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(line)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with a decimal point or a decimal comma."""
    if cell[:1].isalpha():
        return cell.lower() in ("nan", "inf", "infinity")
    return bool(_PLAIN_NUMBER.fullmatch(cell)) or number_in(cell, decimal_comma=True) is not None


def names_motion(line: str) -> bool:
    """Whether a line is a header, with any separator."""
    if re.search(r"(?:^|[,;\t ])[-+]?\d+\.?\d*(?:$|[,;\t])|\d\.\d", split_prefix(line)[1]):
        return False
    cells = re.split(r"[,;\t|]" if re.search(r"[,;\t|]", line) else " +", line, maxsplit=MAX_COLUMNS)
    return bool(find_groups(cells))


def outline_of(lines: list[str]) -> Outline | None:
    """None where the lines hold no rows of numbers."""
    written = [line for line in lines if _DIGIT.search(line) and not is_comment(line)]
    stride = 2 + len(written) // _PROBED_PAIRS
    probed = [line for start in range(0, len(written), stride) for line in written[start : start + 2]]
    if not probed:
        return None
    dialect = _dialect(probed)
    counts = [(len(dialect.cells(line)), dialect.count_numbers(line)) for line in probed]
    widths = Counter(cells for cells, numbers in counts if numbers >= MIN_NUMBERS)
    if not widths:
        return None
    width = max(widths, key=lambda cells: (widths[cells], cells))
    usual_numbers = max(numbers for cells, numbers in counts if cells == width)

    def is_row(line: str) -> bool:
        is_long_enough = len(dialect.cells(line)) >= usual_numbers and not is_comment(line)
        return is_long_enough and dialect.count_numbers(line) >= max(MIN_NUMBERS, usual_numbers // 3)

    first_row = next(index for index, line in enumerate(lines) if is_row(line))
    header_width = width - sum(size - 1 for size in dialect.packed.values())
    names, first_line = _header(lines[:first_row], replace(dialect, packed={}), header_width)
    if (
        dialect.delimiter == " "
        and len(names) == len(replace(dialect, joins_stamps=True).cells(lines[first_row])) < width
    ):
        dialect, width = replace(dialect, joins_stamps=True), len(names)
    rows = [cells for cells in map(dialect.cells, filter(is_row, probed)) if len(cells) == width]
    dialect = replace(dialect, decimal_comma=_has_decimal_commas(rows, dialect.delimiter))
    return Outline(dialect, _with_packed(names, dialect.packed), first_line or first_row, width, rows)


def _dialect(lines: list[str]) -> Dialect:
    monitor = 2 * sum(bool(split_prefix(line)[0]) for line in lines) > len(lines)

    def candidate(delimiter: str) -> Dialect:
        cells = Dialect(delimiter, monitor=monitor).cells(lines[len(lines) // 2])
        packed = {column: len(_unpacked(cell)) for column, cell in enumerate(cells) if _is_packed(cell)}
        return Dialect(delimiter, monitor=monitor, packed=packed if len(cells) > 1 + monitor else {})

    def merit(dialect: Dialect) -> float:
        """The share of cells that are numbers settles `0,5;0,5`. Spaces also stand in text, so they count less."""
        numbers = sum(map(dialect.count_numbers, lines))
        cells = sum(bool(cell.strip()) for line in lines for cell in dialect.cells(line))
        return numbers * numbers / (cells or 1) * (0.6 if dialect.delimiter == " " else 1)

    used = [delimiter for delimiter in _DELIMITERS if any(delimiter in line for line in lines)]
    return max(map(candidate, used or _DELIMITERS[:1]), key=merit)


def _has_decimal_commas(rows: list[list[str]], delimiter: str) -> bool:
    """`1,234` and `1.234` could be either; most cells, such as `0,5`, can not."""
    cells = [cell.strip() for row in rows for cell in row[:64]]
    with_comma = [cell for cell in cells if "," in cell and number_in(cell, decimal_comma=True) is not None]
    if not with_comma:
        return False
    commas = sum(bool(_COMMA_DECIMAL.fullmatch(cell)) for cell in with_comma)
    points = sum(bool(_POINT_DECIMAL.fullmatch(cell)) for cell in cells)
    return commas > points or (not points and delimiter != ",")


def _unpacked(cell: str) -> list[str]:
    return re.split(r"[,; ]+", cell.strip(" []()\r"))


def _is_packed(cell: str) -> bool:
    bracketed = cell.lstrip().startswith(("[", "(")) and cell.rstrip().endswith(("]", ")"))
    parts = _unpacked(cell) if bracketed or (cell.count(",") == 3 and "\t" not in cell and " " not in cell) else []
    grouped_digits = not bracketed and all(len(part.partition(".")[0]) == 3 for part in parts[1:])
    return len(parts) in (3, 4, 9) and not grouped_digits and all(number_in(part) is not None for part in parts)


def _with_packed(names: list[str], packed: dict[int, int]) -> list[str]:
    return [
        part
        for column, name in enumerate(names)
        for part in ([f"{name}[{index}]" for index in range(packed[column])] if column in packed else [name])
    ]


def _header(above: list[str], dialect: Dialect, width: int) -> tuple[list[str], int]:
    """The names, and the line after them. Of the lines above the rows, the header is the one that names the most."""
    written = [index for index, line in enumerate(above) if line.strip(' \t,;"')]
    del written[_HEADER_REACH:-_HEADER_REACH]
    rows = [_header_cells(above[index], dialect, width) for index in written]
    fitting = [at for at, row in enumerate(rows) if 2 * sum(map(bool, row)) >= min(width, 8) and len(row) > 1]
    ranked = sorted(fitting, key=lambda at: (_named(rows[at]), not _is_units(rows[at]), len(rows[at]) == width, at))
    if not ranked or not (_named(rows[ranked[-1]]) or _is_plain_header(rows[ranked[-1]], width)):
        return [], 0
    at = ranked[-1]
    names = rows[at]
    if at and _stands_over(dialect.cells(above[written[at - 1]]), names, dialect):
        names = max(_under_groups(rows[at - 1], names), names, key=_named)
    if below := [later for later in range(at + 1, len(rows))[:3] if _is_units(rows[later])]:
        at = below[0]
        units = [unit.strip("()[]") for unit in rows[at]] + [""] * len(names)
        names = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
    return ([PREFIX_COLUMN, *names[1:]] if dialect.monitor else names), written[at] + 1


def _header_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    """A header may stand behind a comment mark or a few words, and have another separator than the rows."""
    line = _BEFORE_NAMES.sub("", split_prefix(line)[1])
    splits = [replace(dialect, delimiter=delimiter).cells(line) for delimiter in (dialect.delimiter, ",", "\t", ";")]
    splits.append(replace(dialect, delimiter=" ").cells(re.sub(r"(?<! ) +(?=[(\[])", "", line)))
    own_fits = len(splits[0]) > 1 + dialect.monitor and dialect.delimiter != " "
    cells = splits[0] if own_fits else next((split for split in splits if len(split) == width), splits[-1])
    return [cell.strip().strip("'\"") for cell in cells[: MAX_COLUMNS + 1]]


def _named(names: list[str]) -> int:
    return sum(len(group.columns) for group in find_groups(names))


def _is_units(cells: list[str]) -> bool:
    return sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= max(1, sum(map(bool, cells)) / 4) and not _named(cells)


def _is_plain_header(cells: list[str], width: int) -> bool:
    """Names that mean nothing to us still serve --columns."""
    are_words = all(number_in(cell) is None for cell in cells) and 2 * sum(map(bool, cells)) > width
    return are_words and abs(len(cells) - width) <= 1 and not _is_units(cells)


def _stands_over(groups: list[str], names: list[str], dialect: Dialect) -> bool:
    """Whether a line is a row of groups that the names need, and no title."""
    found = find_groups(names)
    repeats = len(set(filter(None, names))) < sum(map(bool, names))
    last_start = len(names) - 1 if dialect.delimiter == " " else max((min(g.columns) for g in found), default=1)
    reaches = len(groups) > last_start and sum(bool(cell.strip()) for cell in groups) > 1
    return reaches and (repeats or not any(group.stem for group in found))


def _under_groups(groups: list[str], names: list[str]) -> list[str]:
    """Two header rows: a group's name stands over the first of its columns, or over each."""
    joined, group = [], ""
    for column, name in enumerate(names):
        group = groups[column] if column < len(groups) and groups[column] else group
        title, bracket, unit = group.partition("(")
        joined.append(f"{title.strip()} {name} {bracket}{unit}".strip())
    return joined
