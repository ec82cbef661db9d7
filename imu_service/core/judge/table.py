"""The samples that the judge keeps, as sent, and which of them stay when there are too many."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats, Readings
from imu_service import rotation

MAX_READING = 1e12  # larger ones are garbage, whose squares would overflow

NUMBER, TICKS, ARRIVAL = range(3)  # NUMBER counts the rows that came, so it leaps where some were dropped
ATTITUDE, ANGLES, GYRO, ACCEL, MAG = slice(3, 7), slice(3, 6), slice(7, 10), slice(10, 13), slice(13, 16)
MOVING = slice(ATTITUDE.start, ACCEL.stop)  # the columns in which motion shows

PASSAGE_S = 3.0  # rows stay or go together for about this long: most of a tilt there and back
MIN_PASSAGES, MIN_PASSAGE_ROWS = 24, 32  # that are kept, however fast the samples come; and in one, however slow
PARTS, PART_ROWS = 8, 4  # a passage is rated by the means of so many parts, each from so many rows
NEWEST_SHARE, EVEN_SHARE = 0.3, 0.15  # of what is kept. The rest is the most telling


class SampleTable:
    """A row for each sample. It grows as needed; its owner sets the limit."""

    def __init__(self) -> None:
        self._rows = np.full((16, MAG.stop), np.nan, order="F")  # a column at a time is far quicker
        self._arrived: list[tuple[Readings, float | None]] = []  # not yet in `_rows`
        self.count = self._filled = 0
        self.seen = self._numbered = 0  # with those that were dropped

    @property
    def rows(self) -> Floats:
        self._copy_arrived()
        new, self._numbered = self.seen - self._numbered, self.seen
        self._rows[self.count - new : self.count, NUMBER] = np.arange(self.seen - new, self.seen)
        return self._rows[: self.count]

    def add(self, readings: Readings, arrival_s: float | None) -> None:
        """Live samples are copied together when they are looked at: that keeps it off each sample's way."""
        self._arrived.append((readings, arrival_s))
        self.count += len(readings)
        self.seen += len(readings)
        if arrival_s is None:  # the arrays may be a caller's, who goes on to change them
            self._copy_arrived()

    def spreads(self, count: int, part_rows: int) -> Floats:
        """For each part of the last rows: the square of how far each column of motion varied, in its own unit."""
        columns, starts = self.rows[-count:, MOVING].T, range(0, count, part_rows)
        high, low = (
            each.reduceat(columns, starts, axis=1).clip(-MAX_READING, MAX_READING) for each in (np.fmax, np.fmin)
        )
        return np.nan_to_num(high - low).T ** 2  # type: ignore[no-any-return]

    def thin(self, count: int, step_s: float) -> None:
        """Keep about so many rows: the newest, some from evenly over all the time, and the most telling."""
        rows = self.rows
        size = 2 ** int(np.log2(np.clip(PASSAGE_S / step_s, MIN_PASSAGE_ROWS, count / MIN_PASSAGES)))
        older = (len(rows) - round(count * NEWEST_SHARE)) // size
        passages = rows[: older * size].reshape(older, size, -1)
        numbers = passages[:, 0, NUMBER].astype(np.int64) // size
        evenness = np.where(numbers, numbers & -numbers, self.seen)  # the largest power of two that divides it
        even = np.argsort(-evenness, kind="stable")[: round(count * EVEN_SHARE / size)]
        telling = most_telling(_ratings(passages), round(count * (1 - NEWEST_SHARE - EVEN_SHARE) / size))
        kept = np.concatenate([*passages[np.union1d(even, telling)], rows[older * size :]])
        self._rows = self._rows[: 4 * count].copy("F") if len(self._rows) > 4 * count else self._rows
        self._rows[: len(kept)], self._rows[len(kept) :] = kept, np.nan
        self.count = self._filled = len(kept)

    def _copy_arrived(self) -> None:
        if self.count > len(self._rows):
            filled = self._rows[: self._filled]
            self._rows = np.full((1 << (self.count - 1).bit_length(), MAG.stop), np.nan, order="F")
            self._rows[: len(filled)] = filled
        for readings, arrival_s in self._arrived:
            start, self._filled = self._filled, self._filled + len(readings)
            _copy(readings, arrival_s, self._rows[start : self._filled])
        self._arrived.clear()


def most_telling(ratings: Floats, count: int) -> NDArray[np.intp]:
    """The rows that stand out most in any one column, so that an hour of one motion can't crowd out a single tilt."""
    ranks = np.argsort(np.argsort(-ratings, axis=0, kind="stable"), axis=0)
    return np.argsort(np.where(ratings > 0, ranks, len(ranks)).min(axis=1), kind="stable")[:count]


def _ratings(passages: Floats) -> Floats:
    """For each passage and column of motion: how far it moves, and how far it is from the usual."""
    parts = passages[..., MOVING].reshape(len(passages), PARTS, -1, MOVING.stop - MOVING.start)
    parts = parts[:, :, :: max(1, parts.shape[2] // PART_ROWS - 1)]  # an odd stride, for sensors that send by turns
    sent = np.abs(parts) < MAX_READING
    means = np.where(sent, parts, 0).sum(axis=2) / np.maximum(sent.sum(axis=2), 1)
    levels = means.mean(axis=1)
    return np.hstack([np.ptp(means, axis=1), np.abs(levels - np.median(levels, axis=0))])


def _copy(readings: Readings, arrival_s: float | None, rows: Floats) -> None:
    quaternion = readings.quaternion if readings.matrix is None else rotation.from_matrix(readings.matrix)
    for place, column in (
        (TICKS, readings.ticks),
        (ARRIVAL, arrival_s),
        (ATTITUDE, quaternion),
        (ANGLES, readings.euler_rad),
        (GYRO, readings.gyro),
        (ACCEL, readings.accel),
        (MAG, readings.mag),
    ):
        if column is not None:
            rows[:, place] = column
