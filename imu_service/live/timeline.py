"""Joins the Trackers of one live sensor into one run of states.

New settings, or another device on the port, take a new Tracker, which counts time, turns, `seq` and `segment` from 0.
Clients must see these go on, so the counts so far are added here.
"""

from __future__ import annotations

import itertools
import math
import secrets
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from imu_drivers.readings import Readings
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.core.tare import DEVICE, Origin
from imu_service.core.tracker import Tracker
from imu_service.core.update import Update
from imu_service.live.trust import with_trust

MIN_BREAK_S = 0.001  # `t` rises strictly


class Step(NamedTuple):
    """What one block of readings brought."""

    states: States
    events: Sequence[Event]
    spin: Spin | None  # under way at the last state
    doubtful_before_t: float | None = None  # a guess was overturned here
    lost_count: bool = False  # and the turns so far mean nothing under the new reading
    by_origin: Sequence[tuple[States, Origin]] = ()  # the same states, in runs that count from one origin


def _new_key_prefix() -> str:
    return f"{secrets.token_hex(8)}-"


class Timeline:
    def __init__(
        self, options: Options, sensor: str, remembered: Corrections = NO_CORRECTIONS, after: States | None = None
    ) -> None:
        """`seq` and `segment` start above those of `after`."""
        self.options = options
        self.key_prefix = _new_key_prefix()  # of all events from the present device
        self.tracker_key_prefix = self.key_prefix  # of the events under the present options
        self.tracker = Tracker.of(options, sensor, key_prefix=self.key_prefix, remembered=remembered)
        self._sensor, self._changes = sensor, itertools.count(1)
        self._last: States | None = None
        self._last_arrival_s: float | None = None
        self._first_seq = self._first_segment = 0
        self._first_t: float | None = 0.0  # None until the first readings after a change of options
        self._turns_at_zero = 0.0
        self._earlier_rejected: Counter[str] = Counter()
        self._origin = DEVICE  # of the latest state
        self._number_after(after)

    @property
    def rejected(self) -> dict[str, int]:
        return dict(self._earlier_rejected + Counter(self.tracker.rejected))

    def feed(self, readings: Readings, arrival_s: float | None = None, unix_s: float | None = None) -> Step:
        if len(readings):
            if self._first_t is None:
                self._first_t = self._t_after_break(arrival_s)
            self._last_arrival_s = arrival_s
        return self._step(self.tracker.feed_readings(readings, arrival_s, unix_s))

    def finish(self) -> Step:
        return self._step(self.tracker.finish())

    def change_options(
        self, options: Options, same_device: bool = True, remembered: Corrections = NO_CORRECTIONS
    ) -> Step:
        """A break, after which they apply. Time, turns and numbering go on, and so does the evidence on a device."""
        step = self.finish()
        self._earlier_rejected.update(self.tracker.rejected)
        self.options = options
        if same_device:  # its keys keep their start, so that overturning a guess flags the earlier events too
            self.tracker_key_prefix = f"{self.key_prefix}{next(self._changes)}-"
            self.tracker = self.tracker.with_options(options, self.tracker_key_prefix, remembered)
        else:
            self.key_prefix = self.tracker_key_prefix = _new_key_prefix()
            self.tracker = Tracker.of(options, self._sensor, key_prefix=self.key_prefix, remembered=remembered)
        if self._last:
            self._number_after(self._last)
            self._first_t, self._turns_at_zero = None, self._last.turns.item(-1)
        return step

    def measure_turns_from_here(self) -> None:
        """Take the twist from the latest attitude, and add it to the count so far."""
        if self._last:
            self._turns_at_zero = self._last.turns.item(-1)
            self.tracker.zero_turns()

    def _number_after(self, states: States | None) -> None:
        if states:
            self._first_seq, self._first_segment = states.seq.item(-1) + 1, states.segment.item(-1) + 1

    def _t_after_break(self, arrival_s: float | None) -> float:
        waited_s = arrival_s - self._last_arrival_s if arrival_s and self._last_arrival_s else 0.0
        return self._last.t.item(-1) + max(waited_s, MIN_BREAK_S) if self._last else 0.0

    def _step(self, update: Update) -> Step:
        states, doubtful_before_t = update.states, None
        if self._first_seq:
            states = replace(states, seq=states.seq + self._first_seq, segment=states.segment + self._first_segment)
        if self._first_t:
            states = replace(states, t=states.t + self._first_t)
        if self._turns_at_zero:
            states = replace(states, turns=states.turns + self._turns_at_zero)
        if update.overturned:
            doubtful_before_t = self._last.t.item(-1) if self._last else -math.inf
        self._last = states or self._last
        events, spin = [*map(Event._make, update.events)], self.tracker.spin
        events += [Event("trick", trick) for trick in update.tricks]
        if first_t := self._first_t:
            events = [Event(event_type, _later(subject, first_t)) for event_type, subject in events]
            spin = spin and _later(spin, first_t)
        runs = self._by_origin(states, update.origins)
        return Step(states, with_trust(events, self.tracker), spin, doubtful_before_t, update.lost_count, runs)

    def _by_origin(self, states: States, new_origins: list[tuple[int, Origin]]) -> list[tuple[States, Origin]]:
        runs = []
        for seq, origin in new_origins:
            if rows := seq + self._first_seq - states.seq.item(0):
                runs.append((states[:rows], self._origin))
                states = states[rows:]
            self._origin = origin
        return [*runs, (states, self._origin)] if states else runs


def _later(event: Any, by_s: float) -> Any:
    """A spin or a trick."""
    return replace(event, start_t=event.start_t + by_s, end_t=None if event.end_t is None else event.end_t + by_s)
