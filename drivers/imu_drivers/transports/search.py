"""Finds a device's protocol and baud rate: listens first, tries the other rates, and probes only in silence."""

from __future__ import annotations

import math
from collections.abc import Sequence

from imu_drivers.hints import Hints
from imu_drivers.protocols.base import WireProtocol
from imu_drivers.protocols.detection import Candidate, DetectedProtocol, Detector
from imu_drivers.transports.channel import Channel

LISTEN_S = 1.0  # before any probe; also lets an Arduino's bootloader time out undisturbed
PROBE_GAP_S = 0.05  # between two probes, so that a device sees its own alone
FIRST_RATE_S = 4.0  # a board that resets when its port is opened starts within this
OTHER_RATE_S = 0.55  # on the first pass; later ones stay longer, for devices that send seldom
MAX_SLOWDOWN = 4
FRAME_GAP_S = 1.5  # after a frame, stay at this baud rate for so long: MAVLink's heartbeats are a second apart
NOISE_S = 0.3  # noise for this long, and of at least MIN_NOISE_BYTES, means a wrong baud rate
MIN_NOISE_BYTES = 256
MAX_NOISE_BYTES = 4096  # so much noise means a wrong baud rate, however quickly it came
MIN_LONE_FRAME_BYTES = 12  # a wrong rate never makes so many bytes of clean text


class _Stay:
    """What was heard at one baud rate."""

    def __init__(self, detector: Detector, now_s: float) -> None:
        self.detector = detector
        self.started_s = now_s
        self.heard_bytes = 0
        self.first_byte_s = math.inf
        self.last_byte_s = self.frame_s = -math.inf
        self.leader: Candidate | None = None
        self.speaker: Candidate | None = None  # a binary protocol that was recognised: it may poll, or start the stream
        self._frames = 0

    def hear(self, data: bytes, now_s: float) -> DetectedProtocol | None:
        self.heard_bytes += len(data)
        self.first_byte_s, self.last_byte_s = min(self.first_byte_s, now_s), now_s
        detection = self.detector.feed(data)
        leader = self.leader = self.detector.leader
        if leader and leader.decoder.frames != self._frames:
            self._frames, self.frame_s = leader.decoder.frames, now_s
        if leader and leader.is_recognised and leader.rank:
            self.speaker = leader
        return detection

    @property
    def recognised(self) -> Candidate | None:
        """The protocol that is heard. One line, such as "No BNO055 detected", is enough if little else came."""
        leader = self.leader
        is_all = leader and leader.run_bytes >= max(MIN_LONE_FRAME_BYTES, 0.8 * self.heard_bytes)
        return leader if leader and (leader.is_recognised or is_all) else None

    def has_frames(self, now_s: float) -> bool:
        return bool(self.recognised or ((self.leader or self.speaker) and now_s - self.frame_s < FRAME_GAP_S))

    @property
    def is_noise(self) -> bool:
        is_lasting = self.heard_bytes >= MIN_NOISE_BYTES and self.last_byte_s - self.first_byte_s >= NOISE_S
        return is_lasting or self.heard_bytes >= MAX_NOISE_BYTES


class Search:
    """One search on an open channel. `expected` is the protocol that the user gave, or that was found before."""

    def __init__(
        self,
        channel: Channel,
        protocols: Sequence[WireProtocol],
        hints: Hints,
        now_s: float,
        *,
        may_probe: bool,
        expected: WireProtocol | None = None,
        first_baud: int | None = None,
    ) -> None:
        self._channel, self._protocols, self._hints = channel, protocols, hints
        self._may_probe, self._expected = may_probe, expected
        self._bauds = sorted(channel.bauds, key=lambda baud: baud != first_baud)
        probed = [expected, *protocols] if expected else protocols
        self._probes = list(dict.fromkeys(protocol.probe for protocol in probed if protocol.probe))
        self._round: list[bytes] = []  # the probes still to send
        self._round_s = self._heard_s = now_s
        self._probe_s = now_s + LISTEN_S
        self._hops = self._silent_hops = 0
        self.heard_bytes = 0
        self._stay = self._listen(now_s)

    @property
    def baud(self) -> int | None:
        return self._bauds[self._hops % len(self._bauds)] if self._bauds else None

    @property
    def has_tried_every_rate(self) -> bool:
        """Whether every baud rate has been tried since the first byte came."""
        return len(self._bauds) < 2 or self._hops - self._silent_hops >= len(self._bauds)

    def barren(self, now_s: float) -> Candidate | None:
        """The protocol whose frames have been arriving for a while, with no attitude in them."""
        return self._stay.recognised if now_s - self._stay.first_byte_s >= LISTEN_S else None

    @property
    def detector(self) -> Detector:
        return self._stay.detector

    def hear(self, data: bytes, now_s: float) -> DetectedProtocol | None:
        self.heard_bytes += len(data)
        self._heard_s = now_s
        return self._stay.hear(data, now_s)

    def outgoing(self, now_s: float) -> bytes:
        """Moves to the next rate when it is time, and gives what to send now."""
        if len(self._bauds) > 1 and self._is_wrong_rate(now_s):
            self._hops += 1
            self._silent_hops += not self.heard_bytes
            self._stay = self._listen(now_s)
            self._round, self._probe_s = [], now_s
        if not self._may_probe:
            return b""
        expected = (one for one in self.detector.candidates if one.protocol is self._expected)
        speaker = self._stay.speaker or next(expected, None)
        if speaker and (request := speaker.decoder.outgoing(now_s)):
            self._probe_s = now_s + LISTEN_S
            return request
        return self._probe(now_s) if now_s >= self._probe_s else b""

    def _listen(self, now_s: float) -> _Stay:
        if self.baud:
            self._channel.set_baud(self.baud)
        return _Stay(Detector(self._protocols, self._hints), now_s)

    def _is_wrong_rate(self, now_s: float) -> bool:
        stay = self._stay
        if stay.has_frames(now_s) or self.detector.missing_extra:
            return False
        passes, place = divmod(self._hops, len(self._bauds))
        stay_s = OTHER_RATE_S * min(passes + 1, MAX_SLOWDOWN) if place else FIRST_RATE_S
        has_just_begun = 0 <= now_s - stay.first_byte_s < NOISE_S and self.heard_bytes == stay.heard_bytes
        return stay.is_noise or (now_s - stay.started_s >= stay_s and not has_just_begun)

    def _probe(self, now_s: float) -> bytes:
        """A quiet line gets every probe in turn, frames without attitude get their own protocol's, and noise none."""
        if self._stay.frame_s > self._round_s:
            self._round = []  # the device has answered
        if not self._round:
            self._round_s, barren = now_s, self.barren(now_s)
            if now_s - self._heard_s >= LISTEN_S and not (barren and barren.rank):
                self._round = self._probes[::-1]
            elif barren:
                self._round = [barren.protocol.probe]
        if not self._round:
            return b""
        probe = self._round.pop()
        self._probe_s = now_s + (PROBE_GAP_S if self._round else LISTEN_S)
        return probe
