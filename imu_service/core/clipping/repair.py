"""Restores the rotation that a gyro missed while it sat at its limit.

The magnetometer goes on turning, so where it moves as the clipped axis would move it, it gives the missing rate. Else a
short peak is rebuilt from the slopes of its flanks, and made as tall as gravity before and after it asks. What the
other sensors can't bear out is a guess, and is added up in `unproven_rad`.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.calibration.parameters import DEG
from imu_service.core.calibration.samples import (
    CLIPPED,
    FIELD,
    FORCE,
    LOST,
    NO_SAMPLES,
    RATE,
    Samples,
    T,
    chained,
    nearby_sum,
    steps_rad,
)
from imu_service.core.clipping.limit import CONTEXT_ROWS, FLAT, OTHER_AXES
from imu_service.rotation import components

LIVE_WAIT_S, RECORDED_WAIT_S = 0.5, 30.0  # the longest that a clipped sample is held
MAX_HELD_ROWS = 32_768
ONE_MOTION_S = 0.25  # peaks that are closer together are repaired together
SIDE_S = 1.0  # before and after, over which gravity is taken
FLANK_S = 0.03
MAX_PEAK_S = 1.0  # the flanks say nothing of a longer one
USUAL_EXCESS = 0.8  # of the limit: the most that steep flanks suggest
HEIGHTS = np.geomspace(1 / 5, 5, 33)  # that are tried, as multiples of what the flanks suggest
HEIGHT_ERROR = 0.7  # of the flanks' guess, as a logarithm
GRAVITY_ERROR_RAD = 10 * DEG  # of its direction, beside a trick
CALM_G = 0.3
MAX_PROVEN_ERROR_RAD = 25 * DEG
MIN_FIELD_ROWS = 12
MAX_FIELD_SCATTER = 0.15  # from sample to sample, of its distance from the axis, which a turn about the axis keeps
MAX_SHORTFALL = 0.1  # of the limit: by so much the field may seem to turn slower than the gyro says
FIELD_ERROR_RAD, FIELD_ERROR_RAD_S = 2 * DEG, 8 * DEG
UNKNOWN_EXCESS = 0.25  # of the limit: the error that is assumed where nothing shows the missed rate


class Repair(NamedTuple):
    excess: Floats  # (3, n), in rad/s
    error_rad: float
    is_proven: bool


class ClipRepair:
    """Holds clipped samples until enough has followed. It decides by the samples alone, not by where a block ends."""

    def __init__(self, looks_ahead: bool) -> None:
        self._wait_s = RECORDED_WAIT_S if looks_ahead else LIVE_WAIT_S
        self._lag_rows = CONTEXT_ROWS if looks_ahead else 0  # a limit is known only some samples into its first plateau
        self._past: list[Samples] = []  # not repaired
        self._held = NO_SAMPLES
        self.unproven_rad = 0.0

    def feed(self, samples: Samples, is_last: bool = False) -> Samples:
        if not (self._held.size or self._lag_rows or np.count_nonzero(samples[CLIPPED])):
            return self._passed(samples)
        held, parts = np.concatenate([self._held, samples], axis=1), []
        clipped = np.flatnonzero(held[CLIPPED])
        while len(clipped) and (stop := self._stop(held[T], clipped, is_last)):
            start = max(clipped[0] - self._lag_rows, 0)
            parts.append(self._passed(held[:, :start]))
            parts.append(self._repaired(held[:, start : stop[1]], stop[0] - start))
            held, clipped = held[:, stop[0] :], clipped[clipped >= stop[0]] - stop[0]
        free = held.shape[1] if is_last else max((clipped[0] if len(clipped) else held.shape[1]) - self._lag_rows, 0)
        self._held = held[:, free:].copy()
        return np.concatenate([*parts, self._passed(held[:, :free])], axis=1)

    def _stop(self, t_s: Floats, clipped: NDArray[np.intp], is_last: bool) -> tuple[int, int] | None:
        """The end of the first motion's clipped rows, and of those to look at. None if they have not all come."""
        latest = min(int(t_s.searchsorted(t_s[clipped[0]] + self._wait_s)), clipped[0] + MAX_HELD_ROWS) + 1
        rows = clipped[: clipped.searchsorted(latest)]
        last = rows[np.append(np.diff(t_s[rows]) > ONE_MOTION_S, True).argmax()]
        seen = min(int(t_s.searchsorted(t_s[last] + SIDE_S)) + 1, latest)
        return (last + 1, seen) if seen <= len(t_s) or is_last else None

    def _passed(self, samples: Samples) -> Samples:
        if samples.size:
            self._past.append(samples)
            if len(self._past) > 1024 or samples.shape[1] > 1024:
                self._past = [self._before(samples.item(T, -1)).copy()]
        return samples

    def _before(self, t_s: float) -> Samples:
        past = np.concatenate([NO_SAMPLES, *self._past], axis=1)
        return past[:, max(past[T].searchsorted(t_s - SIDE_S), past.shape[1] - MAX_HELD_ROWS) :]

    def _repaired(self, samples: Samples, count: int) -> Samples:
        """The first `count` of these samples, repaired. The others only show what came after."""
        before = self._before(samples.item(T, 0))
        around, own = np.concatenate([before, samples], axis=1), slice(before.shape[1], before.shape[1] + count)
        self._past = [around[:, : own.stop]]
        repaired, on_limit = samples[:, :count].copy(), _on_limit(around, own)
        if not on_limit.any():
            return repaired
        repair = _by_field(around, on_limit) or _by_shape(around, on_limit)
        rows = on_limit[:, own].any(axis=0)
        repaired[RATE] += repair.excess[:, own]
        repaired[LOST] = rows * repair.error_rad / rows.sum()
        self.unproven_rad = math.hypot(self.unproven_rad, 0.0 if repair.is_proven else repair.error_rad)
        return repaired


