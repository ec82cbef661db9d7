"""A recording in, a Summary for each of its sensors out."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from imu_drivers.errors import InputError
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.registry import open_recording
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings
from imu_service.analysis import frames
from imu_service.analysis.read_ahead import read_ahead
from imu_service.analysis.sensor_run import Listener, SensorRun
from imu_service.analysis.span import WHOLE, Span
from imu_service.analysis.summary import Summary, why_not_strict
from imu_service.analysis.wording import describe_rejected, listed
from imu_service.core.events.detectors import Detectors, NewDetection
from imu_service.core.judge.judge import Hindsight
from imu_service.core.options import Options
from imu_service.core.states import States

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl

MAX_SENSORS = 256  # each holds buffers of its own; a full-body suit has 17, and more means a misread column
MAX_HELD_ROWS = 600_000  # that wait for the judge or the fusion, over all sensors: 60 to 200 MB
UNNAMED = "imu0"

Opener = Callable[[Path, Hints], Recording]


def replay(
    path: str | os.PathLike[str] | pd.DataFrame | pl.DataFrame | pl.LazyFrame,
    *,
    sensor: str | None = None,
    from_: float | str | None = None,
    to: float | str | None = None,
    strict: bool = False,
    **options: Any,
) -> Summary:
    """Replay a recording, or a pandas or polars frame, and return its Summary with every state in `states`.

    The options have the names of the flags: `replay("a.csv", frame="ned", min_degrees=90, from_=10)`. Where there are
    several sensors, `sensor` must name one. Raises InputError for input that can't be used, and OptionError.
    """
    span = Span.of(options.pop("from", from_), to)
    opener: Opener = open_recording
    if not isinstance(path, str | os.PathLike):
        path, opener = frames.LABEL, frames.opener_of(path)
    blocks: list[States] = []
    listeners: list[Listener] = [lambda results: blocks.append(results.states)]
    summary, *others = summarize(
        Path(path), Options.of(options), sensor, listeners=listeners, start_again=blocks.clear, span=span, opener=opener
    )
    if others:
        names = listed([each.sensor for each in (summary, *others)])
        raise InputError(f"{path} holds {len(others) + 1} sensors ({names}): pick one with sensor=")
    if strict and (doubts := why_not_strict(summary)):
        raise InputError(f"{path} is in doubt: {'; '.join(doubt.message for doubt in doubts)}")
    return replace(summary, states=States.concatenate(blocks))


def summarize_upload(path: Path, name: str, options: Options, report: bool) -> dict[str, Any]:
    """The answer to an uploaded recording. `name` stands for the path, which is the server's own business."""
    from imu_service.analysis.report.chapter import Chapter
    from imu_service.analysis.report.page import render_report
    from imu_service.analysis.report.trace import Tracer

    tracer = Tracer()
    summaries = summarize(
        path, options, listeners=[tracer] if report else [], start_again=tracer.envelopes.clear, name=name
    )
    answer: dict[str, Any] = {"summaries": [summary.to_json() for summary in summaries]}
    if report:
        chapters = [Chapter(each, options, tracer.envelopes.get(each.sensor)) for each in summaries]
        answer["report"] = render_report(chapters)
    return answer


def summarize(
    path: Path,
    options: Options,
    sensor: str | None = None,
    *,
    options_by_sensor: Mapping[str, Options] | None = None,
    listeners: Sequence[Listener] = (),
    start_again: Callable[[], None] | None = None,
    on_progress: Callable[[float | None], None] = lambda fraction: None,
    span: Span = WHOLE,
    name: str | None = None,
    opener: Opener = open_recording,
    new_detection: NewDetection = Detectors,
) -> list[Summary]:
    """A Summary for each sensor, or for the one named, in order of first appearance. No state is kept.

    Where late samples change how the recording is read, it is tracked a second time, and `start_again` first makes the
    listeners forget what they have heard. `name` stands for the path in all that a user sees.
    """

    def run_with(hindsights: Mapping[str, Hindsight]) -> tuple[list[Summary], dict[str, Hindsight]]:
        def new_run(sensor: str) -> SensorRun:
            own_options = (options_by_sensor or {}).get(sensor, options)
            return SensorRun(sensor, own_options, span, listeners, new_detection, hindsights.get(sensor))

        return _run(_Reader(path, opener, options.hints, sensor, on_progress), new_run, span)

    try:
        summaries, hindsights = run_with({})
        if hindsights and not is_stream(path) and (start_again or not listeners):
            if start_again:
                start_again()
            summaries, _ = run_with(hindsights)
    except InputError as error:
        if name is None:
            raise
        raise InputError(_renamed(str(error), path, name)) from error
    return summaries if name is None else [_under_name(summary, path, name) for summary in summaries]


