"""A Linux I2C bus through smbus2, and one address on it. Free of NumPy."""

from __future__ import annotations

import errno
import os
import re
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from imu_drivers.errors import InputError, import_extra, printable
from imu_drivers.transports.channel import ChannelError, permission_remedy
from imu_drivers.transports.ports import PortInfo

DEVICES = Path("/dev")
KERNEL_DEVICES = Path("/sys/bus/i2c/devices")
HEADER_BUS = "1"  # on pins 3 and 5 of every Raspberry Pi since 2012
ADDRESSES = range(0x08, 0x78)  # the others are reserved
WRITE_TRIES = 3  # a chip may refuse a write while it is busy with the one before

_SOURCE = re.compile(r"i2c(?::(?P<bus>\d*|[^\0]*/[^\0]*?)(?::(?P<address>0[xX][0-9a-fA-F]+|\d+))?)?")


def parse_i2c_source(source: str) -> tuple[str, int | None]:
    """The bus, as a number or a path, and the address if one is given."""
    if not (parts := _SOURCE.fullmatch(source)):
        raise InputError(f"{printable(source)} is not i2c:BUS[:ADDRESS]: write it like i2c:1 or i2c:/dev/i2c-1:0x28")
    written = parts["address"]
    address = written and int(written, 16 if "x" in written.lower() else 10)
    if written and address not in ADDRESSES:
        raise InputError(f"{written} is no I2C address: give one from 0x08 to 0x77")
    return parts["bus"] or HEADER_BUS, address or None


def bus_path(bus: str) -> Path:
    return DEVICES / f"i2c-{int(bus)}" if bus.isdecimal() else Path(bus)


def list_buses() -> list[PortInfo]:
    """Nothing is opened."""
    numbers = sorted(int(number) for path in DEVICES.glob("i2c-*") if (number := path.name[4:]).isdecimal())
    return [PortInfo(f"i2c:{number}", _kernel_name(f"i2c-{number}") or "I2C bus") for number in numbers]


def load_smbus2() -> ModuleType:
    if sys.platform != "linux":
        raise InputError("an i2c: source needs Linux: elsewhere, let a microcontroller read the chip and print lines")
    return import_extra("smbus2", "i2c", "an i2c: source")


class Bus:
    """Every transfer is one I2C_RDWR request, which has no limit of 32 bytes. A failed one raises OSError."""

    def __init__(self, path: Path) -> None:
        """Raises ChannelError."""
        self.path, self._smbus2 = path, load_smbus2()
        self._smbus = self._smbus2.SMBus()
        try:
            self._smbus.open(str(path))
        except OSError as error:
            self._smbus.close()
            raise ChannelError(_why_not_opened(path, error)) from error

    def transfer(self, address: int, outgoing: bytes, incoming_size: int) -> bytes:
        message = self._smbus2.i2c_msg
        writes = [message.write(address, outgoing)] if outgoing else []
        reads = [message.read(address, incoming_size)] if incoming_size else []
        self._smbus.i2c_rdwr(*writes, *reads)
        return b"".join(map(bytes, reads))

    def kernel_driver(self, address: int) -> str | None:
        """The name under which the kernel drives this address itself, if it does."""
        entry = f"{self.path.resolve().name.removeprefix('i2c-')}-{address:04x}"
        return (_kernel_name(entry) or entry) if (KERNEL_DEVICES / entry / "driver").exists() else None

    def close(self) -> None:
        self._smbus.close()


@dataclass(frozen=True)
class I2cTarget:
    """Whatever answers at one address."""

    bus: Bus
    address: int

    def read(self, size: int) -> bytes:
        return self.bus.transfer(self.address, b"", size)

    def read_registers(self, first: int, size: int = 1) -> bytes:
        return self.bus.transfer(self.address, bytes([first]), size)

    def write(self, data: bytes) -> None:
        for _ in range(WRITE_TRIES - 1):
            with suppress(OSError):
                self.bus.transfer(self.address, data, 0)
                return
        self.bus.transfer(self.address, data, 0)


def _kernel_name(entry: str) -> str | None:
    try:
        return printable((KERNEL_DEVICES / entry / "name").read_text(errors="replace").strip())
    except OSError:
        return None


def _why_not_opened(path: Path, error: OSError) -> str:
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"no permission to open {path}: {permission_remedy(str(path))}"
    if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return (
            f"{path} is not there: on a Raspberry Pi run `sudo raspi-config nonint do_i2c 0`, "
            "elsewhere `sudo modprobe i2c-dev`; `imu-service ports` lists the buses"
        )
    return f"{path} is no I2C bus ({os.strerror(error.errno or 0)}): `imu-service ports` lists those that are"
