"""One recording replayed into its files. A Job and its Outcome can travel between processes."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_recording
from imu_service.analysis.sensor_run import Listener
from imu_service.analysis.span import WHOLE, Span
from imu_service.analysis.summarize import summarize
from imu_service.analysis.summary import Summary, events_of
from imu_service.core.events.detectors import Detectors, NewDetection
from imu_service.core.options import OptionError, Options
from imu_service.export.destinations import Destinations
from imu_service.export.event_table import write_event_table
from imu_service.export.output_file import whole_file

if TYPE_CHECKING:
    from imu_service.analysis.envelope import Envelope


@dataclass(frozen=True)
class Job:
    path: Path
    options: Options
    options_by_sensor: Mapping[str, Options] = field(default_factory=dict)
    sensor: str | None = None
    destinations: Destinations = field(default_factory=dict)
    resample_hz: float | None = None
    traced: bool = False  # a report is wanted, of this recording or of all
    span: Span = WHOLE
    name: str | None = None  # stands for the path in all that a user sees
    share: tuple[int, int] = (0, 1)  # (k, n): only the k-th of n parts of a folder's sensors
    on_two_cores: bool = False  # a second process finds the spins and tricks


@dataclass
class Outcome:
    job: Job
    summaries: list[Summary] = field(default_factory=list)
    envelopes: dict[str, Envelope] = field(default_factory=dict)
    error: str | None = None
    notices: list[str] = field(default_factory=list)  # of files that were set aside, even if the job failed later


def run_job(job: Job, on_progress: Callable[[float | None], None] = lambda fraction: None) -> Outcome:
    """Whatever goes wrong with this recording is its Outcome, so that the others are still done."""
    outcome = Outcome(job)
    try:
        _replay(outcome, on_progress)
        write_results([outcome], job.destinations, outcome.notices.append)
    except InputError as error:
        return Outcome(job, error=str(error), notices=outcome.notices)
    except (OptionError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__} in {Path(place.filename).name} line {place.lineno}: {error}"
        message = f"{job.name or job.path} met a fault in imu-service ({cause}): please report it, with the file"
        return Outcome(job, error=message, notices=outcome.notices)
    return outcome


def write_results(outcomes: Sequence[Outcome], destinations: Destinations, warn: Callable[[str], None]) -> None:
    """The tables of spins and tricks and the report, where they are wanted."""
    for kind in ("spins", "tricks"):
        if path := destinations.get(kind):
            rows = (row for each in outcomes for summary in each.summaries for row in summary.event_rows(kind))
            with whole_file(path, kind, warn) as file:
                write_event_table(file, path.suffix.lower(), kind, rows)
    if path := destinations.get("report"):
        with whole_file(path, "report", warn) as file:
            file.write(report_of(outcomes).encode())


def report_of(outcomes: Sequence[Outcome]) -> str:
    from imu_service.analysis.report.chapter import Chapter
    from imu_service.analysis.report.page import render_report

    chapters = [
        Chapter(summary, options, each.envelopes.get(summary.sensor), each.job.span)
        for each in outcomes
        for summary in each.summaries
        for options in [each.job.options_by_sensor.get(summary.sensor, each.job.options)]
    ]
    return render_report(chapters, [each.error for each in outcomes if each.error])


def _replay(outcome: Outcome, on_progress: Callable[[float | None], None]) -> None:
    job, export = outcome.job, None
    listeners: list[Listener] = []
    if job.traced or "report" in job.destinations:
        from imu_service.analysis.report.trace import Tracer

        listeners.append(tracer := Tracer())
        outcome.envelopes = tracer.envelopes
    with ExitStack() as files:
        new_detection: NewDetection = Detectors
        if job.on_two_cores:
            from imu_service.analysis.detector_process import detector_process

            new_detection = files.enter_context(detector_process())
        if out := job.destinations.get("out"):
            from imu_service.export.export import Export

            export = Export(out, files.enter_context(whole_file(out, "out", outcome.notices.append)), job.resample_hz)
            listeners.append(export)

        def start_again() -> None:
            outcome.envelopes.clear()
            if export:
                export.start_again()

        outcome.summaries = summarize(
            job.path,
            job.options,
            job.sensor,
            options_by_sensor=job.options_by_sensor,
            listeners=listeners,
            start_again=start_again,
            on_progress=on_progress,
            span=job.span,
            name=job.name,
            opener=partial(open_recording, share=job.share),
            new_detection=new_detection,
        )
        if export:
            export.finish([event for summary in outcome.summaries for event in events_of(summary)])
            for summary in outcome.summaries:
                summary.warnings += export.warnings(summary.sensor)
