"""Scores whole hypotheses about an attitude against the gyro and the accelerometer.

A hypothesis is a form (order, direction, sequence, signs, unit), a world axis that points up, and the axes that each
instrument has. Its cost is how unlikely it was beforehand, plus how badly it misses each instrument. Those within
MARGIN of the cheapest are all plausible, and the most ordinary of them is taken. Where they disagree, that is a doubt.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers import units
from imu_drivers.readings import Floats
from imu_service.core.judge.candidates import WRONG_LABELS, candidates, is_guessed, up_costs
from imu_service.core.judge.excerpt import Excerpt, angle_deg
from imu_service.core.judge.fits import Fit, Windows
from imu_service.core.judge.forms import AXIS_MAPS, SAME_AXES, AngleLayout
from imu_service.core.options import AXES, Options
from imu_service.rotation import components

MARGIN = 2.5  # odds of one in twelve
NOISE_DEG = 3.5  # misfits below this are all alike: no sensor is mounted or calibrated better
ONE_POSE_WEIGHT, VARIED_WEIGHT = 1.5, 4.0  # among so many hypotheses, one fits a single direction by luck
MAX_GYRO_MISFIT_DEG = 40.0  # real ones reach 20, and 36 beside a filter that is often corrected
MAX_GRAVITY_MISFIT_DEG = 25.0  # a car in a tight circle reaches 15
STILL_VARIETY, MAX_YOUNG_MISFIT_DEG = 0.1, 10.0  # a filter that has yet to find gravity is often near some axis
WRONG_GYRO_UNIT = 4.0  # for an angle unit under which a gyro of known unit turns far too much, or too little
ALL_WRONG = 10.0  # a source that is wrong about two things is hardly less likely to be wrong about a third
SAME_ATTITUDE_DEG = 10.0  # readings of angles that differ by less are not worth a doubt

# Costs of instruments whose axes are not the attitude's.
OTHER_AXES, ON_EDGE = 5.5, 2.0  # most chips lie flat on their board
ALONE, MIRRORED = 1.0, 1.0  # gyro and accelerometer are mostly one chip, which no mounting can mirror
X_FOR_Z = 16.0  # a chip with x and z swapped looks just like the other order, which is far more common
OTHER_AXES_THAN_GUESSED = 10.0  # angles of no stated convention have no axes of their own: they take the instruments'

_AXES_COSTS = (OTHER_AXES + ON_EDGE * (AXIS_MAPS[:, 2, 2] == 0)) * (np.arange(len(AXIS_MAPS)) != SAME_AXES)
_MIRRORS = np.linalg.det(AXIS_MAPS) < 0
_SWAPS_X_AND_Z = AXIS_MAPS[:, 0, 2] * AXIS_MAPS[:, 2, 0] != 0

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Choice:
    place: tuple[int, int]  # its form, and its up
    plausible: Mask  # by form and up
    favoured: Mask  # by the data alone, over the one chosen
    gyro_map: int
    accel_map: int
    better: tuple[int, int] | None  # what the data prefers by far to the flags


class Hypotheses:
    """Tables with a row for each form, and a column for each way up."""

    def __init__(self, excerpt: Excerpt, accel_g: Floats | None, options: Options) -> None:
        self.excerpt, self.candidates = excerpt, candidates(excerpt, options)
        self.windows = Windows(excerpt, self.candidates)
        gyro = excerpt.gyro and self.windows.gyro_fit(excerpt.gyro)
        gravity = None if accel_g is None else self.windows.gravity_fit(accel_g)
        # An instrument that no hypothesis explains says that something is wrong, but not what.
        self.gyro = gyro if gyro and gyro.misfit_deg.min() <= MAX_GYRO_MISFIT_DEG else None
        self.gravity = gravity if gravity and gravity.misfit_deg.min() <= _gravity_slack_deg(excerpt, gravity) else None
        self.gyro_is_unexplained, self.gravity_is_unexplained = gyro is not self.gyro, gravity is not self.gravity

        self.prior = self.candidates.costs[:, None] + up_costs(excerpt)
        if excerpt.kind != "euler":
            self.prior = np.minimum(self.prior, ALL_WRONG + self.prior / 10)
        facts = {name: values[:, None] for name, values in self.candidates.facts.items()} | {"up": np.array(AXES)}
        self.facts = {name: np.broadcast_to(values, self.prior.shape) for name, values in facts.items()}
        self.expected = _least(self.prior)
        self.given = {name: value for name, value in _given(excerpt, options).items() if name in facts}
        self._allowed = np.ones(self.prior.shape, bool)
        for name, value in self.given.items():
            self._allowed &= self.facts[name] == value

        count = len(self.candidates.forms)
        self._gyro_costs = _costs(self.gyro, (count, len(AXIS_MAPS))) + self._unit_costs(options)
        self._gravity_costs = _costs(self.gravity, (count, len(AXIS_MAPS), len(AXES)))
        self.with_same_axes = self._gyro_costs[:, SAME_AXES, None] + self._gravity_costs[:, SAME_AXES]
        guessed = OTHER_AXES_THAN_GUESSED * (_AXES_COSTS > 0) * (excerpt.kind == "euler" and is_guessed(excerpt))
        axes_costs = _AXES_COSTS + X_FOR_Z * _SWAPS_X_AND_Z * ("order" in facts)
        self._own_axes = axes_costs + (ALONE + MIRRORED * _MIRRORS) * (_AXES_COSTS > 0) + guessed / 2
        # By form, and by the accelerometer's axes.
        self._as_one_chip = self._gyro_costs + np.where(_MIRRORS, np.inf, axes_costs + guessed)
        self._apart = (self._gyro_costs + self._own_axes).min(axis=1, keepdims=True) + self._own_axes
        self._by_accel_map = (
            self._gravity_costs + np.minimum(self._as_one_chip, self._apart, dtype=np.float32)[..., None]
        )

    def choose(self) -> Choice:
        evidence = self._by_accel_map.min(axis=1)
        prior = np.where(self._allowed, self.prior - self.prior[self._allowed].min(), np.inf)
        total, free = prior + evidence, self.prior + evidence
        plausible = total <= total.min() + MARGIN
        form, up = _least(np.where(plausible, prior + total / 1000, np.inf))
        accel_map = gyro_map = int(self._by_accel_map[form, :, up].argmin())
        if self._apart[form, accel_map] < self._as_one_chip[form, accel_map]:
            gyro_map = int((self._gyro_costs[form] + self._own_axes).argmin())
        better = _least(free) if free.min() + MARGIN < total.min() else None
        return Choice((form, up), plausible, evidence < evidence[form, up] - MARGIN / 2, gyro_map, accel_map, better)

    def rivals(self, name: str, choice: Choice) -> Mask:
        """Plausible hypotheses that differ in this fact, and in none that is listed before it."""
        rivals = choice.plausible & self.differs(name, choice.place)
        for earlier in list(self.facts)[: list(self.facts).index(name)]:
            rivals &= ~self.differs(earlier, choice.place)
        if name == "euler":
            for form in np.flatnonzero(rivals.any(axis=1)).tolist():
                rivals[form] &= self._reads_otherwise(form, choice.place[0])
        return rivals

    def values(self, place: tuple[int, int]) -> dict[str, Any]:
        return {name: table[place].item() for name, table in self.facts.items()}

    def differs(self, name: str, place: tuple[int, int]) -> Mask:
        return np.asarray(self.facts[name] != self.facts[name][place])

    def is_shown(self, name: str, choice: Choice) -> bool:
        """Whether the data alone, with no help from what is usual, rules out this fact's other values."""
        if name == "up":
            one_chip = choice.accel_map == SAME_AXES or (self.gyro and choice.accel_map == choice.gyro_map)
            # In a single pose, an unstated order or direction may bring gravity onto another axis just as well.
            unstated = (self.candidates.costs < WRONG_LABELS)[:, None] & (self.excerpt.kind != "euler")
            as_good = self.with_same_axes <= self.with_same_axes[choice.place] + MARGIN / 2
            others = self.differs(name, choice.place) & unstated & self._allowed
            return bool(self.gravity and one_chip and not (choice.accel_map == SAME_AXES and (others & as_good).any()))
        others = self.differs(name, choice.place)
        if name == "angle_unit" and not others.any():
            return True  # by the values themselves
        for other in self.facts.keys() - {name, "up", "inverse", "order"}:
            others &= ~self.differs(other, choice.place)
        return bool(others.any() and self.with_same_axes[others].min() > self.with_same_axes[choice.place] + MARGIN)

    def _reads_otherwise(self, form: int, chosen: int) -> bool:
        """Where the driver is unsure, in the attitudes; else in the vertical or the turning, which all users need."""
        sent = self.excerpt.attitude[self.windows.rows[:, 0]]
        sent = sent[np.isfinite(sent).all(axis=1)]
        pair = [np.asarray(self.candidates.forms[place].attitude(sent)) for place in (form, chosen)]
        if not self.excerpt.claim_doubt("euler"):
            apart = components.product(pair[0][:, :1], components.conjugate(pair[1][:, :1]))
            heading = np.array([apart[0], 0 * apart[1], 0 * apart[2], apart[3]])
            pair[1] = np.array(components.product(heading / np.sqrt(components.dot4(heading, heading)), pair[1]))
        return not (2 * angle_deg(np.abs(components.dot4(*pair))) < SAME_ATTITUDE_DEG).all()

    def _unit_costs(self, options: Options) -> Floats | float:
        known = options.gyro_to_dps or self.excerpt.description.gyro_to_dps
        scales = self.windows.gyro_scales()
        if not (self.gyro and known) or scales is None:
            return 0.0
        is_off: Mask = np.abs(np.log(scales / known)) > np.log(units.DEGREES_PER_RADIAN) / 2
        return np.where(is_off[:, None], WRONG_GYRO_UNIT, 0.0)


