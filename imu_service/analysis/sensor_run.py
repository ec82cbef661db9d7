"""One sensor of a recording, on its way through the Tracker to the listeners and a Summary."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from imu_drivers.doubts import PIPE_READ_WRONGLY
from imu_drivers.readings import Description, Readings
from imu_service.analysis.part import Part
from imu_service.analysis.span import Span
from imu_service.analysis.summary import Summary
from imu_service.core.block import CHUNK_ROWS
from imu_service.core.doubts import doubtful
from imu_service.core.events.detectors import NewDetection
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.judge.judge import Hindsight
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.core.tracker import Tracker
from imu_service.core.update import Update
from imu_service.export.results import Results, provenance_of

Listener = Callable[[Results], None]


class SensorRun:
    """Keeps the events, and of the states only the first and the last."""

    def __init__(
        self,
        name: str,
        options: Options,
        span: Span,
        listeners: Sequence[Listener],
        new_detection: NewDetection,
        hindsight: Hindsight | None,
    ) -> None:
        self._name, self._options, self._listeners = name, options, listeners
        self.tracker = Tracker.of(
            options, name, key_prefix=f"{name}-", look_ahead=True, new_detection=new_detection, hindsight=hindsight
        )
        self._part = None if span.is_whole else Part(span)
        self._source = Description()
        self._spins: list[Spin] = []
        self._tricks: list[Trick] = []
        self._first = self._last = States.empty(name)

    @property
    def held_rows(self) -> int:
        return self.tracker.held_rows

    def feed(self, readings: Readings) -> None:
        self._source = readings.description if len(readings) else self._source
        for start in range(0, max(len(readings), 1), CHUNK_ROWS):  # so that the pieces' states need no joining
            self._take(self.tracker.feed_readings(readings[start : start + CHUNK_ROWS]))

    def release(self) -> None:
        """Stop looking ahead, to free the memory."""
        self._take(self.tracker.release())

    def finish(self, file: str, format: str) -> Summary:
        """The Summary of the whole recording."""
        tracker = self.tracker
        self._take(tracker.finish(), is_last=True)
        late = [PIPE_READ_WRONGLY.fill()] * bool(tracker.overturns)
        if tracker.doubts_degrees:
            self._doubt_events()
        return Summary(
            file=file,
            sensor=self._name,
            format=format,
            convention=tracker.convention,
            clock=tracker.clock,
            samples=tracker.samples,
            rejected=dict(tracker.rejected),
            hz=tracker.hz,
            first=self._first[0] if self._first else None,
            last=self._last[-1] if self._last else None,
            spins=self._spins,
            warnings=[*tracker.warnings, *self._warnings()],
            states=States.empty(self._name, tracker.convention.up, tracker.convention.north),
            tricks=self._tricks,
            checked=tracker.checked,
            doubts=[*late, *tracker.doubts],
            fused=tracker.fused,
            partly_fused=tracker.partly_fused,
            corrections=tracker.corrections,
            provenance=provenance_of(tracker),
        )

    def in_span(self, whole: Summary) -> Summary:
        return self._part.summary_of(whole) if self._part else whole

    def _take(self, update: Update, is_last: bool = False) -> None:
        if update.overturned:
            self._doubt_events()
        self._spins += [spin for kind, spin in update.events if kind == "spin_end"]
        self._tricks += update.tricks
        if states := update.states:  # indexed by arrays, which copy, since a slice would keep its whole block in memory
            self._first, self._last = self._first or states[np.array([0])], states[np.array([-1])]
        if self._part:
            states = self._part.states_in(states)
        if self._listeners:
            results = Results(states, provenance_of(self.tracker), is_last, update.origins)
            for listener in self._listeners:
                listener(results)

    def _doubt_events(self) -> None:
        """A doubt that arises late also concerns what was found before it."""
        self._spins, self._tricks = list(map(doubtful, self._spins)), list(map(doubtful, self._tricks))

    def _warnings(self) -> Iterator[str]:
        tracker, options = self.tracker, self._options
        if not tracker.samples:
            yield f"{self._name} has no usable sample"
        # Easily done with one --config file for both `serve` and `replay`.
        if self._source.processed and (options.mount or options.inverse or options.order == "xyzw"):
            yield (
                "imu-service wrote this file with --mount, --inverse and --order already applied, and now they apply "
                "again: leave them out unless you mean that"
            )
        if self._source.processed and any(doubt.flag and doubt.about != "up" for doubt in tracker.doubts):
            yield "imu-service wrote this file with its doubts: the flags that they name apply to the original source"
