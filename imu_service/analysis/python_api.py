"""`imu_service.replay`. pandas is never imported here: whoever has such a frame has done that."""

from __future__ import annotations

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_frame, open_recording
from imu_service.analysis.reader import Opener
from imu_service.analysis.sensor_run import Listener
from imu_service.analysis.span import Span
from imu_service.analysis.summarize import summarize
from imu_service.analysis.summary import Summary, why_not_strict
from imu_service.analysis.wording import listed
from imu_service.core.options import Options
from imu_service.core.states import States

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

LABEL = "the frame"  # in place of a file's name


class _ShownSummary(Summary):
    """A Summary that a notebook shows as tables."""

    def _repr_html_(self) -> str:
        from imu_service.analysis.report.notebook import summary_html

        return summary_html(self)

    def __repr__(self) -> str:
        return super().__repr__().replace("_ShownSummary", "Summary", 1)


def replay(
    path: str | os.PathLike[str] | pd.DataFrame | pl.DataFrame | pl.LazyFrame,
    *,
    sensor: str | None = None,
    from_: float | str | None = None,
    to: float | str | None = None,
    strict: bool = False,
    **options: Any,
) -> Summary:
    """Replay a recording, or a pandas or polars frame, and return its Summary with every state in `states`.

    The options have the names of the flags: `replay("a.csv", frame="ned", min_degrees=90, from_=10)`. Where there are
    several sensors, `sensor` must name one. Raises InputError for input that can't be used, and OptionError.
    """
    span = Span.of(options.pop("from", from_), to)
    opener: Opener = open_recording
    if not isinstance(path, str | os.PathLike):
        path, opener = LABEL, _opener_of(path)
    blocks: list[States] = []
    listeners: list[Listener] = [lambda results: blocks.append(results.states)]
    summary, *others = summarize(
        Path(path), Options.of(options), sensor, listeners=listeners, start_again=blocks.clear, span=span, opener=opener
    )
    if others:
        names = listed([each.sensor for each in (summary, *others)])
        raise InputError(f"{path} holds {len(others) + 1} sensors ({names}): pick one with sensor=")
    if strict and (doubts := why_not_strict(summary)):
        raise InputError(f"{path} is in doubt: {'; '.join(doubt.message for doubt in doubts)}")
    summary.states = States.concatenate(blocks)
    return _ShownSummary(**vars(summary))


def _opener_of(frame: Any) -> Opener:
    table = _polars_frame(frame)
    return lambda path, hints, label: open_frame(table, hints, label)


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
