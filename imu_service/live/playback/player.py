"""Plays a recording or a simulation in real time, against one fixed start so that delays never add up.

The tracking runs a little ahead of the playhead, and its states are held until they are due. A spin that is under way
when a seek comes is first followed to its true end, unplayed: its end is owed, and the seek must not cut it.
"""

from __future__ import annotations

import itertools
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, suppress
from importlib.metadata import version
from typing import cast

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.readings import Readings
from imu_service.core.events.event import Event
from imu_service.core.options import OptionError, Options
from imu_service.core.states import States
from imu_service.live.measuring import Measuring
from imu_service.live.playback.overview import Overview
from imu_service.live.playback.remeasure import events_in
from imu_service.live.playback.seeking import Round, skip_to
from imu_service.live.playback.verdicts import Verdicts
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service, explain
from imu_service.live.store import Json, StoreError
from imu_service.live.tracking import Step, Tracking

Blocks = Generator[Readings, None, None]

LEAD_S = 0.03  # of the recording's time: how far the tracking runs ahead of the playhead, at any speed
SLICE_INTERVAL_S = 0.01  # a slice costs nearly the same whatever its size, so a higher speed makes them larger
MAX_SLICE_ROWS = 8192
MIN_WAIT_S = 0.005  # states that are due closer together than this go out together
MAX_WAIT_S = 0.1  # so that a stop is noticed
SEEK_TIMEOUT_S = 5.0  # a request waits this long for its seek, which then goes on without it
LOOP_PAUSE_S = 0.05  # so that a recording of one sample can't spin the processor

_RELEASE = version("imu-service")  # another may find other events


