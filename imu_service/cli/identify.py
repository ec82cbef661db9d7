"""`imu-service identify`: what a source speaks and means, and the flags that say so."""

from __future__ import annotations

import argparse
import json
import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from imu_drivers.errors import InputError, printable
from imu_service.cli.flags import add_sensor_flags, checked, sensor_options
from imu_service.core.options import OptionError, Options, number
from imu_service.live.sources.spec import SourceSpec, parse_source

if TYPE_CHECKING:
    from imu_service.cli.identity import Identity

SIMULATED_S = 30.0

_DEVICES = ("serial", "auto", "tcp", "udp")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="SOURCE", help="a serial port, auto, tcp://, udp://, sim: or a recording")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each sensor")
    parser.add_argument(
        "--timeout",
        type=checked(number(0.1, 3600)),
        default=15.0,
        metavar="S",
        help="how long to wait for a device's first samples (15)",
    )
    parser.add_argument(
        "--poses",
        action=argparse.BooleanOptionalAction,
        help="find the convention from poses that you hold the sensor in (in a terminal, if it is not known)",
    )
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    source = parse_source(args.source)
    options = sensor_options(args, source.name)
    if source.kind in ("push", "mqtt"):
        raise OptionError(f"identify can't listen to a {source.kind} source: record it, and identify the recording")
    if source.kind in _DEVICES:
        from imu_service.cli.interview import identify_device

        identities = [identify_device(source, options, args.timeout, args.poses)]
    elif args.poses:
        raise OptionError("--poses needs a sensor that you can pick up: name its port or address")
    else:
        identities = (
            [_identify_simulation(source, options)] if source.kind == "sim" else _identify_file(source, options)
        )
    for index, identity in enumerate(identities):
        print(json.dumps(identity.to_json()) if args.json else "\n" * bool(index) + identity.to_text(), flush=True)
    for warning in dict.fromkeys(warning for identity in identities for warning in identity.warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return 0


def _identify_simulation(source: SourceSpec, options: Options) -> Identity:
    from imu_service.cli.identity import Fact, Identity
    from imu_service.core.inference import infer
    from imu_service.simulation.source import simulated_readings

    blocks = list(simulated_readings(source.address, SIMULATED_S, options.hz))
    origin = {"format": Fact("simulation", "given")}
    return Identity.of(f"sim:{source.address}", origin, blocks, infer(blocks, options), options)


def _identify_file(source: SourceSpec, options: Options) -> list[Identity]:
    """Read to the end, since a sensor or a warning can turn up anywhere."""
    from imu_drivers.formats.registry import open_recording
    from imu_drivers.protocols.registry import PROTOCOL_NAMES
    from imu_drivers.readings import Readings
    from imu_service.cli.identity import Fact, Identity
    from imu_service.core.convention import Findings
    from imu_service.core.inference import surveyed

    recording = open_recording(Path(source.address), options.hints)
    last: dict[str | None, tuple[Readings, Findings]] = {}
    warnings: dict[str | None, dict[str, None]] = {}
    with closing(recording.blocks) as blocks:
        for block, findings in surveyed(blocks, options):
            warnings.setdefault(block.sensor, {}).update(dict.fromkeys(block.warnings))
            if len(block):
                last[block.sensor] = block, findings
    if not last:
        raise InputError(f"{source.address} holds no samples: check the file, or name its columns with --columns")
    kind = "protocol" if recording.format in PROTOCOL_NAMES else "format"
    origin = {kind: Fact.detected(recording.format, options.protocol)}
    return [
        Identity.of(source.address, origin, [block], findings, options, tuple(warnings[sensor]))
        for sensor, (block, findings) in last.items()
    ]
