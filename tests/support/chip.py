"""A cheap chip out of the bag, in known motions. Built with SciPy alone."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from imu_drivers.readings import Description, Readings
from tests.support.instruments import Track, times
from tests.support.judging import judged

UP = np.array([0, 0, 1.0])
EARTH_FIELD = np.array([0, 20.0, -44.0])  # µT, with north along +y
LEAN = Rotation.from_euler("zyx", [70, 9, -6], degrees=True)
HEADER = "time_s,gyro_x_dps,gyro_y_dps,gyro_z_dps,accel_x_g,accel_y_g,accel_z_g,mag_x_ut,mag_y_ut,mag_z_ut"


def eased(t, start_s, seconds):
    """From 0 to 1, with no jump in speed or acceleration."""
    u = np.clip((t - start_s) / seconds, 0, 1)
    return u**3 * (10 - 15 * u + 6 * u**2)


def steady(t, start_s, end_s, dps, ease_s=0.5):
    """The angle of a turn at a steady rate, with soft ends. In all it is `dps` × (`end_s` − `start_s`)."""

    def soft(s):
        u = np.clip(s / ease_s, 0, 1)
        return ease_s * (u**3 - u**4 / 2) + np.maximum(s - ease_s, 0)

    return dps * (soft(t - start_s) - soft(t - end_s))


def motion(seconds, yaw_deg=np.zeros_like, waved=None, hz=50, lean=LEAN):
    """Turns about the vertical, and is waved about from one time to another."""

    def attitude_at(t):
        attitude = lean
        if waved:
            fade = eased(t, waved[0], 2) - eased(t, waved[1] - 2, 2)
            swings = np.sin(np.outer(t, [0.9, 1.3, 0.7])) + 0.6 * np.sin(np.outer(t, [2.1, 0.5, 1.7]))
            attitude = Rotation.from_rotvec(0.65 * fade[:, None] * swings) * lean
        return Rotation.from_rotvec(np.outer(yaw_deg(t), UP), degrees=True) * attitude

    return Track.of(attitude_at, times(seconds, hz))


def calibration_poses(faces=6, turns="xyz", hz=50):
    """Rests on each face, a few degrees off, and then goes twice round each axis, which is held level."""
    moves = [("x", 180), ("y", 93), ("y", 176), ("z", 88), ("z", 183)][: faces - 1]  # about the body's axes
    # From lying flat, x and y are level. A quarter turn about x makes z level.
    rolls = [move for axis in turns for move in [("x", 90)] * (axis == "z") + [(axis, 720)]]
    start = Rotation.from_euler("xy", [4, -3], degrees=True)

    def attitude_at(t):
        attitude, at_s = start, 4.0
        back = [(axis, -degrees) for axis, degrees in reversed(moves)] if rolls else []
        for (axis, degrees), rest_s in [*((move, 4) for move in moves), *((move, 0) for move in back + rolls)]:
            seconds = 1 + abs(degrees) / 150
            attitude = attitude * Rotation.from_euler(axis, degrees * eased(t, at_s, seconds)[:, None], degrees=True)
            at_s += seconds + rest_s
        return attitude if moves else Rotation.from_rotvec(np.zeros((len(t), 3))) * attitude

    return Track.of(attitude_at, times(4 + 6 * len(moves) + (12 + 7 * len(turns)) * bool(turns), hz))


@dataclass(frozen=True)
class Chip:
    bias_dps: tuple = (2.0, -3.0, 1.5)
    drift_dps_per_h: tuple = (0.0, 0.0, 0.0)
    scale: tuple = (1.0, 1.0, 1.0)
    accel_offset_g: tuple = (0.0, 0.0, 0.0)
    accel_scale: tuple = (1.0, 1.0, 1.0)
    mag_offset: tuple | None = None  # None has no magnetometer
    soft_iron: np.ndarray = field(default_factory=lambda: np.eye(3))
    mag_delay_rows: int = 0
    range_dps: float = np.inf

    def but(self, **errors):
        return replace(self, **errors)

    def rows(self, track, seed=0, world_field=EARTH_FIELD):
        """Time, gyro, accelerometer and maybe magnetometer."""
        rng, shape = np.random.default_rng(seed), track.gyro_dps.shape
        gyro = track.gyro_dps * self.scale + np.outer(track.t / 3600, self.drift_dps_per_h) + rng.normal(0, 0.07, shape)
        gyro = np.clip(gyro, -self.range_dps, self.range_dps) + self.bias_dps
        columns = [track.t, gyro, track.accel_g * self.accel_scale + self.accel_offset_g + rng.normal(0, 0.004, shape)]
        if self.mag_offset is not None:
            late = np.maximum(np.arange(len(track.t)) - self.mag_delay_rows, 0)
            mag = track.attitude.inv().apply(world_field)[late] @ self.soft_iron
            columns.append(mag + self.mag_offset + rng.normal(0, 0.4, shape))
        return np.column_stack(columns)


BIASED = Chip()
SOFT_IRON = np.array([[1.05, 0.03, -0.02], [0.03, 0.96, 0.04], [-0.02, 0.04, 0.99]])
CHEAP = Chip(scale=(1.02, 0.985, 1.025), mag_offset=(62.0, -54.0, 410.0), soft_iron=SOFT_IRON)


def readings_of(rows):
    columns = {"gyro": rows[:, 1:4], "accel": rows[:, 4:7], "mag": rows[:, 7:] if rows.shape[1] > 7 else None}
    return Readings(Description(tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0), ticks=rows[:, 0], **columns)


def fused(data, live, **options):
    return judged(readings_of(data), live=live, **options)


def write(path, rows):
    np.savetxt(path, rows, "%.5f", ",", header=",".join(HEADER.split(",")[: rows.shape[1]]), comments="")
    return path


def lines_of(rows):
    """As a sketch prints them, under a header."""
    header = ",".join(HEADER.split(",")[: rows.shape[1]])
    return "\r\n".join([header, *(",".join(f"{value:.4f}" for value in row) for row in rows.tolist()), ""]).encode()


def samples_of(rows):
    """As a program pushes them."""
    names = {"gyro_dps": slice(1, 4), "accel_g": slice(4, 7), "mag": slice(7, 10)}
    return [{"t": row[0]} | {name: row[part] for name, part in names.items() if row[part]} for row in rows.tolist()]


def error_deg(states, track):
    """Of the whole attitude, north included."""
    return np.degrees((Rotation.from_quat(states.quaternion, scalar_first=True) * track.attitude.inv()).magnitude())


def tilt_error_deg(states, track):
    cosines = (states.vertical * track.attitude.inv().apply(UP)).sum(axis=1)
    return np.degrees(np.arccos(np.clip(cosines, -1, 1)))
