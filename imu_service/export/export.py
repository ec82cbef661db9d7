"""`--out`: every state to a file, a block at a time, in the format that its extension names."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from imu_drivers.provenance import Provenance
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import States
from imu_service.export.resample import Resampler
from imu_service.export.results import Results
from imu_service.export.write_mcap import McapWriter
from imu_service.export.write_table import CsvWriter, JsonLinesWriter, ParquetWriter, XlsxWriter
from imu_service.export.write_tum import TumWriter
from imu_service.export.writer import Writer

WRITERS: dict[str, Callable[[BinaryIO], Writer]] = {
    ".csv": CsvWriter,
    ".parquet": ParquetWriter,
    ".jsonl": JsonLinesWriter,
    ".ndjson": JsonLinesWriter,
    ".xlsx": XlsxWriter,
    ".tum": TumWriter,
    ".txt": TumWriter,
    ".mcap": McapWriter,
}
SLICE_ROWS = 16_384  # a row takes a few kB while it is turned into text


class Export:
    """Listens to a replay, and writes what it hears.

    Some doubts arise only when a recording ends, so each sensor's latest row is held back to carry them.
    """

    def __init__(self, path: Path, file: BinaryIO, resample_hz: float | None) -> None:
        self._new_writer = WRITERS[path.suffix.lower()]
        self._writer = self._new_writer(file)
        self._resamplers = defaultdict[str, Resampler](lambda: Resampler(resample_hz)) if resample_hz else None
        self._held: dict[str, tuple[States, Provenance]] = {}

    def __call__(self, results: Results) -> None:
        states = results.states
        for block in [states] if self._resamplers is None else self._resamplers[states.sensor].feed(states):
            for start in range(0, len(block), SLICE_ROWS):
                self._write(block[start : start + SLICE_ROWS], results.provenance)
        if results.is_last and (held := self._held.pop(states.sensor, None)):
            self._writer.write(held[0], results.provenance)

    def start_again(self) -> None:
        """Forget all that was heard."""
        file = self._writer.file
        file.seek(0)
        file.truncate()
        self._writer = self._new_writer(file)
        self._held.clear()
        if self._resamplers:
            self._resamplers.clear()

    def finish(self, events: Sequence[Spin | Trick]) -> None:
        self._writer.write_events(events)
        self._writer.finish()

    def warnings(self, sensor: str) -> list[str]:
        """What the file could not hold of a sensor."""
        return [*([] if self._resamplers is None else self._resamplers[sensor].warnings), *self._writer.warnings]

    def _write(self, states: States, provenance: Provenance) -> None:
        if held := self._held.get(states.sensor):
            self._writer.write(*held)
        if len(states) > 1:
            self._writer.write(states[:-1], provenance)
        self._held[states.sensor] = states[np.array([-1])], provenance  # a copy, which keeps no block alive
