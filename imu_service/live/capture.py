"""Saves one source to a file, with no server: as states, or as the bytes that came."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.transports.link import LinkState
from imu_service.export.growing_file import FileGoneError, GrowingFile
from imu_service.live.recorder import Recorder
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service
from imu_service.live.sources.arrivals import WATCH_INTERVAL_S
from imu_service.live.sources.attach import add_sources
from imu_service.live.sources.spec import LINK_KINDS, SourceSpec

DETECTION_S = 12.0  # a timed recording waits this long for its first sample: every baud rate is tried by then
LATE_S = 1.0  # and this long for its last, if the sensor has fallen silent


def save_states(
    service: Service, spec: SourceSpec, recorder: Recorder, stop: threading.Event, on_open: Callable[[], None]
) -> None:
    """Until the source ends, the recorder has all that it wants, or `stop` is set."""

    def attach(sensor: LocalSensor) -> None:
        sensor.recorder = recorder
        if not sensor.label.isascii():
            recorder.labels[sensor.name] = sensor.label

    service.on_new_sensor = attach
    add_sources(service, [spec])
    service.start()
    first = service.local_sensors[0]
    while spec.kind in LINK_KINDS and not first.link.connections and not stop.wait(WATCH_INTERVAL_S):
        refuse_if_unopened(first.link)
    on_open()
    timed = math.isfinite(recorder.duration_s) and spec.kind not in ("file", "sim")
    deadline_s = time.monotonic() + DETECTION_S if timed else math.inf
    started = False
    while not stop.wait(WATCH_INTERVAL_S) and time.monotonic() < deadline_s:
        if recorder.error:
            raise InputError(recorder.error)
        if timed and first.latest and not started:
            started, deadline_s = True, time.monotonic() + recorder.duration_s + LATE_S
        if all(_is_done(sensor, recorder.until_t) for sensor in service.local_sensors):
            break
    if not first.latest or (first.status == "ended" and first.message):
        raise InputError(first.message or f"no sample came from {first.link.source}: try `imu-service identify`")


def save_bytes(spec: SourceSpec, hints: Hints, file: GrowingFile, duration_s: float, stop: threading.Event) -> None:
    """Whatever comes, understood or not."""
    from imu_service.live.sources.links import open_source

    with closing(open_source(spec, hints)) as link:
        deadline_s = time.monotonic() + DETECTION_S + duration_s
        while not stop.is_set() and time.monotonic() < deadline_s:
            arrival = link.read(WATCH_INTERVAL_S)
            refuse_if_unopened(link.state)
            if arrival and arrival.raw:
                deadline_s = min(deadline_s, time.monotonic() + duration_s)
                try:
                    file.append(arrival.raw, sync=False)
                except FileGoneError:
                    raise InputError(
                        f"{file.path} was deleted or changed while it was being recorded: start again"
                    ) from None
        if not file.bytes:
            raise InputError(link.state.message or f"nothing came from {spec.address}: check the sensor and its wiring")


def refuse_if_unopened(state: LinkState) -> None:
    if not state.connections and state.message:
        raise InputError(state.message)


def _is_done(sensor: LocalSensor, until_t: float) -> bool:
    if sensor.playback and not sensor.message and sensor.playback.describe()["duration_s"] is None:
        return False  # the file may yet show more sensors
    return sensor.status == "ended" or (sensor.last_states is not None and sensor.last_states.t[-1] >= until_t)
