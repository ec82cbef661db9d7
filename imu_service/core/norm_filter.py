"""Judges each quaternion by its length, and only then makes it unit: renormalized garbage looks like motion."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from imu_drivers.readings import QUATERNION_SCALES, Floats
from imu_service.core.block import EMPTY, NORM, QUATERNION, Block, Log, join, size
from imu_service.rotation.components import dot4, sqrt
from imu_service.rotation.series import as_series, greatest

SLACK = 0.2  # of the scale: rounding and a drifting filter stay well within it
AGREEMENT = 0.1  # how close samples must be to each other to set a scale
SAMPLES_TO_SET_SCALE = 5  # for a scale that no known format has: garbage does not agree so often
SAMPLES_TO_CHANGE_SCALE = 25  # a glitch can repeat for a while
ZERO_NORM = 1e-9  # what a sensor sends before it has an attitude
ROWS_AT_ONCE = 512  # so that the time stays linear where many are off the scale


class NormFilter:
    """Passes on the samples at the stream's scale. Those that agree on another wait to see whether it lasts."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._scale: float | None = None
        self._held = EMPTY

    def feed(self, block: Block) -> Iterable[Block]:
        quaternion = as_series(block[QUATERNION])
        block[NORM] = norm = sqrt(dot4(quaternion, quaternion))
        if self._held.size or not self._scale or not greatest(abs(norm / self._scale - 1)) <= SLACK:
            block = self._sift(join(self._held, self._usable(block)))
            norm = block[NORM]
        elif isinstance(quaternion, list):
            block[QUATERNION, 0] = [part / norm for part in quaternion]
            return (block,)
        block[QUATERNION] /= norm
        return (block,)

    def flush(self) -> Iterable[Block]:
        self._log.reject("bad_norm", size(self._held))
        self._held = EMPTY
        return ()

    def _usable(self, block: Block) -> Block:
        finite, zero = np.isfinite(block[NORM]), block[NORM] < ZERO_NORM
        self._log.reject("not_finite", size(block) - finite.sum())
        self._log.reject("zero_norm", zero.sum())
        return block[:, finite & ~zero]

    def _sift(self, block: Block) -> Block:
        norm = block[NORM]
        keep = np.zeros(len(norm), bool)
        start = agreeing = 0  # `agreeing` off-scale samples lie just before `start`
        while start < len(norm):
            if fitting := self._count_fitting(norm, start):
                keep[start : start + fitting] = True
                start, agreeing = start + fitting, 0
                continue
            if not self._scale and (known := _known_scale(norm[start])):
                self._scale = known
                continue
            agreeing = agreeing + 1 if abs(norm[start] / norm[start - agreeing] - 1) <= AGREEMENT else 1
            start += 1
            if agreeing == (SAMPLES_TO_CHANGE_SCALE if self._scale else SAMPLES_TO_SET_SCALE):
                keep[start - agreeing : start] = True
                self._scale, agreeing = float(norm[start - agreeing : start].mean()), 0
        self._held = block[:, len(norm) - agreeing :].copy()
        self._log.reject("bad_norm", len(norm) - agreeing - keep.sum())
        return block[:, keep]

    def _count_fitting(self, norm: Floats, start: int) -> int:
        """How many samples from `start` on are at the scale, up to ROWS_AT_ONCE."""
        if not self._scale or abs(norm[start] / self._scale - 1) > SLACK:
            return 0
        off = abs(norm[start : start + ROWS_AT_ONCE] / self._scale - 1) > SLACK
        return int(off.argmax()) if off.any() else len(off)


def _known_scale(norm: float) -> float | None:
    return next((scale for scale in QUATERNION_SCALES if abs(norm / scale - 1) <= SLACK), None)
