"""Which body axis points up when a sensor is level: the one from which its tilt counts.

A level device has its axes along those of its own world: z up in ENU, z down in NED. A mount may keep to that, or make
z point up as one found from poses does. The first of the two that comes near the vertical is then taken. Until one
does, as while the nose is still raised for the second pose, the nearer one stands in.
"""

from __future__ import annotations

import itertools

import numpy as np

from imu_drivers.hints import Axis
from imu_drivers.readings import Floats
from imu_service.core.block import LEVEL, QUATERNION, Block, size
from imu_service.core.mount import Mount
from imu_service.core.options import AXES
from imu_service.core.states import Axes, tilt_deg, vertical_of
from imu_service.rotation.series import greatest, least, row_of

NEAR_LEVEL_DEG = 40.0  # the two axes that may be the level one are at least 90° apart


class LevelAxis:
    def __init__(self, mount: Mount | None) -> None:
        self._is_mounted = any(mount or ())
        self._settled: dict[Axis, Axis] = {}  # by the source's own

    def feed(self, block: Block, up: Axis) -> Axes | None:
        """For each sample, or None where it is the one named like `up` throughout."""
        codes = row_of(block, LEVEL)
        if (code := least(codes)) == greatest(codes) and (axis := self._known(AXES[int(code)])):
            return None if axis == up else np.full(size(block), axis)
        edges = [0, *(np.flatnonzero(np.diff(block[LEVEL])) + 1).tolist(), size(block)]
        runs = (block[:, start:stop] for start, stop in itertools.pairwise(edges))
        return np.concatenate([self._follow(AXES[int(run[LEVEL, 0])], run[QUATERNION], up) for run in runs])

    def _known(self, own: Axis) -> Axis | None:
        return self._settled.get(own) if self._is_mounted and own != "+z" else own

    def _follow(self, own: Axis, quaternion: Floats, up: Axis) -> Axes:
        if axis := self._known(own):
            return np.full(quaternion.shape[1], axis)
        vertical = vertical_of(quaternion, up)
        own_deg, z_deg = tilt_deg(vertical, own), tilt_deg(vertical, "+z")
        axes = np.where(own_deg < z_deg, own, "+z")
        if len(near := np.flatnonzero(np.minimum(own_deg, z_deg) < NEAR_LEVEL_DEG)):
            axes[near[0] :] = self._settled[own] = axes.item(near[0])
        return axes
