"""The samples that the judge looks at: tidied into columns and cut into short windows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Description, Floats, Readings
from imu_service.core.judge.table import ACCEL, ANGLES, ARRIVAL, ATTITUDE, GYRO, MAG, MAX_READING, NUMBER, TICKS
from imu_service.core.norm_filter import SLACK
from imu_service.core.options import Options
from imu_service.core.steps.abrupt import HOLD_S
from imu_service.core.timing.clock import ASSUMED_HZ

WINDOW_S = 0.25  # long enough to hide held values and a filter's lag, short enough to follow a hand
MAX_WINDOW_ROWS = 1024
GAP_STEPS = 5  # a step this many times the usual one is a gap
MAX_BURST_S = 1.0  # between stamps that were taken on arrival
MIN_ARRIVALS_S = 1.0  # over less, arrivals tell more of buffers than of the sample rate
YOUNG_S = 10.0  # a device's filter may take this long to find gravity
CLIPPED_SHARE = 0.01
ROUNDING = 1e-6

Kind = Literal["quaternion", "euler", "matrix", "raw"]
TimedBy = Literal["stamps", "rate", "arrivals"]


def kind_of(readings: Readings) -> Kind:
    if readings.quaternion is not None:
        return "quaternion"
    return "euler" if readings.euler_rad is not None else "raw" if readings.matrix is None else "matrix"


@dataclass(frozen=True)
class Vectors:
    """A gyro's or an accelerometer's readings, as sent. A row that has none repeats the one before."""

    values: Floats  # (n, 3)
    are_whole: bool
    wrap: float  # what was taken off counts that were printed as unsigned numbers

    @cached_property
    def is_clipped(self) -> bool:
        """Many rows sit at the very largest value, as at the end of a sensor's range."""
        sizes = np.abs(self.values).max(axis=1)
        return bool((sizes == sizes.max()).sum() > max(2, CLIPPED_SHARE * len(sizes)))

    @classmethod
    def of(cls, sent: Floats) -> Vectors | None:
        usable = np.abs(sent).sum(axis=1) < MAX_READING
        if not usable.any():
            return None
        values = sent[np.maximum.accumulate(np.where(usable, np.arange(len(sent)), usable.argmax()))]
        are_whole = bool((np.abs(values - values.round()) < ROUNDING).all())
        for wrap in (2.0**16, 2.0**32) if are_whole and values.min() >= 0 else ():
            if wrap * 3 / 4 < values.max() < wrap and values.min() < wrap / 4:
                return cls(np.where(values >= wrap / 2, values - wrap, values), are_whole, wrap)
        return cls(values, are_whole, 0.0)


