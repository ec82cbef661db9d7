"""The `auto` source: listens on USB serial ports, and offers those that stream an attitude."""

from __future__ import annotations

import time
from dataclasses import dataclass

from imu_drivers.errors import printable
from imu_drivers.hints import Hints
from imu_drivers.protocols.registry import load_protocol
from imu_drivers.transports.device_link import DeviceLink
from imu_drivers.transports.link import Link
from imu_drivers.transports.ports import PortInfo, list_ports
from imu_drivers.transports.serial_port import SerialChannel

SCAN_EVERY_S = 0.5
AUDITION_S = 15.0  # enough for every baud rate; then the port is left to its owner until it is plugged in again
PAUSE_S = 0.01


@dataclass
class _Audition:
    channel: SerialChannel
    link: DeviceLink
    ends_s: float


class PortScanner:
    """Sends nothing to any port, since it may be a printer's or a modem's.

    Merely opening a port resets many boards. So unless `opens_all`, it opens only what its USB id or name shows to be
    an IMU.
    """

    def __init__(self, hints: Hints, opens_all: bool = False) -> None:
        if hints.protocol:
            load_protocol(hints.protocol)  # an unknown name is an error now, not when a device appears
        self._hints, self._opens_all = hints, opens_all
        self._unopened: list[str] = []
        self._auditions: dict[PortInfo, _Audition] = {}
        self._dismissed: dict[PortInfo, str | None] = {}  # and why
        self._offered: list[SerialChannel] = []
        self._scan_s = 0.0

    @property
    def messages(self) -> list[str]:
        """What is wrong with the ports that gave no IMU, and what to try."""
        messages = [*(audition.link.state.message for audition in self._auditions.values()), *self._dismissed.values()]
        if self._unopened:
            messages.append(
                "auto opens only devices that say they are IMUs, as opening a port can reset a 3D printer: "
                f"give the sensor's port ({printable(', '.join(self._unopened))}), or auto:all to try every port"
            )
        return [message for message in messages if message]

    def poll(self, timeout_s: float) -> list[Link]:
        """The IMUs found since the last call. Each is offered once; its link, the caller's to close, follows it."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            now_s = time.monotonic()
            if now_s >= self._scan_s:
                self._scan(now_s)
            found: list[Link] = [link for port in list(self._auditions) if (link := self._listen(port, now_s))]
            if found or now_s >= deadline_s:
                return found
            time.sleep(PAUSE_S if self._auditions else min(deadline_s, self._scan_s) - now_s)

    def close(self) -> None:
        while self._auditions:
            self._auditions.popitem()[1].link.close()

    def _scan(self, now_s: float) -> None:
        self._scan_s = now_s + SCAN_EVERY_S
        ports = [port for port in list_ports() if port.usb_id]
        followed = [channel.identity.find(ports) for channel in self._offered if channel.identity]
        if not self._opens_all:
            self._unopened = [port.device for port in ports if not port.is_known_imu]
            ports = [port for port in ports if port.is_known_imu]
        self._dismissed = {port: why for port, why in self._dismissed.items() if port in ports}
        for port in self._auditions.keys() - set(ports):
            self._auditions.pop(port).link.close()
        for port in ports:
            if port not in followed and port not in self._auditions and port not in self._dismissed:
                channel = SerialChannel(port.device, self._hints)
                link = DeviceLink(channel, self._hints, may_probe=False)
                self._auditions[port] = _Audition(channel, link, now_s + AUDITION_S)

    def _listen(self, port: PortInfo, now_s: float) -> DeviceLink | None:
        audition = self._auditions[port]
        link = audition.link
        arrival = link.read(0)
        if link.state.protocol:
            link.unread = arrival
            self._offered.append(self._auditions.pop(port).channel)
            return link
        if not link.state.connections:  # busy, or its permissions are not set yet
            audition.ends_s = now_s + AUDITION_S
        elif now_s > audition.ends_s:
            self._dismissed[port] = link.state.message
            self._auditions.pop(port).link.close()
        return None
