"""A file that a recording is appended to. It is never one that existed before, or that another process writes."""

from __future__ import annotations

import contextlib
import errno
import os
import shutil
import threading
from io import FileIO
from pathlib import Path

# A file is open only during a write, and only this many at once: macOS allows a process 256, sockets included.
_OPEN_FILES = threading.BoundedSemaphore(16)

# A recording leaves the smaller of these free, for the store and the system: months of events, and a system's logs.
SPARED_BYTES, SPARED_SHARE = 100e6, 0.25


class FileGoneError(OSError):
    """It was deleted, moved, replaced or edited since the last write."""


class GrowingFile:
    def __init__(self, path: Path) -> None:
        """Raises FileExistsError, unless the path is a pipe or a device, which holds nothing to lose."""
        self.path = path
        self.bytes = 0
        self._lacks_room = False
        self._stream = FileIO(path, "a") if path.is_fifo() or path.is_char_device() else None
        if self._stream is None:
            with _OPEN_FILES:
                path.touch(path.parent.stat().st_mode & 0o666 | 0o600, exist_ok=False)  # as private as its folder
        self._inode = path.stat().st_ino

    @property
    def is_gone(self) -> bool:
        try:
            return self._stream is None and not self._is_ours(self.path.stat())
        except FileNotFoundError:
            return True

    def append(self, data: bytes, sync: bool = True) -> None:
        """All of it or none, so that a full disk leaves no half row."""
        if self._stream:
            _write_all(self._stream, data)
        else:
            with _OPEN_FILES, self._reopened() as file:
                self._check_room(len(data))
                try:
                    _write_all(file, data)
                except OSError:
                    file.truncate(self.bytes)
                    raise
                if sync:
                    with contextlib.suppress(OSError):  # not every file system can
                        os.fsync(file.fileno())
        self.bytes += len(data)

    def close(self) -> None:
        if self._stream:
            self._stream.close()

    def discard(self) -> None:
        """A file with no samples would only stand in the way of the next try."""
        if self._stream is None and not self.is_gone:
            self.path.unlink()

    def _check_room(self, wanted_bytes: int) -> None:
        """Once it has stopped it waits for twice the room, so that a file does not go on in scraps."""
        disk = shutil.disk_usage(self.path.parent)
        spared_bytes = min(SPARED_BYTES, SPARED_SHARE * disk.total)
        is_short = disk.free - wanted_bytes < spared_bytes * (2 if self._lacks_room else 1)
        self._lacks_room = is_short and disk.total > 0  # some network disks give no size
        if self._lacks_room:
            raise OSError(errno.ENOSPC, f"the disk is nearly full, and {spared_bytes / 1e6:.3g} MB are to stay free")

    def _reopened(self) -> FileIO:
        try:
            file = FileIO(self.path, "r+")
        except FileNotFoundError:
            raise FileGoneError from None
        if not self._is_ours(os.fstat(file.fileno())):
            file.close()
            raise FileGoneError
        file.seek(self.bytes)
        return file

    def _is_ours(self, status: os.stat_result) -> bool:
        return (status.st_ino, status.st_size) == (self._inode, self.bytes)  # a new file may get the old inode


def _write_all(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
