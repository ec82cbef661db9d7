"""Columns of Euler angles: which is which, their unit, their sequence and which way each counts."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from imu_drivers import doubts, units
from imu_drivers.doubts import Claim
from imu_drivers.hints import Hints
from imu_drivers.tables.columns.known import Angles, KnownLayout
from imu_drivers.tables.columns.layout import SensorColumns
from imu_drivers.tables.columns.names import Group
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.values import Run, are_bno055_registers

_MOST_RADIANS = 2 * math.pi + 0.01  # a whole turn, rounded up

# Of the chip's three registers, in their order.
BNO055 = Angles(
    signs=(-1, -1, -1),
    claim=doubts.BNO055_ANGLES.claim(),
    degrees_per_unit=1.0,
)


def _read_as(reading: str) -> Claim:
    return doubts.ANGLES_GUESSED.claim(reading=reading)


_ANDROID = Angles("ZXY", (-1, -1, 1), claim=_read_as("Android's, with a clockwise azimuth"))
# Android's older orientation sensor counts its roll the other way too.
ANDROID_LEGACY = Angles("ZXY", (-1, -1, -1), degrees_per_unit=1.0)
_LIKE_LEGACY = replace(ANDROID_LEGACY, claim=_read_as("Android's azimuth, pitch and roll, all reversed"))
_LIKE_BNO055 = Angles(signs=(-1, -1, -1), claim=_read_as("a BNO055's heading, roll and pitch, all reversed"))
_BROWSER = Angles("ZXY", claim=_read_as("a browser's alpha, beta and gamma, about z, x and y"))
_BY_AXIS = Angles(claim=_read_as("roll about x, pitch about y and yaw about z, applied as ZYX"))
_PLAIN = Angles(claim=Claim("euler", "guessed"))  # the usual meaning of these names: doubted only if contradicted


def add_angles(
    sensor: SensorColumns, group: Group, table: Table, known: KnownLayout, hints: Hints, is_given: bool
) -> None:
    """Adds the angles to a sensor. `is_given` means that --columns named them, which leaves only their unit open."""
    columns, angles = _convention(group, table)
    as_named = columns if group.components[0] == "0" else group.columns[::-1]
    if is_given or hints.euler or known.angles:
        columns = as_named
        angles = _PLAIN if hints.euler or not known.angles else known.angles
        angles = _PLAIN if is_given and (angles.claim or angles.convert or -1 in angles.signs) else angles
    elif angles is _PLAIN and re.search("heading|hdg|compass", table.names[columns[0]], re.IGNORECASE):
        sensor.declare(up="-z")
        sensor.claim(doubts.HEADING_LIKE_COMPASS.claim())
    degrees = group.size(units.ANGLE) or (known.angles or angles).degrees_per_unit
    if not degrees:
        are_large = (np.abs(table.numbers(columns)) > _MOST_RADIANS).any()
        sensor.claim(Claim("angle_unit", "guessed") if are_large else doubts.DEGREES_GUESSED.claim())
    sensor.columns["euler_rad"], sensor.convert_angles = columns, angles.convert
    sensor.declare(euler_sequence=angles.sequence, euler_signs=angles.signs, angle_to_rad=math.radians(degrees or 1.0))
    sensor.declare(euler_angles="".join("ypr"[as_named.index(column)] for column in columns))
    sensor.claim(angles.claim)


def _convention(group: Group, table: Table) -> tuple[Run, Angles]:
    """The columns of yaw, pitch and roll, and how they are meant, as far as names and ranges tell."""
    roll, pitch, yaw = group.columns
    in_order = tuple(sorted(group.columns))
    spelled = [group.components[group.columns.index(column)] for column in in_order]
    stem = group.stem.lower()
    is_bearing = {column: _is_bearing(table, column) for column in in_order}
    if spelled[0] in ("x", "h", "heading", "0") and are_bno055_registers(table.numbers(in_order)):
        return in_order, BNO055
    if spelled in (["heading", "roll", "pitch"], ["h", "r", "p"]):
        return in_order, _LIKE_BNO055
    if "alpha" in spelled:
        return (yaw, pitch, roll), _BROWSER
    if "azimuth" in table.names[yaw].lower():
        return ((yaw, roll, pitch) if spelled[0] == "x" else (yaw, pitch, roll)), _ANDROID
    if "ori" in stem and spelled == ["z", "x", "y"]:
        return in_order, _ANDROID
    if "ori" in stem and spelled[0] == "x" and is_bearing[roll] and not is_bearing[yaw]:
        return in_order, _LIKE_LEGACY
    if spelled[0] == "0" and not re.search("ypr|rpy", stem):
        # WitMotion's `angle` and the sketches that copy it go by axis; most others put the yaw first.
        is_yaw_last = (stem.startswith("ang") or is_bearing[yaw]) and not is_bearing[roll]
        reading = "roll, pitch and yaw" if is_yaw_last else "yaw, pitch and roll"
        return in_order[:: -1 if is_yaw_last else 1], Angles(claim=doubts.ANGLE_COLUMNS_GUESSED.claim(reading=reading))
    columns = in_order if "ypr" in stem and spelled[0] == "0" else (yaw, pitch, roll)
    return columns, _BY_AXIS if group.components[0] in ("x", "i", "1") else _PLAIN


def _is_bearing(table: Table, column: int) -> bool:
    """Whether a column looks like a compass's 0° to 360°: it passes 180, and is never negative."""
    return bool((table.values(column) > 180).any() and not (table.values(column) < 0).any())
