"""Every form that a source's attitude might have, and how unlikely each is before any evidence.

A cost is minus the logarithm of the odds against the expected reading: 2.3 is one in ten, 4.6 one in a hundred.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from imu_drivers import units
from imu_drivers.doubts import ANGLE_TOPICS
from imu_drivers.hints import Axis
from imu_drivers.readings import Description, Floats
from imu_service.core.judge.excerpt import ROUNDING, Excerpt
from imu_service.core.judge.forms import AngleLayout, Form, has_three_axes
from imu_service.core.options import AXES, Options

SHIFTED_LABELS = "zwxy"  # an order that --order can't give

UNNAMED_XYZW = 0.5  # nearly as common as wxyz
WRONG_LABELS = 6.0
UNSTATED_INVERSE = 4.5
WRONG_DIRECTION = 6.5
UP_COSTS: dict[Axis, float] = {"+z": 0.0, "-z": 1.0, "+y": 3.0, "+x": 4.0, "-x": 4.0, "-y": 4.0}
WRONG_UP = 3.0  # besides, where the source states another
UPSIDE_DOWN = 2.0  # against what the source states: many drivers pass on north-east-down as it comes
SEQUENCE_COSTS = {"ZYX": 2.0, "ZXY": 2.0, "XYZ": 3.0, "YXZ": 3.0, "XZY": 4.0, "YZX": 4.0}
CLOCKWISE_YAW = 1.5  # as a compass counts
REVERSED_TILT = 2.0
SWAPPED_TILTS = 2.0  # pitch about x and roll about y, as on phones
SWAPPED_YAW = 4.0
WRONG_ANGLES = 6.0  # besides, where the source states its sequence
OTHER_ANGLE_UNIT = 1.0

# Degrees per count that devices use, coarsest first. An angle that wraps shows which: it jumps by a whole turn.
ANGLE_COUNTS_DEG = (0.1, 1 / 16, units.DEGREES_PER_RADIAN / 1000, 0.01, 180 / 32768, 0.001)
WRAP_SLACK = 0.08  # of a turn: what the body may turn in the sample that wraps
MIN_RADIAN_ROWS = 64  # a board in degrees also starts near zero, so radians are not guessed at once


@dataclass(frozen=True)
class Candidates:
    forms: tuple[Form, ...]
    costs: Floats
    facts: dict[str, np.ndarray]  # for each option, its value in each form

    @cached_property
    def reduced(self) -> tuple[list[Form], list[int], Floats]:
        """The few forms that must be worked out, which of them stands for each form, and by what rotation."""
        bases, rotations = zip(*(form.reduced() for form in self.forms), strict=True)
        places = {base: place for place, base in enumerate(dict.fromkeys(bases))}
        return list(places), [places[base] for base in bases], np.array(rotations)


def candidates(excerpt: Excerpt, options: Options) -> Candidates:
    source = excerpt.description
    if excerpt.kind != "euler":
        guessed = source.order is None or excerpt.claim_doubt("order") is not None
        orders = _orders(source, guessed) if excerpt.kind == "quaternion" else {0: 0.0}
        stated = source.inverse is not None and excerpt.claim_doubt("inverse") is None
        return _of_components(tuple(orders.items()), bool(source.inverse), stated)
    given = options.euler and AngleLayout.of_flag(options.euler)
    return _of_angles(
        source.euler_sequence,
        (source.euler_signs, source.euler_angles),
        source.angle_to_rad,
        tuple(angle_units(excerpt, options).items()),
        inverse=bool(source.inverse if options.inverse is None else options.inverse),
        stated=not (is_guessed(excerpt) or given),
        given=given or None,
        alone=excerpt.gyro is None and excerpt.accel is None,
    )


def is_guessed(excerpt: Excerpt) -> bool:
    """The sequence and signs of angles."""
    return any(excerpt.claim_doubt(about) is not None for about in ANGLE_TOPICS)


def up_costs(excerpt: Excerpt) -> Floats:
    """In the order of AXES."""
    stated = excerpt.description.up
    if stated is None:
        return np.array([UP_COSTS[axis] for axis in AXES])
    costs = {axis: UPSIDE_DOWN if axis[1] == stated[1] else UP_COSTS[axis] + WRONG_UP for axis in AXES}
    return np.array([0.0 if axis == stated else costs[axis] for axis in AXES])


def angle_units(excerpt: Excerpt, options: Options) -> dict[float, float]:
    """The cost of each number of degrees per count that the angles' values allow."""
    taken_deg = math.degrees(excerpt.description.angle_to_rad)
    if options.angle_unit:
        given = units.ANGLE.size_of(options.angle_unit)
        others = [size for size in (1.0, units.DEGREES_PER_RADIAN) if not math.isclose(size, given)]
        return dict.fromkeys([given, *others], 0.0)
    values = excerpt.attitude[np.isfinite(excerpt.attitude).all(axis=1)] / excerpt.description.angle_to_rad
    if excerpt.claim_doubt("angle_unit") is None or not len(values):
        return {taken_deg: 0.0}
    # The middle of three, so that one garbled line decides nothing.
    sizes = np.abs(values)
    largest = (np.median([sizes[:-2], sizes[1:-1], sizes[2:]], axis=0) if len(sizes) > 2 else sizes).max(axis=0)
    if largest.max() <= 2 * math.pi + 0.01:
        return _radians_or_degrees(values)
    if largest.max() <= 361 or (np.abs(values - values.round()) > ROUNDING).any() or _wraps(values, 1.0):
        return {1.0: 0.0}
    fitting = [size for size in ANGLE_COUNTS_DEG if largest.max() * size <= 361]
    if wrapping := [size for size in fitting if _wraps(values, size)]:
        return {min(wrapping, key=lambda size: abs(np.abs(np.diff(values, axis=0)).max() * size - 360)): 0.0}
    # Whole degrees of yaw may just be counting on past a turn.
    likeliest = [1.0, *fitting[:1]] if np.sort(largest)[1] <= 90 else [*fitting[:3], 1.0]
    return {size: OTHER_ANGLE_UNIT * bool(place) for place, size in enumerate(likeliest)}