@dataclass(frozen=True)
class Excerpt:
    description: Description
    kind: Kind
    attitude: Floats  # (n, 3) angles, or (n, 4) components made unit; NaN in rows that hold no attitude
    has_attitude: NDArray[np.bool_]  # rows in which one was sent, sound or not
    gyro: Vectors | None
    accel: Vectors | None  # pointing up at rest
    mag: Vectors | None
    steps_s: Floats  # (n - 1,); NaN across a gap, and where rows were dropped
    timed_by: TimedBy | None  # None where the steps are a guess
    has_stamps: bool  # of a known unit, though they may be too few or too odd to give steps
    is_live: bool
    numbers: Floats  # of each row among all that came

    @classmethod
    def of(cls, rows: Floats, description: Description, kind: Kind, options: Options) -> Excerpt:
        accel = Vectors.of(rows[:, ACCEL])
        steps_s, timed_by = _steps(rows, description, options)
        return cls(
            description,
            kind,
            rows[:, ANGLES] if kind == "euler" else _at_usual_length(rows[:, ATTITUDE]),
            np.abs(rows[:, ANGLES if kind == "euler" else ATTITUDE]).sum(axis=1) > 0,
            Vectors.of(rows[:, GYRO]),
            accel and Vectors(accel.values * description.accel_sign, accel.are_whole, accel.wrap),
            Vectors.of(rows[:, MAG]) if kind == "raw" else None,
            np.where(np.diff(rows[:, NUMBER]) == 1, steps_s, np.nan),
            timed_by,
            has_stamps=bool(description.tick_s or options.tick_s) and not np.isnan(rows[:, TICKS]).all(),
            is_live=bool(np.isfinite(rows[-1, ARRIVAL])),
            numbers=rows[:, NUMBER].copy(),
        )

    def __len__(self) -> int:
        return len(self.attitude)

    @cached_property
    def step_s(self) -> float:
        steps = self.steps_s[np.isfinite(self.steps_s)]
        return float(steps.mean()) if steps.any() else 1 / ASSUMED_HZ

    @property
    def window_rows(self) -> int:
        return int(np.clip(round(WINDOW_S / self.step_s), 1, MAX_WINDOW_ROWS))

    @property
    def is_young(self) -> bool:
        return bool(self.numbers[-1] * self.step_s < YOUNG_S)

    @cached_property
    def run_starts(self) -> list[int]:
        """The first row, and each one before which some were dropped."""
        return [0, *(np.flatnonzero(np.diff(self.numbers) != 1) + 1).tolist()]

    @cached_property
    def is_stale(self) -> NDArray[np.bool_]:
        """Rows whose attitude has long been the same. Beside a gyro they prove nothing: it rests, or has frozen."""
        rows = np.arange(len(self))
        is_new = np.append(True, (np.abs(np.diff(self.attitude, axis=0)) > 0).any(axis=1))
        is_new[1:] |= np.isnan(self.attitude[:-1, 0]) & ~np.isnan(self.attitude[1:, 0])
        age_s = (rows - np.maximum.accumulate(rows * is_new)) * self.step_s
        return (age_s > HOLD_S) & (self.gyro is not None)

    def claim_doubt(self, about: str) -> bool | None:
        """None where the driver did not guess this; else whether it doubts its guess."""
        claims = [claim for claim in self.description.claims if claim.about == about and claim.basis == "guessed"]
        return any(claim.doubt for claim in claims) if claims else None


def windowed(vectors: Floats, rows: int) -> Floats:
    """(windows, rows, ...), without the rows that are left over."""
    return vectors[: len(vectors) // rows * rows].reshape(-1, rows, *vectors.shape[1:])


def length(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return lengths


def unit(vectors: Floats) -> Floats:
    units: Floats = vectors / (length(vectors)[..., None] + 1e-300)
    return units


def angle_deg(cosine: Floats | float) -> Floats:
    """Of a mean cosine, it is the angle whose chord is the RMS chord."""
    angle: Floats = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
    return angle


def _at_usual_length(quaternion: Floats) -> Floats:
    lengths = length(quaternion)
    usable = lengths[np.isfinite(lengths) & (lengths > 0)]
    usual = np.median(usable) if len(usable) else np.nan
    kept: NDArray[np.bool_] = np.abs(lengths / usual - 1) <= SLACK
    return quaternion / np.where(kept, lengths, np.nan)[:, None]


def _steps(rows: Floats, description: Description, options: Options) -> tuple[Floats, TimedBy | None]:
    count, tick_s = len(rows) - 1, description.tick_s or options.tick_s
    given_hz = description.clock_hz(options.hz)
    if description.polled and not given_hz:  # the time of a poll is that of its sample, however uneven they are
        steps = np.diff(rows[:, TICKS if np.isfinite(rows[:, TICKS]).any() else ARRIVAL])
        if count and (steps > 0).all():
            return np.where(steps <= GAP_STEPS * np.median(steps), steps, np.nan), "stamps"
    if tick_s and not given_hz and np.isfinite(rows[:, TICKS]).any():
        steps = np.diff(rows[:, TICKS]) * tick_s
        if (rising := steps[np.isfinite(steps) & (steps > 0)]).size:
            usual = float(np.median(rising))
            bursty = rising.size < 0.75 * count or np.percentile(rising, 90) > GAP_STEPS * usual
            gap = ~((steps >= 0) & (steps <= max(GAP_STEPS * usual, MAX_BURST_S * bursty)))
            # Stamps taken on arrival are right only on average.
            return np.where(gap, np.nan, steps[~gap].mean() if bursty else steps), "stamps"
    if hz := given_hz or description.hz:
        return np.full(count, 1 / hz), "rate"
    waits = np.diff(rows[:, ARRIVAL])
    if (unbroken := waits[waits <= MAX_BURST_S]).sum() >= MIN_ARRIVALS_S:
        return np.where(waits <= MAX_BURST_S, unbroken.mean(), np.nan), "arrivals"
    return np.full(count, 1 / ASSUMED_HZ), None
