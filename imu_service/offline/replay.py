"""A recording in, a Summary for each of its sensors out."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_recording
from imu_drivers.readings import Readings
from imu_service.core.convention import Findings
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.inference import surveyed
from imu_service.core.options import Options
from imu_service.core.pipeline import CHUNK_ROWS, Pipeline, Update
from imu_service.core.states import States
from imu_service.offline.summary import Summary
from imu_service.offline.trace import Tracer
from imu_service.offline.wording import describe_rejected, listed
from imu_service.outputs.files.results import Results, provenance_of

MAX_SENSORS = 256  # each holds buffers of its own; a full-body suit has 17, and more means a misread column
UNNAMED = "imu0"

Listener = Callable[[Results], None]


def replay(path: str | os.PathLike[str], *, sensor: str | None = None, **options: Any) -> Summary:
    """Replay a recording, and return its Summary with every state in `states`.

    The options have the names of the flags: `replay("a.csv", frame="ned", min_degrees=90)`. Where the file holds
    several sensors, `sensor` must name one. Raises InputError for a file that can't be used, and OptionError.
    """
    blocks: list[States] = []
    summaries = summarize(Path(path), Options.of(options), sensor, listeners=[lambda new: blocks.append(new.states)])
    if len(summaries) > 1:
        names = listed([summary.sensor for summary in summaries])
        raise InputError(f"{path} holds {len(summaries)} sensors ({names}): pick one with sensor=")
    return replace(summaries[0], states=States.concatenate(blocks))


def summarize_upload(path: Path, name: str, options: Options, report: bool) -> dict[str, Any]:
    """The answer to an uploaded recording. `name` stands for the path, which is the server's own business."""
    tracer = Tracer()
    try:
        summaries = summarize(path, options, listeners=[tracer] if report else [])
    except InputError as error:
        raise InputError(_renamed(str(error), path, name)) from error
    for summary in summaries:
        summary.file = name
        summary.warnings = [_renamed(warning, path, name) for warning in summary.warnings]
    answer: dict[str, Any] = {"summaries": [summary.to_json() for summary in summaries]}
    if report:
        from imu_service.offline.report import Chapter, render_report

        answer["report"] = render_report(
            [Chapter(each, options, tracer.envelopes.get(each.sensor)) for each in summaries]
        )
    return answer


def summarize(
    path: Path,
    options: Options,
    sensor: str | None = None,
    *,
    options_by_sensor: Mapping[str, Options] | None = None,
    listeners: Sequence[Listener] = (),
    on_progress: Callable[[float | None], None] = lambda fraction: None,
) -> list[Summary]:
    """A Summary for each sensor, or for the one named, in order of first appearance. No state is kept."""
    reader = _Reader(path, options, sensor, on_progress)
    runs: dict[str, _SensorRun] = {}
    # A thread that waits on a pipe can't be interrupted.
    with closing(reader.blocks() if is_stream(path) else _read_ahead(reader.blocks())) as blocks:
        for readings, findings in surveyed(blocks, options, options_by_sensor):
            name = readings.sensor or UNNAMED
            if name not in runs:
                runs[name] = _SensorRun(name, (options_by_sensor or {}).get(name, options), findings, listeners)
            runs[name].feed(readings)
    summaries = [run.finish(str(path), reader.format) for run in runs.values()]
    if not any(summary.samples for summary in summaries):
        raise InputError(_why_unusable(reader, summaries))
    summaries[0].rejected = dict(Counter(summaries[0].rejected) + reader.unclaimed_rejected)
    for summary in summaries:
        summary.warnings = list(dict.fromkeys([*reader.unclaimed_warnings, *summary.warnings]))
    return summaries


def is_stream(path: Path) -> bool:
    """Stdin, a pipe or a device: it may wait for ever, and another process could not read it."""
    try:
        return str(path) == "-" or (path.exists() and not path.is_file() and not path.is_dir())
    except OSError:
        return False


class _Reader:
    """The blocks of the wanted sensors, and what the file says that belongs to no sensor."""

    def __init__(
        self, path: Path, options: Options, wanted: str | None, on_progress: Callable[[float | None], None]
    ) -> None:
        self.path, self.wanted = path, wanted
        self._hints, self._on_progress = options.hints, on_progress
        self.format = ""
        self.names: dict[str, None] = {}
        self.unclaimed_rejected: Counter[str] = Counter()
        self.unclaimed_warnings: dict[str, None] = {}

    def blocks(self) -> Generator[Readings, None, None]:
        try:
            recording = open_recording(self.path, self._hints)
            self.format = recording.format
            with closing(recording.blocks):
                for readings in recording.blocks:
                    self._on_progress(recording.progress())
                    if self._admit(readings):
                        yield readings
        except OSError as error:
            raise InputError(f"can't read {self.path} ({error.strerror or error}): check the file") from error

    def _admit(self, readings: Readings) -> bool:
        if readings.sensor is None and not len(readings):
            self.unclaimed_rejected.update(readings.rejected)
            self.unclaimed_warnings.update(dict.fromkeys(readings.warnings))
            return False
        name = readings.sensor or UNNAMED
        self.names[name] = None
        if self.wanted is None and len(self.names) > MAX_SENSORS:
            raise InputError(f"{self.path} names over {MAX_SENSORS} sensors: pick one with --sensor")
        if len(self.names) > MAX_SENSORS and name != self.wanted:
            del self.names[name]  # only listed in a message
        return self.wanted in (None, name)