def _gravity_slack_deg(excerpt: Excerpt, gravity: Fit) -> float:
    return MAX_YOUNG_MISFIT_DEG if excerpt.is_young and gravity.variety < STILL_VARIETY else MAX_GRAVITY_MISFIT_DEG


def _given(excerpt: Excerpt, options: Options) -> dict[str, Any]:
    applied = excerpt.description.euler_signs, excerpt.description.euler_angles
    given = {
        "order": options.order,
        "inverse": options.inverse,
        "euler": options.euler and AngleLayout.of_flag(options.euler).as_flag(*applied),
        "angle_unit": options.angle_unit,
        "up": options.world_axes[0],
    }
    return {name: value for name, value in given.items() if value is not None}


def _costs(fit: Fit | None, shape: tuple[int, ...]) -> Floats:
    """Minus the log-likelihood for errors of unknown size: what counts is the ratio of two misfits."""
    if not fit:
        return np.broadcast_to(0.0, shape)
    weight = ONE_POSE_WEIGHT + (VARIED_WEIGHT - ONE_POSE_WEIGHT) * fit.variety
    return weight * np.log1p((fit.misfit_deg / (NOISE_DEG + fit.noise_deg)) ** 2)


def _least(table: Floats) -> tuple[int, int]:
    return divmod(int(table.argmin()), int(table.shape[1]))
