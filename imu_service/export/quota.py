"""`--quota-mb`: room is made before each write, by deleting the recordings that were written to longest ago.

A file under way counts like any other, so the quota holds for any number of sensors. To lose little at a time, the
recorders keep their files so small that all those under way take only a share of it.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path

ACTIVE_SHARE = 0.25  # of the quota, for the files under way together
RESCAN_INTERVAL_S = 2.0  # how long it may take to notice that a user has deleted or added files


class Quota:
    def __init__(self, limit_bytes: float, scan: Callable[[], dict[Path, int]]) -> None:
        """`scan` gives the size of each recording on disk, oldest first."""
        self.recorders = 0
        self._limit_bytes, self._scan = limit_bytes, scan
        self._sizes: dict[Path, int] = {}  # in the order of their last writes
        self._total_bytes = 0
        self._scanned_s = -math.inf
        self._under_way: set[Path] = set()
        self._taken: set[Path] = set()  # deleted here while under way, which their recorders have yet to learn
        self._lock = threading.Lock()

    @property
    def file_bytes(self) -> float:
        """The size at which a recorder goes on in a new file."""
        return self._limit_bytes * ACTIVE_SHARE / max(self.recorders, 1)

    def make_room(self, path: Path, size_bytes: int) -> None:
        """For a file under way to grow to this size."""
        with self._lock:
            if path in self._taken:
                return
            if time.monotonic() - self._scanned_s > RESCAN_INTERVAL_S:
                self._rescan()
            self._under_way.add(path)
            self._total_bytes += size_bytes - self._sizes.pop(path, 0)
            self._sizes[path] = size_bytes
            while self._total_bytes > self._limit_bytes and (oldest := next(iter(self._sizes))) != path:
                self._delete(oldest)

    def has_deleted(self, path: Path) -> bool:
        return path in self._taken

    def release(self, path: Path) -> None:
        """The file is no longer under way."""
        with self._lock:
            self._under_way.discard(path)
            self._taken.discard(path)

    def _rescan(self) -> None:
        # A file under way may have been promised more than it holds yet, or be so new that it is not known here.
        sizes = ((path, max(size, self._sizes.get(path, 0))) for path, size in self._scan().items())
        self._sizes = {path: size for path, size in sizes if size}
        self._total_bytes, self._scanned_s = sum(self._sizes.values()), time.monotonic()

    def _delete(self, path: Path) -> None:
        self._total_bytes -= self._sizes.pop(path)
        if path in self._under_way:
            self._taken.add(path)
        with contextlib.suppress(OSError):  # Windows deletes no open file; the next scan finds it again
            path.unlink()
