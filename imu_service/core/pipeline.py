"""One sensor's way from readings to states and spin events. Live and offline use take the same code."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from imu_drivers.claims import Doubt
from imu_drivers.errors import InputError
from imu_drivers.readings import Description, Readings
from imu_service.core.block import ACCEL, GYRO, MAG, QUATERNION, Block, Log, T, has, size
from imu_service.core.convention import Basis, Convention, Findings, Setting, settle_convention
from imu_service.core.events.analyzer import MotionAnalyzer
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.events.trick import Trick
from imu_service.core.inference.findings import infer
from imu_service.core.inference.survey import LOOK_AHEAD_ROWS
from imu_service.core.intake import Intake, is_raw
from imu_service.core.options import Options
from imu_service.core.screen import Screen
from imu_service.core.states import States
from imu_service.core.steps.continuity import Continuity
from imu_service.core.steps.steps import Stepper
from imu_service.core.timing.clock import Clock, ClockKind

if TYPE_CHECKING:
    from imu_service.core.fusion.vqf_filter import Fusion

CHUNK_ROWS = 16_384  # large blocks are worked in pieces that fit the processor's cache

_NO_FINDINGS = Findings()


class _StatesAndEvents(NamedTuple):
    states: States
    events: list[SpinEvent]


class Update(_StatesAndEvents):
    """What a call settled. A few doubtful samples may wait for the next call, which tells what they were.

    It unpacks as `states, events`; `tricks` stands beside them.
    """

    states: States
    events: list[SpinEvent]
    tricks: Sequence[Trick] = ()
    overturned: bool = False  # evidence overturned a guess, so the spins and tricks of earlier updates are doubtful

    def __new__(
        cls, states: States, events: list[SpinEvent], tricks: Iterable[Trick] = (), overturned: bool = False
    ) -> Update:
        update = super().__new__(cls, states, events)
        update.tricks, update.overturned = list(tricks), overturned
        return update


class Pipeline:
    """intake → clock → fusion → screen → steps → continuity → meter."""

    def __init__(
        self,
        options: Options,
        sensor: str = "imu0",
        findings: Findings = _NO_FINDINGS,
        key_prefix: str = "",
        look_ahead: bool = False,
    ) -> None:
        """With `look_ahead`, a recording's start is held back until it has been judged, or until `finish`."""
        self._held: list[Readings] | None = [] if look_ahead else None
        self.held_rows = 0
        self.overturns = 0
        self._options, self._sensor, self._findings = options, sensor, findings
        self._log = Log(warnings=list(findings.warnings))
        self._intake = Intake(options, findings, self._log)
        self._clock = Clock(options, self._log)
        self._fusion: Fusion | None = None
        self._screen = Screen(self._log)
        self._stepper = Stepper()
        self._continuity = Continuity(self._log)
        self._meter = MotionAnalyzer(options, sensor, key_prefix)

        self.convention = settle_convention(options, findings, Description())
        self._given_north = options.world_axes[1] if options.world_axes[0] in (None, "+z") else None  # when fusing
        self._source: tuple[Description, bool] | None = None  # and whether it is raw
        self._calibration: Mapping[str, int] | None = None
        self._live = self._has_accel = False
        self._recorded_segment: int | None = None
        self._origin_s: float | None = None
        self._states: list[States] = []
        self._events: list[SpinEvent] = []

    def feed(self, readings: Readings, arrival_s: float | None = None, unix_s: float | None = None) -> Update:
        """A live source gives the monotonic and the calendar time at which the readings arrived."""
        if self._held is None:
            self._take(readings, arrival_s, unix_s)
        else:
            self._held.append(readings)
            self.held_rows += len(readings)
            if self.held_rows >= LOOK_AHEAD_ROWS:
                self._release()
        return self._update()

    def release(self) -> Update:
        """Stop looking ahead: judge what is held now. The segment goes on."""
        self._release()
        return self._update()

    def previewed(self, blocks: Iterable[Readings]) -> Iterator[Readings]:
        """The same blocks, after a look at their start: feeding them then holds nothing back."""
        blocks, start, rows = iter(blocks), [], 0
        try:
            while rows < LOOK_AHEAD_ROWS and (readings := next(blocks, None)) is not None:
                start.append(readings)
                rows += len(readings)
        except InputError:
            self._judge(start)
            yield from start  # what came before the damage is still good
            raise
        self._judge(start)
        yield from start
        yield from blocks

    def _judge(self, blocks: list[Readings]) -> None:
        self._findings = infer(blocks, self._options)
        self._log.warn(*self._findings.warnings)
        self._intake = Intake(self._options, self._findings, self._log)

    def _release(self) -> None:
        held, self._held, self.held_rows = self._held, None, 0
        if held:
            self._judge(held)
            for readings in held:
                self._take(readings, None, None)

    def _take(self, readings: Readings, arrival_s: float | None, unix_s: float | None) -> None:
        for reason, count in readings.rejected.items():
            self._log.reject(reason, count)
        self._log.warn(*readings.warnings)
        self._calibration = readings.calibration or self._calibration
        if len(readings):
            self._live = arrival_s is not None
            self._has_accel |= readings.accel is not None and not self._findings.accel_is_foreign
            self._adopt(readings.description, is_raw(readings))
            with np.errstate(over="ignore", invalid="ignore"):  # garbage in a reading is the screen's to count
                for part in self._parts(readings):
                    block = self._intake.block(part, self.convention)
                    self._screen_all(self._clock.feed(block, part, arrival_s, unix_s))

    def finish(self) -> Update:
        """End the segment: an open spin ends as cut. Feeding may go on."""
        self._release()
        self._drain()
        return self._update()

    def zero_turns(self) -> None:
        self._meter.turns.zero()

    @property
    def spin(self) -> Spin | None:
        return self._meter.spin

    @property
    def samples(self) -> int:
        return self._meter.samples

    @property
    def clock(self) -> ClockKind:
        return self._clock.kind

    @property
    def rejected(self) -> dict[str, int]:
        return dict(self._log.rejected)

    @property
    def warnings(self) -> list[str]:
        doubts = [doubt.message for doubt in self.doubts]
        return self._log.warnings + doubts + (self._fusion.warnings if self._fusion else [])

    @property
    def doubts(self) -> list[Doubt]:
        return list(self._log.doubts.values())

    @property
    def checked(self) -> list[str]:
        """What the source's own sensors confirmed."""
        return list(self._source[0].checked) if self._source else []

    @property
    def settled(self) -> dict[str, Setting]:
        """How the source is read, by the name of the option that would say so."""
        convention = self.convention
        names = ("order", "up", "inverse")
        return {name: Setting(getattr(convention, name), convention.basis) for name in names}

    @property
    def fused(self) -> bool:
        """Whether the attitude is ours, from gyro and accelerometer, and not the device's."""
        return self._source is not None and (self._source[1] or self._source[0].fused)

    @property
    def hz(self) -> float | None:
        """Measured: over the last seconds when live, else over all segments."""
        return self._meter.hz(recent=self._live)

    def _adopt(self, description: Description, raw: bool) -> None:
        """A source that changes its convention, such as another device on the same port, starts a new segment."""
        if self._source == (description, raw):
            return
        if raw:
            convention = Convention(north=self._given_north)
            if self._options.world_axes[0] not in (None, "+z") or self._options.inverse:
                self._log.warn("the attitude is fused here, with +z up: --up, --frame and --inverse do not apply")
        else:
            convention = settle_convention(self._options, self._findings, description)
            if not (self._options.order or self._findings.order or description.order):
                self._log.warn("the quaternion's components have no names, so wxyz was assumed: set --order")
        if self._source and (raw != self._source[1] or not _same_formula(convention, self.convention)):
            self._drain()
            self._meter.turns.change_frame()
        self._source, self.convention = (description, raw), convention
        for claim in description.claims:
            if claim.doubt:
                self._log.doubt(claim.doubt)
        self._continuity.drops_spikes = not description.processed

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
                self._recorded_segment = int(segment[start])
            yield readings[start:stop]

    def _drain(self) -> None:
        self._screen_all(self._clock.flush())
        self._screen_all([None])

    def _screen_all(self, blocks: Iterable[Block | None]) -> None:
        """None is a break."""
        for block in blocks:
            if block is None:
                self._log.warn(*self._fusion.warnings if self._fusion else ())
                self._fusion = None
                self._screen.flush()
                self._stepper.flush()
                self._measure_all([*self._continuity.flush(), None])
                continue
            if self._source and self._source[1]:
                self._fuse(block)
            if size(block := self._screen.feed(block)):
                self._intake.mount(block)
                self._shift_to_zero(block)
                self._measure_all(self._continuity.feed(self._stepper.feed(block)))

    def _fuse(self, block: Block) -> None:
        if not self._fusion:
            from imu_service.core.fusion.vqf_filter import Fusion

            self._fusion = Fusion()
        accel = block[ACCEL].T if self._has_accel and has(block, ACCEL) else None
        mag = block[MAG].T if has(block, MAG) else None
        block[QUATERNION] = self._fusion.feed(block[T], block[GYRO].T, accel, mag).T
        basis: Basis = "assumed" if accel is None else "inferred"
        self.convention = Convention(north=self._given_north or self._fusion.north, basis=basis)

    def _shift_to_zero(self, block: Block) -> None:
        """Time starts at the first sample that is kept. Our own recordings keep the time of their run."""
        if self._origin_s is None:
            self._origin_s = 0.0 if self._source and self._source[0].processed else block.item(T, 0)
        if self._origin_s:
            block[T] -= self._origin_s

    def _measure_all(self, blocks: Iterable[Block | None]) -> None:
        for block in blocks:
            if block is None:
                self._events += self._meter.flush()
            elif size(block):
                states, events = self._meter.feed(block, self.convention, self._calibration)
                self._states.append(states)
                self._events += events

    def _update(self) -> Update:
        blocks, events, self._states, self._events = self._states, self._events, [], []
        tricks = self._meter.take_tricks()
        if not blocks:
            return Update(States.empty(self._sensor, self.convention.up, self.convention.north), events, tricks)
        return Update(blocks[0] if len(blocks) == 1 else States.concatenate(blocks), events, tricks)


def _same_formula(a: Convention, b: Convention) -> bool:
    """The order may differ: it says how the components were listed, not what they mean."""
    return (a.up, a.inverse) == (b.up, b.inverse)
