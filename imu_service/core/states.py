"""States as columns, and one of them as a row. What follows from the attitude is computed when it is read.

A new column takes a field or a property of `States`, a line at the end of COLUMNS, and a field of `State` if the JSON
is to show it. The API and its history, MQTT, a tare, resampling, recordings and every table follow from those.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import import_extra
from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.events.spin import Spin
from imu_service.core.records import Doc, Record, Triple, json_name, named_numbers_schema
from imu_service.rotation import components

if TYPE_CHECKING:
    import pandas as pd

MIN_AXIS_RATE_DPS = 1.0  # below this the axis is noise

Axes = NDArray[np.str_]  # an Axis for each row

AXIS_VECTORS: dict[Axis, Triple] = {
    "+x": (1.0, 0.0, 0.0),
    "-x": (-1.0, 0.0, 0.0),
    "+y": (0.0, 1.0, 0.0),
    "-y": (0.0, -1.0, 0.0),
    "+z": (0.0, 0.0, 1.0),
    "-z": (0.0, 0.0, -1.0),
}
# By up: the world axis that takes an unknown north's place. It leaves +z as it is, and takes -z as NED goes to ENU.
STAND_IN_NORTH: dict[Axis, Axis] = {"+z": "+y", "-z": "+x", "+y": "-z", "-y": "+z", "+x": "+y", "-x": "+y"}


class Quaternion(NamedTuple):
    """Hamilton and unit; maps body to world."""

    w: float
    x: float
    y: float
    z: float

    __get_pydantic_json_schema__ = classmethod(named_numbers_schema)  # type: ignore[misc]


class Euler(NamedTuple):
    """Intrinsic Z, Y, X."""

    yaw: float
    pitch: float
    roll: float

    __get_pydantic_json_schema__ = classmethod(named_numbers_schema)  # type: ignore[misc]


@dataclass(slots=True)
class State(Record):
    """One sample and all that follows from it."""

    sensor: str
    seq: int
    segment: Annotated[int, Doc("Rises at each break. Nothing is summed across one.")]
    t: Annotated[float, Doc("Seconds since the source's first sample.")]
    unix: float | None
    quaternion: Quaternion
    norm: Annotated[float, Doc("Before renormalizing.")]
    up: Axis
    vertical: Annotated[Triple, Doc("The vertical components of the body's x, y and z axes.")]
    euler_deg: Euler
    heading_deg: Annotated[float | None, Doc("Of the body's x axis, clockwise from north.")]
    lambda_: Annotated[float, Doc("Half the angular speed in rad/s.")]
    rate_dps: float
    body_axis: Triple | None
    world_axis: Triple | None
    turns: Annotated[float, Doc("About the vertical, counter-clockwise from above, since the start or the tare.")]
    gyro_dps: Triple | None
    accel_g: Triple | None
    mag: Annotated[Triple | None, Doc("The magnetometer, uncorrected, in the body frame and the source's unit.")]
    tilt_deg: Annotated[float, Doc("The lean from level, as the `tilt` alert has it.")]
    linear_accel_g: Annotated[Triple | None, Doc("The acceleration without gravity, in the world frame.")]
    calibration: Mapping[str, int] | None
    spin: Annotated[Spin | None, Doc("The spin under way.")]


@dataclass(frozen=True)
class Column:
    """A column of numbers in States."""

    name: str  # of the attribute
    parts: Sequence[str] = ()  # of a vector
    heading: str | None = "{name}"  # in our tables; None leaves it out of them
    is_rounded: bool = False  # in our tables, which otherwise keep every digit
    is_in_body_frame: bool = False  # so a full tare turns it
    is_in_history: bool = True  # in the answer of /v1/history

    @cached_property
    def headings(self) -> tuple[str, ...]:
        """One for each part."""
        if self.heading is None:
            return ()
        return tuple(self.heading.format(name=json_name(self.name), part=part) for part in self.parts or [""])


# In the order of our tables. Programs read those by place, so a new column goes last.
COLUMNS = (
    Column("seq"),
    Column("segment"),
    Column("t"),
    Column("unix"),
    Column("quaternion", "wxyz", "q{part}"),
    Column("norm", is_in_history=False),
    Column("vertical", "xyz", "vertical_{part}", is_rounded=True),
    Column("euler_deg", Euler._fields, "{part}_deg", is_rounded=True),
    Column("heading_deg", is_rounded=True),
    Column("lambda_", is_rounded=True),
    Column("rate_dps", is_rounded=True),
    Column("body_rate_dps", "xyz", None, is_in_body_frame=True, is_in_history=False),
    Column("body_axis", "xyz", "body_axis_{part}", is_rounded=True, is_in_history=False),
    Column("world_axis", "xyz", "world_axis_{part}", is_rounded=True, is_in_history=False),
    Column("turns", is_rounded=True),
    Column("gyro_dps", "xyz", "gyro_{part}_dps", is_rounded=True, is_in_body_frame=True),
    Column("accel_g", "xyz", "accel_{part}_g", is_rounded=True, is_in_body_frame=True),
    Column("corrected_accel_g", "xyz", None, is_in_body_frame=True, is_in_history=False),
    Column("mag", "xyz", "mag_{part}", is_in_body_frame=True),  # not rounded, since its unit may be tesla
    Column("tilt_deg", is_rounded=True),
    Column("linear_accel_g", "xyz", "linear_accel_{part}_g", is_rounded=True),
    Column("steering_deg", ("north", "drift"), "{part}_correction_deg", is_in_history=False),
)


@dataclass(eq=False)
class States:
    """Consecutive states of one sensor, a row each. NaN in a column stands for a State's None.

    An index gives a State; a slice, a mask or an array of indices gives States.
    """

    sensor: str
    up: Axis
    north: Axis | None
    seq: NDArray[np.int64]
    segment: NDArray[np.int64]
    t: Floats
    unix: Floats | None
    quaternion: Floats  # (n, 4): w, x, y, z
    norm: Floats
    body_rate_dps: Floats  # (n, 3): the angular velocity in the body frame, over the rate window
    turns: Floats
    gyro_dps: Floats | None = None
    accel_g: Floats | None = None
    calibration: Mapping[str, int] | None = None
    mag: Floats | None = None
    level_axis: Axes | None = None  # the body axis from which the tilt counts; None is the one named like `up`
    steering_deg: Floats | None = None  # (n, 2): what the fusion has turned the heading by, for north and for drift
    corrected_accel_g: Floats | None = None  # where corrections apply to `accel_g`; None or NaN where none do

    @classmethod
    def empty(cls, sensor: str, up: Axis = "+z", north: Axis | None = None) -> States:
        count, value = np.empty(0, np.int64), np.empty(0)
        return cls(sensor, up, north, count, count, value, None, np.empty((0, 4)), value, np.empty((0, 3)), value)

    @classmethod
    def concatenate(cls, blocks: Sequence[States]) -> States:
        """Join one or more blocks."""
        filled = [block for block in blocks if len(block)] or blocks[-1:]
        if len(filled) == 1:
            return filled[0]
        columns = {}
        for name in _ROW_FIELDS:
            parts = [getattr(block, name) for block in filled]
            if (shape := next((part.shape[1:] for part in parts if part is not None), None)) is not None:
                columns[name] = np.concatenate(
                    [
                        np.full((len(block), *shape), block.up if name == "level_axis" else np.nan)
                        if part is None
                        else part
                        for part, block in zip(parts, filled, strict=True)
                    ]
                )
        return replace(filled[-1], **columns)  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.t)

    def __iter__(self) -> Iterator[State]:
        return map(self._state, range(len(self)))

    @overload
    def __getitem__(self, rows: int) -> State: ...
    @overload
    def __getitem__(self, rows: slice | NDArray[Any]) -> States: ...
    def __getitem__(self, rows: int | slice | NDArray[Any]) -> State | States:
        if isinstance(rows, (int, np.integer)):
            return self._state(rows)
        columns = {name: column[rows] for name in _ROW_FIELDS if (column := getattr(self, name)) is not None}
        return replace(self, **columns)

    @cached_property
    def vertical(self) -> Floats:
        """(n, 3): the vertical components of the body's axes."""
        return np.array(vertical_of(self.quaternion.T, self.up)).T

    @cached_property
    def euler_deg(self) -> Floats:
        """(n, 3): yaw, pitch and roll."""
        return np.degrees(components.yaw_pitch_roll(self.quaternion.T)).T  # type: ignore[no-any-return]

    @cached_property
    def heading_deg(self) -> Floats | None:
        return _heading_deg(self.quaternion.T, self.up, self.north) if self.north else None

    @cached_property
    def rate_dps(self) -> Floats:
        return components.length(self.body_rate_dps.T)  # type: ignore[no-any-return]

    @cached_property
    def lambda_(self) -> Floats:
        return np.radians(self.rate_dps) / 2

    @cached_property
    def body_axis(self) -> Floats:
        return (self.body_rate_dps.T / np.where(self.rate_dps < MIN_AXIS_RATE_DPS, np.nan, self.rate_dps)).T

    @cached_property
    def world_axis(self) -> Floats:
        return np.array(components.rotate(self.quaternion.T, self.body_axis.T)).T

    @cached_property
    def tilt_deg(self) -> Floats:
        return np.concatenate([tilt_deg(self.vertical[rows].T, axis) for rows, axis in level_runs(self)])

    @cached_property
    def linear_accel_g(self) -> Floats | None:
        """(n, 3): the acceleration without gravity, in the world frame."""
        if (accel_g := self.accel_g) is None:
            return None
        if self.corrected_accel_g is not None:
            accel_g = np.where(np.isnan(self.corrected_accel_g), accel_g, self.corrected_accel_g)
        with np.errstate(over="ignore", invalid="ignore"):  # a garbled reading gives no number
            return np.array(linear_accel_g(self.quaternion.T, accel_g.T, self.up)).T

    def to_pandas(self) -> pd.DataFrame:
        """A column for each number, named as in an export. `attrs` holds `sensor`, `up` and `north`."""
        frame = import_extra("pandas", "pandas", "to_pandas()").DataFrame(flat_columns(self))
        frame.attrs.update(sensor=self.sensor, up=self.up, north=self.north)
        return frame

    def _state(self, row: int) -> State:
        """What follows from the attitude is worked out in plain floats: on one row they are several times faster."""
        quaternion = Quaternion(*self.quaternion[row].tolist())
        x, y, z = self.body_rate_dps[row].tolist()
        rate_dps = components.length((x, y, z))
        axis = (x / rate_dps, y / rate_dps, z / rate_dps) if rate_dps >= MIN_AXIS_RATE_DPS else None
        vertical = vertical_of(quaternion, self.up)
        accel_g = _cell(self.corrected_accel_g, row) or _cell(self.accel_g, row)
        values: dict[str, Any] = {
            "quaternion": quaternion,
            "vertical": vertical,
            "euler_deg": Euler(*map(math.degrees, components.yaw_pitch_roll(quaternion))),
            "heading_deg": float(_heading_deg(quaternion, self.up, self.north)) if self.north else None,
            "lambda_": math.radians(rate_dps) / 2,
            "rate_dps": rate_dps,
            "body_axis": axis,
            "world_axis": axis and components.rotate(quaternion, axis),
            "tilt_deg": tilt_deg(vertical, level_axis_at(self, row)),
            "linear_accel_g": accel_g and _finite(linear_accel_g(quaternion, accel_g, self.up)),
            "sensor": self.sensor,
            "up": self.up,
            "calibration": self.calibration,
            "spin": None,
        }
        return State(*[values[name] if name in values else _cell(getattr(self, name), row) for name in _STATE_FIELDS])


