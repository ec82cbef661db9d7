"""`imu-service record`: save a source to a file, without a server."""

from __future__ import annotations

import argparse
import math
import sys
import threading
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from imu_drivers.errors import InputError, printable
from imu_drivers.option import number
from imu_service.cli.flags import (
    add_sensor_flags,
    checked,
    lone_sensor_options,
    sensor_options,
    warn_of_unmatched_tables,
)
from imu_service.cli.parser import Parser
from imu_service.cli.phone_flags import add_phone_flags, with_phone_flags
from imu_service.cli.stop_signals import on_stop_signals
from imu_service.core.options import OptionError
from imu_service.live.settings import BYTES_PER_MB, ServiceSettings, parse_megabytes
from imu_service.live.sources.spec import BYTE_KINDS, SourceSpec, parse_source

_OTHER_FORMATS = (".parquet", ".json", ".jsonl", ".mcap", ".tum", ".xlsx")


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    sources = "a serial port, auto, phone, ble:NAME, i2c:BUS, tcp://…, udp://…, -, sim:SCENARIO or a recording"
    add("source", metavar="SOURCE", help=sources)
    add("out", type=Path, metavar="OUT", help="the CSV file to make; with --raw, a file of any name")
    add("--raw", action="store_true", help="keep the bytes as they come, to replay or to send with a bug report")
    add(
        "--duration",
        type=checked(number(0.001, 1e9)),
        default=math.inf,
        metavar="S",
        help="stop after S seconds (at Ctrl+C)",
    )
    add(
        "--rotate-mb",
        type=checked(parse_megabytes),
        default=math.inf,
        metavar="MB",
        help="go on in OUT_002… beyond this size (no limit)",
    )
    add_phone_flags(parser)
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    spec = with_phone_flags(parse_source(args.source), args)
    _check(args, spec)
    stop = threading.Event()
    try:
        with on_stop_signals(lambda number: stop.set()):
            saved = _save_bytes(args, spec, stop) if args.raw else _save_states(args, spec, stop)
    except FileExistsError:
        raise InputError(f"{args.out} exists: remove it, or give another name") from None
    except OSError as error:
        raise InputError(f"can't write {args.out} ({error.strerror}): check the path and the free space") from None
    with suppress(OSError):  # the terminal may have been closed, which is what stopped it
        print(printable(f"Saved {saved} to {args.out}"), file=sys.stderr)
    return 0


def _check(args: argparse.Namespace, spec: SourceSpec) -> None:
    if spec.kind in ("push", "mqtt"):
        raise OptionError(f"a {spec.kind} source needs the service: see `imu-service serve --record`")
    if args.raw and spec.kind not in BYTE_KINDS:
        raise OptionError("--raw takes a source of bytes, such as a serial port, tcp:// or udp://")
    if str(args.out) == "-" or (not args.raw and args.out.suffix.lower() in _OTHER_FORMATS):
        raise OptionError("record writes a CSV file: name it .csv, and convert it later with `replay --out`")


def _save_bytes(args: argparse.Namespace, spec: SourceSpec, stop: threading.Event) -> str:
    from imu_service.export.growing_file import GrowingFile
    from imu_service.live.capture import save_bytes

    hints = lone_sensor_options(args, spec.label or spec.name).hints
    with closing(GrowingFile(args.out)) as file:
        try:
            save_bytes(spec, hints, file, args.duration, stop)
        finally:
            if not file.bytes:
                file.discard()
    return f"{file.bytes:,} bytes"


def _save_states(args: argparse.Namespace, spec: SourceSpec, stop: threading.Event) -> str:
    from imu_service.cli.terminal import Terminal
    from imu_service.live.capture import save_states
    from imu_service.live.recorder import Recorder
    from imu_service.live.service import Service

    settings = ServiceSettings(partial(sensor_options, args), history_s=0, speed=math.inf if spec.kind == "file" else 1)
    recorder = Recorder(args.out, args.rotate_mb * BYTES_PER_MB, args.duration)
    try:
        with closing(Terminal()) as terminal, closing(Service(settings)) as service:
            service.hub.add_listener(terminal)

            def on_open() -> None:
                warn_of_unmatched_tables(args, service.configured_as)
                terminal.start()

            save_states(service, spec, recorder, stop, on_open)
    finally:
        recorder.close(keep_if_empty=False)
    if trouble := recorder.error or recorder.loss:
        raise InputError(trouble)
    return f"{recorder.written_states:,} states"
