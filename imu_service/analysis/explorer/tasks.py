"""What a TaskRunner can be asked to do with a recording. Each takes the same way through the code as `replay`."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import orjson

from imu_drivers.errors import InputError, printable
from imu_service.analysis.explorer.flags import given_options, replay_command
from imu_service.analysis.explorer.sample_files import SampleWriter
from imu_service.analysis.explorer.scratch import RESULT_FILE, no_room
from imu_service.analysis.job import Job, Outcome, report_of, run_job
from imu_service.analysis.sensor_run import Listener
from imu_service.analysis.span import Span
from imu_service.analysis.summarize import summarize
from imu_service.analysis.summary import Summary
from imu_service.core.events.rows import rows_for_people
from imu_service.core.options import OptionError, Options
from imu_service.core.records import Json
from imu_service.core.sensor_tables import unmatched_tables
from imu_service.export.results import Results

MAX_LISTED_DOUBTS = 20

Progress = Callable[[float | None], None]


def perform(task: Json, on_progress: Progress) -> Json:
    """The last line of the TaskRunner's answer."""
    try:
        return {"done": _TASKS[task["task"]](task, on_progress)}
    except (InputError, OptionError) as error:
        return {"error": printable(str(error))}
    except OSError as error:
        return {"error": no_room(error)}


def _summarize(task: Json, _: Progress) -> None:
    """For POST /v1/replay."""
    outcome = _done(Job(Path(task["path"]), Options.of(task["options"]), traced=task["report"], name=task["name"]))
    answer: Json = {"summaries": [summary.to_json() for summary in outcome.summaries]}
    if task["report"]:
        answer["report"] = report_of([outcome])
    _write_result(Path(task["folder"]), answer)


def _list(task: Json, on_progress: Progress) -> Json:
    return _listing(_summaries(task, on_progress))


def _analyse(task: Json, on_progress: Progress) -> Json:
    """Writes the result, and beside it a folder of samples for each sensor, named by its place in the result."""
    folder = Path(task["folder"])
    writers: dict[str, SampleWriter] = {}
    samples = 0

    def keep(results: Results) -> None:
        nonlocal samples
        states = results.states
        samples += len(states)
        if task["max_samples"] and samples > task["max_samples"]:
            raise InputError(f"it holds over {task['max_samples']:,} samples: open it with `imu-service view`")
        if len(states) and states.sensor not in writers:
            writers[states.sensor] = SampleWriter(folder / str(len(writers)))
        if len(states):
            writers[states.sensor].add(states)

    def start_again() -> None:
        nonlocal samples
        samples = 0
        while writers:
            shutil.rmtree(writers.popitem()[1].folder)

    summaries = _summaries(task, on_progress, [keep], start_again)
    by_name = {summary.sensor: summary for summary in summaries}
    options, by_sensor = _options(task)
    sensors = []
    for name, writer in writers.items():
        summary, used = by_name[name], by_sensor.get(name, options)
        summary.warnings += unmatched_tables(by_sensor, by_name)
        command = replay_command(task["name"], used, name if len(summaries) > 1 else None)
        plotted = writer.finish(summary.convention.up, summary.hz)
        in_force = given_options(used.over(summary.provenance.thresholds))
        sensors.append(summary.to_json() | plotted | {"command": command, "options": in_force})
    defaults = {option.name: option.default for option in fields(Options)}
    unusable = [summary.sensor for summary in summaries if not summary.samples]
    _write_result(folder, {"sensors": sensors, "unusable": unusable, "defaults": defaults})
    return _listing(summaries)


def _export(task: Json, _: Progress) -> None:
    span = Span(**{name: task[name] for name in ("from_t", "to_t") if task[name] is not None})
    destinations = {task["kind"]: Path(task["to"])}
    job = Job(
        Path(task["path"]),
        *_options(task),
        sensor=task["sensor"],
        destinations=destinations,
        traced=task["kind"] == "report",
        span=span,
        name=task["name"],
    )
    _done(job)


def _done(job: Job) -> Outcome:
    if (outcome := run_job(job)).error:
        raise InputError(outcome.error)
    return outcome


_TASKS: dict[str, Callable[[Json, Progress], Any]] = {
    "summarize": _summarize,
    "list": _list,
    "analyse": _analyse,
    "export": _export,
}


def _options(task: Json) -> tuple[Options, dict[str, Options]]:
    return Options.of(task["options"]), {name: Options.of(each) for name, each in task["options_by_sensor"].items()}


def _summaries(
    task: Json, on_progress: Progress, listeners: Sequence[Listener] = (), start_again: Callable[[], None] | None = None
) -> list[Summary]:
    options, by_sensor = _options(task)
    path, name = Path(task["path"]), task["name"]
    return summarize(
        path,
        options,
        options_by_sensor=by_sensor,
        listeners=listeners,
        start_again=start_again,
        on_progress=on_progress,
        name=name,
    )


def _listing(summaries: list[Summary]) -> Json:
    """A recording's line in the list."""
    rows = [row for summary in summaries for row in rows_for_people(summary.spins, summary.tricks)]
    # The tricks are what matters in a long spin that holds some.
    largest = max((row for row in rows if not row.tricks_inside), key=lambda row: row.subject.degrees, default=None)
    doubts = dict.fromkeys(doubt for summary in summaries for doubt in summary.doubts)
    return {
        "sensors": len(summaries),
        "duration_s": max(summary.duration_s for summary in summaries),
        "events": len(rows),
        "largest": largest and {"degrees": largest.subject.degrees, "label": largest.label},
        "doubts": [doubt.to_json() for doubt in doubts][:MAX_LISTED_DOUBTS],
    }


def _write_result(folder: Path, result: Json) -> None:
    (folder / RESULT_FILE).write_bytes(orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY))
