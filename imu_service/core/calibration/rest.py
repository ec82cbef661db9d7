"""Which seconds are rest, where the gyro reads its bias and nothing else.

A gyro that holds a steady level while gravity stands still is either at rest, or turning about the vertical. Rest is
the level that the chip starts from or comes back to, whatever its size; of two such, the one much nearer zero. A level
may drift, but a step away from it is a turn, however slow. A magnetometer can settle the matter.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration.intervals import Intervals
from imu_service.core.calibration.parameters import DEG
from imu_service.core.calibration.samples import nearby_sum
from imu_service.core.calibration.spells import MAX_AVERAGED, MIN_STEP, QUIET_NOISE, SPELL, Spell, Spells, Vector

MOVED_NOISE = 2 * DEG  # beyond any knock on the table: someone has taken it up
FOLLOW = 0.2  # a level moves this share of the way to each new spell's rate
MAX_WARMING = 0.004 * DEG  # each second: how fast a bias moves while the chip warms up
MIN_SUSPECT_DRIFT = 0.5 * DEG  # warmth moves all three axes, so this much about the vertical alone may be a turn
DRIFT_PER_S, MAX_DRIFT = 0.0005 * DEG, 0.4 * DEG  # how far a level may have gone since it was last seen
DRIFT_PER_G = 0.2 * DEG  # a gyro also feels gravity a little
MAX_AXIS_LEAN = 12 * DEG  # from the vertical, of a turn that gravity would not show
# A rate about the vertical is a turn if it is this large, and this many times the rate across, which must be bias.
TURNS = ((10 * DEG, 2.0), (1 * DEG, 30.0))
# In nats: how much likelier a level is to be rest if it came first, was remembered, or was returned to.
FIRST_ODDS, REMEMBERED_ODDS, RETURN_ODDS = 3.0, 4.0, 2.0
CLOSE_ODDS, CLOSE_TO_FIRST_ODDS = 1.0, 3.0  # a level within these odds of the best is a rival; wider for the first
SMALL_BIAS = 0.2 * DEG  # all smaller biases are equally likely
FIELD_TEST_RAD, FIELD_NOISES = 12 * DEG, 6.0  # a turn this far moves the field by many times its noise
MIN_ABSENCE_S = 5.0  # away from a level, to count as a return; less may be noise
MAX_LEVELS = 8
MAX_ROUGHER = 2.0  # times the noise at rest. The estimate of a spell's noise is itself rough


class _Watch(NamedTuple):
    """The field at one time, and how far a level's rate, or its drift, would have turned the sensor since."""

    field: Vector
    t_s: float
    rate_rad: float = 0.0
    drift_rad: float = 0.0


_NO_WATCH = _Watch([], 0.0)


@dataclass(eq=False)
class SteadyRate:
    """A level: a rate that the gyro has held, and the signs for and against its being rest."""

    rate: Vector
    force: Vector | None = None  # the accelerometer's reading when the level was last seen
    anchor: Vector | None = None  # its rate at first, or when the field last stood still
    watch: _Watch = _NO_WATCH
    seen_s: float = -math.inf
    seconds: float = 0.0
    noise: float = math.inf  # of its latest spell
    visits: int = 0
    is_first: bool = False  # the first seen of the levels that may be rest
    is_remembered: bool = False
    may_be_bias: bool = False
    field_stood: bool = False
    field_moved: bool = False
    suspect_rad: float = 0.0  # of drift about the vertical alone, which no field has checked

    @property
    def odds(self) -> float:
        """The log odds that it is rest. Biases come in all sizes, each tenfold range as often as the next."""
        if not self.may_be_bias or (self.field_moved and not self.field_stood and self.visits < 2):
            return -math.inf
        signs = FIRST_ODDS * self.is_first + REMEMBERED_ODDS * self.is_remembered
        return signs + RETURN_ODDS * (self.visits > 1) - 3 * math.log(math.hypot(*self.rate) + SMALL_BIAS)