class _SensorRun:
    """One sensor's Pipeline, and the little that a Summary keeps of its output."""

    def __init__(self, name: str, options: Options, findings: Findings, listeners: Sequence[Listener]) -> None:
        self._pipeline = Pipeline(options, name, findings, key_prefix=f"{name}-")
        self._name, self._options, self._listeners = name, options, listeners
        self._processed = False
        self._spins: list[Spin] = []
        self._tricks: list[Trick] = []
        self._first = self._last = States.empty(name)

    def feed(self, readings: Readings) -> None:
        self._processed |= readings.description.processed
        for start in range(0, max(len(readings), 1), CHUNK_ROWS):  # so that the pieces' states need no joining
            self._take(self._pipeline.feed(readings[start : start + CHUNK_ROWS]))

    def _take(self, update: Update) -> None:
        states = update.states
        ended = (event.spin for event in update.events if event.type == "spin_end")
        spins = [replace(spin, id=number) for number, spin in enumerate(ended, len(self._spins) + 1)]
        self._spins += spins
        tricks = [replace(trick, id=number) for number, trick in enumerate(update.tricks, len(self._tricks) + 1)]
        self._tricks += tricks
        if len(states):
            self._first, self._last = self._first or states, states
        for listener in self._listeners:
            listener(Results(states, spins, tricks, provenance_of(self._pipeline)))

    def finish(self, file: str, format: str) -> Summary:
        pipeline = self._pipeline
        self._take(pipeline.finish())
        return Summary(
            file=file,
            sensor=self._name,
            format=format,
            convention=pipeline.convention,
            clock=pipeline.clock,
            samples=pipeline.samples,
            rejected=dict(pipeline.rejected),
            hz=pipeline.hz,
            first=self._first[0] if self._first else None,
            last=self._last[-1] if self._last else None,
            spins=self._spins,
            warnings=[*pipeline.warnings, *self._warnings()],
            states=States.empty(self._name, pipeline.convention.up, pipeline.convention.north),
            tricks=self._tricks,
            checked=pipeline.checked,
            doubts=pipeline.doubts,
            fused=pipeline.fused,
        )

    def _warnings(self) -> Iterator[str]:
        if not self._pipeline.samples:
            yield f"{self._name} has no usable sample"
        # Easily done with one --config file for both `serve` and `replay`.
        options = self._options
        if self._processed and (options.mount or options.inverse or options.order == "xyzw"):
            yield (
                "imu-service wrote this file with --mount, --inverse and --order already applied, and now they apply "
                "again: leave them out unless you mean that"
            )


def _read_ahead(blocks: Generator[Readings, None, None]) -> Generator[Readings, None, None]:
    """Read the next block while the last is worked on: polars and NumPy both release the GIL.

    The file is opened, read and closed on that one thread, as SQLite requires.
    """
    with ThreadPoolExecutor(1, "reader") as thread:
        try:
            coming = thread.submit(next, blocks, None)
            while (readings := coming.result()) is not None:
                coming = thread.submit(next, blocks, None)
                yield readings
        finally:
            thread.submit(blocks.close)


def _why_unusable(reader: _Reader, summaries: Iterable[Summary]) -> str:
    if reader.names and reader.wanted is not None and reader.wanted not in reader.names:
        return f"{reader.path} has no sensor {reader.wanted!r}: give --sensor one of {listed(list(reader.names), 40)}"
    rejected = sum((Counter(summary.rejected) for summary in summaries), reader.unclaimed_rejected)
    if not rejected:
        advice = next(iter(reader.unclaimed_warnings), "check that the device was sending while it was recorded")
        return f"{reader.path} holds no samples: {advice}"
    return (
        f"{reader.path} has no usable sample (rejected: {describe_rejected(rejected)}): "
        "check that the device was sending an attitude; in a table, --columns says where it is"
    )


def _renamed(text: str, path: Path, name: str) -> str:
    return name.join(part.replace(path.name, name) for part in text.split(str(path)))
