"""The one analysis of a recording: each sensor is tracked whole, and gives its states to listeners, and a Summary.

Exports, the report, the explorer and playback are listeners. A part is a filter on the result.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_recording
from imu_service.analysis.reader import UNNAMED, Opener, Reader, is_stream
from imu_service.analysis.sensor_run import Listener, SensorRun
from imu_service.analysis.span import WHOLE, Span
from imu_service.analysis.summary import Summary
from imu_service.analysis.wording import describe_rejected, listed
from imu_service.core.events.detectors import Detectors, NewDetection
from imu_service.core.judge.judge import Hindsight
from imu_service.core.options import Options

MAX_HELD_ROWS = 600_000  # that wait for the judge or the fusion, over all sensors: 60 to 200 MB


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
    by_sensor = options_by_sensor or {}

    def track(hindsights: Mapping[str, Hindsight]) -> tuple[list[Summary], dict[str, Hindsight]]:
        def new_run(sensor: str) -> SensorRun:
            own_options = by_sensor.get(sensor, options)
            return SensorRun(sensor, own_options, span, listeners, new_detection, hindsights.get(sensor))

        own_hints = {sensor: own.hints for sensor, own in by_sensor.items()}
        return _run(
            Reader(path, name or str(path), opener, options.hints, own_hints, sensor, on_progress), new_run, span
        )

    summaries, hindsights = track({})
    if hindsights and not is_stream(path) and (start_again or not listeners):
        if start_again:
            start_again()
        summaries, _ = track(hindsights)
    return summaries


def _run(reader: Reader, new_run: Callable[[str], SensorRun], span: Span) -> tuple[list[Summary], dict[str, Hindsight]]:
    """One pass. Beside the summaries it gives each sensor's hindsight, if a second pass is needed."""
    runs: dict[str, SensorRun] = {}
    with closing(reader.blocks()) as blocks:
        for readings in blocks:
            name = readings.sensor or UNNAMED
            if name not in runs:
                runs[name] = new_run(name)
            runs[name].feed(readings)
            if sum(run.held_rows for run in runs.values()) > MAX_HELD_ROWS:
                max(runs.values(), key=lambda run: run.held_rows).release()
    if reader.is_empty_share:
        return [], {}
    wholes = [runs[name].finish(reader.label, format) for name, format in reader.formats.items() if name in runs]
    if not any(whole.samples for whole in wholes):
        raise InputError(_why_unusable(reader, wholes))
    wholes[0].rejected = dict(Counter(wholes[0].rejected) + reader.unclaimed_rejected)
    for whole in wholes:
        whole.warnings = list(dict.fromkeys([*reader.unclaimed_warnings, *whole.warnings]))
    summaries = [runs[whole.sensor].in_span(whole) for whole in wholes]
    if not any(summary.samples for summary in summaries):
        advice = f"it ends at {max(whole.last.t for whole in wholes if whole.last):.2f} s; change --from or --to"
        raise InputError(f"{reader.label} has no sample {span.describe()}: {advice}")
    is_due = any(run.tracker.should_track_again for run in runs.values())
    return summaries, {name: run.tracker.hindsight for name, run in runs.items() if is_due}


def _why_unusable(reader: Reader, summaries: Sequence[Summary]) -> str:
    if reader.formats and reader.wanted is not None and reader.wanted not in reader.formats:
        return (
            f"{reader.label} has no sensor {reader.wanted!r}: give --sensor one of {listed(list(reader.formats), 40)}"
        )
    rejected = sum((Counter(summary.rejected) for summary in summaries), reader.unclaimed_rejected)
    if not rejected:
        advice = next(iter(reader.unclaimed_warnings), "check that the device was sending while it was recorded")
        return f"{reader.label} holds no samples: {advice}"
    return (
        f"{reader.label} has no usable sample (rejected: {describe_rejected(rejected)}): "
        "check that the device was sending an attitude; in a table, --columns says where it is"
    )
