"""The one message type of every driver: columns as sent, and what their source declares about them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.doubts import Claim
from imu_drivers.hints import Axis, Order
from imu_drivers.provenance import AccelErrors, Basis, NorthKind, Provenance, Thresholds

Floats = NDArray[np.float64]

QUATERNION_SCALES: tuple[int, ...] = (1, 2**14, 2**15, 2**30)  # devices also send fixed-point integers

_COLUMNS = ("ticks", "quaternion", "euler_rad", "matrix", "gyro", "accel", "mag", "segment", "unix", "steering_deg")


@dataclass(frozen=True)
class Description:
    """What a device or format declares. None means that it does not say."""

    order: Order | None = "wxyz"  # of `Readings.quaternion`; None for four unnamed numbers
    up: Axis | None = None
    north: Axis | None = None
    north_kind: NorthKind | None = None
    inverse: bool | None = None  # the attitude maps world to body
    euler_sequence: str = "ZYX"  # intrinsic; `Readings.euler_rad` lists its angles in this order
    tick_s: float | None = None  # None while there are ticks: they count samples, at a rate not told
    wrap_ticks: tuple[int, ...] = ()  # where the ticks may wrap; 2**16 and 2**32 are always tried
    unix_origin_s: float | None = None  # the Unix time at tick 0, so 0 for epoch stamps
    hz: float | None = None  # the stated sample rate, used where there is no clock
    gyro_to_dps: float | None = None
    accel_to_g: float | None = None
    accel_sign: int = 1  # -1 where the accelerometer of a resting sensor points down, as on iOS
    gyro_range_dps: float | None = None
    polled: bool = False  # each sample is taken when the host asks, so its arrival is its time
    self_timed: bool = False  # a live device that its stamps or arrivals time: --hz only asks it for a rate
    processed: bool = False  # our own output: already timed, screened and in its final convention
    angle_to_rad: float = 1.0  # what the angles as sent were multiplied by, to give `Readings.euler_rad`
    euler_signs: tuple[int, int, int] = (1, 1, 1)  # and then each of them by this
    euler_angles: str = "ypr"  # which of yaw, pitch and roll --euler takes each of them for
    claims: tuple[Claim, ...] = ()  # on what basis the values above, and the columns' roles, were chosen
    checked: tuple[str, ...] = ()  # in our own output: what the judge confirmed when it was written
    fused: bool = False  # in our own output: we had fused its attitude
    mount: tuple[float, ...] | None = None  # in our own output: the one that was applied, as a quaternion
    basis: Basis | None = None  # in our own output: on what its convention rested
    level_axis: Axis | None = None  # in our own output: the body axis from which the tilt counted
    thresholds: Thresholds = ()  # in our own output: those under which its spins and tricks were found
    accel_errors: AccelErrors | None = None  # in our own output: those that were known of its accelerometer

    def with_provenance(self, provenance: Provenance) -> Description:
        """With what one of our own files says of its states."""
        names = ("claims", "checked", "fused", "basis", "mount", "north_kind", "thresholds", "accel_errors")
        return replace(self, **{name: getattr(provenance, name) for name in names})

    def clock_hz(self, given_hz: float | None) -> float | None:
        """--hz, where it stands in for this source's clock."""
        return None if self.self_timed else given_hz


@dataclass(slots=True)
class Readings:
    """A block of one sensor's samples. It may hold none, and only count what was rejected.

    At most one of `quaternion`, `euler_rad` and `matrix` is set; with none, the attitude is fused from `gyro`.
    A value that a row lacks is NaN. Drivers do not judge attitudes: a zero or NaN quaternion is passed on.
    """

    description: Description
    sensor: str | None = None  # the source's own name for it, where one source holds several
    ticks: NDArray[Any] | None = None  # (n,) as sent, wraps included; int64 where float64 would lose digits
    quaternion: Floats | None = None  # (n, 4) in `description.order`, at any scale
    euler_rad: Floats | None = None  # (n, 3)
    matrix: Floats | None = None  # (n, 3, 3)
    gyro: Floats | None = None  # (n, 3); times `description.gyro_to_dps` it is in degrees a second
    accel: Floats | None = None  # (n, 3), gravity included; times `description.accel_to_g` it is in g
    mag: Floats | None = None  # (n, 3), in any unit
    segment: NDArray[np.int64] | None = None  # (n,): a change marks a break
    unix: Floats | None = None  # (n,) where wall-clock time comes beside another clock
    steering_deg: Floats | None = None  # (n, 2) in our own output: the corrections that are in a fused heading
    calibration: Mapping[str, int] | None = None  # the device's latest levels
    rejected: Mapping[str, int] = field(default_factory=dict)  # rows or frames lost since the last block, by reason
    warnings: tuple[str, ...] = ()  # notes that put no number in doubt; repeats are merged

    @property
    def has_attitude(self) -> bool:
        return self.quaternion is not None or self.euler_rad is not None or self.matrix is not None

    def __len__(self) -> int:
        for column in (self.quaternion, self.euler_rad, self.matrix, self.gyro):
            if column is not None:
                return len(column)
        return 0

    def __getitem__(self, rows: slice) -> Readings:
        """Some of the rows. Rejections stay with the slice that starts at the first row, so they count once."""
        columns = {name: column[rows] for name in _COLUMNS if (column := getattr(self, name)) is not None}
        return replace(self, rejected={} if rows.start else self.rejected, **columns)
