"""Turns about the vertical: the twist that a cable hanging from above would take.

The twist depends only on the attitude and on the whole turns so far, so the count is whole whenever the sensor is back
where it began. Upside down the twist is ill-defined: passing just left or just right of straight down differs by two
turns. There the rate about the vertical is summed in its place, and the drift between the two is noted. As the sensor
comes up again the count rejoins the twist, less the whole turns that only going over the top gave to it.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.block import DRIFT, FLAGS, JUMP, QUATERNION, STEERING, STEP, Block, has
from imu_service.core.states import AXIS_VECTORS
from imu_service.rotation import components
from imu_service.rotation.series import Series, as_series, greatest, last, least, rounded, running_sum, shifted, where

MAX_TILT_DEG = 120.0  # towards 180° the twist is ill-defined, and the rate about the vertical is summed in its place
SUMMED_TILT_DEG = 135.0  # from here to MAX_TILT_DEG the count moves over to the twist, so that it shows no step
FLIP_DRIFT = 0.2  # turns: more is a flip. One about a level axis drifts by 1, and one 27° off level by this
PLAIN_STEP_DEG = 45.0  # below this the twist changes by well under half a turn, at any tilt up to the limit

_MIN_UPRIGHTNESS = math.cos(math.radians(MAX_TILT_DEG / 2)) ** 2
_SUMMED_UPRIGHTNESS = math.cos(math.radians(SUMMED_TILT_DEG / 2)) ** 2


class TurnCounter:
    def __init__(self) -> None:
        self._shown = 0.0  # the count at the latest sample
        self._last: components.Quaternion | None = None
        self._last_steered_deg: float | None = None
        self.change_frame()

    @property
    def count(self) -> float:
        return self._shown

    def count_from(self, turns: float) -> None:
        """The latest attitude gets this count."""
        self._shown = turns
        self.change_frame()

    def change_frame(self) -> None:
        """Keep the count, but not the attitude that it started from."""
        self._origin: tuple[components.Quaternion, components.Quaternion] | None = None  # α₀, and `up` times it
        self._last_twist: tuple[float, float] | None = None
        self._summed = self._shown  # the twist while upright, and the rate about the vertical while not
        self._drift = 0.0  # the twist less that sum, since the sensor was last upright
        self._rejoined = 0.0  # what earlier drifts have added to the count

    def flush(self) -> None:
        self._last = self._last_twist = self._last_steered_deg = None

    def feed(self, block: Block, up: Axis) -> Floats:
        """The count at each sample."""
        rows = as_series(block)
        quaternion, steps = rows[QUATERNION], rows[STEP]
        if not self._last_twist:
            start = self._last or block[QUATERNION, 0].tolist()
            self._origin = self._origin or (start, components.product((0, *AXIS_VECTORS[up]), start))
            self._last_twist = self._twist(start)
        twist, uprightness = self._twist(quaternion)
        changes = twist - shifted(self._last_twist[0], twist)
        changes -= rounded(changes)
        added, is_upright = self._rejoined, min(least(uprightness), self._last_twist[1]) >= _MIN_UPRIGHTNESS
        is_plain = greatest(rows[FLAGS]) < JUMP and greatest(components.squared_length(steps)) <= PLAIN_STEP_DEG**2
        if self._drift or not (is_upright and is_plain):
            tilted, jumps = uprightness < _MIN_UPRIGHTNESS, rows[FLAGS] >= JUMP
            over = tilted | shifted(self._last_twist[1] < _MIN_UPRIGHTNESS, tilted)
            vertical = components.matrix_row(quaternion, "xyz".index(up[1]))
            about_up = components.dot(vertical, steps) / (360 if up[0] == "+" else -360)
            twists = where(jumps, about_up, changes + rounded(about_up - changes))
            changes = where(over, about_up, twists)
            added = self._rejoin(twists - changes, uprightness, over)
        if has(block, STEERING):
            before = block.item(DRIFT, 0) if self._last_steered_deg is None else self._last_steered_deg
            changes = changes + (rows[DRIFT] - shifted(before, rows[DRIFT])) / 360
            self._last_steered_deg = block.item(DRIFT, -1)
        summed = running_sum(self._summed, changes)
        turns = summed + added
        if isinstance(quaternion, list):
            self._summed, self._shown, self._last_twist, self._last = summed, turns, (twist, uprightness), quaternion
            return np.array([turns])
        self._summed, self._shown, self._last_twist = last(summed), last(turns), (last(twist), last(uprightness))
        self._last = quaternion[:, -1].tolist()
        return turns  # type: ignore[no-any-return]

    def _rejoin(self, drifts: Series, uprightness: Series, over: Series) -> Series:
        """What to add to the sum at each sample."""
        if not isinstance(drifts, np.ndarray):
            return self._rejoin_part(drifts, uprightness)
        ends = ((over & (uprightness >= _MIN_UPRIGHTNESS)).nonzero()[0] + 1).tolist()
        bounds = sorted({0, 1, *ends, len(drifts)})  # the first sample may follow a break, and be upright at once
        return np.concatenate([self._rejoin_part(drifts[a:b], uprightness[a:b]) for a, b in itertools.pairwise(bounds)])

    def _rejoin_part(self, drifts: Series, uprightness: Series) -> Series:
        """For samples of which only the last may have come upright."""
        drift = running_sum(self._drift, drifts)
        flips = (abs(drift) + (1 - FLIP_DRIFT)) // 1 * where(drift < 0, -1.0, 1.0)
        share = (uprightness - _SUMMED_UPRIGHTNESS) / (_MIN_UPRIGHTNESS - _SUMMED_UPRIGHTNESS)
        added = self._rejoined + (drift - flips) * where(uprightness < _MIN_UPRIGHTNESS, share * (share > 0), 1.0)
        self._drift = last(drift)
        if last(uprightness) >= _MIN_UPRIGHTNESS:
            self._rejoined, self._drift = last(added), 0.0
        return added

    def _twist(self, quaternion: components.Quaternion) -> tuple[Series, Series]:
        """In turns, and the uprightness: the squared cosine of half the tilt.

        The scalar and upward parts of α·ᾱ₀ are a point whose angle is half the twist, and whose radius falls with tilt.
        """
        origin, turned_origin = self._origin or ((), ())
        cosine, sine = components.dot4(quaternion, origin), components.dot4(quaternion, turned_origin)
        return components.arctan2(sine, cosine) / math.pi, cosine * cosine + sine * sine
