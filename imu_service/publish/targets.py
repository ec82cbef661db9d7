"""What a --publish URL means. Free of NumPy, so that a wrong call is refused quickly.

A URL may hold a secret anywhere but in its host and port, so no error quotes one and `Target.shown` has no more.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import SplitResult, parse_qsl, urlsplit

from imu_drivers.option import number, one_of
from imu_service.core.options import OptionError
from imu_service.live.sources.spec import SENSOR_NAME

MAX_URL_LENGTH = 4096  # servers refuse request lines that are much longer
MAX_DATAGRAM_HZ = 1000.0

_FORMS = "mqtt://HOST, osc://HOST:PORT, signalk://HOST:PORT, or a webhook's http:// or https:// address"
_WEBHOOK_PORTS = {"http": 80, "https": 443}


def _sensor_name(text: str) -> str:
    if not all(map(SENSOR_NAME.fullmatch, text.split("."))):  # on a hub it is NODE.SENSOR
        raise ValueError("a sensor's name")
    return text


_DATAGRAM_SETTINGS: dict[str, Callable[[str], Any]] = {"hz": number(0, MAX_DATAGRAM_HZ), "sensor": _sensor_name}
_SETTINGS = {"osc": _DATAGRAM_SETTINGS, "signalk": _DATAGRAM_SETTINGS | {"north": one_of("magnetic", "true")}}


@dataclass(frozen=True)
class Target:
    scheme: str
    host: str
    port: int
    url: SplitResult = field(repr=False)
    settings: dict[str, Any] = field(default_factory=dict)  # from the query, unless that is a webhook's own

    @property
    def shown(self) -> str:
        return f"{self.scheme}://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


def is_broker(url: str) -> bool:
    return url.startswith(("mqtt://", "mqtts://"))


def parse_target(text: str) -> Target:
    """Any but a broker."""
    try:
        url = urlsplit(text)
        host, port = (url.hostname or "").encode("idna").decode(), url.port
    except ValueError:
        raise OptionError(f"--publish has a malformed host or port: write {_FORMS}") from None
    if url.scheme not in (*_WEBHOOK_PORTS, *_SETTINGS) or not host:
        raise OptionError(f"--publish takes {_FORMS}")
    if len(text) > MAX_URL_LENGTH or not text.isprintable() or " " in text:
        raise OptionError(f"--publish takes up to {MAX_URL_LENGTH} characters, and a space as %20")
    if url.scheme in _WEBHOOK_PORTS and port != 0:
        if url.fragment or (port and "@" in url.path + url.query):  # part of a password would pass for host and port
            raise OptionError("in a webhook's address, write # as %23, and in a password or path @ as %40 and / as %2F")
        return Target(url.scheme, host, port or _WEBHOOK_PORTS[url.scheme], url)
    if not port or "@" in text or url.path.strip("/") or url.fragment:
        raise OptionError(f"write this output as {url.scheme}://HOST:PORT, with a port from 1 to 65535")
    return Target(url.scheme, host, port, url, _settings(url))


def _settings(url: SplitResult) -> dict[str, Any]:
    parsers, settings = _SETTINGS[url.scheme], {}
    for name, value in parse_qsl(url.query, keep_blank_values=True):
        if name not in parsers:
            raise OptionError(f"after its ?, {url.scheme}:// takes only {', '.join(f'{each}=' for each in parsers)}")
        try:
            settings[name] = parsers[name](value)
        except ValueError as error:
            raise OptionError(f"{name}= of {url.scheme}:// takes {error}") from None
    return settings
