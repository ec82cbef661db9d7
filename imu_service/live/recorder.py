"""Writes states to CSV files, off the sensor's thread, and looks after the folder that holds them."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import threading
import time
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from imu_drivers.doubts import ROWS_BEFORE_OVERTURN, Doubt
from imu_drivers.provenance import Provenance
from imu_service.core.records import Json
from imu_service.core.states import States
from imu_service.export.growing_file import FileGoneError, GrowingFile
from imu_service.export.quota import Quota
from imu_service.export.state_csv import csv_header, csv_rows
from imu_service.live.data_folder import make_private

FLUSH_INTERVAL_S = 0.4  # so that a crash loses less than a second
MAX_WAITING_STATES = 65_536  # beyond this the source waits for the disk
ROW_BYTES = 500  # about the most that a row takes
MAX_LABEL_BYTES = 160  # in a file's name, which may have 255

_NAME_END = re.compile(r"-\d{8}T\d{6}Z(_\d+)*\.csv\Z", re.ASCII)


class Recorder:
    """Fills `path`, then `path` with _002, _003… Raises OSError if it can't start, as where `path` exists.

    Later trouble shows in `error` while it lasts, and in `loss` once a file has vanished under it.
    """

    def __init__(
        self, path: Path, rotate_bytes: float = math.inf, duration_s: float = math.inf, quota: Quota | None = None
    ) -> None:
        self.written_states = 0
        self.lost_states = 0
        self.error: str | None = None
        self.loss: str | None = None
        self.duration_s = duration_s
        self.until_t = math.inf  # set by the first state
        self.labels: dict[str, str] = {}  # by name, for the sensors whose own spelling is not ASCII
        self._rotate_bytes, self._quota = rotate_bytes, quota
        self._later_paths = _numbered_paths(path)
        self._file = GrowingFile(path)
        self._past: dict[str, set[Doubt]] = {}  # by sensor: doubts about rows from before the recording
        self._waiting: list[tuple[States, Provenance]] = []
        self._waiting_count = 0
        self._waiting_lock, self._file_lock = threading.Lock(), threading.Lock()
        self._closing = threading.Event()
        self._closed = False
        self._write([])
        threading.Thread(target=self._keep_flushing, name=f"record {path.name}", daemon=True).start()

    @property
    def path(self) -> Path:
        return self._file.path

    def add(self, states: States, provenance: Provenance) -> None:
        with self._waiting_lock:
            self.until_t = min(self.until_t, states.t.item(0) + self.duration_s)
            self._waiting.append((states, provenance))
            self._waiting_count += len(states)
        if self._waiting_count > MAX_WAITING_STATES:
            self._flush()

    def describe(self) -> Json:
        return {"name": self.path.name, "bytes": self._file.bytes, "error": self.error or self.loss}

    def close(self, keep_if_empty: bool = True) -> None:
        self._closing.set()
        self._flush()
        with self._file_lock:
            self._closed = True
            self._release_file()
            if not keep_if_empty and not self.written_states:
                self._file.discard()

    def _keep_flushing(self) -> None:
        while not self._closing.wait(FLUSH_INTERVAL_S):
            self._flush()

    def _flush(self) -> None:
        with self._file_lock:
            with self._waiting_lock:
                waiting, self._waiting, self._waiting_count = self._waiting, [], 0
            if not self._closed:
                self._write(list(self._pieces(waiting)))

    def _pieces(self, waiting: list[tuple[States, Provenance]]) -> Iterator[tuple[States, Provenance]]:
        """Runs of rows that share all but their numbers, and fit in a file that the quota allows."""
        most_rows = max(1, int(self._quota.file_bytes / ROW_BYTES)) if self._quota else MAX_WAITING_STATES
        runs = itertools.groupby(waiting, lambda each: (each[0].sensor, each[0].up, each[0].north, each[1]))
        for (sensor, _, _, provenance), run in runs:
            states = States.concatenate([states for states, _ in run])
            noted = self._as_recorded(provenance, states)
            states = replace(states[states.t <= self.until_t], sensor=self.labels.get(sensor, sensor))
            yield from ((states[start : start + most_rows], noted) for start in range(0, len(states), most_rows))

    def _as_recorded(self, provenance: Provenance, states: States) -> Provenance:
        """A guess that was overturned before the recording began concerns none of its rows."""
        began_late = states.seq[0] > 0
        overturned = {doubt for doubt in provenance.doubts if doubt.about == ROWS_BEFORE_OVERTURN.about and began_late}
        past = self._past.setdefault(states.sensor, overturned)
        return replace(provenance, live=True, doubts=tuple(doubt for doubt in provenance.doubts if doubt not in past))

    def _write(self, pieces: list[tuple[States, Provenance]]) -> None:
        """With no pieces, it only sees to it that there is a file with a header."""
        unwritten = sum(len(states) for states, _ in pieces)
        try:
            if not pieces and (not self._file.bytes or self._is_file_lost()):
                self._append(b"")
            for states, provenance in pieces:
                self._append(csv_rows(states, provenance))
                unwritten -= len(states)
                self.written_states += len(states)
                self.error = None
        except OSError as error:
            self.lost_states += unwritten
            self.error = f"can't write {self.path.name} ({error.strerror}): check the folder and the disk's free space"

    def _append(self, rows: bytes) -> None:
        is_over_quota = self._quota is not None and self._file.bytes + len(rows) > self._quota.file_bytes
        if (is_over_quota or self._file.bytes >= self._rotate_bytes) and self._file.bytes > len(csv_header()):
            self._start_next_file()
        while True:
            data = rows if self._file.bytes else csv_header() + rows
            if self._quota:
                self._quota.make_room(self.path, self._file.bytes + len(data))
            try:
                return self._file.append(data)
            except FileGoneError:
                self._start_next_file()

    def _start_next_file(self) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        following = None
        while following is None:
            with contextlib.suppress(FileExistsError):
                following = GrowingFile(next(self._later_paths))
        if self._is_file_lost():
            rest = f"the rest goes to {following.path.name}"
            self.loss = f"{self.path.name} was deleted or changed while it was being recorded: {rest}"
        self._release_file()
        self._file = following

    def _is_file_lost(self) -> bool:
        return self._file.is_gone and not (self._quota and self._quota.has_deleted(self.path))

    def _release_file(self) -> None:
        self._file.close()
        if self._quota:
            self._quota.release(self.path)


def _numbered_paths(path: Path) -> Iterator[Path]:
    """`path` with _002, _003…, starting above the highest number that is in the folder."""
    part = re.compile(rf"{re.escape(path.stem)}_(\d+){re.escape(path.suffix)}")
    numbers = [int(match[1]) for other in path.parent.glob("*") if (match := part.fullmatch(other.name))]
    for number in itertools.count(max(numbers, default=1) + 1):
        yield path.with_stem(f"{path.stem}_{number:03}")


class Recordings:
    """The service's folder of recordings. It lists, serves and deletes only files that bear its own kind of name."""

    def __init__(self, folder: Path, rotate_bytes: float, quota_bytes: float | None) -> None:
        self._folder, self._rotate_bytes = folder, rotate_bytes
        self._quota = Quota(quota_bytes, self._sizes) if quota_bytes else None
        self._recorders: tuple[Recorder, ...] = ()
        self._lost_before = 0
        self._lock = threading.Lock()

    @property
    def lost_states(self) -> int:
        return self._lost_before + sum(recorder.lost_states for recorder in self._recorders)

    def start(self, sensor: str, label: str | None = None) -> Recorder:
        """A label that is not ASCII names the file, since the name of such a sensor is only `imu`."""
        label = label if label and not label.isascii() else sensor
        make_private(self._folder.parent)
        self._folder.mkdir(mode=0o700, exist_ok=True)
        first = self._folder / f"{_file_word(label) or sensor}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.csv"
        for path in itertools.chain([first], _numbered_paths(first)):
            with contextlib.suppress(FileExistsError):
                recorder = Recorder(path, self._rotate_bytes, quota=self._quota)
                break
        recorder.labels[sensor] = label
        with self._lock:
            self._set_recorders((*self._recorders, recorder))
        return recorder

    def stop(self, recorder: Recorder) -> None:
        recorder.close()
        with self._lock:
            self._set_recorders(tuple(other for other in self._recorders if other is not recorder))
            self._lost_before += recorder.lost_states

    def describe(self) -> list[Json]:
        """Oldest first."""
        active = {recorder.path for recorder in self._recorders}
        files: list[Json] = []
        for path in filter(_is_recording, self._folder.glob("*.csv")):
            with contextlib.suppress(OSError):  # deleted meanwhile
                stat = path.stat()
                files.append(
                    {"name": path.name, "bytes": stat.st_size, "modified_unix": stat.st_mtime, "active": path in active}
                )
        return sorted(files, key=lambda file: (file["modified_unix"], len(file["name"]), file["name"]))

    def open(self, name: str) -> BinaryIO | None:
        with contextlib.suppress(OSError):
            if any(file["name"] == name for file in self.describe()):
                return (self._folder / name).open("rb")
        return None

    def _set_recorders(self, recorders: tuple[Recorder, ...]) -> None:
        self._recorders = recorders
        if self._quota:
            self._quota.recorders = len(recorders)

    def _sizes(self) -> dict[Path, int]:
        return {self._folder / file["name"]: file["bytes"] for file in self.describe()}


def _file_word(label: str) -> str:
    """Letters, their marks and digits of any script are safe in a file's name on every system."""
    kept = (char if unicodedata.category(char)[0] in "LMN" or char in ".-" else "_" for char in label)
    return "".join(kept).lstrip(".-").encode()[:MAX_LABEL_BYTES].decode(errors="ignore")


def _is_recording(path: Path) -> bool:
    word = _NAME_END.sub("", path.name)
    return word not in ("", path.name) and word == _file_word(word) and not path.is_symlink()
