"""Known motions for encoders, and decoders' output as plain arrays. SciPy does all the rotation maths."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Truth
from imu_drivers.protocols.registry import load_protocol

PERIOD_S = 0.01
COLUMNS = ("ticks", "quaternion", "euler_rad", "matrix", "gyro", "accel", "mag", "unix")


def axis(name):
    return np.eye(3)["xyz".index(name[1])] * (1 if name[0] == "+" else -1)


def tumble(count):
    """Far from level and about a slanted axis, so that any mix-up of order, sign or sequence shows."""
    rate_dps = np.array([40.0, -70.0, 110.0])
    steps = Rotation.from_rotvec(np.outer(np.arange(count) * PERIOD_S, rate_dps), degrees=True)
    return Rotation.from_euler("ZYX", [50, -30, 20], degrees=True) * steps, rate_dps


def truths(description, count):
    attitudes, rate_dps = tumble(count)
    columns = (
        attitudes.as_quat(scalar_first=True),
        attitudes.as_euler(description.euler_sequence),
        np.tile(rate_dps, (count, 1)),
        attitudes.inv().apply(axis(description.up or "+z")),
    )
    return [Truth(i, 1 + i * PERIOD_S, *(tuple(column[i].tolist()) for column in columns)) for i in range(count)]


def messages(name, count):
    """What a device sends for each sample of `tumble`. One that is polled is set up and asked by its decoder."""
    protocol = load_protocol(name)
    device, host, sent, now_s = protocol.encoder(), protocol.decoder(Hints()), [], 0.0
    for truth in truths(protocol.description, count):
        message = device.encode(truth)
        while not message:
            now_s += PERIOD_S
            reply = device.answer(host.outgoing(now_s))
            message = reply if any(map(len, host.feed(reply))) else b""
        sent.append(message)
    return sent


@dataclass
class Decoded:
    blocks: list
    decoder: object = None

    def __len__(self):
        return sum(map(len, self.blocks))

    @property
    def description(self):
        return next(block.description for block in self.blocks if len(block))

    @property
    def rejected(self):
        return sum((Counter(block.rejected) for block in self.blocks), Counter())

    @property
    def warnings(self):
        return list(dict.fromkeys(warning for block in self.blocks for warning in block.warnings))

    @property
    def doubts(self):
        claims = (claim for block in self.blocks for claim in block.description.claims)
        return list(dict.fromkeys(claim.doubt for claim in claims if claim.doubt))

    def column(self, name):
        """None if no block has it, and NaN for blocks without it."""
        parts = [(len(block), getattr(block, name)) for block in self.blocks if len(block)]
        shape = next((part.shape[1:] for _, part in parts if part is not None), None)
        if shape is None:
            return None
        return np.concatenate([np.full((count, *shape), np.nan) if part is None else part for count, part in parts])

    @property
    def attitudes(self):
        return Rotation.concatenate([_attitudes(block) for block in self.blocks if len(block)])

    @property
    def gyro_dps(self):
        return self.column("gyro") * self.description.gyro_to_dps

    @property
    def accel_g(self):
        return self.column("accel") * self.description.accel_to_g

    def assert_same_as(self, other):
        assert (len(self), self.rejected, self.warnings) == (len(other), other.rejected, other.warnings)
        assert self.doubts == other.doubts
        for name in COLUMNS:
            np.testing.assert_array_equal(self.column(name), other.column(name), err_msg=name)


def _attitudes(block):
    if block.quaternion is not None:
        return Rotation.from_quat(block.quaternion, scalar_first=block.description.order != "xyzw")
    if block.euler_rad is not None:
        return Rotation.from_euler(block.description.euler_sequence, block.euler_rad)
    return Rotation.from_matrix(block.matrix)


def decode(name, data, piece=None):
    decoder = load_protocol(name).decoder(Hints())
    piece = piece or max(len(data), 1)
    blocks = [block for start in range(0, len(data), piece) for block in decoder.feed(data[start : start + piece])]
    return Decoded([*blocks, *decoder.flush()], decoder)


def degrees_between(a, b):
    return np.degrees((a.inv() * b).magnitude())
