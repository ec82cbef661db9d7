"""One sensor's way from readings to states, spins and tricks, for live sources, recordings and programs alike.

`_track` is the main loop. It has the readings judged, converted and timed, and then passes each block down the list
`_stages`. Each stage owns its state, and all of them share one `Context`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imu_drivers.doubts import ISOLATED_STEPS, NEAR_HALF_TURN_STEPS, Doubt
from imu_drivers.hints import Axis
from imu_drivers.provenance import AccelErrors, NorthKind
from imu_drivers.readings import Description, Floats, Readings
from imu_service.core.block import CHUNK_ROWS, Block, Break, Stage
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.context import Context
from imu_service.core.convention import Convention, Setting
from imu_service.core.doubts import (
    rejection_doubt,
    spoils_corrections,
)
from imu_service.core.events.detectors import Detectors, NewDetection
from imu_service.core.events.measurer import Measurer
from imu_service.core.events.spin import Spin
from imu_service.core.fusion.stage import FusionStage
from imu_service.core.intake import Intake
from imu_service.core.judge.judge import MAX_LOOK_AHEAD_ROWS, Hindsight, Judge, key_of
from imu_service.core.judge.verdict import Verdict
from imu_service.core.norm_filter import NormFilter
from imu_service.core.options import Options
from imu_service.core.placement import Placement
from imu_service.core.recount import NO_TURNS, Recount
from imu_service.core.standby.standby import Standby
from imu_service.core.states import States
from imu_service.core.steps.continuity import Continuity
from imu_service.core.steps.steps import Stepper
from imu_service.core.thresholds import ThresholdsInForce
from imu_service.core.timing.clock import ClockKind, SampleClock
from imu_service.core.update import Update, UpdateBuilder

_OVERTURNED = (
    "the sensor's own data overturned a first guess at how to read it, so a new segment started: "
    "earlier spins are doubtful"
)
_LOST_COUNT = "the turns before that could not be counted again, so turns count from there"


class Tracker:
    """Turns samples into states and spin events, in bounded memory, however they are cut into blocks.

    The options have the names of the command's flags: `Tracker(up="-z", order="xyzw", min_degrees=300)`.
    Ended spins, and tricks, are numbered from 1.
    """

    def __init__(self, *, sensor: str = "imu0", **options: Any) -> None:
        self._set_up(Options.of(options), sensor, "", False, Detectors, NO_CORRECTIONS, None)

    @classmethod
    def of(
        cls,
        options: Options,
        sensor: str = "imu0",
        *,
        key_prefix: str = "",
        look_ahead: bool = False,
        new_detection: NewDetection = Detectors,
        remembered: Corrections = NO_CORRECTIONS,
        hindsight: Hindsight | None = None,
    ) -> Tracker:
        """For a source that gives `Readings`.

        With `look_ahead`, a recording's start is held back until it has been judged, or until `finish`.
        `new_detection` may put the detectors in another process.
        `remembered` is what was learnt of the device before; the option `corrections` outranks it.
        `hindsight` is from an earlier pass through the same recording.
        """
        tracker = cls.__new__(cls)
        tracker._set_up(options, sensor, key_prefix, look_ahead, new_detection, remembered, hindsight)
        return tracker

    def _set_up(
        self,
        options: Options,
        sensor: str,
        key_prefix: str,
        look_ahead: bool,
        new_detection: NewDetection,
        remembered: Corrections,
        hindsight: Hindsight | None,
    ) -> None:
        self._own_samples = Description(tick_s=options.tick_s or 1.0, gyro_to_dps=1.0, accel_to_g=1.0)
        self._context = context = Context(options, sensor, key_prefix)
        self._updates = UpdateBuilder(context)
        self._judge = Judge(options, hindsight)
        self._look_ahead = _LookAhead(self._judge, look_ahead)
        self._intake = Intake(options)
        self._clock = SampleClock(options, context.log)
        self._fuser = FusionStage(context, remembered, look_ahead)
        self._placement = Placement(context)
        self._standby = Standby(context)
        self._measurer = Measurer(context, self._updates, new_detection)
        self._stages: tuple[Stage, ...] = (
            self._fuser,  # gives a raw sensor an attitude
            NormFilter(context.log),  # rejects quaternions by their length, and makes the rest unit
            self._placement,  # applies the mount and the world
            self._standby,  # stands in for a device's attitude while that is frozen or not ready
            Stepper(),  # finds the rotation since the sample before
            Continuity(context),  # mends glitches and gaps, or breaks the segment
            self._measurer,  # makes the states, and finds spins and tricks
        )
        self.thresholds = ThresholdsInForce(context, self._measurer)
        self._recount = Recount(_track_under)
        self._recorded_segment: int | None = None
        self.overturns = 0

    def feed(
        self,
        t: ArrayLike | None,
        quaternions: ArrayLike | None = None,
        gyro_dps: ArrayLike | None = None,
        accel_g: ArrayLike | None = None,
        mag: ArrayLike | None = None,
    ) -> Update:
        """Take one sample or a block: times (n,), or None with `hz`; quaternions (n, 4); the others (n, 3).

        Without quaternions the attitude is fused. Nothing of the arrays is kept, so they may be filled again.
        """
        quaternion = _rows("quaternions", quaternions, 4, None)
        gyro = _rows("gyro_dps", gyro_dps, 3, None if quaternion is None else len(quaternion))
        if (lead := gyro if quaternion is None else quaternion) is None:
            raise ValueError("feed needs quaternions, or gyro_dps from which to fuse them")
        count = len(lead)
        ticks = None if t is None else np.atleast_1d(t)
        if ticks is not None and (ticks.shape != (count,) or ticks.dtype.kind not in "iuf"):
            raise ValueError(f"t must hold a number for each of the {count} samples, not {ticks.dtype}{ticks.shape}")
        readings = Readings(
            self._own_samples,
            ticks=ticks,
            quaternion=quaternion,
            gyro=gyro,
            accel=_rows("accel_g", accel_g, 3, count),
            mag=_rows("mag", mag, 3, count),
        )
        return self.feed_readings(readings)

    def feed_readings(self, readings: Readings, arrival_s: float | None = None, unix_s: float | None = None) -> Update:
        """A live source gives the monotonic and the calendar time at which the readings arrived."""
        for each in self._look_ahead.feed(readings):
            self._track(each, arrival_s, unix_s)
        return self._updates.take()

    def release(self) -> Update:
        """Look no further ahead for what is held now, to free the memory. The segment goes on."""
        for readings in self._look_ahead.release():
            self._track(readings)
        with _ignoring_garbage():
            self._pass_on(self._fuser.release(), self._stages[1:])
        return self._updates.take()

    def finish(self) -> Update:
        """End the segment: an open spin ends as cut. Feeding may go on."""
        for readings in self._look_ahead.release():
            self._track(readings)
        with _ignoring_garbage():
            if verdict := self._judge.conclude():
                self._adopt(self._context.source, verdict)
            self._end_segment()
        self._measurer.wait()
        return self._updates.take()

    def with_options(self, options: Options, key_prefix: str = "", remembered: Corrections = NO_CORRECTIONS) -> Tracker:
        """A new Tracker for the same source, whose judge keeps the evidence so far. This one is then done."""
        tracker = Tracker.of(options, self._context.sensor, key_prefix=key_prefix, remembered=remembered)
        tracker._judge = self._judge.with_options(options)
        tracker._standby.go_on_from(self._standby)
        if options.mount == self._context.options.mount:
            tracker._measurer.level = self._measurer.level
        if self._context.has_source and (verdict := tracker._judge.verdict):
            tracker._adopt(self._context.source, verdict)
            tracker.zero_turns()
            # The caller adds the count so far. A later verdict may still overturn it, so the recount must know it.
            if not verdict.overturns(self._context.verdict):
                tracker._recount.go_on_from(self._recount, self._measurer.turns.count)
        return tracker

    def zero_turns(self) -> None:
        """Count turns from the latest attitude."""
        self._measurer.turns.count_from(0.0)
        self._fuser.fusion.count_from_here()
        self._recount.zero(self._judge.rows_seen)

    @property
    def hindsight(self) -> Hindsight:
        """The verdicts on all that was fed, for a second pass through a recording."""
        return self._judge.hindsight

    @property
    def should_track_again(self) -> bool:
        """Later samples changed how the source is read or doubted, so `hindsight` would give another result."""
        return self._judge.has_changed_its_mind

    @property
    def held_rows(self) -> int:
        return self._look_ahead.rows + self._fuser.fusion.held_rows

    @property
    def corrections(self) -> Corrections:
        """What is applied to raw readings before they are fused."""
        applies_none = self._context.has_source and not self._context.is_raw
        return NO_CORRECTIONS if applies_none else self._fuser.fusion.corrections

    @property
    def lasting_corrections(self) -> Corrections:
        """Those that are known well enough to start from another time."""
        return NO_CORRECTIONS if any(map(spoils_corrections, self.doubts)) else self._fuser.fusion.lasting

    @property
    def mount(self) -> tuple[float, ...] | None:
        """The quaternion that has turned the readings from the sensor's frame, here or when they were recorded."""
        return self._context.mount

    @property
    def accel_errors(self) -> AccelErrors | None:
        """What `linear_accel_g` is corrected for."""
        return self._context.accel_errors

    @property
    def north_kind(self) -> NorthKind | None:
        """Which north the heading counts from, where the source says."""
        return self._context.source.north_kind if self._context.verdict.form and self.convention.north else None

    @property
    def spin(self) -> Spin | None:
        """The spin under way."""
        return self._measurer.spin

    @property
    def convention(self) -> Convention:
        return self._context.convention

    @property
    def samples(self) -> int:
        return self._measurer.samples

    @property
    def clock(self) -> ClockKind:
        return self._clock.kind

    @property
    def rejected(self) -> dict[str, int]:
        """How many samples were skipped, by reason."""
        return dict(self._context.log.rejected)

    @property
    def warnings(self) -> list[str]:
        return [
            *self._context.verdict.notes,
            *self._fuser.fusion.notes,
            *self._standby.notes,
            *self._context.log.warnings,
        ]

    @property
    def doubts(self) -> list[Doubt]:
        """Which numbers may be wrong, and what settles each."""
        rejection = rejection_doubt(self._context.log.rejected, self.samples)
        of_stages = [
            *self._context.log.doubts.copy().values(),
            *(kind.fill() for kind in (*self._fuser.fusion.doubts, *self._standby.doubts)),
            *filter(None, [rejection]),
        ]
        return self._context.doubts(of_stages)

    @property
    def doubts_degrees(self) -> bool:
        """Spins and tricks that end now are flagged as doubtful."""
        return self._context.doubts_degrees()

    @property
    def checked(self) -> list[str]:
        """What the source's own sensors confirmed."""
        return list(self._context.verdict.checked)

    @property
    def settled(self) -> dict[str, Setting]:
        """How the source is read, by the name of the option that would say so."""
        return dict(self._context.verdict.settled)

    @property
    def fused(self) -> bool:
        """Whether the attitude is ours, from gyro and accelerometer, and not the device's."""
        return self._context.is_raw or self._context.source.fused

    @property
    def partly_fused(self) -> bool:
        """Whether ours has stood in for the device's."""
        return bool(self._standby.notes)

    @property
    def hz(self) -> float | None:
        """Measured: over the last seconds when live, else over all segments."""
        return self._measurer.hz(recent=self._context.is_live)

    def _track(self, readings: Readings, arrival_s: float | None = None, unix_s: float | None = None) -> None:
        context = self._context
        context.note(readings, is_live=arrival_s is not None)
        if not len(readings):
            return
        with _ignoring_garbage():
            for judged, verdict in self._judge.feed(readings, arrival_s):
                if verdict is not context.verdict or readings.description is not context.source:
                    self._adopt(readings.description, verdict)
                for part in self._parts(context.as_judged(judged)):
                    block = self._intake.block(part, verdict)
                    timed = self._clock.feed(block, part, arrival_s, unix_s)
                    self._pass_on(timed, self._stages)

    def _pass_on(self, blocks: Iterable[Block | Break], stages: tuple[Stage, ...]) -> None:
        """Each block goes through all these stages before the next one starts."""
        for block in blocks:
            if isinstance(block, Break):
                for place, stage in enumerate(stages, 1):
                    self._pass_on(stage.flush(), stages[place:])
                if block is Break.OVERTURN:
                    self._overturn(turns=None)
            elif block.size:
                self._pass_on(stages[0].feed(block), stages[1:])

    def _end_segment(self) -> None:
        self._pass_on(itertools.chain(self._clock.flush(), [Break.GAP]), self._stages)

    def _parts(self, readings: Readings) -> Iterator[Readings]:
        """Pieces that fit the processor's cache. Where one of our own recordings had a break, the segment ends."""
        count, segment = len(readings), readings.segment
        step = count if self._context.is_live else CHUNK_ROWS  # what arrived together is timed together
        if segment is None and count <= step:
            yield readings
            return
        changes = [] if segment is None else (np.flatnonzero(np.diff(segment)) + 1).tolist()
        for start, stop in itertools.pairwise(sorted({*range(0, count, step), *changes, count})):
            if segment is not None:
                if self._recorded_segment not in (None, segment[start]):
                    self._end_segment()
                    if (recorded := self._context.source.thresholds) != self.thresholds.recorded:
                        self.thresholds.follow(recorded)
                self._recorded_segment = int(segment[start])
            yield readings[start:stop]

    def _adopt(self, source: Description, verdict: Verdict) -> None:
        """Go on under a new verdict. The segment ends if it overturns a guess, or another kind of device has come."""
        context, earlier, turns = self._context, self._context.verdict, self._measurer.turns
        if not context.has_source:
            self.thresholds.follow(source.thresholds)
        elif verdict.evidence is not earlier.evidence:
            if _frame(verdict) != _frame(earlier):
                self._end_segment()
                turns.change_frame()
        elif verdict is not earlier and verdict.overturns(earlier):
            self._end_segment()
            self._fuser.forget()
            if not verdict.has_steps_of(earlier):
                context.log.withdraw(NEAR_HALF_TURN_STEPS, ISOLATED_STEPS)
            self._overturn(self._recount.under(verdict, earlier, turns.count))
        self._recount.meet(verdict, turns.count)
        self._measurer.wait()
        context.adopt(source, verdict, self._fuser.fusion.has_north)
        self._standby.follow(verdict, context.convention.up)

    def _overturn(self, turns: float | None) -> None:
        """What came before was measured wrongly. `turns` is the count as it should have been, if that can be known."""
        self._measurer.wait()
        self._measurer.turns.count_from(turns or 0.0)
        self._standby.forget_doubts()
        self._updates.overturn(lost_count=turns is None)
        self.overturns += 1
        self._context.log.warn(_OVERTURNED)
        if turns is None:
            self._context.log.warn(_LOST_COUNT)
        if turns is None or abs(turns) < NO_TURNS:  # a count that goes on keeps its doubts
            self._fuser.fusion.count_from_here()


