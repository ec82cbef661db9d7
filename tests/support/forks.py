"""Starts the command as a fork of a process that has done the imports, which take most of a service's start.

Each fork is a real process with its own signals, files and exit code. A test that needs a start from nothing, or
another environment for the imports, uses `subprocess`.
"""

import atexit
import functools
import gc
import importlib
import json
import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

PRELOADED = (  # nothing that starts a thread, as polars does
    *("imu_service.cli.main", "imu_service.cli.serve", "imu_service.cli.terminal", "imu_service.api.server"),
    *("imu_service.api.metrics", "imu_service.live.sources.attach", "imu_service.live.sources.push"),
    *("imu_service.publish.mqtt.follower", "imu_service.publish.mqtt.publisher", "imu_service.publish.output"),
    *("imu_service.simulation.source", "uvicorn.protocols.websockets.websockets_sansio_impl"),
)
POLL_S = 0.01
_one_at_a_time = threading.Lock()


class Fork:
    """The part of `subprocess.Popen` that tests use. All that it prints goes to `log`."""

    def __init__(self, args, env, cwd, log):
        self.args, self.returncode, self._exit_file = args, None, Path(f"{log}.exit")
        request = {"args": args, "env": env, "cwd": str(cwd), "log": str(log)}
        with _one_at_a_time:
            parent = _parent()
            print(json.dumps(request), file=parent.stdin, flush=True)
            self.pid = int(parent.stdout.readline())

    def poll(self):
        if self.returncode is None and self._exit_file.exists() and (code := self._exit_file.read_text()):
            self.returncode = int(code)
        return self.returncode

    def wait(self, timeout=60):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(self.args, timeout)
            time.sleep(POLL_S)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


@functools.cache
def _parent():
    command = [sys.executable, "-P", "-X", "utf8", __file__]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
    atexit.register(process.communicate)
    return process


def _wait_for_requests():
    """Returns in each fork, with its request. It exits once the tests are over."""
    logs = {}  # by process id
    while True:
        if select.select([0], [], [], POLL_S if logs else None)[0]:
            request = json.loads(sys.stdin.readline() or sys.exit())
            if (pid := os.fork()) == 0:
                return request
            logs[pid] = request["log"]
            print(pid, flush=True)
        for pid in list(logs):
            if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                Path(f"{logs.pop(pid)}.exit").write_text(str(os.waitstatus_to_exitcode(ended[1])))


def _become(request):
    with Path(os.devnull).open() as nothing, Path(request["log"]).open("ab") as log:
        for number, file in enumerate((nothing, log, log)):
            os.dup2(file.fileno(), number)
    os.chdir(request["cwd"])
    os.environ.clear()
    os.environ.update(request["env"])
    sys.exit(importlib.import_module("imu_service.cli.main").main(request["args"]))


if __name__ == "__main__":
    for name in PRELOADED:
        importlib.import_module(name)
    gc.freeze()
    _become(_wait_for_requests())
