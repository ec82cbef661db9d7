"""A whole recording's span, spins and tricks, for the marks on a playback's slider."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.judge.judge import Hindsight
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.core.update import Update

MAX_OVERVIEW_EVENTS = 10_000  # of each kind; a slider can show no more


class Overview(NamedTuple):
    """What one pass through the whole recording showed."""

    options: Options | None = None
    start_t: float = 0.0  # a recording that we made in the middle of a run keeps that run's time
    duration_s: float | None = None
    spins: Sequence[Spin] = ()
    tricks: Sequence[Trick] = ()


class OverviewBuilder:
    def __init__(self, options: Options, name: str, hindsight: Hindsight) -> None:
        self.tracker = Tracker.of(options, name, look_ahead=True, hindsight=hindsight)
        self._options = options
        self._first_t: float | None = None
        self._last_t = 0.0
        self._spins: list[Spin] = []
        self._tricks: list[Trick] = []

    def take(self, update: Update) -> None:
        if states := update.states:
            self._first_t = states.t.item(0) if self._first_t is None else self._first_t
            self._last_t = states.t.item(-1)
        self._spins += [replace(spin, id=None) for kind, spin in update.events if kind == "spin_end"]
        self._tricks += [replace(trick, id=None) for trick in update.tricks]
        del self._spins[MAX_OVERVIEW_EVENTS:], self._tricks[MAX_OVERVIEW_EVENTS:]

    def finish(self) -> Overview:
        self.take(self.tracker.finish())
        return Overview(self._options, self._first_t or 0.0, self._last_t, self._spins, self._tricks)
