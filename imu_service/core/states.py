"""States as columns, and one of them as a row. What follows from the attitude is computed when it is read."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import import_extra
from imu_drivers.hints import Axis
from imu_drivers.readings import DEGREES_PER_RADIAN, Floats
from imu_service.core.events.spin import Spin
from imu_service.rotation import components

if TYPE_CHECKING:
    import pandas as pd

MIN_AXIS_RATE_DPS = 1.0  # below this the axis is noise

Triple = tuple[float, float, float]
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
READING_COLUMNS = ("gyro_dps", "accel_g", "mag")  # vectors in the body frame, where the source has them
# Between two states, these change evenly.
BLENDED_COLUMNS = ("unix", "norm", "body_rate_dps", "turns", *READING_COLUMNS, "steering_deg")
_COLUMNS = ("seq", "segment", "t", "quaternion", *BLENDED_COLUMNS, "level_axis")


class Quaternion(NamedTuple):
    w: float
    x: float
    y: float
    z: float


class Euler(NamedTuple):
    yaw: float
    pitch: float
    roll: float


@dataclass(slots=True)
class State:
    """One sample and all that follows from it."""

    sensor: str
    seq: int
    segment: int
    t: float
    unix: float | None
    quaternion: Quaternion
    norm: float
    up: Axis
    vertical: Triple
    euler_deg: Euler
    heading_deg: float | None
    lambda_: float
    rate_dps: float
    body_axis: Triple | None
    world_axis: Triple | None
    turns: float
    gyro_dps: Triple | None
    accel_g: Triple | None
    calibration: Mapping[str, int] | None
    spin: Spin | None = None
    mag: Triple | None = None
    tilt_deg: float = math.nan
    linear_accel_g: Triple | None = None

    def to_json(self) -> dict[str, Any]:
        (w, x, y, z), (yaw, pitch, roll) = self.quaternion, self.euler_deg
        return {
            "sensor": self.sensor,
            "seq": self.seq,
            "segment": self.segment,
            "t": self.t,
            "unix": self.unix,
            "quaternion": {"w": w, "x": x, "y": y, "z": z},
            "norm": self.norm,
            "up": self.up,
            "vertical": list(self.vertical),
            "euler_deg": {"yaw": yaw, "pitch": pitch, "roll": roll},
            "heading_deg": self.heading_deg,
            "lambda": self.lambda_,
            "rate_dps": self.rate_dps,
            "body_axis": self.body_axis and list(self.body_axis),
            "world_axis": self.world_axis and list(self.world_axis),
            "turns": self.turns,
            "gyro_dps": self.gyro_dps and list(self.gyro_dps),
            "accel_g": self.accel_g and list(self.accel_g),
            "mag": self.mag and list(self.mag),
            "tilt_deg": self.tilt_deg,
            "linear_accel_g": self.linear_accel_g and list(self.linear_accel_g),
            "calibration": self.calibration and dict(self.calibration),
            "spin": self.spin and self.spin.to_json(),
        }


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
        for name in _COLUMNS:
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
        return replace(self, **{name: column[rows] for name in _COLUMNS if (column := getattr(self, name)) is not None})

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
        if self.accel_g is None:
            return None
        with np.errstate(over="ignore", invalid="ignore"):  # a garbled reading gives no number
            return np.array(linear_accel_g(self.quaternion.T, self.accel_g.T, self.up)).T

    def to_pandas(self) -> pd.DataFrame:
        """A column for each number, named as in an export. `attrs` holds `sensor`, `up` and `north`."""
        frame = import_extra("pandas", "pandas", "to_pandas()").DataFrame(flat_columns(self))
        frame.attrs.update(sensor=self.sensor, up=self.up, north=self.north)
        return frame

    def _state(self, row: int) -> State:
        # Plain floats: on one row they are several times faster than arrays.
        quaternion = Quaternion(*self.quaternion[row].tolist())
        x, y, z = self.body_rate_dps[row].tolist()
        rate_dps = components.length((x, y, z))
        axis = (x / rate_dps, y / rate_dps, z / rate_dps) if rate_dps >= MIN_AXIS_RATE_DPS else None
        unix = math.nan if self.unix is None else self.unix.item(row)
        vertical, accel_g = vertical_of(quaternion, self.up), _triple(self.accel_g, row)
        return State(
            sensor=self.sensor,
            seq=self.seq.item(row),
            segment=self.segment.item(row),
            t=self.t.item(row),
            unix=unix if math.isfinite(unix) else None,
            quaternion=quaternion,
            norm=self.norm.item(row),
            up=self.up,
            vertical=vertical,
            euler_deg=Euler(*map(math.degrees, components.yaw_pitch_roll(quaternion))),
            heading_deg=float(_heading_deg(quaternion, self.up, self.north)) if self.north else None,
            lambda_=math.radians(rate_dps) / 2,
            rate_dps=rate_dps,
            body_axis=axis,
            world_axis=axis and components.rotate(quaternion, axis),
            turns=self.turns.item(row),
            gyro_dps=_triple(self.gyro_dps, row),
            accel_g=accel_g,
            calibration=self.calibration,
            mag=_triple(self.mag, row),
            tilt_deg=tilt_deg(vertical, level_axis_at(self, row)),
            linear_accel_g=accel_g and _finite(linear_accel_g(quaternion, accel_g, self.up)),
        )


def flat_columns(states: States) -> dict[str, NDArray[Any]]:
    """Every number of a State, in the order and under the names of our table format."""

    def spread(name: str, parts: Sequence[str], values: Floats | None) -> dict[str, NDArray[Any]]:
        return {name.format(part): absent if values is None else values[:, at] for at, part in enumerate(parts)}

    absent = np.full(len(states), np.nan)
    return {
        "seq": states.seq,
        "segment": states.segment,
        "t": states.t,
        "unix": absent if states.unix is None else states.unix,
        **spread("q{}", "wxyz", states.quaternion),
        "norm": states.norm,
        **spread("vertical_{}", "xyz", states.vertical),
        **spread("{}_deg", Euler._fields, states.euler_deg),
        "heading_deg": absent if states.heading_deg is None else states.heading_deg,
        "lambda": states.lambda_,
        "rate_dps": states.rate_dps,
        **spread("body_axis_{}", "xyz", states.body_axis),
        **spread("world_axis_{}", "xyz", states.world_axis),
        "turns": states.turns,
        **spread("gyro_{}_dps", "xyz", states.gyro_dps),
        **spread("accel_{}_g", "xyz", states.accel_g),
        **spread("mag_{}", "xyz", states.mag),
        "tilt_deg": states.tilt_deg,
        **spread("linear_accel_{}_g", "xyz", states.linear_accel_g),
        **spread("{}_correction_deg", ("north", "drift"), states.steering_deg),
    }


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
    east = components.product((0, *AXIS_VECTORS[north]), (0, *AXIS_VECTORS[up]))[1:]
    angle = np.arctan2(components.dot(nose, east), components.dot(nose, AXIS_VECTORS[north]))
    return (angle * DEGREES_PER_RADIAN + 360) % 360


def _triple(column: Floats | None, row: int) -> Triple | None:
    return None if column is None else _finite(column[row].tolist())


def _finite(vector: components.Vector) -> Triple | None:
    x, y, z = vector
    return (x, y, z) if math.isfinite(x + y + z) else None
