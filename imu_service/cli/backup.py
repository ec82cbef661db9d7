"""`imu-service backup`: a safe copy of a data folder, whether or not a service is using it."""

from __future__ import annotations

import argparse
from pathlib import Path

from imu_service.cli.parser import Parser
from imu_service.cli.progress import tell
from imu_service.cli.stop_signals import exit_by_signal, on_stop_signals
from imu_service.live.settings import data_folder


def add_arguments(parser: Parser) -> None:
    add = parser.add_argument
    add("target", type=Path, metavar="FOLDER", help="a new folder for the copy, which `serve --data` can use as it is")
    add("--data", type=Path, metavar="DIR", help="the service's data folder (the one that serve takes by default)")
    add("--config", type=Path, metavar="FILE", help="a TOML file of flags, such as the service's own")
    add("--no-recordings", action="store_true", help="leave out the recordings, which may be large")


def run(args: argparse.Namespace) -> int:
    from imu_service.analysis.wording import counted
    from imu_service.live.backup import back_up

    data = data_folder(args.data)
    with on_stop_signals(exit_by_signal):
        backup = back_up(data, args.target.expanduser(), with_recordings=not args.no_recordings)
    store = "the events and settings, and " * backup.has_store
    tell(f"copied {store}{counted(backup.recordings, 'recording')} from {data} to {args.target}")
    return 0