STORED_COLUMNS = tuple(column for column in COLUMNS if column.name in {field.name for field in fields(States)})
BODY_FRAME_COLUMNS = tuple(column.name for column in STORED_COLUMNS if column.is_in_body_frame)
# Between two states, these change evenly.
BLENDED_COLUMNS = tuple(each.name for each in STORED_COLUMNS if each.name not in ("seq", "segment", "t", "quaternion"))
_ROW_FIELDS = (*(column.name for column in STORED_COLUMNS), "level_axis")
_STATE_FIELDS = tuple(field.name for field in fields(State))


def flat_columns(states: States) -> dict[str, NDArray[Any]]:
    """Every number of a State, in the order and under the headings of our table format."""
    absent, flat = np.full(len(states), np.nan), {}
    for column in COLUMNS:
        values = getattr(states, column.name)
        for at, heading in enumerate(column.headings):
            flat[heading] = absent if values is None else values[:, at] if column.parts else values
    return flat


def level_axis_at(states: States, row: int) -> Axis:
    return states.up if states.level_axis is None else states.level_axis.item(row)  # type: ignore[return-value]


def level_runs(states: States) -> list[tuple[slice, Axis]]:
    """The runs of rows that share a level axis: at least one, even where there is no row."""
    if (axes := states.level_axis) is None or not len(axes):
        return [(slice(0, len(states)), states.up)]
    edges = [0, *(np.flatnonzero(axes[1:] != axes[:-1]) + 1).tolist(), len(axes)]
    return [(slice(start, stop), level_axis_at(states, start)) for start, stop in itertools.pairwise(edges)]


