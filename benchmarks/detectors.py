"""What the detectors' two shortcuts buy, in CPU time on a recording with many spins."""

from __future__ import annotations

import time
from unittest.mock import patch

import numpy as np
from scipy.spatial.transform import Rotation

from imu_service import Tracker

ROWS, HZ, SPIN_ROWS = 100_000, 200, 375  # at a turn a second, and as many of rest after each
WITHOUT = {
    "extending a run in bulk": ("imu_service.core.events.spins.body.MIN_BULK_KEYFRAMES", ROWS),
    "sizing a fixed-axis trick at once": ("imu_service.core.events.tricks.detector.FIXED_AXIS_STRAIGHTNESS", np.inf),
}


def best_s(q: np.ndarray) -> float:
    times_s = []
    for _ in range(3):
        start_s = time.process_time()
        Tracker().feed(np.arange(ROWS) / HZ, q)
        times_s.append(time.process_time() - start_s)
    return min(times_s)


def main() -> None:
    angles_deg = np.cumsum(360 / HZ * (np.arange(ROWS) // SPIN_ROWS % 2))
    noise = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 0.05, (ROWS, 3)), degrees=True)
    q = (Rotation.from_rotvec(np.outer(angles_deg, [0, 0.6, 0.8]), degrees=True) * noise).as_quat(scalar_first=True)
    usual_s = best_s(q)
    for shortcut, (name, off) in WITHOUT.items():
        with patch(name, off):
            print(f"Without {shortcut}, the Tracker takes {best_s(q) / usual_s:.1f} times as long.")


if __name__ == "__main__":
    main()
