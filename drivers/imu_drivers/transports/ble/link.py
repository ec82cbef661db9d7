"""A Bluetooth LE sensor as a Link: the reader's side of a Session."""

from __future__ import annotations

import re
import sys
import threading
from collections.abc import Callable
from dataclasses import replace

from imu_drivers.errors import InputError, printable
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Rates
from imu_drivers.protocols.registry import load_protocol
from imu_drivers.transports.ble.profile import PayloadDecoder, Profile
from imu_drivers.transports.ble.radio import Sighting, the_radio
from imu_drivers.transports.ble.session import Session
from imu_drivers.transports.channel import Channel
from imu_drivers.transports.device_link import POLLING_TICK_S, TICK_S, DeviceLink
from imu_drivers.transports.link import Arrival, LinkState, QueuedLink

CLOSE_TIMEOUT_S = 2.0  # for the device to be let go

_MAC_ADDRESS = re.compile(r"ble:([0-9a-f]{2}:){5}[0-9a-f]{2}", re.IGNORECASE)

Notification = tuple[str, bytes]  # a characteristic's UUID, and the payload


class BleLink(QueuedLink[Notification]):
    """A connected device has a decoder of its messages, or a DeviceLink that finds the protocol on its serial line."""

    def __init__(self, source: str, hints: Hints) -> None:
        super().__init__(LinkState(printable(source)))
        if _MAC_ADDRESS.fullmatch(source) and sys.platform == "darwin":
            raise InputError(
                f"macOS hides addresses such as {source}, and gives each device a UUID: "
                "`imu-service ports --ble` shows it"
            )
        if hints.protocol:
            load_protocol(hints.protocol)  # an unknown name is an error now, not when a device appears
        self._hints, self._wanted, self._radio = hints, source.partition(":")[2], the_radio()
        self._decoder: PayloadDecoder | None = None
        self._rates: Rates | None = None  # of the connected sensor
        self._rate_advice: str | None = None
        self._line: tuple[_SerialLine, DeviceLink] | None = None
        self._session = Session(self._radio, self._wanted, hints.hz, self)
        self.has_had_samples = False  # on a serial line
        self._ended = threading.Event()
        self._running = self._radio.run(self._run())

    def read(self, timeout_s: float) -> Arrival | None:
        if not self._line:
            return super().read(timeout_s)
        line = self._line[0]
        has_asked, line.has_sent = line.has_sent, False
        return super().read(min(timeout_s, POLLING_TICK_S if has_asked else TICK_S)) or self._read_line()

    def decode(self, packets: list[Notification], arrival_s: float) -> Arrival | None:
        raw = b"".join(payload for _, payload in packets)
        if self._line:
            self._line[0].received += raw
            return (arrival := self._read_line()) and replace(arrival, arrival_s=arrival_s)
        if not self._decoder:
            return None
        for uuid, payload in packets:
            self._decoder.feed(uuid, payload)
        trouble = self._decoder.trouble
        self.state = self.state.advised(f"{self.state.source}: {trouble}" if trouble else self._rate_advice)
        return Arrival(self._decoder.blocks.take(), arrival_s, raw)

    def reinterpret(self, hints: Hints) -> None:
        self._hints = hints
        self._radio.run(self._session.change_rate(hints.hz))
        if self._line:
            self._line[1].reinterpret(hints)
            self._read_line()  # opens it again
            self.state = self.state.opened()

    def close(self) -> None:
        if self._running.cancel():
            self._ended.wait(CLOSE_TIMEOUT_S)
        self.state = self.state.closed(self.state.message)

    # What the Session calls, on the radio's thread.

    def on_connected(self, sighting: Sighting, profile: Profile) -> None:
        self.change(lambda state: self._begin(state, sighting, profile))

    def on_notification(self, uuid: str, payload: bytes) -> None:
        self.post((uuid, payload))

    def on_failure(self, message: str) -> None:
        self.change(lambda state: self._end(state, message))

    async def _run(self) -> None:
        try:
            await self._session.run()
        finally:
            self._ended.set()

    def _begin(self, state: LinkState, sighting: Sighting, profile: Profile) -> LinkState:
        source = f"ble:{sighting.address}"
        self._decoder, self._line = profile.decoder and profile.decoder(profile.rate_hz(self._hints.hz)), None
        self._rates = profile.rates
        self._rate_advice = profile.rates.advice(self._hints.hz) if profile.rates else None
        if not self._decoder:
            line = _SerialLine(source, lambda data: self._radio.run(self._session.send(data)))
            hints = replace(self._hints, protocol=self._hints.protocol or profile.protocol)
            self._line = line, DeviceLink(line, hints, may_probe=bool(self._wanted))
            self._read_line()  # opens it
        return replace(state.opened(), source=source, device=source, protocol=profile.name if self._decoder else None)

    def _end(self, state: LinkState, message: str) -> LinkState:
        self._decoder = self._line = None
        return state.closed(message)

    def _read_line(self) -> Arrival | None:
        if not self._line:
            return None
        link = self._line[1]
        arrival, found = link.read(0), link.state
        self.has_had_samples |= found.protocol is not None
        if (found.protocol, found.message) != (self.state.protocol, self.state.message):
            self.state = replace(self.state, protocol=found.protocol, message=found.message)
        if advice := self._rate_advice if self._rates else found.advice:
            self.state = self.state.advised(advice)
        return arrival


class _SerialLine(Channel):
    """Open for as long as its connection lasts. The BleLink does the waiting."""

    silence_remedy = "check that the board behind it is sending, and at the baud rate of the Bluetooth module"

    def __init__(self, name: str, send: Callable[[bytes], object]) -> None:
        self.name, self._send = name, send
        self.received = b""
        self.has_sent = False

    def open(self) -> None: ...

    def close(self) -> None: ...

    def receive(self, timeout_s: float) -> bytes:
        received, self.received = self.received, b""
        return received

    def send(self, data: bytes) -> None:
        self.has_sent = True
        self._send(data)
