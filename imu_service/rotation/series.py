"""Lets one formula serve a block's arrays and a single live sample's floats, which are many times quicker. Internal.

A series is one quantity over the samples at hand: an array, or a plain number where there is just one sample.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from imu_drivers.readings import Floats

Series = Any


def as_series(rows: Floats) -> Any:
    """A series for each row."""
    return rows.ravel().tolist() if rows.shape[1] == 1 else rows


def counted(start: int, count: int) -> Series:
    return start if count == 1 else np.arange(start, start + count)


def shifted(previous: Any, series: Series) -> Series:
    """For each sample, the value of the one before it."""
    return np.concatenate(([previous], series[:-1])) if isinstance(series, np.ndarray) else previous


def gather(rows: Floats, columns: Series) -> Any:
    """A series for each row, from the column that each sample names."""
    return [row.take(columns) for row in rows] if isinstance(columns, np.ndarray) else rows[:, columns].tolist()


def last(series: Series) -> Any:
    return series.item(-1) if isinstance(series, np.ndarray) else series


def rounded(series: Series) -> Series:
    return np.rint(series) if isinstance(series, np.ndarray) else round(series)


def where(condition: Series, chosen: Series, other: Series) -> Series:
    if isinstance(condition, np.ndarray):
        return np.where(condition, chosen, other)
    return chosen if condition else other


def anywhere(series: Series) -> bool:
    return bool(series.any() if isinstance(series, np.ndarray) else series)


def everywhere(series: Series) -> bool:
    return bool(series.all() if isinstance(series, np.ndarray) else series)


def running_sum(start: float, series: Series) -> Series:
    """Added in order from `start`, so that rounding does not depend on the blocks."""
    return np.concatenate(([start], series)).cumsum()[1:] if isinstance(series, np.ndarray) else start + series


def store(rows: Floats, values: Any) -> None:
    """Write a series into each row."""
    if rows.shape[1] == 1:
        rows[:, 0] = values
    else:
        for row, series in zip(rows, values, strict=True):
            row[:] = series
