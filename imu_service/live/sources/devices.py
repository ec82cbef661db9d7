"""Live sources that we read: a serial port or socket, whatever `auto` finds, and standard input."""

from __future__ import annotations

import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from imu_drivers.transports.link import Link, LinkState
from imu_service.core.options import Options
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service, explain
from imu_service.live.sources.arrivals import WATCH_INTERVAL_S, SourceFeed
from imu_service.live.sources.spec import AUTO_ALL

# A block costs nearly the same whatever its size, so a fast sensor is read at intervals, in larger blocks.
MIN_READ_INTERVAL_S = 0.004
MAX_READ_INTERVAL_S = 0.04
TRACKING_SHARE = 0.25  # of one core, for all sensors together; the interval grows to hold it
RETRY_AFTER_FAULT_S = 1.0

_DECODER_SETTINGS = ("columns", "time_unit", "euler", "hz")  # the core applies the others
_NO_DEVICE = "no IMU is streaming on a USB serial port: plug one in, or name its port"
_NO_SAMPLE = "standard input held no usable sample: `imu-service replay -` tells why"


class LinkReader:
    """Follows one Link until the service stops."""

    def __init__(self, service: Service, sensor: LocalSensor, link: Link) -> None:
        self._service, self._sensor, self._link = service, sensor, link
        self._source = SourceFeed(service, sensor)
        self._options = sensor.options
        sensor.link = link.state
        self._cost_s = 0.0  # of one block lately, waits for the processor included

    def run(self) -> None:
        with closing(self._link):
            while not self._service.stopping.is_set():
                try:
                    self._read()
                except Exception as error:
                    self._start_over(explain(error))

    def _read(self) -> None:
        if (options := self._sensor.options) is not self._options:
            self._follow(options)
        asked_s = time.monotonic()  # silence is judged as of now, so that a stall of our own is not taken for one
        arrival = self._link.read(WATCH_INTERVAL_S)
        state, started_s = self._link.state, time.monotonic()
        if state is not self._sensor.link:
            self._note(state)
        if arrival:
            self._source.feed(arrival.readings, arrival.arrival_s)
        if state.connected:
            self._source.watch(asked_s, state.message)
        else:
            self._source.interrupt()
            for sensor_feed in self._source.sensor_feeds:
                sensor_feed.sensor.set_status(
                    "disconnected" if state.connections else "connecting", state.message or state.advice
                )
        if arrival and arrival.readings:
            self._pace(time.monotonic() - started_s)

    def _follow(self, options: Options) -> None:
        before, self._options = self._options, options
        if any(getattr(before, name) != getattr(options, name) for name in _DECODER_SETTINGS):
            self._source.interrupt()
            self._link.reinterpret(options.hints)

    def _note(self, state: LinkState) -> None:
        if state.connections != self._sensor.link.connections:
            self._source.interrupt()
        for sensor_feed in self._source.sensor_feeds:
            sensor_feed.sensor.link = state

    def _pace(self, cost_s: float) -> None:
        self._cost_s += (min(cost_s, MAX_READ_INTERVAL_S) - self._cost_s) / 32
        wanted_s = self._cost_s * len(self._service.reserved_names) / TRACKING_SHARE
        interval_s = min(max(wanted_s, MIN_READ_INTERVAL_S), MAX_READ_INTERVAL_S)
        if (self._sensor.hz or 0) * interval_s > 1 and interval_s > cost_s:
            time.sleep(interval_s - cost_s)

    def _start_over(self, message: str) -> None:
        for sensor_feed in self._source.sensor_feeds:
            sensor_feed.start_over(message)
        self._service.stopping.wait(RETRY_AFTER_FAULT_S)


def find_devices(service: Service, first: LocalSensor, named: bool) -> None:
    """Serve each IMU that turns up on a USB serial port. The first one becomes `first`."""
    from imu_drivers.transports.discovery import PortScanner

    waiting = [first]
    with closing(PortScanner(first.options.hints, opens_all=first.link.source == AUTO_ALL)) as scanner:
        while not service.stopping.is_set():
            if waiting:
                first.set_status("connecting", next(iter(scanner.messages), _NO_DEVICE))
            for link in scanner.poll(WATCH_INTERVAL_S):
                if waiting:
                    sensor = waiting.pop()
                else:
                    name = service.reserve_name(first.name if named else None)
                    sensor = service.add_sensor(name, "auto", link.state.source, first if named else None)
                service.spawn(LinkReader(service, sensor, link).run, sensor)


class StdinReader:
    """A read from standard input can't time out, so a second thread watches for silence."""

    def __init__(self, service: Service, sensor: LocalSensor) -> None:
        self._service, self._sensor = service, sensor
        self._source = SourceFeed(service, sensor)
        self._lock = threading.Lock()
        self._ended = False

    def read(self) -> None:
        from imu_drivers.formats.registry import open_recording

        try:
            recording = open_recording(Path("-"), self._sensor.options.hints)
            self._sensor.link = replace(self._sensor.link, protocol=recording.format)
            for readings in recording.blocks:
                with self._lock:
                    if self._service.stopping.is_set():
                        return
                    self._source.feed([readings], time.monotonic())
        finally:
            with self._lock:
                self._ended = True
                self._source.interrupt()
        for sensor_feed in self._source.sensor_feeds:
            sensor_feed.sensor.set_status("ended", None if sensor_feed.sensor.latest else _NO_SAMPLE)

    def watch(self) -> None:
        while not self._service.stopping.wait(WATCH_INTERVAL_S):
            with self._lock:
                if self._ended:
                    return
                self._source.watch(time.monotonic())
