"""A known motion to write in many ways, and a recording gathered into plain arrays."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from imu_drivers.formats.registry import open_recording
from imu_drivers.hints import Hints

ROWS = 40
T = np.arange(ROWS) / 100
TRUTH = Rotation.from_euler("ZYX", np.column_stack([20 + 300 * T, -30 + 50 * T, 10 + 200 * T]), degrees=True)
Q = TRUTH.as_quat(scalar_first=True)
XYZW = TRUTH.as_quat()
YPR_DEG = TRUTH.as_euler("ZYX", degrees=True)
GYRO_DPS = np.column_stack([100 + 10 * T, -50 - 20 * T, 25 + 30 * T])
ACCEL_G = TRUTH.inv().apply([0, 0, 1])


def rows_of(*columns, delimiter=","):
    """Arrays of one or more columns, and lists of text, side by side as lines."""
    blocks = [np.asarray(column).reshape(len(column), -1) for column in columns]
    return [
        delimiter.join(f"{cell:.6f}" if isinstance(cell, float) else str(cell) for part in row for cell in part)
        for row in zip(*blocks, strict=True)
    ]


def table(header, *columns, delimiter=","):
    return "\n".join([*([header] if header else []), *rows_of(*columns, delimiter=delimiter)]) + "\n"


def write(folder, content, name="log.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read_all(path, **hints):
    """Each sensor's blocks joined, with times in seconds, quaternions as wxyz, and units applied where known."""
    recording = open_recording(path, Hints(**hints))
    by_sensor = {}
    for block in recording.blocks:
        by_sensor.setdefault(block.sensor, []).append(block)
    return {sensor: _joined(recording.format, blocks) for sensor, blocks in by_sensor.items()}


def read(path, **hints):
    (only,) = read_all(path, **hints).values()
    return only


def assert_truth(got, rows=slice(None), timed=True, degrees=0.01):
    assert np.degrees((got.rotation * TRUTH[rows].inv()).magnitude()).max() < degrees
    if timed:
        np.testing.assert_allclose(got.t, T[rows] - T[rows][0], atol=2e-6)


def doubts_of(description):
    """The message of each doubt that stands unless the judge settles it, by what it is about."""
    return {claim.about: claim.doubt.message for claim in description.claims if claim.doubt}


class _Joined(SimpleNamespace):
    @property
    def rotation(self):
        if self.euler_rad is not None:
            return Rotation.from_euler(self.description.euler_sequence, self.euler_rad)
        if self.matrix is not None:
            return Rotation.from_matrix(self.matrix)
        return Rotation.from_quat(self.quaternion, scalar_first=True)


def _joined(format, blocks):
    filled = [block for block in blocks if len(block)]
    got = _Joined(format=format, description=(filled or blocks)[0].description, rows=sum(map(len, blocks)))
    got.rejected = dict(sum((Counter(block.rejected) for block in blocks), Counter()))
    got.doubts = doubts_of((filled or blocks)[-1].description)
    got.warnings = " ".join([*(warning for block in blocks for warning in block.warnings), *got.doubts.values()])
    for name in ("ticks", "quaternion", "euler_rad", "matrix", "gyro", "accel", "mag", "segment", "unix"):
        parts = [getattr(block, name) for block in filled]
        setattr(got, name, np.concatenate(parts) if parts and parts[0] is not None else None)
    description = got.description
    got.t = None if got.ticks is None else (got.ticks - got.ticks[0]) * (description.tick_s or 1)
    if got.quaternion is not None and description.order == "xyzw":
        got.quaternion = np.roll(got.quaternion, 1, axis=1)
    got.gyro_dps = None if got.gyro is None else got.gyro * (description.gyro_to_dps or np.nan)
    got.accel_g = None if got.accel is None else got.accel * (description.accel_to_g or np.nan)
    return got
