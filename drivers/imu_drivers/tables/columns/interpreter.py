"""Gives a table's columns their roles: from --columns, then from a known layout and names, then from the numbers.

Each sensor has a lead: the group of columns that carries its attitude, in the most direct form that is filled in, or
else its gyro. SensorColumns adds to the lead the same sensor's other vectors and its clock.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imu_drivers import doubts, units
from imu_drivers.doubts import Claim
from imu_drivers.hints import Hints
from imu_drivers.readings import Floats
from imu_drivers.tables.columns import names, sensors, values
from imu_drivers.tables.columns.angles import add_angles
from imu_drivers.tables.columns.clocks import ClockFinder
from imu_drivers.tables.columns.groups import groups_of
from imu_drivers.tables.columns.known import recognise
from imu_drivers.tables.columns.layout import Layout, SensorColumns
from imu_drivers.tables.columns.names import Group, GroupKind
from imu_drivers.tables.columns.own import own_layout, with_noted_provenance
from imu_drivers.tables.columns.roles import given_columns
from imu_drivers.tables.columns.sketches import SKETCHES
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.ticks import TimeColumn
from imu_drivers.tables.columns.unused import unused_motion
from imu_drivers.tables.columns.vendors import VENDORS

_ATTITUDES: tuple[GroupKind, ...] = ("quaternion", "matrix", "euler")
_LEAST_GRAVITY_G = 0.3  # an accelerometer that usually reads less has had gravity taken out
_SPARSE_SHARE = 0.05  # if more rows than this lack the attitude, they are other messages, and not damage


def layout_of(table: Table, hints: Hints) -> Layout | None:
    """None where the table holds neither an attitude nor a gyro. Raises ContentError for one that can't be read."""
    if hints.columns:
        return Interpreter(table, hints).layout()
    aligned = _aligned(table) if table.names_lacking else table
    return (own_layout(aligned) or Interpreter(aligned, hints).layout()) if aligned else None


def _aligned(table: Table) -> Table | None:
    """Lines up a header that is too short, so that the names of a quaternion or of gravity stand over such numbers."""
    lacking = table.names_lacking
    for shifted in (table.names, [""] * lacking + table.names[:-lacking]):
        for group in names.find_groups(shifted):
            numbers = table.numbers(group.columns)
            is_unit = len(group.columns) == 4 and values.has_unit_length(numbers, slack=0.005)
            if is_unit or (lacking <= 2 and group.quantity == "accel" and _is_only_gravity(table, group, lacking)):
                return replace(table, names=shifted)
    return replace(table, names=[""] * len(table.names)) if lacking <= 2 else None


def _is_only_gravity(table: Table, group: Group, lacking: int) -> bool:
    """Whether it reads 1 g where it stands, and would not if the names were shifted."""
    shifts = [shift for shift in (0, lacking) if max(group.columns) + shift < len(table.names)]
    return [values.reads_gravity(table.numbers([at + s for at in group.columns])) for s in shifts] in (
        [True],
        [True, False],
    )


