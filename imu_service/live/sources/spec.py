"""What a SOURCE on the command line means. Free of NumPy, so that a wrong call is refused quickly."""

from __future__ import annotations

import re
import stat
import unicodedata
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from imu_service.core.options import OptionError

Kind = Literal["serial", "auto", "file", "stdin", "sim", "tcp", "udp", "push", "mqtt", "ble", "i2c", "phone"]
LINK_KINDS = ("serial", "tcp", "udp", "ble", "i2c", "phone")  # `links.open_source` opens them
BYTE_KINDS = ("serial", "tcp", "udp", "ble")  # their links give the bytes that came

MAX_NAME_LENGTH = 64  # a name goes into URLs, file names, topics and metric labels
SENSOR_NAME = re.compile(rf"\w[\w.-]{{0,{MAX_NAME_LENGTH - 1}}}", re.ASCII)

AUTO_ALL = "auto:all"  # also opens the USB ports that are not known to be an IMU's

_WORDS: dict[str, Kind] = {
    "auto": "auto",
    AUTO_ALL: "auto",
    "-": "stdin",
    "push": "push",
    "phone": "phone",
    "ble": "ble",
    "i2c": "i2c",
}
_SCHEMES: dict[str, Kind] = {"tcp": "tcp", "udp": "udp", "mqtt": "mqtt", "mqtts": "mqtt"}
_PORT_NAME = re.compile(r"/dev/.*|(\\\\\.\\)?COM\d+|(.*/)?(tty[^/.]*|(tty|cu)\.[^/]*|rfcomm\d+)", re.IGNORECASE)
_NOT_IN_A_NAME = re.compile(r"[/\\:?]")


@dataclass(frozen=True)
class PhoneSettings:
    data: Path  # the certificate is kept here
    host: str = "0.0.0.0"
    port: int | None = None  # None takes the usual one, or any free one
    announce: Callable[[str, str], None] | None = None  # is given the sensor's name and the address, once that works


@dataclass(frozen=True)
class SourceSpec:
    name: str | None
    kind: Kind
    address: str  # a port, a path, a whole URL, or a scenario without its "sim:"
    label: str | None = None  # the name as the user wrote it, where `name` had to differ
    phone: PhoneSettings | None = None  # the command adds them to a phone source

    def named(self, text: str) -> SourceSpec:
        """Under the name that a user gave, in any script."""
        if text.isascii():
            return replace(self, name=checked_name(text), label=None)
        if len(text) > MAX_NAME_LENGTH or not all(map(_fits_a_label, text)):
            raise _bad_name(text)
        return replace(self, name=safe_name(text), label=text)


def parse_source(text: str) -> SourceSpec:
    """Read `[NAME=]SOURCE`."""
    name, equals, address = text.partition("=")
    if not equals or _NOT_IN_A_NAME.search(name) or _mode(text) is not None:
        return _spec(text)
    return _spec(address).named(name)


def checked_name(name: str) -> str:
    if not SENSOR_NAME.fullmatch(name):
        raise _bad_name(name)
    return name


def safe_name(text: str) -> str:
    """The nearest valid sensor name to what a file or a device calls itself.

    Accents are dropped. Other letters have no ASCII form, so a checksum stands for them: what is stored under the
    name then stays with its sensor, in whatever order the sensors turn up.
    """
    plain = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    name = re.sub(r"[^\w.-]+", "_", plain, flags=re.ASCII).lstrip("_.-")
    if all(char.isascii() or not char.isalnum() for char in plain):
        return name[:MAX_NAME_LENGTH] or "imu"
    checksum = f"_{zlib.crc32(unicodedata.normalize('NFC', text).encode(errors='replace')) % 16**6:06x}"
    return (name.strip("_.-") or "imu")[: MAX_NAME_LENGTH - len(checksum)] + checksum


def _fits_a_label(char: str) -> bool:
    """Letters, digits and the marks that many scripts put on them."""
    return unicodedata.category(char)[0] in "LMN" or char in "_-."


def _bad_name(text: str) -> OptionError:
    return OptionError(f"{text!r} can't name a sensor: use up to {MAX_NAME_LENGTH} letters, digits, '_', '-' and '.'")


def _spec(address: str) -> SourceSpec:
    if not address:
        raise OptionError("a source is empty: name a serial port, a recording, auto, push or sim:demo")
    if address in _WORDS:
        return SourceSpec(None, _WORDS[address], address)
    if address.startswith("auto:"):
        raise OptionError(f"{address!r} is not a source: write auto, or {AUTO_ALL} to open every USB serial port")
    if address.startswith("sim:"):
        return SourceSpec(None, "sim", address.removeprefix("sim:"))
    if address.startswith(("ble:", "i2c:")):
        return SourceSpec(None, _WORDS[address[:3]], address)
    if url := re.match(r"(\w{2,})://", address):
        if url[1] not in _SCHEMES:
            raise OptionError(f"{url[0]} is not a kind of source: use tcp://, udp:// or mqtt://")
        return SourceSpec(None, _SCHEMES[url[1]], address)
    return SourceSpec(None, "serial" if _is_port(address) else "file", address)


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
