"""An attitude for a raw sensor: clipping is repaired, and then the samples are fused, live or looking ahead."""

from __future__ import annotations

import itertools
import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from imu_drivers.doubts import CLIPPING, DoubtKind
from imu_drivers.provenance import AccelErrors
from imu_drivers.readings import Floats
from imu_service.core import block as blocks
from imu_service.core.block import ACCEL, FLAGS, GYRO, MAG, SATURATED, STEERING, Block, Break, has, size
from imu_service.core.calibration.corrections import MAX_FIELD, Corrections
from imu_service.core.calibration.parameters import DEG
from imu_service.core.calibration.samples import CLIPPED, FIELD, FORCE, HEIGHT, LOST, NO_SAMPLES, RATE, Samples, T
from imu_service.core.clipping.repair import ClipRepair
from imu_service.core.fusion.live import LiveFusion
from imu_service.core.fusion.navigator import DRIFT, NORTH, QUATERNION, Navigator
from imu_service.core.fusion.recorded import RecordedFusion

MAX_WAIT_FOR_GRAVITY_S = 1.0  # first rows without an accelerometer get no attitude, rather than a level one
MAX_HOLD_S = 1.0  # how long a reading stands in for those that a slower sensor did not send
MAX_RATE_DPS, MAX_FORCE_G = 1e6, 1e4  # larger readings are garbage
MAX_UNPROVEN_RAD = 20 * DEG  # of rotation that clipping may have cost

_SET_ASIDE = (
    "the earlier corrections of the {} do not fit these readings, and are set aside: calibrate this sensor again"
)


class Fusion:
    """Gives each block back with its attitude, in order, but maybe later. A Break overturns those before."""

    def __init__(self, start: Corrections, learns: bool, looks_ahead: bool) -> None:
        self._start, self._learns, self._looks_ahead = start, learns, looks_ahead
        self._segment: _Segment | None = None
        self._applied = start
        self._earlier_doubts: dict[DoubtKind, None] = {}  # on earlier states, which no later review can mend
        self._last_doubts: list[DoubtKind] = []  # on north, at the end of the segment before
        self._set_aside: dict[str, None] = {}
        self.segments = 0

    @property
    def corrections(self) -> Corrections:
        return self._segment.navigator.calibrator.corrections if self._segment else self._applied

    @property
    def accel_errors(self) -> AccelErrors | None:
        return (self._segment.navigator.calibrator.accel if self._segment else self._applied).accel_errors

    @property
    def lasting(self) -> Corrections:
        return self._segment.navigator.lasting if self._segment else self._start

    @property
    def has_north(self) -> bool:
        return self._segment is not None and self._segment.navigator.course.has_north

    @property
    def held_rows(self) -> int:
        return self._segment.held_rows if self._segment else 0

    @property
    def doubts(self) -> list[DoubtKind]:
        return [*self._earlier_doubts, *(self._segment.doubts if self._segment else self._last_doubts)]

    @property
    def notes(self) -> list[str]:
        parts = self._set_aside | dict.fromkeys(self._segment.navigator.calibrator.set_aside if self._segment else ())
        return [_SET_ASIDE.format(part) for part in parts]

    def count_from_here(self) -> None:
        """The turns so far no longer matter."""
        self._earlier_doubts.clear()
        if self._segment:
            self._segment.navigator.ledger.count_from_here()
            self._segment.repair.unproven_rad = 0.0

    def start_from(self, start: Corrections) -> None:
        """Replace what has been learnt. Only between segments."""
        self._start = self._applied = start
        self._set_aside.clear()

    def feed(self, block: Block, has_gravity: bool) -> Iterator[Block | Break]:
        if not self._segment:
            self._segment, self.segments = _Segment(self._start, self._learns, self._looks_ahead), self.segments + 1
        for fused in self._segment.feed(block, has_gravity):
            if self._looks_ahead:
                self._keep_doubts(self._segment)
            yield fused

    def release(self, is_last: bool) -> Iterator[Block | Break]:
        """Look no further ahead for what is held. `is_last` ends the segment; the next starts from what it learnt."""
        if segment := self._segment:
            yield from segment.release(is_last)
            if is_last or self._looks_ahead:
                self._keep_doubts(segment)
            if is_last:
                self._last_doubts = [doubt for doubt in segment.doubts if "heading" in doubt.affects]
                self._set_aside |= dict.fromkeys(segment.navigator.calibrator.set_aside)
                self._start, self._applied, self._segment = self.lasting, self.corrections, None

    def _keep_doubts(self, segment: _Segment) -> None:
        """A recording's earlier states stay in its result. Live, only the count of turns carries them on."""
        kept = (doubt for doubt in segment.doubts if self._looks_ahead or "vertical" in doubt.affects)
        self._earlier_doubts |= dict.fromkeys(kept)


