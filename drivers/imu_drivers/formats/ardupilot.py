"""ArduPilot's logs: binary (DataFlash, .bin), or as text from Mission Planner. FMT records describe the others."""

from __future__ import annotations

import mmap
import struct
from array import array
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import ContentError
from imu_drivers.formats.flight_log import FlightLog, TimeSeries
from imu_drivers.formats.recording import Recording
from imu_drivers.hints import Hints

_SYNC = b"\xa3\x95"
_MAX_RECORD_BYTES = 255
_FMT_TYPE = 0x80
_FMT = struct.Struct("<3xBB4s16s64s")  # type, length, name, a letter for each field, and their names
_FILLER_BYTES = 64  # logs from flash chips have runs of 00 or FF between records; this much of one is looked at

_HUNDREDTHS = {"c": "<i2", "C": "<u2", "e": "<i4", "E": "<u4"}
_DTYPES = _HUNDREDTHS | {letter: f"<{letter}" for letter in "bBhHiIqQfd"}
_DTYPES |= {"g": "<f2", "L": "<i4", "M": "u1", "n": "S4", "N": "S16", "Z": "S64", "a": "S64"}

CLOCKS = {"TimeUS": 1, "TimeMS": 1000}  # and the microseconds in each
WANTED = {"ANG", "ATT", "AHR2", "IMU"}
MAX_ATTITUDE_MISFIT_DEG = 10.0  # between ANG and ATT; a tailsitter's ANG is that of a frame turned by 90°
MAX_FAST_STEP_US = 50_000  # ANG comes at 50 to 1,000 Hz, while the controller runs

MAX_LINE_BYTES = 4096  # a record has at most 255 bytes, so a longer line is damage
_NAMES_START = 5  # in an FMT line: after FMT, and the type, length, name and letters of the record that it describes
_ANGLES = ("Yaw", "Pitch", "Roll")


class LoggedType(Protocol):
    def stream(self, fields: tuple[str, ...]) -> TimeSeries | None: ...


@dataclass
class _BinaryType:
    """The records of one type."""

    letters: dict[str, str]  # by field
    dtype: np.dtype[Any]
    content: bytearray = field(default_factory=bytearray)

    def stream(self, fields: tuple[str, ...]) -> TimeSeries | None:
        records: NDArray[Any] = np.frombuffer(self.content, self.dtype)
        with np.errstate(invalid="ignore"):  # damaged bytes may be signalling NaNs
            columns = {
                name: records[name] * 0.01 if letter in _HUNDREDTHS else records[name]
                for name, letter in self.letters.items()
                if name in (*CLOCKS, "I", *fields) and self.dtype[name].kind != "S"
            }
            return _stream_of(columns, fields)


def read(path: Path, hints: Hints) -> Recording:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as log:
        tables, damaged = _scan_binary(log) if log[: len(_SYNC)] == _SYNC else _scan_text(path)
    return _flight_log(tables, damaged).recording("ardupilot")


def _stream_of(columns: Mapping[str, NDArray[Any]], fields: tuple[str, ...]) -> TimeSeries | None:
    clock = next((name for name in CLOCKS if name in columns), None)
    if clock is None or not len(columns[clock]) or any(name not in columns for name in fields):
        return None
    rows = columns["I"] == columns["I"][0] if "I" in columns else slice(None)  # several IMUs share the type
    values = np.stack([columns[name][rows].astype(np.float64) for name in fields], axis=1)
    return TimeSeries(columns[clock][rows].astype(np.int64) * CLOCKS[clock], values) if len(values) else None


def _flight_log(tables: Mapping[str, LoggedType], damaged: bool) -> FlightLog:
    def stream(name: str, fields: tuple[str, ...]) -> TimeSeries | None:
        return tables[name].stream(fields) if name in tables else None

    angles = _fastest(stream("ANG", _ANGLES), stream("ATT", _ANGLES) or stream("AHR2", _ANGLES))
    streams = {
        "euler_rad": angles and angles._replace(values=np.radians(angles.values)),
        "gyro": stream("IMU", ("GyrX", "GyrY", "GyrZ")),
        "accel": stream("IMU", ("AccX", "AccY", "AccZ")),
    }
    if not angles and not streams["gyro"]:
        raise ContentError("has no timed ATT or IMU records: it is cut short, or LOG_BITMASK leaves them out")
    return FlightLog({column: found for column, found in streams.items() if found}, damaged)