def _radians_or_degrees(values: Floats) -> dict[float, float]:
    radian = units.DEGREES_PER_RADIAN
    if _wraps(values, radian):
        return {radian: 0.0}
    stayed_small = np.ptp(values[: len(values) // 2 + 1], axis=0).max() > 1  # degrees that move so far go further
    are_fine = (np.abs(values * 1000 - (values * 1000).round()) > ROUNDING).any()  # few print degrees so finely
    in_radians = len(values) >= MIN_RADIAN_ROWS and (stayed_small or are_fine)
    return {radian: 0.0, 1.0: OTHER_ANGLE_UNIT} if in_radians else {1.0: 0.0, radian: OTHER_ANGLE_UNIT}


def _wraps(values: Floats, size_deg: float) -> bool:
    """Some angle jumps by a whole turn, in steps that are otherwise far smaller."""
    turns = np.abs(np.diff(values, axis=0)) * size_deg / 360
    wrapping = np.abs(turns - 1) < WRAP_SLACK
    return bool(wrapping.any() and wrapping.sum() > ((turns > 0.25) & ~wrapping).sum())


def _orders(source: Description, guessed: bool) -> dict[int, float]:
    if source.order == "xyzw":
        return {3: 0.0, 0: UNNAMED_XYZW if guessed else WRONG_LABELS}
    return {0: 0.0, 3: UNNAMED_XYZW} if guessed else {0: 0.0, 3: WRONG_LABELS, 1: WRONG_LABELS}


@lru_cache(maxsize=32)
def _of_components(orders: tuple[tuple[int, float], ...], inverse: bool, stated: bool) -> Candidates:
    directions = {inverse: 0.0, not inverse: WRONG_DIRECTION if stated else UNSTATED_INVERSE}
    costs = {Form(w, way): cost + way_cost for w, cost in orders for way, way_cost in directions.items()}
    facts = {"inverse": np.array([form.inverse for form in costs])}
    if len(orders) > 1:
        facts = {
            "order": np.array([{0: "wxyz", 3: "xyzw", 1: SHIFTED_LABELS}[form.w_column] for form in costs]),
            **facts,
        }
    return Candidates(tuple(costs), np.array(list(costs.values())), facts)


@lru_cache(maxsize=32)
def _of_angles(
    sent: str,
    applied: tuple[tuple[int, ...], str],
    angle_to_rad: float,
    sizes: tuple[tuple[float, float], ...],
    *,
    inverse: bool,
    stated: bool,
    given: AngleLayout | None,
    alone: bool,
) -> Candidates:
    readings = {(AngleLayout(sent), inverse): 0.0}
    if not alone:
        readings[AngleLayout(sent), not inverse] = WRONG_DIRECTION if stated else UNSTATED_INVERSE
        for euler, cost in _other_sequences(sent):
            readings.setdefault((euler, inverse), cost + WRONG_ANGLES * stated)
    if given:
        readings.setdefault((given, inverse), 0.0)
    rows = [
        (Form(0, way, euler, round(math.radians(size) / angle_to_rad, 12)), cost + size_cost, size)
        for size, size_cost in sizes
        for (euler, way), cost in readings.items()
    ]
    forms, costs, form_sizes = zip(*rows, strict=True)
    facts = {
        "angle_unit": np.array([units.ANGLE.name_of(size) for size in form_sizes]),
        "euler": np.array([form.euler.as_flag(*applied) for form in forms]),
        "inverse": np.array([form.inverse for form in forms]),
    }
    return Candidates(forms, np.array(costs), facts)


def _other_sequences(sent: str) -> Iterator[tuple[AngleLayout, float]]:
    if not has_three_axes(sent) or sent.islower():
        return
    for (sequence, cost), columns, signs in itertools.product(
        SEQUENCE_COSTS.items(), itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    ):
        held = "".join(sent[column] for column in columns)
        swap = 0.0 if held == sequence else SWAPPED_TILTS if held.index("Z") == sequence.index("Z") else SWAPPED_YAW
        reversals = [axis for axis, sign in zip(held, signs, strict=True) if sign < 0]
        reversal = sum(CLOCKWISE_YAW if axis == "Z" else REVERSED_TILT for axis in reversals)
        yield AngleLayout(sequence, columns, signs), cost * (sequence != sent) + swap + reversal
