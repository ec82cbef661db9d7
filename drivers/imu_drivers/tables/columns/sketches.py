"""The conventions of stock sketches, known by the shape of their lines: their texts, with # for each number."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from imu_drivers import doubts
from imu_drivers.readings import Description, Floats
from imu_drivers.tables.columns import values
from imu_drivers.tables.columns.angles import BNO055
from imu_drivers.tables.columns.known import Angles, KnownLayout
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.ticks import rises_steadily
from imu_drivers.units import DEGREES_PER_RADIAN

_MIN_COS_ROLL = 0.01  # nearer to a roll of 90°, i2cdevlib's yaw has lost the heading to rounding


def _from_i2cdevlib(printed: Floats) -> Floats:
    """Its pitch is negated, and folded when upside down; its yaw is that of the conjugate."""
    conjugate_yaw, folded, roll = printed.T
    with np.errstate(invalid="ignore"):
        pitch = -np.arcsin(np.sin(folded))
        cos_roll = np.where(np.abs(np.cos(roll)) < _MIN_COS_ROLL, np.nan, np.cos(roll))
        sine = np.cos(conjugate_yaw) * np.sin(pitch) * np.sin(roll) - np.sin(conjugate_yaw) * np.cos(pitch)
        return np.column_stack([np.arctan2(sine / cos_roll, np.cos(conjugate_yaw)), pitch, roll])


def _has_decimals(table: Table, *decimals: int) -> bool:
    """Of each column that holds numbers."""
    return tuple(map(table.decimals, values.numeric_columns(table))) == decimals


def _is_bno08x_ypr(table: Table) -> bool:
    if not _has_decimals(table, 0, 0, 2, 2, 2) or len(table.names) != 5 or values.unit_runs(table, ())[0]:
        return False
    return bool((np.abs(table.numbers((1, 3))) <= (3, 90)).all())


def _is_bno055_xyz(table: Table) -> bool:
    angles = table.numbers(range(3))
    return values.are_bno055_registers(angles, least_fine=0) and not values.reads_gravity(angles, values.ONE_G)


def _ypr(stem: str) -> dict[str | int, str]:
    return {f"{stem}_{index}": name for index, name in enumerate(("yaw", "pitch", "roll"))}


_Z_UP = Description(up="+z")
_DEGREES = Angles(degrees_per_unit=1.0)
_LEVELS = r"(cal\w*: #,? #,? #,? #|sys[:=]#)"  # only a BNO055 has these
_DMP = r"\bDMP\b"
_XYZ: dict[str | int, str] = {"x": "yaw", "y": "pitch", "z": "roll"}
_RAZOR = Description(up="-z", north="+x", accel_to_g=1 / 256, accel_sign=-1, gyro_to_dps=DEGREES_PER_RADIAN)
_BNO08X_YPR = KnownLayout(
    "text", "^,,$", _Z_UP, fits=_is_bno08x_ypr, names={2: "yaw", 3: "pitch", 4: "roll"}, angles=_DEGREES
)


def _sketch(shape: str, description: Description = _Z_UP, beside: str = "", **fields: Any) -> KnownLayout:
    """`beside`: a pattern for another line, or a banner, that the stream must have too."""
    return KnownLayout(None, "", description, rf"\A(?=[\s\S]*?{beside})[\s\S]*?^(?:{shape})", **fields)


SKETCHES = (
    # Adafruit's BNO055, BNO08x and AHRS examples, SparkFun's ICM-20948 and BNO08x, and i2cdevlib's MPU6050_DMP6.
    _sketch("(Quaternion: #, #, #, #|quat(\t#){4}|Q1:# Q2:# Q3:#( Accuracy:#)?)$"),
    _sketch(
        r"(.*\t)?qW: # qX: # qY: # qZ: #|(Game |Geo-Magnetic )?Rotation Vector - r: # i: #|.*Output in form i, j, k"
    ),
    _sketch(
        "Orientation: #, #, #$", beside=_LEVELS, names=_ypr("orientation"), angles=replace(BNO055, signs=(1, -1, -1))
    ),
    _sketch("Orientation: # # #$", beside=_LEVELS, names=_ypr("orientation"), angles=BNO055),
    _sketch(r"Orient:\tx= # \|", names={f"orient_{axis}": name for axis, name in _XYZ.items()}, angles=BNO055),
    _sketch(r"X: #\sY: #\sZ: #", beside=_LEVELS, names=_XYZ, angles=BNO055),
    _sketch("X: #\tY: #\tZ: #$", fits=_is_bno055_xyz, names=_XYZ, angles=BNO055),
    _sketch(
        "Orientation: #,? #,? #$",
        fits=lambda table: not (table.values(0) < 0).any() and not values.are_bno055_registers(table.numbers(range(3))),
        names=_ypr("orientation"),
        angles=Angles(
            convert=lambda printed: printed - (np.pi, 0, 0),
            claim=doubts.ANGLE_COLUMNS_GUESSED.claim(reading="Adafruit_AHRS prints them (yaw + 180°, pitch, roll)"),
            degrees_per_unit=1.0,
        ),
    ),
    _sketch(  # Adafruit's BNO08x in its RVC mode
        r"Yaw: #\tPitch: #\tRoll: #$",
        Description(up="+z", inverse=False),
        beside="Principal Axes:",
        angles=Angles("ZXY", (-1, 1, 1), degrees_per_unit=1.0),
    ),
    _sketch(
        "Roll:# Pitch:# Yaw:#$",
        Description(up="-z"),
        fits=lambda table: _has_decimals(table, 1, 1, 1),
        claim=doubts.Z_DOWN_LIKE_EXAMPLE.claim(example="SparkFun's ICM-20948 example"),
    ),
    # A user's own sketch may print the same line, so only the DMP's banner settles it.
    _sketch(r"ypr(\t#){3}$", beside=_DMP, angles=Angles(convert=_from_i2cdevlib, degrees_per_unit=1.0)),
    _sketch(
        r"ypr(\t#){3}$",
        Description(),
        angles=Angles(claim=doubts.ANGLES_MAY_BE_REVERSED.claim(sketch="an MPU6050's DMP sketch")),
    ),
    _sketch(r"euler(\t#){3}$", Description(up="+z", inverse=True), _DMP, names=_ypr("euler"), angles=_DEGREES),
    _sketch("#YPR=#,#,#$", _RAZOR, angles=_DEGREES),
    _sketch(
        "#YPRAG=#(,#){8}$",
        _RAZOR,
        names=dict(enumerate(("yaw", "pitch", "roll", "ax", "ay", "az", "gx", "gy", "gz"))),
        angles=_DEGREES,
    ),
    _sketch("y#yp#pr#r$", Description(), names={0: "yaw", 1: "pitch", 2: "roll"}),  # for a viewer in Three.js
    _sketch("w#wa#ab#bc#c$", Description(), names={0: "qw", 1: "qx", 2: "qy", 3: "qz"}),
    _sketch(r">3D\|", Description(order="xyzw")),  # Teleplot's shape
    _sketch(  # from a much-copied tutorial, for a viewer in Processing
        "#/#/#$",
        Description(),
        names={0: "roll", 1: "pitch", 2: "yaw"},
        angles=Angles(claim=doubts.ANGLE_COLUMNS_GUESSED.claim(reading="roll, pitch and yaw")),
    ),
    replace(_BNO08X_YPR, fits=lambda table: _is_bno08x_ypr(table) and rises_steadily(table.values(0))),
    replace(_BNO08X_YPR, names=_BNO08X_YPR.names | {0: "interval (us)"}),
    KnownLayout(
        header="^,(received)?,$",
        description=Description(order="xyzw"),
        fits=lambda table: _has_decimals(table, 2, 2, 2, 2, 2) and _is_sparkfun(table),
        claim=doubts.ORDER_LIKE_EXAMPLES.claim(examples="SparkFun's BNO08x examples"),
    ),
)


def _is_sparkfun(table: Table) -> bool:
    """Whether the rows are a quaternion followed by an accuracy."""
    *four, accuracy = values.numeric_columns(table)
    return values.has_unit_length(table.numbers(four), slack=0.01) and not (table.values(accuracy) < 0).any()
