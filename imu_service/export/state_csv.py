"""Our table of states, spelled as CSV. Free of polars, since the live recorder uses it."""

from __future__ import annotations

from itertools import repeat
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from imu_drivers.errors import printable
from imu_drivers.hints import Axis
from imu_drivers.provenance import FORMAT_VERSION, Provenance
from imu_service.core.states import States, flat_columns, level_runs
from imu_service.export.columns import (
    COUNT_COLUMNS,
    DECIMALS,
    DERIVED_COLUMNS,
    GRAVITY_COLUMNS,
    MAG_COLUMNS,
    SAMPLE_COLUMNS,
    STATE_COLUMNS,
    STEERING_COLUMNS,
)

# The provenance is long, so most rows leave it out. It comes often enough for a part cut from the file to have it.
PROVENANCE_EVERY_ROWS = 100

_FORMULA_MARKS = ("=", "+", "-", "@", "'")
_COMMENT_MARKS = ("#", "//", "%", "```")
_NO_DOUBTS = Provenance()


def csv_header() -> bytes:
    return ",".join(STATE_COLUMNS).encode() + b"\n"


def csv_rows(states: States, provenance: Provenance = _NO_DOUBTS) -> bytes:
    if not len(states):
        return b""
    numbers = state_numbers(states)
    end = f"{FORMAT_VERSION},{doubtful_cell(provenance)},".encode()
    ends = [end] * len(states)
    noted = range(0, len(states), PROVENANCE_EVERY_ROWS)
    ends[::PROVENANCE_EVERY_ROWS] = [end + text_cell(provenance.to_text()).encode()] * len(noted)
    rows = zip(
        repeat(text_cell(states.sensor).encode()),
        _number_cells([numbers[name] for name in COUNT_COLUMNS]),
        _number_cells([numbers[name] for name in SAMPLE_COLUMNS]),
        repeat(f"{axis_cell(states.up)},{axis_cell(states.north)}".encode()),
        _number_cells([numbers[name] for name in DERIVED_COLUMNS]),
        ends,
        _number_cells([numbers[name] for name in (*MAG_COLUMNS, *GRAVITY_COLUMNS, *STEERING_COLUMNS)]),
        map(str.encode, level_cells(states)),
    )
    return b"\n".join(map(b",".join, rows)) + b"\n"


def state_numbers(states: States) -> dict[str, NDArray[Any]]:
    """The columns of numbers, rounded as the format has them."""
    columns, names = flat_columns(states), (*DERIVED_COLUMNS, *GRAVITY_COLUMNS)
    rounded = np.array([columns[name] for name in names]).round(DECIMALS) + 0.0  # turns -0.0 into 0.0
    return columns | dict(zip(names, rounded, strict=True))


def level_cells(states: States) -> list[str]:
    cells = []
    for rows, axis in level_runs(states):
        cells += [axis_cell(axis)] * (rows.stop - rows.start)
    return cells


def doubtful_cell(provenance: Provenance) -> str:
    """Never empty, so that pandas finds one type in the whole column."""
    return " ".join(provenance.doubted) or "none"


def axis_cell(axis: Axis | None) -> str:
    """`z+` for `+z`, which a spreadsheet would take for a formula."""
    return axis[::-1] if axis else ""


def text_cell(text: str) -> str:
    """Text as a CSV cell that stays text in a spreadsheet, stays on one line, and makes no comment of its row."""
    text = printable(text)
    if text.lstrip().startswith(_FORMULA_MARKS) or text.lstrip(' "').startswith(_COMMENT_MARKS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(char in text for char in ',;"') else text


def _number_cells(columns: list[NDArray[Any]]) -> list[bytes]:
    """Each row's cells. JSON's `[[1,2],[3,null]]` is nearly CSV, and orjson writes it many times faster than `repr`."""
    text = orjson.dumps(np.ascontiguousarray(np.array(columns).T), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b"null", b"").split(b"],[")
