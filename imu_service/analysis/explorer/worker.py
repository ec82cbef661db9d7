"""A process that reads recordings, so that no file can stall, swell or crash the server. Free of NumPy.

A task goes to it as a line of JSON. Lines come back: any number with `progress`, then one with `done` or `error`.
The process ends when its standard input does, so it can't outlive the server, even after a kill.
"""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from imu_drivers.errors import InputError
from imu_service.analysis.explorer.scratch import Scratch

TIME_LIMIT_S = 120  # for a task on an upload
MAX_LINE_BYTES = 1 << 20  # long answers go to files
MAX_RESULT_BYTES = 64 << 20  # about 100,000 events
RESULT_FILE = "result.json"  # in the task's folder

Json = dict[str, Any]


class Stopped(InputError):
    """The task was given up, through no fault of the file."""


class OverLimit(InputError):
    """An upload takes more than the service will give it."""


class Worker:
    """Runs one task at a time. With `limited`, as for uploads, each gets a new process with little time and memory."""

    def __init__(self, scratch: Scratch, *, limited: bool) -> None:
        self._scratch, self._limited = scratch, limited
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._killed_for: InputError | None = None
        self._closed = False

    def run(self, task: Json, on_progress: Callable[[float | None], None] = lambda fraction: None) -> Any:
        """Waits for the task's answer. Raises InputError."""
        process = self._started()
        try:
            temporary = self._scratch.new_folder()
        except OSError as error:
            raise InputError(no_room(error)) from None
        too_long = OverLimit(f"it took over {TIME_LIMIT_S} s: use `imu-service replay` or `imu-service view`")
        timer = threading.Timer(TIME_LIMIT_S, self._kill, [too_long])
        if self._limited:
            timer.start()
        answer = _converse(process, task | {"temporary": str(temporary)}, on_progress)
        timer.cancel()
        if answer is None or self._limited:
            _end(process)
        shutil.rmtree(temporary, ignore_errors=True)
        if answer is None:
            raise self._killed_for or self._why_dead(process.returncode)
        if "error" in answer:
            raise InputError(answer["error"])
        return answer["done"]

    def interrupt(self) -> None:
        """Gives up the task under way. Any thread may call it."""
        self._kill(Stopped("the reading was given up: open the file again"))

    def close(self) -> None:
        """Gives up the task under way, and refuses later ones. Any thread may call it."""
        self._closed = True
        self._kill(_stopping())

    def _started(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise _stopping()
            if self._process is None or self._process.poll() is not None:
                self._process, self._killed_for = self._spawn(), None
            return self._process

    def _spawn(self) -> subprocess.Popen[bytes]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("IMU_SERVICE_")}
        environment |= {"OPENBLAS_NUM_THREADS": "1"}
        environment |= {"POLARS_MAX_THREADS": "2"} if self._limited else {}
        environment["PYTHONPATH"] = os.pathsep.join(sys.path)  # with -P: our modules, and none of the working folder's
        module = f"{__package__}.worker_main"
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, *["--limited"] * self._limited],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,  # Ctrl+C is the server's to handle
        )

    def _kill(self, reason: InputError) -> None:
        with self._lock:
            if self._process and self._process.poll() is None:
                self._killed_for = reason
                self._process.kill()
                self._process.wait()

    def _why_dead(self, code: int) -> InputError:
        if code == -signal.SIGTERM:  # systemd and Docker signal every process of a service at once
            return _stopping()
        if self._limited:
            return InputError("the file could not be read within the service's limits: use `imu-service replay`")
        return InputError(f"the process that read the file died (exit code {code}): `imu-service replay` may tell why")


def read_result(folder: Path) -> bytes:
    """The JSON that a task left there."""
    path = folder / RESULT_FILE
    if path.stat().st_size > MAX_RESULT_BYTES:
        raise OverLimit(f"the answer is over {MAX_RESULT_BYTES >> 20} MiB: use `imu-service replay`")
    return path.read_bytes()


def no_room(error: OSError) -> str:
    return f"can't write to the temporary folder ({error.strerror}): free some space, or set TMPDIR"


def _stopping() -> Stopped:
    return Stopped("the service is stopping: send the file again when it is back")


def _converse(process: subprocess.Popen[bytes], task: Json, on_progress: Callable[[float | None], None]) -> Json | None:
    """None if the process died first."""
    assert process.stdin and process.stdout
    with suppress(OSError, ValueError):
        process.stdin.write(json.dumps(task).encode() + b"\n")
        process.stdin.flush()
        while "progress" in (answer := json.loads(process.stdout.readline(MAX_LINE_BYTES))):
            on_progress(answer["progress"])
        return dict(answer)
    return None


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()  # before its input closes, which it would take for the server's death
    with suppress(OSError):
        process.communicate()
