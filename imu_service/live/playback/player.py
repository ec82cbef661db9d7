"""Plays one sensor of a recording in real time, against one fixed start so that delays never add up."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from imu_service.analysis.summary import Summary, events_of
from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import OptionError, Options
from imu_service.core.records import Json
from imu_service.core.states import States
from imu_service.live.playback.cursor import Cursor, Round, Take, unannounced_ends
from imu_service.live.playback.tape import Piece, Tape
from imu_service.live.playback_keys import PlaybackKeys
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service, explain
from imu_service.live.store import StoreError
from imu_service.live.timeline import Step
from imu_service.live.trust import with_trust

MIN_WAIT_S = 0.005  # states that are due closer together than this go out together
MAX_WAIT_S = 0.1  # so that a stop is noticed
SEEK_TIMEOUT_S = 5.0  # a request waits this long for its seek, which then goes on without it
LOOP_PAUSE_S = 0.05  # so that a recording of one sample can't spin the processor
MAX_MARKS = 10_000  # spins, and tricks, for a slider; it can show no more

_RELEASE = version("imu-service")  # another may find other events


class Player:
    """It waits for a Take under its sensor's options, and plays that. Requests control it from other threads."""

    def __init__(self, service: Service, sensor: LocalSensor, recording: str, ask_for_take: Callable[[], None]) -> None:
        """`recording` is the same text whenever this one is served from this store."""
        self._hub, self._recording = service.hub, f"{recording} {sensor.name}"
        self.sensor, self._ask_for_take = sensor, ask_for_take
        self._stopping, self._settings = service.stopping, service.settings
        self._changed = threading.Condition()
        self._take: Take | None = None
        self._played_options = sensor.options
        self._paused, self._speed = False, service.settings.speed
        self._anchor_t, self._anchor_s = 0.0, 0.0  # this time in the recording is due at this monotonic time
        self._seek_t: float | None = 0.0  # asked for, and not yet begun
        self._running = False  # the playhead moves: no seek is under way, and the end is not reached
        self._seeking = True
        self._round = Round()
        sensor.follow_options = self._follow_options

    @property
    def take(self) -> Take | None:
        """None while the recording has yet to be analysed under the options in force."""
        take = self._take
        return take if take and take.options == self.sensor.options else None

    def load(self, take: Take) -> None:
        with self._changed:
            self._take = take
            self._changed.notify_all()

    def describe(self) -> Json:
        start_t, duration_s = self._span_t()
        with self._changed:
            t = min(self._playhead_t(), math.inf if duration_s is None else duration_s)
            position = {"paused": self._paused, "speed": self._speed, "t": t, "start_t": start_t}
        return position | {"duration_s": duration_s, "key_prefix": self._keys(self.sensor.options).key_prefix}

    def events(self) -> Json:
        summary = (take := self.take) and take.summary
        motions = self._as_served(summary, "") if summary else []

        def marks(kind: type) -> list[Json]:
            chosen = [each for each in motions if isinstance(each, kind)][:MAX_MARKS]
            return [self.sensor.tare.spin(each).to_json() for each in chosen]  # type: ignore[type-var]

        return {"spins": marks(Spin), "tricks": marks(Trick)}

    def control(self, paused: bool | None, speed: float | None, t: float | None) -> None:
        if t is not None and (duration_s := self._span_t()[1]) is not None and t > duration_s:
            raise OptionError(f"t is past the end of the recording, at {duration_s:g} s")
        self._move(paused, speed, t)

    def run(self) -> None:
        while seek := self._next_seek():
            take, start_t = seek
            message = take.error
            try:
                if take.summary:
                    self._play(take, take.summary, start_t)
            except Exception as error:
                message = explain(error)
            if not self._interrupted():
                self._end(message)

    def _span_t(self) -> tuple[float, float | None]:
        """A recording that we made in the middle of a run starts at that run's time."""
        if not (take := self.take):
            return 0.0, None
        first, last = (take.summary.first, take.summary.last) if take.summary else (None, None)
        return (first.t, last.t) if first and last else (0.0, 0.0)

    def _move(self, paused: bool | None, speed: float | None, t: float | None) -> None:
        with self._changed:
            self._anchor(self._playhead_t() if t is None else t)
            self._paused = self._paused if paused is None else paused
            self._speed = speed or self._speed
            if t is not None:
                self._seek_t, self._running, self._seeking = t, False, True
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._seeking, SEEK_TIMEOUT_S)

    def _follow_options(self) -> None:
        """The recording is analysed again, and playing goes on from the playhead."""
        with self._changed:
            if self._played_options != self.sensor.options:
                self._ask_for_take()
                self._move(None, None, self._playhead_t())

    def _next_seek(self) -> tuple[Take, float] | None:
        with self._changed:
            while not self._stopping.is_set():
                if self._seek_t is not None and (take := self.take):
                    start_t, self._seek_t = self._seek_t, None
                    self._played_options = take.options
                    return take, start_t
                self._changed.wait(MAX_WAIT_S)
        return None

    def _play(self, take: Take, summary: Summary, start_t: float) -> None:
        start_t = min(start_t, summary.last.t if summary.last else 0.0)
        keys = self._keys(take.options)
        motions = self._as_served(summary, f"{keys.key_prefix}{self._round.number}-")
        renumbered = self._renumbering()
        self.sensor.rewind(summary, map(renumbered, self._history_before(take.tape, start_t)))
        if keys != self._round.keys:
            self._replace_events(keys, motions, summary)
        min_degrees = take.options.over(summary.provenance.thresholds).min_degrees
        cursor = Cursor(motions, start_t, take.tape, min_degrees, self._round.announced)
        heard_t = start_t
        try:
            for piece in self._due_pieces(take.tape, start_t):
                t, path_deg = piece.states.t.item(-1), piece.path_deg.item(-1)
                step = Step(renumbered(piece.states), [], cursor.spin_at(t, path_deg))
                self.sensor.play(step, piece.origin, piece.provenance)
                if not self._running:
                    self.sensor.set_status("streaming")
                    self._settle(t, running=True)
                    self._wait_while_paused()  # moving the slider of a paused recording announces nothing
                    if self._interrupted():
                        break
                self._announce(cursor.events_until(t, path_deg), summary, step.spin)
                heard_t = t
        finally:
            self._announce(cursor.leave(), summary, None)
            self._round.played.add(start_t, heard_t)

    def _as_served(self, summary: Summary, key_prefix: str) -> list[Spin | Trick]:
        """The spins and tricks under the sensor's name in the service. The store gives them their ids."""
        own_prefix, name = f"{summary.sensor}-", self.sensor.name
        return [
            replace(each, id=None, key=key_prefix + each.key.removeprefix(own_prefix), sensor=name)
            for each in events_of(summary)
        ]

    def _renumbering(self) -> Callable[[States], States]:
        """A seek is a break: `seq` and `segment` go on above all that was played."""
        last = self.sensor.last_states
        seq, segment = (last.seq.item(-1) + 1, last.segment.item(-1) + 1) if last else (0, 0)
        name = self.sensor.name
        return lambda states: replace(states, sensor=name, seq=states.seq + seq, segment=states.segment + segment)

    def _history_before(self, tape: Tape, t: float) -> Iterator[States]:
        for piece in tape.pieces_from(t - self._settings.history_s):
            if not (row := int(np.searchsorted(piece.states.t, t))):
                return
            yield piece.states[:row]

    def _due_pieces(self, tape: Tape, start_t: float) -> Iterator[Piece]:
        """The first state at once and alone, and then each when it is due, until a seek or a stop."""
        for states, origin, provenance, path_deg in tape.pieces_from(start_t):
            row = int(np.searchsorted(states.t, start_t))
            while row < len(states):
                if (due_t := self._wait_for(states.t.item(row))) is None:
                    return
                end = int(np.searchsorted(states.t, due_t, "right"))
                if origin.start is not None and states.steering_deg is not None:
                    origin = origin._replace(north_deg=states.steering_deg.item(end - 1, 0))
                yield Piece(states[row:end], origin, provenance, path_deg[row:end])
                row = end

    def _keys(self, options: Options) -> PlaybackKeys:
        return PlaybackKeys.of(self._recording, f"{_RELEASE} {options.given}")

    def _replace_events(self, keys: PlaybackKeys, motions: Sequence[Spin | Trick], summary: Summary) -> None:
        """What was played or stored under other options gives way to the events of the same parts under these."""
        round = self._round
        with suppress(StoreError):
            for event in self._hub.store.replaced_by(keys):
                round.played.add(event["start_t"], event["end_t"])
        # Those of an earlier run are still to be announced as they are played.
        announced = round.announced if round.keys else set()
        round.announced.clear()
        round.keys = keys
        self._announce(unannounced_ends(filter(round.played.touches, motions), announced), summary, None)
        self._hub.delete_replaced_by(keys, self.sensor.name)

    def _announce(self, events: Sequence[Event], summary: Summary, spin: Spin | None) -> None:
        if events:
            self.sensor.publish(Step(States.empty(self.sensor.name), with_trust(events, summary), spin))

    def _wait_for(self, t: float) -> float | None:
        """The playhead once it has reached `t`, or None after a seek or a stop."""
        with self._changed:
            while not self._interrupted():
                if not self._running:
                    return t
                if (now_t := self._playhead_t()) >= t:
                    return now_t
                wait_s = MAX_WAIT_S if self._paused else (t - now_t) / self._speed
                self._changed.wait(min(max(wait_s, MIN_WAIT_S), MAX_WAIT_S))
        return None

    def _wait_while_paused(self) -> None:
        with self._changed:
            while self._paused and not self._interrupted():
                self._changed.wait(MAX_WAIT_S)

    def _end(self, message: str | None) -> None:
        states = self.sensor.last_states
        self._settle(states.t.item(-1) if states else 0.0, running=False)
        if self._settings.loop and not message:
            self._stopping.wait(LOOP_PAUSE_S)
            self._wait_while_paused()
            with self._changed:
                if self._seek_t is None:
                    self._seek_t, self._round = 0.0, Round(self._round.number + 1)
        else:
            self.sensor.set_status("ended", message)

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