class Player:
    """It plays a recording if it is its sensor's `playback`. A simulation can't be moved, and is judged as if live."""

    def __init__(
        self, service: Service, sensor: LocalSensor, open_blocks: Callable[[Options], Blocks], recording: str = ""
    ) -> None:
        """`recording` is the same text whenever this one is served from this store."""
        self._hub, self._recording = service.hub, f"{recording} {sensor.name}"
        self.overview, self.verdicts = Overview(), Verdicts(open_blocks, service.stopping)
        self._sensor, self._open_blocks = sensor, open_blocks
        self._stopping, self._loop = service.stopping, service.settings.loop
        self._changed = threading.Condition()
        self._paused, self._speed = False, service.settings.speed
        self._anchor_t, self._anchor_s = 0.0, 0.0  # this time in the recording is due at this monotonic time
        self._seek_t: float | None = 0.0  # asked for, and not yet begun
        self._running = False  # the playhead moves: no seek is under way, and the end is not reached
        self._seeking = True
        self._tracking: Tracking | None = None
        self._round = Round()
        sensor.follow_options = self._follow_options

    def describe(self) -> Json:
        _, start_t, duration_s, _, _ = self.overview
        with self._changed:
            t = min(self._playhead_t(), math.inf if duration_s is None else duration_s)
            position = {"paused": self._paused, "speed": self._speed, "t": t, "start_t": start_t}
        return position | {"duration_s": duration_s, "key_prefix": self._measuring(self._sensor.options).key_prefix}

    def events(self) -> Json:
        overview, tare = self.overview, self._sensor.tare
        spins = [tare.spin(spin).to_json() for spin in overview.spins]
        return {"spins": spins, "tricks": [tare.spin(trick).to_json() for trick in overview.tricks]}

    def control(self, paused: bool | None, speed: float | None, t: float | None) -> None:
        if t is not None and (duration_s := self.overview.duration_s) is not None and t > duration_s:
            raise OptionError(f"t is past the end of the recording, at {duration_s:g} s")
        with self._changed:
            self._anchor(self._playhead_t() if t is None else t)
            self._paused = self._paused if paused is None else paused
            self._speed = speed or self._speed
            if t is not None:
                self._seek_t, self._running, self._seeking = t, False, True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._seeking, SEEK_TIMEOUT_S)

    def run(self) -> None:
        while (start_t := self._next_seek()) is not None:
            message = None
            try:
                self._play(start_t)
            except Exception as error:
                message = explain(error)
            if not self._interrupted():
                self._end(message)

    def _follow_options(self) -> None:
        """A recording is read again up to the playhead. A simulation takes them up with its next block."""
        if self._sensor.playback and self._tracking and self._tracking.options != self._sensor.options:
            self.overview = Overview()
            with self._changed:
                t = self._playhead_t()
            self.control(None, None, t)

    def _next_seek(self) -> float | None:
        with self._changed:
            while self._seek_t is None and not self._stopping.is_set():
                self._changed.wait(MAX_WAIT_S)
            start_t, self._seek_t = self._seek_t, None
        return None if self._stopping.is_set() else start_t

    def _play(self, start_t: float) -> None:
        measuring = self._measuring(options := self._sensor.options)
        key_prefix = self._round.key_prefix(measuring) if self._sensor.playback else None
        self._tracking = tracking = Tracking(options, self._sensor.name, self._sensor.last_states, key_prefix)
        if self._sensor.playback and measuring != self._round.measuring:
            self._measure_again(measuring, Tracking(options, self._sensor.name, key_prefix=key_prefix))
        is_heard = False
        try:
            with closing(self._open_blocks(options)) as blocks:
                steps = self._steps(tracking, blocks, start_t)
                wanted = itertools.takewhile(lambda _: not self._interrupted(), steps)
                landing = skip_to(start_t, wanted, self._sensor.remember)
                if len(landing) > 1:  # moving the slider of a paused recording shows a state, and announces nothing
                    self._release(landing[0]._replace(events=[]))
                    self._wait_while_paused()
                    landing[0] = landing[0]._replace(states=landing[0].states[:0])
                steps = itertools.chain(landing, steps)
                for step in steps:
                    is_heard = is_heard or not self._interrupted()
                    if is_heard:
                        self._release(step._replace(events=self._round.not_over_by(start_t, step.events)))
                    if self._interrupted():
                        break
                while self._round.unended and not self._stopping.is_set() and (unheard := next(steps, None)):
                    self._end_spins(unheard)
        finally:
            last = self._sensor.track(None)
            if is_heard and self._seek_t is None:  # damage in the file, or the service's stop
                self._publish(last)
            else:
                self._end_spins(last)
            if is_heard and (states := self._sensor.last_states):
                self._round.played.add(start_t, states.t.item(-1))

    def _measuring(self, options: Options) -> Measuring:
        return Measuring.of(self._recording, f"{_RELEASE} {options.given}")

    def _measure_again(self, measuring: Measuring, tracking: Tracking) -> None:
        """What was played or stored under other settings gives way to the same parts under these."""

        def is_wanted() -> bool:
            return not self._stopping.is_set() and tracking.options == self._sensor.options

        played, events = self._round.played, cast(Sequence[Event], [])
        with suppress(StoreError):
            for event in self._hub.store.replaced_by(measuring):
                played.add(event["start_t"], event["end_t"])
        if played:
            with suppress(InputError), closing(self._open_blocks(tracking.options)) as blocks:
                previewed = tracking.tracker.previewed(blocks, self.verdicts.under(tracking.options))
                events = events_in(played, tracking, previewed, is_wanted)
            if not is_wanted():
                return
        is_under_way = self._round.measuring is not None  # if not, they are still to be heard as they are played
        self._round.measure_anew(measuring)
        self._sensor.publish(Step(States.empty(""), self._round.news(events) if is_under_way else events, None))
        self._hub.delete_replaced_by(measuring, self._sensor.name)

    def _steps(self, tracking: Tracking, blocks: Iterator[Readings], start_t: float) -> Iterator[Step]:
        t, next_slice_s, is_recording = 0.0, 0.0, self._sensor.playback is not None
        if is_recording:
            blocks = tracking.tracker.previewed(blocks, self.verdicts.under(tracking.options))
        for index, readings in enumerate(blocks):
            if index == 0:
                self._sensor.rewind(tracking)
            row = 0
            while row < max(len(readings), 1):
                self._stopping.wait(next_slice_s - time.monotonic())
                if not is_recording and tracking.options is not self._sensor.options:
                    with self._sensor.lock:
                        step = tracking.change_options(self._sensor.options)
                    yield step
                rows = self._rows_due(t, start_t)
                if self._running and rows < MAX_SLICE_ROWS and row + rows <= len(readings):  # this one catches up
                    next_slice_s = time.monotonic() + SLICE_INTERVAL_S
                step = self._sensor.track(readings[row : row + rows])
                row += rows
                t = step.states.t.item(-1) if step.states else t
                yield step
        yield self._sensor.track(None)

    def _rows_due(self, tracked_t: float, start_t: float) -> int:
        """A seek goes half of the way at a time, so that it does not overshoot."""
        with self._changed:
            if self._seek_t is not None:  # only the end of a spin is still wanted
                return MAX_SLICE_ROWS
            behind_s = self._playhead_t() - tracked_t + LEAD_S if self._running else (start_t - tracked_t) / 2
        return int(min(max(behind_s * (self._sensor.hz or 1), 1), MAX_SLICE_ROWS))

    def _release(self, step: Step) -> None:
        """Publish each state when it is due, and then the events."""
        states = step.states
        while states:
            due_t = self._wait_for(states.t.item(0))
            due = int(np.searchsorted(states.t, due_t, "right"))
            self._sensor.publish(Step(states if due == len(states) else states[:due], [], step.spin))
            states = states[due:]
            if not self._running:
                self._begin(due_t)
        if step.events or step.doubtful_before_t is not None:
            self._publish(step._replace(states=states))

    def _publish(self, step: Step) -> None:
        is_repeatable = self._sensor.playback is not None  # a simulation is not, and would fill the round for ever
        self._sensor.publish(step._replace(events=self._round.news(step.events)) if is_repeatable else step)

    def _end_spins(self, step: Step) -> None:
        """Of a step that is not played, only the ends that are owed go out."""
        if ends := [event for event in step.events if event.subject.key in self._round.unended]:
            self._publish(Step(step.states[:0], ends, None))

    def _wait_for(self, t: float) -> float:
        """The playhead once it has reached `t`. The first state after a seek is due at once."""
        with self._changed:
            while not self._interrupted():
                if not self._running:
                    return t
                if (now_t := self._playhead_t()) >= t:
                    return now_t
                wait_s = MAX_WAIT_S if self._paused else (t - now_t) / self._speed
                self._changed.wait(min(max(wait_s, MIN_WAIT_S), MAX_WAIT_S))
        return math.inf  # what is tracked goes out, so that a spin that is cut here matches the states

    def _wait_while_paused(self) -> None:
        with self._changed:
            while self._paused and not self._interrupted():
                self._changed.wait(MAX_WAIT_S)

    def _begin(self, t: float) -> None:
        self._sensor.set_status("streaming")
        self._settle(t, running=True)

    def _end(self, message: str | None) -> None:
        states = self._sensor.last_states
        if not states:
            message = message or "the recording holds no usable sample: `imu-service replay` tells why"
        self._settle(states.t.item(-1) if states else 0.0, running=False)
        if self._loop and not message:
            self._stopping.wait(LOOP_PAUSE_S)
            self._wait_while_paused()
            with self._changed:
                if self._seek_t is None:
                    self._seek_t, self._round = 0.0, Round(self._round.number + 1)
        else:
            self._sensor.set_status("ended", message)

    def _settle(self, t: float, running: bool) -> None:
        with self._changed:
            if self._seek_t is None:
                self._anchor(t)
                self._running, self._seeking = running, False
                self._changed.notify_all()

    def _anchor(self, t: float) -> None:
        self._anchor_t, self._anchor_s = t, time.monotonic()

    def _playhead_t(self) -> float:
        if self._paused or not self._running:
            return self._anchor_t
        if math.isinf(self._speed):
            return math.inf
        return self._anchor_t + (time.monotonic() - self._anchor_s) * self._speed

    def _interrupted(self) -> bool:
        return self._seek_t is not None or self._stopping.is_set()
