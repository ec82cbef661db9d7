"""What the phone's page sends, and its meaning.

A batch is `{"stream", "now_ms", "samples", "ended"}`. A stream lasts from Start until the page is stopped or hidden. A
sample is the page's time in ms; alpha, beta and gamma; the gyro's x, y and z; and the accelerometer's, or nulls.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np
import orjson

from imu_drivers.errors import InputError
from imu_drivers.readings import Description, Floats, Readings
from imu_drivers.units import G_PER_M_S2

MAX_SAMPLES = 1000  # in a batch; the page sends at most half as many
MAX_STREAM_ID_LENGTH = 64
MAX_TIME_MS = 1e13
MAX_VALUE = 1e6

_COLUMNS = 10
_TIME, _ANGLES, _GYRO, _ACCEL = 0, slice(1, 4), slice(4, 7), slice(7, 10)

# As the W3C's DeviceOrientation specification states them. Alpha counts from wherever the phone pointed at first.
DESCRIPTION = Description(
    up="+z",
    inverse=False,
    euler_sequence="ZXY",
    angle_to_rad=math.radians(1),
    tick_s=1e-3,
    self_timed=True,
    gyro_to_dps=1.0,
    accel_to_g=G_PER_M_S2,
)


@dataclass(frozen=True)
class PhoneBatch:
    stream: str
    rows: Floats
    unix_at_zero_s: float  # by this machine's clock, at the page's time 0; too late by the time that the batch took
    ended: bool


def parse_batch(body: bytes) -> PhoneBatch:
    """Raises InputError."""
    try:
        content = orjson.loads(body)
        stream, now_ms, samples = content["stream"], float(content["now_ms"]), content["samples"]
        if not isinstance(stream, str) or len(stream) > MAX_STREAM_ID_LENGTH or len(samples) > MAX_SAMPLES:
            raise ValueError
        rows = np.array(samples, float).reshape(len(samples), _COLUMNS)
        if not (np.abs([now_ms, *rows[:, _TIME]]) < MAX_TIME_MS).all() or (np.abs(rows[:, 1:]) > MAX_VALUE).any():
            raise ValueError
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError("this is no batch of samples: reload the phone's page") from None
    return PhoneBatch(stream, rows, time.time() - now_ms / 1000, content.get("ended") is True)


class PhoneStream:
    """One stream's batches as Readings."""

    def __init__(self) -> None:
        self._last_ms = -math.inf
        self._unix_at_zero_s = math.inf
        self._upward = 0.0

    def readings(self, batches: list[PhoneBatch]) -> Readings:
        rows = np.concatenate([self._unseen(batch.rows) for batch in batches])
        self._unix_at_zero_s = min(self._unix_at_zero_s, *(batch.unix_at_zero_s for batch in batches))
        angles_rad = np.radians(rows[:, _ANGLES])
        return Readings(
            DESCRIPTION,
            ticks=rows[:, _TIME],
            euler_rad=angles_rad,
            gyro=rows[:, _GYRO],
            accel=self._pointing_up(rows[:, _ACCEL], angles_rad),
            unix=self._unix_at_zero_s + rows[:, _TIME] / 1000,
        )

    def _unseen(self, rows: Floats) -> Floats:
        """The page sends a batch again when its answer was lost."""
        rows = rows[rows[:, _TIME] > self._last_ms]
        self._last_ms = rows[:, _TIME].max(initial=self._last_ms)
        return rows

    def _pointing_up(self, accel: Floats, angles_rad: Floats) -> Floats:
        """iOS negates all three axes. Gravity tells that better than a browser's name: on the whole it points up."""
        beta, gamma = angles_rad[:, 1], angles_rad[:, 2]
        up = np.column_stack([-np.cos(beta) * np.sin(gamma), np.sin(beta), np.cos(beta) * np.cos(gamma)])
        along_up = np.nan_to_num((accel * up).sum(axis=1))
        upward = self._upward + np.cumsum(along_up)
        self._upward += along_up.sum()
        return np.where(upward[:, None] < 0, -accel, accel)
