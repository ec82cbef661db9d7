"""Our own table format: its columns, and their spelling in CSV. Free of polars, since the live recorder uses it."""

from __future__ import annotations

from itertools import repeat
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from imu_drivers.errors import printable
from imu_drivers.formats.tables.dialect import COMMENT_MARKS
from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.states import States

FORMAT_VERSION = 1
DECIMALS = 6  # of what follows from the attitude, and of gyro and accelerometer; times and quaternions keep every digit

COUNT_COLUMNS = ("seq", "segment")
SAMPLE_COLUMNS = ("t", "unix", "qw", "qx", "qy", "qz", "norm")
DERIVED_COLUMNS = (
    *("vertical_x", "vertical_y", "vertical_z", "yaw_deg", "pitch_deg", "roll_deg", "heading_deg"),
    *("lambda", "rate_dps", "body_axis_x", "body_axis_y", "body_axis_z"),
    *("world_axis_x", "world_axis_y", "world_axis_z", "turns"),
    *("gyro_x_dps", "gyro_y_dps", "gyro_z_dps", "accel_x_g", "accel_y_g", "accel_z_g"),
)
COLUMNS = ("sensor", *COUNT_COLUMNS, *SAMPLE_COLUMNS, "up", "north", *DERIVED_COLUMNS, "imu_service_format")


def csv_header() -> bytes:
    return ",".join(COLUMNS).encode() + b"\n"


def csv_rows(states: States) -> bytes:
    if not len(states):
        return b""
    rows = zip(
        repeat(text_cell(states.sensor).encode()),
        _number_cells(count_values(states)),
        _number_cells(sample_values(states)),
        repeat(f"{axis_cell(states.up)},{axis_cell(states.north) or ''}".encode()),
        _number_cells(derived_values(states)),
        repeat(b"%d\n" % FORMAT_VERSION),
    )
    return b"".join(map(b",".join, rows))


def count_values(states: States) -> NDArray[np.int64]:
    return np.column_stack([states.seq, states.segment])


def sample_values(states: States) -> Floats:
    return np.column_stack([states.t, _or_nan(states.unix, len(states)), states.quaternion, states.norm])


def derived_values(states: States) -> Floats:
    rows = len(states)
    attitude = [states.vertical, states.euler_deg, _or_nan(states.heading_deg, rows)]
    motion = [states.lambda_, states.rate_dps, states.body_axis, states.world_axis, states.turns]
    sensed = [_or_nan(states.gyro_dps, rows, 3), _or_nan(states.accel_g, rows, 3)]
    rounded: Floats = np.column_stack([*attitude, *motion, *sensed]).round(DECIMALS)
    return rounded + 0.0  # turns -0.0 into 0.0


def axis_cell(axis: Axis | None) -> str | None:
    """`z+` for `+z`, which a spreadsheet would take for a formula."""
    return axis and axis[::-1]


def text_cell(text: str) -> str:
    """A name as a CSV cell that stays text in a spreadsheet, stays on one line, and makes no comment of its row."""
    text = printable(text)
    if text.lstrip().startswith(("=", "+", "-", "@", "'")) or text.lstrip(' "').startswith(COMMENT_MARKS):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if any(char in text for char in ',;"') else text


def _or_nan(column: Floats | None, *shape: int) -> Floats:
    return np.full(shape, np.nan) if column is None else column


def _number_cells(values: NDArray[Any]) -> list[bytes]:
    """Each row's cells. JSON's `[[1,2],[3,null]]` is nearly CSV, and orjson writes it many times faster than `repr`."""
    text = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[2:-2].replace(b"null", b"").split(b"],[")
