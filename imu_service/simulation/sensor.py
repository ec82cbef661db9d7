"""What a sensor reports of the true motion. Faults change the report, never the motion."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.simulation.motion import MovePlayer
from imu_service.simulation.scenarios import scenario_moves
from imu_service.simulation.settings import Simulation

GLITCH_ANGLES = np.radians([60, 175])


class Samples(NamedTuple):
    number: NDArray[np.int64]  # from 0; lost samples leave holes
    t: Floats  # when each was taken
    arrival_t: Floats  # later than `t` where samples come in bursts
    quaternion: Floats
    gyro_dps: Floats
    accel_g: Floats


def sample_blocks(settings: Simulation, duration_s: float | None = None, rows: int | None = None) -> Iterator[Samples]:
    """Blocks of up to `rows` samples, or of a second. The samples do not depend on the size of the blocks."""
    hz = settings.sample_hz
    rows = rows or round(hz)
    total = None if duration_s is None else settings.sample_count(duration_s)
    motion, faults = MovePlayer(scenario_moves(settings)), _Faults(settings)
    for first in itertools.count(0, rows) if total is None else range(0, total, rows):
        number = np.arange(first, first + rows if total is None else min(first + rows, total))
        measurement = number // settings.hold
        true = motion.advance(measurement * settings.hold / hz)
        quaternion = faults.corrupted(faults.noisy(true.quaternion, measurement))
        t = number / hz
        block = Samples(number, t, faults.arrival_t(t), quaternion, true.gyro_dps, true.accel_g)
        if (arrives := faults.arrives(number)).any():
            yield Samples._make(column[arrives] for column in block)


class _Faults:
    def __init__(self, settings: Simulation) -> None:
        self._settings = settings
        # A stream for each purpose, so that neither another fault nor the size of a block shifts the draws.
        self._noise, self._signs, self._glitches, self._axes, self._losses = np.random.default_rng(settings.seed).spawn(
            5
        )
        self._latest_measurement, self._latest_error = -1, np.zeros(3)

    def noisy(self, q: Floats, measurement: NDArray[np.int64]) -> Floats:
        """A measurement that is sent several times keeps its error."""
        if not self._settings.noise:
            return q
        offset = measurement - self._latest_measurement
        fresh = self._noise.normal(0, np.radians(self._settings.noise), (offset[-1], 3))
        errors = np.vstack([self._latest_error, fresh])[offset]
        self._latest_measurement, self._latest_error = measurement[-1], errors[-1]
        return rotation.product(q, rotation.from_rotvec(errors))

    def corrupted(self, q: Floats) -> Floats:
        settings = self._settings
        if settings.glitches:
            q = self._glitched(q)
        if settings.sign_flips:
            q = np.where(self._signs.random((len(q), 1)) < settings.sign_flips, -q, q)
        return q if settings.decimals is None else q.round(settings.decimals)

    def arrives(self, number: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which samples arrive. The first always does, so that a reader's times start where the truth's do."""
        return np.asarray((self._losses.random(len(number)) >= self._settings.lost) | (number == 0))

    def arrival_t(self, t: Floats) -> Floats:
        period_s = self._settings.bursts
        return np.ceil((t / period_s).round(6)) * period_s if period_s > 1e-6 else t

    def _glitched(self, q: Floats) -> Floats:
        """Half are all zeros, and half are valid attitudes far from the true one."""
        chance, kind, size = self._glitches.random((len(q), 3)).T
        error = rotation.from_axis_angle(self._axes.normal(size=(len(q), 3)), np.interp(size, [0, 1], GLITCH_ANGLES))
        wrong = np.where(kind[:, None] < 0.5, 0.0, rotation.product(q, error))
        return np.where(chance[:, None] < self._settings.glitches, wrong, q)
