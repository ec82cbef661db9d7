"""The gyro's mean rate over each second, and how well it is known.

On a noisy gyro or a shaking machine, one second can't tell a slow turn from rest. So its rate is then the mean over as
many of the seconds before it as that takes, back to the last clear step.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.calibration.intervals import NO_INTERVALS, Intervals
from imu_service.core.calibration.parameters import DEG
from imu_service.core.calibration.samples import lengths

SPELL = 4  # intervals that are judged together: a second
MAX_NOISE, MAX_NOISE_SHARE = 0.25 * DEG, 0.03  # of a spell's mean rate. No hand is as steady
MIN_STEP, STEP_NOISES = 0.1 * DEG, 5.0  # a smaller change of level is the bias's own
QUIET_NOISE = MIN_STEP / STEP_NOISES
MAX_AVERAGED = 32  # spells; the live window holds twice as many
USUAL_SPELLS, MAX_OVER_USUAL = 15, 3.0  # a spell this much noisier than the last 15 holds a start or a stop
MAX_TILT_G, MAX_SLOW_TILT_G = 0.01, 0.02  # from one spell to the next; and over all that may be averaged
SLOW_TILT_SPELLS = 3  # a run this short between two tilts may be a slower tilt, and is no rest
MAX_LOAD_G = 0.25  # off 1 g: an uncalibrated accelerometer, but no fall and no centrifuge

Vector = list[float]


class Spell(NamedTuple):
    end_s: float
    duration_s: float
    rate: Vector
    noise: float  # of one axis of the rate
    force: Vector
    field: Vector
    field_noise: float
    goes_on: bool = False  # from a calm spell, with no clear step and no tilt
    averaged: int = 1  # the spells of which `rate` is the mean
    tilting: int = 0  # the spells over which gravity has slowly moved

    @property
    def least_step(self) -> float:
        return max(MIN_STEP, STEP_NOISES * self.noise)


class Spells:
    def __init__(self) -> None:
        self.pending = NO_INTERVALS  # too few for a spell
        self._noises: deque[float] = deque(maxlen=USUAL_SPELLS)
        self._run: deque[Spell] = deque(maxlen=MAX_AVERAGED)  # calm, since the last clear step, and not averaged
        self._last: Spell | None = None

    def add(self, intervals: Intervals) -> Iterator[Spell]:
        intervals = np.concatenate([self.pending, intervals]) if len(self.pending) else intervals
        whole = len(intervals) // SPELL * SPELL
        spells, self.pending = intervals[:whole].reshape(-1, SPELL), intervals[whole:].copy()
        rates, noises = _mean_and_noise(spells["rate"])
        forces, (fields, field_noises) = spells["force"].mean(axis=1), _mean_and_noise(spells["field"])
        calm = (
            (noises < MAX_NOISE + MAX_NOISE_SHARE * lengths(rates))
            & ~(abs(lengths(forces) - 1) > MAX_LOAD_G)
            & ~spells["lost_rad"].any(axis=1)
        )
        times_s = spells["end_s"][:, -1], spells["duration_s"].sum(axis=1)
        columns = (*times_s, rates, noises, forces, fields, field_noises)
        for spell, is_calm in zip(map(Spell, *(column.tolist() for column in columns)), calm.tolist(), strict=True):
            self._noises.append(spell.noise)
            self._last = self._averaged(spell) if is_calm and not self._stirs(spell) else None
            yield self._last or spell

    def _stirs(self, spell: Spell) -> bool:
        return spell.noise > QUIET_NOISE and spell.noise > MAX_OVER_USUAL * statistics.median(self._noises)

    def _averaged(self, spell: Spell) -> Spell:
        last = self._last
        goes_on = last is not None and math.dist(spell.rate, last.rate) <= spell.least_step
        if last and goes_on and math.dist(spell.force, last.force) > MAX_TILT_G:
            goes_on, spell = False, spell._replace(tilting=len(self._run) * (len(self._run) <= SLOW_TILT_SPELLS))
        if not goes_on:
            self._run.clear()
        self._run.append(spell)
        if math.dist(spell.force, self._run[0].force) > MAX_SLOW_TILT_G:
            return spell._replace(tilting=len(self._run))
        if spell.noise <= QUIET_NOISE:
            return spell._replace(goes_on=goes_on)
        run = list(self._run)[-math.ceil((spell.noise / QUIET_NOISE) ** 2) :]
        rate = [sum(axis) / len(run) for axis in zip(*(each.rate for each in run), strict=True)]
        noise = math.hypot(*(each.noise for each in run)) / len(run)
        return spell._replace(rate=rate, noise=noise, goes_on=goes_on, averaged=len(run))


def _mean_and_noise(spells: Floats) -> tuple[Floats, Floats]:
    """The noise is that of one axis of the mean."""
    spread = spells - spells[:, :1]  # exactly 0 for a reading that is stuck, but for rounding
    noise = np.sqrt(spread.var(axis=1, ddof=1).mean(axis=1) / SPELL)
    mean = spells.mean(axis=1)
    return mean, noise * (noise > 1e-9 * lengths(mean))
