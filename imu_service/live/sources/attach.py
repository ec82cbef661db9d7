"""Gives each SOURCE its sensors and threads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from imu_drivers.errors import InputError
from imu_service.core.options import OptionError
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service, explain
from imu_service.live.sources.devices import LinkReader, StdinReader, find_devices
from imu_service.live.sources.push import PushSource
from imu_service.live.sources.simulated import add_simulation
from imu_service.live.sources.spec import SourceSpec


def add_sources(service: Service, specs: Sequence[SourceSpec]) -> None:
    """A source that can't be used shows as an ended sensor, unless that is so for all of them.

    Brokers are left out: `publish.mqtt` follows them.
    """
    for spec in specs:
        if spec.name and service.reserve_name(spec.name, spec.label) != spec.name:
            raise OptionError(f"two sources are named {spec.label or spec.name}: give each its own name")
    for kind in ("stdin", "auto"):
        if sum(spec.kind == kind for spec in specs) > 1:
            raise OptionError(f"{kind} can be a source only once")
    named = [(spec.name or service.reserve_name(), spec) for spec in specs if spec.kind != "mqtt"]
    failures = []
    for name, spec in named:
        try:
            _add_source(service, name, spec)
        except InputError as error:
            failures.append((name, spec, error))
    if len(failures) == len(specs):
        raise failures[0][2]
    for name, spec, failure in failures:
        added = {sensor.name: sensor for sensor in service.local_sensors}
        sensor = added.get(name) or service.add_sensor(name, spec.kind, spec.address)
        sensor.set_status("ended", explain(failure))


def _add_source(service: Service, name: str, spec: SourceSpec) -> None:
    if spec.kind == "file":
        from imu_service.live.sources.files import RecordingSource

        RecordingSource(service, name, spec)
        return
    if spec.kind == "sim":
        add_simulation(service, name, spec.address)
        return
    sensor = service.add_sensor(name, spec.kind, spec.address)
    if spec.kind == "push":
        sensor.inlet = source = PushSource(service, sensor)
        service.spawn(source.watch, sensor)
    elif spec.kind == "stdin":
        reader = StdinReader(service, sensor)
        service.spawn(reader.read, sensor, wait_for_it=False)
        service.spawn(reader.watch, sensor)
    elif spec.kind == "auto":
        service.spawn(lambda: find_devices(service, sensor, named=bool(spec.name)))
    else:
        _add_link(service, sensor, spec)


def _add_link(service: Service, sensor: LocalSensor, spec: SourceSpec) -> None:
    from imu_service.live.sources.links import open_source

    link = open_source(replace(spec, name=sensor.name), sensor.options.hints)
    if spec.kind == "phone":
        from imu_service.live.sources.phone.last_event import LastEvent
        from imu_service.live.sources.phone.link import PhoneLink

        service.hub.add_listener(LastEvent(sensor.name, cast(PhoneLink, link)))
    service.spawn(LinkReader(service, sensor, link).run, sensor)
