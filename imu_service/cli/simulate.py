"""`imu-service simulate`: a known motion, as a file or as a virtual serial device."""

from __future__ import annotations

import argparse
import contextlib
import sys
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.option import number
from imu_drivers.protocols.registry import PROTOCOL_NAMES
from imu_service.cli.flags import checked
from imu_service.cli.parser import Parser
from imu_service.cli.progress import tell, warn
from imu_service.cli.stop_signals import on_stop_signals
from imu_service.core.options import OptionError, flag_name
from imu_service.simulation.settings import OPTIONS, SCENARIOS, Simulation

DEFAULT_FILE_S = 60.0
MAX_DURATION_S = 10_000_000  # four months: anything longer is a slip of the finger
CSV_SUFFIXES = ("", ".csv", ".txt")


def add_arguments(parser: Parser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "scenarios:\n" + "\n".join(f"  {name:<11}{entry.summary}" for name, entry in SCENARIOS.items())
    parser.add_argument("scenario", metavar="SCENARIO", help="one of those below")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write CSV to this file, or - for stdout")
    parser.add_argument("--pty", action="store_true", help="play as a serial device, and print its port")
    parser.add_argument("--protocol", metavar="NAME", help=f"the device's protocol: {', '.join(PROTOCOL_NAMES)} (text)")
    parser.add_argument("--link", type=Path, metavar="PATH", help="give the device's port this stable name")
    parser.add_argument(
        "--duration",
        type=checked(number(0.001, MAX_DURATION_S)),
        metavar="S",
        help=f"in seconds ({DEFAULT_FILE_S:g} for a file; a device plays until Ctrl+C)",
    )
    add_flag = parser.section("motion and faults", "A source takes these too: serve 'sim:demo?noise=0.1'.")
    for name, option in OPTIONS.items():
        add_flag(flag_name(name), type=checked(option["parse"]), metavar=option["metavar"], help=option["help"])


def run(args: argparse.Namespace) -> int:
    settings = Simulation.parse(args.scenario.removeprefix("sim:"), **{name: getattr(args, name) for name in OPTIONS})
    if args.pty == (args.out is not None):
        raise OptionError("choose one: --out FILE (- for stdout) to write CSV, or --pty for a virtual serial device")
    if args.out and (args.protocol or args.link):
        raise OptionError("--protocol and --link belong to a virtual device: leave them out, or use --pty for --out")
    with on_stop_signals(_interrupt):  # so that no link or draft is left behind
        if args.pty:
            _play(settings, args.protocol or "text", args.link, args.duration)
        else:
            _write(settings, args.out, args.duration or DEFAULT_FILE_S)
    return 0


def _interrupt(signal_number: int) -> None:
    raise KeyboardInterrupt


def _write(settings: Simulation, path: Path, duration_s: float) -> None:
    from imu_service.export.output_file import whole_file
    from imu_service.simulation.table import csv_chunks

    if str(path) == "-":
        sys.stdout.buffer.writelines(csv_chunks(settings, duration_s))
        sys.stdout.buffer.flush()
        return
    if path.suffix.lower() not in CSV_SUFFIXES:
        raise OptionError(
            f"simulate writes CSV, not {path.suffix}: name the file .csv, and convert it with replay --out"
        )
    with contextlib.suppress(OSError):  # a path that can't be looked at can't be written either, which says why
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not an ordinary file: give --out a file's name, or - for stdout")
    with whole_file(path, "simulation", warn) as file:
        file.writelines(csv_chunks(settings, duration_s))
    tell(f"Wrote {duration_s:g} s of simulated {settings.scenario} to {path}")


def _play(settings: Simulation, protocol: str, link: Path | None, duration_s: float | None) -> None:
    from imu_service.simulation.device import VirtualDevice

    with contextlib.suppress(KeyboardInterrupt), VirtualDevice(protocol, settings, link) as device:
        print(device.path, flush=True)
        advice = f"Playing {settings.scenario} as a virtual {protocol} device. Try: imu-service serve {device.path}"
        tell(advice)
        device.wait(duration_s)