class Interpreter:
    def __init__(self, table: Table, hints: Hints, named_by_file: GroupKind | None = None) -> None:
        self._hints = hints
        self._given = given_columns(table, hints.columns or {})
        self._known = recognise(table, (*VENDORS, *SKETCHES))
        self._table = table = self._known.renamed(table)
        self._labels = names.labels_of(table.names)
        self._claims: list[Claim | None] = [] if self._given.groups else [self._known.claim]
        self._is_provisional = False
        self._groups = groups_of(table, self._known, self._given, named_by_file)
        self._taken = self._given.columns.union(*(group.columns for group in self._groups if group.quantity != "xyz"))
        self._sensor_column = self._given.sensor
        self._levels = self._calibration()
        self._taken.update(self._levels)

    def layout(self) -> Layout | None:
        table, leads = self._table, self._named_attitudes()
        is_named = bool(leads or self._of("gyro"))
        leads = leads or self._unnamed_quaternions() or self._of("gyro")
        if not is_named and all(re.fullmatch(r"|.*_\d+", label) for label in self._labels[1:-1]):
            raw = self._unnamed_raw(is_fused=not leads)
            leads = leads or raw
        if not leads and self._of("accel") and (leads := [replace(g, quantity="gyro") for g in self._of("rotation")]):
            self._claims.append(doubts.GYRO_MAY_BE_ANGLES.claim(columns=table.title(*leads[0].columns)))
            self._groups += leads
        if not leads:
            return None
        leads = sensors.distinct_leads(leads)
        if self._sensor_column is None:
            self._sensor_column = sensors.sensor_column(table, self._taken, leads[0])
        is_empty = [not cell for cell in table.texts(leads[0].columns[0])]
        return Layout(
            self._known.name or table.format,
            [self._sensor(lead, leads) for lead in leads],
            self._sensor_column,
            calibration=self._levels,
            is_sparse=table.is_sparse or sum(is_empty) > _SPARSE_SHARE * len(is_empty),
            is_named=is_named,
            is_provisional=self._is_provisional and not table.reread,
        )

    def companion(self) -> SensorColumns:
        """Whatever vectors a sibling file holds."""
        sensor = SensorColumns(self._known.description, {})
        self._add_vectors(sensor, lambda groups: groups[0])
        self._add_clocks(sensor, "")
        return sensor

    def _of(self, quantity: GroupKind) -> list[Group]:
        given = [group for group in self._given.groups if group.quantity == quantity]
        found = [group for group in self._groups if group.quantity == quantity]
        return given or [group for group in found if np.isfinite(self._table.numbers(group.columns)).any()]

    def _named_attitudes(self) -> list[Group]:
        if self._given.groups and (given := [g for g in self._given.groups if g.quantity in _ATTITUDES]):
            return given[:1]
        forms = sorted(_ATTITUDES, key=lambda form: form != "euler") if self._known.prefers_euler else _ATTITUDES
        by_form = [groups for form in forms if (groups := [g for g in self._groups if g.quantity == form])]
        by_form.sort(key=lambda groups: all(g.quantity == "quaternion" and len(g.columns) == 3 for g in groups))
        gyros = [gyro for gyro in self._of("gyro") if _is_not_zero(self._table.numbers(gyro.columns))]
        if not by_form or (len(by_form) == 1 and not gyros and len(by_form[0]) == 1):
            return by_form[0] if by_form else []
        # ROS drivers and others fill an attitude that they do not have with zeros or the identity.
        # A stream's first rows may show the same for a sensor that lies level.
        is_sure = not self._table.is_growing or any(
            values.is_tilted(self._table.numbers(a.columns)) for a in self._of("accel")
        )
        for groups in by_form:
            holds = _is_turned if gyros and is_sure and groups[0].quantity == "quaternion" else _is_not_zero
            if filled := [group for group in groups if values.anywhere(self._table, group.columns, holds)]:
                return filled
            self._is_provisional = True
        is_at_rest = not is_sure and by_form[0][0].quantity == "euler"
        return [] if gyros and not is_at_rest else by_form[0]

    def _unnamed_quaternions(self) -> list[Group]:
        table = self._table
        runs, rivals = values.unit_runs(table, self._taken)
        if self._known.names_quaternions:
            return [replace(run, stem=table.names[run.columns[0]].rpartition("[")[0]) for run in runs]
        if (
            rivals
            and table.decimals(rivals[0][0]) <= 2
            and values.raw_triples(table, self._taken | self._first_clock())
        ):
            self._is_provisional = True  # a level accelerometer beside a still gyro looks like this
            return []
        if rivals:
            taken, other = map(values.span, rivals)
            self._claims.append(doubts.QUATERNION_COLUMNS_GUESSED.claim(taken=taken, other=other))
            self._is_provisional = True
        self._taken.update(column for run in runs for column in run.columns)
        return runs

    def _unnamed_raw(self, is_fused: bool) -> list[Group]:
        groups = values.raw_triples(self._table, self._taken | self._first_clock())
        if groups and is_fused:
            gyro, accel = (values.span(group.columns) for group in groups)
            self._claims.append(doubts.RAW_COLUMNS_GUESSED.claim(gyro=gyro, accel=accel))
        self._groups += groups
        self._taken.update(column for group in groups for column in group.columns)
        return groups[:1]

    def _first_clock(self) -> set[int]:
        """The first column if it is a clock, and no part of two or three whole vectors."""
        finder = ClockFinder(self._table, self._known, self._hints, np.ones(len(self._table.sample), dtype=bool))
        clock, _ = finder.find(self._taken.union(range(1, len(self._labels))))
        return {0} if clock and len(values.numeric_columns(self._table, self._taken)) not in (6, 9) else set()

    def _calibration(self) -> tuple[int, ...]:
        first = r"(cal[a-z]*_)?sys(tem)?(_?cal[a-z]*)?|cal(ib(ration)?)?_0"
        runs = (range(at, at + 4) for at, label in enumerate(self._labels[:-3]) if re.fullmatch(first, label))
        return next((tuple(run) for run in runs if self._taken.isdisjoint(run)), ())

    def _sensor(self, lead: Group, leads: list[Group]) -> SensorColumns:
        sensor = SensorColumns(self._known.description, {}, name=sensors.name_of(lead, leads))
        sensor.claim(*self._claims)
        if lead.quantity == "quaternion":
            self._add_quaternion(sensor, lead)
        else:
            sensor.declare(order="wxyz")  # without a quaternion, its order must raise no doubt
        if lead.quantity == "euler":
            add_angles(sensor, lead, self._table, self._known, self._hints, is_given=lead in self._given.groups)
        elif lead.quantity == "matrix":
            sensor.columns["matrix"] = lead.columns
        self._add_vectors(sensor, lambda groups: sensors.of_same_sensor(groups, lead, leads))
        self._add_clocks(sensor, lead.owner)
        if sensor.is_raw and not self._given.groups:
            sensor.claim(unused_motion(self._table, self._groups, sensor))
        if self._known.may_be_ours and lead.quantity == "quaternion":
            sensor.description = with_noted_provenance(sensor.description, self._table.notes)
        return sensor

    def _add_quaternion(self, sensor: SensorColumns, group: Group) -> None:
        columns, order = group.columns, sensor.description.order
        is_androids = names.is_rotation_vector(f"{group.stem} {self._table.file_name}")
        if len(columns) == 3:
            if not (is_androids or order or group in self._given.groups):
                sensor.claim(doubts.QUATERNION_WITHOUT_W.claim())
            order = "wxyz"
        elif not group.components[0].isdigit():
            order = "xyzw" if list(columns) == [max(columns), *sorted(columns)[:3]] else "wxyz"
            columns = tuple(sorted(columns)) if order == "xyzw" else columns
        elif spelled := re.search("wxyz|xyzw", group.stem.lower()):
            order = "xyzw" if spelled[0] == "xyzw" else "wxyz"
        elif not order and is_androids:
            order = "xyzw"
            sensor.claim(doubts.ORDER_LIKE_FORMAT.claim(format="Android's rotation vector"))
        sensor.columns["quaternion"] = columns
        sensor.declare(order=order)

    def _add_vectors(self, sensor: SensorColumns, pick: Callable[[list[Group]], Group | None]) -> None:
        def best(*quantities: GroupKind) -> Group | None:
            groups = [group for quantity in quantities for group in self._of(quantity)]
            alive = list(filter(self._is_alive, groups))
            return pick(alive) if alive else None

        if gyro := best("gyro"):
            sensor.columns["gyro"] = gyro.columns
            sensor.declare(gyro_to_dps=gyro.size(units.GYRO) or sensor.description.gyro_to_dps)
        if accel := best("accel", "gravity"):
            sensor.columns["accel"] = accel.columns
            sensor.declare(accel_to_g=accel.size(units.ACCEL) or sensor.description.accel_to_g)
        if mag := best("mag"):
            sensor.columns["mag"] = mag.columns

    def _is_alive(self, group: Group) -> bool:
        if group.quantity == "gyro" or group in self._given.groups:
            return True
        to_g = group.size(units.ACCEL) or self._known.description.accel_to_g
        length = values.usual_length(self._table.numbers(group.columns))
        return length * to_g > _LEAST_GRAVITY_G if to_g and group.quantity != "mag" else length > 0

    def _add_clocks(self, sensor: SensorColumns, owner: str) -> None:
        table, clock, lead = self._table, None, next(iter(sensor.columns.values()), (0,))
        rows = np.array([bool(cell) for cell in table.texts(lead[0])], dtype=bool)
        if self._sensor_column is not None and rows.any():
            cells = np.array(table.texts(self._sensor_column), dtype=object)
            rows &= cells == cells[rows][0]
        finder = ClockFinder(table, self._known, self._hints, rows)
        if self._given.time is None:
            taken = self._taken.union([] if self._sensor_column is None else [self._sensor_column])
            clock, sensor.wall_clock = finder.find(taken, owner, min(lead))
        else:
            clock = finder.given(self._given.time)
        sensor.clock = replace(clock, only_orders=True) if clock and clock.tick_s and self._hints.hz else clock
        if sensor.clock and not sensor.clock.only_orders:
            sensor.declare(tick_s=sensor.clock.tick_s, unix_origin_s=0.0 if sensor.clock.is_unix else None)
            sensor.claim(sensor.clock.claim)
        sensor.claim(self._newest_first(sensor.clock) if sensor.clock else finder.claim)

    def _newest_first(self, clock: TimeColumn) -> Claim | None:
        return doubts.NEWEST_FIRST.claim() if clock.is_falling and not self._table.reread else None


def _is_not_zero(numbers: Floats) -> bool:
    return bool((np.abs(numbers) > 0).any())


def _is_turned(quaternions: Floats) -> bool:
    return _is_not_zero(quaternions[:, -3:])
