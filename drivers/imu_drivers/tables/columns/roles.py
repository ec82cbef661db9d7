"""The columns that the user names with --columns."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from imu_drivers.errors import ContentError
from imu_drivers.tables.columns.names import Group, GroupKind, label_and_unit, labels_of
from imu_drivers.tables.columns.table import Table

_ROLES: dict[GroupKind, tuple[str, ...]] = {
    "quaternion": ("w", "x", "y", "z"),
    "euler": ("roll", "pitch", "yaw"),
    "matrix": tuple(f"m{row}{column}" for row in "123" for column in "123"),
    "gyro": ("gx", "gy", "gz"),
    "accel": ("ax", "ay", "az"),
    "mag": ("mx", "my", "mz"),
}
_KNOWN = "t, sensor, w x y z, yaw pitch roll, m11 to m33, gx gy gz, ax ay az and mx my mz"
_ALIASES = {"time": "t"} | {f"q{axis}": axis for axis in "wxyz"}
_ALIASES |= {f"{name}_{axis}": name[0] + axis for name in ("gyro", "accel", "mag") for axis in "xyz"}


@dataclass
class GivenColumns:
    groups: list[Group] = field(default_factory=list)
    time: int | None = None
    sensor: int | None = None

    @property
    def columns(self) -> set[int]:
        grouped = {column for group in self.groups for column in group.columns}
        return grouped | {column for column in (self.time, self.sensor) if column is not None}


def given_columns(table: Table, roles: Mapping[str, str]) -> GivenColumns:
    columns, angle_unit = {}, ""
    for spelled, name in roles.items():
        role = _ALIASES.get(spelled, spelled)
        if angle := re.fullmatch("(yaw|pitch|roll)_(deg|rad)", role):
            role, angle_unit = angle.groups()
        if role not in ("t", "sensor") and not any(role in group for group in _ROLES.values()):
            raise ContentError(f"can't take the role {spelled!r} in --columns: the roles are {_KNOWN}")
        columns[role] = _column(table, name)
    if len(set(columns.values())) < len(columns):
        raise ContentError("has one column in two roles: check --columns")
    given = GivenColumns(time=columns.get("t"), sensor=columns.get("sensor"))
    for quantity, members in _ROLES.items():
        missing = [role for role in members if role not in columns]
        if missing in ([], ["w"]):
            present = tuple(role for role in members if role in columns)
            for column in (columns[role] for role in present):
                if any(table.texts(column)) and np.isnan(table.values(column)).all():
                    raise ContentError(f"has no numbers in {table.title(column)}: check --columns")
            stem, unit = label_and_unit(table.names[columns[members[-1]]])
            unit = angle_unit if angle_unit and quantity == "euler" else unit or stem.lower()
            given.groups.append(Group(quantity, tuple(columns[role] for role in present), "", unit, present))
        elif len(missing) < len(members):
            raise ContentError(f"needs {', '.join(missing)} in --columns too")
    return given


def _column(table: Table, name: str) -> int:
    """A name as written, then in any letter case, then without its unit; or a number from 1."""
    if name.isdecimal() and len(name) < 9 and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    label = label_and_unit(name)[0].lower()
    for wanted, names in (
        (name, table.names),
        (name.lower(), [other.lower() for other in table.names]),
        (label, labels_of(table.names)),
    ):
        if wanted and names.count(wanted) > 1:
            raise ContentError(f"has several columns named {name!r}: give --columns the number of one")
        if wanted and wanted in names:
            return names.index(wanted)
    close = difflib.get_close_matches(name, table.names, 1)
    advice = (
        f"did you mean {close[0]!r}?" if close else f"give --columns a name, or a number from 1 to {len(table.names)}"
    )
    raise ContentError(f"has no column {name!r}: {advice}")
