"""Our own table format as CSV, JSON Lines and Parquet."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from imu_service.core.states import States
from imu_service.outputs.files import state_csv
from imu_service.outputs.files.writer import Writer

if TYPE_CHECKING:
    import polars as pl

PART_ROWS = 65_536  # of a Parquet row group


class CsvWriter(Writer):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        file.write(state_csv.csv_header())

    def write(self, states: States) -> None:
        self.file.write(state_csv.csv_rows(states))


class JsonLinesWriter(Writer):
    def write(self, states: States) -> None:
        self.file.write(_frame(states).write_ndjson().encode())


class ParquetWriter(Writer):
    """polars can't append to a Parquet file, so parts are put beside the draft and then streamed into it."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self._waiting = _frame(States.empty(""))
        self._parts: list[Path] = []

    def write(self, states: States) -> None:
        self._waiting = self._waiting.vstack(_frame(states))
        if len(self._waiting) >= PART_ROWS:
            self._write_part()

    def finish(self) -> None:
        import polars as pl

        self._write_part()
        try:
            pl.scan_parquet(self._parts, glob=False).sink_parquet(self.file, row_group_size=PART_ROWS)
        except pl.exceptions.PolarsError as error:  # how polars tells of a full disk
            raise OSError(str(error)) from error

    def _write_part(self) -> None:
        content = io.BytesIO()
        self._waiting.write_parquet(content, compression="lz4", statistics=False)
        self._parts.append(Path(self.file.name).with_name(f"part{len(self._parts)}"))
        self._parts[-1].write_bytes(content.getbuffer())
        self._waiting = self._waiting.clear()


def _frame(states: States) -> pl.DataFrame:
    import polars as pl

    names = (*state_csv.COUNT_COLUMNS, *state_csv.SAMPLE_COLUMNS, *state_csv.DERIVED_COLUMNS)
    tables = (state_csv.count_values(states), state_csv.sample_values(states), state_csv.derived_values(states))
    numbers = dict(zip(names, (column for table in tables for column in table.T), strict=True))
    constants = {
        "sensor": pl.lit(states.sensor, pl.String),
        "up": pl.lit(state_csv.axis_cell(states.up), pl.String),
        "north": pl.lit(state_csv.axis_cell(states.north), pl.String),
        "imu_service_format": pl.lit(state_csv.FORMAT_VERSION, pl.Int64),
    }
    return pl.DataFrame(numbers, nan_to_null=True).with_columns(**constants).select(state_csv.COLUMNS)
