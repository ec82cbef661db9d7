"""A source that is fed over HTTP: by a program, by hand, or by the Sensor Logger phone app."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace
from typing import Any

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.readings import Readings
from imu_service.core.records import Json
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service, explain
from imu_service.live.sources.arrivals import WATCH_INTERVAL_S, SensorFeed
from imu_service.live.sources.push_bodies import own_readings, parsed, phone_readings

STALE_AFTER_S = 2.5  # phones send in batches, over Wi-Fi

# A doubtful sample waits for later ones. Someone who sends a few by hand has no more to come, and wants to see them.
FEW_SAMPLES = 8  # since the last pause; more are a stream, which a break would harm
PAUSE_S = 1.5
FEW_WAIT_S = 0.2  # or twice the time between their requests

_QUATERNION_LACKING = (
    "the body holds no quaternion, as those before it did: send one with every sample, "
    f"or send none for {STALE_AFTER_S:g} s to have the attitude fused"
)
_NO_ORIENTATION = "the phone sends no attitude: switch on Orientation in Sensor Logger"


class PushSource:
    def __init__(self, service: Service, sensor: LocalSensor) -> None:
        self._stopping = service.stopping
        self._sensor_feed = SensorFeed(sensor, STALE_AFTER_S)
        self._lock = threading.Lock()
        self._session: object = None
        self._last_ns = self._arrival_s = self._attitude_arrival_s = -math.inf
        self._since_pause = 0
        self._release_s = math.inf  # when to stop waiting for more
        self._advice = f"waiting for samples: POST them to /v1/sensors/{sensor.name}/samples"
        self._message = self._advice

    def push(self, body: bytes) -> Json:
        """Raises InputError for a body of another shape. A bad sample in a good body is only counted."""
        content = parsed(body)
        with self._lock:
            from_phone = isinstance(content, dict) and isinstance(content.get("payload"), list)
            readings = self._from_phone(content) if from_phone else self._from_samples(content)
            self._message = _NO_ORIENTATION if from_phone and not len(readings) else self._advice
            if len(readings) or readings.rejected:
                self._feed(readings)
        return {"received": len(readings), "rejected": dict(readings.rejected)}

    def watch(self) -> None:
        while not self._stopping.is_set():
            with self._lock:
                if time.monotonic() > self._release_s:
                    self._release_s = math.inf
                    self._sensor_feed.release_held(self._arrival_s)
                self._sensor_feed.watch(time.monotonic(), self._message)
            self._stopping.wait(WATCH_INTERVAL_S)

    def _feed(self, readings: Readings) -> None:
        now_s = time.monotonic()
        interval_s, self._arrival_s, self._release_s = now_s - self._arrival_s, now_s, math.inf
        if interval_s > PAUSE_S:
            interval_s, self._since_pause = 0.0, 0
        self._since_pause += len(readings)
        try:
            if self._sensor_feed.feed(readings, now_s) < len(readings) and self._since_pause <= FEW_SAMPLES:
                self._release_s = now_s + max(FEW_WAIT_S, 2 * interval_s)
        except Exception as error:
            self._sensor_feed.start_over(message := explain(error))
            raise InputError(f"these samples could not be tracked: {message}") from None

    def _from_samples(self, content: Any) -> Readings:
        readings = own_readings(content, self._sensor_feed.sensor.options.tick_s or 1.0)
        if readings.has_attitude:
            self._attitude_arrival_s = time.monotonic()
        elif time.monotonic() - self._attitude_arrival_s < STALE_AFTER_S:  # skipped, as within one body
            raise InputError(_QUATERNION_LACKING)
        self._enter_session((readings.ticks is None, readings.has_attitude, readings.description))
        return readings

    def _from_phone(self, content: Json) -> Readings:
        readings = phone_readings(content["payload"])
        if readings.ticks is None or not len(readings):
            return readings
        self._enter_session(content.get("sessionId"))
        # The app does not wait for one answer before it sends again, so a batch can be overtaken.
        late = int(np.searchsorted(readings.ticks, self._last_ns, "right"))
        self._last_ns = max(self._last_ns, readings.ticks[-1])
        return replace(readings[late:], rejected={**readings.rejected, "out_of_order": late}) if late else readings

    def _enter_session(self, session: object) -> None:
        if session != self._session:
            self._session, self._last_ns = session, -math.inf
            self._sensor_feed.interrupt()
