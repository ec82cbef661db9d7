"""A table of spins or tricks, as CSV, Parquet, xlsx or a pandas frame."""

from __future__ import annotations

import io
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, BinaryIO

from imu_drivers.errors import import_extra, printable
from imu_service.export import workbook
from imu_service.export.columns import DECIMALS, EVENT_COLUMNS, EVENT_TEXT_COLUMNS
from imu_service.export.state_csv import text_cell

Row = Mapping[str, Any]  # an event's JSON, and what else the table's columns name

_FOR_PEOPLE: workbook.Leading = {
    "start_utc": None,
    "start_t": 2,
    "label": None,
    "degrees": 0,
    "turns": 2,
    "duration_s": 2,
    "peak_rate_dps": 0,
    "direction": None,
    "flags": None,
    "doubtful": None,
    "sensor": None,
    "file": None,
}


def write_event_table(file: BinaryIO, extension: str, kind: str, rows: Iterable[Row]) -> None:
    """`kind` is a key of EVENT_COLUMNS. A workbook needs a draft from `whole_file`."""
    columns, cells = EVENT_COLUMNS[kind], _cells(kind, rows)
    if extension == ".xlsx":
        workbook.write_workbook(file, kind, kind.split()[-1], columns, cells, _FOR_PEOPLE)
    elif extension == ".parquet":
        import polars as pl

        content = io.BytesIO()  # so that a full disk is an OSError
        pl.DataFrame(list(cells), {name: _type(name) for name in columns}, orient="row").write_parquet(content)
        file.write(content.getbuffer())
    else:
        file.write(f"{','.join(columns)}\n".encode())
        file.writelines(f"{','.join(map(_csv_cell, row))}\n".encode() for row in cells)


def event_frame(kind: str, rows: Iterable[Row]) -> Any:
    """The same table in pandas. Its columns have their types even where it has no rows."""
    columns = EVENT_COLUMNS[kind]
    frame = import_extra("pandas", "pandas", "to_pandas()").DataFrame(list(_cells(kind, rows)), columns=columns)
    return frame.astype({name: _type(name) for name in columns})


def _type(column: str) -> type:
    return str if column in EVENT_TEXT_COLUMNS else {"id": int, "fused": bool}.get(column, float)


def _cells(kind: str, rows: Iterable[Row]) -> Iterator[list[Any]]:
    for row in rows:
        flat = {**row, "turns": row["degrees"] / 360, "flags": " ".join(row["flags"])}
        for name in ("body_axis", "world_axis"):
            flat |= {f"{name}_{axis}": part for axis, part in zip("xyz", row[name], strict=True)}
        yield [
            printable(flat[name] or "") if name in EVENT_TEXT_COLUMNS else flat[name] for name in EVENT_COLUMNS[kind]
        ]


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else str(round(value, DECIMALS) + 0)  # adding 0 turns -0.0 into 0.0
