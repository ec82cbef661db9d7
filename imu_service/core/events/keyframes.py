"""Keyframes: the samples at about every 5° of rotation, so that the detectors work alike at any speed and sample rate.

A sample is a candidate each time the steps' lengths add up to 5° more. It becomes a keyframe if the body really is
about that far from the last one. Noise moves the body back and forth, and so sets none. The straight line from one
keyframe's running sum to another's is a chord.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats
from imu_service.core.events import buffer
from imu_service.core.events.buffer import QUATERNION, SUM, WINDOW_SLACK_S, Columns, RotationBuffer, T
from imu_service.rotation import components
from imu_service.rotation.series import as_series, greatest, store

KEYFRAME_DEG = 5.0  # well above the noise of an attitude, and fine enough to follow a wobble
STRAIGHTNESS = 0.95  # a chord this close to the way travelled is motion, even if it is short of KEYFRAME_DEG
MIN_KEPT, MAX_KEPT = 512, 1 << 15  # the most is 5 s at 90 turns a second
# A peak rate is taken over at least this much of both, so that neither jitter in the stamps nor noise makes one.
PEAK_STRETCH_S, PEAK_STRETCH_DEG = 0.1, 30.0
NEAR_CANDIDATES, FAR_CANDIDATES = 6, 64  # looked at one by one, and then at least so many at once

# A keyframe has its sample's rows from the buffer, and then these.
PATH = buffer.HEIGHT  # the sum of the chords' lengths
WORLD_SUM = slice(PATH + 1, PATH + 4)  # the sum of the chords, as seen from the world
SAMPLE = PATH + 4  # its number in the buffer
T_BEFORE = PATH + 5  # the time of the sample before it
DIRECTION = slice(PATH + 6, PATH + 9)  # of the chord that leads to it; 0 if that came slowly
STRETCH_START, STRETCH_DPS = PATH + 9, PATH + 10  # the keyframe from which a peak rate is taken to here, and that rate
HEIGHT = PATH + 11

Keyframe = list[float]


class Keyframes(Columns):
    """One segment's keyframes. Its first sample, which the buffer holds by now, is keyframe 0."""

    def __init__(self, samples: RotationBuffer, keep_s: float, slow_chord_s: float) -> None:
        super().__init__(HEIGHT, keep_s, MIN_KEPT, MAX_KEPT)
        self.samples, self._slow_chord_s = samples, slow_chord_s
        first = self.extend(1)[:, 0]
        first[: buffer.HEIGHT], first[buffer.HEIGHT :] = samples.kept[:, 0], 0
        first[STRETCH_START] = -1
        self._seen = 1  # samples
        self._travelled_deg = 0.0  # the sum of the steps' lengths, noise and all
        self._keyframe_at_deg = -math.inf  # its value at the last candidate, if that became a keyframe

    def index_at_path(self, path_deg: float) -> int:
        """The first keyframe that is this far along, or `end`."""
        return self.first + bisect_left(self.kept[PATH].data, path_deg)

    def update(self) -> None:
        """Look at the samples that the buffer has taken since the last call."""
        offset, self._seen = self._seen - 1, self.samples.end
        latest = self.samples.between(offset, self._seen)
        steps = latest[SUM, 1:] - latest[SUM, :-1]
        travelled_deg = np.add.accumulate(np.concatenate(([self._travelled_deg], components.length(steps))))
        before_deg, self._travelled_deg = self._travelled_deg, travelled_deg.item(-1)
        if math.floor(before_deg / KEYFRAME_DEG) == math.floor(self._travelled_deg / KEYFRAME_DEG):
            return
        laps = np.floor(travelled_deg / KEYFRAME_DEG)
        candidates = (laps[1:] > laps[:-1]).nonzero()[0] + 1
        chosen = candidates[self._choose(latest[SUM].take(candidates, axis=1), travelled_deg.take(candidates))]
        if not len(chosen):
            return
        new = self.extend(len(chosen))
        new[: buffer.HEIGHT] = latest[:, chosen]
        new[SAMPLE], new[T_BEFORE] = chosen + offset, latest[T].take(chosen - 1)
        self._fill_in(len(chosen))

    def _fill_in(self, count: int) -> None:
        """The rows that follow from the chords, for the latest keyframes: all at once, and not spin by spin."""
        kept = self.kept
        new, summed = kept[:, -count:], kept[PATH : WORLD_SUM.stop, -count - 1 :]
        moves = as_series(new[: SUM.stop] - kept[: SUM.stop, -count - 1 : -1])
        new[PATH] = lengths_deg = components.length(chords := moves[SUM])
        store(new[WORLD_SUM], components.rotate(as_series(new[QUATERNION]), chords))
        np.add.accumulate(summed, axis=1, out=summed)
        scale = (moves[T] < self._slow_chord_s) / lengths_deg
        store(new[DIRECTION], [part * scale for part in chords])
        long_enough = kept[T].searchsorted(new[T] - (PEAK_STRETCH_S - WINDOW_SLACK_S))
        starts = np.minimum(long_enough, kept[PATH].searchsorted(new[PATH] - PEAK_STRETCH_DEG, "right")) - 1
        stretches = new[: SUM.stop] - self._store[: SUM.stop].take(starts, axis=1, mode="clip")
        new[STRETCH_START], new[STRETCH_DPS] = starts + self.first, components.length(stretches[SUM]) / stretches[T]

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
    (a, b, c), (x, y, z) = start[WORLD_SUM], end[WORLD_SUM]
    return [x - a, y - b, z - c]


def as_keyframe(column: list[float], sample: int, near: Keyframe) -> Keyframe:
    """A sample of the buffer with a keyframe's sums, taken along the chord from a keyframe near it."""
    keyframe = column + near[buffer.HEIGHT :]
    step = chord(near, keyframe)
    keyframe[PATH] += math.copysign(math.hypot(*step), sample - near[SAMPLE])
    (x, y, z), (dx, dy, dz) = near[WORLD_SUM], components.rotate(near[QUATERNION], step)
    keyframe[WORLD_SUM] = x + dx, y + dy, z + dz
    keyframe[SAMPLE] = sample
    return keyframe


def _first_far(points: Floats, start: int) -> int:
    """The first column that is a keyframe's distance from column `start`, or one past the last."""
    origin, stop = points[:, start].tolist(), min(start + NEAR_CANDIDATES, points.shape[1])
    for column, point in enumerate(points[:, start + 1 : stop].T.tolist(), start + 1):
        if math.dist(origin, point) >= KEYFRAME_DEG:
            return column
    while stop < points.shape[1]:  # at rest it can be far off
        ahead = points[:, stop : stop + 4 * (stop - start) + FAR_CANDIDATES]
        far = components.length(ahead - points[:, start, None]) >= KEYFRAME_DEG
        if far.any():
            return stop + int(far.argmax())
        stop += len(far)
    return stop


@dataclass(slots=True)
class Peak:
    """The highest rate from one keyframe on. Keyframes fall where the attitude changes, so held values don't count."""

    first_index: int
    end_index: int = 0  # it covers the keyframes before this one
    rate_dps: float = 0.0

    def measure(self, keyframes: Keyframes, last_index: int) -> None:
        if last_index < self.end_index:
            return
        new = keyframes.between(max(self.first_index, self.end_index), last_index + 1)
        self.end_index = last_index + 1
        rates_dps = new[STRETCH_DPS, bisect_left(new[STRETCH_START].data, self.first_index) :]
        if len(rates_dps):
            self.rate_dps = max(self.rate_dps, greatest(rates_dps))
