"""What every tokenizer and container offers: names and a sample of rows, with no meaning attached."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from imu_drivers.errors import ContentError
from imu_drivers.readings import Floats, Readings
from imu_drivers.tables.columns.cells import numbers_in

if TYPE_CHECKING:
    from imu_drivers.tables.columns.layout import Layout

MAX_COLUMNS = 2_000  # a suit of 17 sensors with every output has under 1,000
SAMPLE_ROWS = 500  # enough to tell a clock from a counter and a quaternion from chance
RECEIVED = "received"  # the name that we give to the time which a serial monitor or logger puts before a line

_ABSURD = 1e30  # no sensor or clock gives this, and sums of such numbers overflow


@dataclass
class Table:
    format: str
    names: list[str]  # "" where a column has none
    sample: list[list[str]]  # as text, with decimal points; each row is as long as `names`
    notes: str = ""  # what stands above the header; for labelled lines also their shapes, with # for each number
    names_lacking: int = 0  # how many more cells rows have than the header has names
    is_sparse: bool = False  # a row may hold only some of the quantities
    file_name: str = ""
    is_growing: bool = False  # the sample is only the first few rows of a stream
    reread: Callable[[Layout], Generator[Readings, None, None]] | None = None  # all rows; None for a stream
    _numbers: dict[int, Floats] = field(default_factory=dict)

    def texts(self, column: int) -> list[str]:
        return [row[column] for row in self.sample]

    def values(self, column: int) -> Floats:
        """One column of the sample, NaN where a cell is no number."""
        if column not in self._numbers:
            values = numbers_in(self.texts(column))
            self._numbers[column] = np.where(np.abs(values) < _ABSURD, values, np.nan)
        return self._numbers[column]

    def numbers(self, columns: Sequence[int]) -> Floats:
        return np.stack([self.values(column) for column in columns], axis=1)

    def decimals(self, column: int) -> int:
        return max((len(text.partition(".")[2]) for text in set(self.texts(column))), default=0)

    def title(self, *columns: int) -> str:
        """Some columns, as --columns would name them."""
        listed = ", ".join(repr(self.names[at][:40]) if self.names[at] else str(at + 1) for at in columns)
        return f"column{'s' * (len(columns) > 1)} {listed}"


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise ContentError(
            f"has over {MAX_COLUMNS:,} columns: export only those of time and attitude, with a row for each sample"
        )
