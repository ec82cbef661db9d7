"""Small recordings with a known motion, made with SciPy."""

import numpy as np
from scipy.spatial.transform import Rotation

from imu_service.core.states import States
from imu_service.export.state_csv import csv_header, csv_rows

HZ = 100


def turning(*moves, start=None, hz=HZ):
    """Times and wxyz quaternions: a second of rest around each move, which is (world axis, degrees, seconds)."""
    attitudes = [start or Rotation.identity()] * hz
    for axis, degrees, seconds in moves:
        angles = np.linspace(0, degrees, round(seconds * hz) + 1)[1:]
        attitudes += list(Rotation.from_euler(axis, angles[:, None], degrees=True) * attitudes[-1])
        attitudes += [attitudes[-1]] * hz
    return np.arange(len(attitudes)) / hz, Rotation.concatenate(attitudes).as_quat(scalar_first=True)


def write_take(path, t, quaternion):
    np.savetxt(path, np.column_stack([t, quaternion]), "%.17g", ",", header="time_s,qw,qx,qy,qz", comments="")
    return path


def states_of(t, quaternion, sensor="imu0", segment=0, up="+z", north=None, **columns):
    attitude = Rotation.from_quat(quaternion, scalar_first=True)
    steps_deg = (attitude[:-1].inv() * attitude[1:]).as_rotvec(degrees=True)
    columns = {
        "unix": None,
        "norm": np.ones(len(t)),
        "body_rate_dps": np.vstack([np.zeros(3), steps_deg / np.diff(t)[:, None]]),
        "turns": np.zeros(len(t)),
    } | columns
    segments = np.broadcast_to(segment, len(t)).astype(np.int64)
    return States(sensor, up, north, np.arange(len(t)), segments, t, quaternion=quaternion, **columns)


def about_z(t, degrees, **columns):
    half = np.radians(degrees) / 2
    return states_of(t, np.column_stack([np.cos(half), 0 * half, 0 * half, np.sin(half)]), **columns)


def write_states(path, *blocks):
    """In our own table format, which can hold several sensors and breaks."""
    path.write_bytes(csv_header() + b"".join(map(csv_rows, blocks)))
    return path


def degrees_apart(a, b):
    a, b = (Rotation.from_quat(q, scalar_first=True) for q in (a, b))
    return np.degrees((a.inv() * b).magnitude())
