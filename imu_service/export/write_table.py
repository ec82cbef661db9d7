"""Our table of states as CSV, JSON Lines, Parquet and xlsx."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from imu_drivers.provenance import FORMAT_VERSION, Provenance
from imu_service.core.states import States
from imu_service.export import state_csv, workbook
from imu_service.export.columns import STATE_COLUMNS
from imu_service.export.writer import Writer

if TYPE_CHECKING:
    import polars as pl

PART_ROWS = 65_536  # of a Parquet row group

# What people look at, with the decimals that they want. The time keeps its digits, so that the workbook replays.
_FOR_PEOPLE: workbook.Leading = {
    "t": None,
    "turns": 3,
    "rate_dps": 1,
    "yaw_deg": 2,
    "pitch_deg": 2,
    "roll_deg": 2,
    "sensor": None,
    "doubtful": None,
}
_FEWER_STATES = "take a part with --from and --to, fewer states with --resample, or write .parquet or .csv"


class CsvWriter(Writer):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        file.write(state_csv.csv_header())

    def write(self, states: States, provenance: Provenance) -> None:
        self.file.write(state_csv.csv_rows(states, provenance))


class JsonLinesWriter(Writer):
    def write(self, states: States, provenance: Provenance) -> None:
        self.file.write(_frame(states, provenance).write_ndjson().encode())


class _SpoolingWriter(Writer):
    """Keeps the rows as Parquet files beside the draft, for a format that is written in one go."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self._waiting = _frame(States.empty(""), Provenance())
        self._parts: list[Path] = []

    def write(self, states: States, provenance: Provenance) -> None:
        self._waiting = self._waiting.vstack(_frame(states, provenance))
        if len(self._waiting) >= PART_ROWS:
            self._write_part()

    def _write_part(self) -> None:
        content = io.BytesIO()
        self._waiting.write_parquet(content, compression="lz4", statistics=False)
        self._parts.append(Path(self.file.name).with_name(f"part{len(self._parts)}"))
        self._parts[-1].write_bytes(content.getbuffer())
        self._waiting = self._waiting.clear()


class ParquetWriter(_SpoolingWriter):
    """polars can't append to a Parquet file."""

    def finish(self) -> None:
        import polars as pl

        self._write_part()
        try:
            pl.scan_parquet(self._parts, glob=False).sink_parquet(self.file, row_group_size=PART_ROWS)
        except pl.exceptions.PolarsError as error:  # how polars tells of a full disk
            raise OSError(str(error)) from error


class XlsxWriter(_SpoolingWriter):
    """A sheet takes minutes to fill, so the rows are counted first."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        workbook.load_library()
        self._rows = 0

    def write(self, states: States, provenance: Provenance) -> None:
        self._rows += len(states)
        workbook.check_row_count(self._rows, _FEWER_STATES)
        super().write(states, provenance)

    def finish(self) -> None:
        import polars as pl

        self._write_part()
        rows = (row for part in self._parts for row in pl.read_parquet(part.read_bytes()).iter_rows())
        workbook.write_workbook(self.file, "out", "states", STATE_COLUMNS, rows, _FOR_PEOPLE)


def _frame(states: States, provenance: Provenance) -> pl.DataFrame:
    import polars as pl

    is_noted = pl.int_range(pl.len()) % state_csv.PROVENANCE_EVERY_ROWS == 0
    others: dict[str, pl.Expr | pl.Series] = {
        "sensor": pl.lit(states.sensor, pl.String),
        "up": pl.lit(state_csv.axis_cell(states.up), pl.String),
        "north": pl.lit(state_csv.axis_cell(states.north) or None, pl.String),
        "imu_service_format": pl.lit(FORMAT_VERSION, pl.Int64),
        "doubtful": pl.lit(state_csv.doubtful_cell(provenance), pl.String),
        "provenance": pl.when(is_noted).then(pl.lit(provenance.to_text(), pl.String)),
        "level_axis": pl.Series(state_csv.level_cells(states), dtype=pl.String),
    }
    return pl.DataFrame(state_csv.state_numbers(states), nan_to_null=True).with_columns(**others).select(STATE_COLUMNS)
