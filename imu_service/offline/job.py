"""One recording replayed into its files. A Job and its Outcome can travel between processes."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from imu_drivers.errors import InputError
from imu_service.core.options import OptionError, Options
from imu_service.offline.replay import Listener, summarize
from imu_service.offline.spins_csv import spin_lines
from imu_service.offline.summary import Summary
from imu_service.offline.trace import Envelope, Tracer
from imu_service.outputs.files.destinations import Destinations
from imu_service.outputs.files.output_file import whole_file


@dataclass(frozen=True)
class Job:
    path: Path
    options: Options
    options_by_sensor: Mapping[str, Options]
    sensor: str | None
    destinations: Destinations
    resample_hz: float | None
    traced: bool  # a report is wanted, of this recording or of all


@dataclass
class Outcome:
    job: Job
    summaries: list[Summary] = field(default_factory=list)
    envelopes: dict[str, Envelope] = field(default_factory=dict)
    error: str | None = None


def run_job(job: Job, on_progress: Callable[[float | None], None] = lambda fraction: None) -> Outcome:
    """Whatever goes wrong with this recording is its Outcome, so that the others are still done."""
    try:
        outcome = _replay(job, on_progress)
        write_results([outcome], job.destinations)
    except InputError as error:
        return Outcome(job, error=str(error))
    except (OptionError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust library is no Exception
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{type(error).__name__} in {Path(place.filename).name} line {place.lineno}: {error}"
        return Outcome(job, error=f"{job.path} met a fault in imu-service ({cause}): please report it, with the file")
    return outcome


def write_results(outcomes: Sequence[Outcome], destinations: Destinations) -> None:
    """The table of spins and the report, where they are wanted."""
    if "spins" in destinations:
        with whole_file(destinations["spins"]) as file:
            file.writelines(spin_lines(summary for outcome in outcomes for summary in outcome.summaries))
    if "report" in destinations:
        from imu_service.offline.report import Chapter, render_report

        chapters = [
            Chapter(summary, each.job.options_by_sensor.get(summary.sensor, each.job.options), envelope)
            for each in outcomes
            for summary in each.summaries
            for envelope in [each.envelopes.get(summary.sensor)]
        ]
        with whole_file(destinations["report"]) as file:
            file.write(render_report(chapters, [each.error for each in outcomes if each.error]).encode())


def _replay(job: Job, on_progress: Callable[[float | None], None]) -> Outcome:
    tracer, export = Tracer(), None
    listeners: list[Listener] = [tracer] if job.traced else []
    with ExitStack() as files:
        if out := job.destinations.get("out"):
            from imu_service.outputs.files.export import Export

            export = Export(out, files.enter_context(whole_file(out)), job.resample_hz)
            listeners.append(export)
        summaries = summarize(
            job.path,
            job.options,
            job.sensor,
            options_by_sensor=job.options_by_sensor,
            listeners=listeners,
            on_progress=on_progress,
        )
        if export:
            export.finish()
            for summary in summaries:
                summary.warnings += export.warnings(summary.sensor)
    return Outcome(job, summaries, tracer.envelopes)
