"""States, and what is read from them."""

from __future__ import annotations

from pydantic import BaseModel, Field

from imu_drivers.hints import Axis
from imu_service.api.schemas.events import Spin, Vector


class Quaternion(BaseModel):
    """Hamilton and unit; maps body to world."""

    w: float
    x: float
    y: float
    z: float


class Euler(BaseModel):
    """Intrinsic Z, Y, X."""

    yaw: float
    pitch: float
    roll: float


class State(BaseModel):
    sensor: str
    seq: int
    segment: int = Field(description="Rises at each break. Nothing is summed across one.")
    t: float = Field(description="Seconds since the source's first sample.")
    unix: float | None
    quaternion: Quaternion
    norm: float = Field(description="Before renormalizing.")
    up: Axis
    vertical: Vector = Field(description="The vertical components of the body's x, y and z axes.")
    euler_deg: Euler
    heading_deg: float | None = Field(description="Of the body's x axis, clockwise from north.")
    lambda_: float = Field(alias="lambda", description="Half the angular speed in rad/s.")
    rate_dps: float
    body_axis: Vector | None
    world_axis: Vector | None
    turns: float = Field(description="About the vertical, counter-clockwise from above, since the start or the tare.")
    gyro_dps: Vector | None
    accel_g: Vector | None
    mag: Vector | None = Field(description="The magnetometer, uncorrected, in the body frame and the source's unit.")
    tilt_deg: float = Field(description="The lean from level, as the `tilt` alert has it.")
    linear_accel_g: Vector | None = Field(description="The acceleration without gravity, in the world frame.")
    calibration: dict[str, int] | None
    spin: Spin | None = Field(description="The spin under way.")


class AxisAngle(BaseModel):
    axis: Vector
    angle_deg: float


class EulerAngles(BaseModel):
    sequence: str
    angles_deg: Vector


class Attitude(State):
    age_s: float
    stale: bool = Field(description="The sensor is not streaming now.")
    as_: list[Vector] | Vector | AxisAngle | list[list[list[float]]] | EulerAngles | None = Field(
        None, alias="as", description="The form that `as` asked for."
    )


class Vertical(BaseModel):
    vertical: float
    elevation_deg: float
    all: dict[str, float] = Field(description="The twelve formulae, +M1 to -Minv3.")


class History(BaseModel):
    sensor: str
    up: Axis
    seq: list[int]
    segment: list[int]
    t: list[float]
    unix: list[float | None]
    quaternion: dict[str, list[float]] = Field(description="w, x, y and z.")
    euler_deg: dict[str, list[float]] = Field(description="yaw, pitch and roll.")
    vertical: dict[str, list[float]] = Field(description="x, y and z.")
    heading_deg: list[float | None]
    rate_dps: list[float]
    lambda_: list[float] = Field(alias="lambda")
    turns: list[float]
    gyro_dps: dict[str, list[float | None]] | None = Field(description="x, y and z, where the source has them.")
    accel_g: dict[str, list[float | None]] | None
    mag: dict[str, list[float | None]] | None
    linear_accel_g: dict[str, list[float | None]] | None
    tilt_deg: list[float]


class Relative(BaseModel):
    sensor: str
    to: str
    quaternion: Quaternion = Field(description="Maps the body frame of `sensor` to that of `to`.")
    angle_deg: float
    axis: Vector | None
    euler_deg: Euler
    skew_s: float = Field(description="How far apart in time the two attitudes are; 0 unless a sensor has stopped.")
    shared_north: bool = Field(description="False where their headings have no common origin.")
