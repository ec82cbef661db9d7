"""A phone as a Link. The phone that tapped Start last is the sensor."""

from __future__ import annotations

from collections import deque
from typing import Any

from imu_drivers.transports.link import Arrival, LinkState, QueuedLink
from imu_service.live.sources.phone.batches import PhoneBatch, PhoneStream, parse_batch
from imu_service.live.sources.phone.listener import PhoneListener, ReplacedError
from imu_service.live.sources.spec import PhoneSettings

BACKLOG_S = 30.0  # without Wi-Fi, through which a spin stays open; the page keeps its samples longer still
REMEMBERED_STREAMS = 64

_SCAN = "scan the QR code with a phone on the same network, accept the certificate, and tap Start"
_STOPPED = "the phone's page is stopped or hidden: bring it to the front, and tap Start"


class PhoneLink(QueuedLink[PhoneBatch]):
    max_packets = 256  # batches: seconds of them, or minutes of a backlog

    def __init__(self, sensor: str, settings: PhoneSettings) -> None:
        super().__init__(LinkState("phone"))
        self.last_event: dict[str, Any] | None = None  # what the phone's page shows
        self._stream = PhoneStream()
        self._sender: str | None = None
        self._former_senders: deque[str] = deque(maxlen=REMEMBERED_STREAMS)
        url, self._leave = PhoneListener.join(settings, sensor, self._receive)
        self.state = LinkState("phone", protocol="browser", advice=_SCAN, backlog_s=BACKLOG_S, phone_url=url)
        if settings.announce:
            settings.announce(sensor, url)

    def decode(self, packets: list[PhoneBatch], arrival_s: float) -> Arrival | None:
        readings = self._stream.readings(packets)
        return Arrival([readings], arrival_s, b"") if len(readings) else None

    def close(self) -> None:
        self._leave()
        self.state = self.state.closed(self.state.message)

    def _receive(self, body: bytes) -> dict[str, Any]:
        """On the listener's thread."""
        batch = parse_batch(body)
        if batch.stream in self._former_senders:
            raise ReplacedError
        if batch.stream != self._sender:
            self._retire_sender()
            self._sender = batch.stream
            self.change(self._begin)
        self.post(batch)
        if batch.ended:
            self._retire_sender()
            self.change(lambda state: state.closed(_STOPPED))
        return {"last": self.last_event}

    def _retire_sender(self) -> None:
        if self._sender is not None:
            self._former_senders.append(self._sender)
        self._sender = None

    def _begin(self, state: LinkState) -> LinkState:
        self._stream = PhoneStream()
        return state.opened()
