"""The receivers of the live outputs, all on loopback."""

import json
import re
import shlex
import socket
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tests.support.broker import program
from tests.support.cli import until

HERE = Path(__file__).parent
HOW_TO = (HERE.parents[1] / "docs" / "how-to" / "foxglove.md").read_text(encoding="utf-8")


def how_to_command(holding):
    """The arguments of the how-to's one `serve` command that holds this text."""
    [command] = [line for line in re.findall(r"^imu-service serve (.*)", HOW_TO, re.MULTILINE) if holding in line]
    return shlex.split(command, comments=True)


def node(script, *args):
    if not (HERE / "node_modules").exists():
        pytest.skip("run: npm --prefix tests/outputs install")
    return [program("node"), HERE / script, *args]


@contextmanager
def in_background(server):
    thread = threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True)
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()


class DeltaReceiver:
    def __init__(self):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(30)
        self.address = f"127.0.0.1:{self.socket.getsockname()[1]}"
        self.deltas = []

    def values(self):
        """Of the next delta, by path."""
        self.deltas.append(json.loads(self.socket.recv(1500)))
        [update] = self.deltas[-1]["updates"]
        return {each["path"].removeprefix("navigation."): each["value"] for each in update["values"]}

    def checked_by_the_schema(self):
        return json.loads(subprocess.check_output(node("signalk_check.js"), input=json.dumps(self.deltas).encode()))


class FoxgloveApp:
    def __init__(self, url, subprotocol):
        self.process = subprocess.Popen(node("foxglove_client.js", url, subprotocol), stdout=subprocess.PIPE)
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def heard(self, topic):
        return [line for line in self.lines if line["topic"] == topic]

    def wait_for(self, topic):
        return until(lambda: self.heard(topic), f"a message on {topic}")[-1]

    def close(self):
        self.process.kill()
        self._reader.join()
        self.process.communicate()

    def _read(self):
        for line in self.process.stdout:
            self.lines.append(json.loads(line))


class WebhookReceiver(ThreadingHTTPServer):
    """`answer` gives the status for an event, or None to hang up after reading it."""

    def __init__(self, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.answer = [], lambda event: 204

    @property
    def keys(self):
        """In the order in which each first came."""
        return list(dict.fromkeys(event["key"] for *_, event in self.requests))


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        try:
            event = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)))
        except (OSError, ValueError):  # the sender was killed
            return
        self.server.requests.append((self.path, self.headers, event))
        if status := self.server.answer(event):
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass
