"""`imu-service view`: recordings in the explorer."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import threading
from contextlib import closing
from pathlib import Path

from imu_drivers.errors import InputError, printable
from imu_drivers.option import whole_number
from imu_service.api.access import Access, parse_host
from imu_service.cli.flags import add_sensor_flags, checked, options_by_sensor, sensor_options
from imu_service.cli.parser import Parser, matching_paths
from imu_service.core.options import OptionError


def add_arguments(parser: Parser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="a recording, or a folder of them")
    parser.add_argument("--port", type=checked(whole_number(0, 65535)), default=0, help="the HTTP port (a free one)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument("--token", metavar="SECRET", help="require this token, to keep out this machine's other users")
    parser.add_argument("--no-auth", action="store_true", help="let in anyone who comes through a proxy")
    parser.add_argument(
        "--allow-host",
        type=checked(parse_host),
        action="append",
        default=[],
        metavar="NAME",
        help="answer to this name without a token",
    )
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    from imu_service.analysis.explorer.folders import find_recordings
    from imu_service.analysis.explorer.library import Library

    access = Access(token=args.token, no_auth=args.no_auth, hosts=args.allow_host)
    options, by_sensor = sensor_options(args), options_by_sensor(args, args.files)
    recordings = find_recordings(_existing(args.files))
    for name in ("SIGTERM", "SIGHUP"):  # leave by an exception, so that the temporary folder is removed
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda number, frame: sys.exit(0))
    with closing(Library(options, by_sensor, for_uploads=False)) as library:
        library.add_files(recordings)  # first, so that the reading overlaps the slow imports
        from imu_service.api.explorer.app import create_explorer
        from imu_service.api.server import HttpServer, listen

        with listen(access.host, args.port) as listener:
            url = f"http://{access.host}:{listener.getsockname()[1]}"
            print(f"Serving on {url}\n", end="", flush=True)
            print("Press Ctrl+C to stop.", file=sys.stderr)
            if not args.no_browser:
                threading.Thread(target=_open_browser, args=(url,), daemon=True).start()
            HttpServer(create_explorer(library, access)).run([listener])
    return 0


def _existing(patterns: list[Path]) -> list[Path]:
    """A missing file among others is listed with its reason."""
    paths: list[Path] = []
    for pattern in patterns:
        if str(pattern) == "-" or (os.path.exists(pattern) and not (pattern.is_file() or pattern.is_dir())):  # noqa: PTH110
            raise OptionError(f"view reads a file again for each change, which {pattern} can't be: `record` it first")
        paths += matching_paths(pattern)
    if not any(map(os.path.exists, paths)):
        raise InputError(printable(f"there is no file or folder {paths[0]}: check the path"))
    return paths


def _open_browser(url: str) -> None:
    import webbrowser

    has_screen = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if not (has_screen and webbrowser.open(url)):  # with no screen it would start a text browser in this terminal
        print("Open that address in a browser.", file=sys.stderr)