class RestFinder:
    def __init__(self, remembered_bias: Floats) -> None:
        self._levels: list[SteadyRate] = []
        if np.isfinite(remembered_bias).all():
            self._levels.append(SteadyRate(remembered_bias.tolist(), visits=1, may_be_bias=True, is_remembered=True))
        self._spells = Spells()
        self._labels: list[SteadyRate | None] = []  # for each interval that is kept, but for the pending ones
        self._level: SteadyRate | None = None  # of the latest spell
        self._has_moved = False

    @property
    def rest(self) -> SteadyRate | None:
        best = max(self._levels, key=lambda level: level.odds, default=None)
        return best if best and best.odds > -math.inf else None

    @property
    def only_turns(self) -> bool:
        """Steady rates were seen, and none of them was rest."""
        return not self.rest and any(level.seconds for level in self._levels)

    @property
    def rivals(self) -> list[SteadyRate]:
        """Other levels than the chosen one that may well be rest."""
        if not (rest := self.rest) or rest.field_stood:
            return []
        odds = rest.odds if rest.seconds else -math.inf
        others = (level for level in self._levels if level is not rest)
        return [each for each in others if each.odds > odds - (CLOSE_TO_FIRST_ODDS if each.is_first else CLOSE_ODDS)]

    def unsettled_rad(self) -> float:
        """By how much the count of turns is wrong, if the chosen level is not rest after all."""
        if not (rest := self.rest) or rest.field_stood:
            return 0.0
        if len(self._levels) == 1 and rest.visits < 2 and not self._has_moved:
            along = _split(rest.rate, rest.force)[0]
            return max(along * rest.seconds * (along > SMALL_BIAS), rest.suspect_rad)
        at_stake_rad = (math.dist(each.rate, rest.rate) * (each.seconds + rest.seconds) for each in self.rivals)
        return max([rest.suspect_rad, *at_stake_rad])

    def at_rest(self) -> NDArray[np.bool_]:
        """Which of the kept intervals are rest. Those next to motion are not, since it may have begun in them."""
        rest = self.rest or object()
        moves = [label is not rest for label in self._labels] + [True] * len(self._spells.pending)
        return nearby_sum(np.array(moves), SPELL - 1) < 1

    def forget(self, count: int) -> None:
        del self._labels[:count]

    def add(self, intervals: Intervals) -> None:
        for spell in self._spells.add(intervals):
            self._follow(spell)
            self._labels += [self._level] * SPELL
            self._has_moved |= spell.noise > MOVED_NOISE
            if self._level:
                self._consult_field(self._level, spell)

    def _follow(self, spell: Spell) -> None:
        level, rest = self._level, self.rest if spell.goes_on else None
        if not spell.goes_on or (rest and _is_too_rough(spell, rest)):
            self._relabel(spell.tilting if level else 0, None)
            self._level = None
            return
        if level and math.dist(spell.rate, level.rate) > spell.least_step:
            self._relabel(spell.averaged // 2, None)  # a mean shows a step late
            self._level = None
            return
        if not level or (level is not rest and rest and math.dist(level.rate, rest.rate) < MIN_STEP):
            level = self._level = self._level_for(spell)
            self._relabel(max(1, spell.averaged // 2), level)
            level.anchor = level.anchor if level.anchor and spell.field_noise > 0 else spell.rate
            if spell.end_s - level.seen_s > MIN_ABSENCE_S:
                level.watch = _Watch(spell.field, spell.end_s)
        change = _minus(spell.rate, level.rate)
        most = MAX_WARMING * spell.duration_s + FOLLOW * spell.noise if level.may_be_bias else math.inf
        share = min(FOLLOW, most / (math.hypot(*change) + 1e-12))
        level.rate = [old + share * part for old, part in zip(level.rate, change, strict=True)]
        level.force, level.seen_s, level.seconds = spell.force, spell.end_s, level.seconds + spell.duration_s
        level.noise = spell.noise

    def _relabel(self, spells: int, level: SteadyRate | None) -> None:
        if count := min(spells * SPELL, len(self._labels)):
            self._labels[-count:] = [level] * count

    def _level_for(self, spell: Spell) -> SteadyRate:
        rate, force, step = spell.rate, spell.force, spell.least_step

        def fits(level: SteadyRate) -> bool:
            moved_g = math.dist(force, level.force) if level.force and not math.isnan(force[0]) else 0.0
            drift = min(DRIFT_PER_S * (spell.end_s - level.seen_s), MAX_DRIFT) + DRIFT_PER_G * moved_g
            return math.dist(rate, level.rate) < step + drift

        rest, may_be_bias = self.rest, _may_be_bias(rate, force)
        level = min(filter(fits, self._levels), key=lambda level: math.dist(rate, level.rate), default=None)
        if rest and may_be_bias and (level is None or math.dist(rate, rest.rate) < step):
            change = _minus(rate, rest.rate)
            # No turn explains a change across gravity, so the bias itself has moved, as when a phone zeroes its gyro.
            is_turn = any(_may_be_turn(change, pose, step) for pose in (force, rest.force or force))
            level = rest if math.hypot(*change) < step or not is_turn else level
        if not level:
            is_first = may_be_bias and not any(each.seconds and each.may_be_bias for each in self._levels)
            level = SteadyRate(rate, is_first=is_first)
            self._levels = [*sorted(self._levels, key=lambda level: -level.odds)[: MAX_LEVELS - 1], level]
        level.visits += spell.end_s - level.seen_s > MIN_ABSENCE_S
        level.rate, level.may_be_bias = rate, level.may_be_bias or may_be_bias
        return level

    def _consult_field(self, level: SteadyRate, spell: Spell) -> None:
        """Once the level, or its drift, would have turned the sensor visibly, see whether the field has moved."""
        watch, rate = level.watch, _split(level.rate, spell.force)[0]
        drift, across = _split(_minus(level.rate, level.anchor or level.rate), spell.force)
        level.watch = watch = watch._replace(
            rate_rad=watch.rate_rad + rate * spell.duration_s * (not level.field_stood),
            drift_rad=watch.drift_rad + drift * spell.duration_s * (drift > across and level is self.rest),
        )
        if not spell.field_noise > 0:  # there is no magnetometer, or it is stuck
            level.suspect_rad += drift * spell.duration_s * (drift > max(MIN_SUSPECT_DRIFT, 5 * across))
        elif max(watch.rate_rad, watch.drift_rad) > FIELD_TEST_RAD > rate * spell.duration_s:
            has_stood = math.dist(spell.field, watch.field) < FIELD_NOISES * spell.field_noise
            if has_stood:
                level.field_stood, level.anchor = True, level.rate
            elif watch.drift_rad > watch.rate_rad / 2:
                self._relabel(round((spell.end_s - watch.t_s) / spell.duration_s + 1), None)
                level.rate, self._level = level.anchor or level.rate, None
            else:  # a magnet may pass a sensor at rest, so a field that once stood still outweighs this
                level.field_moved = True
            level.watch = _Watch(spell.field, spell.end_s)


def _is_too_rough(spell: Spell, rest: SteadyRate) -> bool:
    """The spell is too noisy to compare with rest. That waits until more spells are averaged."""
    return spell.averaged < MAX_AVERAGED and spell.noise > MAX_ROUGHER * max(rest.noise, QUIET_NOISE)


def _minus(a: Vector, b: Vector) -> Vector:
    return [a[0] - b[0], a[1] - b[1], a[2] - b[2]]


def _split(rate: Vector, force: Vector | None) -> tuple[float, float]:
    """Its size along the vertical, and across. In a steady turn, however banked, a whole g lies along the axis."""
    size = math.hypot(*rate)
    if not force or math.isnan(force[0]) or not size:
        return size, 0.0
    along = min(size, abs(sum(a * b for a, b in zip(rate, force, strict=True))) / min(math.hypot(*force), 1))
    return along, math.sqrt(size * size - along * along)


def _may_be_turn(rate: Vector, force: Vector, step: float) -> bool:
    along, across = _split(rate, force)
    return across < step + along * math.tan(MAX_AXIS_LEAN)


def _may_be_bias(rate: Vector, force: Vector) -> bool:
    along, across = _split(rate, force)
    if math.isnan(force[0]):
        return along < TURNS[0][0]
    return not any(along > least and along > ratio * across for least, ratio in TURNS)
