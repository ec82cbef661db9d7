"""Knows a row that has come before, as when a link or a logger sends part of its buffer again."""

from __future__ import annotations

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.readings import Floats

MAX_ROWS = 2048  # a buffer that is sent again holds a few seconds


class RecentRows:
    """The stamps and values of the last MAX_ROWS rows. Adding is cheap; they are joined only for a look-up."""

    def __init__(self) -> None:
        self._pieces: deque[tuple[NDArray[Any], Floats]] = deque()
        self._rows = 0

    def add(self, ticks: NDArray[Any], values: Floats) -> None:
        self._pieces.append((ticks[-MAX_ROWS:].copy(), values[:, -MAX_ROWS:].copy()))
        self._rows += len(self._pieces[-1][0])
        while self._rows - len(self._pieces[0][0]) >= MAX_ROWS:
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
