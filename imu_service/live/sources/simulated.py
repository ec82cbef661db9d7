"""A simulation as a source. It is tracked as a device is, each sample when it is due."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from imu_drivers.readings import Readings
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service

MIN_INTERVAL_S = 0.005  # samples that are due closer together than this are tracked together, which costs far less


def add_simulation(service: Service, name: str, scenario: str) -> None:
    from imu_service.simulation.source import simulated_readings

    sensor = service.add_sensor(name, "sim", f"sim:{scenario}")
    sensor.link = replace(sensor.link, protocol="simulated")
    service.spawn(partial(_run, service, sensor, simulated_readings(scenario, hz=sensor.options.hz)), sensor)


def _run(service: Service, sensor: LocalSensor, blocks: Iterator[Readings]) -> None:
    speed, start_s = service.settings.speed, time.monotonic()
    unix_origin_s = time.time() if speed == 1 else None
    for readings in blocks:
        readings = replace(readings, description=replace(readings.description, unix_origin_s=unix_origin_s))
        due_s, row = start_s + np.maximum.accumulate(np.asarray(readings.ticks)) / speed, 0
        while row < len(readings):
            wait_s = due_s.item(row) - time.monotonic()
            # What is due before this block ends waits for a fuller step. A simulation that lags never waits.
            if service.stopping.wait(max(wait_s, min(MIN_INTERVAL_S, due_s.item(-1) - time.monotonic()))):
                return
            end = max(int(np.searchsorted(due_s, time.monotonic(), "right")), row + 1)
            sensor.feed(readings[row:end], None)
            if sensor.latest:
                sensor.set_status("streaming")
            row = end
