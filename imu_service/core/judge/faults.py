"""Faults that show in the values themselves, however they are read."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from imu_drivers import doubts
from imu_drivers.readings import Floats
from imu_service.core.calibration.samples import chained, steps_rad
from imu_service.core.judge.excerpt import Excerpt, angle_deg, length, unit, windowed
from imu_service.core.judge.tilts import find_offset, tilt_range_deg
from imu_service.core.judge.verdict import Verdict
from imu_service.core.steps.steps import step_deg
from imu_service.rotation.components import Vector, dot, dot4, matrix_row, rotate

MIN_ROWS = 16  # a chip may send zeros while it wakes
RECENT_ROWS = 4096  # plenty to show a fault that is in every row
MAX_TILT_ANGLE_DEG = 3600.0  # ten turns of two angles at once; yaw alone may count on for ever
MIN_FROZEN_DPS, MIN_FROZEN_TILT_DEG = 20.0, 20.0  # movement that an attitude can't have missed
MIN_FROZEN_S = 2.0  # some devices renew their attitude only twice a second
MAX_SENSORS_IN_TURN = 6
# How far apart sensors must be, and in what share of the rows; an accelerometer also shakes.
TURN_TAKING = {"attitude": (3.0, 0.3), "accelerometer": (10.0, 0.6)}
MAX_MISSED_DEG = 15.0  # from one gyro sample to the next, by how much the rate changes in that time
MAX_FUSED_ROWS = 16_384
AVERAGED_WINDOWS = 8  # two seconds, over which strides and swings cancel
MIN_CARRIED_G, MAX_CARRIED_G = 0.85, 2.0
MAX_STRAY_DEG, MIN_STRAYS, MIN_STRAY_SHARE = 25.0, 2, 1 / 8
MIN_ACCEL_RANGE_G, NEAR_LIMIT = 2.0, 0.93  # offsets set each axis's limit a little apart
FLAT_G, MAX_CLIPPED_SHARE = 1e-4, 0.02  # no smooth peak stays this flat for such a share of the time
TILT_S = 3.0  # over which a plain filter follows gravity
MAX_LASTING_G = 0.7  # from 1 g, for seconds on end
MIN_LIVELY_SHARE = 0.1  # of the rows, in which a working axis's noise turns round
MIN_DEAD_ROWS, MIN_LIVELY_VALUES = 200, 8  # with fewer, an axis at rest may just sit on one of its coarse steps


def find_faults(excerpt: Excerpt, accel_g: Floats | None, verdict: Verdict) -> None:
    if len(excerpt) < MIN_ROWS:
        return
    if verdict.form:
        _of_attitude(excerpt, np.asarray(verdict.form.attitude(excerpt.attitude[-RECENT_ROWS:])), accel_g, verdict)
    elif excerpt.gyro and verdict.gyro:
        _of_raw(excerpt, verdict.gyro._replace(wrap=0).applied(excerpt.gyro.values), accel_g, verdict)


def _of_attitude(excerpt: Excerpt, attitude: Floats, accel_g: Floats | None, verdict: Verdict) -> None:
    usable = attitude[:, np.isfinite(attitude).all(axis=0)]
    if excerpt.kind == "euler" and verdict.form:
        sizes_deg = np.degrees(np.abs(np.nan_to_num(excerpt.attitude))) * verdict.form.angle_scale
        if np.median(np.sort(sizes_deg, axis=1)[:, 1]) > MAX_TILT_ANGLE_DEG:
            verdict.withdraw("angle_unit")
            verdict.doubt(doubts.NO_ANGLES, size_deg=np.median(sizes_deg.max(axis=1)))
            return
    elif excerpt.kind == "quaternion" and _share_of_odd_length(excerpt) > 0.5:
        verdict.doubt(doubts.QUATERNIONS_REJECTED)
        return
    if usable.shape[1] < MIN_ROWS:
        return
    if not np.ptp(excerpt.attitude[np.isfinite(excerpt.attitude).all(axis=1)], axis=0).any():
        if len(excerpt) * excerpt.step_s > MIN_FROZEN_S and _moves(excerpt, accel_g, verdict):
            verdict.doubt(doubts.ATTITUDE_NEVER_CHANGES)
        return
    path_deg = np.cumsum(step_deg(usable[:, :-1], usable[:, 1:]), axis=1).T

    def apart_deg(rows: int) -> Floats:
        """A fast spin also comes back every few rows, but by going round."""
        went_round = length(path_deg[rows:] - path_deg[:-rows]) > 180
        return np.where(went_round, 180, 2 * angle_deg(np.abs(dot4(usable[:, 1 + rows :], usable[:, 1:-rows]))))

    _taking_turns(apart_deg, "attitude", verdict)


def _of_raw(excerpt: Excerpt, gyro_dps: Floats, accel_g: Floats | None, verdict: Verdict) -> None:
    if not gyro_dps.any() and (accel_g is None or _moves(excerpt, accel_g, verdict)):
        verdict.doubts.clear()
        verdict.doubt(doubts.GYRO_READS_ZERO)
        return
    for sent, kind in (
        (excerpt.gyro, doubts.DEAD_GYRO_AXIS),
        (excerpt.accel, doubts.DEAD_ACCEL_AXIS),
        (excerpt.mag, doubts.DEAD_MAG_AXIS),
    ):
        if sent and (axis := _dead_axis(sent.values)):
            verdict.doubt(kind, axis=axis)
    changes_deg = length(np.diff(gyro_dps, axis=0)) * excerpt.step_s
    if np.percentile(changes_deg, 95) > MAX_MISSED_DEG:
        verdict.doubt(doubts.GYRO_TOO_SLOW, hz=1 / excerpt.step_s)
    if accel_g is None:
        return
    up = unit(accel_g[-RECENT_ROWS:])
    _taking_turns(lambda rows: np.degrees(length(up[rows:] - up[:-rows])), "accelerometer", verdict)
    offset_dps = find_offset(excerpt, gyro_dps, accel_g, 1.0)
    _of_fusion(excerpt, gyro_dps if offset_dps is None else gyro_dps - offset_dps, accel_g, verdict)


def _of_fusion(excerpt: Excerpt, gyro_dps: Floats, accel_g: Floats, verdict: Verdict) -> None:
    rows = excerpt.window_rows * AVERAGED_WINDOWS
    lasting_g = length(windowed(accel_g, rows).mean(axis=1))
    if (lasting_g > 1 + MAX_LASTING_G).sum() >= MIN_STRAYS:  # the pull of a swing or a spin cancels in the world
        in_world = np.transpose(rotate(chained(_steps_rad(excerpt, gyro_dps)), accel_g[1:].T))
        lasting_g = length(windowed(in_world, rows).mean(axis=1))
    if (lasting_g > 1 + MAX_LASTING_G).sum() >= MIN_STRAYS:
        verdict.doubt(doubts.LASTING_ACCELERATION, load_g=lasting_g.max())
    elif not (verdict.checked or "gyro_axes" in verdict.doubted) and _loses_gravity(excerpt, gyro_dps, accel_g):
        verdict.doubt(doubts.FUSION_LOSES_GRAVITY)


def _share_of_odd_length(excerpt: Excerpt) -> float:
    return float(np.isnan(excerpt.attitude[excerpt.has_attitude, 0]).mean()) if excerpt.has_attitude.any() else 0.0


def _moves(excerpt: Excerpt, accel_g: Floats | None, verdict: Verdict) -> bool:
    if excerpt.gyro and verdict.gyro and verdict.settled["gyro_unit"].basis != "assumed":
        rates = windowed(excerpt.gyro.values, min(excerpt.window_rows, len(excerpt))).mean(axis=1)
        if np.abs(rates).max() * verdict.gyro.factor > MIN_FROZEN_DPS:
            return True
    return accel_g is not None and tilt_range_deg(excerpt, accel_g) > MIN_FROZEN_TILT_DEG


def _taking_turns(apart_deg: Callable[[int], Floats], witness: str, verdict: Verdict) -> None:
    """Each row is far from the one before, and back where it was a fixed number of rows earlier."""
    least_deg, least_share = TURN_TAKING[witness]
    steps_deg = apart_deg(1)
    for count in range(2, MAX_SENSORS_IN_TURN + 1):
        returns_deg, step = apart_deg(count), steps_deg[count - 1 :]
        if ((step > least_deg) & (returns_deg < step / 3)).mean() > least_share:
            verdict.doubt(doubts.SENSORS_TAKE_TURNS, witness=witness, count=count)
            return


def _steps_rad(excerpt: Excerpt, gyro_dps: Floats, first: int = 0) -> Vector:
    rates = np.radians(gyro_dps).T
    steps_s = np.nan_to_num(excerpt.steps_s[first:][: len(gyro_dps) - 1], nan=excerpt.step_s)
    return steps_rad(rates[:, :-1], rates[:, 1:], steps_s)


def _dead_axis(readings: Floats) -> str | None:
    """One that never changes, while the other two have the noise of a real chip."""
    changes = np.diff(readings[-RECENT_ROWS:], axis=0)
    changes = changes[changes.any(axis=1)]
    if len(changes) < MIN_DEAD_ROWS:
        return None
    is_lively = (changes[1:] * changes[:-1] < 0).mean(axis=0) > MIN_LIVELY_SHARE
    is_lively &= [len(np.unique(axis)) >= MIN_LIVELY_VALUES for axis in readings[-RECENT_ROWS:].T]
    return "xyz"[is_lively.argmin()] if is_lively.sum() == 2 and not changes[:, ~is_lively].any() else None


def _loses_gravity(excerpt: Excerpt, gyro_dps: Floats, accel_g: Floats) -> bool:
    """The last net: over some seconds, the accelerometer must point up in the world that the fusion finds."""
    first = excerpt.run_starts[-1]  # nothing can be fused across rows that were dropped
    rows = excerpt.window_rows * AVERAGED_WINDOWS
    accel_g, gyro_dps = accel_g[first : first + MAX_FUSED_ROWS], gyro_dps[first:]
    if len(accel_g) < MIN_STRAYS * rows or length(gyro_dps).max() < MIN_FROZEN_DPS:
        return False
    from vqf import BasicVQF

    steps = np.column_stack(_steps_rad(excerpt, gyro_dps[: len(accel_g)], first))
    attitude = BasicVQF(1.0, tauAcc=max(TILT_S / excerpt.step_s, 1)).updateBatch(steps, accel_g[1:].copy())["quat6D"]
    upward_g = windowed(dot(matrix_row(attitude.T, 2), accel_g[1:].T), rows).mean(axis=1)
    size_g = windowed(length(accel_g[1:]), rows).mean(axis=1)
    moving = windowed(length(gyro_dps[1 : len(accel_g)]), rows).max(axis=1) > MIN_FROZEN_DPS
    judged = moving & (size_g > MIN_CARRIED_G) & (size_g < MAX_CARRIED_G)  # neither falling nor launched
    peaks_g = abs(accel_g[1:]).max(axis=1)
    at_limit = peaks_g > max(peaks_g.max(), MIN_ACCEL_RANGE_G) * NEAR_LIMIT
    at_limit &= abs(np.diff(peaks_g, prepend=0)) < FLAT_G
    judged &= windowed(at_limit, rows).mean(axis=1) < MAX_CLIPPED_SHARE  # what is cut off a stride is missing upwards
    strays = judged & (upward_g < np.minimum(size_g, 1) * np.cos(np.radians(MAX_STRAY_DEG)))
    return bool(strays.sum() >= max(MIN_STRAYS, judged.sum() * MIN_STRAY_SHARE))
