"""What the stages hand each other: one array, with a row for each quantity and a column for each sample.

One array makes holding samples back a single slice, and keeps each quantity contiguous.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Protocol

import numpy as np

from imu_drivers.doubts import Doubt, DoubtKind
from imu_drivers.readings import Floats

Block = Floats

T, UNIX, NORM, FLAGS = range(4)
LEVEL = 4  # the body axis that points up when the source itself is level, as its place in AXES
QUATERNION = slice(5, 9)
STEP = slice(9, 12)  # the body's rotation since the sample before, as axis times degrees
# A block ends after the last of these that its source has; an earlier one that it lacks is NaN.
GYRO = slice(12, 15)
ACCEL = slice(15, 18)
MAG = slice(18, 21)
# Turns about the vertical, in degrees, that a fused attitude is still to be given. Only the drift counts as turns.
STEERING, NORTH, DRIFT = slice(21, 23), 21, 22

# The bits of FLAGS. The first three become flags of the spin that holds the sample.
BRIDGED, ALIASED, SATURATED = 1, 2, 4
CONFIRMED = 8  # a long step that the gyro agrees with
JUMP, SPIKE = 16, 32

EMPTY: Block = np.empty((STEP.stop, 0))
CHUNK_ROWS = 16_384  # large blocks are worked in pieces that fit the processor's cache
MAX_LOG_WARNINGS = 50  # far more than the kinds there are; a source can't grow the list without end


class Break(Enum):
    """Stands between two blocks where a segment ends. Every later stage first passes on what it holds."""

    GAP = auto()  # what happened in between is not known
    OVERTURN = auto()  # and what came before was measured wrongly


class Stage(Protocol):
    """It may hold a suspect sample back, but decides only from the samples, never from where a block ends."""

    def feed(self, block: Block) -> Iterable[Block | Break]:
        """What can be passed on now. The block is not empty, and may be changed in place."""

    def flush(self) -> Iterable[Block | Break]:
        """The segment ends: all that was held back."""


def size(block: Block) -> int:
    return block.shape[1]  # type: ignore[no-any-return]


def has(block: Block, rows: slice) -> bool:
    return len(block) >= rows.stop  # type: ignore[no-any-return]


def join(first: Block, second: Block) -> Block:
    """One after the other; a quantity that only one of them has is NaN in the other."""
    if not first.size or not second.size:
        return first if first.size else second
    if len(first) == len(second):
        return np.concatenate((first, second), axis=1)
    joined = np.full((max(len(first), len(second)), size(first) + size(second)), np.nan)
    joined[: len(first), : size(first)] = first
    joined[: len(second), size(first) :] = second
    return joined


@dataclass
class Log:
    """What was rejected and what was assumed, for all stages of one sensor."""

    rejected: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    doubts: dict[DoubtKind, Doubt] = field(default_factory=dict)  # the latest of each kind
    doubted_from_s: dict[DoubtKind, float] = field(default_factory=dict)

    def doubt(self, kind: DoubtKind, t_s: float = -math.inf, **blanks: object) -> None:
        """`t_s` is the time of the sample that raised it: a doubt on degrees flags the spins from there on."""
        self.doubts[kind] = kind.fill(**blanks)
        self.doubted_from_s.setdefault(kind, t_s)

    def withdraw(self, *kinds: DoubtKind) -> None:
        for kind in kinds:
            self.doubts.pop(kind, None)
            self.doubted_from_s.pop(kind, None)

    def doubts_degrees_at(self, t_s: float) -> bool:
        return any("degrees" in kind.affects and from_s <= t_s for kind, from_s in self.doubted_from_s.items())

    def reject(self, reason: str, count: int = 1) -> None:
        if count:
            self.rejected[reason] += int(count)

    def warn(self, *messages: str) -> None:
        for message in messages:
            if message not in self.warnings and len(self.warnings) < MAX_LOG_WARNINGS:
                self.warnings.append(message)
