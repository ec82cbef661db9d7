"""The flags of `serve` that send its results elsewhere, or make it a hub."""

from __future__ import annotations

import argparse
from collections import Counter
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from imu_drivers.errors import import_extra
from imu_drivers.option import number
from imu_service.cli.flags import checked
from imu_service.cli.parser import Parser
from imu_service.core.options import OptionError
from imu_service.live.sources.spec import SourceSpec
from imu_service.publish.mqtt.broker import (
    DEFAULT_STATE_HZ,
    MAX_STATE_HZ,
    Login,
    own_node,
    parse_broker,
    parse_node,
    require_paho,
)
from imu_service.publish.targets import Target, is_broker, parse_target

if TYPE_CHECKING:
    from imu_service.live.service import Service
    from imu_service.publish.mqtt.publisher import Publisher
    from imu_service.publish.output import Output

MAX_OUTPUTS = 32  # each has a thread


def add_publish_flags(parser: Parser) -> None:
    parser.section("outputs", "Foxglove needs no flag: it connects to /v1/foxglove.")(
        "--publish",
        action="append",
        default=[],
        metavar="URL",
        help="send to osc://HOST:PORT, signalk://HOST:PORT, a webhook's http(s):// address, or "
        "mqtt(s)://HOST[:PORT][/PREFIX]; may be repeated",
    )
    add = parser.section("MQTT", "An edge publishes; a hub has an mqtt:// source.")
    add("--node", type=checked(parse_node), metavar="NAME", help="this machine's name in topics (its host name)")
    hz_help = f"states to publish a second for each sensor; 0 for none ({DEFAULT_STATE_HZ:g})"
    add("--publish-hz", type=checked(number(0, MAX_STATE_HZ)), default=DEFAULT_STATE_HZ, metavar="HZ", help=hz_help)
    add("--mqtt-user", metavar="NAME", help="the user name for the broker")
    add("--mqtt-password", metavar="SECRET", help="IMU_SERVICE_MQTT_PASSWORD keeps it out of the process list")
    add("--mqtt-ca", type=Path, metavar="FILE", help="trust the authorities in this PEM file (the system's)")
    add("--mqtt-cert", type=Path, metavar="FILE", help="a client certificate in PEM, for a broker that needs one")
    add("--mqtt-key", type=Path, metavar="FILE", help="its private key (in the certificate's file)")


def checked_login(args: argparse.Namespace, specs: list[SourceSpec]) -> Login:
    """Refuses a wrong call before anything starts."""
    files = (path and path.expanduser() for path in (args.mqtt_ca, args.mqtt_cert, args.mqtt_key))
    login = Login(args.mqtt_user, args.mqtt_password, *files)
    followed = [parse_broker(spec.address, login).url for spec in specs if spec.kind == "mqtt"]
    published = [parse_broker(url, login).url for url in args.publish if is_broker(url)]
    targets = [parse_target(url) for url in args.publish if not is_broker(url)]
    if followed and published:
        raise OptionError("a hub can't --publish to a broker: run its own sensors as an edge, in a second service")
    addresses = [*followed, *published, *((each.shown, each.url.path or "/", each.url.query) for each in targets)]
    if len(set(addresses)) < len(addresses):
        raise OptionError("the same broker and prefix, or the same output, is given twice: keep one")
    if len(args.publish) > MAX_OUTPUTS:
        raise OptionError(f"--publish is given over {MAX_OUTPUTS} times: let a broker pass the messages on")
    if args.record and len(followed) == len(specs):
        raise OptionError("a hub gets only some of the states, so it does not record: give --record to the edges")
    if followed or published:
        require_paho()
    if any(target.scheme == "osc" for target in targets):
        import_extra("pythonosc", "osc", "OSC")
    return login


def follow_brokers(service: Service, specs: list[SourceSpec], login: Login) -> None:
    for spec in specs:
        if spec.kind == "mqtt":
            from imu_service.publish.mqtt.follower import follow

            follow(service, spec, login)


def publishing(args: argparse.Namespace, service: Service, login: Login) -> AbstractContextManager[None]:
    from imu_service.publish.output import running

    publishers = [_publisher(url, args, service, login) for url in args.publish if is_broker(url)]
    outputs = [_output(parse_target(url), service) for url in args.publish if not is_broker(url)]
    seen: Counter[str] = Counter()
    for health in (output.health for output in outputs):
        seen[health.name] += 1
        health.name += f" #{seen[health.name]}" if seen[health.name] > 1 else ""  # two webhooks may share a host
        service.outputs.append(health)
    return running(service.hub, [*publishers, *outputs])


def _publisher(url: str, args: argparse.Namespace, service: Service, login: Login) -> Publisher:
    from imu_service.publish.mqtt.publisher import Publisher

    broker = parse_broker(url, login)
    publisher = Publisher(service, broker, args.node or own_node(), args.publish_hz)
    service.brokers.append(publisher.health)
    return publisher


def _output(target: Target, service: Service) -> Output:
    if target.scheme == "osc":
        from imu_service.publish.osc import OscOutput

        return OscOutput(service.hub, target)
    if target.scheme == "signalk":
        from imu_service.publish.signalk import SignalKOutput

        return SignalKOutput(service.hub, target)
    from imu_service.publish.webhook import Webhook

    return Webhook(service.hub, target)
