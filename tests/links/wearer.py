"""The motion that fake devices feel, from SciPy, and a service in this process that follows them."""

import math
import time
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.core.options import Options
from imu_service.live.hub import Listener
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.live.sources.attach import add_sources
from imu_service.live.sources.spec import parse_source
from tests.support.cli import until

G = 9.80665
TURN_S = 2.0
TILT = Rotation.from_euler("ZYX", [0, 20, -35], degrees=True)  # so that no two axes can be swapped unseen
UP = TILT.inv().apply([0, 0, 1])


class Felt(NamedTuple):
    wxyz: tuple
    gyro_dps: np.ndarray
    accel_g: np.ndarray

    @property
    def rotation(self):
        return Rotation.from_quat(self.wxyz, scalar_first=True)


class Motion:
    """A tilted body at rest, which turns 720° to the left when told to, with a soft start and end."""

    _TILT = tuple(TILT.as_quat(scalar_first=True))

    def __init__(self):
        self.start_s = math.inf

    def turn(self):
        self.start_s = time.monotonic()

    def at(self, now_s):
        phase = 2 * math.pi * min(max((now_s - self.start_s) / TURN_S, 0), 1)
        half, rate_dps = phase - math.sin(phase), 720 / TURN_S * (1 - math.cos(phase))
        c, s, (w, x, y, z) = math.cos(half), math.sin(half), self._TILT
        return Felt((c * w - s * z, c * x - s * y, c * y + s * x, c * z + s * w), UP * rate_dps, UP)


class Follower(Listener):
    def __init__(self, service):
        self.service, self.spins = service, []

    def on_event(self, event):
        if event.type == "spin_end":
            self.spins.append(event.subject)

    def sensor(self, name="imu0"):
        return self.service.hub.sensors[name].describe()

    def state(self, name="imu0"):
        return self.service.hub.sensors[name].latest.batch.last()

    def wait(self, condition, name="imu0"):
        try:
            return until(lambda: condition(sensor := self.sensor(name)) and sensor, name)
        except AssertionError:
            pytest.fail(str(self.sensor(name)))

    def wait_for_samples(self, more, name="imu0"):
        wanted = self.sensor(name)["samples"] + more
        return self.wait(lambda sensor: sensor["samples"] >= wanted, name)

    def wait_for_message(self, words, name="imu0"):
        return self.wait(lambda sensor: words in (sensor["message"] or ""), name)

    def assert_one_double_turn(self, name="imu0", ignoring=None):
        self.wait(lambda _: any(spin.sensor == name for spin in self.spins), name)
        [spin], sensor = [spin for spin in self.spins if spin.sensor == name], self.sensor(name)
        assert spin.degrees == pytest.approx(720, abs=15), (name, spin)
        assert spin.body_axis == pytest.approx(UP, abs=0.03), (name, spin)
        assert spin.vertical == pytest.approx(1, abs=0.01), (name, spin)
        assert self.state(name)["vertical"] == pytest.approx(UP, abs=0.03), name
        assert [doubt for doubt in sensor["doubts"] if doubt["about"] != ignoring] == [], (name, sensor)

    def wait_for_rate(self, hz, name="imu0"):
        """As measured by the sensor's own time, which a wrong clock would stretch."""
        return self.wait(lambda sensor: sensor["hz"] == pytest.approx(hz, rel=0.05), name)


@contextmanager
def following(*sources, **options):
    with closing(Service(ServiceSettings(lambda name: Options.of(options)))) as service:
        follower = Follower(service)
        service.hub.add_listener(follower)
        add_sources(service, [parse_source(source) if isinstance(source, str) else source for source in sources])
        service.start()
        yield follower
