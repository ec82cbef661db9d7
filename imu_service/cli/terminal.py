"""What a running service prints: each spin, trick and alert, and each change in a sensor.

A jump is both a spin and a trick, and they come in either order. To print it once, a spin that could be a trick
waits for as long as a trick may take to be announced.
"""

from __future__ import annotations

import queue
import sys
import threading
import time
from collections import defaultdict, deque
from contextlib import suppress
from typing import TextIO

from imu_drivers.doubts import Doubt, is_plain_default
from imu_drivers.errors import printable
from imu_service.analysis import wording
from imu_service.analysis.event_words import describe_row
from imu_service.core.events.event import Alert, Event, Subject
from imu_service.core.events.rows import Row, rows_for_people
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import Options
from imu_service.core.records import Json
from imu_service.live.hub import Listener

MAX_WAITING = 1000  # more are dropped: a terminal that does not read must not hold up a sensor
CLOSE_TIMEOUT_S = 0.2
TRICK_DELAY_S = 1.5  # the latest that a trick is announced, after its end
RECENT_TRICKS = 8  # of a sensor, among which a spin's own is sought
LEAST_PEAK_DPS = 0.75 * Options.trick_rate  # for a spin to wait: its peak is taken over longer than a trick's


class Terminal(Listener):
    def __init__(self) -> None:
        self._news: queue.Queue[Subject | Json | None] = queue.Queue(MAX_WAITING)
        self._thread = threading.Thread(target=self._print_news, name="terminal", daemon=True)
        # The rest belongs to that thread.
        self._sensors: dict[str, Json] = {}
        self._tricks = defaultdict[str, deque[Trick]](lambda: deque(maxlen=RECENT_TRICKS))
        self._waiting: deque[tuple[float, Spin]] = deque()  # with the time at which each is due

    def start(self) -> None:
        """Lines wait until now, so that a failure to start is the only thing said."""
        self._thread.start()

    def on_event(self, event: Event) -> None:
        if event.is_stored:
            self._put(event.subject)

    def on_sensor(self, description: Json) -> None:
        self._put(description)

    def close(self) -> None:
        self._put(None)
        if self._thread.is_alive():
            self._thread.join(CLOSE_TIMEOUT_S)

    def _put(self, news: Subject | Json | None) -> None:
        with suppress(queue.Full):
            self._news.put_nowait(news)

    def _print_news(self) -> None:
        while True:
            with suppress(queue.Empty):
                wait_s = max(0.0, self._waiting[0][0] - time.monotonic()) if self._waiting else None
                if (news := self._news.get(timeout=wait_s)) is None:
                    break
                self._take(news)
            while self._waiting and self._waiting[0][0] <= time.monotonic():
                self._print_spin(self._waiting.popleft()[1])
        for _, spin in self._waiting:
            self._print_spin(spin)

    def _take(self, news: Subject | Json) -> None:
        if isinstance(news, Spin):
            is_fast = news.peak_rate_dps >= LEAST_PEAK_DPS
            if is_fast or self._waiting:
                self._waiting.append((time.monotonic() + TRICK_DELAY_S * is_fast, news))
            else:
                self._print_spin(news)
        elif isinstance(news, Trick):
            self._tricks[news.sensor].append(news)
            self._print_row(Row(news, None))
        elif isinstance(news, Alert):
            value = "" if news.value is None else f", at {news.value:,.4g}"
            self._say(
                sys.stderr, news.sensor, f"alert {news.rule} {'is active' if news.active else 'has cleared'}{value}"
            )
        elif isinstance(news, dict):
            before, self._sensors[news["name"]] = self._sensors.get(news["name"]), news
            for line in _changes(before, news):
                self._say(sys.stderr, news["name"], line)

    def _print_spin(self, spin: Spin) -> None:
        for row in rows_for_people([spin], self._tricks[spin.sensor]):
            if not row.trick:
                self._print_row(Row(None, spin))

    def _print_row(self, row: Row) -> None:
        sensor = self._sensors.get(row.subject.sensor)
        doubted = {quantity for doubt in _shown_doubts(sensor) for quantity in doubt["affects"]} if sensor else set()
        self._say(sys.stdout, row.subject.sensor, describe_row(row, wording.marker_of(doubted)))

    def _say(self, stream: TextIO, sensor: str, line: str) -> None:
        label = self._sensors.get(sensor, {}).get("label") or sensor
        with suppress(OSError, ValueError):  # nobody reads any more, and the service goes on
            print(
                printable(f"{label}: {line}") + "\n", end="", file=stream, flush=True
            )  # one write, so no log splits it


def _changes(before: Json | None, sensor: Json) -> list[str]:
    said = _lines(before) if before else []
    still_open = {doubt["about"] for doubt in sensor["doubts"]}
    closed = [doubt["about"] for doubt in _shown_doubts(before) if doubt["about"] not in still_open] if before else []
    news = [line for line in _lines(sensor) if line not in said]
    if sensor["recording"] and not (before and before["recording"]):  # a quota makes it change files often
        news.append(f"recording to {sensor['recording']['name']}")
    return news + [f"no longer in doubt: {about.replace('_', ' ')}" for about in closed]


def _lines(sensor: Json) -> list[str]:
    details = [sensor["source"], sensor["protocol"], sensor["baud"] and f"{sensor['baud']} baud"]
    status = f"{sensor['status']} ({', '.join(filter(None, details))})"
    lines = [f"{status}: {sensor['message']}"] if sensor["message"] else [status] * (sensor["status"] != "connecting")
    if sensor["fused"]:
        lines.append(f"the attitude is {wording.describe_origin(fused=True)}")
    if sensor["checked"]:
        lines.append(f"checked {wording.describe_checked(sensor['checked'])}")
    lines += [f"warning: {wording.DOUBT_MARK} {doubt['message']}" for doubt in _shown_doubts(sensor)]
    lines += [f"warning: {warning}" for warning in sensor["warnings"]]
    if sensor["tare"]:
        lines.append(f"a {sensor['tare']} tare is set")
    return lines


def _shown_doubts(sensor: Json) -> list[Json]:
    return [doubt for doubt in sensor["doubts"] if not is_plain_default(Doubt.from_json(doubt))]
