"""`imu-service serve`: the service and its page."""

from __future__ import annotations

import argparse
import logging
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from imu_drivers.errors import printable
from imu_drivers.option import number, whole_number
from imu_service.api.access import Access, parse_host, parse_origin
from imu_service.cli.flags import add_sensor_flags, checked, given_options, sensor_options, warn_of_unmatched_tables
from imu_service.cli.parser import Parser
from imu_service.cli.phone_flags import add_phone_flags, with_phone_flags
from imu_service.cli.publish_flags import add_publish_flags, checked_login, follow_brokers, publishing
from imu_service.live.settings import (
    BYTES_PER_MB,
    MAX_SPEED,
    MIN_SPEED,
    ServiceSettings,
    data_folder,
    parse_alert_rule,
    parse_megabytes,
)
from imu_service.live.sources.spec import SourceSpec, parse_source

DEMO = "sim:demo"


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="SOURCE",
        help="[NAME=] and then a serial port, auto, a recording, -, sim:SCENARIO, tcp://HOST:PORT, udp://HOST:PORT, "
        f"phone, ble:NAME, i2c:BUS, push or mqtt://HOST ({DEMO})",
    )
    add = parser.section("access")
    add("--host", default=Access.host, help="the address to listen on; others need --token or --no-auth (127.0.0.1)")
    add("--port", type=_http_port, default=8000, help="the HTTP port; 0 takes a free one (8000)")
    add("--token", metavar="SECRET", help="require this token; IMU_SERVICE_TOKEN keeps it out of the process list")
    add("--no-auth", action="store_true", help="let in anyone who can reach the address, or a proxy before it")
    repeated = partial(add, action="append", default=[])
    repeated("--allow-origin", type=checked(parse_origin), metavar="ORIGIN", help="let this site's pages use the API")
    repeated("--allow-host", type=checked(parse_host), metavar="NAME", help="answer to this name without a token")

    add = parser.section("data")
    add("--data", type=Path, metavar="DIR", help="the folder for all that is kept (your user data folder)")
    turns_help = "carry the turns across restarts and power cuts, or start at 0 (a device's are kept)"
    add("--keep-turns", action=argparse.BooleanOptionalAction, help=turns_help)
    days = checked(number(1e-5, 1e5))
    add("--keep-days", type=days, metavar="DAYS", help="delete spins, tricks and alerts this old (no limit)")
    add("--record", action="store_true", help="record every sensor from the start")
    megabytes, rotate_mb = checked(parse_megabytes), ServiceSettings.rotate_bytes / BYTES_PER_MB
    add("--rotate-mb", type=megabytes, default=rotate_mb, metavar="MB", help=f"a recording file's size ({rotate_mb:g})")
    add("--quota-mb", type=megabytes, metavar="MB", help="delete the oldest recordings beyond this total (no limit)")
    history_help = f"seconds of states to keep for /v1/history ({ServiceSettings.history_s:g})"
    add("--history", type=checked(number(0, 1e6)), default=ServiceSettings.history_s, metavar="S", help=history_help)

    add = parser.section("alerts")
    rules = "'turns>3', 'tilt>45' (degrees), 'rate>500' (degrees a second) or 'stale>2' (seconds); may be repeated"
    add("--alert", type=checked(parse_alert_rule), action="append", default=[], metavar="RULE", help=rules)

    add = parser.section("playback")
    speed = checked(number(MIN_SPEED, MAX_SPEED))
    add("--speed", type=speed, default=1.0, metavar="X", help="play recordings and simulations this much faster (1)")
    add("--loop", action="store_true", help="play recordings again and again")
    add_phone_flags(parser)
    add_publish_flags(parser)
    add_sensor_flags(parser)


def run(args: argparse.Namespace) -> int:
    access = Access(args.host, args.token, args.no_auth, args.allow_origin, args.allow_host)
    given = _sources(args)
    specs = [with_phone_flags(spec, args) for spec in given] or [parse_source(DEMO)]
    settings, login = _settings(args, specs), checked_login(args, specs)
    logging.basicConfig(format="imu-service: %(message)s")

    from imu_service.api.server import Server, listen, raise_open_file_limit
    from imu_service.cli.terminal import Terminal
    from imu_service.live.service import Service
    from imu_service.live.sources.attach import add_sources

    raise_open_file_limit()
    with (
        listen(args.host, args.port) as listener,
        closing(Terminal()) as terminal,
        closing(Service(settings)) as service,
    ):
        follow_brokers(service, specs, login)
        add_sources(service, specs)
        warn_of_unmatched_tables(args, service.configured_as, more_may_come=True)
        service.hub.add_listener(terminal)
        server = Server(service, access)
        if not given:
            _note(f"No source was given, so this is a simulation ({DEMO}). {_ports_seen()}")
            _note("To see your own spin, run `imu-service serve phone`.")
        _note(f"Spins are kept in {service.hub.store.path or 'memory; --data DIR keeps them on disk'}.")
        with publishing(args, service, login):
            # With its line end in the same write: unbuffered, the broker's thread could log between the two.
            with suppress(OSError):  # it goes to a file on a full disk
                print(f"Serving on {_url(args.host, listener.getsockname()[1])}\n", end="", flush=True)
            terminal.start()
            server.run([listener])
    return 0


def _http_port(text: str) -> int:
    if text.upper().startswith(("/DEV/", "COM")):  # which is what --port means to many serial tools
        raise argparse.ArgumentTypeError(f"is the HTTP port, and a serial port needs no flag (serve {text})")
    return int(checked(whole_number(0, 65535))(text))


def _sources(args: argparse.Namespace) -> list[SourceSpec]:
    """Those on the command line; without any, those of the config file."""
    if args.sources:
        return [parse_source(text) for text in args.sources]
    tables = args.sensor_tables.items()
    return [parse_source(str(table["source"])).named(name) for name, table in tables if "source" in table]


def _settings(args: argparse.Namespace, specs: list[SourceSpec]) -> ServiceSettings:
    for name in (None, *args.sensor_tables):
        sensor_options(args, name)  # a mistake is refused now, even for a sensor that turns up later
    return ServiceSettings(
        options_for=partial(sensor_options, args),
        given_for=partial(given_options, args),
        data=data_folder(args.data),
        durable=bool(args.data or args.keep_turns) or any(spec.kind not in ("sim", "file") for spec in specs),
        keep_turns=args.keep_turns,
        keep_days=args.keep_days,
        alerts=args.alert,
        record=args.record,
        rotate_bytes=args.rotate_mb * BYTES_PER_MB,
        quota_bytes=args.quota_mb and args.quota_mb * BYTES_PER_MB,
        history_s=args.history,
        speed=args.speed,
        loop=args.loop,
    )


def _ports_seen() -> str:
    from imu_drivers.transports.ports import list_ports

    if ports := [port.device for port in list_ports()]:
        return f"Serial ports: {', '.join(ports)}. For a real sensor, run `imu-service serve PORT`."
    return "There is no serial port here; `imu-service ports` lists one when it is plugged in."


def _url(host: str, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _note(line: str) -> None:
    with suppress(OSError):
        print(printable(line), file=sys.stderr)
