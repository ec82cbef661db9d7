"""What the user told us about a source. Free of NumPy, so that the command line starts quickly."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

Axis = Literal["+x", "-x", "+y", "-y", "+z", "-z"]
Order = Literal["wxyz", "xyzw"]

FRAMES: dict[str, tuple[Axis, Axis]] = {"enu": ("+z", "+y"), "ned": ("-z", "+x"), "nwu": ("+z", "+x")}  # up, north


@dataclass(frozen=True)
class Hints:
    """Flags that override detection in a driver; None leaves the matter to detection."""

    protocol: str | None = None
    baud: int | None = None
    dtr: bool | None = None
    rts: bool | None = None
    columns: Mapping[str, str] | None = None  # a role, and a column's name or its number from 1
    time_unit: str | None = None  # as `units.TIME.size_of` takes it
    hz: float | None = None
    frame: str | None = None  # this and `up` are applied later; they only tell a driver that it need not guess
    up: Axis | None = None
    euler: str | None = None  # applied later too, to yaw, pitch and roll as they were sent
