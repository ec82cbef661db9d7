"""`imu-service identify`: what a source speaks and means, and the flags that say so."""

from __future__ import annotations

import argparse
import json
import sys

from imu_drivers.errors import printable
from imu_drivers.option import number
from imu_service.cli.flags import add_sensor_flags, checked, lone_sensor_options
from imu_service.cli.parser import Parser
from imu_service.cli.phone_flags import add_phone_flags, with_phone_flags
from imu_service.core.options import OptionError
from imu_service.live.sources.spec import LINK_KINDS, parse_source

TIMEOUT_S = 15.0
PHONE_TIMEOUT_S = 120.0  # a person must scan the code and tap Start


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a serial port, auto, phone, ble:, i2c:, tcp://, udp://, sim: or a recording")
    add("--json", action="store_true", help="print a line of JSON for each sensor")
    timeout_help = f"how long to wait for a device's first samples ({TIMEOUT_S:g}; {PHONE_TIMEOUT_S:g} for a phone)"
    add("--timeout", type=checked(number(0.1, 3600)), metavar="S", help=timeout_help)
    add(
        "--poses",
        action=argparse.BooleanOptionalAction,
        help="find convention and mount from four poses (in a terminal, if the convention is not known)",
    )
    add("--find-mount", action="store_true", help="find which way the sensor is mounted, from two poses")
    add_phone_flags(parser)
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    source = with_phone_flags(parse_source(args.source), args)
    options = lone_sensor_options(args, source.label or source.name)
    if source.kind in ("push", "mqtt"):
        raise OptionError(f"identify can't listen to a {source.kind} source: record it, and identify the recording")
    if source.kind in (*LINK_KINDS, "auto"):
        from imu_service.cli.identify.interview import identify_device

        timeout_s = args.timeout or (PHONE_TIMEOUT_S if source.kind == "phone" else TIMEOUT_S)
        identities = [identify_device(source, options, timeout_s, args.poses, args.find_mount)]
    elif args.poses or args.find_mount:
        flag = "--poses" if args.poses else "--find-mount"
        raise OptionError(f"{flag} needs a sensor that you can pick up: name its port or address")
    else:
        from imu_service.cli.identify.recorded import identify_file, identify_simulation

        identities = (identify_simulation if source.kind == "sim" else identify_file)(source, options)
    for index, identity in enumerate(identities):
        print(json.dumps(identity.to_json()) if args.json else "\n" * bool(index) + identity.to_text(), flush=True)
    from imu_drivers.doubts import is_plain_default

    unseen = [doubt for identity in identities for doubt in identity.doubts if args.json]
    warnings = [doubt.message for doubt in unseen if not is_plain_default(doubt)]
    for warning in dict.fromkeys(warnings + [warning for identity in identities for warning in identity.warnings]):
        print(f"warning: {printable(warning)}", file=sys.stderr)
    return 0
