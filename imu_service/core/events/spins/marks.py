"""Marks on the trail about every 5°. Noise moves C back and forth, and so sets none."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core import block as rows
from imu_service.core import trail
from imu_service.core.block import Block
from imu_service.core.lanes import lanes, last, running_sum, store
from imu_service.core.trail import SUM, Columns, Trail
from imu_service.rotation import components

MARK_DEG = 5.0
STRAIGHTNESS = 0.95  # a chord this close to the way travelled is motion, even if it is short of MARK_DEG
MIN_KEPT, MAX_KEPT, KEEP_S = 512, 1 << 14, 1.0

# A mark has its sample's rows from the trail, and then these.
PATH = trail.HEIGHT  # the sum of the chords' lengths
WORLD_SUM = slice(PATH + 1, PATH + 4)  # the sum of the chords, as seen from the world
SAMPLE = PATH + 4  # its number in the trail
T_BEFORE = PATH + 5  # the time of the sample before it
QUATERNION = slice(PATH + 6, PATH + 10)

Mark = list[float]


class Marks(Columns):
    """One segment's marks. Its first sample is mark 0."""

    def __init__(self) -> None:
        super().__init__(QUATERNION.stop, KEEP_S, MIN_KEPT, MAX_KEPT)
        self._travelled_deg = 0.0  # the sum of the steps' lengths, noise and all
        self._marked_at_deg: float | None = None  # its value at the last candidate, if that became a mark

    def add(self, block: Block, samples: Trail) -> None:
        """Look at the block that the trail has just taken.

        Candidates come each time the steps' lengths add up to 5° more. In real motion all are marks, and NumPy
        settles them at once; the others are measured one by one from the last mark.
        """
        count, steps, before_deg = rows.size(block), lanes(block[rows.STEP]), self._travelled_deg
        travelled_deg = running_sum(before_deg, components.length(steps))
        self._travelled_deg = last(travelled_deg)
        if not self.end:
            first = self.extend(1)[:, 0]
            first[: trail.HEIGHT], first[trail.HEIGHT :] = samples.kept[:, 0], 0
            first[QUATERNION] = block[rows.QUATERNION, 0]
        if math.floor(before_deg / MARK_DEG) == math.floor(self._travelled_deg / MARK_DEG):
            return
        travelled_deg = np.concatenate(([before_deg], travelled_deg), axis=None)
        laps = np.floor(travelled_deg / MARK_DEG)
        candidates = (laps[1:] > laps[:-1]).nonzero()[0]
        latest = samples.kept[:, -count:]
        chosen = candidates[self._choose(latest[SUM, candidates], travelled_deg.take(candidates + 1))]
        if not len(chosen):
            return
        new = self.extend(len(chosen))
        new[: trail.HEIGHT] = latest[:, chosen]
        new[SAMPLE] = chosen + (samples.end - count)
        new[T_BEFORE] = samples.kept[trail.T].take(chosen - count - 1)
        new[QUATERNION] = block[rows.QUATERNION].take(chosen, axis=1)
        summed = self.kept[:, -len(chosen) - 1 :]
        chords = lanes(summed[SUM, 1:] - summed[SUM, :-1])
        new[PATH] = components.length(chords)
        store(new[WORLD_SUM], components.rotate(lanes(new[QUATERNION]), chords))
        summed[PATH : WORLD_SUM.stop].cumsum(axis=1, out=summed[PATH : WORLD_SUM.stop])

    def _choose(self, points: Floats, travelled_deg: Floats) -> NDArray[np.bool_]:
        points = np.concatenate((self.kept[SUM, -1:], points), axis=1)
        before_deg = -np.inf if self._marked_at_deg is None else self._marked_at_deg
        arcs_deg = travelled_deg - np.concatenate(([before_deg], travelled_deg[:-1]))
        chords_deg = components.length(points[:, 1:] - points[:, :-1])
        chosen: NDArray[np.bool_] = chords_deg >= np.maximum(
            np.minimum(STRAIGHTNESS * arcs_deg, MARK_DEG), MARK_DEG / 2
        )
        settled = 0
        for start in (~chosen).nonzero()[0].tolist():
            if start >= settled:
                settled = _first_far(points, start)  # column i + 1 is candidate i, so column `start` is the last mark
                chosen[start:settled] = False
                if settled < points.shape[1]:
                    chosen[settled - 1] = True
        self._marked_at_deg = travelled_deg.item(-1) if chosen[-1] else None
        return chosen


def chord(start: Mark, end: Mark) -> tuple[float, float, float]:
    return end[1] - start[1], end[2] - start[2], end[3] - start[3]  # SUM, spelled out for the hot loops


def world_chord(start: Mark, end: Mark) -> list[float]:
    return [after - before for before, after in zip(start[WORLD_SUM], end[WORLD_SUM], strict=True)]


def _first_far(points: Floats, start: int) -> int:
    """The first column that is a mark's distance from column `start`, or one past the last."""
    origin, stop = points[:, start].tolist(), min(start + 6, points.shape[1])
    for column, point in enumerate(points[:, start + 1 : stop].T.tolist(), start + 1):
        if math.dist(origin, point) >= MARK_DEG:
            return column
    while stop < points.shape[1]:  # at rest it can be far off
        far = components.length(points[:, stop : stop + 4 * (stop - start) + 64] - points[:, start, None]) >= MARK_DEG
        if far.any():
            return stop + int(far.argmax())
        stop += len(far)
    return stop
