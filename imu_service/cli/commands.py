"""The commands by name, and the parser of each."""

from __future__ import annotations

import importlib

from imu_service.cli.parser import Parser

# Each names a module of this package with `add_arguments(parser)` and `run(args) -> int`.
# Only the chosen one is imported, and it imports NumPy and the like inside `run`, so that --help is quick.
COMMANDS = {
    "serve": "serve live sensors or recordings over REST, a websocket and a page",
    "replay": "summarise recordings and list their spins",
    "view": "explore recordings in the browser: zoom, play and compare",
    "spins": "list or export the spins and tricks that a service has stored",
    "backup": "copy a service's data folder safely, even while it runs",
    "record": "save a source to a file, without a server",
    "identify": "find a source's protocol, baud rate and convention",
    "calibrate": "find a raw sensor's corrections, from six still faces and three turns",
    "simulate": "write a known motion to a file, or play it as a virtual serial device",
    "ports": "list serial ports, with the likely device",
}
_USAGE_OF_NARGS: dict[object, str] = {None: "{0}", "*": "[{0} ...]", "+": "{0} [{0} ...]"}


def command_parser(name: str) -> Parser:
    summary = COMMANDS[name]
    parser = Parser(prog=f"imu-service {name}", description=f"{summary[0].upper()}{summary[1:]}.")
    importlib.import_module(f"imu_service.cli.{name}").add_arguments(parser)
    operands = [_USAGE_OF_NARGS[each.nargs].format(each.metavar) for each in parser.operands]
    parser.usage = " ".join(["%(prog)s [options]", *operands])
    return parser
