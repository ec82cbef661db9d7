"""Has a worker process perform the tasks of tasks.py, one at a time, for the server. Free of NumPy."""

from __future__ import annotations

import math
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from imu_drivers.errors import InputError
from imu_service.analysis.explorer.scratch import RESULT_FILE, Scratch, no_room
from imu_service.analysis.workers import OverLimit, WorkerDied, Workers, shared_floats
from imu_service.core.records import Json

MAX_RESULT_BYTES = 64 << 20  # about 100,000 events

_BEYOND_LIMITS = "the file could not be read within the service's limits: use `imu-service replay`"


class TaskRunner:
    """`limited` is for uploads. Any thread may call `interrupt` and `close`."""

    def __init__(self, scratch: Scratch, *, limited: bool) -> None:
        self._scratch, self._limited = scratch, limited
        self._workers = Workers(limited=limited, shared_floats=1)  # the fraction that is done, or NaN

    def run(self, task: Json, on_progress: Callable[[float | None], None] = lambda fraction: None) -> Any:
        """Waits for the task's answer. Raises InputError."""
        try:
            temporary = self._scratch.new_folder()
        except OSError as error:
            raise InputError(no_room(error)) from None
        try:
            answer = self._answer(task, temporary, on_progress)
        except WorkerDied as error:
            if self._limited:
                raise InputError(_BEYOND_LIMITS) from None
            raise InputError(f"{error}: `imu-service replay` may tell why") from None
        finally:
            shutil.rmtree(temporary, ignore_errors=True)
        if "error" in answer:
            raise InputError(answer["error"])
        return answer["done"]

    def interrupt(self) -> None:
        """Gives up the task under way."""
        self._workers.cancel_all()

    def close(self) -> None:
        """Gives up the task under way, and refuses later ones."""
        self._workers.close()

    def _answer(self, task: Json, temporary: Path, on_progress: Callable[[float | None], None]) -> Json:
        done = self._workers.shared
        done[0] = math.nan
        future = self._workers.submit(_perform, task, temporary)
        return self._workers.result_of(future, lambda: on_progress(None if math.isnan(done[0]) else done[0]))


def read_result(folder: Path) -> bytes:
    """The JSON that a task left there."""
    path = folder / RESULT_FILE
    if path.stat().st_size > MAX_RESULT_BYTES:
        raise OverLimit(f"the answer is over {MAX_RESULT_BYTES >> 20} MiB: use `imu-service replay`")
    return path.read_bytes()


def _perform(task: Json, temporary: Path) -> Json:
    """In the worker."""

    def note(fraction: float | None) -> None:
        shared_floats()[0] = math.nan if fraction is None else fraction

    tempfile.tempdir = str(temporary)
    try:
        from imu_service.analysis.explorer.tasks import perform

        return perform(task, note)
    except BaseException as error:  # such as a lack of memory, or a panic in a Rust library
        raise WorkerDied(f"the file could not be read ({type(error).__name__})") from None