class _LookAhead:
    """Holds a recording's start back until the judge has seen enough of it."""

    def __init__(self, judge: Judge, is_on: bool) -> None:
        self._judge, self._is_on = judge, is_on
        self._held: list[Readings] = []
        self.rows = 0

    def feed(self, readings: Readings) -> Iterable[Readings]:
        if not self._is_on:
            return (readings,)
        self._held.append(readings)
        self.rows += len(readings) or 1
        return self.release() if self._judge.preview(readings) or self.rows > MAX_LOOK_AHEAD_ROWS else ()

    def release(self) -> Iterable[Readings]:
        if self._is_on:
            self._judge.end_preview()
        held, self._held, self.rows, self._is_on = self._held, [], 0, False
        return held


def _ignoring_garbage() -> np.errstate:
    """Garbage in a reading overflows. The norm filter counts such samples, so NumPy need not warn of them."""
    return np.errstate(over="ignore", invalid="ignore")


def _track_under(readings: Readings, verdict: Verdict) -> States:
    tracker = Tracker.of(Options(), look_ahead=True, hindsight={key_of(readings): verdict})
    return States.concatenate([tracker.feed_readings(readings).states, tracker.finish().states])


def _frame(verdict: Verdict) -> tuple[bool, Axis, bool]:
    """What attitudes mean under it. The order is left out, which only says how the components were listed."""
    return bool(verdict.form), verdict.convention.up, verdict.convention.inverse


def _rows(name: str, values: ArrayLike | None, width: int, count: int | None) -> Floats | None:
    if values is None:
        return None
    array = np.asarray(values, dtype=np.float64)
    if array.shape in ((width,), (0,)):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or count not in (None, len(array)):
        raise ValueError(f"{name} must have the shape ({'n' if count is None else count}, {width}), not {array.shape}")
    return array
