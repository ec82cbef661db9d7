"""Runs `imu-service view` as a real process on a free loopback port, and reads a recording as its page does."""

import os
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.support.cli import COMMAND, until
from tests.support.server import Server


@contextmanager
def view(*args, env=None):
    """Its temporary files go to the server's `scratch`."""
    args = [str(arg) for arg in args]
    token = args[args.index("--token") + 1] if "--token" in args else None
    with tempfile.TemporaryDirectory() as folder:
        log, scratch = Path(folder, "log"), Path(folder, "scratch")
        scratch.mkdir()
        environment = os.environ | {"PYTHONUTF8": "1", "TMPDIR": str(scratch)} | (env or {})
        with log.open("wb") as file:
            command = [*COMMAND, "view", "--no-browser", *args]
            process = subprocess.Popen(command, stdout=file, stderr=file, stdin=subprocess.DEVNULL, env=environment)
        try:
            server = Server(process, log, token)
            server.scratch = scratch
            with server.http:
                server.get("/healthz")
                yield server
            assert "Traceback" not in server.output, server.output
        finally:
            process.terminate()
            process.wait()


def analyse(server, recording_id, **changes):
    """The analysis's path, and its result."""
    started = server.call("POST", f"/v1/explorer/recordings/{recording_id}/analyses", json=changes)
    path = f"/v1/explorer/analyses/{started['id']}"
    return path, until(lambda: server.get(path).get("result"), "the recording is read")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
