"""The entry point: picks the command, and turns a user's mistake into one line and an exit code."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from imu_drivers.errors import InputError, printable
from imu_service.cli.commands import COMMANDS, command_parser
from imu_service.cli.flags import parse_command
from imu_service.cli.parser import nearest
from imu_service.core.options import OptionError


def main(argv: Sequence[str] | None = None) -> int:
    # No matrix here is large, and idle BLAS threads spin at the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console has no λ
    try:
        return _run(list(sys.argv[1:] if argv is None else argv))
    except (OptionError, InputError) as error:
        print(f"imu-service: {printable(str(error))}", file=sys.stderr)
        return 2 if isinstance(error, OptionError) else 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _run(argv: list[str]) -> int:
    if argv[:1] == ["--version"]:
        from importlib.metadata import version

        print(f"imu-service {version('imu-service')}")
        return 0
    if not argv:
        _top_parser().print_help(sys.stderr)
        return 2
    name = argv[0]
    if name in ("-h", "--help", "help"):
        _top_parser().print_help()
        return 0
    if name not in COMMANDS:
        advice = f"start with one of {', '.join(COMMANDS)}"
        raise OptionError(f"there is no command {name.partition('=')[0]!r}{nearest(name, COMMANDS)}: {advice}")
    args = parse_command(command_parser(name), argv[1:])
    return int(importlib.import_module(f"imu_service.cli.{name}").run(args))


def _top_parser() -> argparse.ArgumentParser:
    """Only for its help."""
    parser = argparse.ArgumentParser(
        prog="imu-service",
        description="Attitude, angular velocity and spins from any IMU or recording.",
        epilog="Start with `imu-service serve`, which needs no sensor. Each command has its own --help.",
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary)
    return parser