def vertical_of(quaternion: components.Quaternion, up: Axis) -> Any:
    """How far the body's x, y and z point up."""
    x, y, z = components.matrix_row(quaternion, "xyz".index(up[1]))
    return (x, y, z) if up[0] == "+" else (0 - x, 0 - y, 0 - z)  # 0 - x, since -x prints 0 as -0.0


def tilt_deg(vertical: components.Vector, level_axis: Axis) -> Any:
    """The angle between the two. An arctangent, since an arccosine loses half its digits near level."""
    at = "xyz".index(level_axis[1])
    along, a, b = vertical[at], vertical[at - 1], vertical[at - 2]
    across = components.sqrt(a * a + b * b)
    return components.arctan2(across, along if level_axis[0] == "+" else -along) * DEGREES_PER_RADIAN


def linear_accel_g(quaternion: components.Quaternion, accel_g: components.Vector, up: Axis) -> Any:
    """An accelerometer at rest reads 1 g upwards."""
    (x, y, z), (up_x, up_y, up_z) = components.rotate(quaternion, accel_g), AXIS_VECTORS[up]
    return x - up_x, y - up_y, z - up_z


def _heading_deg(quaternion: components.Quaternion, up: Axis, north: Axis) -> Any:
    nose = components.matrix_row(components.conjugate(quaternion), 0)
    angle = np.arctan2(components.dot(nose, _east(up, north)), components.dot(nose, AXIS_VECTORS[north]))
    return (angle * DEGREES_PER_RADIAN + 360) % 360


@cache
def _east(up: Axis, north: Axis) -> components.Vector:
    return components.product((0, *AXIS_VECTORS[north]), (0, *AXIS_VECTORS[up]))[1:]


def _cell(column: NDArray[Any] | None, row: int) -> Any:
    """A number or a tuple, or None where the column has none."""
    if column is None:
        return None
    if column.ndim > 1:
        return _finite(column[row].tolist())
    return number if math.isfinite(number := column.item(row)) else None


def _finite(vector: Sequence[float]) -> tuple[float, ...] | None:
    return tuple(vector) if math.isfinite(sum(vector)) else None
