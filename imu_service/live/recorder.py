"""Writes states to CSV files, off the sensor's thread, and looks after the folder that holds them."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import re
import threading
import time
from collections.abc import Callable
from io import FileIO
from pathlib import Path
from typing import BinaryIO

from imu_drivers.provenance import Provenance
from imu_service.core.states import States
from imu_service.live.store import Json
from imu_service.outputs.files.state_csv import csv_header, csv_rows

FLUSH_INTERVAL_S = 0.4  # so that a crash loses less than a second
MAX_WAITING_STATES = 65_536  # beyond this the source waits for the disk

_RECORDING_NAME = re.compile(r"\w[\w.-]*-\d{8}T\d{6}Z(_\d+)*\.csv", re.ASCII)


class Recorder:
    """Fills `path`, then `path` with _002, _003… Raises OSError if it can't start; later trouble shows in `error`."""

    def __init__(
        self,
        path: Path,
        rotate_bytes: float = math.inf,
        duration_s: float = math.inf,
        on_write: Callable[[], None] = lambda: None,
    ) -> None:
        self.path = self._first_path = path
        self.bytes = 0  # in the present file
        self.written_states = 0
        self.lost_states = 0
        self.error: str | None = None
        self.duration_s = duration_s
        self.until_t = math.inf  # set by the first state
        self._rotate_bytes, self._on_write = rotate_bytes, on_write
        self._file = FileIO(path, "a")
        self._waiting: list[States] = []
        self._waiting_count = 0
        self._waiting_lock, self._file_lock = threading.Lock(), threading.Lock()
        self._closing = threading.Event()
        self._flush()
        threading.Thread(target=self._keep_flushing, name=f"record {path.name}", daemon=True).start()

    def add(self, states: States, provenance: Provenance | None = None) -> None:
        with self._waiting_lock:
            self.until_t = min(self.until_t, states.t.item(0) + self.duration_s)
            self._waiting.append(states)
            self._waiting_count += len(states)
        if self._waiting_count > MAX_WAITING_STATES:
            self._flush()

    def describe(self) -> Json:
        return {"name": self.path.name, "bytes": self.bytes, "error": self.error}

    def close(self) -> None:
        self._closing.set()
        self._flush()
        with self._file_lock:
            self._file.close()

    def _keep_flushing(self) -> None:
        while not self._closing.wait(FLUSH_INTERVAL_S):
            self._flush()

    def _flush(self) -> None:
        with self._file_lock:
            with self._waiting_lock:
                blocks, self._waiting, self._waiting_count = self._waiting, [], 0
            if self._file.closed or (self.bytes and not blocks):
                return
            runs = itertools.groupby(blocks, lambda block: (block.sensor, block.up, block.north))
            joined = [States.concatenate(list(run)) for _, run in runs]
            joined = [states[states.t <= self.until_t] for states in joined]
            try:
                self._write(b"".join(map(csv_rows, joined)))
            except OSError as error:
                self.lost_states += sum(map(len, joined))
                self.error = f"can't write {self.path.name} ({error.strerror}): check the disk's free space"
            else:
                self.written_states += sum(map(len, joined))
                self.error = None
        self._on_write()

    def _write(self, rows: bytes) -> None:
        if self.bytes >= self._rotate_bytes:
            path = unused_path(self._first_path)
            previous, self._file = self._file, FileIO(path, "a")
            self.path, self.bytes = path, 0
            previous.close()
        data = rows if self.bytes else csv_header() + rows
        try:
            rest = memoryview(data)
            while rest:
                rest = rest[self._file.write(rest) :]
        except OSError:
            self._file.truncate(self.bytes)  # no half row
            raise
        self.bytes += len(data)
        with contextlib.suppress(OSError):  # not every kind of file can be synced
            os.fsync(self._file.fileno())


def unused_path(path: Path) -> Path:
    """`path`, or else the one numbered next after the highest there is."""
    part = re.compile(rf"{re.escape(path.stem)}_(\d+){re.escape(path.suffix)}")
    numbers = [int(match[1]) for other in path.parent.iterdir() if (match := part.fullmatch(other.name))]
    return path.with_stem(f"{path.stem}_{max(numbers, default=1) + 1:03}") if numbers or path.exists() else path


class Recordings:
    """The service's folder of recordings. It lists, serves and deletes only files that bear its own kind of name."""

    def __init__(self, folder: Path, rotate_bytes: float, quota_bytes: float | None) -> None:
        self._folder = folder
        self._rotate_bytes = min(rotate_bytes, quota_bytes / 4) if quota_bytes else rotate_bytes
        self._quota_bytes = quota_bytes
        self._recorders: tuple[Recorder, ...] = ()
        self._lost_before = 0
        self._lock = threading.Lock()

    @property
    def lost_states(self) -> int:
        return self._lost_before + sum(recorder.lost_states for recorder in self._recorders)

    def start(self, sensor: str, label: str | None = None) -> Recorder:
        self._folder.mkdir(parents=True, exist_ok=True)
        path = unused_path(self._folder / f"{sensor}-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.csv")
        with self._lock:
            recorder = Recorder(path, self._rotate_bytes, on_write=self._keep_quota)
            self._recorders += (recorder,)
        return recorder

    def stop(self, recorder: Recorder) -> None:
        recorder.close()
        with self._lock:
            self._recorders = tuple(other for other in self._recorders if other is not recorder)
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
        return sorted(files, key=lambda file: (file["modified_unix"], file["name"]))

    def open(self, name: str) -> BinaryIO | None:
        with contextlib.suppress(OSError):
            if any(file["name"] == name for file in self.describe()):
                return (self._folder / name).open("rb")
        return None

    def _keep_quota(self) -> None:
        # While a recorder is being started, its file is not yet known to be active.
        if not self._quota_bytes or not self._lock.acquire(blocking=False):
            return
        try:
            files = self.describe()
            excess = sum(file["bytes"] for file in files) - self._quota_bytes
            for file in files:
                if excess > 0 and not file["active"]:
                    with contextlib.suppress(OSError):
                        (self._folder / file["name"]).unlink()
                        excess -= file["bytes"]
        finally:
            self._lock.release()


def _is_recording(path: Path) -> bool:
    return bool(_RECORDING_NAME.fullmatch(path.name)) and not path.is_symlink()
