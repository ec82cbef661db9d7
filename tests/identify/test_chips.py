"""`identify --find-mount` on a chip that sends only gyro and accelerometer, so that the attitude is fused."""

import math
import time

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.cli.main import main
from tests.links.fake_chips import Mpu
from tests.links.test_i2c import buses  # noqa: F401
from tests.links.wearer import Felt

MOUNT = Rotation.from_euler("ZYX", [90, 0, -90], degrees=True)
RAISE_S, RAISE_DEG = 0.8, 80


class Person:
    """Stands in for the keyboard too: raises the nose before the second Enter."""

    def __init__(self):
        self._start_s, self._lines = math.inf, 0

    def readline(self):
        self._lines += 1
        if self._lines == 2:
            self._start_s = time.monotonic()
            time.sleep(RAISE_S)
        return "\n"

    def isatty(self):
        return False

    def at(self, now_s):
        phase = 2 * math.pi * min(max((now_s - self._start_s) / RAISE_S, 0), 1)
        attitude = Rotation.from_euler("y", -RAISE_DEG * (phase - math.sin(phase)) / math.tau, degrees=True) * MOUNT
        gyro_dps = MOUNT.inv().apply([0, -RAISE_DEG / RAISE_S * (1 - math.cos(phase)), 0])
        return Felt(tuple(attitude.as_quat(scalar_first=True)), gyro_dps, attitude.inv().apply([0, 0, 1]))


def test_a_raw_chip_on_its_side(buses, monkeypatch, capsys):  # noqa: F811
    monkeypatch.setattr("sys.stdin", person := Person())
    assert main(["identify", f"i2c:{buses.add({0x68: Mpu(person)})}", "--find-mount"]) == 0
    printed = capsys.readouterr().out
    assert "fused by imu-service" in printed
    flags = printed.splitlines()[-1].split()
    assert ("--protocol" in flags, flags[-2]) == (False, "--mount")
    found = Rotation.from_euler("ZYX", [float(angle) for angle in flags[-1].split(",")], degrees=True)
    assert np.degrees((found * MOUNT.inv()).magnitude()) == pytest.approx(0, abs=3)