def _on_limit(samples: Samples, own: slice) -> NDArray[np.bool_]:
    """(3, n): each axis where it is flat at the limit, in the rows that are to be repaired."""
    sizes = abs(samples[RATE])
    limit = sizes.max(axis=0)[own][samples[CLIPPED, own] > 0].min()
    is_flat = (abs(np.diff(samples[RATE])) <= FLAT * limit) & (sizes[:, 1:] >= limit * (1 - OTHER_AXES))
    on_limit = np.zeros(sizes.shape, bool)
    on_limit[:, own] = (np.pad(is_flat, ((0, 0), (1, 0))) | np.pad(is_flat, ((0, 0), (0, 1))))[:, own]
    return on_limit


def _steps(samples: Samples, excess: Floats | float = 0.0) -> Floats:
    rate = samples[RATE] + excess
    return np.array(steps_rad(rate[:, :-1], rate[:, 1:], np.diff(samples[T])))


def _by_field(samples: Samples, on_limit: NDArray[np.bool_]) -> Repair | None:
    """The missed rate from the magnetometer. It needs no calibration: the field circles a centre found here."""
    field, rows = samples[FIELD], np.asarray(on_limit.any(axis=0))
    if samples.shape[1] < MIN_FIELD_ROWS or not np.isfinite(field).all() or not (spread := field.std(axis=1).max()):
        return None
    field = (field - field.mean(axis=1, keepdims=True)) / spread
    covariance = field @ field.T / field.shape[1] + 0.003 * np.eye(3)  # a circle's centre is free along its axis
    field -= np.linalg.solve(covariance, field @ components.squared_length(field) / field.shape[1] / 2)[:, None]
    # Of several clipped axes, the field can't tell which turned further.
    axes = (np.sign(samples[RATE]) * on_limit / np.sqrt(np.maximum(on_limit.sum(axis=0), 1)))[:, 1:]
    expected = components.rotate(components.from_rotation_vector(-_steps(samples)), field[:, :-1])
    seen_along, expected_along = components.dot(axes, field[:, 1:]), components.dot(axes, expected)
    sines = components.dot(axes, components.cross(field[:, 1:], expected))
    missed_rad = np.arctan2(sines, components.dot(field[:, 1:], expected) - seen_along * expected_along) * rows[1:]
    radii = np.sqrt(np.maximum(components.squared_length(field[:, 1:]) - seen_along**2, 0))[rows[1:]]
    step_s = np.diff(samples[T]) * rows[1:]
    read_rad = components.dot(axes, samples[RATE, 1:]) @ step_s
    if (
        not len(radii)
        or abs(np.diff(radii)).sum() > MAX_FIELD_SCATTER * radii.sum()
        or missed_rad.sum() < -MAX_SHORTFALL * read_rad
    ):
        return None
    # A magnetometer is noisy, and often slower than the gyro. Smoothing keeps the sum.
    reach = max(2, round(2 * FLANK_S / np.median(np.diff(samples[T]))))
    rates = nearby_sum(missed_rad, reach) / np.maximum(nearby_sum(step_s, reach), 1e-9) * rows[1:]
    rates += (missed_rad.sum() - rates @ step_s) / step_s.sum()
    excess = np.pad(axes * rates, ((0, 0), (1, 0)))
    return Repair(excess, FIELD_ERROR_RAD + FIELD_ERROR_RAD_S * step_s.sum(), True)


