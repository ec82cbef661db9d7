"""`--out`: every state to a file, a block at a time, in the format that its extension names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from imu_service.outputs.files.resample import Resampler
from imu_service.outputs.files.results import Results
from imu_service.outputs.files.write_mcap import McapWriter
from imu_service.outputs.files.write_table import CsvWriter, JsonLinesWriter, ParquetWriter
from imu_service.outputs.files.write_tum import TumWriter
from imu_service.outputs.files.writer import Writer

WRITERS: dict[str, Callable[[BinaryIO], Writer]] = {
    ".csv": CsvWriter,
    ".parquet": ParquetWriter,
    ".jsonl": JsonLinesWriter,
    ".ndjson": JsonLinesWriter,
    ".tum": TumWriter,
    ".txt": TumWriter,
    ".mcap": McapWriter,
}
SLICE_ROWS = 16_384  # a row takes a few kB while it is turned into text


class Export:
    """Listens to a replay, and writes what it hears."""

    def __init__(self, path: Path, file: BinaryIO, resample_hz: float | None) -> None:
        self._writer = WRITERS[path.suffix.lower()](file)
        self._resamplers = defaultdict[str, Resampler](lambda: Resampler(resample_hz)) if resample_hz else None

    def __call__(self, results: Results) -> None:
        states, spins = results.states, results.spins
        for block in [states] if self._resamplers is None else self._resamplers[states.sensor].feed(states):
            for start in range(0, len(block), SLICE_ROWS):
                self._writer.write(block[start : start + SLICE_ROWS])
        self._writer.write_spins(spins)

    def finish(self) -> None:
        self._writer.finish()

    def warnings(self, sensor: str) -> list[str]:
        """What the file could not hold of a sensor."""
        return [*([] if self._resamplers is None else self._resamplers[sensor].warnings), *self._writer.warnings]
