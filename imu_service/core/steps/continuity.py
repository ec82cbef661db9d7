"""Decides what an abrupt step or a gap in time was: motion, a stray sample, a jump, or a break."""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections.abc import Iterable, Iterator
from enum import Enum, auto

import numpy as np

from imu_drivers import doubts
from imu_service.core.block import (
    ALIASED,
    BRIDGED,
    CONFIRMED,
    EMPTY,
    FLAGS,
    GYRO,
    JUMP,
    SPIKE,
    STEP,
    Block,
    Break,
    T,
    has,
    join,
    size,
)
from imu_service.core.context import Context
from imu_service.core.steps import abrupt, gaps
from imu_service.core.steps.abrupt import ABRUPT_DEG, HOLD_S, MAX_CONTEXT, MAX_SPIKE_SAMPLES, NEAR_HALF_TURN_DEG
from imu_service.core.steps.isolated import isolated_steps
from imu_service.rotation.components import length, squared_length
from imu_service.rotation.series import as_series, greatest, last, least, shifted

MIN_CONTEXT = 4 * gaps.SIDE_STEPS  # samples kept for a slow sensor, with room for repeated values
MAX_CALM_BLOCKS = 128  # small ones, before they are joined and the oldest samples forgotten

_JUMPS = "the attitude changes at a stroke, as when a filter finds north: such glitches count as no rotation"


class _Finding(Enum):
    SOUND = auto()
    MENDED = auto()
    BREAK = auto()
    UNDECIDED = auto()  # later samples must tell


class Continuity:
    """Yields blocks whose steps can be summed, and a Break where they can't. Only a suspect sample waits."""

    def __init__(self, context: Context) -> None:
        self._context, self._log = context, context.log
        self._past = EMPTY  # of this segment, already passed on
        self._calm: list[Block] = []  # passed on since, and joined to it only when needed
        self._last_s, self._last_dt_s, self._last_square = math.nan, math.inf, 0.0  # of the latest step passed on
        self._held = EMPTY

    def feed(self, block: Block) -> Iterable[Block | Break]:
        if not self._held.size and self._passes_as_calm(block):
            return (block,)
        return self._judge_all(join(self._held, block), final=False)

    def flush(self) -> Iterator[Block | Break]:
        yield from self._judge_all(self._held, final=True)
        self._past, self._calm, self._last_s = EMPTY, [], math.nan

    def _judge_all(self, block: Block, final: bool) -> Iterator[Block | Break]:
        if not size(block):
            return
        self._held = EMPTY
        self._join_calm()
        start, first, samples = size(self._past), 0, join(self._past, block)
        suspects, end = _suspects(samples, start), size(samples)
        judged = 0
        while suspects:
            if (row := heapq.heappop(suspects)) <= judged or row >= end:
                continue
            judged, verdict = row, self._judge(samples[:, first:], row - first, final)
            if verdict is _Finding.UNDECIDED:
                self._held, end = samples[:, row:].copy(), row
            elif verdict is _Finding.BREAK:
                yield from (_without_spikes(samples[:, start:row]), Break.GAP)
                samples[STEP, row], start, first = 0, row, row
            if verdict is not _Finding.SOUND:  # the next steps have a new neighbour
                for later in range(row + 1, row + MAX_SPIKE_SAMPLES + 2):
                    heapq.heappush(suspects, later)
        self._remember(samples[:, first:end])
        yield _without_spikes(samples[:, start:end])

    def _passes_as_calm(self, block: Block) -> bool:
        """No step is long, in degrees or in time: the usual case, told at little cost."""
        rows = as_series(block)
        dt_s, squares = rows[T] - shifted(self._last_s, rows[T]), squared_length(rows[STEP])
        longest_s, square = greatest(dt_s), max(greatest(squares), self._last_square)
        if not square <= ABRUPT_DEG**2 or math.isnan(longest_s):
            return False
        if gaps.may_be_gap(longest_s, min(least(dt_s), self._last_dt_s), square):
            return False
        self._last_s, self._last_dt_s, self._last_square = block.item(T, -1), last(dt_s), last(squares)
        self._calm.append(block[:, -MAX_CONTEXT:].copy())
        if len(self._calm) >= MAX_CALM_BLOCKS or size(block) >= MAX_CALM_BLOCKS:
            self._join_calm()
        return True

    def _join_calm(self) -> None:
        if self._calm:
            calm, self._calm = self._calm, []
            alike = (np.concatenate(list(blocks), axis=1) for _, blocks in itertools.groupby(calm, len))
            self._remember(functools.reduce(join, alike, self._past))

    def _remember(self, samples: Block) -> None:
        recent = int(samples[T].searchsorted(samples.item(T, -1) - 2 * HOLD_S)) - 1
        start = max(0, size(samples) - MAX_CONTEXT, min(recent, size(samples) - MIN_CONTEXT))
        self._past = samples[:, start:].copy()
        self._last_s, self._last_square = samples.item(T, -1), squared_length(samples[STEP, -1].tolist())
        self._last_dt_s = self._last_s - samples.item(T, -2) if size(samples) > 1 else math.inf

    def _judge(self, samples: Block, row: int, final: bool) -> _Finding:
        """`samples` starts no earlier than the segment does."""
        flags = int(samples[FLAGS, row])
        if flags & SPIKE:
            return _Finding.SOUND
        if (is_gap := gaps.is_gap(samples, row)) is None and not final:
            return _Finding.UNDECIDED
        if is_gap:
            return _bridge(samples, row - 1, row, final)
        if flags & CONFIRMED or not abrupt.is_abrupt(samples, row):
            return _Finding.SOUND
        return self._judge_abrupt(samples, row, final)

    def _judge_abrupt(self, samples: Block, row: int, final: bool) -> _Finding:
        before = abrupt.previous_move(samples, row)
        if abrupt.goes_on_as_before(samples, row, before):
            return _Finding.SOUND
        frozen = abrupt.was_frozen(samples, row, before)
        # If the motion did not go on behind a frozen value, the body had stopped, and this step is something else.
        if frozen and (verdict := _bridge(samples, before or 0, row, final)) is not _Finding.BREAK:
            return verdict
        step_before = abrupt.scaled_step(samples, before, row)
        is_sifted = self._context.source.processed  # our own files have had their spikes dropped
        dropped = 0 if is_sifted else abrupt.drop_spike(samples, row, step_before, final)
        if dropped:
            self._log.reject("spike", dropped)
            return _Finding.MENDED
        if dropped is None or (jumped := self._mend_jumps(samples, row, before, final)) is None:
            return _Finding.UNDECIDED
        if jumped:
            self._log.warn(_JUMPS)
            return _Finding.MENDED
        if NEAR_HALF_TURN_DEG < length(samples[STEP, row]) <= 180:
            self._log.doubt(doubts.NEAR_HALF_TURN_STEPS, samples.item(T, row))
        return _Finding.SOUND

    def _mend_jumps(self, samples: Block, row: int, before: int | None, final: bool) -> bool | None:
        """None: too early to say."""
        jumped = abrupt.mend_if_jump(samples, row, before, final)
        if jumped is not False or before is not None:
            return jumped
        if not (rows := isolated_steps(samples, row, final)):
            return None if rows is None else False
        samples[STEP, rows] = 0
        samples[FLAGS, rows] += JUMP
        if not has(samples, GYRO) or np.isnan(samples[GYRO, rows]).all():
            self._log.doubt(doubts.ISOLATED_STEPS, samples.item(T, row))
        return True


