"""Each decoder's speed, as a multiple of a saturated 921600-baud line: `python benchmarks/decoders.py`."""

from __future__ import annotations

import random
import struct
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from imu_drivers.hints import Hints
from imu_drivers.protocols import vectornav
from imu_drivers.protocols.base import Truth, WireProtocol
from imu_drivers.protocols.registry import PROTOCOL_NAMES, load_protocol
from imu_service.simulation.device import truths
from imu_service.simulation.sensor import sample_blocks
from imu_service.simulation.settings import Simulation

LINE_BYTES_PER_S = 92_160
READ_BYTES = 4096
SAMPLES = 5000
REPEATS = 5
TARGET, MAVLINK_TARGET = 20, 5


class Row(NamedTuple):
    stream: str
    times_line: float
    target: int
    us_per_sample: float  # fed one sample at a time, as on a live port
    noise_times_line: float  # on random bytes, as during detection
    flood_times_line: float  # on the worst repeat of a frame's first bytes


def _motion(protocol: WireProtocol) -> list[Truth]:
    samples: list[Truth] = []
    for block in sample_blocks(Simulation.parse("demo", hz=100)):
        samples += truths(block, protocol.description)
        if len(samples) >= SAMPLES:
            break
    return samples[:SAMPLES]


def _encoded(protocol: WireProtocol) -> list[bytes]:
    device, host = protocol.encoder(), protocol.decoder(Hints())
    messages = []
    for truth in _motion(protocol):
        message = device.encode(truth) or device.answer(host.outgoing(truth.index))
        host.feed(message)
        messages.append(message)
    return messages


def _witmotion_long(truth: Truth) -> bytes:
    return b"\x55\x61" + struct.pack("<9h", *(round(value * 1000) for value in truth.euler_rad * 3))


def _vectornav_ascii(truth: Truth) -> bytes:
    values = (*truth.euler_rad, *truth.accel_g, *truth.accel_g, *truth.gyro_dps)
    return vectornav.sentence("VNYMR," + ",".join(f"{value:+08.3f}" for value in values))


def _ximu3_ascii(truth: Truth) -> bytes:
    return b"Q,%d,%.4f,%.4f,%.4f,%.4f\r\n" % (truth.t * 1e6, *truth.quaternion)


# The forms that the encoders don't send.
_OTHER_FORMS: dict[str, tuple[str, Callable[[Truth], bytes]]] = {
    "witmotion": ("20-byte", _witmotion_long),
    "vectornav": ("ASCII", _vectornav_ascii),
    "ximu3": ("ASCII", _ximu3_ascii),
}


def _streams() -> Iterator[tuple[str, WireProtocol, list[bytes]]]:
    for name in PROTOCOL_NAMES:
        protocol = load_protocol(name)
        yield name, protocol, _encoded(protocol)
        if name in _OTHER_FORMS:
            form, encode = _OTHER_FORMS[name]
            yield f"{name} {form}", protocol, [encode(truth) for truth in _motion(protocol)]


def _cpu_s(protocol: WireProtocol, pieces: list[bytes], repeats: int, samples: int = 0) -> float:
    best_s = float("inf")
    for _ in range(repeats):
        decoder = protocol.decoder(Hints())
        start_s = time.process_time()
        decoded = sum(len(block) for piece in pieces for block in decoder.feed(piece))
        best_s = min(best_s, time.process_time() - start_s)
        if decoded < 0.99 * samples:
            raise RuntimeError(f"{protocol.name} decoded only {decoded} of {samples} samples")
    return max(best_s, 1e-6)


def _times_line(protocol: WireProtocol, data: bytes, repeats: int, samples: int = 0) -> float:
    reads = [data[start : start + READ_BYTES] for start in range(0, len(data), READ_BYTES)]
    return len(data) / LINE_BYTES_PER_S / _cpu_s(protocol, reads, repeats, samples)


def measure() -> list[Row]:
    noise = random.Random(0).randbytes(500_000)
    return [
        Row(
            stream,
            _times_line(protocol, b"".join(messages), REPEATS, SAMPLES),
            MAVLINK_TARGET if stream == "mavlink" else TARGET,
            _cpu_s(protocol, messages, 2, SAMPLES) / SAMPLES * 1e6,
            _times_line(protocol, noise, 2),
            min(_times_line(protocol, messages[-1][:kept] * (20_000 // kept), 1) for kept in (1, 2, 4, 6, 10)),
        )
        for stream, protocol, messages in _streams()
    ]


def main() -> int:
    rows = measure()
    print("| stream | × line | target | µs a sample, one at a time | noise, × line | flood, × line |")
    print("|---|--:|--:|--:|--:|--:|")
    for row in rows:
        print("| {} | {:.0f} | {} | {:.0f} | {:.0f} | {:.1f} |".format(*row))
    return int(any(row.times_line < row.target for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