def _by_shape(samples: Samples, on_limit: NDArray[np.bool_]) -> Repair:
    step_s, rows = np.gradient(samples[T]), np.flatnonzero(on_limit.any(axis=0))
    if (excess := _peaks(samples, on_limit)) is None:
        unknown_rad = UNKNOWN_EXCESS * components.length(samples[RATE] * on_limit) @ step_s
        return Repair(np.zeros(on_limit.shape), unknown_rad, False)
    guess_rad = components.length(excess) @ step_s
    costs = (np.log(HEIGHTS) / HEIGHT_ERROR) ** 2 / 2
    if (
        guess_rad > GRAVITY_ERROR_RAD / 4
        and (misses := _gravity_misses(samples, excess, rows[0], rows[-1])) is not None
    ):
        costs += 2 * np.log1p((misses / GRAVITY_ERROR_RAD) ** 2 / 4)  # a long tail, since a push may hide gravity
        is_borne_out = misses[costs.argmin()] < 2 * GRAVITY_ERROR_RAD and np.ptp(misses) > 2 * GRAVITY_ERROR_RAD
    else:
        is_borne_out = False
    height, chances = HEIGHTS[costs.argmin()], np.exp(costs.min() - costs)
    error_rad = guess_rad * np.average(abs(HEIGHTS - height), weights=chances)
    return Repair(excess * height, error_rad, bool(is_borne_out and error_rad < MAX_PROVEN_ERROR_RAD))


def _peaks(samples: Samples, on_limit: NDArray[np.bool_]) -> Floats | None:
    """Over each plateau, the cubic that goes on from its flanks. None if one is too long, or lacks a flank."""
    t_s, excess = samples[T], np.zeros(on_limit.shape)
    edges = np.diff(on_limit.astype(int), prepend=0, append=0)
    for axis, start, stop in zip(*(edges > 0).nonzero(), (edges < 0).nonzero()[1], strict=True):
        if not start or stop == len(t_s) or t_s[stop] - t_s[start - 1] > MAX_PEAK_S:
            return None
        rate, level = samples[RATE][axis], samples[RATE][axis, start]
        start_s, end_s = (t_s[start - 1] + t_s[start]) / 2, (t_s[stop - 1] + t_s[stop]) / 2
        flank_s = max(FLANK_S, t_s[start] - t_s[start - 1])
        rise, fall = (level - np.interp([start_s - flank_s, end_s + flank_s], t_s, rate)) / flank_s
        along = (t_s[start:stop] - start_s) / (end_s - start_s)
        peak = (end_s - start_s) * along * (1 - along) * (rise * (1 - along) + fall * along)
        # A steep flank is a kick, after which the rate stays as it is.
        excess[axis, start:stop] = USUAL_EXCESS * level * np.tanh(np.maximum(peak / (USUAL_EXCESS * level), 0))
    return excess


def _gravity_misses(samples: Samples, excess: Floats, first: int, last: int) -> Floats | None:
    """For each height: the angle between gravity before the peaks and after them. None where either is unknown."""
    attitudes = chained(np.pad(_steps(samples), ((0, 0), (1, 0))))
    force = np.nan_to_num(samples[FORCE])
    calm = force.any(axis=0) / (1 + ((components.length(force) - 1) / CALM_G) ** 2) ** 2
    calm[last + 1 :] *= np.cumsum(samples[CLIPPED, last + 1 :]) == 0
    calm[:first] *= np.cumsum(samples[CLIPPED, :first][::-1])[::-1] == 0
    upward = np.array(components.rotate(attitudes, force)) * calm * np.gradient(samples[T])
    start, end = first - 1, last + 1
    before, after = (
        np.array(components.rotate(components.conjugate(attitudes[:, row]), part.sum(axis=1)))
        for row, part in ((start, upward[:, :first]), (end, upward[:, end:]))
    )
    if min(components.length(before), components.length(after)) < SIDE_S / 10:
        return None
    inside = slice(start, end + 1)
    turns = np.transpose([chained(_steps(samples[:, inside], excess[:, inside] * each))[:, -1] for each in HEIGHTS])
    carried = components.rotate(turns, after)
    return np.arctan2(components.length(components.cross(carried, before)), components.dot(carried, before))  # type: ignore[no-any-return]
