"""What the numbers themselves tell, where columns have no telling names."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import closing

import numpy as np

from imu_drivers.readings import QUATERNION_SCALES, Description, Floats
from imu_drivers.tables.columns.layout import Layout, SensorColumns
from imu_drivers.tables.columns.names import Group
from imu_drivers.tables.columns.table import Table
from imu_drivers.tables.columns.ticks import rises_steadily
from imu_drivers.units import G_PER_M_S2

ONE_G = (1.0, 1 / G_PER_M_S2)  # as g and m/s²
ONE_G_IN_COUNTS = (1000, 2048, 4096, 8192, 16384)  # as mg, and at the ranges of 16-bit chips

_LENGTH_SLACK = 0.02  # the NGIMU's 0.998, and two decimals
_ROUGH_LENGTH = 0.05  # the looser limit, for a table with hardly any other columns
_STEADY_LENGTH = 3e-4  # an accelerometer at rest beside a small number is near 1 too, but noisier
_GRAVITY_SLACK = 0.2  # an uncalibrated MPU6050 can read 0.84 g
_GRAVITY_SHARE = 0.6  # of the rows; in the others the sensor may be thrown about
_LEAST_SPREAD = 1e-3  # so that a still gyro's zeros don't pass for something steady
_LEVEL_SINE = 0.2  # about 12°: more than a cheap accelerometer's offset
_SIXTEENTH_SLACK = 0.13  # of a sixteenth of a degree, when it is cut to two decimals

Run = tuple[int, ...]


def anywhere(table: Table, columns: Run, holds: Callable[[Floats], bool]) -> bool:
    """Whether `holds` is true of these columns in the sample, or else in any later block of a file."""
    if holds(table.numbers(columns)) or not table.reread:
        return holds(table.numbers(columns))
    with closing(table.reread(Layout("", [SensorColumns(Description(), {"gyro": columns})]))) as blocks:
        return any(
            block.gyro is not None and block.gyro.shape[1] == len(columns) and holds(block.gyro) for block in blocks
        )


def has_unit_length(quaternions: Floats, slack: float = 0.1) -> bool:
    errors = _length_errors(quaternions)
    return bool(len(errors)) and float(np.median(np.abs(errors))) < slack


def usual_length(vectors: Floats) -> float:
    lengths = _lengths(vectors)
    return float(np.median(lengths)) if len(lengths) else 0.0


def reads_gravity(vectors: Floats, one_g: Sequence[float] = ONE_G + ONE_G_IN_COUNTS) -> bool:
    lengths = _lengths(vectors)
    return len(lengths) > 0 and any((np.abs(lengths / g - 1) < _GRAVITY_SLACK).mean() > _GRAVITY_SHARE for g in one_g)


def is_tilted(accel: Floats) -> bool:
    """Whether gravity is usually well off the z axis."""
    return usual_length(accel[:, :2]) > _LEVEL_SINE * usual_length(accel)


def are_bno055_registers(angles: Floats, least_fine: int = 3) -> bool:
    """A heading from 0° to 360°, a tilt within ±90° and one within ±180°, all in sixteenths of a degree.

    Whole, half and quarter degrees could be anyone's, so `least_fine` values must be finer.
    """
    angles = angles[np.isfinite(angles).all(axis=1)]
    in_range = (np.abs(angles - (180, 0, 0)) <= (180, 90, 180)).all(axis=1)
    sixteenths = np.unique(16 * angles[in_range])
    on_grid = np.abs(sixteenths - sixteenths.round()) < _SIXTEENTH_SLACK
    are_fine = in_range.any() and (sixteenths.round() % 4 != 0).sum() >= least_fine
    return bool(are_fine and min(on_grid.mean(), in_range.mean()) > 0.95)


def numeric_columns(table: Table, taken: Collection[int] = ()) -> list[int]:
    """Those in which most cells that are not empty hold numbers."""
    free = (column for column in range(len(table.names)) if column not in taken)
    return [at for at in free if 2 * np.isfinite(table.values(at)).sum() > sum(map(bool, table.texts(at))) - 1 >= 0]


def unit_runs(table: Table, taken: Collection[int]) -> tuple[list[Group], tuple[Run, Run] | None]:
    """The runs of four columns with unit length; and one of them with its rival, where another fits as well."""
    numeric = set(numeric_columns(table, taken))
    runs = [tuple(range(start, start + 4)) for start in sorted(numeric) if numeric.issuperset(range(start, start + 4))]
    alone = len(numeric) <= 5  # a time or an accuracy beside it, at most
    misfits = {run: misfit for run in runs if (misfit := _misfit(table, run, alone)) is not None}
    if len(misfits) > 1:  # the sensor may not have moved yet
        misfits = {run: misfit for run, misfit in misfits.items() if not anywhere(table, run, _is_mostly_off)}
    chosen: list[Run] = []
    rivals = None
    for run in sorted(misfits, key=lambda run: (misfits[run], -run[0] if run[0] < 2 else run[0])):
        rival = next((other for other in chosen if abs(other[0] - run[0]) < 4), None)
        if rival is None and (
            not chosen or (misfits[run][1] == 0 and table.decimals(run[1]) >= min(3, table.decimals(chosen[0][1])))
        ):
            chosen.append(run)
        elif rival and misfits[rival] == misfits[run]:
            rivals = rivals or (rival, run)
    groups = [Group("quaternion", run, f"columns_{span(run)}", components=tuple("0123")) for run in sorted(chosen)]
    return groups, rivals


def raw_triples(table: Table, taken: Collection[int]) -> list[Group]:
    """A gyro and an accelerometer among two or three triples: one reads 1 g, and the gyro's length varies the most."""
    columns = numeric_columns(table, taken)
    if len(columns) > 6 and len(table.sample) > 2 and rises_steadily(table.values(columns[0])):
        del columns[0]  # a counter beside the clock
    if len(columns) in (7, 10):  # in an MPU6050's registers, the temperature stands between the two
        columns.remove(min(columns[-1], columns[3], key=lambda column: _variation(table.values(column))))
    triples = [tuple(columns[start : start + 3]) for start in range(0, min(9, len(columns) - 2), 3)]
    triples = [triple for triple in triples if triple[2] == triple[0] + 2]
    are_alike = [len({bool(table.decimals(column)) for column in triple}) == 1 for triple in triples]
    if len(columns) not in (6, 9):  # among other numbers, only vectors written alike and a plain unit will do
        triples = [
            triple for triple, alike in zip(triples, are_alike, strict=True) if alike and table.decimals(triple[0])
        ]
    variation = {triple: _variation(_lengths(table.numbers(triple))) for triple in triples}
    for one_g in (ONE_G, ONE_G_IN_COUNTS):
        if len(triples) > 1 and (weighing := [one for one in triples if reads_gravity(table.numbers(one), one_g)]):
            accel = min(weighing, key=variation.__getitem__)
            gyro = max((triple for triple in triples if triple != accel), key=variation.__getitem__)
            return [Group("gyro", gyro), Group("accel", accel)]
    return []


