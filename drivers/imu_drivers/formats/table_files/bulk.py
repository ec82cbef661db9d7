"""Regular stretches of text, read by polars many times faster than line by line. Any irregularity gives None.

Delimited rows go to polars as they are. Where spaces or labels stand between the cells, each cell's end is first marked
with a comma. Labelled lines and JSON are regular if every sample is the same text but for its numbers.
"""

from __future__ import annotations

import copy
import re

import numpy as np
import polars as pl
from numpy.typing import NDArray

from imu_drivers.formats.table_files.frames import batch_of
from imu_drivers.tables.columns.cells import RowBatch, Wanted
from imu_drivers.tables.text.delimited import Delimited
from imu_drivers.tables.text.dialect import COMMENT_MARKS
from imu_drivers.tables.text.lines import MAX_LINE_BYTES, NUMBER
from imu_drivers.tables.text.tokenizer import Tokenizer

_NUMERIC = b"0123456789+-."
_NUMERIC_RUN = re.compile(r"[-+.\d]+")
_ALL_ELSE_TO_SPACE = bytes(code if code in _NUMERIC else 32 for code in range(256))
_TYPES = {"number": pl.Float64, "integer": pl.Int64, "text": pl.String}
_MARK = 7_000_000  # added to a run's index, to follow it through a tokenizer

Codes = NDArray[np.uint8]


def leading_batch(tokenizer: Tokenizer, wanted: Wanted, data: bytes) -> tuple[RowBatch | None, int]:
    """The whole samples with which these whole lines begin, and their length in bytes."""
    if isinstance(tokenizer, Delimited):
        return _delimited(tokenizer, wanted, data), len(data)
    return _labelled(tokenizer, wanted, data)


def _delimited(tokenizer: Delimited, wanted: Wanted, data: bytes) -> RowBatch | None:
    dialect, width = tokenizer.dialect, tokenizer.width
    if dialect.monitor or dialect.packed or dialect.joins_stamps or max(wanted) >= width:
        return None
    if dialect.decimal_comma and b"." in data:
        return None
    for mark in map(str.encode, COMMENT_MARKS):
        if mark[:1] in data and (data.startswith(mark) or b"\n" + mark in data):
            return None
    if _has_long_line(data):
        return None
    codes, columns = np.frombuffer(data, np.uint8), {column: column for column in wanted}
    is_end, has_quotes = codes == ord("\n"), b'"' in data
    if dialect.delimiter == " ":
        ends = np.flatnonzero(is_end)
        frame = None if has_quotes else _spaced(codes, ends, width, wanted, columns, dialect.decimal_comma)
    else:
        marks = _unquoted(codes, dialect.delimiter) if has_quotes else codes == ord(dialect.delimiter)
        rows = np.count_nonzero(is_end)
        if np.count_nonzero(marks) != rows * (width - 1):
            return None
        frame = _frame(data, dialect.delimiter, int(rows), width, wanted, columns, dialect.decimal_comma)
        # With that many cells in all, a long row means a short one too, whose last cell is missing. Stray quotes may
        # make polars count otherwise.
        ends_full = frame is not None and width - 1 in wanted and not frame[str(width - 1)].null_count()
        if (has_quotes or not ends_full) and not _each_row_has(marks, np.flatnonzero(is_end), width - 1):
            return None
    return None if frame is None else batch_of(frame, wanted, columns)


def _labelled(tokenizer: Tokenizer, wanted: Wanted, data: bytes) -> tuple[RowBatch | None, int]:
    sample, columns, fixed = _first_sample(copy.deepcopy(tokenizer), wanted, data)
    if not columns:
        return None, 0
    lines = sample.count(b"\n")
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))[lines - 1 :: lines]
    data = data[: ends[-1] + 1]
    if data.translate(None, _NUMERIC + b" ") != sample.translate(None, _NUMERIC + b" ") * len(ends):
        return None, 0
    codes = np.frombuffer(data.translate(_ALL_ELSE_TO_SPACE), np.uint8)
    width = len(_NUMERIC_RUN.findall(sample.decode("latin-1")))
    checked = {-run - 1: run for run in fixed}
    frame = _spaced(codes, ends, width, {**wanted, **dict.fromkeys(checked, "number")}, columns | checked)
    if frame is None or any(frame[str(run)].min() != frame[str(run)].max() for run in fixed):
        return None, 0
    return batch_of(frame, wanted, columns), len(data)


