"""Keyframes: the samples at about every 5° of rotation, so that the detectors work alike at any speed and sample rate.

A sample is a candidate each time the steps' lengths add up to 5° more. It becomes a keyframe if the body really is
about that far from the last one. Noise moves the body back and forth, and so sets none. The straight line from one
keyframe's running sum to another's is a chord.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.events import buffer
from imu_service.core.events.buffer import QUATERNION, SUM, Columns, RotationBuffer
from imu_service.rotation import components
from imu_service.rotation.series import as_series, store

KEYFRAME_DEG = 5.0
STRAIGHTNESS = 0.95  # a chord this close to the way travelled is motion, even if it is short of KEYFRAME_DEG
MIN_KEPT, MAX_KEPT = 512, 1 << 15  # the most is 5 s at 90 turns a second

# A keyframe has its sample's rows from the buffer, and then these.
PATH = buffer.HEIGHT  # the sum of the chords' lengths
WORLD_SUM = slice(PATH + 1, PATH + 4)  # the sum of the chords, as seen from the world
SAMPLE = PATH + 4  # its number in the buffer
T_BEFORE = PATH + 5  # the time of the sample before it

Keyframe = list[float]


class Keyframes(Columns):
    """One segment's keyframes. Its first sample, which the buffer holds by now, is keyframe 0."""

    def __init__(self, samples: RotationBuffer, keep_s: float) -> None:
        super().__init__(T_BEFORE + 1, keep_s, MIN_KEPT, MAX_KEPT)
        self.samples = samples
        first = self.extend(1)[:, 0]
        first[: buffer.HEIGHT], first[buffer.HEIGHT :] = samples.kept[:, 0], 0
        self._seen = 1  # samples
        self._travelled_deg = 0.0  # the sum of the steps' lengths, noise and all
        self._keyframe_at_deg = -math.inf  # its value at the last candidate, if that became a keyframe

    def index_at_path(self, path_deg: float) -> int:
        """The first keyframe that is this far along, or `end`."""
        return self.first + int(self.kept[PATH].searchsorted(path_deg))

    def update(self) -> None:
        """Look at the samples that the buffer has taken since the last call."""
        offset, self._seen = self._seen - 1, self.samples.end
        latest = self.samples.between(offset, self._seen)
        steps = latest[SUM, 1:] - latest[SUM, :-1]
        travelled_deg = np.concatenate(([self._travelled_deg], components.length(steps))).cumsum()
        self._travelled_deg = travelled_deg.item(-1)
        laps = np.floor(travelled_deg / KEYFRAME_DEG)
        if laps[0] == laps[-1]:
            return
        candidates = (laps[1:] > laps[:-1]).nonzero()[0] + 1
        chosen = candidates[self._choose(latest[SUM].take(candidates, axis=1), travelled_deg.take(candidates))]
        if not len(chosen):
            return
        new = self.extend(len(chosen))
        new[: buffer.HEIGHT] = latest[:, chosen]
        new[SAMPLE], new[T_BEFORE] = chosen + offset, latest[buffer.T].take(chosen - 1)
        summed = self.kept[:, -len(chosen) - 1 :]
        chords = as_series(summed[SUM, 1:] - summed[SUM, :-1])
        new[PATH] = components.length(chords)
        store(new[WORLD_SUM], components.rotate(as_series(new[QUATERNION]), chords))
        summed[PATH : WORLD_SUM.stop].cumsum(axis=1, out=summed[PATH : WORLD_SUM.stop])

    def _choose(self, points: Floats, travelled_deg: Floats) -> NDArray[np.bool_]:
        """In real motion all candidates are keyframes, settled at once. The others are measured from the last one."""
        points = np.concatenate((self.kept[SUM, -1:], points), axis=1)
        arcs_deg = travelled_deg - np.concatenate(([self._keyframe_at_deg], travelled_deg[:-1]))
        least_deg = np.maximum(np.minimum(STRAIGHTNESS * arcs_deg, KEYFRAME_DEG), KEYFRAME_DEG / 2)
        chosen: NDArray[np.bool_] = components.length(points[:, 1:] - points[:, :-1]) >= least_deg
        settled = 0
        for start in (~chosen).nonzero()[0].tolist():
            if start >= settled:
                settled = _first_far(points, start)  # candidate i is column i + 1, so `start` is the last keyframe
                chosen[start:settled] = False
                if settled < points.shape[1]:
                    chosen[settled - 1] = True
        self._keyframe_at_deg = travelled_deg.item(-1) if chosen[-1] else -math.inf
        return chosen


def chord(start: Keyframe, end: Keyframe) -> tuple[float, float, float]:
    return end[1] - start[1], end[2] - start[2], end[3] - start[3]  # SUM, spelled out for the hot loops


def chord_deg(start: Keyframe, end: Keyframe) -> float:
    return math.hypot(end[1] - start[1], end[2] - start[2], end[3] - start[3])


def world_chord(start: Keyframe, end: Keyframe) -> list[float]:
    return [after - before for before, after in zip(start[WORLD_SUM], end[WORLD_SUM], strict=True)]


def as_keyframe(column: list[float], sample: int, near: Keyframe) -> Keyframe:
    """A sample of the buffer with a keyframe's sums, taken along the chord from a keyframe near it."""
    keyframe = column + near[buffer.HEIGHT :]
    step = chord(near, keyframe)
    keyframe[PATH] += math.copysign(math.hypot(*step), sample - near[SAMPLE])
    keyframe[WORLD_SUM] = [
        a + b for a, b in zip(near[WORLD_SUM], components.rotate(near[QUATERNION], step), strict=True)
    ]
    keyframe[SAMPLE] = sample
    return keyframe


def _first_far(points: Floats, start: int) -> int:
    """The first column that is a keyframe's distance from column `start`, or one past the last."""
    origin, stop = points[:, start].tolist(), min(start + 6, points.shape[1])
    for column, point in enumerate(points[:, start + 1 : stop].T.tolist(), start + 1):
        if math.dist(origin, point) >= KEYFRAME_DEG:
            return column
    while stop < points.shape[1]:  # at rest it can be far off
        far = (
            components.length(points[:, stop : stop + 4 * (stop - start) + 64] - points[:, start, None]) >= KEYFRAME_DEG
        )
        if far.any():
            return stop + int(far.argmax())
        stop += len(far)
    return stop
