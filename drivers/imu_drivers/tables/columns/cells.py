"""Cells as numbers, however people write them, and rows as arrays."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats

NO_INTEGER = np.iinfo(np.int64).min  # stands for NaN in a column of integers

CellType = Literal["number", "integer", "text"]  # read as float64, int64 or str objects
Wanted = Mapping[int, CellType]
Row = list[Any]  # its cells are text, or from JSON also numbers; "" is an empty one

_WRAPPING = " \t\r\"'=[](){}"
_TYPOGRAPHY = str.maketrans("−–’", "--'")
# Any word after a space, as in `0.41 W`; a word glued to the number is damage unless it is a unit.
_UNIT_AFTER = re.compile(r"(?<=\d)( ?([mnuμ\ufffd]?s|m?g|m/s\^?2|dps|([°\ufffd]|deg|rad)(/s)?)| [^\W\d][\w/^]{0,7})$")
_ACCOUNTING_MINUS = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([,' ])\d{3}(\1\d{3})*(\.\d*)?")
_SWAP_MARKS = str.maketrans(",.", ".,")


@dataclass(slots=True)
class RowBatch:
    """Some rows of the columns that were asked for."""

    numbers: Floats  # those of the kind "number", side by side in the order in which they were asked for
    others: dict[int, NDArray[Any]]
    empty: NDArray[np.bool_] | None = None  # which of `numbers` were empty cells, if any were

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> RowBatch:
        others = {column: cells[rows] for column, cells in self.others.items()}
        return RowBatch(self.numbers[rows], others, None if self.empty is None else self.empty[rows])


def batch_of(rows: Sequence[Row], wanted: Wanted) -> RowBatch:
    numbered = [column for column, kind in wanted.items() if kind == "number"]
    cells = [row[column] for row in rows for column in numbered]
    shape = len(rows), len(numbered)
    batch = RowBatch(numbers_in(cells).reshape(shape), {})
    if "" in cells:
        batch.empty = np.array([cell == "" for cell in cells]).reshape(shape)
    for column, kind in wanted.items():
        if kind == "text":
            batch.others[column] = np.array([str(row[column]).strip() for row in rows], dtype=object)
        elif kind == "integer":
            batch.others[column] = np.array([_integer_in(str(row[column])) for row in rows], dtype=np.int64)
    return batch


def numbers_in(cells: Sequence[Any]) -> Floats:
    """NaN for a cell that is no number."""
    try:
        return np.array([*map(float, cells)])
    except (ValueError, OverflowError):
        return np.array([number_in(str(cell)) for cell in cells], dtype=np.float64)


def number_in(cell: str, decimal_comma: bool = False) -> float | None:
    if not cell or "_" in cell:
        return None
    try:
        is_plain = not decimal_comma and cell.replace(".", "", 1).removeprefix("-").isdecimal()
        return float(cell if is_plain else plain_number(cell, decimal_comma))
    except ValueError:
        return None


def plain_number(cell: str, decimal_comma: bool = False) -> str:
    """A cell without what people and spreadsheets put in and around a number."""
    text = cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip()
    if negative := _ACCOUNTING_MINUS.fullmatch(text):
        text = f"-{negative[1] or negative[2]}"
    text = _UNIT_AFTER.sub("", text.strip(_WRAPPING))
    if decimal_comma:
        text = text.translate(_SWAP_MARKS)
    if grouped := _THOUSANDS.fullmatch(text):
        return text.replace(grouped[1], "")
    return text.replace(",", ".") if decimal_comma else text


def _integer_in(cell: str) -> int:
    try:
        value = int(cell if cell.isdecimal() else plain_number(cell))
    except ValueError:
        number = number_in(cell)
        value = round(number) if number is not None and math.isfinite(number) else NO_INTEGER
    return value if abs(value) < 2**63 else NO_INTEGER