class _Segment:
    def __init__(self, start: Corrections, learns: bool, looks_ahead: bool) -> None:
        self.navigator = Navigator(start, learns)
        self.repair = ClipRepair(looks_ahead)
        self._method = (RecordedFusion if looks_ahead else LiveFusion)(self.navigator)
        self._force, self._field = LatestReading(MAX_FORCE_G), LatestReading(MAX_FIELD)
        self._waiting: deque[Block] = deque()
        self._first_s: float | None = None
        self._has_begun = False
        self.held_rows = 0

    @property
    def doubts(self) -> list[DoubtKind]:
        return [*self.navigator.doubts, *[CLIPPING] * (self.repair.unproven_rad > MAX_UNPROVEN_RAD)]

    def feed(self, block: Block, has_gravity: bool) -> Iterator[Block | Break]:
        """Rows with no usable gyro come back at once, with no attitude."""
        samples = np.empty((HEIGHT, size(block)))
        samples[T], samples[RATE], samples[LOST] = block[blocks.T], block[GYRO] * DEG, 0.0
        samples[CLIPPED] = block[FLAGS] == SATURATED
        samples[FORCE] = self._force.filled(samples[T], block[ACCEL]) if has_gravity and has(block, ACCEL) else np.nan
        samples[FIELD] = self._field.filled(samples[T], block[MAG]) if has(block, MAG) else np.nan
        if not (self._has_begun and abs(block[GYRO]).max() < MAX_RATE_DPS):
            usable = self._usable(samples, has_gravity)
            if not usable.all():
                yield block[:, ~usable]
            block, samples = block[:, usable], samples[:, usable]
        if size(block):
            self._waiting.append(block)
            self.held_rows += size(block)
            for fused in self._method.feed(self.repair.feed(samples)):
                yield from self._with_attitudes(fused)

    def release(self, is_last: bool) -> Iterator[Block | Break]:
        repaired = self.repair.feed(NO_SAMPLES, is_last)
        for fused in itertools.chain(self._method.feed(repaired), self._method.release(is_last)):
            yield from self._with_attitudes(fused)

    def _usable(self, samples: Samples, has_gravity: bool) -> NDArray[np.bool_]:
        usable = abs(samples[RATE]).max(axis=0) < MAX_RATE_DPS * DEG
        if has_gravity and not self._has_begun and usable.any():
            self._first_s = samples[T, usable].item(0) if self._first_s is None else self._first_s
            is_ready = np.isfinite(samples[FORCE.start]) | (samples[T] > self._first_s + MAX_WAIT_FOR_GRAVITY_S)
            usable &= np.logical_or.accumulate(is_ready & usable)
        self._has_begun |= bool(usable.any())
        return usable  # type: ignore[no-any-return]

    def _with_attitudes(self, fused: Floats | Break) -> Iterator[Block | Break]:
        if isinstance(fused, Break):
            yield fused
            return
        while size(fused):
            block = self._waiting.popleft()
            if size(block) > size(fused):
                self._waiting.appendleft(block[:, size(fused) :])
                block = block[:, : size(fused)]
            own, fused = fused[:, : size(block)], fused[:, size(block) :]
            whole = np.empty((STEERING.stop, size(block)))
            whole[: len(block)], whole[len(block) :] = block, np.nan
            whole[blocks.QUATERNION], whole[STEERING] = own[QUATERNION], own[NORTH : DRIFT + 1] / DEG
            self.held_rows -= size(block)
            yield whole


class LatestReading:
    """A sensor's readings, in which the latest sound one stands in for those that are missing, zero or garbage."""

    def __init__(self, largest: float) -> None:
        self._largest = largest
        self._last_s, self._last = -math.inf, np.full((3, 1), np.nan)

    def filled(self, t_s: Floats, readings: Floats) -> Floats:
        sizes = abs(readings).max(axis=0)
        if not (is_sound := (sizes > 0) & (sizes < self._largest)).all():
            latest = np.maximum.accumulate(np.where(is_sound, np.arange(1, len(t_s) + 1), 0))
            read_s, readings = np.append(self._last_s, t_s)[latest], np.hstack([self._last, readings])[:, latest]
            readings[:, t_s > read_s + MAX_HOLD_S] = np.nan
            t_s = read_s
        self._last_s, self._last = t_s.item(-1), readings[:, -1:].copy()
        return readings
