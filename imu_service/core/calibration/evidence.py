"""What the data says about the parameters, as a quadratic cost, and what follows from it under a prior."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration import parameters
from imu_service.core.calibration.parameters import (
    BIAS,
    CALIBRATED,
    COUNT,
    DELAY,
    GAIN,
    HARD_IRON,
    MAG,
    SOFT_IRON,
    UNCALIBRATED,
)

GROUPS = (BIAS, GAIN, MAG)  # each is calibrated or not, as a whole
# In nats, by group: how much better "uncalibrated" must explain the data. It keeps a good sensor from getting worse.
BURDENS = np.array([2.0, 1.5, 3.0])
# What is applied must have a deviation under this share of an uncalibrated chip's. A looser estimate comes more
# from how the sensor was moved, as on a skater's laps, than from the chip.
PINNED = ((BIAS, 0.2), (GAIN, 0.35), (HARD_IRON, 0.35), (SOFT_IRON, 0.35), (DELAY, 0.35))

_CHOICES = np.array(list(itertools.product((False, True), repeat=len(GROUPS))))  # the last: all uncalibrated
_IS_UNCALIBRATED = np.ones((len(_CHOICES), COUNT), bool)
for _place, _group in enumerate(GROUPS):
    _IS_UNCALIBRATED[:, _group] = _CHOICES[:, _place, None]


class Posterior(NamedTuple):
    """Each with the leading axes of the priors that were given."""

    mean: Floats
    covariance: Floats
    surprise: Floats  # minus the logarithm of the marginal likelihood, but for a constant


@dataclass(frozen=True)
class Evidence:
    """The cost of the parameters x is ½ xᵀ·information·x − pull·x. Evidence from different data adds."""

    information: Floats = field(default_factory=lambda: np.zeros((COUNT, COUNT)))
    pull: Floats = field(default_factory=lambda: np.zeros(COUNT))

    @classmethod
    def of_values(cls, values: Floats, deviations: Floats) -> Evidence:
        """From direct measurements of the parameters, with NaN for those that were not measured."""
        weights = np.isfinite(values) / deviations**2
        return cls(np.diag(weights), weights * np.nan_to_num(values))

    @classmethod
    def of_normal_equations(cls, sums: Floats, places: NDArray[np.intp], at: Floats) -> Evidence:
        """`sums` has the residual first, and then its slopes by the parameters in `places`, all taken `at` these."""
        evidence = cls()
        evidence.information[np.ix_(places, places)] = sums[1:, 1:]
        evidence.pull[places] = sums[1:, 1:] @ at[places] - sums[1:, 0]
        return evidence

    def __add__(self, other: Evidence) -> Evidence:
        return Evidence(self.information + other.information, self.pull + other.pull)

    def loosened(self, deviations: Floats) -> Evidence:
        """What is left of it after the parameters have moved by about so much."""
        scaled = self.information * deviations
        share = scaled @ np.linalg.inv(np.eye(COUNT) + scaled * deviations[:, None]) * deviations
        information = self.information - share @ self.information
        return Evidence((information + information.T) / 2, self.pull - share @ self.pull)

    def without_faintest(self, part: slice, at: Floats) -> Evidence:
        """Without what it says on the least known combination of these parameters, which is held as in `at`."""
        faintest, kept = np.linalg.eigh(self.information[part, part])[1][:, 0], np.eye(COUNT)
        kept[part, part] -= np.outer(faintest, faintest)
        return Evidence(kept @ self.information @ kept, kept @ (self.pull - self.information @ (at - kept @ at)))

    def posterior(self, priors: Floats) -> Posterior:
        """For priors around zero with these deviations, (..., COUNT)."""
        scales = priors[..., None] * priors[..., None, :]
        precision = self.information * scales + np.eye(COUNT)
        covariance = np.linalg.inv(precision) * scales
        mean = covariance @ self.pull
        return Posterior(mean, covariance, (np.linalg.slogdet(precision)[1] - mean @ self.pull) / 2)


class Estimate(NamedTuple):
    applied: Floats  # NaN for a parameter that the data does not pin down
    covariance: Floats
    seems_calibrated: NDArray[np.bool_]  # by parameter
    open_minded: Posterior  # for a sensor that may be uncalibrated in every way

    @property
    def values(self) -> Floats:
        return np.nan_to_num(self.applied)


def estimate(evidence: Evidence, strength: float) -> Estimate:
    """Under the likeliest choice of which groups are calibrated. `strength` is the size of the field as read."""
    priors = np.where(
        _IS_UNCALIBRATED, *(parameters.in_field_unit(each, strength) for each in (UNCALIBRATED, CALIBRATED))
    )
    posteriors = evidence.posterior(priors)
    best = int(np.argmin(posteriors.surprise + _CHOICES @ BURDENS))
    open_minded = Posterior(*(each[-1] for each in posteriors))
    relative = open_minded.covariance / np.outer(priors[-1], priors[-1])
    pinned = np.ones(COUNT, bool)
    for part, share in PINNED:
        # A board that lies askew pins down combinations of axes. As many axes are applied, the best known first.
        count = np.count_nonzero(np.linalg.eigvalsh(relative[part, part]) < share**2)
        pinned[part] = relative.diagonal()[part].argsort().argsort() < count
    pinned[SOFT_IRON] &= pinned[HARD_IRON].all()
    applied = np.where(pinned, evidence.posterior(priors[best] * pinned).mean, np.nan)
    return Estimate(applied, posteriors.covariance[best], ~_IS_UNCALIBRATED[best], open_minded)
