"""The Tracker's stage for a device's own attitude: it passes that on, or a fused one where the device's is no good."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from imu_drivers.doubts import ATTITUDE_UNEXPLAINED, FILTER_STARTED_OFF_GRAVITY, STAND_IN_UNIT_UNKNOWN, DoubtKind
from imu_drivers.hints import Axis
from imu_service.core.block import ACCEL, EMPTY, FLAGS, GYRO, JUMP, QUATERNION, Block, T, has, join, size
from imu_service.core.context import Context
from imu_service.core.judge.excerpt import YOUNG_S
from imu_service.core.judge.verdict import Verdict
from imu_service.core.standby.freeze import MIN_TURN_DPS, Repeat
from imu_service.core.standby.gravity import ASTRAY, MAX_STRAY_DEG, SpotChecks, strays_deg
from imu_service.core.standby.stand_in import StandIn
from imu_service.core.steps.abrupt import HOLD_S
from imu_service.rotation.components import conjugate, length, product
from imu_service.rotation.series import FEW_ROWS

PAST_S, MAX_PAST_ROWS = 4.0, 16_384  # from which a stand-in learns the bias and the tilt
MAX_PAST_BLOCKS = 128  # small ones, before they are joined and the oldest samples forgotten
BRIEF_S = 0.1  # many devices send each value a few times, which is not worth a look
START_S, CALM_SHARE = 0.25, 0.75  # the accelerometer overrules a start if it is calm in this share of this time
READY_DEG = 8.0  # this near to the accelerometer, the device's filter has found gravity
MAX_UNREADY_S = 60.0  # one that takes longer never will, and is passed on to be doubted

_UNREADY, _FROZEN = "unready", "frozen"  # the keys of the two notes


class Standby:
    """The first sample of the device's own after a stand-in is flagged as a JUMP. Only a suspect sample waits."""

    def __init__(self, context: Context) -> None:
        self._context, self._log, self._spot_checks = context, context.log, SpotChecks(context.log)
        self._up: Axis = "+z"
        self._has_gravity = self._may_overrule = self._guesses_unit = False
        self._notes: dict[str, str] = {}  # warnings, each about the first time that it happened
        self._frozen: list[float] = []  # the attitude at which the segment before ended, if it had frozen
        self._start_segment()

    def _start_segment(self) -> None:
        self._past: list[Block] = []  # already passed on
        self._held = EMPTY
        self._brief: list[Block] = []  # live samples that repeat a value, not yet looked at
        self._attitude: list[float] = []  # the device's latest
        self._repeat: Repeat | None = None
        self._stand_in: StandIn | None = None
        self._unready_s: float | None = None  # since when the stand-in waits for the filter; None for a frozen one
        self._has_started = self._is_calm = self._is_ending = False

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    @property
    def doubts(self) -> list[DoubtKind]:
        stand_in = self._stand_in  # another thread may end it
        return stand_in.doubts if stand_in else []

    def go_on_from(self, earlier: Standby) -> None:
        self._frozen, self._notes = earlier._frozen, earlier._notes

    def follow(self, verdict: Verdict, up: Axis) -> None:
        self._up, self._has_gravity = up, "gravity" in verdict.checked
        self._guesses_unit = "gyro_unit" in verdict.settled and verdict.settled["gyro_unit"].basis == "assumed"
        # At a live start nothing is checked yet. An attitude off gravity is then no sign of misreading: it is the very
        # fault that a stand-in mends.
        is_misread = any(doubt.contradicted and doubt.about != ATTITUDE_UNEXPLAINED.about for doubt in verdict.doubts)
        self._may_overrule = self._has_gravity or (bool(verdict.accel) and verdict.is_young and not is_misread)
        if not self._may_overrule:
            self._log.withdraw(FILTER_STARTED_OFF_GRAVITY)

    def forget_doubts(self) -> None:
        """They were raised under a reading that is overturned."""
        self._log.withdraw(*ASTRAY, STAND_IN_UNIT_UNKNOWN, FILTER_STARTED_OFF_GRAVITY)
        self._notes.pop(_UNREADY, None)

    def feed(self, block: Block) -> Iterable[Block]:
        if self._context.is_raw or self._context.source.processed:
            return (block,)
        if self._is_calm and not self._brief and not has(block, GYRO):
            return (block,)
        if self._is_calm and size(block) == 1 and has(block, GYRO):
            return self._take_one(block)
        if self._is_calm and size(block) <= FEW_ROWS and has(block, GYRO):  # the usual live block has no repeats
            attitudes = block[QUATERNION].T.tolist()
            if all(map(operator.ne, attitudes, [self._attitude, *attitudes])):
                self._attitude, self._repeat = attitudes[-1], None
                return (self._passed(self._after_brief(block)),)
        return self._watch(self._after_brief(block))

    def flush(self) -> Iterator[Block]:
        self._is_ending = True
        yield from self._watch(self._after_brief(EMPTY) if self._has_started else self._take_held())
        if (block := self._stand_in.finish() if self._stand_in else self._held).size:
            yield block
        if self._has_started:
            self._frozen = self._attitude if self._stand_in and self._unready_s is None else []
        self._start_segment()

    def _take_one(self, block: Block) -> Iterable[Block]:
        """The usual live samples, told at little cost: a new attitude, a rest, or a value that is sent a few times."""
        sample = block[:, 0].tolist()
        if sample[QUATERNION] != self._attitude:
            self._attitude, self._repeat = sample[QUATERNION], None
            return (self._passed(self._after_brief(block)),)
        repeat = self._repeat = self._repeat or Repeat(self._past[-1].item(T, -1) if self._past else sample[T])
        if not self._brief and (not length(sample[GYRO]) > MIN_TURN_DPS or repeat.is_rest(sample[GYRO])):
            return (self._passed(block),)
        if sample[T] < repeat.since_s + BRIEF_S:
            self._brief.append(block)
            return ()
        return self._watch(self._after_brief(block))

    def _after_brief(self, block: Block) -> Block:
        if self._brief:
            block, self._brief = functools.reduce(join, [*self._brief, block]), []
        return block

    def _watch(self, block: Block) -> Iterator[Block]:
        while size(block):
            step = self._replace if self._stand_in else self._seek_freeze if self._has_started else self._check_start
            done, block = step(block)
            if size(done):
                yield done
        self._is_calm = self._has_started and not (self._stand_in or self._held.size)

    def _check_start(self, block: Block) -> tuple[Block, Block]:
        """Gives the samples to pass on, and those still to look at, as `_seek_freeze` and `_replace` do."""
        block, self._held = join(self._held, block), EMPTY
        if block[QUATERNION, 0].tolist() == self._frozen:
            self._attitude = self._frozen
            self._stand_in = StandIn(EMPTY, self._frozen, np.zeros(3), self._up, self._has_gravity, self._log)
        elif self._may_overrule and has(block, ACCEL) and strays_deg(block[:, :1], self._up).item() > MAX_STRAY_DEG:
            start = block[:, block[T] <= block.item(T, 0) + START_S]
            if size(start) == size(block) and not self._is_ending:
                self._held = block
                return EMPTY, EMPTY
            strays = strays_deg(start, self._up)
            if size(start) > 1 and np.isfinite(strays).mean() > CALM_SHARE:
                self._stand_in_at_start(start, strays.item(0))
        self._has_started = True
        return EMPTY, block

    def _stand_in_at_start(self, start: Block, stray_deg: float) -> None:
        if np.isnan(start[GYRO]).all():
            self._log.doubt(FILTER_STARTED_OFF_GRAVITY, stray_deg=stray_deg)
            return
        seen = f"the device's filter started {stray_deg:.0f}° from gravity"
        self._notes.setdefault(_UNREADY, f"{seen}, so the attitude is fused here until the two agree")
        self._unready_s = start.item(T, 0)
        self._stand_in = StandIn(EMPTY, start[QUATERNION, 0].tolist(), np.zeros(3), self._up, True, self._log)

    def _seek_freeze(self, block: Block) -> tuple[Block, Block]:
        if not has(block, GYRO):
            self._attitude, self._repeat = [], None
            return join(self._take_held(), block), EMPTY
        last = self._held[:, -1:] if self._held.size else self._past[-1][:, -1:] if self._past else EMPTY
        rows, seen = join(last, block), size(last)
        is_new = np.append(True, (rows[QUATERNION, 1:] != rows[QUATERNION, :-1]).any(axis=0))
        starts = np.flatnonzero(is_new)
        stops = np.append(starts[1:], size(rows))
        going_on, block = self._repeat if seen else None, join(self._take_held(), block)
        since_s, until_s = rows[T, starts], rows[T, stops - 1]
        since_s[0] = going_on.since_s if going_on else since_s[0]
        may_freeze = until_s > since_s + HOLD_S
        may_freeze[-1] = True
        for run in np.flatnonzero(may_freeze).tolist():
            repeats = rows[:, starts[run] : stops[run]]
            repeat = self._repeat = going_on if going_on and not run else Repeat(since_s.item(run))
            self._attitude = repeats[QUATERNION, 0].tolist()
            if repeat.suspect_s is None and not (length(repeats[GYRO, 1:]) > MIN_TURN_DPS).any():
                continue
            if until_s[run] < repeat.since_s + BRIEF_S and not self._is_ending:
                first = size(block) - size(repeats) + 1
                self._brief = [block[:, first:].copy()]
                return self._passed(block[:, :first]), EMPTY
            if repeat.has_frozen(repeats, functools.partial(self._before, block)):
                return self._stand_in_for(repeat, block)
        if self._repeat and self._repeat.suspect_s is not None:
            first = int(block[T].searchsorted(self._repeat.suspect_s))
            block, self._held = block[:, :first], block[:, first:].copy()
        return self._passed(block), EMPTY

    def _stand_in_for(self, repeat: Repeat, block: Block) -> tuple[Block, Block]:
        self._notes.setdefault(
            _FROZEN,
            f"the device's attitude froze at {repeat.since_s:.1f} s while its gyro went on, so it is fused here "
            "for as long as it stays frozen, and the heading may drift: restart the device",
        )
        from_s = repeat.suspect_s or 0.0
        if self._guesses_unit:
            self._log.doubt(STAND_IN_UNIT_UNKNOWN, from_s)
        past, first = self._before(block, from_s), int(block[T].searchsorted(from_s))
        self._stand_in = StandIn(past, self._attitude, repeat.missed_deg, self._up, self._has_gravity, self._log)
        return self._passed(block[:, :first]), block[:, first:]

    def _replace(self, block: Block) -> tuple[Block, Block]:
        assert self._stand_in
        count = int(np.append(self._is_good_again(block), True).argmax())
        fused = self._stand_in.feed(block[:, :count])
        if count < size(block):
            fused, self._stand_in = join(fused, self._stand_in.finish()), None
            self._repeat = self._unready_s = None
            block[FLAGS, count] += JUMP
        self._remember(fused)
        if count < size(block) and size(past := self._joined_past()):  # so that the jump is not taken for motion later
            jump = product(block[QUATERNION, count], conjugate(past[QUATERNION, -1]))
            past[QUATERNION], self._past = product(jump, past[QUATERNION]), [past]
            past[QUATERNION, -1] *= -1  # the same attitude, and no repeat
        return fused, block[:, count:]

    def _is_good_again(self, block: Block) -> NDArray[np.bool_]:
        if not has(block, GYRO):
            return np.ones(size(block), bool)
        if self._unready_s is None:
            return (block[QUATERNION] != np.array(self._attitude)[:, None]).any(axis=0)  # type: ignore[no-any-return]
        # A filter on its way to gravity may mislead the judge for a moment.
        is_late: NDArray[np.bool_] = block[T] > self._unready_s + (MAX_UNREADY_S if self._may_overrule else YOUNG_S)
        return is_late | (strays_deg(block, self._up) < READY_DEG) if has(block, ACCEL) else is_late

    def _take_held(self) -> Block:
        held, self._held = self._held, EMPTY
        return held

    def _passed(self, block: Block) -> Block:
        if block.size:
            self._remember(block)
            if self._has_gravity and has(block, ACCEL):
                self._spot_checks.feed(block, self._up)
        return block

    def _remember(self, block: Block) -> None:
        if block.size:
            self._past.append(block.copy() if size(block) == 1 else _recent(block).copy())
        if len(self._past) >= MAX_PAST_BLOCKS or size(block) >= MAX_PAST_BLOCKS:
            self._past = [_recent(self._joined_past()).copy()]

    def _joined_past(self) -> Block:
        alike = (np.concatenate(list(blocks), axis=1) for _, blocks in itertools.groupby(self._past, len))
        return functools.reduce(join, alike, EMPTY)

    def _before(self, block: Block, t_s: float) -> Block:
        """The recent samples before this time, from those passed on and then these."""
        return _recent(join(self._joined_past(), _recent(block[:, : block[T].searchsorted(t_s)])))


def _recent(block: Block) -> Block:
    first = int(block[T].searchsorted(block.item(T, -1) - PAST_S)) if size(block) else 0
    return block[:, max(first, size(block) - MAX_PAST_ROWS) :]
