"""Thins each sensor's states to so many a second: for the websockets, MQTT and the UDP outputs."""

from __future__ import annotations

import math


class RateLimiter:
    """Samples may come in blocks that are further apart than 1/hz. Several states are then taken from within a block,
    but no more than `burst_s` seconds' worth. With none, a block gives only its newest state.
    """

    def __init__(self, hz: float, burst_s: float = 0.0) -> None:
        self._hz, self._burst_s = hz, burst_s
        self._due_s: dict[str, float] = {}

    def due_s(self, sensor: str) -> float:
        """When its next state may go. Minus infinity before the first."""
        return self._due_s.get(sensor, -math.inf)

    def take(self, sensor: str, block_rows: int, now_s: float) -> range:
        """The rows to send of a block that is due: evenly spaced, up to the last."""
        hz, late_s = self._hz, now_s - self.due_s(sensor)
        count = min(block_rows, 1 + int(min(late_s, self._burst_s) * hz))
        if late_s < max(self._burst_s, 1 / hz):
            # Counting from when it was due keeps the mean rate, though samples come at their own times.
            self._due_s[sensor] = max(now_s, now_s - late_s + count / hz)
        else:  # a silence is not made up for
            self._due_s[sensor] = now_s + 1 / hz
        stride = block_rows // count
        return range(block_rows - 1 - (count - 1) * stride, block_rows, stride)
