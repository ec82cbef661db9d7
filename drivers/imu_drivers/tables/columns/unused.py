"""What to tell the user about columns that went unused."""

from __future__ import annotations

import re

import numpy as np

from imu_drivers import doubts
from imu_drivers.doubts import Claim
from imu_drivers.errors import ContentError
from imu_drivers.tables.columns import names, values
from imu_drivers.tables.columns.layout import SensorColumns
from imu_drivers.tables.columns.names import Group
from imu_drivers.tables.columns.table import Table

_LIKE_ATTITUDE = re.compile(
    r"^(?!.*(gyr|acc)).*(yaw|pitch|roll|heading|azimuth|quat|orient|euler|attitude|angle)|^q_?[0-4wxyz]$"
)
_LIKE_ACCEL = re.compile(r"acc(?!ur)|grav|force")


def no_attitude(table: Table) -> ContentError:
    if table.names_lacking:
        return ContentError(
            "has more cells in its rows than names in its header, as when commas are both decimal mark and separator: "
            "save it with decimal points, or give --columns numbers"
        )
    groups, numeric = names.find_groups(table.names), values.numeric_columns(table)
    is_bare_gravity = (
        len(numeric) in (3, 4) and not groups and values.reads_gravity(table.numbers(numeric[-3:]), values.ONE_G)
    )
    if is_bare_gravity or {group.quantity for group in groups} - {"mag", "other"} == {"accel"}:
        return ContentError(
            "seems to hold an accelerometer but no gyro, and that alone shows no turns: "
            "log the gyro too, or name its columns or the attitude's with --columns, such as gx=4,gy=5,gz=6"
        )
    header = ",".join(names.labels_of(table.names))
    if "roll" in header and "pitch" in header and not re.search("yaw|heading|azimuth", header):
        return ContentError(
            "has a roll and a pitch but no yaw or gyro, so it shows no turns: "
            "log one of those too, or name its columns with --columns"
        )
    listed = ", ".join(name[:30] for name in table.names[:8] if name) + ", …" * (len(table.names) > 8)
    return ContentError(
        f"has no quaternion, Euler angles, matrix or gyro in its columns{f' ({listed})' if any(table.names) else ''}: "
        "name them with --columns, such as t=1,w=2,x=3,y=4,z=5 or yaw=1,pitch=2,roll=3"
    )


def unused_motion(table: Table, groups: list[Group], sensor: SensorColumns) -> Claim | None:
    """Where we fuse, columns that look like the device's own attitude, or like the accelerometer that we lack."""
    labels = names.labels_of(table.names)
    grouped = {column for group in groups if group.quantity != "xyz" for column in group.columns}
    moving = [at for at in values.numeric_columns(table, grouped) if np.nanstd(table.values(at))]
    for pattern, what in [(_LIKE_ATTITUDE, "an attitude")] + [(_LIKE_ACCEL, "an accelerometer")] * (
        "accel" not in sensor.columns
    ):
        if len(unused := [column for column in moving if pattern.search(labels[column])]) >= 3:
            kind = doubts.UNUSED_COLUMNS if "accel" in sensor.columns else doubts.UNUSED_COLUMNS_WITHOUT_GRAVITY
            return kind.claim(columns=table.title(*unused[:4]), what=what)
    return None
