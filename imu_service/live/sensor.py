"""A sensor on this machine: readings → Pipeline → history and recorder → tare → hub."""

from __future__ import annotations

import threading
import time
from dataclasses import replace
from functools import partial
from typing import Literal, Protocol

from imu_drivers.errors import printable
from imu_drivers.readings import Readings
from imu_drivers.transports.link import LinkState
from imu_service.core.convention import Findings
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.core.tare import NO_TARE, Tare, TareKind
from imu_service.live.history import History
from imu_service.live.hub import Hub, Latest, Sensor, StateBatch
from imu_service.live.recorder import Recorder, Recordings
from imu_service.live.sources.spec import Kind
from imu_service.live.store import Json
from imu_service.live.tracking import Step, Tracking

Status = Literal["connecting", "streaming", "stale", "disconnected", "ended"]

NEWS = ("source", "protocol", "baud", "status", "message", "convention", "warnings", "tare")  # worth a message

# NumPy lets go of the GIL many times in each block. Live sensors take turns, so that the event loop competes with one.
_TURN = threading.Lock()


class Playback(Protocol):
    def describe(self) -> Json: ...

    def control(self, paused: bool | None, speed: float | None, t: float | None) -> None: ...


class Inlet(Protocol):
    def push(self, body: bytes) -> Json: ...


class LocalSensor(Sensor):
    """Its source feeds it from one thread, and requests control it from others."""

    def __init__(self, name: str, kind: Kind, source: str, options: Options, hub: Hub, history_s: float) -> None:
        self.name, self.kind, self.options = name, kind, options
        self.status: Status = "connecting"
        self.message: str | None = None
        self.hz: float | None = None
        self.link = LinkState(source)
        self.playback: Playback | None = None
        self.inlet: Inlet | None = None
        self.recorder: Recorder | None = None
        self.last_states: States | None = None
        self.lock = threading.RLock()
        self._hub = hub
        self._tracking = Tracking(options, name, Findings())
        self._new_history = partial(History, history_s)
        self._history = self._new_history()
        self._rewound = False
        self._spin: Spin | None = None
        self._samples = 0
        self._tare = hub.store.tare(name)
        self._announced: list[object] = []

    # What its source calls.

    def feed(self, readings: Readings, arrival_s: float) -> int:
        """Track and publish live readings. Gives the number of new states."""
        unix_s = time.time() - (time.monotonic() - arrival_s)
        with self.lock:
            with _TURN:
                step = self._tracking.feed(readings, arrival_s, unix_s)
            self.publish(step)
            self.hz = self._tracking.pipeline.hz
        return len(step.states)

    def track(self, readings: Readings | None) -> Step:
        """Track recorded readings, or their end, to be published when they are due."""
        with self.lock:
            step = self._tracking.finish() if readings is None else self._tracking.feed(readings)
            self.hz = self._tracking.pipeline.hz
        return step

    def publish(self, step: Step) -> None:
        with self.lock:
            spin_changed = self._spin is not None and step.spin is None
            self._spin = step.spin
            if step.states:
                self._keep(step.states)
                self._hub.publish_states(self._set_latest(step.states, time.monotonic()))
            elif spin_changed:
                self._refresh_latest()
            for kind, spin in step.events:
                self._hub.publish_spin(SpinEvent(kind, self._tare.spin(spin)))

    def interrupt(self) -> None:
        """A break in the stream: an open spin ends as cut."""
        with self.lock:
            self.publish(self._tracking.finish())

    def rewind(self, findings: Findings) -> None:
        """Track anew. Time starts again, so the history will."""
        with self.lock:
            self._tracking = Tracking(self.options, self.name, findings, after=self.last_states)
            self._rewound = True

    def set_status(self, status: Status, message: str | None = None) -> None:
        if (status, message) != (self.status, self.message):
            with self.lock:
                self.status, self.message = status, message
                self.announce()

    def announce(self, always: bool = False) -> Json:
        """Tell the listeners, if there is news."""
        with self.lock:
            description = self.describe()
            recording, playback = description["recording"] or {}, description["playback"] or {}
            news = [*map(description.get, NEWS), *map(recording.get, ("name", "error")), playback.get("duration_s")]
            if always or news != self._announced:
                self._announced = news
                self._hub.publish_sensor(description)
            return description

    # What requests call.

    def describe(self) -> Json:
        with self.lock:
            pipeline, link = self._tracking.pipeline, self.link
            convention = replace(pipeline.convention, north=self._tare.north(pipeline.convention.north))
            recording = self.recorder.describe() if self.recorder else None
            return {
                "name": self.name,
                "kind": self.kind,
                "source": link.source,
                "protocol": link.protocol,
                "baud": link.baud,
                "hz": self.hz,
                "status": self.status,
                "message": self.message or self._hub.store_error or (recording and recording["error"]),
                "convention": convention.to_json(),
                "clock": pipeline.clock,
                "samples": self._samples,
                "rejected": dict(pipeline.rejected),
                "reconnects": max(0, link.connections - 1),
                "warnings": list(map(printable, pipeline.warnings)),
                "fused": pipeline.fused,
                "checked": pipeline.checked,
                "doubts": [doubt.to_json() for doubt in pipeline.doubts],
                "controls": ["tare", "recording", *(["playback"] if self.playback else [])],
                "tare": self._tare.kind,
                "playback": self.playback.describe() if self.playback else None,
                "recording": recording,
            }

    def history(self, since_t: float, until_t: float) -> States:
        """All under the present tare, so that a tare is no jump in it."""
        return self._tare.states(self._history.around(since_t, until_t) or States.empty(self.name))

    @property
    def tare(self) -> Tare:
        return self._tare

    def set_tare(self, kind: TareKind | None) -> None:
        """Without a state yet, a tare can only be undone."""
        with self.lock:
            tare = self._tare.replaced(kind, self.last_states) if self.last_states else NO_TARE
            self._hub.store.save_tare(self.name, tare)
            self._tare = tare
            if kind:
                self._tracking.measure_turns_from_here()
            self._refresh_latest()
            halted = self.status != "streaming" or (self.playback and self.playback.describe()["paused"])
            if halted and self.latest:  # no next state will show it
                self._hub.publish_states(self.latest.batch)

    def start_recording(self, recordings: Recordings) -> None:
        with self.lock:
            self.recorder = self.recorder or recordings.start(self.name)

    def stop_recording(self, recordings: Recordings) -> None:
        with self.lock:
            recorder, self.recorder = self.recorder, None
        if recorder:
            recordings.stop(recorder)

    def _keep(self, states: States) -> None:
        if self._tare.up not in (None, states.up):  # it was taken in another world, and would tilt this one
            self._tare = NO_TARE
        same_world = self.last_states is None or self.last_states.up == states.up  # a history has one `up`
        history = self._history if same_world and not self._rewound else self._new_history()
        history.add(states)
        self._history, self._rewound, self.last_states = history, False, states
        self._samples += len(states)
        if self.recorder:
            self.recorder.add(states)

    def _set_latest(self, states: States, arrival_s: float) -> StateBatch:
        batch = StateBatch(self.name, len(states), partial(_state_json, states, self._spin, self._tare))
        self.latest = Latest(batch, arrival_s)
        return batch

    def _refresh_latest(self) -> None:
        if self.last_states and self.latest:
            self._set_latest(self.last_states[-1:], self.latest.arrival_s)


def _state_json(states: States, spin: Spin | None, tare: Tare, row: int) -> Json:
    state = states[row] if tare is NO_TARE else tare.states(states[row : row + 1])[0]
    if spin and spin.start_t <= state.t:
        state.spin = tare.spin(spin)
    return state.to_json()
