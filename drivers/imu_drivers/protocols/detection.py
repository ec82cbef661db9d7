"""Finds the protocol of a stream by decoding it with every protocol at once. No I/O."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Decoder, WireProtocol
from imu_drivers.readings import Readings

PIECE_BYTES = 256  # evidence is weighed after each piece of this size, however the bytes arrive
BYTES_PER_FRAME_BYTE = 4  # frames must make up a quarter of a stream; those that chance makes in noise are far rarer
MIN_CREDIT_BYTES = 64  # the other bytes that even the shortest frame makes up for, such as a set-up's answers
MAX_CREDIT_BYTES = 512  # the noise that ends a run of frames, however long the run was
MAX_BACKLOG_BLOCKS = 2048  # of one protocol's readings, while none is chosen


class DetectedProtocol(NamedTuple):
    protocol: WireProtocol
    decoder: Decoder  # it has had every byte so far, and goes on from there
    readings: list[Readings]  # all that it has decoded


class Candidate:
    """One protocol's reading of the stream. Its evidence is a run of frames with little else between them."""

    def __init__(self, protocol: WireProtocol, hints: Hints) -> None:
        self.protocol = protocol
        self.decoder = protocol.decoder(hints)
        self.backlog: deque[Readings] = deque(maxlen=MAX_BACKLOG_BLOCKS)
        self.run_frames = 0
        self.run_bytes = 0
        self.has_samples = False  # in this run
        self._credit_bytes = 0
        self._frames = self._frame_bytes = 0

    @property
    def rank(self) -> int:
        return 0 if self.protocol.name == "text" else 2 if self.protocol.checksummed else 1

    @property
    def is_recognised(self) -> bool:
        return self.run_frames >= self.protocol.frames_to_detect

    def weigh(self, readings: list[Readings], fed_bytes: int) -> None:
        self.backlog.extend(readings)
        new_frames, new_bytes = self.decoder.frames - self._frames, self.decoder.frame_bytes - self._frame_bytes
        self._frames, self._frame_bytes = self.decoder.frames, self.decoder.frame_bytes
        earned = max(BYTES_PER_FRAME_BYTE * new_bytes, MIN_CREDIT_BYTES) if new_frames else 0
        self._credit_bytes = min(self._credit_bytes + earned - fed_bytes, max(MAX_CREDIT_BYTES, earned))
        if self._credit_bytes > 0:
            self.run_frames += new_frames
            self.run_bytes += new_bytes
            self.has_samples |= any(map(len, readings))
        else:
            self._credit_bytes = self.run_frames = self.run_bytes = 0
            self.has_samples = False


class Detector:
    """Checksummed protocols outrank other binary ones, and those outrank text."""

    def __init__(self, protocols: Iterable[WireProtocol], hints: Hints) -> None:
        self.candidates = [Candidate(protocol, hints) for protocol in protocols]
        self.missing_extra: str | None = None  # how to install a protocol whose frames were heard
        self._fed_bytes = 0

    def feed(self, data: bytes) -> DetectedProtocol | None:
        """Once this returns a DetectedProtocol, feed its decoder instead."""
        self._fed_bytes += len(data)
        for start in range(0, len(data), PIECE_BYTES):
            piece = data[start : start + PIECE_BYTES]
            for candidate in list(self.candidates):
                self._weigh(candidate, piece)
            if (winner := self._winner()) and not self._has_rival(winner):
                rest = winner.decoder.feed(data[start + PIECE_BYTES :])
                return DetectedProtocol(winner.protocol, winner.decoder, [*winner.backlog, *rest])
        return None

    def finish(self) -> DetectedProtocol | None:
        """The best that the bytes allow, now that there will be no more."""
        for candidate in list(self.candidates):
            self._weigh(candidate, None)
        # A stream that is too short for proof is accepted if its frames make up nearly all of it.
        whole = (one for one in self.candidates if one.has_samples and one.run_bytes > 0.9 * self._fed_bytes)
        winner = self._winner() or max(whole, key=lambda candidate: candidate.rank, default=None)
        return DetectedProtocol(winner.protocol, winner.decoder, list(winner.backlog)) if winner else None

    @property
    def leader(self) -> Candidate | None:
        """The protocol whose frames are arriving, though they may be few or hold no attitude."""
        running = [candidate for candidate in self.candidates if candidate.run_frames]
        return max(running, key=lambda one: (one.is_recognised, one.rank, one.run_bytes), default=None)

    def _weigh(self, candidate: Candidate, piece: bytes | None) -> None:
        """None is the end of the input. A decoder may import its optional library only at its first frame."""
        try:
            readings = candidate.decoder.flush() if piece is None else candidate.decoder.feed(piece)
        except InputError as error:
            self.missing_extra = str(error)
            self.candidates.remove(candidate)
        else:
            candidate.weigh(readings, len(piece or b""))

    def _winner(self) -> Candidate | None:
        proven = [candidate for candidate in self.candidates if candidate.is_recognised and candidate.has_samples]
        return max(proven, key=lambda candidate: (candidate.rank, candidate.run_bytes), default=None)

    def _has_rival(self, winner: Candidate) -> bool:
        """Whether a protocol of higher rank explains most of the same bytes. Then the choice waits for more of them."""
        return any(one.rank > winner.rank and 2 * one.run_bytes > winner.run_bytes for one in self.candidates)
