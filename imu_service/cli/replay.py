"""`imu-service replay`: recordings at full speed."""

from __future__ import annotations

import argparse
import json
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from imu_drivers.option import number, whole_number
from imu_service.analysis.span import Span, parse_seconds
from imu_service.cli.flags import add_sensor_flags, checked, options_by_sensor, sensor_options, warn_of_unmatched_tables
from imu_service.cli.parser import Parser, matching_paths
from imu_service.cli.progress import ProgressBar, tell, warn
from imu_service.cli.stop_signals import exit_by_signal, on_stop_signals
from imu_service.core.options import OptionError
from imu_service.export.destinations import EXTENSIONS, Destinations, plan_destinations

if TYPE_CHECKING:
    from imu_service.analysis.job import Job, Outcome
    from imu_service.analysis.summary import Summary

MAX_JOBS = 60  # Windows can wait on no more pipes at once


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a recording, its folder, or - for stdin")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each sensor of each file")
    parser.add_argument("--sensor", metavar="NAME", help="only this sensor, where a file holds several")
    seconds = checked(parse_seconds)
    parser.add_argument("--from", dest="from_t", type=seconds, metavar="S", help="only the part from this time on")
    parser.add_argument("--to", dest="to_t", type=seconds, metavar="S", help="only the part up to this time")
    strict_help = "exit 1 where times, degrees or samples are in doubt, or something is contradicted"
    parser.add_argument("--strict", action="store_true", help=strict_help)
    parser.add_argument(
        "--jobs",
        type=checked(whole_number(1, MAX_JOBS)),
        metavar="N",
        help="how many processes work at a time (one a core, where that is quicker)",
    )
    add_flag = parser.section(
        "files to write",
        "{name} in a FILE stands for each recording's name. Without it, all but --out cover all recordings.",
    )
    add_flag("--out", type=Path, metavar="FILE", help="every state: .csv, .parquet, .xlsx, .jsonl, .tum or .mcap")
    add_flag("--resample", type=checked(number(1e-3, 1e5)), metavar="HZ", help="write --out at even times, by slerp")
    add_flag("--spins", type=Path, metavar="FILE", help="the spins: .csv, .parquet or .xlsx")
    add_flag("--tricks", type=Path, metavar="FILE", help="the tricks, likewise")
    add_flag("--report", type=Path, metavar="FILE", help="plots, events and data quality, as one .html file")
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    jobs, shared = _plan(args)
    from imu_service.analysis.batch import run_batch
    from imu_service.analysis.job import write_results

    bar, failed = ProgressBar(), False
    kept: list[Outcome] = []
    sensors: set[str] = set()
    with on_stop_signals(exit_by_signal), closing(bar), closing(run_batch(jobs, args.jobs, bar.update)) as outcomes:
        for index, outcome in enumerate(outcomes):
            bar.close()
            _show(outcome, args.json, first=index == 0)
            sensors.update(summary.sensor for summary in outcome.summaries)
            failed |= outcome.error is not None or (args.strict and _fails_strict(outcome))
            if shared:
                kept.append(
                    outcome if "report" in shared and _has_room_for_plots(kept) else replace(outcome, envelopes={})
                )
        if any(outcome.summaries for outcome in kept):
            write_results(kept, shared, warn)
            _tell_written(shared)
    if sensors and args.sensor not in args.sensor_tables:  # else the other tables are for sensors that were left out
        warn_of_unmatched_tables(args, sorted(sensors))
    return int(failed)


def _has_room_for_plots(kept: Sequence[Outcome]) -> bool:
    from imu_service.analysis.report.trace import MAX_PLOTTED

    return sum(len(outcome.envelopes) for outcome in kept) < MAX_PLOTTED


def _plan(args: argparse.Namespace) -> tuple[list[Job], Destinations]:
    """Everything that can be wrong with the call is found here, before any work."""
    if args.resample and not args.out:
        raise OptionError("--resample applies to the states that --out writes: add --out FILE")
    files = [path for pattern in args.files for path in matching_paths(pattern)]
    if files.count(Path("-")) > 1:
        raise OptionError("stdin can be read only once: give - once")
    options, span = sensor_options(args, args.sensor), Span(args.from_t, args.to_t)
    by_sensor = options_by_sensor(args, files, args.sensor)
    own, shared = plan_destinations(files, {flag: path for flag in EXTENSIONS if (path := getattr(args, flag))})
    from imu_service.analysis.job import Job

    return [
        Job(path, options, by_sensor, args.sensor, destinations, args.resample, traced=bool(args.report), span=span)
        for path, destinations in zip(files, own, strict=True)
    ], shared


def _show(outcome: Outcome, as_json: bool, first: bool) -> None:
    from imu_service.analysis.text_summary import summary_text
    from imu_service.analysis.wording import shown_doubts

    file = str(outcome.job.path)
    for notice in outcome.notices:
        warn(notice)
    if outcome.error is not None:
        tell(f"imu-service: {outcome.error if file in outcome.error else f'{file}: {outcome.error}'}")
        if as_json:
            print(json.dumps({"file": file, "error": outcome.error}), flush=True)
        return
    for index, summary in enumerate(outcome.summaries):
        gap = "" if first and not index else "\n"
        print(json.dumps(summary.to_json()) if as_json else gap + summary_text(summary), flush=True)
    doubts_were_seen = not as_json and _is_one_stream()

    def messages(summary: Summary) -> list[str]:
        return [*(doubt.message for doubt in shown_doubts(summary) if not doubts_were_seen), *summary.warnings]

    for line in _by_sensor(outcome, messages):
        warn(line)
    _tell_written(outcome.job.destinations)


def _fails_strict(outcome: Outcome) -> bool:
    from imu_service.analysis.summary import why_not_strict

    def complaints(summary: Summary) -> list[str]:
        names = ", ".join(dict.fromkeys(doubt.about.replace("_", " ") for doubt in why_not_strict(summary)))
        return [f"fails --strict, with a doubt about: {names}"] if names else []

    lines = list(_by_sensor(outcome, complaints))
    for line in lines:
        tell(f"imu-service: {line}")
    return bool(lines)


def _by_sensor(outcome: Outcome, messages_of: Callable[[Summary], Sequence[str]]) -> Iterator[str]:
    """What holds for every sensor of a file is said once."""
    from imu_service.analysis.wording import listed

    sensors: dict[str, list[str]] = {}
    for summary in outcome.summaries:
        for message in messages_of(summary):
            sensors.setdefault(message, []).append(summary.sensor)
    for message, names in sensors.items():
        yield f"{outcome.job.path}{f' ({listed(names)})' * (len(names) < len(outcome.summaries))}: {message}"


def _is_one_stream() -> bool:
    """Whether stdout and stderr end up in one place, as on a terminal."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def _tell_written(destinations: Destinations) -> None:
    for path in destinations.values():
        tell(f"wrote {path}")
