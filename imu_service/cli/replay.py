"""`imu-service replay`: recordings at full speed."""

from __future__ import annotations

import argparse
import glob
import json
import os
import signal
import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from imu_drivers.errors import printable
from imu_service.cli.flags import add_sensor_flags, checked, sensor_options
from imu_service.cli.progress import ProgressBar
from imu_service.core.options import OptionError, number, whole_number
from imu_service.outputs.files.destinations import EXTENSIONS, Destinations, plan_destinations

if TYPE_CHECKING:
    from imu_service.offline.job import Job, Outcome

MAX_JOBS = 60  # Windows can wait on no more pipes at once
DEFAULT_MAX_JOBS = 8  # each takes a few hundred MB, and its own reader already uses several cores
BYTES_WORTH_A_WORKER = 20_000_000  # about what could be replayed while one starts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a recording, its folder, or - for stdin")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each sensor of each file")
    parser.add_argument("--sensor", metavar="NAME", help="only this sensor, where a file holds several")
    parser.add_argument(
        "--jobs",
        type=checked(whole_number(1, MAX_JOBS)),
        metavar="N",
        help="how many files to replay at a time (by their size, up to one a core)",
    )
    files = parser.add_argument_group(
        "files to write",
        "{name} in a FILE stands for each recording's name. Without it, --spins and --report cover all recordings.",
    )
    files.add_argument("--out", type=Path, metavar="FILE", help="every state: .csv, .parquet, .jsonl, .tum or .mcap")
    files.add_argument(
        "--resample", type=checked(number(1e-3, 1e5)), metavar="HZ", help="write --out at even times, by slerp"
    )
    files.add_argument("--spins", type=Path, metavar="FILE", help="the spins, as .csv")
    files.add_argument("--report", type=Path, metavar="FILE", help="plots, spins and data quality, as one .html file")
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    jobs, shared = _plan(args)
    from imu_service.offline.job import write_results
    from imu_service.offline.trace import MAX_PLOTTED

    bar, failed = ProgressBar(), False
    kept: list[Outcome] = []
    plotted = 0
    with _tidy_on_sigterm(), closing(bar), closing(_outcomes(jobs, args.jobs, bar)) as outcomes:
        for index, outcome in enumerate(outcomes):
            bar.close()
            _show(outcome, args.json, first=index == 0)
            failed |= outcome.error is not None
            if shared:
                kept.append(outcome if plotted < MAX_PLOTTED else replace(outcome, envelopes={}))
                plotted += len(outcome.envelopes)
        if any(outcome.summaries for outcome in kept):
            write_results(kept, shared)
            _tell_written(shared)
    return int(failed)


@contextmanager
def _tidy_on_sigterm() -> Iterator[None]:
    """Leave by an exception, as on Ctrl+C, so that workers are stopped and drafts removed."""
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _plan(args: argparse.Namespace) -> tuple[list[Job], Destinations]:
    """Everything that can be wrong with the call is found here, before any work."""
    if args.resample and not args.out:
        raise OptionError("--resample applies to the states that --out writes: add --out FILE")
    files = [path for pattern in args.files for path in _matches(pattern)]
    if files.count(Path("-")) > 1:
        raise OptionError("stdin can be read only once: give - once")
    options = sensor_options(args, args.sensor)
    by_sensor = {name: sensor_options(args, name) for name in args.sensor_tables}
    own, shared = plan_destinations(files, {flag: path for flag in EXTENSIONS if (path := getattr(args, flag))})
    from imu_service.offline.job import Job

    return [
        Job(path, options, by_sensor, args.sensor, destinations, args.resample, traced=bool(args.report))
        for path, destinations in zip(files, own, strict=True)
    ], shared


def _matches(pattern: Path) -> list[Path]:
    """Windows shells leave `*.csv` to the program."""
    found = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))  # noqa: PTH207
    return list(map(Path, found)) or [pattern]


def _default_workers(paths: Sequence[Path]) -> int:
    size = 0
    for path in paths:
        with suppress(OSError):
            size += path.stat().st_size
    return min(os.cpu_count() or 1, DEFAULT_MAX_JOBS, size // BYTES_WORTH_A_WORKER)


def _outcomes(jobs: Sequence[Job], workers: int | None, bar: ProgressBar) -> Generator[Outcome, None, None]:
    from imu_service.offline.job import run_job
    from imu_service.offline.replay import is_stream

    workers = workers or _default_workers([job.path for job in jobs])
    if min(workers, len(jobs)) > 1 and not any(is_stream(job.path) for job in jobs):
        from imu_service.offline.workers import run_in_parallel

        with closing(run_in_parallel(jobs, workers)) as outcomes:
            for done in range(len(jobs)):
                bar.update(f"{done} of {len(jobs)} files", done / len(jobs), at_once=True)
                yield next(outcomes)
        return
    for index, job in enumerate(jobs, 1):
        label = printable(job.path.name) + f" ({index} of {len(jobs)})" * (len(jobs) > 1)
        yield run_job(job, partial(bar.update, label))


def _show(outcome: Outcome, as_json: bool, first: bool) -> None:
    from imu_service.offline.text_summary import summary_text
    from imu_service.offline.wording import listed

    file = str(outcome.job.path)
    if outcome.error is not None:
        _tell(f"imu-service: {outcome.error if file in outcome.error else f'{file}: {outcome.error}'}")
        if as_json:
            print(json.dumps({"file": file, "error": outcome.error}), flush=True)
        return
    for index, summary in enumerate(outcome.summaries):
        gap = "" if first and not index else "\n"
        print(json.dumps(summary.to_json()) if as_json else gap + summary_text(summary), flush=True)
    # What holds for every sensor of a file is said once.
    for warning in dict.fromkeys(warning for summary in outcome.summaries for warning in summary.warnings):
        sensors = [summary.sensor for summary in outcome.summaries if warning in summary.warnings]
        _tell(f"warning: {file}{f' ({listed(sensors)})' * (len(sensors) < len(outcome.summaries))}: {warning}")
    _tell_written(outcome.job.destinations)


def _tell_written(destinations: Destinations) -> None:
    for path in destinations.values():
        _tell(f"wrote {path}")


def _tell(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
