"""What a table's columns mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from imu_drivers.doubts import Claim
from imu_drivers.readings import Description, Floats
from imu_drivers.tables.columns.cells import CellType
from imu_drivers.tables.columns.ticks import TimeColumn

_FORMS = ("quaternion", "matrix", "euler_rad", "gyro")  # of attitude, the most direct first


@dataclass
class SensorColumns:
    """The columns of one sensor, or of all that a name column tells apart."""

    description: Description
    columns: dict[str, tuple[int, ...]]  # by the field of Readings that they fill; the first makes a row a sample
    clock: TimeColumn | None = None
    wall_clock: TimeColumn | None = None  # Unix time beside another clock
    name: str | None = None
    convert_angles: Callable[[Floats], Floats] | None = None  # from radians as sent to the description's sequence

    @property
    def rank(self) -> int:
        """The most direct form of attitude that it holds, from 0."""
        return next((rank for rank, form in enumerate(_FORMS) if form in self.columns), len(_FORMS))

    @property
    def is_raw(self) -> bool:
        return self.columns.keys() <= {"gyro", "accel", "mag"}

    def declare(self, **fields: Any) -> None:
        self.description = replace(self.description, **fields)

    def claim(self, *claims: Claim | None) -> None:
        """Of two claims about one thing, the earlier stands."""
        for claim in filter(None, claims):
            if all(claim.about != other.about for other in self.description.claims):
                self.declare(claims=(*self.description.claims, claim))


@dataclass
class Layout:
    format: str
    sensors: list[SensorColumns]
    sensor_column: int | None = None
    state_columns: dict[str, int] = field(default_factory=dict)  # segment, axes and provenance, in our own output
    calibration: tuple[int, ...] = ()  # a BNO055's four levels
    is_sparse: bool = False  # rows without an attitude are no samples, and hand their other numbers on to the next
    is_named: bool = True  # False where the numbers alone gave the layout
    is_provisional: bool = False  # it was chosen while the sensor of a stream had not moved
    keeps_order: bool = False  # pass on ticks that only order the rows, to line up sibling files

    @property
    def wanted(self) -> dict[int, CellType]:
        wanted: dict[int, CellType] = {}
        for sensor in self.sensors:
            wanted |= {column: "number" for columns in sensor.columns.values() for column in columns}
            for clock in filter(None, (sensor.clock, sensor.wall_clock)):
                wanted |= clock.wanted
        wanted |= dict.fromkeys(self.calibration, "number")
        wanted |= {column: "integer" if name == "segment" else "text" for name, column in self.state_columns.items()}
        return wanted if self.sensor_column is None else wanted | {self.sensor_column: "text"}
