"""A sensor on this machine: readings → Tracker → history and recorder → tare → hub."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Protocol

from imu_drivers.errors import printable
from imu_drivers.provenance import Provenance
from imu_drivers.readings import Readings
from imu_drivers.transports.link import LinkState
from imu_service.analysis.summary import Summary
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.events.event import Event
from imu_service.core.events.spin import Spin
from imu_service.core.guide import Findings, Guide, findings
from imu_service.core.options import SETTINGS, Options
from imu_service.core.records import Json
from imu_service.core.states import States
from imu_service.core.tare import Origin, Tare, TareKind
from imu_service.core.tracker import Tracker
from imu_service.export.results import provenance_of
from imu_service.live.count_start import Cause
from imu_service.live.history import History
from imu_service.live.hub import Hub, Latest, Sensor, StateBatch
from imu_service.live.kept.keeper import Keeper
from imu_service.live.kept.options import SensorOptions
from imu_service.live.kept.rows import source_facts
from imu_service.live.kept.zero import TaredStates, under_tares
from imu_service.live.recorder import Recorder, Recordings
from imu_service.live.sensor_info import PlaybackInfo, RecordingInfo, SensorInfo, Status, news_in
from imu_service.live.settings import ServiceSettings
from imu_service.live.sources.spec import Kind
from imu_service.live.timeline import Step, Timeline

# NumPy lets go of the GIL many times in each block. Live sensors take turns, so that the event loop competes with one.
_TRACKING_LOCK = threading.Lock()
_NOT_OF_THE_ATTITUDE = {"gyro_unit", "accel_unit", "time_unit", "hz"}  # of the settings, where a device sends its own


class Playback(Protocol):
    """What requests may do with a source that is a recording."""

    def describe(self) -> Json: ...

    def events(self) -> Json: ...

    def control(self, paused: bool | None, speed: float | None, t: float | None) -> None: ...


class Inlet(Protocol):
    """Takes the samples that requests push."""

    def push(self, body: bytes) -> Json: ...


class LocalSensor(Sensor):
    """Its source feeds it from one thread, and requests control it from others."""

    remote = False

    def __init__(
        self,
        name: str,
        label: str,
        kind: Kind,
        source: str,
        options: SensorOptions,
        hub: Hub,
        settings: ServiceSettings,
    ) -> None:
        self.name, self.label, self.kind, self.given_options = name, label, kind, options
        self.status: Status = "connecting"
        self.message: str | None = None
        self.hz: float | None = None
        self.playback: Playback | None = None
        self.inlet: Inlet | None = None
        self.recorder: Recorder | None = None
        self.guide: Guide | None = None  # while it is being calibrated
        self.last_states: States | None = None  # untared
        self.lock = threading.RLock()
        self.follow_options: Callable[[], None] = self._follow_options  # a recording's Player has its own
        self._hub, self._history_s, self._link = hub, settings.history_s, LinkState(source)
        self.keeper = Keeper(
            hub.store, name, options, source_facts(kind, source), settings.keep_turns, kind not in ("file", "sim")
        )
        self._timeline = Timeline(self.options, name, remembered=self.keeper.corrections)
        self._history = self._next_history = History(self._history_s)  # they differ from a rewind to the next state
        self._summary: Summary | None = None  # of a recording, in place of what the tracking knows of a device
        self._spin: Spin | None = None
        self._samples = 0
        self._contradicted: set[str] = set()  # what the standing contradictions of its degrees are about
        self._doubted: set[str] = set()  # and the standing doubts on how it is read
        self._announced: Json = {}

    @property
    def options(self) -> Options:
        """Those in force. A request may change them at any time."""
        return self.keeper.options.in_force

    @property
    def locked(self) -> frozenset[str]:
        return self.given_options.locked

    @property
    def tare(self) -> Tare:
        return self.keeper.tare

    @property
    def learnt_corrections(self) -> Corrections:
        return self._timeline.tracker.lasting_corrections

    @property
    def link(self) -> LinkState:
        return self._link

    @link.setter
    def link(self, link: LinkState) -> None:
        with self.lock:
            self._link = link
            self.meet({"protocol": link.protocol, "device": link.device})

    # What its source calls.

    def meet(self, facts: Json) -> None:
        """What is known of the device behind the name, so that nothing kept for another is applied to it."""
        with self.lock:
            if self.keeper.meet(facts):
                self.guide = self.guide and Guide()
                self.publish(self._timeline.change_options(self.options, False, self.keeper.corrections))

    def feed(self, readings: Readings, arrival_s: float | None) -> int:
        """Track and publish live readings. Gives the number of new states. A simulation's have no time of arrival."""
        unix_s = None if arrival_s is None else time.time() - (time.monotonic() - arrival_s)
        with self.lock:
            with _TRACKING_LOCK:
                step = self._timeline.feed(readings, arrival_s, unix_s)
            self.publish(step)
            self.hz = self._timeline.tracker.hz
        return len(step.states)

    def play(self, step: Step, origin: Origin, provenance: Provenance) -> None:
        """Publish states of a recording, which was tracked beforehand."""
        with self.lock:
            self._spin = step.spin
            self._keep(step.states, origin, provenance)
            self._hub.publish_states(self._set_latest(step.states, time.monotonic()))

    def publish(self, step: Step) -> None:
        with self.lock:
            spin_changed = self._spin is not None and step.spin is None
            self._spin = step.spin
            if step.lost_count:
                self.keeper.lose_count()
            if step.states:
                for states, origin in step.by_origin:
                    self._keep(states, origin)
                    self._hub.publish_states(self._set_latest(states, time.monotonic()))
            elif spin_changed:
                self._refresh_latest()
            if step.doubtful_before_t is not None:
                self.guide = self.guide and Guide()
                self._hub.flag_doubtful(self._timeline.key_prefix, step.doubtful_before_t)
            for event_type, subject in step.events:
                tare = self.keeper.tare_at(subject.start_t)  # type: ignore[attr-defined]
                self._hub.publish_event(Event(event_type, tare.spin(subject)))  # type: ignore[type-var]

    def interrupt(self) -> None:
        """A break in the stream: an open spin ends as cut."""
        with self.lock:
            self.publish(self._timeline.finish())

    def rewind(self, summary: Summary, passed: Iterable[States]) -> None:
        """Play a recording from another place. From the next state on, the history is what was `passed` before it."""
        history = History(self._history_s)
        for states in passed:
            history.add(states)
        with self.lock:
            self._summary, self._next_history, self.hz = summary, history, summary.hz

    def start_over(self) -> None:
        """After a fault of our own in the tracking. The turns go on."""
        with self.lock:
            self._timeline = Timeline(self.options, self.name, self.keeper.corrections, after=self.last_states)
            self._next_history = History(self._history_s)
            self.keeper.carry_turns()

    def set_status(self, status: Status, message: str | None = None) -> None:
        if (status, message) != (self.status, self.message):
            with self.lock:
                self.status, self.message = status, message
                self.announce()

    def announce(self, always: bool = False) -> Json:
        """Tell the listeners, if there is news."""
        with self.lock:
            description = self.describe()
            self._flag_if_contradicted(description["doubts"])
            self._pass_doubts_back(description["doubts"])
            news = news_in(description)
            if always or news != self._announced:
                self._announced = news
                self._hub.publish_sensor(description)
            return description

    # What requests call.

    def describe(self) -> Json:
        with self.lock:
            tracker, link, keeper = self._summary or self._timeline.tracker, self.link, self.keeper
            convention = replace(tracker.convention, north=self.tare.north(tracker.convention.north))
            recording = self.recorder.describe() if self.recorder else None
            return SensorInfo(
                name=self.name,
                label=self.label,
                kind=self.kind,
                source=link.source,
                protocol=link.protocol,
                baud=link.baud,
                phone_url=link.phone_url,
                hz=self.hz,
                status=self.status,
                message=self.message
                or self._hub.store_error
                or self._hub.turns_error
                or (recording["error"] if recording else None),
                convention=convention,
                north_kind=tracker.north_kind,
                clock=tracker.clock,
                samples=self._samples,
                rejected=(self._summary or self._timeline).rejected,
                reconnects=max(0, link.connections - 1),
                warnings=list(map(printable, [*tracker.warnings, *keeper.warnings])),
                fused=tracker.fused,
                corrections=tracker.corrections,
                checked=tracker.checked,
                doubts=list(tracker.doubts),
                controls=["tare", "recording", *(["playback"] if self.playback else [])],
                tare=self.tare.kind,
                level_axis=self.level_axis or convention.up,
                turns_breaks=keeper.breaks,
                locked=sorted(self.locked),
                withheld=keeper.withheld,
                history_s=self._history_s,
                playback=PlaybackInfo(**self.playback.describe()) if self.playback else None,
                recording=RecordingInfo(**recording) if recording else None,
            ).to_json()

    def history(self, since_t: float, until_t: float) -> States:
        """All under the present tare, so that a tare is no jump in it."""
        states = self.untared_history(since_t, until_t)
        with self.lock:
            tares = self.keeper.tares
        return under_tares(states, tares)

    def untared_history(self, since_t: float, until_t: float) -> States:
        return self._history.around(since_t, until_t) or States.empty(self.name)

    def settings(self) -> Json:
        """A recording's own thresholds stand in for the defaults."""
        in_force = self.options.over(self._summary.provenance.thresholds if self._summary else ())
        return {name: getattr(in_force, name) for name in SETTINGS}

    def change_settings(self, changes: Mapping[str, Any]) -> None:
        """By the options' names; None resets one. Raises OptionError or StoreError, and then changes nothing."""
        with self._hub.store.keeping, self.lock:
            is_remounted = self.keeper.change_settings(changes)
        self.follow_options()
        if is_remounted:
            self.set_turns(0.0, "lost")
        self.announce(always=True)

    def set_tare(self, kind: TareKind | None) -> None:
        """Without a state yet, a tare can only be undone."""
        with self._hub.store.keeping, self.lock:
            self.keeper.set_tare(kind, self.last_states)
            if kind:
                self._timeline.measure_turns_from_here()
            self._show_new_zero()

    def set_turns(self, turns: float, cause: Cause = "set") -> None:
        with self._hub.store.keeping, self.lock:
            self.keeper.set_turns(turns, cause)
            self._timeline.measure_turns_from_here()
            self._show_new_zero()

    def findings(self) -> Findings:
        """Of the calibration so far. The work is done outside the lock, so that no state waits for it."""
        with self.lock:
            samples, doubts = (self.guide or Guide()).samples(), self._timeline.tracker.doubts
        return findings(samples, doubts)

    def keep_corrections(self, found: Corrections | None) -> None:
        """With what was known before for the parts that they lack; None forgets all. Raises StoreError."""
        with self._hub.store.keeping, self.lock:
            self.keeper.set_corrections(found.over(self.keeper.corrections) if found else NO_CORRECTIONS)
            self.guide = None
            if self.keeper.keeps_corrections:
                self.publish(self._timeline.change_options(self.options, remembered=self.keeper.corrections))

    def start_recording(self, recordings: Recordings) -> None:
        with self.lock:
            self.recorder = self.recorder or recordings.start(self.name, self.label)

    def stop_recording(self, recordings: Recordings) -> None:
        with self.lock:
            recorder, self.recorder = self.recorder, None
        if recorder:
            recordings.stop(recorder)

    def _follow_options(self) -> None:
        with self.lock:
            if vars(self._timeline.options) != vars(self.options):  # a default that is spelled out is no change
                before, remembered = self._timeline.tracker, self.learnt_corrections.over(self.keeper.corrections)
                self.publish(self._timeline.change_options(self.options, remembered=remembered))
                self._follow_reading(before, self._timeline.tracker)

    def _follow_reading(self, before: Tracker, now: Tracker) -> None:
        """If a new setting reads the source in another way, the events and turns so far are flagged or corrected."""
        earlier, settled = before.settled, now.settled
        changed = {name for name in earlier.keys() & settled.keys() if earlier[name].value != settled[name].value}
        if (changed := changed - {"north"}) and self.last_states:
            if any(doubt.about in changed for doubt in before.doubts):
                self._hub.flag_doubtful(self._timeline.key_prefix, math.inf)
            if changed == {"up"} and not now.fused and str(earlier["up"].value)[1] == str(settled["up"].value)[1]:
                self.keeper.reverse_count()
            elif now.fused or changed - _NOT_OF_THE_ATTITUDE:
                self.keeper.lose_count()
            self._show_new_zero()

    def _flag_if_contradicted(self, doubts: list[Json]) -> None:
        """When the data contradicts how it is read, the events so far were misread too, and are flagged."""
        contradicted = {doubt["about"] for doubt in doubts if doubt["contradicted"] and "degrees" in doubt["affects"]}
        if contradicted - self._contradicted:
            self._hub.flag_doubtful(self._timeline.tracker_key_prefix, math.inf)
        self._contradicted = contradicted

    def _pass_doubts_back(self, doubts: list[Json]) -> None:
        """Add a new doubt about how the source is read to the stored events, which were read in the same way."""
        guesses = {doubt["about"]: doubt for doubt in doubts if doubt["flag"] or doubt["contradicted"]}
        for about in guesses.keys() - self._doubted:
            self._hub.add_doubt(self._timeline.tracker_key_prefix, guesses[about])
        self._doubted = set(guesses)

    def _keep(self, states: States, origin: Origin, provenance: Provenance | None = None) -> None:
        self._next_history.add(states)
        self.keeper.follow(states, origin)
        self._history, self.last_states = self._next_history, states
        self._samples += len(states)
        if self.guide:
            self.guide.add(states, self._timeline.tracker.mount)
        if self.recorder:
            self.recorder.add(states, provenance or provenance_of(self._timeline.tracker))

    def _show_new_zero(self) -> None:
        self._refresh_latest()
        halted = self.status != "streaming" or (self.playback and self.playback.describe()["paused"])
        if halted and self.latest:  # no next state will show it
            self._hub.publish_states(self.latest.batch)

    def _set_latest(self, states: States, arrival_s: float) -> StateBatch:
        shown = TaredStates(states, self._spin, self.tare)
        batch = StateBatch(self.name, len(states), shown.state, shown.states, self.keeper.count_start)
        self.latest = Latest(batch, arrival_s)
        return batch

    def _refresh_latest(self) -> None:
        if self.last_states and self.latest:
            self._set_latest(self.last_states[-1:], self.latest.arrival_s)
