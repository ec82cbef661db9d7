"""`calibrate` on a live device: shows the next step until none is missing, and keeps the result as a service would."""

from __future__ import annotations

import argparse
import sys
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from imu_drivers.errors import InputError
from imu_service.cli.calibrate import say
from imu_service.cli.calibrate.pictures import picture_of
from imu_service.cli.flags import given_options, sensor_options, warn_of_unmatched_tables
from imu_service.cli.stop_signals import on_stop_signals
from imu_service.core.calibration.corrections import NO_CORRECTIONS
from imu_service.core.guide import OWN_ATTITUDE, Findings, Guide, GuideStep
from imu_service.core.options import Options
from imu_service.live.capture import refuse_if_unopened
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings, data_folder
from imu_service.live.sources.attach import add_sources
from imu_service.live.sources.spec import SourceSpec
from imu_service.live.store import StoreError

LOOK_S = 0.5
_KEEP_NOTHING: dict[str, Any] = {"corrections": "none", "min_degrees": 1e9}  # so it stores no correction or spin
OWN_ATTITUDE_S = 5.0  # the judge takes seconds to find that a device's attitude is frozen, and to fuse it


def calibrate_device(spec: SourceSpec, args: argparse.Namespace) -> tuple[Findings, Path | None]:
    """What was found, and the folder in which it is kept."""

    def options_for(name: str) -> Options:
        return replace(sensor_options(args, name), **_KEEP_NOTHING)

    def given_for(name: str) -> set[str]:
        return {*given_options(args, name), *_KEEP_NOTHING}

    data, stop = data_folder(args.data), threading.Event()
    with (
        closing(Service(ServiceSettings(options_for, given_for, data=data, durable=True, history_s=0))) as service,
        on_stop_signals(lambda number: stop.set()),
    ):
        service.on_new_sensor = _begin
        add_sources(service, [spec])
        warn_of_unmatched_tables(args, service.configured_as)
        service.start()
        sensor = service.local_sensors[0]
        say(f"Waiting for {spec.address}. Each step is noticed by itself, in any order. Ctrl+C keeps what there is.")
        found = _follow(sensor, stop, args.timeout)
        if found.corrections == NO_CORRECTIONS:
            return found, None
        try:
            sensor.keep_corrections(found.corrections)
        except StoreError as error:
            say(f"warning: the corrections could not be kept in {data}, since {error}")
            return found, None
    return found, data


def _begin(sensor: LocalSensor) -> None:
    sensor.guide = Guide()


def _follow(sensor: LocalSensor, stop: threading.Event, timeout_s: float) -> Findings:
    shown: list[GuideStep] = []
    said: set[str] = set()
    deadline_s = time.monotonic() + timeout_s
    while not stop.wait(LOOK_S) and time.monotonic() < deadline_s:
        if sensor.kind != "auto":
            refuse_if_unopened(sensor.link)
        if not sensor.last_states:
            continue
        if not sensor.describe()["fused"]:
            if sensor.last_states.t[-1] > OWN_ATTITUDE_S:
                break
            continue
        found = sensor.findings()
        if not found.missing:
            return found
        if [step.name for step in found.missing] != [step.name for step in shown]:
            shown, deadline_s = found.missing, time.monotonic() + timeout_s
            print(picture_of(shown[0]), file=sys.stderr)
            say(f"{shown[0].instruction}.")
            say(f"Still missing: {', '.join(step.label for step in shown)}")
        for trouble in {*found.problems, sensor.message or ""} - said - {""}:
            said.add(trouble)
            say(f"? {trouble}")
    if not sensor.last_states:
        raise InputError(sensor.message or f"no sample came from {sensor.link.source}: try `imu-service identify`")
    if not sensor.describe()["fused"]:
        raise InputError(OWN_ATTITUDE.format(sensor.link.source))
    return sensor.findings()
