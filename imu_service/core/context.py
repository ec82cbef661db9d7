"""What every stage of one Tracker may know: the options, and how the source is being read."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from imu_drivers.doubts import Doubt, Quantity
from imu_drivers.hints import Axis
from imu_drivers.provenance import AccelErrors
from imu_drivers.readings import Description, Readings
from imu_service import rotation
from imu_service.core.block import Log
from imu_service.core.doubts import standing_doubts
from imu_service.core.judge.own_output import verdict_on_own_output
from imu_service.core.judge.verdict import Verdict
from imu_service.core.options import WORLDS, Options
from imu_service.core.tare import DEVICE
from imu_service.rotation import components


class Context:
    """Until the first sample comes, the verdict is what the options say."""

    def __init__(self, options: Options, sensor: str, key_prefix: str) -> None:
        self.options, self.sensor, self.key_prefix = options, sensor, key_prefix
        self.log = Log()
        self.has_source = self.is_live = self._has_had_accel = False
        self.calibration: Mapping[str, int] | None = None  # the device's own latest report
        self._doubted: set[Quantity] | None = None  # worked out when it is first asked for
        self.origin = DEVICE  # of the attitudes that are passing through the stages
        self.accel_errors: AccelErrors | None = None  # of the readings that are passing through the stages
        self.given_mount = rotation.from_euler("ZYX", np.radians(options.mount)).tolist() if options.mount else None
        self._read_as(Description(), verdict_on_own_output(Description(basis="assumed"), options))
        self.set_north(self.verdict.convention.north)

    @property
    def is_raw(self) -> bool:
        """The source sends no attitude that can be used, so one is fused here."""
        return not self.verdict.form

    @property
    def has_gravity(self) -> bool:
        return self._has_had_accel and bool(self.verdict.accel)

    @property
    def mount(self) -> tuple[float, ...] | None:
        """The quaternion that has turned the readings from the sensor's frame, here or when they were recorded."""
        ours, earlier = self.given_mount, self.source.mount
        return tuple(components.product(ours, earlier) if ours and earlier else ours or earlier or ()) or None

    def note(self, readings: Readings, is_live: bool) -> None:
        """Keep what the driver reports beside the samples."""
        for reason, count in readings.rejected.items():
            self.log.reject(reason, count)
        if readings.warnings:
            self.log.warn(*readings.warnings)
        self.calibration = readings.calibration or self.calibration
        if len(readings):
            self.is_live = is_live
            self._has_had_accel |= readings.accel is not None

    def adopt(self, source: Description, verdict: Verdict, has_fused_north: bool) -> None:
        is_new = verdict is not self.verdict
        self._read_as(source, verdict)
        self.has_source = True
        if is_new:
            self.set_north(verdict.convention.north or (self.source_convention.north if has_fused_north else None))

    def set_north(self, north: Axis | None) -> None:
        """`source_convention` is in the source's world, and `convention` in the one that was asked for."""
        self.source_convention = self.convention = replace(self.verdict.convention, north=north)
        if self.options.world:
            up, world_north = WORLDS[self.options.world]
            self.convention = replace(self.convention, up=up, north=north and world_north)

    def as_judged(self, readings: Readings) -> Readings:
        """With the clock that the judge found, and without an attitude that it set aside."""
        if self.is_raw and readings.has_attitude:
            readings = replace(readings, quaternion=None, euler_rad=None, matrix=None)
        return replace(readings, description=self._retimed) if self.verdict.clock else readings

    def doubts(self, of_stages: Iterable[Doubt] = ()) -> list[Doubt]:
        return standing_doubts(self.source, self.verdict, of_stages, self.options)

    def source_doubts(self, quantity: Quantity) -> bool:
        """Whether the driver or the judge has a doubt that affects it."""
        if self._doubted is None:
            self._doubted = {each for doubt in self.doubts() for each in doubt.affects}
        return quantity in self._doubted

    def doubts_degrees(self, t_s: float = math.inf) -> bool:
        """The rule for "doubtful": a doubt on degrees stood at this time.

        Earlier stages run ahead of the detectors by as much as a block holds, so their doubts count by their time.
        """
        return self.source_doubts("degrees") or self.log.doubts_degrees_at(t_s)

    def _read_as(self, source: Description, verdict: Verdict) -> None:
        self.source, self.verdict = source, verdict
        self._retimed = replace(source, **verdict.clock) if verdict.clock else source  # type: ignore[arg-type]
        self._doubted = None
