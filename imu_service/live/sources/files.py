"""Recordings and simulations as sources: a Player for each of their sensors."""

from __future__ import annotations

import hashlib
import time
from contextlib import closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_service.core.options import Options
from imu_service.live.playback.overview import OverviewBuilder
from imu_service.live.playback.player import Blocks, Player
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service
from imu_service.live.sources.arrivals import MAX_SENSORS_PER_SOURCE
from imu_service.live.sources.spec import SourceSpec, safe_name

FIRST_LOOK_ROWS = 200_000  # read before serving, to find a wrong file and to name its sensors
MAX_HELD_ROWS = 1_000_000  # that the trackers of all sensors together may look ahead at
OPTIONS_INTERVAL_S = 0.2  # new options are looked for this often


def add_simulation(service: Service, name: str, scenario: str) -> None:
    from imu_service.simulation.source import simulated_readings

    sensor = service.add_sensor(name, "sim", f"sim:{scenario}")
    sensor.link = replace(sensor.link, protocol="simulated")
    simulate = partial(simulated_readings, scenario, hz=sensor.options.hz)
    next(simulate())  # an unknown scenario is refused now

    def blocks(_: Options) -> Blocks:
        origin_s = time.time() if service.settings.speed == 1 else None
        for readings in simulate():
            yield replace(readings, description=replace(readings.description, unix_origin_s=origin_s))

    service.spawn(Player(service, sensor, blocks).run, sensor)


class RecordingSource:
    """Each sensor reads the file for itself, so that each can be paused and moved alone."""

    def __init__(self, service: Service, name: str, spec: SourceSpec) -> None:
        self._service, self._spec, self._name = service, spec, name
        self._options = service.options_for(name)
        self._players: dict[str | None, tuple[LocalSensor, Player]] = {}  # by the file's own names
        self._format, own_names = self._first_look()
        store = service.hub.store  # in memory it holds nothing of an earlier run, so the file need not be known again
        self._identity = store.token() + (_digest(Path(spec.address)) if store.path else "")
        for own_name in own_names[:MAX_SENSORS_PER_SOURCE]:
            self._add(own_name, alone=len(own_names) == 1)
        service.spawn(self._keep_overviews, wait_for_it=False)

    def _first_look(self) -> tuple[str, list[str | None]]:
        """The file's format, and its own names for its sensors."""
        from imu_drivers.formats.registry import open_recording

        if Path(self._spec.address).is_fifo():
            raise InputError(f"{self._spec.address} is a pipe, which can't be rewound: send it to standard input, as -")
        own_names: dict[str | None, None] = {}
        rows = 0
        recording = open_recording(Path(self._spec.address), self._options.in_force.hints)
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
        name, label, options = self._name, None, self._options
        if own_name is not None and not alone:
            label = f"{self._spec.label or name}.{own_name}" if self._spec.name else own_name
            name = self._service.reserve_name(safe_name(f"{name}.{own_name}" if self._spec.name else own_name), label)
            options = options if self._spec.name else self._service.options_for(name)
        elif own_name and not own_name.isascii() and not self._spec.name:
            label = own_name
        sensor = self._service.add_sensor(name, "file", self._spec.address, options, label)
        sensor.link = replace(sensor.link, protocol=self._format)
        sensor.playback = player = Player(self._service, sensor, partial(self._blocks_of, own_name), self._identity)
        self._players[own_name] = sensor, player
        self._service.spawn(player.run, sensor)

    def _blocks(self, hints: Hints) -> Blocks:
        from imu_drivers.formats.registry import open_recording

        with closing(open_recording(Path(self._spec.address), hints).blocks) as blocks:
            yield from blocks

    def _blocks_of(self, own_name: str | None, options: Options) -> Blocks:
        with closing(self._blocks(options.hints)) as blocks:
            yield from (block for block in blocks if block.sensor == own_name)

    def _keep_overviews(self) -> None:
        self._measure(self._options.in_force.hints, add_sensors=True)
        while not self._service.stopping.wait(OPTIONS_INTERVAL_S):
            for sensor, player in list(self._players.values()):
                if player.overview.options != sensor.options:
                    self._measure(sensor.options.hints)

    def _measure(self, hints: Hints, add_sensors: bool = False) -> None:
        """Go through the whole file, for the sensors that read it under these hints and for those that start late."""
        builders = {name: _builder_for(*pair, hints) for name, pair in self._players.items()}
        with (
            suppress(InputError),
            closing(self._blocks(hints)) as blocks,
        ):  # the Player tells of damage when it is there
            for readings in blocks:
                if self._service.stopping.is_set():
                    return
                name = readings.sensor
                if add_sensors and len(readings) and name not in builders and len(builders) < MAX_SENSORS_PER_SOURCE:
                    self._add(name)
                    builders[name] = _builder_for(*self._players[name], hints)
                if builder := builders.get(name):
                    builder.take(builder.tracker.feed_readings(readings))
                    if sum(each.tracker.held_rows for each in builders.values() if each) > MAX_HELD_ROWS:
                        builder.take(builder.tracker.release())
        for name, builder in builders.items():
            if builder:
                self._players[name][1].overview = builder.finish()


def _digest(path: Path) -> str:
    """Of a file's or a folder's content, so that it is known under any name, and another under its name is not."""
    digest = hashlib.sha256()
    for each in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if each.is_file():
            with suppress(OSError), each.open("rb") as file:  # the reader tells of one that it needs
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _builder_for(sensor: LocalSensor, player: Player, hints: Hints) -> OverviewBuilder | None:
    options = sensor.options
    is_due = options.hints == hints and player.overview.options != options
    return OverviewBuilder(options, sensor.name, player.verdicts.under(options)) if is_due else None
