"""A Pipeline whose numbering goes on when it is replaced, and whose count of turns outlasts a tare."""

from __future__ import annotations

import secrets
from dataclasses import replace
from typing import NamedTuple

from imu_drivers.readings import Readings
from imu_service.core.convention import Findings
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.options import Options
from imu_service.core.pipeline import Pipeline, Update
from imu_service.core.states import States


class Step(NamedTuple):
    states: States
    events: list[SpinEvent]
    spin: Spin | None  # under way at the last state


class Tracking:
    def __init__(self, options: Options, sensor: str, findings: Findings, after: States | None = None) -> None:
        """`seq` and `segment` start above those of `after`."""
        self.pipeline = Pipeline(options, sensor, findings, key_prefix=f"{secrets.token_hex(8)}-")
        self._first_seq = after.seq.item(-1) + 1 if after else 0
        self._first_segment = after.segment.item(-1) + 1 if after else 0
        self._turns_at_zero = 0.0
        self._last: States | None = None

    def feed(self, readings: Readings, arrival_s: float | None = None, unix_s: float | None = None) -> Step:
        return self._step(self.pipeline.feed(readings, arrival_s, unix_s))

    def finish(self) -> Step:
        return self._step(self.pipeline.finish())

    def measure_turns_from_here(self) -> None:
        """Take the twist from the latest attitude, and add it to the count so far."""
        if self._last:
            self._turns_at_zero = self._last.turns.item(-1)
            self.pipeline.zero_turns()

    def _step(self, update: Update) -> Step:
        states = update.states
        if self._first_seq:
            states = replace(states, seq=states.seq + self._first_seq, segment=states.segment + self._first_segment)
        if self._turns_at_zero:
            states = replace(states, turns=states.turns + self._turns_at_zero)
        self._last = states or self._last
        return Step(states, update.events, self.pipeline.spin)
