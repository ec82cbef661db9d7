"""`imu-service ports`: what a sensor can be on, with the likely device. Nothing is opened or connected to."""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict

from imu_drivers.errors import printable
from imu_service.cli.parser import Parser

SCAN_S = 4.0  # a sensor that saves its battery advertises every second or two


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--ble", action="store_true", help="scan for Bluetooth LE devices instead")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each port")


def run(args: argparse.Namespace) -> int:
    (_list_bluetooth if args.ble else _list_wired)(args.json)
    return 0


def _list_wired(as_json: bool) -> None:
    from imu_drivers.transports.i2c.bus import list_buses
    from imu_drivers.transports.ports import list_ports

    ports = [*list_ports(), *list_buses()]
    if as_json:
        for port in ports:
            print(json.dumps(asdict(port) | {"likely": port.likely, "auto": port.is_known_imu}))
    elif ports:
        rows = [(port.device, port.usb_id, port.description, port.likely, port.stable_link) for port in ports]
        _print_table([("PORT", "USB ID", "DESCRIPTION", "LIKELY", "STABLE NAME"), *rows])
    if unknown := [printable(port.device) for port in ports if port.usb_id and not port.is_known_imu]:
        print(f"`auto` does not open {', '.join(unknown)}: name the port, or use `auto:all`.", file=sys.stderr)
    if not any(port.usb_id for port in ports):
        print(
            "No USB serial port was found. If the device is plugged in, try a cable that carries data, "
            "and check that its adapter's driver is installed. --ble looks for Bluetooth sensors.",
            file=sys.stderr,
        )


def _list_bluetooth(as_json: bool) -> None:
    from imu_drivers.transports.ble.radio import scan

    # Those with neither a name nor a known service are phones, beacons and the like.
    rows = [
        (f"ble:{seen.address}", seen.name, seen.rssi_dbm, seen.profile.name if seen.profile else None)
        for seen in scan(SCAN_S)
        if seen.name or seen.profile
    ]
    if as_json:
        for row in rows:
            print(json.dumps(dict(zip(("device", "name", "rssi_dbm", "likely"), row, strict=True))))
    elif rows:
        cells = [(source, name, f"{rssi_dbm} dBm", likely) for source, name, rssi_dbm, likely in rows]
        _print_table([("SOURCE", "NAME", "SIGNAL", "LIKELY"), *cells])
    if not any(row[-1] for row in rows):
        print("No known Bluetooth sensor was found. Turn it on, and close any app that is using it.", file=sys.stderr)


def _print_table(rows: list[tuple[str | None, ...]]) -> None:
    """The first row holds the headings."""
    from imu_service.analysis.text_table import table_lines

    columns = [[cell or "-" for cell in column] for column in zip(*rows, strict=True) if any(column[1:])]
    headings, *cells = zip(*columns, strict=True)
    print(*table_lines(headings, cells, to_the_left=headings), sep="\n")
