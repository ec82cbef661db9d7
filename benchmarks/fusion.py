"""Raw sensors: a recording against offlineVQF, and what calibrating adds to a live sensor's work."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from results import Result, best_s, seconds, within
from vqf import offlineVQF

from imu_drivers.units import G_PER_M_S2
from imu_service import Tracker
from imu_service.core.block import ACCEL, CHUNK_ROWS, GYRO, MAG, T
from imu_service.core.calibration.corrections import NO_CORRECTIONS
from imu_service.core.fusion.fusion import Fusion

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))
from tests.support.chip import CHEAP, motion

RECORDING_S, LIVE_S, HZ = 10_000, 300, 100


def measure() -> Iterator[Result]:
    rows = CHEAP.rows(motion(RECORDING_S, waved=(3, RECORDING_S), hz=HZ))
    block = np.zeros((MAG.stop, len(rows)))
    block[T], block[GYRO.start :] = rows[:, 0], rows[:, 1:].T
    in_si = [np.ascontiguousarray(part) for part in (np.radians(rows[:, 1:4]), rows[:, 4:7] / G_PER_M_S2, rows[:, 7:])]

    def recording(height: int) -> None:
        fusion = Fusion(NO_CORRECTIONS, learns=True, looks_ahead=True)
        for start in range(0, len(rows), CHUNK_ROWS):
            list(fusion.feed(block[:height, start : start + CHUNK_ROWS], has_gravity=True))
        list(fusion.release(is_last=True))

    for name, height, mag in (
        ("gyro and accelerometer", ACCEL.stop, None),
        ("with a magnetometer", MAG.stop, in_si[2]),
    ):
        ours_s, peer_s = best_s(lambda h=height: recording(h), lambda mag=mag: offlineVQF(*in_si[:2], mag, 1 / HZ))
        yield within(f"calibrating and smoothing 1 M samples, {name}", ours_s, "offlineVQF", peer_s, 1.0, seconds)

    def live(corrections: str | None) -> None:
        tracker = Tracker(corrections=corrections)
        for row in rows[: LIVE_S * HZ]:
            tracker.feed(row[0], gyro_dps=row[1:4], accel_g=row[4:7], mag=row[7:])

    ours_s, plain_s = best_s(lambda: live(None), lambda: live("none"))
    yield within("five minutes of a raw sensor, sample by sample", ours_s, "--corrections none", plain_s, 1.25, seconds)
