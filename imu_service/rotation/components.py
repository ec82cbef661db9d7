"""The formulae, written once, on separate components. Internal.

A component is a float or an array, so the same code serves one live sample and a block's columns.
Quaternions are w, x, y, z, and angles are radians.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

Component = Any
Quaternion = Any  # four components: a tuple, a list, or an array with them on its first axis
Vector = Any  # three components

_TINY = 1e-300  # keeps 0/0 at 0 without a branch
_GIMBAL_LOCK = 1e-7  # closer than this to straight up or down, yaw and roll can't be told apart


def sqrt(value: Component) -> Component:
    return math.sqrt(value) if type(value) is float else np.sqrt(value)


def arctan2(y: Component, x: Component) -> Component:
    """NumPy's for floats too: the last bit of `math`'s differs, and one sample must give what a block gives."""
    angle = np.arctan2(y, x)
    return float(angle) if type(y) is float and type(x) is float else angle


def product(a: Quaternion, b: Quaternion) -> Quaternion:
    aw, ax, ay, az = a
    bw, bx, by, bz = b
    return (
        aw * bw - ax * bx - ay * by - az * bz,
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
    )


def conjugate(q: Quaternion) -> Quaternion:
    w, x, y, z = q
    return w, -x, -y, -z


def difference(before: Quaternion, after: Quaternion) -> Quaternion:
    """The conjugate of `before`, times `after`."""
    aw, ax, ay, az = before
    bw, bx, by, bz = after
    return (
        aw * bw + ax * bx + ay * by + az * bz,
        aw * bx - ax * bw - ay * bz + az * by,
        aw * by + ax * bz - ay * bw - az * bx,
        aw * bz - ax * by + ay * bx - az * bw,
    )


def dot(a: Vector, b: Vector) -> Component:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def squared_length(v: Vector) -> Component:
    if type(v) is np.ndarray:  # the same sum in fewer calls
        squares = v * v
        return squares[0] + squares[1] + squares[2]
    x, y, z = v
    return x * x + y * y + z * z


def length(v: Vector) -> Component:
    return sqrt(squared_length(v))


def unit(v: Vector) -> tuple[float, float, float]:
    """For floats. A vector of no length has no direction, and gives +x."""
    x, y, z = v
    size = math.hypot(x, y, z)
    return (x / size, y / size, z / size) if size else (1.0, 0.0, 0.0)


def dot4(a: Quaternion, b: Quaternion) -> Component:
    """The cosine of half the angle between two attitudes; negative where their signs differ."""
    if type(a) is type(b) is np.ndarray and a.shape == b.shape:  # the same sum in fewer calls
        terms = a * b
        return terms[0] + terms[1] + terms[2] + terms[3]
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


def rotate(q: Quaternion, v: Vector) -> Vector:
    """q v q̄ for a unit q."""
    w, x, y, z = q
    a, b, c = v
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * tx + y * tz - z * ty, b + w * ty + z * tx - x * tz, c + w * tz + x * ty - y * tx


def matrix_row(q: Quaternion, row: int) -> Vector:
    """A row of a unit q's matrix: how far each body axis points along that world axis."""
    w, x, y, z = q
    if row == 0:
        return 1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)
    if row == 1:
        return 2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)
    return 2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)


def rotation_vector(q: Quaternion) -> Vector:
    """Axis times angle, the short way round. The arctangent keeps it accurate near 0 and near a half turn."""
    w, x, y, z = q
    sine = sqrt(x * x + y * y + z * z)
    copysign = math.copysign if type(w) is float else np.copysign
    scale = copysign(2 * arctan2(sine, abs(w)) / (sine + _TINY), w)
    return x * scale, y * scale, z * scale


def from_rotation_vector(v: Vector) -> Quaternion:
    x, y, z = v
    half_angle = length(v) / 2 + _TINY
    scale = np.sin(half_angle) / half_angle / 2
    return np.cos(half_angle), x * scale, y * scale, z * scale


def polar(q: Quaternion) -> tuple[Vector, Component]:
    """The unit vector u and the angle φ, from 0 to π, in q = |q| (cos φ + u sin φ). For a real q, u is +x."""
    w, x, y, z = q
    sine = np.hypot(np.hypot(x, y), z)
    is_real = sine == 0
    divisor = sine + is_real
    return ((x + is_real) / divisor, y / divisor, z / divisor), np.arctan2(sine, w)


def yaw_pitch_roll(q: Quaternion) -> Vector:
    """Intrinsic Z, Y, X. In gimbal lock the roll is 0 and the yaw holds the whole turn."""
    w, x, y, z = q
    # Each pair is a point on a circle, whose angle is half the difference or half the sum of yaw and roll.
    a, b, c, d = w + y, z - x, w - y, z + x
    rising, falling = (a * a + b * b) ** 0.5, (c * c + d * d) ** 0.5
    angle_of = math.atan2 if type(w) is float else np.arctan2  # nothing is summed from these, so the last bit is free
    half_difference, half_sum = angle_of(b, a), angle_of(d, c)
    half_sum = half_sum + (falling < _GIMBAL_LOCK) * (half_difference - half_sum)
    half_difference = half_difference + (rising < _GIMBAL_LOCK) * (half_sum - half_difference)
    pitch = 2 * angle_of(rising, falling) - math.pi / 2
    return wrap(half_sum + half_difference), pitch, wrap(half_sum - half_difference)


def wrap(angle: Component) -> Component:
    """Into (-π, π]."""
    return math.pi - (math.pi - angle) % math.tau
