"""Telling several sensors apart: by a column that names them, or by words in the names of their columns."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from imu_drivers.tables.columns.names import Group, labels_of
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.values import span

_NAMES_SENSOR = re.compile(
    r"(sensor|device|imu|node|tracker)_?(id|name|no|number|address|mac)?|address|mac|设备名称|地址"
)
_MAY_NAME_SENSOR = re.compile(r"(.*_)?(id|name)|source|topic|(rigid_?)?body|segment_name")
_SENSOR_NAME = re.compile(
    r"(?i)(left|right)\W?_?(sensor|imu|foot|hand|wrist|ankle|leg|arm)|(sensor|imu|device)\W?_?\d+"
)
# One sensor's other estimates, which its plain one outranks.
_VARIANT = re.compile(r"(?i)game|geo_?mag|raw|uncal")
_MOST_TAKING_TURNS = 32  # a full-body suit has about twenty


def sensor_column(table: Table, taken: Collection[int], lead: Group) -> int | None:
    """The column whose cells say which sensor a row is from."""
    filled = np.isfinite(table.numbers(lead.columns).sum(axis=1))
    constant = None
    for column, label in enumerate(labels_of(table.names)):
        cells = [cell for cell, is_filled in zip(table.texts(column), filled, strict=True) if is_filled]
        distinct = set(cells)
        if column in taken or not any(distinct) or any(re.fullmatch(r"-?\d*\.\d*[1-9]\d*", cell) for cell in distinct):
            continue
        counts_rows = len(distinct) == len(cells) > _MOST_TAKING_TURNS
        if _NAMES_SENSOR.fullmatch(label) and not counts_rows:
            return column
        changes = sum(cell != before for cell, before in zip(cells[1:], cells, strict=False))
        # Sensors' names alternate from row to row, while a label such as an activity stays for long stretches.
        if 1 < len(distinct) <= min(_MOST_TAKING_TURNS, changes) and changes >= min(2 * len(distinct), len(cells) - 1):
            is_named = _MAY_NAME_SENSOR.fullmatch(label) and 4 * changes > len(cells) / len(distinct)
            if is_named or (2 * len(distinct) <= len(cells) and _parts_motion(table, lead, cells)):
                return column
        if constant is None and all(map(_SENSOR_NAME.fullmatch, distinct)):  # one sensor's rows after another's
            constant = column
    return constant


def _parts_motion(table: Table, lead: Group, cells: list[str]) -> bool:
    """Whether a row is much more like the last one with the same cell than like the row above it."""
    numbers = table.numbers(lead.columns)
    numbers = numbers[np.isfinite(numbers).all(axis=1)]
    if len(lead.columns) == 4:
        numbers = np.abs(numbers)  # q and -q are one attitude
    names = np.array(cells)
    within = np.concatenate([np.abs(np.diff(numbers[names == name], axis=0)).sum(axis=1) for name in set(cells)])
    between = np.abs(np.diff(numbers, axis=0)).sum(axis=1)[names[1:] != names[:-1]]
    return bool(np.median(between) > 3 * np.median(within) and 4 * len(between) > len(numbers))


def distinct_leads(leads: list[Group]) -> list[Group]:
    """One group for each sensor, the plainest first: an aircraft's angles before its gimbal's."""
    plain = [lead for lead in leads if not _VARIANT.search(lead.stem)]
    if leads[0].quantity != "euler":  # for angles, "raw" does not mark a worse variant
        leads = plain or [lead for lead in leads if _variant_of(lead) == _variant_of(leads[0])]
    return sorted(leads, key=lambda lead: bool(lead.owner))


def _variant_of(group: Group) -> list[str]:
    return _VARIANT.findall(group.stem)


def name_of(lead: Group, leads: list[Group]) -> str | None:
    if len(leads) == 1:
        return None
    owners = [other.owner for other in leads]
    telling = all(re.search(r"\D|^$", owner) for owner in owners) and len(set(owners)) == len(owners)
    name = (lead.owner or "imu") if telling else lead.stem
    is_unique = telling or (name and [other.stem for other in leads].count(name) < 2)
    return name if is_unique else f"columns_{span(lead.columns)}"


def of_same_sensor(groups: list[Group], lead: Group, leads: list[Group]) -> Group | None:
    """The first group whose name has the words that set the lead's sensor apart from the others."""

    def words(group: Group) -> set[str]:
        return set(re.findall(r"\d+|[^\d_]+", group.owner.lower()))

    if lead in groups:
        return lead
    if len(leads) == 1:
        return next((group for group in groups if words(group) == words(lead)), groups[0])
    shared = set.intersection(*map(words, leads))
    telling = set.union(*map(words, leads)) - shared
    fitting = [group for group in groups if words(group) & telling == words(lead) - shared]
    twins = [other for other in leads if words(other) == words(lead)]  # the same names again: pair them in order
    return next(iter(fitting[twins.index(lead) :]), None)
