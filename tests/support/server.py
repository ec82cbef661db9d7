"""Runs `imu-service serve` as a real process on a free loopback port."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from websockets.sync.client import connect

from tests.support.cli import COMMAND, until
from tests.support.forks import Fork


class Server:
    def __init__(self, process, log, token):
        self.process, self._log = process, log
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.port = int(until(self._port, "the service's address"))
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, headers=self._headers, trust_env=False, verify=False, timeout=60)

    @property
    def output(self):
        """All that it has printed, on stdout and stderr."""
        return self._log.read_text(encoding="utf-8", errors="replace")

    def get(self, path, **params):
        """The JSON of an answer that must be a success. For others, use `http`."""
        return self.call("GET", path, params=params or None)

    def call(self, method, path, **kwargs):
        answer = self.http.request(method, path, **kwargs)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def sensor(self, name="imu0"):
        return self.get(f"/v1/sensors/{name}")

    def wait_for_status(self, status, name="imu0"):
        return until(lambda: (sensor := self.sensor(name))["status"] == status and sensor, f"{name} is {status}")

    def wait_for_spins(self, count):
        return until(lambda: len(spins := self.get("/v1/spins", limit=1000)["spins"]) >= count and spins, "spins")

    def stream(self, query="", **kwargs):
        kwargs = {"additional_headers": self._headers, "proxy": None, "close_timeout": 0.2, "open_timeout": 30} | kwargs
        return connect(f"ws://127.0.0.1:{self.port}/v1/stream?{query}", **kwargs)

    def _port(self):
        found = re.search(r"Serving on http://\S+:(\d+)\s", self.output)
        assert found or self.process.poll() is None, self.output
        return found and found[1]


@contextmanager
def serve(*args, env=None, cwd=None, **popen):
    """Unless the arguments name one, the port is a free one and the data folder is temporary."""
    args = [str(arg) for arg in args]
    token = args[args.index("--token") + 1] if "--token" in args else None
    with tempfile.TemporaryDirectory() as scratch:
        log = Path(scratch, "log")
        defaults = {"IMU_SERVICE_PORT": "0", "IMU_SERVICE_DATA": str(Path(scratch, "data")), "PYTHONUTF8": "1"}
        environment = os.environ | defaults | (env or {})
        with log.open("wb") as file:
            if popen or sys.platform != "linux" or not all(name.startswith("IMU_SERVICE_") for name in env or ()):
                popen = {"stdout": file, "stderr": file, "stdin": subprocess.DEVNULL, "env": environment} | popen
                process = subprocess.Popen([*COMMAND, "serve", *args], cwd=cwd, **popen)
            else:
                process = Fork(["serve", *args], environment, cwd or Path.cwd(), log)
        try:
            server = Server(process, log, token)
            with server.http:
                server.get("/healthz")
                yield server
            assert "Traceback" not in server.output, server.output
        finally:
            process.kill()
            process.wait()


def refusal(capsys, *args, code=1):
    """The one line with which `serve` refuses to start. It runs in this process, which is quicker."""
    from imu_service.cli.main import main

    assert main(["serve", *map(str, args)]) == code
    [line] = capsys.readouterr().err.splitlines()
    return line


def messages(stream, timeout_s=30):
    """A websocket's messages, parsed. Raises TimeoutError once the time is up."""
    deadline = time.monotonic() + timeout_s
    while True:
        yield json.loads(stream.recv(max(0, deadline - time.monotonic())))


def next_of(kind, stream):
    return next(message for message in messages(stream) if message["type"] == kind)