def _fastest(fast: TimeSeries | None, slow: TimeSeries | None) -> TimeSeries | None:
    """Copter 4.6 and later log ATT at 10 Hz, and ANG at the controller's rate. ATT fills in where ANG is silent."""
    if not fast or not slow:
        return fast or slow
    with np.errstate(invalid="ignore"):  # damage may have left infinities
        beside = fast.at(slow.time_us, MAX_FAST_STEP_US)
        covered = ~np.isnan(beside[:, 1])
        misfits_deg = abs(beside - slow.values)[covered, 1]  # pitch, which does not wrap
    if not covered.any() or not np.median(misfits_deg) <= MAX_ATTITUDE_MISFIT_DEG:
        return slow
    time_us = np.concatenate((fast.time_us, slow.time_us[~covered]))
    order = np.argsort(time_us, kind="stable")
    return TimeSeries(time_us[order], np.concatenate((fast.values, slow.values[~covered]))[order])


def _scan_binary(log: mmap.mmap) -> tuple[Mapping[str, LoggedType], bool]:
    """The wanted records, and whether there was damage."""
    lengths = {_FMT_TYPE: _FMT.size}
    by_type: dict[int, _BinaryType] = {}
    by_name: dict[str, _BinaryType] = {}
    start, good_end, size, damaged = 0, 0, len(log), False
    while 0 <= start < size - 2:
        kind = log[start + 2]
        end = start + lengths.get(kind, 0)
        following = log.find(_SYNC, end, end + _FILLER_BYTES)
        # Records have no checksum, so one is trusted only if the next record, or filler, follows right after it.
        if not start < end <= size or (following != end and not _is_filler(log, end, following)):
            start = log.find(_SYNC, start + 1)
            continue
        damaged |= start > good_end and not _is_filler(log, good_end, start)
        if kind in by_type:
            by_type[kind].content += log[start:end]
        elif kind == _FMT_TYPE:
            defined, length, *texts = _FMT.unpack_from(log, start)
            name, letters, fields = (text.partition(b"\0")[0].decode("latin-1") for text in texts)
            if defined not in lengths and length >= 3:
                lengths[defined] = length
                if name in WANTED and (table := _table(letters, fields.split(","), length)):
                    by_type[defined] = by_name[name] = table
        good_end, start = end, following if following >= 0 else log.find(_SYNC, end)
    # A log normally ends in mid-record, when the power goes.
    return by_name, damaged or (size - good_end > _MAX_RECORD_BYTES and not _is_filler(log, good_end, size))


def _is_filler(log: mmap.mmap, start: int, end: int) -> bool:
    """An `end` of -1 means that no record is near. The file may end with the first byte of one."""
    data = log[start : min(start + _FILLER_BYTES, end if end >= 0 else len(log))]
    return not data.strip(b"\x00") or not data.strip(b"\xff") or data == _SYNC[:1]


def _table(letters: str, fields: list[str], length: int) -> _BinaryType | None:
    try:
        by_field = dict(zip(fields, letters, strict=True))
        dtype = np.dtype([(" head", "V3"), *((name, _DTYPES[letter]) for name, letter in by_field.items())])
    except (KeyError, ValueError):
        return None
    return _BinaryType(by_field, dtype) if dtype.itemsize == length else None


@dataclass
class _TextType:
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

    def stream(self, fields: tuple[str, ...]) -> TimeSeries | None:
        rows = np.frombuffer(self.numbers).reshape(-1, len(self.names))
        for clock in CLOCKS.keys() & self.names:
            rows = rows[abs(rows[:, self.names.index(clock)]) < 2**53]  # NaN too is no time
        return _stream_of(dict(zip(self.names, rows.T, strict=True)), fields)


def _scan_text(path: Path) -> tuple[Mapping[str, LoggedType], bool]:
    """The wanted lines, and whether there was damage. FMT lines name the columns of the other types."""
    tables: dict[str, _TextType] = {}
    bad_lines = 0
    for kind, cells in _lines(path):
        if kind == "FMT" and len(cells) >= _NAMES_START:
            name, _, *names = (cell.strip().decode("latin-1") for cell in cells[2:])
            if name in WANTED:
                tables.setdefault(name, _TextType(names))
        elif kind in tables:
            bad_lines += not tables[kind].add(cells)
    # A log normally ends in mid-line, when the power goes.
    return tables, bad_lines > 1


def _lines(path: Path) -> Iterator[tuple[str, list[bytes]]]:
    with path.open("rb") as file:
        for line in iter(partial(file.readline, MAX_LINE_BYTES), b""):
            start, _, rest = line.partition(b",")
            if (kind := start.decode("utf-8-sig", "replace")) == "FMT" or kind in WANTED:
                yield kind, rest.split(b",")
