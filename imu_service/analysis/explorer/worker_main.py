"""The inside of a Worker: `python -m imu_service.analysis.explorer.worker_main [--limited]`."""

from __future__ import annotations

import json
import os
import queue
import sys
import tempfile
import threading
from contextlib import suppress
from typing import Any

from imu_service.analysis.explorer.worker import TIME_LIMIT_S

MAX_MEMORY_BYTES = 2 << 30
MAX_FILE_BYTES = 2 << 30  # an archive may be unpacked


def main(limited: bool) -> None:
    if limited:
        limit_this_process()
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # some readers' libraries print
    tasks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(tasks,), daemon=True).start()
    from imu_service.analysis.explorer.tasks import perform

    def send(message: dict[str, Any]) -> None:
        with suppress(OSError):  # the server has gone, which `_listen` deals with
            answers.write(json.dumps(message) + "\n")

    while True:
        task = json.loads(tasks.get())
        tempfile.tempdir = task["temporary"]
        send(perform(task, lambda fraction: send({"progress": fraction})))


def _listen(tasks: queue.SimpleQueue[bytes]) -> None:
    for line in sys.stdin.buffer:
        tasks.put(line)
    os._exit(1)


def limit_this_process() -> None:
    """On Windows there is only the server's time limit."""
    if sys.platform != "win32":
        import resource

        os.nice(10)
        for limit, value in (
            (resource.RLIMIT_DATA, MAX_MEMORY_BYTES),
            (resource.RLIMIT_FSIZE, MAX_FILE_BYTES),
            (resource.RLIMIT_CPU, 2 * TIME_LIMIT_S),  # ends even a loop that keeps `_listen` from running
            (resource.RLIMIT_CORE, 0),
        ):
            with suppress(ValueError, OSError):  # a tighter limit holds already
                resource.setrlimit(limit, (value, value))


if __name__ == "__main__":
    main("--limited" in sys.argv[1:])
