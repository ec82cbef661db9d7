"""The one estimator of a raw sensor's errors. Live it sees the samples so far, and in a file also those to come.

Three things are known without any reference. At rest the gyro reads its bias (`rest.py`). Gravity stands still in the
world, and so does the earth's field (`witnesses.py`). A review finds the parameters that best make all three true over
the latest intervals, by Gauss-Newton steps. Older intervals are kept only as their evidence, which loosens with time,
and is dropped where new data contradicts it. Only what the evidence pins down is applied (`evidence.py`).
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration import parameters
from imu_service.core.calibration.corrections import MAX_FIELD, Corrections
from imu_service.core.calibration.evidence import GROUPS, Estimate, Evidence, estimate
from imu_service.core.calibration.intervals import NO_INTERVALS, Applied, Intervals, world_field
from imu_service.core.calibration.parameters import (
    BIAS,
    COUNT,
    DEG,
    DELAY,
    DRIFT_PER_ROOT_S,
    GAIN,
    HARD_IRON,
    MAG,
    REMEMBERED,
    SOFT_IRON,
    UNCALIBRATED,
    in_field_unit,
)
from imu_service.core.calibration.rest import RestFinder
from imu_service.core.calibration.samples import lengths
from imu_service.core.calibration.witnesses import TrialMotion, field_sizes, weigh_field, weigh_gravity, weigh_rests

MAX_NORTH_ERROR_RAD = 10 * DEG  # that unknown iron may leave, for north to count as known
MAX_IRON_ERROR = 0.25  # of the field, for its strength to count as known
# More is no chip's error, but a wrong unit, range, clock or axis.
LARGEST = ((BIAS, 1000 * DEG), (GAIN, 0.15), (HARD_IRON, MAX_FIELD), (SOFT_IRON, 0.2), (DELAY, 0.3))
MAX_ACCEL_HARM_G = 0.03  # more than a chip drifts with temperature
LASTING = 2.5 * REMEMBERED  # the deviations under which a parameter is worth keeping
CONVERGED = 0.5  # a step this small, in squared deviations, ends the search
CONTRADICTION = 12.0  # in nats: how much better new data must fit without what was known before


class Calibrator:
    def __init__(self, start: Corrections, learns: bool = True) -> None:
        """`start` is what was known before."""
        self.learns = learns  # else `start` is applied as it is
        self.intervals = NO_INTERVALS
        self.remembered = parameters.of_corrections(start)  # NaN where unknown, or since contradicted
        self.rests = RestFinder(self.remembered[BIAS])
        self.strength = start.mag_strength  # of the corrected field, where the sensor was last turned every way
        self.knows_iron = False  # well enough to find north
        self.contradicted: list[slice] = []  # the groups that the last review learnt afresh
        self.set_aside: list[str] = []  # the parts of `start` that do not fit this sensor
        self.accel = Corrections(accel_offset_g=start.accel_offset_g, accel_scale=start.accel_scale)
        self.pivot = np.nan_to_num(self.remembered[HARD_IRON])
        self._has_pivot = bool(start.mag_offset or start.mag_matrix)
        self._field_as_read = 1.0
        self._past = Evidence()  # from `start`, and from the intervals that are retired
        self._is_seeded = False
        self._latest = Evidence()  # from the newer intervals
        self._learnt = 0  # how many of `intervals` are already counted in `_past`
        self._trial = np.nan_to_num(self.remembered)  # the parameters from which the next step starts
        self.estimate = estimate(self._past, self._field_as_read)._replace(applied=self.remembered.copy())
        self._drift = np.zeros((0, 3))  # of the bias at each interval, from that of the last rest
        self.at_rest: NDArray[np.bool_] = np.zeros(0, bool)

    @property
    def corrections(self) -> Corrections:
        """What is applied."""
        return parameters.as_corrections(self.estimate.applied, self.pivot, self.strength).over(self.accel)

    @property
    def applied(self) -> Applied:
        return Applied(self.estimate.values, *parameters.accel_errors(self.accel))

    @property
    def deviations(self) -> Floats:
        return np.sqrt(self.estimate.open_minded.covariance.diagonal())

    @property
    def field_scale(self) -> float:
        return self.strength or self._field_as_read

    @property
    def knows_bias(self) -> bool:
        return bool((self.deviations[BIAS] < LASTING[BIAS]).all())

    def lasting(self, trusts_field: bool) -> Corrections:
        """What is known well enough to start from another time."""
        is_known = self.deviations < in_field_unit(LASTING, self.field_scale)
        is_known[BIAS] &= not self.rests.rivals
        is_known[MAG] &= trusts_field
        values = np.where(is_known & np.isfinite(self.estimate.applied), self.estimate.applied, self.remembered)
        strength = self.strength
        if np.isnan(values[HARD_IRON]).any():
            values[SOFT_IRON], strength = np.nan, None
        return parameters.as_corrections(values, self.pivot, strength).over(self.accel)

    def biases(self, values: Floats) -> Floats:
        """(n, 3), for each interval. At rest it is what the gyro reads, and between rests it moves evenly."""
        return np.where(self.at_rest[:, None], self.intervals["rate"], values[BIAS] + self._drift)

    def add(self, intervals: Intervals) -> None:
        self.intervals = np.concatenate([self.intervals, intervals])
        if self.learns:
            self.rests.add(intervals)

    def review(self, most_steps: int) -> None:
        self.at_rest = self.rests.at_rest() if self.learns else np.zeros(len(self.intervals), bool)
        self._drift, of_rest = weigh_rests(self.intervals, self.at_rest)
        of_rest = of_rest if self.at_rest[self._learnt :].any() else Evidence()
        self.contradicted = []
        if not self.learns or self._learnt == len(self.intervals):
            return
        self._seed()
        self._check_accel()
        for _ in range(most_steps):
            of_motion, north_slopes = self._weigh_motion()
            self._latest = of_rest + of_motion
            self._drop_contradicted()
            total = self._past + self._latest
            self._adopt(estimate(total, self._field_as_read), north_slopes)
            before, self._trial = self._trial, self._next_trial()
            if (self._trial - before) @ total.information @ (self._trial - before) < CONVERGED:
                break
        self._note_strength()

    def retire(self, count: int) -> None:
        """After a review: keep its evidence, and forget the oldest intervals."""
        seconds = self.intervals["duration_s"][self._learnt :].sum()
        drift = in_field_unit(DRIFT_PER_ROOT_S, self.field_scale) * math.sqrt(seconds)
        self._past, self._latest = (self._past + self._latest).loosened(drift), Evidence()
        self.intervals, self.at_rest, self._drift = self.intervals[count:], self.at_rest[count:], self._drift[count:]
        self._learnt = len(self.intervals)
        self.rests.forget(count)

    def _note_strength(self) -> None:
        """Learn the field's strength, but only where these intervals show all the iron: else it may be a magnet's."""
        alone = self._latest.posterior(in_field_unit(UNCALIBRATED, self._field_as_read)).covariance
        if self.knows_iron and np.isfinite(self.estimate.applied[HARD_IRON]).all():
            intervals = self.intervals[self._learnt :]
            strength = field_sizes(intervals, world_field(intervals, self.estimate.values, self.pivot)[0], 0.0)[0]
            if (
                1 / MAX_FIELD < strength < MAX_FIELD
                and alone[HARD_IRON, HARD_IRON].trace() < (MAX_IRON_ERROR * strength) ** 2
            ):
                self.strength = strength

    def _next_trial(self) -> Floats:
        """Old evidence counts for little here. If it were wrong, the misfit would pass for noise and stay unseen."""
        priors = in_field_unit(UNCALIBRATED, self._field_as_read)
        evidence = self._past.loosened(in_field_unit(UNCALIBRATED, self.field_scale) / 3) + self._latest
        return evidence.posterior(priors).mean

    def _seed(self) -> None:
        """Turn the remembered values into evidence. That waits for readings, since it scales with the field's size."""
        fields = self.intervals["field"][self._learnt :]
        if (fields := fields[np.isfinite(fields[:, 0])]).any():
            self._field_as_read = float(np.median(lengths(fields)))
            self.pivot, self._has_pivot = self.pivot if self._has_pivot else np.median(fields, axis=0), True
        if not self._is_seeded:
            deviations = in_field_unit(REMEMBERED, self.field_scale)
            self._past, self._is_seeded = Evidence.of_values(self.remembered, deviations), True

    def _check_accel(self) -> None:
        """Set the accelerometer's corrections aside if, at rest, they take it further from 1 g."""
        forces, (offset, scale) = self.intervals["force"][self.at_rest].T, parameters.accel_errors(self.accel)
        if forces.size:
            before, after = (np.mean(abs(lengths(each.T) - 1)) for each in (forces, (forces - offset) / scale))
            if after > before + MAX_ACCEL_HARM_G:
                self.accel = Corrections()
                self.set_aside.append("accelerometer")

    def _weigh_motion(self) -> tuple[Evidence, Floats | None]:
        """The evidence from gravity and the field, and how strongly an error in the iron would move north."""
        new, at = slice(self._learnt, None), self._trial
        motion = TrialMotion.of(self.intervals[new], self.biases(at)[new], self.at_rest[new], at)
        of_gravity, up = weigh_gravity(motion)
        # The field gives no evidence on the gyro until the iron is known: iron that cancels the field fits any gyro.
        known_gyro = None if self.knows_iron else self._past + of_gravity
        if not (found := weigh_field(motion, up, self.pivot, known_gyro)):
            return of_gravity, None
        return of_gravity + found[0], found[1]

    def _drop_contradicted(self) -> None:
        """Forget old evidence on a group of parameters where the new data fits far better without it.

        That happens when a magnet is fixed to the board, the bias jumps, or the corrections were another device's.
        """
        if not self._past.information.any():
            return
        priors = in_field_unit(UNCALIBRATED, self._field_as_read)

        def surprise(past: Evidence) -> float:
            return float((past + self._latest).posterior(priors).surprise - past.posterior(priors).surprise)

        for group, name in zip(GROUPS, ("gyro's bias", "gyro's scale", "magnetometer"), strict=True):
            free = np.zeros(COUNT)
            free[group] = 100 * priors[group]
            if surprise(without := self._past.loosened(free)) < surprise(self._past) - CONTRADICTION:
                self.set_aside += [name] * bool(np.isfinite(self.remembered[group]).any())
                self._past, self.remembered[group] = without, np.nan
                self.contradicted.append(group)
                self.strength = None if group == MAG else self.strength

    def _adopt(self, found: Estimate, north_slopes: Floats | None) -> None:
        for part, largest in LARGEST:
            if (abs(found.applied[part]) > largest).any():
                found.applied[part] = np.nan
        self.estimate = found
        if north_slopes is not None:
            self.knows_iron = bool(
                np.sum(found.open_minded.covariance[MAG, MAG] * north_slopes) < MAX_NORTH_ERROR_RAD**2
            )
