"""Parquet files and polars frames, with structs and short lists spread over columns."""

from __future__ import annotations

from collections.abc import Generator, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from imu_drivers.errors import ContentError
from imu_drivers.formats.recording import BLOCK_ROWS
from imu_drivers.formats.source import Source
from imu_drivers.readings import Readings
from imu_drivers.tables.columns.cells import NO_INTEGER, RowBatch, Wanted
from imu_drivers.tables.columns.layout import Layout
from imu_drivers.tables.columns.reader import RowReader
from imu_drivers.tables.columns.table import SAMPLE_ROWS, Table, check_width

ROWS_AT_ONCE = 8 * BLOCK_ROWS  # each reading decodes whole row groups, so it had better be about as large
MAX_LIST_LENGTH = 9  # a matrix; longer lists hold no attitude


def batch_of(frame: pl.DataFrame, wanted: Wanted, places: Mapping[int, int] | None = None) -> RowBatch:
    """The frame's columns are named by their numbers in the table, or by those that `places` gives."""
    series = {column: frame[str(places[column] if places else column)] for column in wanted}
    numbered = [series[column] for column, kind in wanted.items() if kind == "number"]
    # Each column stays in one piece in memory, which is how the maths reads them.
    batch = RowBatch(np.stack([one.cast(pl.Float64, strict=False).to_numpy() for one in numbered]).T, {})
    if any(one.null_count() for one in numbered):
        batch.empty = np.stack([one.is_null().to_numpy() for one in numbered]).T
    for column, kind in wanted.items():
        if kind == "text":
            batch.others[column] = series[column].cast(pl.String).str.strip_chars().fill_null("").to_numpy()
        elif kind == "integer":
            batch.others[column] = series[column].cast(pl.Int64, strict=False).fill_null(NO_INTEGER).to_numpy()
    return batch


def open_parquet(source: Source, path: Path) -> FrameTable:
    with _errors("parquet"):
        frame = FrameTable(pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False), "parquet")
    source.check_unpacked(frame.rows, source.size)  # at no less than a byte a row
    frame.table.file_name = source.name
    return frame


class FrameTable:
    def __init__(self, frame: pl.LazyFrame, format: str) -> None:
        self._frame, self._rows_read = frame, 0
        with _errors(format):
            schema = frame.collect_schema()
            check_width(len(schema))
            self.rows: int = frame.select(pl.len()).collect().item()
            head = frame.head(SAMPLE_ROWS).collect()
            leaves = [leaf for name in schema for leaf in _leaves(name, pl.nth(head.get_column_index(name)), head)]
            check_width(len(leaves))
            self._columns = [column.alias(str(index)) for index, (_, column) in enumerate(leaves)]
            texts = head.select(column.cast(pl.String).fill_null("") for column in self._columns)
        names = ["" if name.isdecimal() else name for name, _ in leaves]  # pandas numbers those that have none
        self.table = Table(format, names, list(map(list, texts.rows())), reread=self.read)

    def progress(self) -> float | None:
        return self._rows_read / self.rows if self.rows else None

    def read(self, layout: Layout) -> Generator[Readings, None, None]:
        reader = RowReader(layout)
        for start in range(0, self.rows, ROWS_AT_ONCE):
            with _errors(self.table.format):
                frame = (
                    self._frame.slice(start, ROWS_AT_ONCE).select(self._columns[at] for at in reader.wanted).collect()
                )
            self._rows_read = start
            for part in frame.iter_slices(BLOCK_ROWS):
                self._rows_read += part.height
                yield from reader.read(batch_of(part, reader.wanted))


@contextmanager
def _errors(format: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        if format == "parquet":
            raise ContentError("is a damaged or unfinished Parquet file: copy or write it again") from None
        raise ContentError("has columns of a type that can't be read: select those of time and motion") from None


def _leaves(name: str, column: pl.Expr, head: pl.DataFrame) -> Iterator[tuple[str, pl.Expr]]:
    series = head.select(column).to_series()
    dtype = series.dtype
    if isinstance(dtype, pl.Struct):
        for index, member in enumerate(dtype.fields):
            yield from _leaves(f"{name}.{member.name}", column.struct[index], head)
    elif isinstance(dtype, pl.List | pl.Array):
        items = column.cast(pl.List(dtype.inner))
        length = head.select(items.list.len().max()).item() or 0
        for index in range(length if length <= MAX_LIST_LENGTH else 0):
            yield from _leaves(f"{name}[{index}]", items.list.get(index, null_on_oob=True), head)
    elif dtype == pl.Datetime:
        yield f"{name} (ns)", column.dt.epoch("ns")
    elif dtype == pl.Duration:
        yield f"{name} (ns)", column.dt.total_nanoseconds()
    elif dtype == pl.Time:
        yield name, column.dt.to_string("%H:%M:%S%.9f")
    elif dtype.is_numeric() or dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        yield name, column
    else:
        yield name, pl.repeat(None, pl.len())
