"""What the user told us about a source. Free of NumPy, so that the command line starts quickly."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from imu_drivers import units
from imu_drivers.option import DIRECTIONS, UNITS, Control, number, one_of, option, switch, unit_of, whole_number

Axis = Literal["+x", "-x", "+y", "-y", "+z", "-z"]
Order = Literal["wxyz", "xyzw"]

AXIS_CHOICES = ("+z", "-z", "+y", "-y", "+x", "-x")  # the usual ones first
FRAMES: dict[str, tuple[Axis, Axis]] = {"enu": ("+z", "+y"), "ned": ("-z", "+x"), "nwu": ("+z", "+x")}  # up, north


def parse_axis(value: Any) -> str:
    return one_of(*get_args(Axis))(f"+{value}" if str(value).lower() in ("x", "y", "z") else value)


def _euler(value: Any) -> str:
    text = str(value).strip().replace("+", "")
    sequence, _, angles = text.partition(":")
    if not re.fullmatch(r"(?!.*([XYZ])-?\1)(-?[XYZ]){3}", sequence.upper()) or (
        angles and sorted(angles.lower()) != ["p", "r", "y"]
    ):
        raise ValueError("three axes, each with a minus if its angle is reversed, such as ZYX, -ZYX or ZXY:ypr")
    return sequence.upper() + (f":{angles.lower()}" if angles else "")


def _columns(value: Any) -> dict[str, str]:
    pairs = (
        value.items() if isinstance(value, Mapping) else (part.partition("=")[::2] for part in str(value).split(","))
    )
    columns = {str(role).strip().lower(): str(column).strip() for role, column in pairs}
    if not all(columns) or not all(columns.values()):
        raise ValueError("roles and columns, such as t=1,w=Quat_W,x=3,y=4,z=5")
    return columns


@dataclass(frozen=True)
class Hints:
    """The options that a driver reads. The service's Options extends and checks them. None leaves it to detection."""

    protocol: str | None = option(str, "NAME", "the wire protocol")
    baud: int | None = option(whole_number(50, 16_000_000), "N", "the serial port's baud rate")
    dtr: bool | None = option(switch, "", "raise or lower the serial port's DTR line")
    rts: bool | None = option(switch, "", "raise or lower the serial port's RTS line")
    columns: Mapping[str, str] | None = option(
        _columns,
        "ROLES",
        "by name or number, such as t=1,w=Quat_W,x=3",
        Control(UNITS, "Columns", examples=["t=1,w=2,x=3,y=4,z=5"]),
    )
    hz: float | None = option(
        number(1e-3, 1e6),
        "HZ",
        "samples a second: the clock of a file or of text, or a device's rate",
        Control(UNITS, "Samples a second, in place of the clock", examples=["100", "50", "200"]),
    )
    time_unit: str | None = option(
        unit_of(units.TIME),
        "UNIT",
        "of the time stamps: s, ms, us, ns, or seconds per count",
        Control(UNITS, "Time's unit, or s per count", examples=["s", "ms", "us", "ns"]),
    )

    # The Tracker applies these. They only tell a driver that it need not guess.
    euler: str | None = option(
        _euler,
        "AXES",
        "the sequence and signs of angles, such as ZYX or -ZXY",
        Control(DIRECTIONS, "Sequence of the angles", examples=["ZYX", "-ZYX", "ZXY", "-ZXY", "XYZ", "YXZ"]),
    )
    frame: str | None = option(
        one_of(*FRAMES),
        "FRAME",
        "enu, ned or nwu: sets both --up and --north",
        Control(DIRECTIONS, "World frame", list(FRAMES)),
    )
    up: Axis | None = option(
        parse_axis,
        "AXIS",
        "the world axis that points up: +x, -x, +y, -y, +z or -z",
        Control(DIRECTIONS, "World axis that points up", AXIS_CHOICES),
    )