def is_stream(path: Path) -> bool:
    """Stdin, a pipe or a device: it may wait for ever, and another process could not read it."""
    try:
        return str(path) == "-" or (path.exists() and not path.is_file() and not path.is_dir())
    except OSError:
        return False


def _run(
    reader: _Reader, new_run: Callable[[str], SensorRun], span: Span
) -> tuple[list[Summary], dict[str, Hindsight]]:
    """With what is known of each sensor by now, if any should be tracked again."""
    runs: dict[str, SensorRun] = {}
    # A thread that waits on a pipe can't be interrupted.
    with closing(reader.blocks() if is_stream(reader.path) else read_ahead(reader.blocks())) as blocks:
        for readings in blocks:
            name = readings.sensor or UNNAMED
            if name not in runs:
                runs[name] = new_run(name)
            runs[name].feed(readings)
            if sum(run.held_rows for run in runs.values()) > MAX_HELD_ROWS:
                max(runs.values(), key=lambda run: run.held_rows).release()
    summaries = [run.finish(str(reader.path), reader.format) for run in runs.values()]
    if not reader.format:  # a share of a folder, to which no sensor fell
        return [], {}
    if not any(summary.samples for summary in summaries):
        if ends := [run.end_t for run in runs.values() if run.end_t is not None]:
            advice = f"it ends at {max(ends):.2f} s; change --from or --to"
            raise InputError(f"{reader.path} has no sample {span.describe()}: {advice}")
        raise InputError(_why_unusable(reader, summaries))
    if span.is_whole:
        summaries[0].rejected = dict(Counter(summaries[0].rejected) + reader.unclaimed_rejected)
    for summary in summaries:
        summary.warnings = list(dict.fromkeys([*reader.unclaimed_warnings, *summary.warnings]))
    is_due = any(run.tracker.should_track_again for run in runs.values())
    return summaries, {name: run.tracker.hindsight for name, run in runs.items() if is_due}


class _Reader:
    """The blocks of the wanted sensors, and what the file says that belongs to no sensor."""

    def __init__(
        self, path: Path, opener: Opener, hints: Hints, wanted: str | None, on_progress: Callable[[float | None], None]
    ) -> None:
        self.path, self.wanted = path, wanted
        self._opener, self._hints, self._on_progress = opener, hints, on_progress
        self.format = ""
        self.names: dict[str, None] = {}
        self.unclaimed_rejected: Counter[str] = Counter()
        self.unclaimed_warnings: dict[str, None] = {}

    def blocks(self) -> Generator[Readings, None, None]:
        try:
            recording = self._opener(self.path, self._hints)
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
            remedy = "pick one with --sensor" + f", or name its files, as in {self.path / '*.csv'}" * self.path.is_dir()
            raise InputError(f"{self.path} names over {MAX_SENSORS} sensors: {remedy}")
        if len(self.names) > MAX_SENSORS and name != self.wanted:
            del self.names[name]  # only listed in a message
        return self.wanted in (None, name)


def _why_unusable(reader: _Reader, summaries: Sequence[Summary]) -> str:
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


def _under_name(summary: Summary, path: Path, name: str) -> Summary:
    warnings = [_renamed(warning, path, name) for warning in summary.warnings]
    doubts = [replace(doubt, message=_renamed(doubt.message, path, name)) for doubt in summary.doubts]
    return replace(summary, file=name, warnings=warnings, doubts=doubts)


def _renamed(text: str, path: Path, name: str) -> str:
    return name.join(part.replace(path.name, name) for part in text.split(str(path)))
