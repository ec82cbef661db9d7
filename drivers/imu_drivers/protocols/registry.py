"""The wire protocols by name. A module is imported only when its protocol is needed."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from imu_drivers.errors import InputError

if TYPE_CHECKING:  # --help lists the names, and must not wait for NumPy
    from imu_drivers.protocols.base import WireProtocol

# Each is a module of this package, with - written as _.
PROTOCOL_NAMES = (
    "text",
    "witmotion",
    "bno055",
    "bno08x-rvc",
    "xsens",
    "vectornav",
    "ximu3",
    "mavlink",
    "hipnuc",
    "mip",
    "teapot",
    "nmea",
)


def load_protocol(name: str) -> WireProtocol:
    """Raises InputError for an unknown name."""
    if name not in PROTOCOL_NAMES:
        raise InputError(f"there is no protocol {name!r}: --protocol takes one of {', '.join(PROTOCOL_NAMES)}")
    protocol: WireProtocol = importlib.import_module(f"{__package__}.{name.replace('-', '_')}").PROTOCOL
    return protocol


def all_protocols() -> list[WireProtocol]:
    return [load_protocol(name) for name in PROTOCOL_NAMES]
