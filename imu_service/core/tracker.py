"""One sensor's way from readings to states and spin events. Live and offline use take the same code."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imu_drivers.doubts import Doubt, Quantity
from imu_drivers.hints import Axis
from imu_drivers.provenance import NorthKind
from imu_drivers.readings import Description, Floats, Readings
from imu_service.core.block import CHUNK_ROWS, NORTH, STEERING, Block, Log, T, has, reuse_freed_memory
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.convention import Convention, Setting
from imu_service.core.doubts import (
    Motion,
    doubtful,
    rejection_doubt,
    spoils_corrections,
    standing_doubts,
)
from imu_service.core.events.analyzer import MotionAnalyzer
from imu_service.core.events.detectors import Detectors, Found, NewDetection
from imu_service.core.events.fields import numbered
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.trick import Trick
from imu_service.core.fusion.fusion import Fusion
from imu_service.core.intake import Intake
from imu_service.core.judge.judge import MAX_LOOK_AHEAD_ROWS, Hindsight, Judge, key_of
from imu_service.core.judge.own_output import verdict_on_own_output
from imu_service.core.judge.verdict import Verdict
from imu_service.core.norm_filter import NormFilter
from imu_service.core.options import Options
from imu_service.core.recount import NO_TURNS, Recount
from imu_service.core.standby.standby import Standby
from imu_service.core.states import States
from imu_service.core.steps.continuity import Continuity
from imu_service.core.steps.steps import Stepper
from imu_service.core.tare import DEVICE, Origin
from imu_service.core.thresholds import ThresholdsInForce
from imu_service.core.timing.clock import Clock, ClockKind
from imu_service.core.update import Update
from imu_service.rotation import components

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
        self._ended_spins = self._ended_tricks = 0
        if look_ahead:
            reuse_freed_memory()
        self._options, self._sensor, self._key_prefix = options, sensor, key_prefix
        self._log = Log()
        self._judge = Judge(options, hindsight)
        self._intake = Intake(options)
        self._clock = Clock(options, self._log)
        given = options.corrections
        self._first_corrections = given if isinstance(given, Corrections) else NO_CORRECTIONS if given else remembered
        self._fusion = Fusion(self._first_corrections, given != "none", look_ahead)
        self._origin = DEVICE
        self.new_origins: list[tuple[int, Origin]] = []  # in the latest Update, each with the `seq` of its first state
        self._norm_filter = NormFilter(self._log)
        self._standby = Standby(self._log)
        self._stepper = Stepper()
        self._continuity = Continuity(self._log)
        self._analyzer = MotionAnalyzer(options, sensor, key_prefix, new_detection)
        self.thresholds = ThresholdsInForce(options, key_prefix, self._analyzer, self._log)
        self._recount = Recount(_track_under)

        self._source = self._retimed = Description()
        self._verdict = verdict_on_own_output(Description(basis="assumed"), options)  # the flags, until a sample comes
        self._set_convention(self._verdict.convention)
        self._has_source = self._live = self._has_accel = False
        self._doubted: set[Quantity] | None = None  # by the source and the verdict; None until it is asked for
        self._calibration: Mapping[str, int] | None = None
        self._recorded_segment: int | None = None
        self._origin_s: float | None = None

        self._held: list[Readings] | None = [] if look_ahead else None
        self._held_rows = 0
        self.overturns = 0
        self._overturned = self._lost_count = False
        self._states: list[States] = []
        self._events: list[SpinEvent] = []
        self._tricks: list[Trick] = []
        self._origins: list[tuple[int, Origin]] = []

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
        if self._held is None:
            self._take(readings, arrival_s, unix_s)
            return self._update()
        self._held.append(readings)
        self._held_rows += len(readings) or 1
        if self._judge.preview(readings) or self._held_rows > MAX_LOOK_AHEAD_ROWS:
            self._release()
        return self._update()

    def release(self) -> Update:
        """Look no further ahead for what is held now, to free the memory. The segment goes on."""
        self._release()
        with np.errstate(over="ignore", invalid="ignore"):
            self._follow_fused(self._fusion.release(is_last=False))
        return self._update()

    def previewed(self, blocks: Iterable[Readings], hindsight: Hindsight | None = None) -> Iterator[Readings]:
        """The same blocks, after a look at their start: feeding them then holds nothing back.

        A raw sensor starts from the corrections that the look has found.
        """
        self._judge = Judge(self._options, hindsight=hindsight)
        start, rest = self._judge.preview_all(blocks)
        if (verdict := self._judge.verdict) and not verdict.form:
            scout = Tracker.of(self._options, look_ahead=True, hindsight=self._judge.hindsight)
            for readings in start:
                scout.feed_readings(readings)
            scout.finish()
            self._fusion.start_from(scout._fusion.lasting)
        yield from start
        yield from rest

    def finish(self) -> Update:
        """End the segment: an open spin ends as cut. Feeding may go on."""
        self._release()
        with np.errstate(over="ignore", invalid="ignore"):
            if verdict := self._judge.conclude():
                self._adopt(self._source, verdict)
            self._drain()
        self._collect(self._analyzer.detection.wait())
        return self._update()

    def with_options(self, options: Options, key_prefix: str = "", remembered: Corrections = NO_CORRECTIONS) -> Tracker:
        """A new Tracker for the same source, whose judge keeps the evidence so far. This one is then done."""
        tracker = Tracker.of(options, self._sensor, key_prefix=key_prefix, remembered=remembered)
        tracker._judge = self._judge.with_options(options)
        tracker._standby.go_on_from(self._standby)
        if options.mount == self._options.mount:
            tracker._analyzer.level = self._analyzer.level
        if self._has_source and (verdict := tracker._judge.verdict):
            tracker._adopt(self._source, verdict)
            tracker.zero_turns()
            if not verdict.overturns(self._verdict):  # the caller adds the count so far, which may yet be overturned
                tracker._recount.go_on_from(self._recount, self._analyzer.turns.count)
        return tracker

    def zero_turns(self) -> None:
        self._analyzer.turns.count_from(0.0)
        self._fusion.count_from_here()
        self._recount.zero(self._judge.rows_seen)

    @property
    def hindsight(self) -> Hindsight:
        return self._judge.hindsight

    @property
    def should_track_again(self) -> bool:
        """Later samples changed how the source is read or doubted, so `hindsight` would give another result."""
        return self._judge.has_changed_its_mind

    @property
    def held_rows(self) -> int:
        return self._held_rows + self._fusion.held_rows

    @property
    def corrections(self) -> Corrections:
        """What is applied to raw readings before they are fused."""
        return NO_CORRECTIONS if self._verdict.form and self._has_source else self._fusion.corrections

    @property
    def lasting_corrections(self) -> Corrections:
        """Those that are known well enough to start from another time."""
        return NO_CORRECTIONS if any(map(spoils_corrections, self.doubts)) else self._fusion.lasting

    @property
    def mount(self) -> tuple[float, ...] | None:
        """The quaternion that has turned the readings from the sensor's frame, here or when they were recorded."""
        ours, earlier = self._intake.mount, self._source.mount
        return tuple(components.product(ours, earlier) if ours and earlier else ours or earlier or ()) or None

    @property
    def north_kind(self) -> NorthKind | None:
        """Which north the heading counts from, where the source says."""
        return self._source.north_kind if self._verdict.form and self.convention.north else None

    @property
    def spin(self) -> Spin | None:
        spin = self._analyzer.detection.spin
        return spin and self._flagged(spin)

    @property
    def samples(self) -> int:
        return self._analyzer.samples

    @property
    def clock(self) -> ClockKind:
        return self._clock.kind

    @property
    def rejected(self) -> dict[str, int]:
        return dict(self._log.rejected)

    @property
    def warnings(self) -> list[str]:
        return [*self._verdict.notes, *self._fusion.notes, *self._standby.notes, *self._log.warnings]

    @property
    def doubts(self) -> list[Doubt]:
        rejection = rejection_doubt(self._log.rejected, self.samples)
        of_stages = [
            *self._log.doubts.copy().values(),
            *(kind.fill() for kind in (*self._fusion.doubts, *self._standby.doubts)),
            *filter(None, [rejection]),
        ]
        return standing_doubts(self._source, self._verdict, of_stages, self._options)

    @property
    def checked(self) -> list[str]:
        """What the source's own sensors confirmed."""
        return list(self._verdict.checked)

    @property
    def settled(self) -> dict[str, Setting]:
        """How the source is read, by the name of the option that would say so."""
        return dict(self._verdict.settled)

    @property
    def fused(self) -> bool:
        """Whether the attitude is ours, from gyro and accelerometer, and not the device's."""
        return not self._verdict.form or self._source.fused

    @property
    def partly_fused(self) -> bool:
        """Whether ours has stood in for the device's."""
        return bool(self._standby.notes)

    @property
    def hz(self) -> float | None:
        """Measured: over the last seconds when live, else over all segments."""
        return self._analyzer.hz(recent=self._live)

    def _release(self) -> None:
        held, self._held, self._held_rows = self._held, None, 0
        if held is not None:
            self._judge.end_preview()
            for readings in held:
                self._take(readings, None, None)

    def _take(self, readings: Readings, arrival_s: float | None, unix_s: float | None) -> None:
        for reason, count in readings.rejected.items():
            self._log.reject(reason, count)
        if readings.warnings:
            self._log.warn(*readings.warnings)
        self._calibration = readings.calibration or self._calibration
        if not len(readings):
            return
        self._live = arrival_s is not None
        self._has_accel |= readings.accel is not None
        with np.errstate(over="ignore", invalid="ignore"):  # garbage in a reading is the norm filter's to count
            for judged, verdict in self._judge.feed(readings, arrival_s):
                if verdict is not self._verdict or readings.description is not self._source:
                    self._adopt(readings.description, verdict)
                for part in self._parts(self._as_judged(judged)):
                    self._follow_all(self._clock.feed(self._intake.block(part, verdict), part, arrival_s, unix_s))

    def _as_judged(self, readings: Readings) -> Readings:
        """With the clock that the judge found, and without an attitude that it set aside."""
        if not self._verdict.form and readings.has_attitude:
            readings = replace(readings, quaternion=None, euler_rad=None, matrix=None)
        return replace(readings, description=self._retimed) if self._verdict.clock else readings

    def _adopt(self, source: Description, verdict: Verdict) -> None:
        """A new segment starts where evidence overturns a guess, or another device takes the port."""
        earlier = self._verdict
        if not self._has_source:
            self.thresholds.follow(source.thresholds)
        if verdict is not earlier and self._has_source:
            if verdict.evidence is not earlier.evidence:
                if (bool(verdict.form), _formula(verdict.convention)) != (
                    bool(earlier.form),
                    _formula(earlier.convention),
                ):
                    self._drain()
                    self._analyzer.turns.change_frame()
            elif verdict.overturns(earlier):
                self._drain()
                self._fusion.start_from(self._first_corrections)
                self._overturn(self._recount.under(verdict, earlier, self._analyzer.turns.count))
        self._recount.meet(verdict, self._analyzer.turns.count)
        self._collect(self._analyzer.detection.wait())  # under the doubts that stood when it happened
        if verdict is not earlier:
            fused_north = self._source_convention.north if self._fusion.has_north else None
            self._set_convention(replace(verdict.convention, north=verdict.convention.north or fused_north))
        self._source, self._verdict, self._has_source = source, verdict, True
        self._doubted = None
        self._retimed = replace(source, **verdict.clock) if verdict.clock else source  # type: ignore[arg-type]
        self._continuity.drops_spikes = not source.processed
        self._standby.follow(verdict, self.convention.up)

    def _overturn(self, turns: float | None) -> None:
        self._collect(self._analyzer.detection.wait())
        self._analyzer.turns.count_from(turns or 0.0)
        self._standby.forget_doubts()
        self._events = [SpinEvent(kind, doubtful(spin)) for kind, spin in self._events]
        self._tricks = list(map(doubtful, self._tricks))
        self._overturned, self.overturns = True, self.overturns + 1
        self._log.warn(_OVERTURNED)
        if turns is None:
            self._lost_count = True
            self._log.warn(_LOST_COUNT)
        if turns is None or abs(turns) < NO_TURNS:  # else what put the count in doubt still does
            self._fusion.count_from_here()

    def _set_convention(self, source: Convention) -> None:
        self._source_convention, self.convention = source, self._intake.in_output_world(source)

    def _flagged(self, motion: Motion) -> Motion:
        """Stages run ahead of the analyzer by as much as a block holds, so their doubts count by their time."""
        motion = self._analyzer.steering.motion(motion)
        if self._verdict_doubts("degrees"):
            return doubtful(motion)
        return doubtful(motion) if self._log.doubts_degrees_at(motion.start_t + motion.duration_s) else motion

    def _verdict_doubts(self, quantity: Quantity) -> bool:
        if self._doubted is None:
            doubts = standing_doubts(self._source, self._verdict, (), self._options)
            self._doubted = {each for doubt in doubts for each in doubt.affects}
        return quantity in self._doubted

    def _parts(self, readings: Readings) -> Iterable[Readings]:
        """Pieces of a size that is quick to work, with the breaks that our own recordings hold made between them."""
        count, segment = len(readings), readings.segment
        step = count if self._live else CHUNK_ROWS  # what arrived together is timed together
        if segment is None and count <= step:
            yield readings
            return
        changes = [] if segment is None else (np.flatnonzero(np.diff(segment)) + 1).tolist()
        for start, stop in itertools.pairwise(sorted({*range(0, count, step), *changes, count})):
            if segment is not None:
                if self._recorded_segment not in (None, segment[start]):
                    self._drain()
                    if self._source.thresholds != self.thresholds.recorded:
                        self._collect(self._analyzer.detection.wait())
                        self.thresholds.follow(self._source.thresholds)
                self._recorded_segment = int(segment[start])
            yield readings[start:stop]

    def _drain(self) -> None:
        self._follow_all(self._clock.flush())
        self._follow_all([None])

    def _follow_all(self, blocks: Iterable[Block | None]) -> None:
        """None is a break."""
        for block in blocks:
            if block is None:
                self._follow_fused(self._fusion.release(is_last=True))
                self._end_segment()
            elif self._verdict.form:
                self._follow(block, DEVICE)
            else:
                self._follow_fused(self._fusion.feed(block, self._has_accel and bool(self._verdict.accel)))

    def _end_segment(self) -> None:
        self._norm_filter.flush()
        for block in self._standby.flush():
            self._step(block)
        self._stepper.flush()
        self._analyze_all([*self._continuity.flush(), None])

    def _follow_fused(self, blocks: Iterable[Block | None]) -> None:
        for block in blocks:
            if block is None:
                self._end_segment()
                self._overturn(None)
                continue
            north = self._verdict.convention.north or ("+y" if self._fusion.has_north else None)
            if north != self._source_convention.north:
                self._set_convention(replace(self._verdict.convention, north=north))
            self._follow(block, self._fused_origin(block))

    def _follow(self, block: Block, origin: Origin) -> None:
        if (block := self._norm_filter.feed(block)).size:
            if origin != self._origin or not self.samples:
                self._origin = origin
                self._origins.append((self.samples, origin))
            self._intake.place(block, self._source_convention)
            self._shift_to_zero(block)
            for each in self._standby.feed(block) if origin is DEVICE and not self._source.processed else (block,):
                self._step(each)

    def _step(self, block: Block) -> None:
        self._analyze_all(self._continuity.feed(self._stepper.feed(block)))

    def _fused_origin(self, block: Block) -> Origin:
        """A north that was only given fixes nothing. A recording is fused the same way each time that it is played."""
        start = f"{self._key_prefix if self._live else ''}{self._fusion.segments}"
        has_accel = self._has_accel and bool(self._verdict.accel)
        has_vertical = has_accel or (start == self._origin.start and self._origin.has_vertical)
        is_lasting = self._fusion.has_north and not (
            self._verdict_doubts("heading") or any("heading" in doubt.affects for doubt in self._fusion.doubts)
        )
        return Origin(start, has_vertical, is_lasting, block.item(NORTH, -1) if has(block, STEERING) else 0.0)

    def _shift_to_zero(self, block: Block) -> None:
        """Time starts at the first sample that is kept. Our own recordings keep the time of their run."""
        if self._origin_s is None:
            self._origin_s = 0.0 if self._source.processed else block.item(T, 0)
        if self._origin_s:
            block[T] -= self._origin_s

    def _analyze_all(self, blocks: Iterable[Block | None]) -> None:
        for block in blocks:
            if block is None:
                self._collect(self._analyzer.flush())
            elif block.size:
                states, found = self._analyzer.feed(block, self.convention, self._calibration)
                self._states.append(states)
                self._collect(found)

    def _collect(self, found: Found) -> None:
        for each in found:
            if isinstance(each, Trick):
                self._ended_tricks += 1
                self._tricks.append(numbered(self._flagged(each), self._ended_tricks))
            elif each.type == "spin_end":
                self._ended_spins += 1
                self._events.append(SpinEvent(each.type, numbered(self._flagged(each.spin), self._ended_spins)))
            else:
                self._events.append(SpinEvent(each.type, self._flagged(each.spin)))

    def _update(self) -> Update:
        blocks, events, tricks, overturned = self._states, self._events, self._tricks, self._overturned
        self._states, self._events, self._tricks, self._overturned = [], [], [], False
        lost_count, self._lost_count = self._lost_count, False
        self.new_origins, self._origins = self._origins, []
        if not blocks:
            blocks = [States.empty(self._sensor, self.convention.up, self.convention.north)]
        states = blocks[0] if len(blocks) == 1 else States.concatenate(blocks)
        return Update(states, events, tricks, overturned, lost_count)


def _track_under(readings: Readings, verdict: Verdict) -> States:
    tracker = Tracker.of(Options(), look_ahead=True, hindsight={key_of(readings): verdict})
    return States.concatenate([tracker.feed_readings(readings).states, tracker.finish().states])


def _formula(convention: Convention) -> tuple[Axis, bool]:
    """Without the order, which says how the components were listed, not what they mean."""
    return convention.up, convention.inverse


def _rows(name: str, values: ArrayLike | None, width: int, count: int | None) -> Floats | None:
    if values is None:
        return None
    array = np.asarray(values, dtype=np.float64)
    if array.shape in ((width,), (0,)):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or count not in (None, len(array)):
        raise ValueError(f"{name} must have the shape ({'n' if count is None else count}, {width}), not {array.shape}")
    return array