def _first_sample(tokenizer: Tokenizer, wanted: Wanted, data: bytes) -> tuple[bytes, dict[int, int], list[int]]:
    """The first sample's text, which run of digits fills each wanted column, and the runs that are part of a label, as
    in `imu2`.
    """
    sample, runs, fixed = b"", 0, []
    for line in data[:MAX_LINE_BYTES].splitlines(keepends=True):
        sample, text, marked, at = sample + line, line.decode(errors="replace").rstrip("\r\n"), "", 0
        numbers = {number.span() for number in NUMBER.finditer(text)}
        for run in _NUMERIC_RUN.finditer(text):
            if run.span() in numbers:
                marked, at = f"{marked}{text[at : run.start()]}{_MARK + runs}", run.end()
            elif run[0].isdigit():
                fixed.append(runs)
            runs += 1
        rows = tokenizer.cut(marked + text[at:]) if text.strip() else []
        if rows:
            cells = {column: str(rows[0][column]) for column in wanted if not isinstance(rows, str)}
            found = {
                column: int(cell) - _MARK for column, cell in cells.items() if cell.isdigit() and int(cell) >= _MARK
            }
            is_whole = len(rows) == 1 and len(found) == len(wanted) and line.endswith(b"\n") and not tokenizer.flush()
            return sample, found if is_whole else {}, fixed
    return sample, {}, fixed


def _spaced(
    codes: Codes,
    ends: NDArray[np.intp],
    width: int,
    wanted: Wanted,
    columns: dict[int, int],
    decimal_comma: bool = False,
) -> pl.DataFrame | None:
    """Reads cells that spaces separate, by putting a `;` after each. Polars skips the spaces before a number."""
    is_cell = codes > 32
    cell_ends = np.zeros(len(codes), dtype=bool)
    np.greater(is_cell[:-1], is_cell[1:], out=cell_ends[1:])
    if not _each_row_has(cell_ends, ends, width):
        return None
    marked = np.maximum(codes, 32) + cell_ends.view(np.uint8) * np.uint8(ord(";") - 32)
    marked[ends] = ord("\n")
    return _frame(marked.tobytes(), ";", len(ends), width, wanted, columns, decimal_comma, is_ragged=True)


def _has_long_line(data: bytes) -> bool:
    start = 0
    while start < len(data):
        if not (start := data.rfind(b"\n", start, start + MAX_LINE_BYTES) + 1):
            return True
    return False


def _unquoted(codes: Codes, delimiter: str) -> NDArray[np.bool_]:
    is_delimiter: NDArray[np.bool_] = (codes == ord(delimiter)) & ~np.logical_xor.accumulate(codes == ord('"'))
    return is_delimiter


def _each_row_has(marks: NDArray[np.bool_], ends: NDArray[np.intp], count: int) -> bool:
    """Polars would pad or trim a row with another number of cells."""
    counts = np.add.reduceat(marks.view(np.uint8), np.append(0, ends[:-1] + 1), dtype=np.uint8)  # modulo 256: quicker
    return bool((counts == count % 256).all())


def _frame(
    data: bytes,
    separator: str,
    rows: int,
    width: int,
    wanted: Wanted,
    columns: dict[int, int],
    decimal_comma: bool,
    is_ragged: bool = False,
) -> pl.DataFrame | None:
    """`columns` gives each wanted column's place in the rows."""
    kinds = {place: wanted[column] for column, place in columns.items()}
    is_open_ended = is_ragged and data[: data.index(b"\n")].count(b";") == width
    try:
        frame = pl.read_csv(
            data,
            has_header=False,
            separator=separator,
            quote_char='"' if b'"' in data else None,  # which is quicker
            decimal_comma=decimal_comma,
            schema={str(place): _TYPES[kinds.get(place, "text")] for place in range(width + is_open_ended)},
            columns=sorted(kinds),
            truncate_ragged_lines=is_ragged,
        )
    except pl.exceptions.PolarsError:
        return None
    is_empty = (
        frame.select(pl.all_horizontal(pl.all().is_null()).any()).item() if all(frame.null_count().row(0)) else False
    )
    return frame if frame.height == rows and not is_empty else None
