"""Our table of states, spelled as CSV. Free of polars, since the live recorder uses it."""

from __future__ import annotations

from itertools import groupby
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from imu_drivers.errors import printable
from imu_drivers.hints import Axis
from imu_drivers.provenance import FORMAT_VERSION, Provenance
from imu_service.core.states import States, flat_columns, level_runs
from imu_service.export.columns import DECIMALS, ROUNDED_COLUMNS, STATE_COLUMNS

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
    count, numbers = len(states), state_numbers(states)
    noted = [b""] * count
    noted[::PROVENANCE_EVERY_ROWS] = [text_cell(provenance.to_text()).encode()] * len(noted[::PROVENANCE_EVERY_ROWS])
    same_in_every_row = {
        "sensor": text_cell(states.sensor),
        "up": axis_cell(states.up),
        "north": axis_cell(states.north),
        "imu_service_format": str(FORMAT_VERSION),
        "doubtful": doubtful_cell(provenance),
    }
    texts = {name: [cell.encode()] * count for name, cell in same_in_every_row.items()}
    texts |= {"provenance": noted, "level_axis": list(map(str.encode, level_cells(states)))}
    cells: list[list[bytes]] = []  # neighbouring numbers of one type are written in one go
    for number_type, run in groupby(STATE_COLUMNS, lambda name: numbers[name].dtype.kind if name in numbers else ""):
        names = list(run)
        cells += [_number_cells([numbers[name] for name in names])] if number_type else [texts[name] for name in names]
    return b"\n".join(map(b",".join, zip(*cells, strict=True))) + b"\n"


def state_numbers(states: States) -> dict[str, NDArray[Any]]:
    """The columns of numbers, rounded as the format has them."""
    columns, names = flat_columns(states), ROUNDED_COLUMNS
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
