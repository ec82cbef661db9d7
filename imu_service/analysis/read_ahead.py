"""Reads a recording's next blocks while the last is worked on: polars and NumPy both release the GIL."""

from __future__ import annotations

import threading
from collections.abc import Generator
from contextlib import closing
from queue import SimpleQueue

from imu_drivers.readings import Readings

# Text comes as a long block between a few very short ones, so one block ahead would leave both threads waiting.
AHEAD_ROWS = 50_000
LEAST_COUNTED_ROWS = 1000  # for a block, so that short ones can't pile up
READER_TIMEOUT_S = 2.0  # for the block under way, when a replay ends early


def read_ahead(blocks: Generator[Readings, None, None]) -> Generator[Readings, None, None]:
    """The file is opened, read and closed on one thread, as SQLite requires.

    It is a daemon, since a read may never return, as from a network share that has gone, and the user must still be
    able to stop the command.
    """
    read, taken_rows, ended = SimpleQueue[Readings | BaseException | None](), SimpleQueue[int](), threading.Event()

    def keep_reading() -> None:
        ahead_rows = 0
        try:
            with closing(blocks):
                for readings in blocks:
                    ahead_rows += _counted_rows(readings)
                    read.put(readings)
                    while ahead_rows > AHEAD_ROWS and not ended.is_set():
                        ahead_rows -= taken_rows.get()
                    if ended.is_set():
                        break
            read.put(None)
        except BaseException as error:  # a panic in a Rust library is no Exception
            read.put(error)

    thread = threading.Thread(target=keep_reading, name="reader", daemon=True)
    thread.start()
    try:
        while (readings := read.get()) is not None:
            if isinstance(readings, BaseException):
                raise readings
            taken_rows.put(_counted_rows(readings))
            yield readings
    finally:
        ended.set()
        taken_rows.put(0)
        thread.join(READER_TIMEOUT_S)


def _counted_rows(readings: Readings) -> int:
    return max(len(readings), LEAST_COUNTED_ROWS)
