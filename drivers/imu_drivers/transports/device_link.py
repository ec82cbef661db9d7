"""Keeps a device streaming: opens its channel, finds its protocol, polls it, and does all that again after a loss."""

from __future__ import annotations

import re
import time
from dataclasses import replace

from imu_drivers.errors import printable
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Decoder, WireProtocol
from imu_drivers.protocols.detection import DetectedProtocol
from imu_drivers.protocols.registry import all_protocols, load_protocol
from imu_drivers.protocols.text import TextDecoder
from imu_drivers.readings import Description, Readings
from imu_drivers.transports.channel import Channel, ChannelError
from imu_drivers.transports.link import Arrival, LinkState
from imu_drivers.transports.search import LISTEN_S, Search

COMPLAIN_AFTER_S = 3.0  # without a sample
MAX_UNDECODED_BYTES = 1024  # since the last frame: the device has changed its protocol or rate
TICK_S = 0.05  # the longest wait between two chances to send
POLLING_TICK_S = 0.002  # while a decoder is sending, so that it can keep its pace
MAX_QUOTED_CHARACTERS = 60


class DeviceLink:
    """A Link. With `may_probe` off, nothing is sent until the device has proved to be an IMU."""

    def __init__(self, channel: Channel, hints: Hints, may_probe: bool = True) -> None:
        self.state = LinkState(printable(channel.name))
        self.unread: Arrival | None = None  # the next read returns it
        self._channel, self._hints, self._may_probe = channel, hints, may_probe
        self._protocols = [load_protocol(hints.protocol)] if hints.protocol else all_protocols()
        self._protocol: WireProtocol | None = self._protocols[0] if hints.protocol else None  # given, or last found
        self._baud: int | None = None  # of the last stream
        # An open channel has one of these two.
        self._search: Search | None = None
        self._decoder: Decoder | None = None
        self._loss: ChannelError | None = None  # told on the read after the last samples
        self._trouble = ""  # the kind of trouble in `state.message`, which is only rewritten when the kind changes
        self._open_s = self._sent_s = self._heard_s = self._frame_s = self._sample_s = 0.0
        self._resumed_s = 0.0  # when bytes came again after a silence
        self._undecoded_bytes = 0
        self._heading: list[str] = []  # the text's header, kept even while wrong hints make it unreadable
        self._is_mid_line = False  # a new decoder has missed the start of this line
        self._described = Description(), Description()  # by the decoder, and as it is passed on

    def read(self, timeout_s: float) -> Arrival | None:
        if self.unread:
            unread, self.unread = self.unread, None
            return unread
        now_s = time.monotonic()
        deadline_s = now_s + timeout_s
        while True:
            if arrival := self._step(now_s, min(TICK_S, max(0.0, deadline_s - now_s))):
                return arrival
            if (now_s := time.monotonic()) >= deadline_s:
                return None

    def reinterpret(self, hints: Hints) -> None:
        """A text stream goes on under its known header.

        Any other is reopened, which makes many boards repeat theirs.
        """
        self._hints = hints
        if isinstance(self._decoder, TextDecoder):
            self._heading = self._decoder.stream.heading if self._decoder.stream else self._heading
            self._decoder, self._is_mid_line = TextDecoder(hints), True
            self._decoder.feed("".join(f"{line}\n" for line in self._heading).encode())
        else:
            self.close()

    def close(self) -> None:
        self._channel.close()
        self._search = self._decoder = None
        self.state = replace(self.state, connected=False)

    def _step(self, now_s: float, wait_s: float) -> Arrival | None:
        if self._loss:
            self._disconnect(self._loss, now_s)
        if not self.state.connected:
            self._try_to_open(now_s, wait_s)
            return None
        try:
            self._speak(now_s)
            data = self._channel.receive(min(wait_s, POLLING_TICK_S) if now_s - self._sent_s < TICK_S else wait_s)
        except ChannelError as loss:
            self._loss = loss
            return self._last_arrival(now_s)
        now_s = time.monotonic()
        readings = self._decode(data, now_s) if data else []
        if now_s - max(self._sample_s, self._resumed_s) > COMPLAIN_AFTER_S:
            self._diagnose(now_s)
        return Arrival(self._timed(readings), now_s, data) if data else None

    def _try_to_open(self, now_s: float, wait_s: float) -> None:
        if now_s < self._open_s:
            time.sleep(min(wait_s, self._open_s - now_s))
            return
        try:
            self._channel.open()
        except ChannelError as failure:
            self._disconnect(failure, time.monotonic())
            return
        self.state = replace(self.state.opened(), source=printable(self._channel.name), device=self._channel.device)
        self._trouble = ""
        self._sample_s = self._heard_s = time.monotonic()
        self._start_search(self._sample_s)

    def _disconnect(self, reason: ChannelError, now_s: float) -> None:
        self.close()
        self.state = replace(self.state, message=printable(str(reason)))
        self._loss, self._open_s = None, now_s + self._channel.retry_s

    def _start_search(self, now_s: float) -> None:
        self._decoder, self._heading, self._is_mid_line = None, [], False
        self._search = Search(
            self._channel,
            self._protocols,
            self._hints,
            now_s,
            may_probe=self._may_probe,
            expected=self._protocol,
            first_baud=self._baud,
        )

    def _speak(self, now_s: float) -> None:
        request = b""
        if self._search:
            request = self._search.outgoing(now_s)
        elif self._decoder and self._protocol:
            request = self._decoder.outgoing(now_s)
            if not request and self._may_probe and self._needs_waking(now_s):
                request = self._protocol.probe
        if request:
            self._channel.send(request)
            self._sent_s = now_s

    def _needs_waking(self, now_s: float) -> bool:
        """A board that has restarted waits for its byte again, in silence or repeating its prompt."""
        is_noisy = self._heard_s > self._frame_s and now_s - self._heard_s < LISTEN_S
        return not is_noisy and now_s - max(self._sample_s + LISTEN_S, self._sent_s) > LISTEN_S

    def _decode(self, data: bytes, now_s: float) -> list[Readings]:
        self._heard_s = now_s
        if self._trouble == "silence":
            self._resumed_s = now_s
            self._complain("", None)
        if decoder := self._decoder:
            if self._is_mid_line:
                _, *rest = re.split(rb"[\r\n]+", data, maxsplit=1)
                data, self._is_mid_line = b"".join(rest), not rest
            frames = decoder.frames
            readings = decoder.feed(data)
            self._undecoded_bytes += len(data)
            if decoder.frames != frames:
                self._frame_s, self._undecoded_bytes = now_s, 0
        else:
            readings = self._adopt(self._search.hear(data, now_s) if self._search else None)
        if any(map(len, readings)):
            self._sample_s = now_s
            if self._trouble:
                self._complain("", None)
        return readings

    def _adopt(self, detection: DetectedProtocol | None) -> list[Readings]:
        if not detection or not self._search:
            return []
        self._protocol, self._decoder, readings = detection
        self._baud, self._search, self._undecoded_bytes = self._search.baud, None, 0
        advice = self._protocol.rates.advice(self._hints.hz) if self._protocol.rates else None
        self.state = replace(self.state, protocol=self._protocol.name, baud=self._baud, advice=advice)
        return readings

    def _timed(self, readings: list[Readings]) -> list[Readings]:
        """Marks a live device as timing itself.

        Its decoder can't, since it also reads captures, where --hz is the clock.
        """
        if self._protocol and self._protocol.rates:
            for block in readings:
                if block.description is not self._described[0]:
                    self._described = block.description, replace(block.description, self_timed=True)
                block.description = self._described[1]
        return readings

    def _last_arrival(self, now_s: float) -> Arrival | None:
        """What was held back for the next frame, or for proof of the protocol."""
        if self._decoder:
            readings = self._decoder.flush()
        else:
            readings = self._adopt(self._search.detector.finish() if self._search else None)
        return Arrival(self._timed(readings), now_s, b"") if readings else None

    def _diagnose(self, now_s: float) -> None:
        search, source = self._search, self.state.source
        if search and search.detector.missing_extra:
            self._complain("extra", f"{source}: {search.detector.missing_extra}")
        elif search and (barren := search.barren(now_s)):
            self._complain("no attitude", _no_attitude(source, barren.protocol, barren.decoder))
        elif search and search.heard_bytes:
            if search.has_tried_every_rate:
                self._complain("noise", self._noise())
        elif now_s - self._heard_s > COMPLAIN_AFTER_S:
            self._complain("silence", f"{source} is open, but silent: {self._channel.silence_remedy}")
        elif self._undecoded_bytes > MAX_UNDECODED_BYTES and now_s - self._frame_s > COMPLAIN_AFTER_S:
            self._start_search(now_s)
        elif self._decoder and self._protocol and self._frame_s - self._sample_s > COMPLAIN_AFTER_S:
            self._complain("no attitude", _no_attitude(source, self._protocol, self._decoder))

    def _complain(self, trouble: str, message: str | None) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            self.state = replace(self.state, message=message)

    def _noise(self) -> str:
        given, bauds = self._hints.protocol, self._channel.bauds
        cause = f"{self.state.source} sends bytes that are {f'not {given}' if given else 'in no known protocol'}"
        remedies = ["check --protocol" if given else "set the device to a protocol that is supported"]
        if bauds:
            cause += f" at {bauds[0]} baud" if len(bauds) == 1 else " at any common baud rate"
            remedies.insert(0, "the baud rate is probably wrong, so give the device's own with --baud")
        return f"{cause}: {', or '.join(remedies)}"


def _no_attitude(source: str, protocol: WireProtocol, decoder: Decoder) -> str:
    what = f"valid {protocol.name} frames"
    if isinstance(decoder, TextDecoder):
        if decoder.refusal:
            return printable(f"{source} {decoder.refusal}")
        what = f"lines such as '{printable(decoder.last_line.decode()[:MAX_QUOTED_CHARACTERS])}'"
    remedy = protocol.no_attitude_remedy or "set the device to send its attitude"
    return f"{source} sends {what}, but no attitude: {remedy}"