def _suspects(samples: Block, start: int) -> list[int]:
    """A quick net, wider than the tests that follow."""
    first = max(0, start - gaps.SIDE_STEPS - 1)
    t, steps = samples[T, first:], samples[STEP, first:]
    if len(t) < 2:
        return []
    dt_s, squares = t[1:] - t[:-1], squared_length(steps)
    changes = steps[:, 1:] - steps[:, :-1]
    suspect = (np.maximum(squares[1:], squares[:-1]) > ABRUPT_DEG**2) & (squared_length(changes) > ABRUPT_DEG**2)
    uneven = (dt_s[1:] > gaps.UNEVEN_RATIO * dt_s.min()) & gaps.may_be_gap(dt_s[1:], dt_s[:-1], squares[1:-1])
    suspect[1:] |= uneven
    suspect[0] |= not first and dt_s[0] > gaps.MAX_BRIDGE_S
    return [row for row in (suspect.nonzero()[0] + first + 1).tolist() if row >= start]


def _without_spikes(block: Block) -> Block:
    return block[:, block[FLAGS] < SPIKE]


def _bridge(samples: Block, before: int, row: int, final: bool) -> _Finding:
    gap = gaps.Gap(samples, before, row)
    if not (gap.can_be_judged or final):
        return _Finding.UNDECIDED
    if (step := gap.step_deg()) is None:
        return _Finding.BREAK
    samples[STEP, row] = step
    samples[FLAGS, row] = int(samples[FLAGS, row]) & ~ALIASED | BRIDGED
    return _Finding.MENDED
