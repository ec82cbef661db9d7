"""Lets one formula serve a block's arrays and a single live sample's floats, which are quicker. Internal.

A series is one quantity over the samples at hand: an array, or a plain number where there is just one sample.
With arrays alone a live sample takes 1.5 times the CPU. Without the quick checks for a usual sample in `StampRepair`,
`Standby` and `Continuity` it takes 1.4 times. The live targets have no room for either; `benchmarks/run.py shortcuts`
measures both.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from imu_drivers.readings import Floats

Series = Any

FEW_ROWS = 48  # up to here a loop over plain numbers is as quick as NumPy


def as_series(rows: Floats) -> Any:
    """A series for each row."""
    return rows.ravel().tolist() if rows.shape[1] == 1 else rows


def row_of(rows: Floats, row: int) -> Series:
    return rows.item(row) if rows.shape[1] == 1 else rows[row]


def counted(start: int, count: int) -> Series:
    return start if count == 1 else np.arange(start, start + count)


def shifted(previous: Any, series: Series) -> Series:
    """For each sample, the value of the one before it."""
    if not isinstance(series, np.ndarray):
        return previous
    before = np.empty(len(series), series.dtype)
    before[0], before[1:] = previous, series[:-1]
    return before


def shifted_rows(previous: list[float], rows: Any) -> Any:
    """The same for a series in each row."""
    if isinstance(rows, list):
        return previous
    before = np.empty(rows.shape)
    before[:, 0], before[:, 1:] = previous, rows[:, :-1]
    return before


def greatest(series: Series) -> float:
    return float(np.maximum.reduce(series)) if isinstance(series, np.ndarray) else series


def least(series: Series) -> float:
    return float(np.minimum.reduce(series)) if isinstance(series, np.ndarray) else series


def last(series: Series) -> Any:
    return series.item(-1) if isinstance(series, np.ndarray) else series


def rounded(series: Series) -> Series:
    return np.rint(series) if isinstance(series, np.ndarray) else round(series)


def where(condition: Series, chosen: Series, other: Series) -> Series:
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, other)
    return chosen if condition else other


def anywhere(series: Series) -> bool:
    return bool(np.count_nonzero(series) if isinstance(series, np.ndarray) else series)


def running_sum(start: float, series: Series) -> Series:
    """Added in order from `start`, so that rounding does not depend on the blocks."""
    if not isinstance(series, np.ndarray):
        return start + series
    sums = series.astype(float)
    sums[0] += start
    return np.add.accumulate(sums, out=sums)


def store(rows: Floats, values: Any) -> None:
    """Write a series into each row."""
    if rows.shape[1] == 1:
        rows[:, 0] = values
    else:
        for row, series in enumerate(values):
            rows[row] = series
