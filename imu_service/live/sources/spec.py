"""What a SOURCE on the command line means. Free of NumPy, so that a wrong call is refused quickly."""

from __future__ import annotations

import re
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from imu_service.core.options import OptionError

Kind = Literal["serial", "auto", "file", "stdin", "sim", "tcp", "udp", "push", "mqtt"]
LINK_KINDS = ("serial", "tcp", "udp")

MAX_NAME_LENGTH = 64  # a name goes into URLs, file names, topics and metric labels
SENSOR_NAME = re.compile(rf"\w[\w.-]{{0,{MAX_NAME_LENGTH - 1}}}", re.ASCII)

_WORDS: dict[str, Kind] = {"auto": "auto", "-": "stdin", "push": "push"}
_SCHEMES: dict[str, Kind] = {"tcp": "tcp", "udp": "udp", "mqtt": "mqtt", "mqtts": "mqtt"}
_PORT_NAME = re.compile(r"/dev/.*|(\\\\\.\\)?COM\d+|(.*/)?(tty[^/.]*|(tty|cu)\.[^/]*|rfcomm\d+)", re.IGNORECASE)
_NOT_IN_A_NAME = re.compile(r"[/\\:?]")


@dataclass(frozen=True)
class SourceSpec:
    name: str | None
    kind: Kind
    address: str  # a port, a path, a whole URL, or a scenario without its "sim:"


def parse_source(text: str) -> SourceSpec:
    """Read `[NAME=]SOURCE`."""
    name, equals, address = text.partition("=")
    if not equals or _NOT_IN_A_NAME.search(name) or _mode(text) is not None:
        return _spec(None, text)
    return _spec(checked_name(name), address)


def checked_name(name: str) -> str:
    if not SENSOR_NAME.fullmatch(name):
        raise OptionError(
            f"{name!r} can't name a sensor: use up to {MAX_NAME_LENGTH} letters, digits, '_', '-' and '.'"
        )
    return name


def safe_name(text: str) -> str:
    """The nearest valid sensor name to what a file or a device calls itself."""
    return re.sub(r"[^\w.-]+", "_", text, flags=re.ASCII).lstrip("_.-")[:MAX_NAME_LENGTH] or "imu"


def _spec(name: str | None, address: str) -> SourceSpec:
    if not address:
        raise OptionError("a source is empty: name a serial port, a recording, auto, push or sim:demo")
    if address in _WORDS:
        return SourceSpec(name, _WORDS[address], address)
    if address.startswith("sim:"):
        return SourceSpec(name, "sim", address.removeprefix("sim:"))
    if url := re.match(r"(\w{2,})://", address):
        if url[1] not in _SCHEMES:
            raise OptionError(f"{url[0]} is not a kind of source: use tcp://, udp:// or mqtt://")
        return SourceSpec(name, _SCHEMES[url[1]], address)
    return SourceSpec(name, "serial" if _is_port(address) else "file", address)


def _is_port(address: str) -> bool:
    """What is not there yet is a port to wait for, unless it looks like a file's name."""
    if (mode := _mode(address)) is not None:
        return stat.S_ISCHR(mode)
    path = Path(address)
    return bool(_PORT_NAME.fullmatch(address)) or path.is_symlink() or (path.is_absolute() and not path.suffix)


def _mode(address: str) -> int | None:
    try:
        return Path(address).stat().st_mode
    except (OSError, ValueError):
        return None
