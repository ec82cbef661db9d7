"""What every way of cutting lines into rows offers."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Self

from imu_drivers.tables.columns.cells import Row

# Why a line gives no row. The first three are counted as rejected.
BANNER = "banner"  # it holds no numbers
OTHER_LINE = "other_line"  # it is of a kind that the first lines did not show
UNREADABLE = "unreadable"  # it is of the rows' kind, but damaged
NEW_HEADER = "new_header"  # another table begins


class Tokenizer(ABC):
    """Made from the first lines of a text, and then given all of them from `first_line` on."""

    format: str
    names: list[str]
    notes = ""
    first_line = 0
    is_first_cut = False  # the line before `first_line` was only the end of a row
    names_lacking = 0
    is_sparse = False
    has_header = False  # its names come from a header or from JSON's keys

    @abstractmethod
    def cut(self, line: str) -> list[Row] | str:
        """The rows that this line completes, or why it gives none."""

    def flush(self) -> list[Row]:
        return []

    def started(self, wanted: Collection[int]) -> Self:
        """A copy for a new pass, whose rows need only hold these columns."""
        return copy.copy(self)

    def may_be_cut(self, line: str, wanted: Collection[int]) -> bool:
        """Whether a line that lost its end could still give a row, and a wrong one."""
        return True
