"""One sensor's states on disk, so that any part of a long recording can be plotted at once and in little memory.

Each column of the states is a flat binary file. Above them stand levels: level 1 is their Envelope in slots of about
FAN_OUT samples, and each further level has slots FAN_OUT times as long. A window is thinned from the coarsest level
that is still finer than its own slots, so it reads at most about FAN_OUT rows for each column of the plot.
"""

from __future__ import annotations

import json
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.hints import Axis
from imu_service.analysis.envelope import Envelope, series_names, slot_for, table_width
from imu_service.core.states import States

FAN_OUT = 16
CHUNK_ROWS = 16_384  # worked on at a time; it fits a processor's cache
TOP_LEVEL_ROWS = 4096  # a level this short needs none above it
MAX_LEVELS = 12  # the last has slots of years, at any sample rate
PAGE_ROWS = 1024  # samples in one answer to the cursor
MAX_GAPS = 2000  # more than a plot has pixels; the longest are kept
GAP_STEPS = 5  # a wait of this many usual steps is a gap, and no longer jitter

_COLUMNS: dict[str, np.dtype[Any]] = {  # a field of States: its type on disk, and the shape of a row
    "t": np.dtype("f8"),
    "segment": np.dtype("i4"),
    "turns": np.dtype("f8"),
    "quaternion": np.dtype(("f4", 4)),
    "body_rate_dps": np.dtype(("f4", 3)),
    "gyro_dps": np.dtype(("f4", 3)),
    "accel_g": np.dtype(("f4", 3)),
}
_INDEX = "index.json"


class SampleWriter:
    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self.folder = folder
        self._rows = 0
        self._written: dict[str, int] = {}  # rows of each column that the sensor has

    def add(self, states: States) -> None:
        for name in _COLUMNS:
            if len(states) and (column := getattr(states, name)) is not None:
                self._pad(name)
                self._append(name, column)
        self._rows += len(states)

    def finish(self, up: Axis, hz: float | None) -> dict[str, Any]:
        """Builds the levels. Returns the series that can be plotted, and the gaps: [from_t, to_t, is a break]."""
        for name in list(self._written):
            self._pad(name)
        index: dict[str, Any] = {"rows": self._rows, "up": up, "columns": list(self._written), "slots_s": []}
        files = SampleFiles(self.folder, index)
        slot_s, rows = slot_for(FAN_OUT / (hz or 1), 1), self._rows
        while rows > TOP_LEVEL_ROWS and len(index["slots_s"]) < MAX_LEVELS:
            rows = files.add_level(slot_s)
            slot_s *= FAN_OUT
        (self.folder / _INDEX).write_text(json.dumps(index))
        return {"series": files.series, "gaps": files.gaps(GAP_STEPS / hz if hz else np.inf)}

    def _pad(self, name: str) -> None:
        """A gyro or an accelerometer may be missing for a while."""
        while missing := min(self._rows - self._written.get(name, 0), CHUNK_ROWS):
            self._append(name, np.full((missing, 3), np.nan))

    def _append(self, name: str, column: NDArray[Any]) -> None:
        with (self.folder / name).open("ab") as file:  # not held open: there may be hundreds of sensors
            file.write(np.ascontiguousarray(column, _COLUMNS[name].base).data)
        self._written[name] = self._written.get(name, 0) + len(column)


class SampleFiles:
    def __init__(self, folder: Path, index: dict[str, Any] | None = None) -> None:
        self._folder = folder
        self._index = index or json.loads((folder / _INDEX).read_text())
        self._slots_s: list[float] = self._index["slots_s"]  # of level 1 and up
        self.series = series_names("gyro_dps" in self._index["columns"], "accel_g" in self._index["columns"])

    def window(self, from_t: float, to_t: float, columns: int) -> dict[str, Any]:
        """This span for a plot so many columns wide, with a point on either side so that lines reach its edges."""
        first, end = self._rows_around(0, from_t, to_t)
        if end - first <= columns:
            return Envelope.of(self._states(first, end)).to_json()
        slot_s = slot_for(to_t - from_t, columns)
        level = sum(each <= slot_s for each in self._slots_s)
        parts = [part.thinned(slot_s) for part in self._chunks(level, *self._rows_around(level, from_t, to_t))]
        return Envelope.joined(parts).thinned(slot_s).to_json()

    def page(self, t: float) -> dict[str, Any]:
        """Every sample of the page that holds `t`, with its attitude. A page ends with the next one's first sample."""
        first = self._rows_around(0, t, t)[0] // PAGE_ROWS * PAGE_ROWS
        states = self._states(first, min(first + PAGE_ROWS + 1, self._index["rows"]))
        vectors = {name: np.ascontiguousarray(getattr(states, name), "f4") for name in ("quaternion", "world_axis")}
        return Envelope.of(states).to_json() | vectors

    def add_level(self, slot_s: float) -> int:
        """Returns its number of rows."""
        below = len(self._slots_s)
        with self._level_path(below + 1).open("wb") as file:
            for part in self._chunks(below, 0, len(self._times(below))):
                file.write(part.thinned(slot_s).to_table().data)
        self._slots_s.append(slot_s)
        return len(self._times(below + 1))

    def gaps(self, longest_step_s: float) -> list[tuple[float, float, bool]]:
        found = np.empty((0, 3))
        for first in range(0, self._index["rows"], CHUNK_ROWS):
            t, segment = (self._column(name, first, first + CHUNK_ROWS + 1) for name in ("t", "segment"))
            is_break = np.diff(segment) != 0
            at = np.flatnonzero(is_break | (np.diff(t) > longest_step_s))
            found = np.vstack([found, np.column_stack([t[at], t[at + 1], is_break[at]])])
            if len(found) > MAX_GAPS:
                found = found[np.argsort(found[:, 0] - found[:, 1])[:MAX_GAPS]]
        return [(from_t, to_t, bool(is_break)) for from_t, to_t, is_break in sorted(found.tolist())]

    def _rows_around(self, level: int, from_t: float, to_t: float) -> tuple[int, int]:
        times = self._times(level)  # searched in place: NumPy's own search would copy a level's strided column
        return max(bisect_right(times, from_t) - 1, 0), min(bisect_left(times, to_t) + 1, len(times))

    def _times(self, level: int) -> Any:
        if not level:
            return np.memmap(self._folder / "t", "f8", "r")
        return np.memmap(self._level_path(level), "f8", "r")[:: table_width(self.series)]

    def _chunks(self, level: int, first: int, end: int) -> Iterator[Envelope]:
        row = np.dtype(("f8", table_width(self.series)))
        for start in range(first, end, CHUNK_ROWS):
            stop = min(start + CHUNK_ROWS, end)
            if level:
                yield Envelope.from_table(self.series, _read(self._level_path(level), row, start, stop))
            else:
                yield Envelope.of(self._states(start, stop))

    def _states(self, first: int, end: int) -> States:
        """With only what is plotted: `seq`, `unix` and `norm` are not kept."""
        columns: dict[str, Any] = {name: self._column(name, first, end) for name in self._index["columns"]}
        return replace(States.empty("", self._index["up"]), **columns)

    def _column(self, name: str, first: int, end: int) -> NDArray[Any]:
        # Column-major, since every formula works on one component at a time.
        return np.asfortranarray(_read(self._folder / name, _COLUMNS[name], first, end), np.float64)

    def _level_path(self, level: int) -> Path:
        return self._folder / f"level-{level}"


def _read(path: Path, row: np.dtype[Any], first: int, end: int) -> NDArray[Any]:
    return np.fromfile(path, row, end - first, offset=first * row.itemsize)