def span(columns: Run) -> str:
    return f"{min(columns) + 1}-{max(columns) + 1}"


def _lengths(vectors: Floats) -> Floats:
    lengths: Floats = np.hypot.reduce(vectors, axis=1)
    return lengths[np.isfinite(lengths) & (lengths > 0)]


def _length_errors(quaternions: Floats) -> Floats:
    """Each length less 1, at the nearest usual scale. Rows of zeros or NaN are left out."""
    middle = usual_length(quaternions)
    return _lengths(quaternions) / min(QUATERNION_SCALES, key=lambda scale: abs(middle / scale - 1)) - 1


def _is_mostly_off(quaternions: Floats) -> bool:
    """Whether the length is far from 1 in too many rows for a glitch."""
    return int((np.abs(_length_errors(quaternions)) > _ROUGH_LENGTH).sum()) > max(10, len(quaternions) / 100)


def _variation(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float((values.std() + _LEAST_SPREAD) / (abs(values.mean()) + 1e-9)) if len(values) else np.inf


def _misfit(table: Table, run: Run, alone: bool) -> tuple[int, int, int] | None:
    """How badly four columns fit a quaternion, as a key to sort by. None if they are no quaternion."""
    errors = _length_errors(table.numbers(run))
    if not len(errors) or 3 * len(errors) < sum(map(bool, table.texts(run[0]))):
        return None
    decimals = [table.decimals(column) for column in run]
    rounding = 10.0 ** -max(decimals) if max(decimals) else 0.0
    offset = float(np.median(errors))
    spread = float(np.quantile(np.abs(errors - offset), 0.75, method="lower"))
    if abs(offset) > _LENGTH_SLACK + rounding or spread > (_ROUGH_LENGTH if alone else _STEADY_LENGTH + rounding / 2):
        return None
    if not alone and not rounding and usual_length(table.numbers(run)) == 1:  # in a wide row, 0,1,0,0 is four flags
        return None
    # Status flags beside a level sensor's quaternion make other runs fit, but they are written without decimals.
    unlike = sum(places == 0 for places in decimals) if max(decimals) else 0
    close = np.abs(errors[np.abs(errors) < 4 * _ROUGH_LENGTH])
    coarseness = np.log10(max(float(close.mean()), min(rounding, 1e-4), 1e-7))
    constant = sum(len(set(table.texts(column))) == 1 for column in run)
    return round(coarseness), unlike, constant
