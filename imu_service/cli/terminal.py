"""What a running service prints: each spin as it ends, and each change in a sensor."""

from __future__ import annotations

import queue
import sys
import threading
from contextlib import suppress
from typing import TextIO

from imu_drivers.errors import printable
from imu_service.core.events.spin import SpinEvent
from imu_service.live.hub import Listener
from imu_service.live.store import Json
from imu_service.offline.wording import describe_spin

MAX_WAITING_LINES = 1000  # more are dropped: a terminal that does not read must not hold up a sensor
CLOSE_TIMEOUT_S = 0.2


class Terminal(Listener):
    def __init__(self) -> None:
        self._lines: queue.Queue[tuple[TextIO, str] | None] = queue.Queue(MAX_WAITING_LINES)
        self._said: dict[str, list[str]] = {}
        self._thread = threading.Thread(target=self._print_lines, name="terminal", daemon=True)

    def start(self) -> None:
        """Lines wait until now, so that a failure to start is the only thing said."""
        self._thread.start()

    def on_spin(self, event: SpinEvent) -> None:
        if event.type == "spin_end":
            self._say(sys.stdout, f"{event.spin.sensor}: {describe_spin(event.spin)}")

    def on_sensor(self, description: Json) -> None:
        name, lines = description["name"], _lines(description)
        for line in lines:
            if line not in self._said.get(name, ()):
                self._say(sys.stderr, f"{name}: {line}")
        self._said[name] = lines

    def close(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        if self._thread.is_alive():
            self._thread.join(CLOSE_TIMEOUT_S)

    def _say(self, stream: TextIO, line: str) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait((stream, printable(line)))

    def _print_lines(self) -> None:
        for stream, line in iter(self._lines.get, None):
            with suppress(OSError, ValueError):  # nobody reads any more, and the service goes on
                print(f"{line}\n", end="", file=stream, flush=True)  # one write, so that no log splits it


def _lines(sensor: Json) -> list[str]:
    details = [sensor["source"], sensor["protocol"], sensor["baud"] and f"{sensor['baud']} baud"]
    status = f"{sensor['status']} ({', '.join(filter(None, details))})"
    lines = [f"{status}: {sensor['message']}"] if sensor["message"] else [status] * (sensor["status"] != "connecting")
    lines += [f"warning: {warning}" for warning in sensor["warnings"]]
    if sensor["tare"]:
        lines.append(f"a {sensor['tare']} tare is set")
    if sensor["recording"]:
        lines.append(f"recording to {sensor['recording']['name']}")
    return lines
