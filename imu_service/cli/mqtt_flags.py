"""The flags of `serve` that make it an edge or a hub."""

from __future__ import annotations

import argparse
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from imu_service.cli.flags import checked
from imu_service.core.options import OptionError, number
from imu_service.live.mqtt.broker import (
    DEFAULT_STATE_HZ,
    MAX_STATE_HZ,
    Login,
    own_node,
    parse_broker,
    parse_node,
    require_paho,
)
from imu_service.live.sources.spec import SourceSpec

if TYPE_CHECKING:
    from imu_service.live.service import Service


def add_mqtt_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("MQTT", "An edge publishes; a hub has an mqtt:// source.").add_argument
    add("--publish", metavar="URL", help="publish to mqtt://HOST[:PORT][/PREFIX], or to mqtts://… over TLS")
    add("--node", type=checked(parse_node), metavar="NAME", help="this machine's name in topics (its host name)")
    hz_help = f"states to publish a second for each sensor; 0 for none ({DEFAULT_STATE_HZ:g})"
    add("--publish-hz", type=checked(number(0, MAX_STATE_HZ)), default=DEFAULT_STATE_HZ, metavar="HZ", help=hz_help)
    add("--mqtt-user", metavar="NAME", help="the user name for the broker")
    add("--mqtt-password", metavar="SECRET", help="IMU_SERVICE_MQTT_PASSWORD keeps it out of the process list")
    add("--mqtt-ca", type=Path, metavar="FILE", help="trust the authorities in this PEM file (the system's)")


def checked_login(args: argparse.Namespace, specs: list[SourceSpec]) -> Login:
    """Refuses a wrong call before anything starts."""
    login = Login(args.mqtt_user, args.mqtt_password, args.mqtt_ca and args.mqtt_ca.expanduser())
    followed = [parse_broker(spec.address, login).url for spec in specs if spec.kind == "mqtt"]
    if len(set(followed)) < len(followed):
        raise OptionError("the same broker and prefix are given twice: keep one")
    if followed and args.publish:
        raise OptionError("a hub can't --publish: run its own sensors as an edge, in a second service")
    if args.record and len(followed) == len(specs):
        raise OptionError("a hub gets only some of the states, so it does not record: give --record to the edges")
    if args.publish:
        parse_broker(args.publish, login)
    if followed or args.publish:
        require_paho()
    return login


def publishing_if_asked(args: argparse.Namespace, service: Service) -> AbstractContextManager[None]:
    if not args.publish:
        return nullcontext()
    from imu_service.live.mqtt.publisher import publishing

    broker = parse_broker(args.publish, service.settings.mqtt_login)
    return publishing(service, broker, args.node or own_node(), args.publish_hz)
