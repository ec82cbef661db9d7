"""The ways in which a source's numbers can stand for an attitude."""

from __future__ import annotations

import itertools
import re
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.rotation import components

ANGLES = "ypr"  # drivers list yaw, pitch and roll

# The 48 ways to swap and negate three axes. The identity comes first.
AXIS_MAPS = np.array(
    [
        np.eye(3)[list(order)] * np.array(signs)[:, None]
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1, -1), repeat=3)
    ]
)
SAME_AXES = 0


class AngleLayout(NamedTuple):
    """Three turns: the axis of each, the column that holds its angle, and its sign."""

    sequence: str
    columns: tuple[int, ...] = (0, 1, 2)
    signs: tuple[int, ...] = (1, 1, 1)

    @classmethod
    def of_flag(cls, flag: str) -> AngleLayout:
        turns, _, names = flag.partition(":")
        signs, axes = zip(*re.findall("(-?)([XYZ])", turns), strict=True)
        sequence = "".join(axes)
        columns = tuple(map(ANGLES.index, names)) or _usual_columns(sequence)
        return cls(sequence, columns, tuple(-1 if sign else 1 for sign in signs))

    def as_flag(self, applied_signs: tuple[int, ...], listed: str) -> str:
        """For the angles as sent: a driver may have reversed some already, and have listed them in another order."""
        turns = "".join(
            "-" * (sign * applied_signs[column] < 0) + axis for axis, column, sign in zip(*self, strict=True)
        )
        names = "".join(listed[column] for column in self.columns)
        return turns if tuple(map(ANGLES.index, names)) == _usual_columns(self.sequence) else f"{turns}:{names}"


class Form(NamedTuple):
    w_column: int = 0  # 0 for wxyz and 3 for xyzw; 1 where w, x, y, z were printed under the labels x, y, z, w
    inverse: bool = False
    euler: AngleLayout | None = None
    angle_scale: float = 1.0  # from what the driver took for radians, to radians

    def attitude(self, sent: Floats) -> components.Quaternion:
        """Body to world, from (..., 4) components or (..., 3) angles."""
        if self.euler:
            sequence, columns, signs = self.euler
            sent = rotation.from_euler(sequence, sent[..., columns] * np.multiply(signs, self.angle_scale))
        parts = sent.T if sent.ndim == 2 else np.moveaxis(sent, -1, 0)
        if self.w_column:
            parts = parts[[(self.w_column + place) % 4 for place in range(4)]]
        return components.conjugate(parts) if self.inverse else parts

    def reduced(self) -> tuple[Form, Floats]:
        """A form and a rotation M such that this form's matrix is M R Mᵀ, where R is that form's.

        Renaming axes turns every sequence of three into ZYX, so twelve forms stand for all 288 readings of angles.
        """
        if not self.euler or not has_three_axes(self.euler.sequence) or self.euler.sequence.islower():
            return self, np.eye(3)
        sequence, columns, signs = self.euler
        renaming = np.zeros((3, 3))
        renaming[["XYZ".index(axis) for axis in sequence], [2, 1, 0]] = signs
        handedness = round(np.linalg.det(renaming))
        return self._replace(euler=AngleLayout("ZYX", columns, (handedness,) * 3)), renaming * handedness


def has_three_axes(sequence: str) -> bool:
    return len(set(sequence)) == 3


def _usual_columns(sequence: str) -> tuple[int, ...]:
    """Yaw is about z, pitch about y and roll about x."""
    return tuple(map("ZYX".index, sequence.upper())) if has_three_axes(sequence) else (0, 1, 2)
