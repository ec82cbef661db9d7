"""A long recording on two cores: this process reads it and computes states, and a second finds spins and tricks.

Threads would not do, as the detectors are mostly Python and hold the GIL. The columns that a sensor's rotation buffer
takes are copied into the next of a few slots in shared memory, and a task names the slot. The second process adds them
to a buffer of its own, and answers with what it found. Answers are read only to free a slot, or when they are waited
for, so nothing depends on which process is quicker. `benchmarks/run.py files` measures what it buys.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from typing import Any

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.analysis.workers import WorkerDied, Workers, shared_floats
from imu_service.core.block import CHUNK_ROWS
from imu_service.core.events.buffer import HEIGHT, RotationBuffer
from imu_service.core.events.detectors import Detectors, Found, NewDetection
from imu_service.core.events.trick import Trick
from imu_service.core.options import Options

SLOTS = 6  # enough to last while the reader parses its next piece of the file
SLOT_COLUMNS = CHUNK_ROWS  # so that a block takes one slot, of 1.6 MB


@contextmanager
def detector_process() -> Iterator[NewDetection]:
    """Where the system allows no shared memory or no further process, the detectors run in this one."""
    try:
        process = _DetectorProcess()
    except (OSError, BrokenExecutor):
        process = None
    try:
        yield process.new_detection if process else Detectors
    finally:
        if process:
            process.workers.close()


class _DetectorProcess:
    def __init__(self) -> None:
        self.workers = Workers(shared_floats=SLOTS * HEIGHT * SLOT_COLUMNS)
        self.workers.submit(_prepare)
        self._slots, self._requests, self._sensors = _slots_in(self.workers.shared), 0, 0
        self._unanswered: deque[tuple[Future[Found], Found]] = deque()  # each with the list that its answer belongs in

    def new_detection(self, buffer: RotationBuffer, options: Options, sensor: str, key_prefix: str) -> _Detection:
        self._sensors += 1
        self.ask([], _open, self._sensors, buffer.keep_s, options, sensor, key_prefix)
        return _Detection(self, self._sensors, buffer)

    def fill_slot(self, columns: Floats) -> int:
        self.wait(SLOTS - 1)
        slot, self._requests = self._requests % SLOTS, self._requests + 1
        self._slots[slot, :, : columns.shape[1]] = columns
        return slot

    def ask(self, found: Found, work: Callable[..., Found], *arguments: Any) -> None:
        self._unanswered.append((self.workers.submit(work, *arguments), found))

    def wait(self, unanswered: int = 0) -> None:
        while len(self._unanswered) > unanswered:
            future, found = self._unanswered.popleft()
            try:
                found.extend(self.workers.result_of(future))
            except WorkerDied as error:
                raise InputError(f"{error}: if memory ran out, try --jobs 1") from None


class _Detection:
    """One sensor's. A replay has no use for spins that are under way, so it hears only of their ends."""

    spin = None

    def __init__(self, process: _DetectorProcess, number: int, buffer: RotationBuffer) -> None:
        self._process, self._number, self._buffer = process, number, buffer
        self._found: Found = []

    def feed(self, count: int, up: Axis) -> Found:
        for start in range(self._buffer.end - count, self._buffer.end, SLOT_COLUMNS):
            columns = self._buffer.between(start, start + SLOT_COLUMNS)
            self._process.ask(self._found, _feed, self._number, self._process.fill_slot(columns), columns.shape[1], up)
        return self._take()

    def flush(self) -> Found:
        self._process.ask(self._found, _flush, self._number)
        return self._take()

    def wait(self) -> Found:
        self._process.wait()
        return self._take()

    def _take(self) -> Found:
        found = self._found.copy()
        self._found.clear()  # in place, since the answers still to come go into it
        return found


def _slots_in(memory: Any) -> Floats:
    return np.frombuffer(memory).reshape(SLOTS, HEIGHT, SLOT_COLUMNS)


# The rest runs in the second process.

_sensors: dict[int, tuple[RotationBuffer, Detectors]] = {}


def _prepare() -> None:
    np.seterr(over="ignore", invalid="ignore")  # as in the Tracker


def _open(number: int, keep_s: float, options: Options, sensor: str, key_prefix: str) -> Found:
    _sensors[number] = (buffer := RotationBuffer(keep_s)), Detectors(buffer, options, sensor, key_prefix)
    return []


def _feed(number: int, slot: int, count: int, up: Axis) -> Found:
    buffer, detectors = _sensor(number)
    buffer.add_columns(_slots_in(shared_floats())[slot, :, :count])
    return _ended(detectors.feed(count, up))


def _flush(number: int) -> Found:
    buffer, detectors = _sensor(number)
    found = detectors.flush()
    buffer.clear()
    return _ended(found)


def _sensor(number: int) -> tuple[RotationBuffer, Detectors]:
    if number not in _sensors:  # this process has taken the place of one that was killed
        raise WorkerDied("a worker process died")
    return _sensors[number]


def _ended(found: Found) -> Found:
    return [each for each in found if isinstance(each, Trick) or each.type == "spin_end"]
