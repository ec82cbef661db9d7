"""`imu-service calibrate`: a raw sensor's corrections, from six still faces and a turn about each axis."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from imu_drivers.errors import InputError, printable
from imu_drivers.option import number
from imu_service.cli.flags import add_sensor_flags, checked, lone_sensor_options
from imu_service.cli.parser import Parser
from imu_service.cli.phone_flags import add_phone_flags, with_phone_flags
from imu_service.core.calibration.corrections import NO_CORRECTIONS
from imu_service.core.options import OptionError
from imu_service.live.sources.spec import LINK_KINDS, SourceSpec, parse_source

if TYPE_CHECKING:
    from imu_service.core.guide import Findings

TIMEOUT_S = 120.0


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="[NAME=] and then a serial port, auto, ble:, i2c:, tcp://, udp:// or a recording",
    )
    add("--out", type=Path, metavar="FILE", help="also write the corrections here, for --corrections")
    add("--data", type=Path, metavar="DIR", help="the service's folder, to keep a device's in (your user data folder)")
    add("--sensor", metavar="NAME", help="which one, of a recording that holds several")
    add("--json", action="store_true", help="print the result as a line of JSON")
    timeout_help = f"stop after this long with no step done, and keep what there is ({TIMEOUT_S:g})"
    add("--timeout", type=checked(number(0.1, 3600)), default=TIMEOUT_S, metavar="S", help=timeout_help)
    add_phone_flags(parser)
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    spec = with_phone_flags(parse_source(args.source), args)
    if args.out and (args.out.is_dir() or not args.out.parent.is_dir()):  # said before all the work, not after it
        raise OptionError(f"--out {args.out} is no place for a file: name one in a folder that exists")
    if spec.kind in (*LINK_KINDS, "auto"):
        from imu_service.cli.calibrate.device import calibrate_device

        found, kept_in = calibrate_device(spec, args)
    elif spec.kind in ("file", "stdin"):
        found, kept_in = _calibrate_recording(spec, args), None
    else:
        raise OptionError(f"calibrate can't listen to a {spec.kind} source: use the page's Calibrate, or a recording")
    print(json.dumps(found.to_json()) if args.json else _text(found))
    if found.corrections == NO_CORRECTIONS:
        why = found.problems[0] if found.problems else "let the sensor lie still for some seconds, and follow the steps"
        raise InputError(f"no correction was found, and nothing has changed: {why}")
    if kept_in:
        say(f"Kept in {kept_in}: `imu-service serve` starts from these corrections.")
    if args.out:
        from imu_service.export.output_file import whole_file

        with whole_file(args.out, "corrections", lambda notice: say(f"warning: {notice}")) as file:
            file.write(found.corrections.to_file())
        say(f"Saved to {args.out}: give it with --corrections.")
    elif not kept_in:
        say("To use these corrections, add --out FILE, and give that with --corrections.")
    return 0


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def _calibrate_recording(spec: SourceSpec, args: argparse.Namespace) -> Findings:
    from collections import defaultdict
    from dataclasses import replace

    from imu_service.analysis.summarize import summarize
    from imu_service.analysis.wording import listed
    from imu_service.core.guide import OWN_ATTITUDE, Guide, findings
    from imu_service.export.results import Results

    guides: defaultdict[str, Guide] = defaultdict(Guide)

    def collect(results: Results) -> None:
        if not guides or results.states.sensor in guides:
            guides[results.states.sensor].add(results.states, results.provenance.mount)

    options = replace(lone_sensor_options(args, args.sensor or spec.name), corrections="none")
    path = Path("-" if spec.kind == "stdin" else spec.address)
    summary, *others = summarize(path, options, args.sensor, listeners=[collect], start_again=guides.clear)
    if others:
        names = listed([each.sensor for each in (summary, *others)])
        raise InputError(f"{path} holds {len(others) + 1} sensors ({names}): pick one with --sensor")
    if not summary.fused:
        raise InputError(OWN_ATTITUDE.format(path))
    return findings(guides[summary.sensor].samples(), summary.doubts)


def _text(found: Findings) -> str:
    from imu_service.analysis.wording import correction_facts

    facts = correction_facts(found.corrections, found.errors)
    lines = [f"{label:<14} {text}" for label, text in facts.items()]
    lines += ["", "Missing:"] * bool(found.missing) + [f"  {step.instruction}." for step in found.missing]
    return "\n".join(map(printable, lines + [f"? {problem}" for problem in found.problems]))
