"""Our own output: the table format, TUM files with our comment, and States as the API sends them."""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import get_args

import numpy as np

from imu_drivers import provenance
from imu_drivers.errors import ContentError
from imu_drivers.hints import Axis
from imu_drivers.provenance import FORMAT_VERSION, Provenance
from imu_drivers.readings import Description, Readings
from imu_drivers.tables.columns.cells import RowBatch
from imu_drivers.tables.columns.layout import Layout, SensorColumns
from imu_drivers.tables.columns.names import labels_of
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.ticks import TimeColumn

_DESCRIPTION = Description(processed=True, inverse=False, tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0)
_AXES: dict[str, Axis] = {spelled: axis for axis in get_args(Axis) for spelled in (axis, axis[::-1])}
_TABLE_COLUMNS = {
    "quaternion": ["qw", "qx", "qy", "qz"],
    "gyro": [f"gyro_{axis}_dps" for axis in "xyz"],
    "accel": [f"accel_{axis}_g" for axis in "xyz"],
    "mag": [f"mag_{axis}" for axis in "xyz"],
    "steering_deg": ["north_correction_deg", "drift_correction_deg"],
}
_STATE_COLUMNS = {
    "quaternion": [f"quaternion_{axis}" for axis in "wxyz"],
    "gyro": [f"gyro_dps_{index}" for index in range(3)],
    "accel": [f"accel_g_{index}" for index in range(3)],
    "mag": [f"mag_{index}" for index in range(3)],
}
_AXIS_COLUMNS = ("up", "north", "level_axis")


def own_layout(table: Table) -> Layout | None:
    """None for anyone else's table, and for ours once it has lost its time or its quaternion."""
    at = {label: column for column, label in enumerate(labels_of(table.names))}
    description = _DESCRIPTION
    if "imu_service_format" in at:
        fields, version = _TABLE_COLUMNS, table.values(at["imu_service_format"])[:1]
        if (version > FORMAT_VERSION).any():
            raise ContentError("was written by a newer imu-service: upgrade to read it")
        if (version > 1).any():
            written = next(filter(None, table.texts(at["provenance"])), "") if "provenance" in at else ""
            description = _with_provenance(description, written)
    elif at.keys() >= {"seq", "segment", "up", "lambda", "turns"}:
        fields = _STATE_COLUMNS
    else:
        return None
    columns = {field: tuple(at[name] for name in names) for field, names in fields.items() if at.keys() >= set(names)}
    if "t" not in at or "quaternion" not in columns:
        return None
    wall_clock = TimeColumn(at["unix"], "number", 1.0, is_unix=True) if "unix" in at else None
    sensor = SensorColumns(description, columns, TimeColumn(at["t"], "number", 1.0), wall_clock)
    state_columns: dict[str, int] = {name: at[name] for name in ("segment", *_AXIS_COLUMNS, "provenance") if name in at}
    return Layout(table.format, [sensor], at.get("sensor"), state_columns, is_sparse=table.is_sparse)


def with_noted_provenance(description: Description, notes: str) -> Description:
    """What our comments above a TUM file say."""
    _, comment, text = notes.partition(provenance.TUM_COMMENT)
    if not comment:
        return description
    level_axis = _AXES.get(notes.partition(provenance.TUM_LEVEL_COMMENT)[2][:2])
    return _with_provenance(replace(description, level_axis=level_axis), text.partition("\n")[0])


def _with_provenance(description: Description, text: str) -> Description:
    return description.with_provenance(Provenance.from_text(text))


class OwnStates:
    """One sensor's rows of our own output, which say which axes are up, north and level, and what was in doubt."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._provenance = ""  # an empty cell stands for the one above it

    def name(self, cell: str) -> str:
        """An apostrophe keeps a spreadsheet from taking the name for a formula."""
        return cell.removeprefix("'") if self._layout.format == "csv" else cell

    def split(self, block: Readings, batch: RowBatch) -> list[Readings]:
        """A block for each run of rows with one description."""
        cells = {name: batch.others[column] for name, column in self._layout.state_columns.items()}
        if "segment" in cells:
            block.segment = cells.pop("segment").clip(0)
        if "provenance" in cells:
            latest = np.maximum.accumulate(np.where(cells["provenance"] != "", np.arange(len(block)), -1))
            cells["provenance"] = np.where(latest < 0, self._provenance, cells["provenance"][latest])
            self._provenance = cells["provenance"][-1]
        changes = np.any([column[1:] != column[:-1] for column in cells.values()], axis=0)
        runs = []
        for start, end in itertools.pairwise([0, *(np.flatnonzero(changes) + 1), len(block)]):
            run, first = block[start:end], {name: column[start] for name, column in cells.items()}
            up, north, level_axis = (_AXES.get(first.get(name, "").lower()) for name in _AXIS_COLUMNS)
            run.description = replace(run.description, up=up, north=north, level_axis=level_axis)
            if first.get("provenance"):
                run.description = _with_provenance(run.description, first["provenance"])
            for field in ("gyro", "accel", "mag", "unix", "steering_deg"):  # the table has every column, filled or not
                if (column := getattr(run, field)) is not None and np.isnan(column).all():
                    setattr(run, field, None)
            runs.append(run)
        return runs
