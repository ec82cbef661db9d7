"""A long recording on two cores: this process reads it and computes states, and a second finds spins and tricks.

Threads would not do, as the detectors are mostly Python and hold the GIL. The columns that a sensor's rotation buffer
takes are copied into the next of a few slots in shared memory, and a request on a pipe names the slot. The second
process adds them to a buffer of its own, and answers each request with what it found. Answers are read only to free a
slot, or when they are waited for, so nothing depends on which process is quicker.
"""

from __future__ import annotations

import gc
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.analysis.child_process import CONTEXT, start_child
from imu_service.core.block import CHUNK_ROWS, reuse_freed_memory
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
    except OSError:
        process = None
    try:
        yield process.new_detection if process else Detectors
    finally:
        if process:
            process.stop()


class _DetectorProcess:
    def __init__(self) -> None:
        memory = CONTEXT.RawArray("d", SLOTS * HEIGHT * SLOT_COLUMNS)
        self._slots, self._requests, self._sensors = _slots_in(memory), 0, 0
        self._unanswered: deque[Found] = deque()  # for each request, the list that its answer belongs in
        self._process, self._pipe = start_child(_detect, memory)

    def new_detection(self, buffer: RotationBuffer, options: Options, sensor: str, key_prefix: str) -> _Detection:
        self._sensors += 1
        self.ask([], ("open", self._sensors, buffer.keep_s, options, sensor, key_prefix))
        return _Detection(self, self._sensors, buffer)

    def ask(self, found: Found, request: tuple[Any, ...], columns: Floats | None = None) -> None:
        self.wait(SLOTS - 1)
        slot, self._requests = self._requests % SLOTS, self._requests + 1
        if columns is not None:
            self._slots[slot, :, : columns.shape[1]] = columns
        self._unanswered.append(found)
        with suppress(OSError):  # it has died, which `wait` tells
            self._pipe.send((slot, *request))

    def wait(self, unanswered: int = 0) -> None:
        while len(self._unanswered) > unanswered:
            try:
                answer: Found | Exception = self._pipe.recv()
            except (EOFError, OSError):
                self._process.join()
                cause = f"the process that looked for spins died (exit code {self._process.exitcode})"
                raise InputError(f"{cause}: if memory ran out, try --jobs 1") from None
            if isinstance(answer, Exception):
                raise answer
            self._unanswered.popleft().extend(answer)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


class _Detection:
    """One sensor's. A replay has no use for spins that are under way, so it hears only of their ends."""

    spin = None

    def __init__(self, process: _DetectorProcess, number: int, buffer: RotationBuffer) -> None:
        self._process, self._number, self._buffer = process, number, buffer
        self._found: Found = []

    def feed(self, count: int, up: Axis) -> Found:
        for start in range(self._buffer.end - count, self._buffer.end, SLOT_COLUMNS):
            columns = self._buffer.between(start, start + SLOT_COLUMNS)
            self._process.ask(self._found, ("feed", self._number, columns.shape[1], up), columns)
        return self._take()

    def flush(self) -> Found:
        self._process.ask(self._found, ("flush", self._number))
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


def _detect(pipe: Connection, memory: Any) -> None:
    gc.freeze()
    reuse_freed_memory()
    slots = _slots_in(memory)
    sensors: dict[int, tuple[RotationBuffer, Detectors]] = {}

    def answer(slot: int, action: str, number: int, *details: Any) -> Found:
        if action == "open":
            keep_s, *arguments = details
            sensors[number] = (buffer := RotationBuffer(keep_s)), Detectors(buffer, *arguments)
            return []
        buffer, detectors = sensors[number]
        if action == "feed":
            count, up = details
            buffer.add_columns(slots[slot, :, :count])
            return detectors.feed(count, up)
        found = detectors.flush()
        buffer.clear()
        return found

    with np.errstate(over="ignore", invalid="ignore"):  # as in the Tracker
        while True:
            request = pipe.recv()
            try:
                pipe.send([each for each in answer(*request) if isinstance(each, Trick) or each.type == "spin_end"])
            except Exception as error:
                pipe.send(error)
