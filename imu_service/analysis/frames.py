"""A pandas or polars frame as a recording. pandas is never imported here: whoever has such a frame has done that."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.formats.recording import Recording
from imu_drivers.hints import Hints

if TYPE_CHECKING:
    import polars as pl

LABEL = "the frame"  # in place of a file's name


def opener_of(frame: Any) -> Callable[[Path, Hints], Recording]:
    from imu_drivers.formats.registry import open_frame

    table = _polars_frame(frame)
    return lambda path, hints: open_frame(table, hints, LABEL)


def _polars_frame(frame: Any) -> pl.DataFrame:
    import polars as pl

    if isinstance(frame, pl.LazyFrame):
        return frame.collect()
    if isinstance(frame, pl.DataFrame):
        return frame
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame):
        raise TypeError(
            f"replay() takes a path, or a pandas or polars DataFrame, not {type(frame).__name__}: "
            "give arrays to imu_service.Tracker"
        )
    # Column by column, since polars' own conversion needs pyarrow for text and time zones.
    columns = [(_name(label), frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
    columns = [*_index_columns(frame.index, {name for name, _ in columns}), *columns]
    names = [name for name, _ in columns]
    if twice := next((name for at, name in enumerate(names) if name in names[:at]), None):
        raise InputError(f"{LABEL} has two columns named {twice!r}: rename one")
    return pl.DataFrame([_series(name, pandas.Series(values)) for name, values in columns])


def _index_columns(index: Any, taken: set[str]) -> list[tuple[str, Any]]:
    """An index with no name is the time, unless it holds whole numbers: those are the rows' own."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    named = [
        (_name(each.name) if each.name is not None else "time" * (each.dtype.kind in "Mmf"), each) for each in levels
    ]
    return [(name, values) for name, values in named if name and name not in taken]


def _name(label: object) -> str:
    return "_".join(filter(None, map(str, label))) if isinstance(label, tuple) else str(label)


def _series(name: str, column: Any) -> pl.Series:
    import polars as pl

    kind = column.dtype.kind
    if kind in "Mm":  # a time with a zone comes out in UTC
        return pl.Series(name, column.to_numpy("datetime64[ns]" if kind == "M" else "timedelta64[ns]"))
    if kind in "iu" and not column.hasnans:
        return pl.Series(name, column.to_numpy(np.int64))
    if kind in "iuf":
        return pl.Series(name, column.to_numpy(np.float64, na_value=np.nan), nan_to_null=True)
    values = column.to_numpy(object, na_value=None)
    if all(isinstance(value, list | tuple | np.ndarray) for value in values):  # such as a whole quaternion in each
        return pl.Series(name, [list(value) for value in values], pl.List(pl.Float64), strict=False)
    return pl.Series(name, [None if value is None else str(value) for value in values], pl.String)
