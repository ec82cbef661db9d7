"""One sensor of a recording, on its way through the Tracker to the listeners and a Summary.

For `--from` and `--to` the whole recording still goes through, since the judge and the fusion need all of it. The
states within the span then go through a second Tracker, as an export of them would: it counts turns from the part's
start, and cuts a spin that crosses one of its ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace

import numpy as np

from imu_drivers.claims import Doubt
from imu_drivers.hints import Axis
from imu_drivers.readings import Description, Readings
from imu_service.analysis.span import Span
from imu_service.analysis.summary import Summary
from imu_service.analysis.wording import counted, describe_rejected
from imu_service.core.block import CHUNK_ROWS
from imu_service.core.doubts import doubtful
from imu_service.core.events.detectors import NewDetection
from imu_service.core.events.fields import numbered
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.judge.judge import Hindsight
from imu_service.core.options import Options
from imu_service.core.states import States, level_runs
from imu_service.core.tracker import Tracker
from imu_service.core.update import Update
from imu_service.export.resample import SAME_TIME_S
from imu_service.export.results import OVERTURNED, Results, provenance_of

Listener = Callable[[Results], None]

# They say what to find in states. Those that say how to read a source have no default, since it is detected.
_MEASURING_OPTIONS = ("gyro_range", *(option.name for option in fields(Options) if option.default is not None))
_FINAL = Description(processed=True, inverse=False, tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0)
_READ_ONCE = Doubt(
    OVERTURNED,
    ("time", "attitude", "vertical", "degrees"),
    "late rows showed that the earlier ones were read wrongly, and a pipe can't be read again: save it as a file",
    contradicted=True,
)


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
        self._name, self._options, self._span, self._listeners = name, options, span, listeners
        self.tracker = Tracker.of(
            options, name, key_prefix=f"{name}-", look_ahead=True, new_detection=new_detection, hindsight=hindsight
        )
        measuring = Options(**{option: getattr(options, option) for option in _MEASURING_OPTIONS})
        self._part = None if span.is_whole else Tracker.of(measuring, name, key_prefix=f"{name}-")
        self._source = Description()
        self._spins: list[Spin] = []
        self._tricks: list[Trick] = []
        self._first = self._last = States.empty(name)
        self.end_t: float | None = None  # of the whole recording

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
        tracker, measured = self.tracker, self._part or self.tracker
        self._take(tracker.finish(), is_last=self._part is None)
        if self._part:
            self._hand_on(self._part.finish(), is_last=True)
        late = [_READ_ONCE] * bool(tracker.overturns)
        if any("degrees" in doubt.affects for doubt in tracker.doubts):
            self._doubt_events()
        return Summary(
            file=file,
            sensor=self._name,
            format=format,
            convention=tracker.convention,
            clock=tracker.clock,
            samples=measured.samples,
            rejected=dict(measured.rejected),
            hz=measured.hz,
            first=self._first[0] if self._first else None,
            last=self._last[-1] if self._last else None,
            spins=self._spins,
            warnings=[*tracker.warnings, *self._warnings()],
            states=States.empty(self._name, tracker.convention.up, tracker.convention.north),
            tricks=self._tricks,
            checked=tracker.checked,
            doubts=[*late, *tracker.doubts],
            fused=tracker.fused,
            corrections=tracker.corrections,
            thresholds=measured.thresholds.values,
        )

    def _take(self, update: Update, is_last: bool = False) -> None:
        if update.overturned:
            self._doubt_events()
        if update.states:
            self.end_t = update.states.t.item(-1)
        if self._part is None:
            self._hand_on(update, is_last)
        elif states := self._within_span(update.states):
            for rows, level_axis in level_runs(states):
                self._hand_on(self._part.feed_readings(self._as_readings(states[rows], level_axis)))

    def _within_span(self, states: States) -> States:
        low, high = self._span.from_t or 0.0, self._span.to_t or math.inf
        return states[(states.t >= low - SAME_TIME_S) & (states.t <= high + SAME_TIME_S)]

    def _as_readings(self, states: States, level_axis: Axis) -> Readings:
        described = replace(_FINAL, up=states.up, north=states.north, level_axis=level_axis)
        described = replace(described, north_kind=self.tracker.north_kind, thresholds=self.tracker.thresholds.values)
        return Readings(
            replace(described, gyro_range_dps=self._source.gyro_range_dps, claims=provenance_of(self.tracker).claims),
            ticks=states.t,
            quaternion=states.quaternion * states.norm[:, None],
            gyro=states.gyro_dps,
            accel=states.accel_g,
            mag=states.mag,
            steering_deg=states.steering_deg,
            segment=states.segment,
            unix=states.unix,
            calibration=states.calibration,
        )

    def _hand_on(self, update: Update, is_last: bool = False) -> None:
        states = update.states
        ended = (event.spin for event in update.events if event.type == "spin_end")
        spins = [numbered(spin, number) for number, spin in enumerate(ended, len(self._spins) + 1)]
        tricks = [numbered(trick, number) for number, trick in enumerate(update.tricks, len(self._tricks) + 1)]
        self._spins += spins
        self._tricks += tricks
        if states:  # copies, since a slice would keep its whole block in memory
            self._first, self._last = self._first or states[np.array([0])], states[np.array([-1])]
        for listener in self._listeners:
            listener(Results(states, spins, tricks, provenance_of(self.tracker), is_last))

    def _doubt_events(self) -> None:
        """A doubt that arises late also concerns what was found before it."""
        self._spins, self._tricks = list(map(doubtful, self._spins)), list(map(doubtful, self._tricks))

    def _warnings(self) -> Iterator[str]:
        tracker, options = self.tracker, self._options
        if not tracker.samples:
            yield f"{self._name} has no usable sample"
        elif not self._first:
            yield f"{self._name} has no sample {self._span.describe()}"
        elif self._part and (lost := sum(tracker.rejected.values())):
            rejected = f"{counted(lost, 'row')} ({describe_rejected(tracker.rejected)})"
            yield f"the whole recording lost {rejected}, which are not counted for this part"
        # Easily done with one --config file for both `serve` and `replay`.
        if self._source.processed and (options.mount or options.inverse or options.order == "xyzw"):
            yield (
                "imu-service wrote this file with --mount, --inverse and --order already applied, and now they apply "
                "again: leave them out unless you mean that"
            )
        if self._source.processed and any(doubt.flag and doubt.about != "up" for doubt in tracker.doubts):
            yield "imu-service wrote this file with its doubts: the flags that they name apply to the original source"
