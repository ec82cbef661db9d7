"""Which broker, and how to get in. Free of NumPy and paho, so that a wrong call is refused quickly."""

from __future__ import annotations

import re
import socket
from dataclasses import dataclass, field, replace
from pathlib import Path
from urllib.parse import unquote

from imu_drivers.errors import import_extra
from imu_service.core.options import OptionError
from imu_service.live.sources.spec import MAX_NAME_LENGTH

DEFAULT_PREFIX = "imu"
MAX_PREFIX_LENGTH = 200  # it is sent with every state
DEFAULT_STATE_HZ = 20.0
MAX_STATE_HZ = 100.0  # an edge looks for new states this often
NODE_NAME = re.compile(rf"\w[\w-]{{0,{MAX_NAME_LENGTH - 1}}}", re.ASCII)  # no dot, so NODE.SENSOR reads one way only

_PORTS = {"mqtt": 1883, "mqtts": 8883}
# The login runs to the last @, so no part of a password can pass for a host or a prefix, which are shown.
_URL = re.compile(
    r"(?P<scheme>mqtts?)://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>\[[0-9A-Fa-f:.]+\]|(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?)(?::(?P<port>\d{1,5}))?(?P<prefix>(?:/[\w.-]+)*)/?",
    re.ASCII,
)


@dataclass(frozen=True)
class Login:
    user: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None  # without one, the system's authorities are trusted
    cert_file: Path | None = None  # our own certificate, for a broker that asks for one
    key_file: Path | None = None  # without one, the key is in `cert_file`


@dataclass(frozen=True)
class Broker:
    url: str  # without user and password: fit to show
    host: str
    port: int
    tls: bool
    prefix: str
    login: Login


def parse_broker(url: str, login: Login) -> Broker:
    """A user or a password in the URL outranks that of `login`. No error quotes the URL, which may hold them."""
    match = _URL.fullmatch(url)
    if not match or not 0 < int(match["port"] or 1) < 1 << 16 or len(match["prefix"]) > MAX_PREFIX_LENGTH:
        raise OptionError(
            "write a broker as mqtt://[USER:PASSWORD@]HOST[:PORT][/PREFIX], or mqtts://… for TLS; "
            f"PREFIX takes up to {MAX_PREFIX_LENGTH} letters, digits, '_', '-', '.' and '/'"
        )
    scheme, host = match["scheme"], match["host"]
    port, prefix = int(match["port"] or _PORTS[scheme]), match["prefix"][1:] or DEFAULT_PREFIX
    user, password = unquote(match["user"] or "") or login.user, unquote(match["password"] or "") or login.password
    if password and not user:
        raise OptionError("the broker's password needs a user name: give --mqtt-user")
    if (login.ca_file or login.cert_file) and scheme == "mqtt":
        flag = "--mqtt-ca" if login.ca_file else "--mqtt-cert"
        raise OptionError(f"{flag} is for TLS, and mqtt:// is not encrypted: write mqtts://")
    if login.key_file and not login.cert_file:
        raise OptionError("--mqtt-key is the key of a client certificate: give --mqtt-cert too")
    shown = f"{scheme}://{host}:{port}/{prefix}"
    return Broker(
        shown, host.strip("[]"), port, scheme == "mqtts", prefix, replace(login, user=user, password=password)
    )


def require_paho() -> None:
    import_extra("paho.mqtt", "mqtt", "MQTT")


def parse_node(text: str) -> str:
    if not NODE_NAME.fullmatch(text):
        raise ValueError(f"up to {MAX_NAME_LENGTH} letters, digits, '_' and '-'")
    return text


def own_node() -> str:
    """This machine's name, without its domain. It is in every topic, so the rule must not change."""
    name = re.sub(r"[^\w-]+", "_", socket.gethostname().partition(".")[0], flags=re.ASCII)
    return name.lstrip("_-")[:MAX_NAME_LENGTH] or "imu"
