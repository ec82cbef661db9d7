"""Recordings and simulations as sources: a Player for each of their sensors."""

from __future__ import annotations

import itertools
import time
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from imu_drivers.errors import InputError
from imu_service.core.convention import Findings
from imu_service.core.options import Options
from imu_service.core.pipeline import Pipeline
from imu_service.live.service import Service
from imu_service.live.sources.arrivals import MAX_SENSORS_PER_SOURCE
from imu_service.live.sources.player import Blocks, Player
from imu_service.live.sources.spec import SourceSpec, safe_name

FIRST_LOOK_ROWS = 200_000  # read before serving, to find a wrong file and to name its sensors


def add_simulation(service: Service, name: str, scenario: str) -> None:
    from imu_service.simulation.source import simulated_readings

    sensor = service.add_sensor(name, "sim", f"sim:{scenario}")
    sensor.link = replace(sensor.link, protocol="simulated")
    simulate = partial(simulated_readings, scenario, hz=sensor.options.hz)
    next(simulate())  # an unknown scenario is refused now

    def blocks() -> Blocks:
        origin_s = time.time() if service.settings.speed == 1 else None
        for readings in simulate():
            yield replace(readings, description=replace(readings.description, unix_origin_s=origin_s)), Findings()

    service.spawn(Player(service, sensor, blocks).run, sensor)


class RecordingSource:
    """Each sensor reads the file for itself, so that each can be paused and moved alone."""

    def __init__(self, service: Service, name: str, spec: SourceSpec) -> None:
        self._service, self._spec, self._name = service, spec, name
        self._options = service.settings.options_for(name)
        self._players: dict[str | None, Player] = {}
        self._format, own_names = self._first_look()
        for own_name in own_names[:MAX_SENSORS_PER_SOURCE]:
            self._add(own_name, alone=len(own_names) == 1)
        service.spawn(self._measure, wait_for_it=False)

    def _first_look(self) -> tuple[str, list[str | None]]:
        """The file's format, and its own names for its sensors."""
        from imu_drivers.formats.registry import open_recording

        if Path(self._spec.address).is_fifo():
            raise InputError(f"{self._spec.address} is a pipe, which can't be rewound: send it to standard input, as -")
        own_names: dict[str | None, None] = {}
        rows = 0
        recording = open_recording(Path(self._spec.address), self._options.hints)
        with closing(recording.blocks) as blocks:
            for readings in blocks:
                if rows > FIRST_LOOK_ROWS and readings.sensor in own_names:
                    break
                if len(readings):
                    own_names[readings.sensor] = None
                    rows += len(readings)
        if not own_names:
            raise InputError(f"{self._spec.address} holds no attitude: `imu-service replay` tells why")
        return recording.format, list(own_names)

    def _add(self, own_name: str | None, alone: bool = False) -> None:
        name, options = self._name, self._options
        if own_name is not None and not alone:
            name = self._service.reserve_name(safe_name(f"{name}.{own_name}" if self._spec.name else own_name))
            options = options if self._spec.name else self._service.settings.options_for(name)
        sensor = self._service.add_sensor(name, "file", self._spec.address, options)
        sensor.link = replace(sensor.link, protocol=self._format)
        player = Player(self._service, sensor, partial(self._blocks, options, {own_name}))
        sensor.playback = self._players[own_name] = player
        self._service.spawn(player.run, sensor)

    def _blocks(self, options: Options, only: set[str | None] | None = None) -> Blocks:
        from imu_drivers.formats.registry import open_recording
        from imu_service.core.inference import surveyed

        with closing(open_recording(Path(self._spec.address), options.hints).blocks) as blocks:
            yield from surveyed((block for block in blocks if only is None or block.sensor in only), options)

    def _measure(self) -> None:
        """Go through the whole file once, for its duration and for sensors that start late in it."""
        pipelines: dict[str | None, Pipeline] = {}
        last_t: dict[str | None, list[float]] = {}
        with closing(self._blocks(self._options)) as blocks:
            for readings, findings in itertools.takewhile(lambda _: not self._service.stopping.is_set(), blocks):
                own_name = readings.sensor
                if len(readings) and own_name not in self._players and len(self._players) < MAX_SENSORS_PER_SOURCE:
                    self._add(own_name)
                if own_name in self._players:
                    if own_name not in pipelines:
                        pipelines[own_name] = Pipeline(self._options, findings=findings)
                    t = pipelines[own_name].feed(readings).states.t
                    if len(t) and not last_t.get(own_name):
                        self._players[own_name].start_t = t.item(0)
                    last_t[own_name] = t[-1:].tolist() or last_t.get(own_name, [])
        for own_name, pipeline in pipelines.items():
            ends_t = [0.0, *last_t[own_name], *pipeline.finish().states.t[-1:].tolist()]
            self._players[own_name].duration_s = ends_t[-1]
