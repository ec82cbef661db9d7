"""An ArduPilot log as text, as Mission Planner saves it. FMT lines name the columns of the lines that take turns."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from imu_drivers.formats.ardupilot import CLOCKS, WANTED, flight_log, stream_of
from imu_drivers.formats.flight_log import Stream
from imu_drivers.formats.recording import Recording
from imu_drivers.hints import Hints

MAX_LINE_BYTES = 4096  # a record has at most 255 bytes, so a longer line is damage
_NAMES_START = 5  # in an FMT line: after FMT, and the type, length, name and letters of the record that it describes


@dataclass
class _Table:
    """The lines of one type, whose values are already in their units."""

    names: list[str]
    numbers: array[float] = field(default_factory=lambda: array("d"))

    def add(self, cells: list[bytes]) -> bool:
        try:
            row = list(map(float, cells))
        except ValueError:
            return False
        if is_whole := len(row) == len(self.names):
            self.numbers.extend(row)
        return is_whole

    def stream(self, fields: tuple[str, ...]) -> Stream | None:
        rows = np.frombuffer(self.numbers).reshape(-1, len(self.names))
        for clock in CLOCKS.keys() & self.names:
            rows = rows[abs(rows[:, self.names.index(clock)]) < 2**53]  # NaN too is no time
        return stream_of(dict(zip(self.names, rows.T, strict=True)), fields)


def read(path: Path, hints: Hints) -> Recording:
    tables: dict[str, _Table] = {}
    bad_lines = 0
    for kind, cells in _lines(path):
        if kind == "FMT" and len(cells) >= _NAMES_START:
            name, _, *names = (cell.strip().decode("latin-1") for cell in cells[2:])
            if name in WANTED:
                tables.setdefault(name, _Table(names))
        elif kind in tables:
            bad_lines += not tables[kind].add(cells)
    # A log normally ends in mid-line, when the power goes.
    return flight_log(tables, damaged=bad_lines > 1).recording("ardupilot")


def _lines(path: Path) -> Iterator[tuple[str, list[bytes]]]:
    with path.open("rb") as file:
        for line in iter(partial(file.readline, MAX_LINE_BYTES), b""):
            start, _, rest = line.partition(b",")
            if (kind := start.decode("utf-8-sig", "replace")) == "FMT" or kind in WANTED:
                yield kind, rest.split(b",")
