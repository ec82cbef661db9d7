"""Who may ask: the token, a proxy, the Host header and the Origin header. Free of NumPy and FastAPI."""

from __future__ import annotations

import hmac
import ipaddress
import re
import socket
from collections.abc import Sequence
from dataclasses import dataclass, field

from imu_service.core.options import OptionError


@dataclass(frozen=True)
class Access:
    host: str = "127.0.0.1"  # the address that the service listens on
    token: str | None = field(default=None, repr=False)
    no_auth: bool = False
    origins: Sequence[str] = ()
    hosts: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.token is not None and not re.fullmatch(r"[!-~]+", self.token):
            raise OptionError("--token takes letters, digits and punctuation, with no space")
        if self.token and self.no_auth:
            raise OptionError("--token and --no-auth contradict each other: keep one")
        if not (self.token or self.no_auth or _is_loopback(self.host)):
            raise OptionError(f"others could reach --host {self.host}: give --token SECRET, or --no-auth to let all in")

    def accepts_token(self, offered: str) -> bool:
        return self.token is None or hmac.compare_digest(offered.encode(errors="replace"), self.token.encode())

    def accepts_proxy(self) -> bool:
        """Behind a proxy, loopback keeps nobody out."""
        return bool(self.token or self.no_auth)

    def accepts_host(self, header: str) -> bool:
        """A web page can point a name of its own at this machine, so without a token only our own names will do."""
        name = host_name(header)
        if self.token or _is_loopback(name) or name in self.hosts or "*" in self.hosts:
            return True
        if _is_loopback(self.host):
            return False
        own = socket.gethostname().lower()
        return _address(name) is not None or name in (self.host.lower(), own, f"{own}.local")

    def accepts_origin(self, origin: str, host_header: str) -> bool:
        origin = origin.lower()
        own = (f"http://{host_header}".lower(), f"https://{host_header}".lower())
        return origin in own or origin in self.origins or "*" in self.origins


def host_name(text: str) -> str:
    """Of a Host header: without the port or brackets, in lower case. Empty if it is malformed."""
    match = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.*-]+))(?::\d+)?", text.strip().lower())
    return (match[1] or match[2]) if match else ""


def parse_host(text: str) -> str:
    if not host_name(text):
        raise ValueError("a host name, such as imu.example.org")
    return host_name(text)


def parse_origin(text: str) -> str:
    if text.strip().lower() == "file://":  # what desktop applications built on a browser send
        return "file://"
    origin = text.strip().lower().rstrip("/")
    if origin != "*" and not re.fullmatch(r"[a-z][\w+.-]*://[^/?#\s]+", origin):
        raise ValueError("an origin, such as http://localhost:5173")
    return origin


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None


def _is_loopback(name: str) -> bool:
    address = _address(name)
    return address.is_loopback if address else name.lower() == "localhost"
