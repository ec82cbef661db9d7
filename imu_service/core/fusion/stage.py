"""The stage that gives a raw sensor's samples an attitude. A device's own attitude passes through it untouched."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from imu_service.core.block import NORTH, QUATERNION, STEERING, Block, Break, has
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.context import Context
from imu_service.core.fusion.fusion import Fusion
from imu_service.core.tare import DEVICE, Origin


class FusionStage:
    """It keeps the context's north, origin and accelerometer's errors in step with the blocks that it passes on."""

    def __init__(self, context: Context, remembered: Corrections, looks_ahead: bool) -> None:
        self._context, given = context, context.options.corrections
        self._first_corrections = given if isinstance(given, Corrections) else NO_CORRECTIONS if given else remembered
        self.fusion = Fusion(self._first_corrections, given != "none", looks_ahead)

    def feed(self, block: Block) -> Iterable[Block | Break]:
        if self._context.is_raw:
            return self._followed(self.fusion.feed(block, self._context.has_gravity))
        self._context.origin, self._context.accel_errors = DEVICE, self._context.source.accel_errors
        return (block,)

    def flush(self) -> Iterable[Block | Break]:
        return self._followed(self.fusion.release(is_last=True))

    def release(self) -> Iterable[Block | Break]:
        """What a recording's fusion holds back. The segment goes on."""
        return self._followed(self.fusion.release(is_last=False))

    def forget(self) -> None:
        """What was learnt under a wrong reading of the source."""
        self.fusion.start_from(self._first_corrections)

    def _followed(self, fused: Iterable[Block | Break]) -> Iterator[Block | Break]:
        context = self._context
        for block in fused:
            if not isinstance(block, Break):
                context.accel_errors = self.fusion.accel_errors
                north = context.verdict.convention.north or ("+y" if self.fusion.has_north else None)
                if north != context.source_convention.north:
                    context.set_north(north)
                if not math.isnan(block.item(QUATERNION.start, 0)):
                    context.origin = self._origin(block)
            yield block

    def _origin(self, block: Block) -> Origin:
        """A recording is fused the same way each time that it is played, so only a live start gets a name of its own.

        A heading lasts only if the magnetometer gave it: a north that an option merely names fixes nothing.
        """
        context, fusion = self._context, self.fusion
        start = f"{context.key_prefix if context.is_live else ''}{fusion.segments}"
        has_vertical = context.has_gravity or (start == context.origin.start and context.origin.has_vertical)
        is_lasting = fusion.has_north and not (
            context.source_doubts("heading") or any("heading" in doubt.affects for doubt in fusion.doubts)
        )
        return Origin(start, has_vertical, is_lasting, block.item(NORTH, -1) if has(block, STEERING) else 0.0)
