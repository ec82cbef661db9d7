"""A recording as a source: one thread analyses it, and a Player for each of its sensors plays the result."""

from __future__ import annotations

import hashlib
import threading
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.registry import open_recording
from imu_drivers.hints import Hints
from imu_service.analysis.reader import UNNAMED, Blocks
from imu_service.analysis.summarize import summarize
from imu_service.analysis.summary import Summary
from imu_service.core.options import Options
from imu_service.export.results import Results
from imu_service.live.playback.cursor import Take
from imu_service.live.playback.player import Player
from imu_service.live.playback.tape import Tape
from imu_service.live.service import Service, explain
from imu_service.live.sources.arrivals import MAX_SENSORS_PER_SOURCE
from imu_service.live.sources.spec import SourceSpec, safe_name

FIRST_LOOK_ROWS = 200_000  # read before serving, to find a wrong file and to name its sensors
MAX_WAIT_S = 0.2  # so that a stop is noticed
_NO_SAMPLE = "the recording holds no usable sample: `imu-service replay` tells why"


class _NotWanted(Exception):
    """The service is stopping, or the options have changed again."""


class RecordingSource:
    def __init__(self, service: Service, name: str, spec: SourceSpec) -> None:
        self._service, self._spec, self._name = service, spec, name
        self._options = service.options_for(name)
        self._players: dict[str, Player] = {}  # by the names that `replay` gives the sensors
        self._take_is_wanted = threading.Event()
        self._format, own_names = self._first_look()
        store = service.hub.store  # in memory it holds nothing of an earlier run, so the file need not be known again
        self._identity = store.token() + (_digest(Path(spec.address)) if store.path else "")
        for own_name in own_names[:MAX_SENSORS_PER_SOURCE]:
            self._add(own_name, alone=len(own_names) == 1)
        service.spawn(self._keep_analysed, wait_for_it=False)

    def _first_look(self) -> tuple[str, list[str | None]]:
        """The file's format, and its own names for its sensors."""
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
        sensor.playback = player = Player(self._service, sensor, self._identity, self._take_is_wanted.set)
        self._players[own_name or UNNAMED] = player
        self._service.spawn(player.run, sensor)

    def _keep_analysed(self) -> None:
        is_first = True
        while not self._service.stopping.is_set():
            self._take_is_wanted.clear()
            if due := {name: player.sensor.options for name, player in self._players.items() if not player.take}:
                with suppress(_NotWanted):
                    self._analyse(due, is_first)
                    is_first = False
            else:
                self._take_is_wanted.wait(MAX_WAIT_S)

    def _analyse(self, due: dict[str, Options], is_first: bool) -> None:
        """Gives each of these sensors a Take under these options. The first time, it adds those that start late."""
        tapes = defaultdict[str, Tape](Tape)
        errors: list[str] = []
        summaries: dict[str, Summary] = {}

        def record(results: Results) -> None:
            try:
                if is_first or results.states.sensor in due:
                    tapes[results.states.sensor].add(results)
            except OSError as error:
                raise InputError(f"can't keep its states ({error.strerror}): make room, or set TMPDIR") from None

        def check(fraction: float | None) -> None:
            if self._service.stopping.is_set() or any(self._players[n].sensor.options != due[n] for n in due):
                raise _NotWanted

        try:
            found = summarize(
                Path(self._spec.address),
                self._options.in_force,
                None if is_first or len(due) > 1 else next(iter(due)),
                options_by_sensor=due,
                listeners=[record],
                start_again=tapes.clear,
                on_progress=check,
                opener=lambda path, hints, label: self._as_far_as_it_goes(path, hints, errors),
            )
            summaries = {summary.sensor: summary for summary in found if summary.samples}
        except _NotWanted:
            raise
        except Exception as error:
            errors.append(explain(error))
        late = [name for name in summaries if name not in self._players] if is_first else []
        for name in late[: MAX_SENSORS_PER_SOURCE - len(self._players)]:
            self._add(name)
        for name, options in (dict.fromkeys(late, self._options.in_force) | due).items():
            if player := self._players.get(name):
                summary = summaries.get(name)
                player.load(Take(options, summary, tapes[name], next(iter(errors), None if summary else _NO_SAMPLE)))

    def _as_far_as_it_goes(self, path: Path, hints: Hints, errors: list[str]) -> Recording:
        """What comes before any damage is played. Sensors beyond those that can be served are left out."""
        recording = open_recording(path, hints)
        names = set(self._players)

        def blocks() -> Blocks:
            try:
                with closing(recording.blocks):
                    for readings in recording.blocks:
                        if len(readings) and len(names) < MAX_SENSORS_PER_SOURCE:
                            names.add(readings.sensor or UNNAMED)
                        if readings.sensor is None or readings.sensor in names:
                            yield readings
            except InputError as error:
                errors.append(explain(error))

        return replace(recording, blocks=blocks())


def _digest(path: Path) -> str:
    """Of a file's or a folder's content, so that it is known under any name, and another under its name is not."""
    digest = hashlib.sha256()
    for each in sorted(path.rglob("*")) if path.is_dir() else [path]:
        if each.is_file():
            with suppress(OSError), each.open("rb") as file:  # the reader tells of one that it needs
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
