"""A sensor's recent states, in chunks of columns."""

from __future__ import annotations

import threading
from collections import deque
from dataclasses import replace

import numpy as np

from imu_drivers.readings import Floats
from imu_service.core.states import BLENDED_COLUMNS, States
from imu_service.rotation import slerp

MAX_STATES = 250_000  # 46 MB at most: ten minutes up to 416 Hz, and less for a faster sensor
BLOCKS_PER_CHUNK = 128  # small blocks cost over 1 kB each, so they are joined as they come
STATES_PER_CHUNK = 2048


class History:
    """`t` must rise from one block to the next. It has one `up`, so another starts it anew. Any thread may call it."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self._lock = threading.Lock()
        self._chunks: deque[States] = deque()
        self._chunked = 0
        self._recent: list[States] = []
        self._recent_count = 0
        self._up: str | None = None

    def add(self, states: States) -> None:
        with self._lock:
            if states.up != self._up:
                self._up, self._chunks, self._recent = states.up, deque(), []
                self._chunked = self._recent_count = 0
            self._recent.append(states)
            self._recent_count += len(states)
            if len(self._recent) >= BLOCKS_PER_CHUNK or self._recent_count >= STATES_PER_CHUNK:
                self._close_chunk()

    def around(self, since_t: float, until_t: float) -> States | None:
        """The states in this span, and the one on either side of it. None before the first state."""
        with self._lock:
            blocks = [*self._chunks, *self._recent]
        if not blocks:
            return None
        first_t = np.array([block.t[0] for block in blocks])
        states = States.concatenate(blocks[_span(first_t, since_t, until_t)])
        kept = states.t >= blocks[-1].t[-1] - self._span_s
        states = states[int(np.count_nonzero(~kept)) :]
        return states[_span(states.t, since_t, until_t)]

    def _close_chunk(self) -> None:
        self._chunks.append(chunk := States.concatenate(self._recent))
        self._chunked += len(chunk)
        self._recent, self._recent_count = [], 0
        oldest_t = chunk.t[-1] - self._span_s
        while len(self._chunks) > 1 and (self._chunked > MAX_STATES or self._chunks[0].t[-1] < oldest_t):
            self._chunked -= len(self._chunks.popleft())


def _span(t: Floats, since_t: float, until_t: float) -> slice:
    start = max(int(np.searchsorted(t, since_t, "right")) - 1, 0)
    return slice(start, max(int(np.searchsorted(t, until_t)), start) + 1)


def interpolated(states: States, t: float) -> States | None:
    """The state at `t` among these. None outside them, or where the way between two of them is not known."""
    later = int(np.searchsorted(states.t, t))
    if later < len(states) and states.t[later] == t:
        return states[later : later + 1]
    if not 0 < later < len(states):
        return None
    pair = states[later - 1 : later + 1]
    step_s = pair.t[1] - pair.t[0]
    if pair.segment[0] != pair.segment[1] or pair.rate_dps.min() * step_s > 180:  # slerp would go the wrong way round
        return None
    share = (t - pair.t[0]) / step_s
    columns = {
        name: column[:1] + share * (column[1:] - column[:1])
        for name in BLENDED_COLUMNS
        if (column := getattr(pair, name)) is not None
    }
    return replace(
        pair[:1], t=np.array([t]), quaternion=slerp(pair.quaternion[:1], pair.quaternion[1:], share), **columns
    )


def thinned(states: States, hz: float | None, most: int) -> States:
    """The first state in each 1/hz of a second; then, if there are still too many, every n-th, up to the last."""
    if hz and len(states):
        slots = np.floor(states.t * hz + 1e-6)  # the slack keeps a stamp of exactly k/hz in slot k
        states = states[np.diff(slots, prepend=-np.inf) > 0]
    stride = max(1, -(-len(states) // most))
    return states[(len(states) - 1) % stride :: stride]
