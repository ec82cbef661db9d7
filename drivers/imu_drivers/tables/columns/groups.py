"""The groups of columns that names suggest, each checked against its numbers."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from imu_drivers.tables.columns import names, values
from imu_drivers.tables.columns.known import KnownLayout
from imu_drivers.tables.columns.names import Group, GroupKind
from imu_drivers.tables.columns.roles import GivenColumns
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.ticks import rises_steadily


def groups_of(table: Table, known: KnownLayout, given: GivenColumns, named_by_file: GroupKind | None) -> list[Group]:
    """The groups that --columns does not give. A lone x, y and z measure what the file's name says."""
    found = [group for group in names.find_groups(table.names) if given.columns.isdisjoint(group.columns)]
    found = found or ([] if given.groups else _bare_triple(table))
    if [group.quantity for group in found] == ["xyz"]:
        found = [replace(found[0], quantity=named_by_file or names.quantity_in(table.file_name) or "xyz")]
    labels = names.labels_of(table.names)
    return [settled for group in found if (settled := _settled(group, table, labels, known))]


def _bare_triple(table: Table) -> list[Group]:
    """Android loggers write the time and three numbers, and say in the file's name what they are."""
    bare = not any(table.names)
    is_triple = bare and values.numeric_columns(table) == [0, 1, 2, 3]
    is_triple = is_triple and not values.has_unit_length(table.numbers(range(4)))
    return [Group("xyz", (1, 2, 3), components=tuple("xyz"))] if is_triple else []


def _settled(group: Group, table: Table, labels: list[str], known: KnownLayout) -> Group | None:
    """What a group is, now that its numbers can be seen; None leaves its columns unnamed."""
    stem = group.stem.lower()
    is_in_longer_list = group.components[0] == "0" and f"{stem}_{len(group.columns)}" in labels
    while is_in_longer_list and group.quantity != "other" and _begins_with_time(group, table, labels):
        group = replace(group, columns=tuple(column + 1 for column in group.columns))
    numbers = table.numbers(group.columns)
    if group.components == tuple("0123") and names.is_rotation_vector(stem) and not values.has_unit_length(numbers):
        return replace(group, columns=group.columns[:3], components=tuple("xyz"))  # and an accuracy
    if group.quantity == "quaternion" and len(group.columns) == 3:
        spellings = f"q?_?(w|real|scalar|cos)|{re.escape(stem)}_?[04wrs]"
        scalar = [at for at, label in enumerate(labels) if re.fullmatch(spellings, label)]
        if scalar:
            return replace(group, columns=(scalar[0], *group.columns), components=("w", *group.components))
        return group if values.usual_length(numbers) < 1.02 else None
    if group.quantity == "maybe quaternion" or (group.quantity == "quaternion" and is_in_longer_list):
        alone = not stem and len(values.numeric_columns(table)) < 7
        return replace(group, quantity="quaternion") if alone or values.has_unit_length(numbers) else None
    if group.quantity == "linear":
        is_ros = any(re.search("angular.?velocity", label) for label in labels)
        has_gravity = (is_ros and "linear" in stem) or values.reads_gravity(numbers, values.ONE_G)
        return replace(group, quantity="accel" if has_gravity else "other")
    return replace(group, quantity="other") if re.search(known.unused, stem) else group


def _begins_with_time(group: Group, table: Table, labels: list[str]) -> bool:
    """Whether the first number of a list is a time stamp, as in `GYRO,15230,0.1,0.2,0.3`."""
    after = "".join(labels[max(group.columns) + 1 :][:1])
    first = table.values(group.columns[0])
    first = first[np.isfinite(first)]
    return after.startswith(f"{group.stem.lower()}_") and rises_steadily(first) and 2 * len(set(first)) > len(first) > 2
