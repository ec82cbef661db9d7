"""Finds frames in a byte stream: sync, length, check, and the way back in after bad bytes."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Decoder
from imu_drivers.protocols.blocks import BlockBuilder
from imu_drivers.readings import Description, Readings


class BadFrameError(Exception):
    """A frame is damaged. The argument is the reason under which it is counted; with none, it is not counted."""


class FramedDecoder(Decoder):
    """A protocol supplies `measure` and `read`. After a bad frame the search goes on from its second byte.

    Each protocol limits its frames' size, which bounds both the buffer and the work that a false sync can cause.
    """

    description: ClassVar[Description]
    sync: ClassVar[re.Pattern[bytes]]  # a frame's first one or two bytes; all its alternatives have one length
    header_size: ClassVar[int]  # bytes that `measure` can count on
    # Noise passes a short checksum now and then, but hardly twice in a row. So a frame is only evidence for
    # detection if no more than this many bytes part it from the one before, or from the start.
    max_gap: ClassVar[int] = 256
    look_behind: ClassVar[int] = 8  # bytes that stay readable before a frame, such as a .tlog record's time stamp

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self.blocks = BlockBuilder(self.description)
        self.gap = 0  # bytes between the last good frame and the one being measured or read
        self.ended = False  # no more bytes will come, so `measure` must not wait for any
        self._buffer = b"\n" * self.look_behind  # a stream starts as if after a line's end
        self._good_end = self.look_behind  # this and the next are places in the buffer, negative once it has moved on
        self._bad_end = 0

    @abstractmethod
    def measure(self, buffer: bytes, start: int) -> int:
        """The size of the frame at `start`, or 0 if there is none. A size beyond the buffer waits for more bytes."""

    @abstractmethod
    def read(self, frame: bytes) -> bool:
        """Check the frame and hand its content to `blocks`. False if it says too little to identify the device."""

    def feed(self, data: bytes) -> list[Readings]:
        self._buffer += data
        self._scan()
        return self.blocks.take()

    def flush(self) -> list[Readings]:
        self.drain()
        return self.blocks.take(ended=True)

    def drain(self) -> None:
        """Stop waiting for the rest of a frame, and read whatever whole frames its false length was hiding."""
        self.ended = True
        self._scan()
        self.ended = False

    def _scan(self) -> None:
        buffer, position = self._buffer, self.look_behind
        search = self.sync.search
        while found := search(buffer, position):
            start = found.start()
            position = self._pass(buffer, start)
            if position == start:
                break
        else:
            position = len(buffer) if self.ended else max(position, len(buffer) - 1)  # it may be half a sync
        dropped = position - self.look_behind
        self._buffer = buffer[dropped:]
        self._good_end -= dropped
        self._bad_end -= dropped

    def _pass(self, buffer: bytes, start: int) -> int:
        """Deal with the sync at `start`, and say where the search goes on: at `start` itself, to wait."""
        self.gap = start - self._good_end
        end = start + self.header_size
        try:
            if end <= len(buffer):
                end = start + self.measure(buffer, start)
            if end > len(buffer):
                return start + 1 if self.ended else start
            if end == start:
                return start + 1
            is_evidence = self.read(buffer[start:end])
        except BadFrameError as error:
            if error.args and start >= self._bad_end:  # false syncs inside a bad frame are the same loss
                self.blocks.reject(str(error))
                self._bad_end = end
            return start + 1
        if self.gap <= self.max_gap:
            self.frames += is_evidence
            self.frame_bytes += end - start
        self._good_end = self._bad_end = end
        return end


def to_int16(values: Iterable[float], counts_per_unit: float) -> list[int]:
    """For encoders: values as a device's counts, which saturate."""
    return [max(-32768, min(32767, round(value * counts_per_unit))) for value in values]


def scaled(values: Iterable[float], factor: float) -> list[float]:
    return [value * factor for value in values]
