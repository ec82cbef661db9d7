"""A file of the bytes that a device sent, in a wire protocol with frames of its own."""

from __future__ import annotations

from collections.abc import Generator, Iterable

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Decoder, WireProtocol
from imu_drivers.protocols.detection import Detector
from imu_drivers.protocols.registry import PROTOCOL_NAMES, load_protocol
from imu_drivers.readings import Readings

HEAD_BYTES = 64 * 1024  # the protocol must show within these
CHUNK_BYTES = 512 * 1024  # decoded at a time, so that memory stays flat


def detect(head: bytes, hints: Hints) -> tuple[WireProtocol | None, bool]:
    """The protocol whose frames a file's first bytes hold, and whether they give samples. Text is not tried."""
    detector = Detector([load_protocol(name) for name in PROTOCOL_NAMES if name != "text"], hints)
    if detection := detector.feed(head[:HEAD_BYTES]) or detector.finish():
        return detection.protocol, True
    if detector.missing_extra:
        raise InputError(detector.missing_extra)
    leader = detector.leader
    return leader.protocol if leader and leader.is_recognised else None, False


def decoded(chunks: Iterable[bytes], decoder: Decoder) -> Generator[Readings, None, None]:
    for chunk in chunks:
        yield from decoder.feed(chunk)
    yield from decoder.flush()
