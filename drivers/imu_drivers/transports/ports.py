"""The machine's serial ports, and how to know one again after it was unplugged."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from serial.tools import list_ports as pyserial_ports
from serial.tools.list_ports_common import ListPortInfo

from imu_drivers.errors import printable

STABLE_LINKS = Path("/dev/serial/by-id")

_FLIGHT_CONTROLLER = "a flight controller (mavlink)"
# By vendor and product, then by vendor alone.
_LIKELY = {
    "0403:d38": "an Xsens MTi (xsens)",
    "0483:5740": "an STM32 board: a flight controller (mavlink) or a MicroStrain (mip)",
    "10c4:ea60": "a CP210x adapter, as on HiPNUC and WitMotion sensors and ESP32 boards",
    "1209:574": _FLIGHT_CONTROLLER,
    "199b:": "a MicroStrain (mip)",
    "1a86:": "a CH340-family adapter, as on WitMotion sensors and Arduino clones",
    "0403:": "an FTDI adapter, as in VectorNav cables",
    "2639:": "an Xsens MTi (xsens)",
    "16c0:": "a Teensy with a sketch (text)",
    "1b4f:": "a SparkFun board with a sketch (text)",
    "2341:": "an Arduino with a sketch (text)",
    "239a:": "an Adafruit board with a sketch (text)",
    "2e8a:": "a Raspberry Pi Pico with a sketch (text)",
    "303a:": "an ESP32 with a sketch (text)",
    "26ac:": _FLIGHT_CONTROLLER,
    "2dae:": _FLIGHT_CONTROLLER,
    "3162:": _FLIGHT_CONTROLLER,
    "3185:": _FLIGHT_CONTROLLER,
}
# Only IMUs and flight controllers have these ids and names. A 3D printer may have any of the other ids above.
_IMU_IDS = ("0403:d38", "1209:5740", "1209:5741", "199b:", "2639:", "26ac:", "2dae:", "3162:", "3185:")
_IMU_NAME = re.compile(
    r"(?<![a-z])(?:IMU|AHRS|inertial|ArduPilot|HiPNUC|MicroStrain|PX4|VectorNav|WitMotion|Xsens)(?![a-z])",
    re.IGNORECASE,
)
_FACTORY_SERIAL = re.compile(r"0*1?")  # such as the 0001 of most CP210x adapters


@dataclass(frozen=True)
class PortInfo:
    device: str
    description: str = ""
    usb_id: str | None = None  # vendor:product in hexadecimal; None for a port that is not on USB
    serial_number: str | None = None
    location: str | None = None  # the USB socket and interface
    stable_link: str | None = field(default=None, compare=False)  # it appears a moment after its port

    @property
    def likely(self) -> str | None:
        return next((device for prefix, device in _LIKELY.items() if (self.usb_id or "").startswith(prefix)), None)

    @property
    def is_known_imu(self) -> bool:
        """By what the USB device says of itself, without opening it."""
        return bool(self.usb_id and (self.usb_id.startswith(_IMU_IDS) or _IMU_NAME.search(self.description)))


def list_ports() -> list[PortInfo]:
    """USB ports first. Nothing is opened."""
    try:
        links = {os.path.realpath(link): str(link) for link in sorted(STABLE_LINKS.iterdir())}
    except OSError:
        links = {}
    try:
        found = sorted(pyserial_ports.comports())
    except (OSError, TypeError, ValueError):  # pyserial trips over a device that is unplugged while it looks
        found = []
    return sorted((_port_info(port, links) for port in found), key=lambda port: port.usb_id is None)


def _port_info(port: ListPortInfo, links: dict[str, str]) -> PortInfo:
    return PortInfo(
        port.device,
        "" if port.description == "n/a" else printable(port.description),
        None if port.vid is None else f"{port.vid:04x}:{port.pid or 0:04x}",
        port.serial_number,
        port.location,
        links.get(port.device),
    )


@dataclass(frozen=True)
class UsbIdentity:
    """A USB device, known by its serial number. Cheap adapters have none, or share one: they go by their socket."""

    port: PortInfo
    is_unique: bool

    @classmethod
    def of(cls, device: str, ports: Sequence[PortInfo]) -> UsbIdentity | None:
        names = (device, os.path.realpath(device))
        port = next((port for port in ports if port.device in names and port.usb_id), None)
        if port is None:
            return None
        twins = [other for other in ports if (other.usb_id, other.serial_number) == (port.usb_id, port.serial_number)]
        return cls(port, is_unique=not _FACTORY_SERIAL.fullmatch(port.serial_number or "") and len(twins) == 1)

    @property
    def serial(self) -> str:
        """The device's USB id and serial number. The id alone still tells one make of adapter from another."""
        return printable(":".join(filter(None, ("usb", self.port.usb_id, self.port.serial_number))))

    def find(self, ports: Sequence[PortInfo]) -> PortInfo | None:
        own = self.port
        alike = [port for port in ports if (port.usb_id, port.serial_number) == (own.usb_id, own.serial_number)]
        same_socket = [port for port in alike if own.location and port.location == own.location]
        # A printer with the same make of adapter may get the old name, so that counts only where there is no socket.
        elsewhere = [port for port in alike if self.is_unique or (not own.location and port.device == own.device)]
        return next(iter(same_socket + elsewhere), None)
