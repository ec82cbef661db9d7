"""From an address to a link."""

from __future__ import annotations

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.transports.channel import Channel
from imu_drivers.transports.device_link import DeviceLink
from imu_drivers.transports.link import Link
from imu_drivers.transports.network import TcpChannel, UdpChannel
from imu_drivers.transports.serial_port import SerialChannel


def open_link(address: str, hints: Hints) -> Link:
    """Raises InputError only for a malformed address, an unknown protocol or a missing extra.

    The link waits for its device.
    """
    kind = address.partition(":")[0]
    if kind == "i2c":
        from imu_drivers.transports.i2c.link import I2cLink

        return I2cLink(address, hints)
    if kind == "ble":
        from imu_drivers.transports.ble.link import BleLink

        return BleLink(address, hints)
    return DeviceLink(_channel(address, hints), hints)


def _channel(address: str, hints: Hints) -> Channel:
    scheme, is_url, _ = address.lower().partition("://")
    if is_url and scheme in ("tcp", "udp"):
        return TcpChannel(address) if scheme == "tcp" else UdpChannel(address)
    if is_url or not address or "\0" in address:
        raise InputError(f"{address!r} is no device: give a serial port, tcp://HOST:PORT or udp://HOST:PORT")
    return SerialChannel(address, hints)
