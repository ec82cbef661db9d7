"""Targets for the wire protocols. No input may raise or warn, and the result must not depend on how it is cut."""

from __future__ import annotations

import re
from binascii import crc_hqx
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from fuzzing.target import Target
from imu_drivers.hints import Hints
from imu_drivers.protocols import mavlink, nmea, witmotion
from imu_drivers.protocols.base import Truth, WireProtocol
from imu_drivers.protocols.detection import Detector
from imu_drivers.protocols.registry import PROTOCOL_NAMES, load_protocol
from imu_drivers.readings import Readings

MAX_BYTES = 1500  # dozens of frames
PROTOCOLS = {name: load_protocol(name) for name in PROTOCOL_NAMES}
COLUMNS = ("ticks", "quaternion", "euler_rad", "matrix", "gyro", "accel", "mag")
TRUTHS = [Truth(n, n / 100, (0.5, -0.5, 0.5, 0.5), (0.1, 0.2, 0.3), (10, 20, 30), (0, 0.6, 0.8)) for n in range(12)]


def _xsens(payload: bytes) -> bytes:
    body = b"\xff\x36" + bytes([len(payload)]) + payload
    return b"\xfa" + body + bytes([-sum(body) & 0xFF])


def _mip(payload: bytes) -> bytes:
    body = b"\x75\x65" + bytes([0x80 | payload[0] & 2, len(payload) - 1]) + payload[1:]
    return body + bytes([sum(body) & 0xFF, sum(np.cumsum(list(body))) & 0xFF])


def _hipnuc(payload: bytes) -> bytes:
    head = b"\x5a\xa5" + len(payload).to_bytes(2, "little")
    return head + crc_hqx(head + payload, 0).to_bytes(2, "little") + payload


def _mavlink(payload: bytes) -> bytes:
    message_id, kind = list(mavlink._KINDS.items())[payload[0] % len(mavlink._KINDS)]
    payload = payload[: kind.max_payload]
    body = bytes([len(payload), 0, 0, 0, 1, 1 + (payload[0] >> 7), message_id, 0, 0]) + payload
    return b"\xfd" + body + mavlink._crc(body, kind.crc_extra)


def _vectornav(payload: bytes) -> bytes:
    if payload.isascii():
        return nmea.sentence("VN" + payload.decode())
    return b"\xfa" + payload + crc_hqx(payload, 0).to_bytes(2)


# Mutation alone hardly gets past a checksum, so the input is also sent in valid frames.
SEALS: dict[str, Callable[[bytes], bytes]] = {
    "witmotion": lambda payload: witmotion.short_frame(0x50 | payload[0] & 0xF, payload[1:9]),
    "xsens": _xsens,
    "mip": _mip,
    "hipnuc": _hipnuc,
    "mavlink": _mavlink,
    "vectornav": _vectornav,
    "nmea": lambda payload: nmea.sentence(payload.decode("ascii", "ignore") or "GPHDT"),
}
PAYLOAD = re.compile(rb"[^|]{1,254}")


def _content(blocks: list[Readings]) -> object:
    rows = [
        [None if (column := getattr(block, name)) is None else np.nan_to_num(column[row]).tolist() for name in COLUMNS]
        for block in blocks
        for row in range(len(block))
    ]
    return rows, sum((Counter(block.rejected) for block in blocks), Counter[str]())


def _decode(protocol: WireProtocol, data: bytes, piece: int) -> object:
    decoder, blocks = protocol.decoder(Hints()), []
    for start in range(0, len(data), piece):
        blocks += decoder.feed(data[start : start + piece])
        decoder.outgoing(0)
    return _content(blocks + decoder.flush()), decoder.frames


def fuzz_decoder(protocol: WireProtocol, data: bytes) -> None:
    if seal := SEALS.get(protocol.name):
        data += b"".join(map(seal, PAYLOAD.findall(data)))
    if _decode(protocol, data, len(data) + 1) != _decode(protocol, data, 1 + len(data) % 23):
        raise RuntimeError("the result depends on how the bytes are cut")


def fuzz_detector(data: bytes) -> None:
    detector = Detector(PROTOCOLS.values(), Hints())
    if not detector.feed(data):
        detector.finish()


def _seeds(protocol: WireProtocol) -> list[bytes]:
    device, host = protocol.encoder(), protocol.decoder(Hints())
    messages = []
    for truth in TRUTHS:
        messages.append(device.encode(truth) or device.answer(host.outgoing(truth.index)))
        host.feed(messages[-1])
    # The last message without each likely header and checksum is a seed for the seals.
    return [b"".join(messages), *(messages[-1][head:-tail] for head in (1, 3, 4, 6) for tail in (1, 2))]


def targets() -> dict[str, Target]:
    found = {
        name: Target(partial(fuzz_decoder, each), partial(_seeds, each), MAX_BYTES) for name, each in PROTOCOLS.items()
    }
    return found | {"detector": Target(fuzz_detector, all_seeds, MAX_BYTES)}


def all_seeds() -> list[bytes]:
    return [seed for protocol in PROTOCOLS.values() for seed in _seeds(protocol)]
