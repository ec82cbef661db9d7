"""`imu-service record`: save a source to a file, without a server."""

from __future__ import annotations

import argparse
import math
import signal
import sys
import threading
from contextlib import closing
from functools import partial
from pathlib import Path

from imu_drivers.errors import InputError, printable
from imu_service.cli.flags import add_sensor_flags, checked, sensor_options
from imu_service.core.options import OptionError, number
from imu_service.live.settings import BYTES_PER_MB, Settings, parse_megabytes
from imu_service.live.sources.spec import LINK_KINDS, SourceSpec, parse_source

_OTHER_FORMATS = (".parquet", ".json", ".jsonl", ".mcap", ".tum", ".xlsx")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a serial port, auto, tcp://…, udp://…, -, sim:SCENARIO or a recording")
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
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    spec = parse_source(args.source)
    _check(args, spec)
    stop = threading.Event()
    for name in (signal.SIGINT, signal.SIGTERM):
        signal.signal(name, lambda *_: stop.set())
    try:
        if args.out.is_file() and args.out.stat().st_size:
            raise InputError(f"{args.out} exists: remove it, or give another name")
        saved = _save_bytes(args, spec, stop) if args.raw else _save_states(args, spec, stop)
    except OSError as error:
        raise InputError(f"can't write {args.out} ({error.strerror}): check the path and the free space") from None
    print(printable(f"Saved {saved} to {args.out}"), file=sys.stderr)
    return 0


def _check(args: argparse.Namespace, spec: SourceSpec) -> None:
    if spec.kind in ("push", "mqtt"):
        raise OptionError(f"a {spec.kind} source needs the service: see `imu-service serve --record`")
    if args.raw and spec.kind not in LINK_KINDS:
        raise OptionError("--raw takes a serial port, tcp:// or udp://")
    if str(args.out) == "-" or (not args.raw and args.out.suffix.lower() in _OTHER_FORMATS):
        raise OptionError("record writes a CSV file: name it .csv, and convert it later with `replay --out`")


def _save_bytes(args: argparse.Namespace, spec: SourceSpec, stop: threading.Event) -> str:
    from imu_service.live.capture import save_bytes

    hints = sensor_options(args, spec.name or "imu0").hints
    try:
        return f"{save_bytes(spec.address, hints, args.out, args.duration, stop):,} bytes"
    except InputError:
        _discard(args.out)
        raise


def _save_states(args: argparse.Namespace, spec: SourceSpec, stop: threading.Event) -> str:
    from imu_service.cli.terminal import Terminal
    from imu_service.live.capture import save_states
    from imu_service.live.recorder import Recorder
    from imu_service.live.service import Service

    settings = Settings(partial(sensor_options, args), history_s=0, speed=math.inf if spec.kind == "file" else 1)
    recorder = Recorder(args.out, args.rotate_mb * BYTES_PER_MB, args.duration)
    try:
        with closing(recorder), closing(Terminal()) as terminal, closing(Service(settings)) as service:
            service.hub.add_listener(terminal)
            save_states(service, spec, recorder, stop, on_open=terminal.start)
    finally:
        if not recorder.written_states:
            _discard(args.out)
    if recorder.error:
        raise InputError(recorder.error)
    return f"{recorder.written_states:,} states"


def _discard(path: Path) -> None:
    """A file with nothing in it would only stand in the way of the next try."""
    if path.is_file():
        path.unlink()
