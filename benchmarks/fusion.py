"""The fusion stage against one batch call of VQF, which it is built on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from results import Result, best_s, seconds, within
from scipy.spatial.transform import Rotation
from vqf import VQF

from imu_drivers.readings import G_PER_M_S2
from imu_service.core.block import CHUNK_ROWS
from imu_service.core.fusion.vqf_filter import Fusion

SAMPLES, HZ = 500_000, 100


def measure() -> Iterator[Result]:
    t = np.arange(SAMPLES + 1) / HZ
    attitude = Rotation.from_euler("ZYX", np.sin(np.outer(t, [0.7, 1.9, 2.6])) * [170, 50, 60], degrees=True)
    gyro_dps = (attitude[:-1].inv() * attitude[1:]).as_rotvec(degrees=True) * HZ
    accel_g, mag = (np.ascontiguousarray(attitude[1:].apply(v, inverse=True)) for v in ([0, 0, 1], [0, 20, -45]))
    in_si = np.ascontiguousarray(np.radians(gyro_dps)), accel_g / G_PER_M_S2
    columns = [np.asfortranarray(column) for column in (gyro_dps, accel_g, mag)]  # as a Pipeline's blocks hold them

    def ours(sensors: int) -> None:
        fusion = Fusion()
        for start in range(0, SAMPLES, CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            fusion.feed(t[1:][rows], *(column[rows] for column in columns[:sensors]))

    for name, extra in (("gyro and accelerometer", ()), ("with a magnetometer", (mag,))):
        ours_s, peer_s = best_s(
            lambda extra=extra: ours(2 + len(extra)), lambda extra=extra: VQF(1 / HZ).updateBatch(*in_si, *extra)
        )
        yield within(f"fusion, {name}: 500,000 samples", ours_s, "one batch call of VQF", peer_s, 1.3, seconds)
