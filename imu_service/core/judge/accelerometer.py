"""The accelerometer's scale, from the size of gravity. Rest shows it, where a launch or a ride would not."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from imu_drivers import doubts, units
from imu_drivers.provenance import Basis
from imu_drivers.readings import Floats
from imu_service.core.convention import Setting
from imu_service.core.judge.excerpt import Excerpt, length, windowed
from imu_service.core.judge.verdict import Scale, Verdict
from imu_service.core.options import Options

QUIET = 0.04  # in a window at rest, readings stay within this part of their size
RESTLESS = 0.2  # the same between the first two windows' means: a rocket may be rattling on its pad
MIN_QUIET_ROWS = 4
STEADY = 0.25  # without gravity, the size scatters more widely than this
GRAVITY_SLACK = 1.25  # an uncalibrated chip is off by up to a fifth
LOAD_WINDOWS = 8  # two seconds, which hold both the flight and the landing of a stride or a jump
MAX_CALMEST_LOAD_G = 1 / units.G_PER_M_S2 / GRAVITY_SLACK  # a sprint stays below it, and m/s² taken for g never do
MIN_BRIEF_LOAD_G = 0.25  # a moment of any motion may be light, but g taken for m/s² are lighter still
MIN_COUNTS_PER_G = 50.0  # an accelerometer without gravity never reads so much, steadily, in any unit
MAX_RANGE_M_S2 = 2000.0  # below it, a steady reading with decimals may be a launch
COUNTS_SLACK = 1.12
USUAL_UNITS = tuple(units.ACCEL.sizes[name] for name in ("g", "m/s2", "mg", "ft/s2"))
COUNTS_PER_G = (*(2**bits for bits in range(6, 17)), 100, *(10**power for power in range(4, 10)))


def settle_accelerometer(excerpt: Excerpt, options: Options, verdict: Verdict) -> Floats | None:
    """Fills in the verdict, and gives the readings in g if they hold gravity."""
    stated = options.accel_to_g or excerpt.description.accel_to_g
    verdict.accel = Scale(stated or 1.0, excerpt.accel.wrap if excerpt.accel else 0.0)
    if not excerpt.accel:
        return None
    accel = excerpt.accel.values
    at_rest, in_motion = _sizes_of_gravity(excerpt, accel)
    sizes, is_load = at_rest + in_motion, bool(stated and _may_be_load(excerpt, accel * stated))
    shown = nearest((1 / size for size in sizes), [stated] if stated else [], GRAVITY_SLACK)
    # Motion may read like 1 g in another unit, so only rest speaks against a stated one that fits.
    shown = shown or nearest((1 / size for size in (at_rest if is_load else sizes)), USUAL_UNITS, GRAVITY_SLACK)
    if not shown and stated and len(sizes) > 2:  # a chip whose range is twice the one that its driver knows
        shown = nearest([1 / max(sizes)], [2 * stated], COUNTS_SLACK)
    if not shown and is_load:
        shown = stated
    if not shown and sizes and sizes[0] > (MIN_COUNTS_PER_G if excerpt.accel.are_whole else MAX_RANGE_M_S2):
        shown = _per_count(sizes, excerpt, verdict)
    factor = options.accel_to_g or shown or stated or 1.0
    name = units.ACCEL.name_of(shown or factor)
    basis: Basis = "declared" if factor == stated else "inferred" if shown else "assumed"
    verdict.settled["accel_unit"] = Setting(units.ACCEL.name_of(factor), "given" if options.accel_unit else basis)
    verdict.accel = verdict.accel._replace(factor=factor)
    if shown and shown != factor:
        verdict.withdraw("accel_unit")
        verdict.doubt(doubts.WRONG_ACCEL_FLAG, given=options.accel_unit, found=name)
    elif shown and stated and shown != stated:
        verdict.notes.append(f"the accelerometer is not in its declared unit: gravity shows --accel-unit {name}")
    elif not shown and not stated and excerpt.kind != "raw" and accel.any():
        verdict.notes.append("the accelerometer shows no steady gravity, so g was assumed: see --accel-unit")
    return accel * shown if shown else None


def quiet_windows(excerpt: Excerpt, accel: Floats) -> tuple[int, NDArray[np.bool_], Floats]:
    """The rows in a window, the windows in which the accelerometer stands still, and each window's mean."""
    rows = min(max(excerpt.window_rows, MIN_QUIET_ROWS), len(accel) or 1)
    windows = windowed(accel, rows)
    means = windows.mean(axis=1)
    return rows, length(windows - means[:, None]).mean(axis=1) < QUIET * length(means), means


def nearest(measured: Iterable[float], known: Iterable[float], slack: float) -> float | None:
    """The known value that is nearest, by ratio, to the first measured one that has any within `slack`."""
    for value in measured:
        off, best = min(((abs(math.log(value / each)), each) for each in known), default=(math.inf, None))
        if off < math.log(slack):
            return best
    return None


def _may_be_load(excerpt: Excerpt, accel_g: Floats) -> bool:
    """Whether a body could feel this. Over seconds it averages 1 g or more, however it moves, unless it falls."""
    sizes_g = length(accel_g[accel_g.any(axis=1)])
    if not len(sizes_g):
        return False
    loads_g = windowed(sizes_g, min(excerpt.window_rows * LOAD_WINDOWS, len(sizes_g))).mean(axis=1)
    least_g = MIN_BRIEF_LOAD_G if len(accel_g) < excerpt.window_rows else 1 / GRAVITY_SLACK
    return bool(np.median(loads_g) > least_g and loads_g.min() < MAX_CALMEST_LOAD_G)


def _sizes_of_gravity(excerpt: Excerpt, accel: Floats) -> tuple[list[float], list[float]]:
    """What 1 g may read, likeliest first: at the first rest and the usual one; at the start and in steady motion."""
    _, quiet, means = quiet_windows(excerpt, accel)
    resting, sizes = length(means[quiet]), length(accel[accel.any(axis=1)])
    at_rest = [resting[0], np.median(resting)] if len(resting) and len(accel) >= MIN_QUIET_ROWS else []
    in_motion: list[float] = []
    if len(means) > 1 and length(means[1] - means[0]) < RESTLESS * length(means[0]):
        in_motion.append(float(length(means[:2].mean(axis=0))))
    if len(sizes) and np.median(np.abs(sizes / np.median(sizes) - 1)) < STEADY:
        in_motion.append(float(np.median(sizes)))
    return list(map(float, at_rest)), in_motion


def _per_count(sizes: list[float], excerpt: Excerpt, verdict: Verdict) -> float:
    size, counts = sizes[0], nearest(sizes, COUNTS_PER_G, COUNTS_SLACK)
    if not counts and excerpt.kind == "raw":
        verdict.doubt(doubts.ODD_ACCEL_COUNTS, counts=size)
    return 1 / (counts or size)
