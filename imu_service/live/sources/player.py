"""Plays a recording or a simulation in real time, against one fixed start so that delays never add up."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

import numpy as np

from imu_drivers.readings import Readings
from imu_service.core.convention import Findings
from imu_service.core.events.spin import SpinEvent
from imu_service.core.options import OptionError
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service, explain
from imu_service.live.store import Json
from imu_service.live.tracking import Step

Blocks = Generator[tuple[Readings, Findings], None, None]

LEAD_S = 0.03  # of the recording's time: how far the tracking runs ahead of the playhead, at any speed
SLICE_INTERVAL_S = 0.01  # a slice costs nearly the same whatever its size, so a higher speed makes them larger
MAX_SLICE_ROWS = 8192
MIN_WAIT_S = 0.005  # states that are due closer together than this go out together
MAX_WAIT_S = 0.1  # so that a stop is noticed
SEEK_TIMEOUT_S = 5.0  # a request waits this long for its seek, which then goes on without it
LOOP_PAUSE_S = 0.05  # so that a recording of one sample can't spin the processor


class Player:
    def __init__(self, service: Service, sensor: LocalSensor, open_blocks: Callable[[], Blocks]) -> None:
        self.start_t = 0.0  # a recording that we made in the middle of a run keeps that run's time
        self.duration_s: float | None = None
        self._sensor, self._open_blocks = sensor, open_blocks
        self._stopping, self._loop = service.stopping, service.settings.loop
        self._changed = threading.Condition()
        self._paused, self._speed = False, service.settings.speed
        self._anchor_t, self._anchor_s = 0.0, 0.0  # this time in the recording is due at this monotonic time
        self._seek_t: float | None = 0.0  # asked for, and not yet begun
        self._running = False  # the playhead moves: no seek is under way, and the end is not reached
        self._seeking = True

    def describe(self) -> Json:
        with self._changed:
            t = min(self._playhead_t(), math.inf if self.duration_s is None else self.duration_s)
            span = {"start_t": self.start_t, "duration_s": self.duration_s}
            return {"paused": self._paused, "speed": self._speed, "t": t, **span}

    def control(self, paused: bool | None, speed: float | None, t: float | None) -> None:
        if t is not None and self.duration_s is not None and t > self.duration_s:
            raise OptionError(f"t is past the end of the recording, at {self.duration_s:g} s")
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

    def _next_seek(self) -> float | None:
        with self._changed:
            while self._seek_t is None and not self._stopping.is_set():
                self._changed.wait(MAX_WAIT_S)
            start_t, self._seek_t = self._seek_t, None
        return None if self._stopping.is_set() else start_t

    def _play(self, start_t: float) -> None:
        heard = False  # a spin that was cut while fast-forwarding is no news
        try:
            with closing(self._open_blocks()) as blocks:
                for step in self._skip_to(start_t, self._steps(blocks, start_t)):
                    heard = True
                    self._release(step)
        finally:
            step = self._sensor.track(None)
            if heard:
                self._sensor.publish(step)

    def _steps(self, blocks: Blocks, start_t: float) -> Iterator[Step]:
        t, next_slice_s = 0.0, 0.0
        for index, (readings, findings) in enumerate(blocks):
            if index == 0:
                self._sensor.rewind(findings)
            row = 0
            while row < max(len(readings), 1) and not self._interrupted():
                self._stopping.wait(next_slice_s - time.monotonic())
                rows = self._rows_due(t, start_t)
                if self._running and rows < MAX_SLICE_ROWS and row + rows <= len(readings):  # this one catches up
                    next_slice_s = time.monotonic() + SLICE_INTERVAL_S
                step = self._sensor.track(readings[row : row + rows])
                row += rows
                t = step.states.t.item(-1) if step.states else t
                yield step
            if self._interrupted():
                return
        yield self._sensor.track(None)

    def _rows_due(self, tracked_t: float, start_t: float) -> int:
        """A seek goes half of the way at a time, so that it does not overshoot."""
        with self._changed:
            behind_s = self._playhead_t() - tracked_t + LEAD_S if self._running else (start_t - tracked_t) / 2
        return int(min(max(behind_s * (self._sensor.hz or 1), 1), MAX_SLICE_ROWS))

    @staticmethod
    def _skip_to(start_t: float, steps: Iterator[Step]) -> Iterator[Step]:
        """Nothing before `start_t` is heard of, but for the start of a spin that is under way there."""
        events: list[SpinEvent] = []
        for states, new_events, spin in steps:
            events += new_events
            reached = bool(states) and states.t[-1] >= start_t
            over = {s.key for _, s in events if s.end_t is not None and (s.end_t < start_t or not reached)}
            events = [event for event in events if event.spin.key not in over]
            if reached:
                shown, under_way = states[states.t >= start_t], int(bool(events) and events[0].spin.start_t <= start_t)
                yield Step(shown[:1], events[:under_way], spin)  # these go out even while paused
                yield Step(shown[1:], events[under_way:], spin)
                break
        yield from steps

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
        if step.events:
            self._sensor.publish(step._replace(states=states))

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
            with self._changed:
                while self._paused and not self._interrupted():
                    self._changed.wait(MAX_WAIT_S)
                self._seek_t = self._seek_t or 0.0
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
