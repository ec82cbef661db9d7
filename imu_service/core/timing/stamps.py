"""Turns time stamps that wrap, restart, get set back or are plain wrong into seconds that never fall.

Time is a stamp's distance from an origin. Stamps that rise by ordinary steps pass in bulk. One that falls or leaps
waits for the next few, and is then one of three things: a row that has come before, which is dropped; a stray stamp
that its neighbours ignore, which is dropped too; or a change of the clock itself, which moves the origin.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers import doubts
from imu_drivers.readings import Floats
from imu_service.core.block import EMPTY, Block, Break, Log, T, join, size
from imu_service.rotation.series import FEW_ROWS

FALLBACK_STEP_S = 0.01  # across a fault that comes before any sound step
LEAP_S = 1.0  # a longer step forward may be a corrupt stamp, if it is also many times the usual step
LEAP_STEPS = 10
MAX_LEAP_S = 1e8  # three years: the clock was set, and time that far out would lose its digits
MAX_FIRST_WAIT_S = 10.0  # a device may take this long after its first row; a longer wait is a wrong first stamp,
SURELY_WRONG_FIRST_WAIT_S = 3600.0  # and beyond this no logger was really waiting
MAX_WRAP_STEP_S = 2.0  # a wrap that implies a longer step is a restart that happens to fit
MIN_RESTART_S = 2.0  # a shorter way back is a correction of the clock
USUAL_STEP_COUNT = 9  # the usual step is the median of so many, which a few lost rows do not move
LOOK_AHEAD = 3  # wrong stamps in a row that are told from a change of the clock

MAX_REPEATED_ROWS = 2048  # a buffer that is sent again holds a few seconds


class StampRepair:
    """Writes seconds into row T. A stamp that leaps waits for the next few, which tell what happened."""

    def __init__(self, tick_s: float, wrap_ticks: tuple[int, ...], start_s: float | None, log: Log) -> None:
        """The first stamp becomes `start_s`; with None, stamps keep their value."""
        whole = round(1 / tick_s)
        self._ticks_per_s = whole if abs(whole * tick_s - 1) < 1e-12 else 1 / tick_s  # 70 / 1000 prints as 0.07
        self._wraps = (*wrap_ticks, 2**16, 2**32, 2**32 * self._ticks_per_s / 1e6)  # the last: micros() in any unit
        self._log = log
        self._origin: tuple[Any, float] | None = (0, 0.0) if start_s is None else None  # a stamp and its time
        self._start_s = start_s or 0.0
        self._keeps_stamps = start_s is None
        self._last_tick: Any = None
        self._recent_s: deque[float] = deque(maxlen=USUAL_STEP_COUNT + 1)
        self._recent_rows = RecentRows()
        self._values = slice(0)
        self._rows = 0
        self._after_break = self._after_repeat = self._was_set_back = False
        self._held, self._held_ticks = EMPTY, np.empty(0)

    def feed(self, block: Block, ticks: NDArray[Any], values: slice, away_s: float = 0.0) -> Iterable[Block | Break]:
        """Timed blocks, with a Break at each restart.

        `values` are the block's rows that tell one sample from another, and `away_s` is the host's time since the
        block before.
        """
        if values != self._values:  # raw sensors gave way to an attitude, or the reverse
            self._values = values
            self._recent_rows.clear()
        if ticks.dtype.kind != "f":
            ticks = ticks.astype(np.int64, copy=False)  # unsigned differences would wrap
        if len(ticks) <= FEW_ROWS and self._rise_plainly(ticks):
            return (self._timed(block, ticks),)
        if ticks.dtype.kind == "f" and not (finite := np.isfinite(ticks)).all():
            self._log.reject("bad_time", len(ticks) - finite.sum())
            block, ticks = block[:, finite], ticks[finite]
        if size(self._held):
            block, ticks = join(self._held, block), np.concatenate((self._held_ticks, ticks))
        return self._read(block, ticks, away_s, final=False)

    def flush(self) -> Iterator[Block | Break]:
        yield from self._read(self._held, self._held_ticks, 0.0, final=True)
        while len(self._recent_s) > 1:  # after a break, a long step is no surprise
            self._recent_s.popleft()
        self._after_break = True

    def _rise_plainly(self, ticks: NDArray[Any]) -> bool:
        """The usual live block, told in plain numbers."""
        if self._last_tick is None or self._held.size or self._after_repeat:
            return False
        before, leap = self._last_tick.item(), LEAP_S * self._ticks_per_s
        for tick in ticks.tolist():
            if not 0 <= tick - before <= leap:
                return False
            before = tick
        return bool(len(ticks))

    def _read(self, block: Block, ticks: NDArray[Any], away_s: float, final: bool) -> Iterator[Block | Break]:
        self._held = EMPTY
        if not size(block):
            return
        if self._last_tick is None:
            self._last_tick = ticks[0]
            self._origin = self._origin or (ticks[0], self._start_s)
        steps = ticks - np.concatenate(([self._last_tick], ticks[:-1]))
        odd = (steps < 0) | (steps > LEAP_S * self._ticks_per_s)
        row = 0
        for next_odd in [*odd.nonzero()[0].tolist(), len(ticks)]:
            # The stamps after a dropped one have a new neighbour, so each is looked at until one is sound.
            while row < len(ticks) and row <= next_odd:
                if self._after_repeat or self._is_odd(ticks[row]):
                    following = ticks[row + 1 : row + 1 + LOOK_AHEAD]
                    fault = self._fault(ticks[row], block[self._values, row], following, final)
                    if fault is None:
                        self._held, self._held_ticks = block[:, row:].copy(), ticks[row:].copy()
                        return
                    if fault:
                        self._log.reject(fault)
                        row += 1
                        continue
                    if self._follow_clock(ticks[row], following, away_s):
                        yield Break.GAP
                # A stamp that jittered backwards leaves the next with an older neighbour too.
                stop = row + 1 if ticks[row] < self._last_tick else max(row + 1, next_odd)
                yield self._timed(block[:, row:stop], ticks[row:stop])
                row = stop

    def _timed(self, block: Block, ticks: NDArray[Any]) -> Block:
        tick, time_s = self._origin or (0, 0.0)
        block[T] = ((ticks[0] if len(ticks) == 1 else ticks) - tick) / self._ticks_per_s + time_s
        if self._recent_s and block.item(T, 0) < self._recent_s[-1]:  # it jittered backwards
            np.maximum(block[T], self._recent_s[-1], out=block[T])
        self._last_tick, self._after_break = max(ticks[-1], self._last_tick), False
        self._recent_s.extend(block[T, -USUAL_STEP_COUNT - 1 :].tolist())
        self._recent_rows.add(ticks, block[self._values])
        self._rows += len(ticks)
        return block

    def _usual_step_s(self) -> float | None:
        steps = np.diff(self._recent_s)
        steps = np.sort(steps[steps > 0])
        return float(steps[len(steps) // 2]) if len(steps) else None

    def _step_s(self, tick: Any) -> float:
        return float(tick - self._last_tick) / self._ticks_per_s

    def _is_odd(self, tick: Any) -> bool:
        step_s = self._step_s(tick)
        if 0 <= step_s <= LEAP_S:
            return False
        usual_s = self._usual_step_s()
        if step_s < 0:
            return usual_s is None or -step_s > usual_s / 2
        if self._is_second_row():
            return step_s > MAX_FIRST_WAIT_S
        return step_s > (MAX_LEAP_S if usual_s is None else min(MAX_LEAP_S, LEAP_STEPS * usual_s))

    def _is_second_row(self) -> bool:
        return self._rows == 1 and not (self._keeps_stamps or self._after_break)

    def _fault(self, tick: Any, values: Floats, following: NDArray[Any], final: bool) -> str | None:
        """Why the row is dropped; empty if it is kept, and None if later stamps must tell."""
        self._after_repeat = self._is_repeat(tick, values)
        if self._after_repeat:
            return "repeated"
        stray = self._is_odd(tick) and self._is_stray(tick, following)
        if stray is None and final:  # a last row that leaps has nothing to confirm it
            stray = bool(tick > self._last_tick and not len(following) and self._usual_step_s())
        return None if stray is None else "bad_time" if stray else ""

    def _is_repeat(self, tick: Any, values: Floats) -> bool:
        """A sensor at rest may send the very same row after a wrap or a restart, so those come first."""
        if tick > self._last_tick or self._after_break:
            return False
        if not self._after_repeat and (self._wrap(tick) or (self._fell_far(tick) and self._is_first(tick))):
            return False
        return self._recent_rows.holds(tick, values)

    def _is_first(self, tick: Any) -> bool:
        return self._origin is not None and bool(tick <= self._origin[0])

    def _is_stray(self, tick: Any, following: NDArray[Any]) -> bool | None:
        """One of the next stamps goes on from before this one. None: there are too few to tell."""
        last = self._last_tick
        if tick > last:
            returns = (last <= following) & (following < tick - LEAP_S * self._ticks_per_s / 2)
        elif self._after_break or self._wrap(tick):
            return False
        elif len(following) and following[0] < tick:
            self._log.doubt(doubts.STAMPS_RUN_BACKWARDS, self._recent_s[-1])
            return True
        else:
            returns = following >= last
        return True if returns.any() else False if len(following) == LOOK_AHEAD else None

    def _wrap(self, tick: Any) -> float | None:
        """The step in seconds, if the stamp has wrapped."""
        longest_s = max(MAX_WRAP_STEP_S, LEAP_STEPS * (self._usual_step_s() or 0))
        steps_s = (((tick - self._last_tick).item() + wrap) / self._ticks_per_s for wrap in self._wraps)
        return next((step_s for step_s in steps_s if 0 < step_s <= longest_s), None)

    def _fell_far(self, tick: Any) -> bool:
        return bool(self._step_s(tick) < -MIN_RESTART_S and tick < self._last_tick / 2)

    def _follow_clock(self, tick: Any, following: NDArray[Any], away_s: float) -> bool:
        """Go on from an odd stamp that is kept. True where that is a break."""
        step_s = self._step_s(tick)
        next_step_s = float(following[0] - tick) / self._ticks_per_s if len(following) else np.inf
        if not self._is_odd(tick):
            return False
        if self._is_second_row() and step_s > LEAP_STEPS * next_step_s >= 0:
            if step_s < SURELY_WRONG_FIRST_WAIT_S:
                self._log.doubt(doubts.EARLY_FIRST_STAMP)
            self._rebase(tick, next_step_s or FALLBACK_STEP_S)
            return True
        if 0 <= step_s <= MAX_LEAP_S:
            return False
        if step_s < 0 and (wrapped_s := self._wrap(tick)):
            self._rebase(tick, wrapped_s)
            return False
        restarted = step_s > 0 or self._fell_far(tick) or self._after_break
        if step_s > 0:
            self._log.warn("the clock leaps by years, which is left out of the time: check --time-unit")
        elif not restarted:
            self._note_set_back()
        self._rebase(tick, max(self._usual_step_s() or FALLBACK_STEP_S, away_s if restarted else 0.0))
        return restarted

    def _note_set_back(self) -> None:
        """Once is a correction of the host's clock, which costs under a step. More is a fault of the stamps."""
        if self._was_set_back:
            self._log.doubt(doubts.STAMPS_OFTEN_SET_BACK)
        else:
            self._log.warn("the clock was set back: time goes on from there by one usual step")
        self._was_set_back = True

    def _rebase(self, tick: Any, step_s: float) -> None:
        self._origin, self._last_tick = (tick, self._recent_s[-1] + step_s), tick
        self._recent_rows.clear()


class RecentRows:
    """Knows a row that has come before, as when a link or a logger sends part of its buffer again."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[NDArray[Any], Floats]] = deque()
        self._rows = 0

    def add(self, ticks: NDArray[Any], values: Floats) -> None:
        self._pieces.append((ticks[-MAX_REPEATED_ROWS:].copy(), values[:, -MAX_REPEATED_ROWS:].copy()))
        self._rows += len(self._pieces[-1][0])
        while self._rows - len(self._pieces[0][0]) >= MAX_REPEATED_ROWS:
            self._rows -= len(self._pieces.popleft()[0])

    def holds(self, tick: Any, values: Floats) -> bool:
        if not self._pieces:
            return False
        if len(self._pieces) > 1:
            ticks, columns = zip(*self._pieces, strict=True)
            self.clear()
            self.add(np.concatenate(ticks), np.concatenate(columns, axis=1))
        known_ticks, known_values = self._pieces[0]
        return bool((known_values[:, known_ticks == tick] == values[:, None]).all(axis=0).any())

    def clear(self) -> None:
        self._pieces.clear()
        self._rows = 0
