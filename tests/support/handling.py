"""Takes that are put together from rests, level spins and tilts, with the truth about each sample."""

import numpy as np
from scipy.spatial.transform import Rotation

from tests.support.instruments import Track, times

COLUMNS = "t,qw,qx,qy,qz,gx_dps,gy_dps,gz_dps,ax_g,ay_g,az_g"


def eased(t, start_s, end_s):
    x = np.clip((t - start_s) / (end_s - start_s), 0, 1)
    return x * x * (3 - 2 * x)


def take(duration_s, spins=(), tilts_s=(), hz=100, seed=0, noise=(0.02, 0.1, 0.005)):
    """`spins` has the start, the end and the degrees of each. A tilt about two axes takes 6 s from its start."""

    def attitude_at(t):
        yaw = sum((degrees * eased(t, start_s, end_s) for start_s, end_s, degrees in spins), 0 * t)
        size = sum((35 * (eased(t, at_s, at_s + 1) - eased(t, at_s + 5, at_s + 6)) for at_s in tilts_s), 0 * t)
        tilts = np.sin(np.outer(t, [1.9, 2.6])) * size[:, None]
        return Rotation.from_euler("ZYX", np.column_stack([yaw, tilts]), degrees=True)

    track = Track.of(attitude_at, times(duration_s, hz))
    return track.noisy(np.random.default_rng(seed), *noise) if noise else track


def write_csv(path, readings):
    """With the units in the columns' names."""
    import polars as pl

    parts = [readings.ticks[:, None], readings.quaternion, readings.gyro, readings.accel]
    names = np.split(np.array(COLUMNS.split(",")), [1, 5, 8])
    columns = {
        str(name): column
        for group, part in zip(names, parts, strict=True)
        if part is not None
        for name, column in zip(group, part.T, strict=True)
    }
    pl.DataFrame(columns).write_csv(path, float_precision=6)
    return path
