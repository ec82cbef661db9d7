"""A sensor on an edge, as a hub serves it: the edge's own numbers, under the name NODE.SENSOR."""

from __future__ import annotations

import math
import threading
from array import array
from dataclasses import replace

import numpy as np

from imu_service.core.options import AXES
from imu_service.core.states import States, linear_accel_g, tilt_deg
from imu_service.live.count_start import CountStart
from imu_service.live.history import History
from imu_service.live.hub import Hub, Latest, Sensor, StateBatch
from imu_service.live.news import Status, news_in
from imu_service.live.store import Json
from imu_service.publish.mqtt.messages import SensorMessage, StateMessage

ROWS_PER_BLOCK = 64  # arrays for each single state would cost ten times its size
_ROW_WIDTH = 23
_UNKNOWN = (math.nan,) * 3

Trouble = tuple[Status, str]  # on the way from the edge; it hides the sensor's own status and message


class RemoteSensor(Sensor):
    """The connection's thread feeds it, and requests read it from others."""

    def __init__(self, name: str, node: str, message: SensorMessage, hub: Hub, history_s: float) -> None:
        self.name, self.status = name, "connecting"
        self._node, self._message, self._hub, self._history_s = node, message, hub, history_s
        self._trouble: Trouble | None = None
        self._announced: list[object] = []
        self._lock = threading.Lock()
        self._history = History(history_s)
        self._rows = array("d")  # not yet in the history
        self._last: StateMessage | None = None
        self._segment_offset = 0

    def describe(self) -> Json:
        fields = self._message.model_dump()
        status, message = self._trouble or (fields["status"], fields["message"] or self._hub.store_error)
        source = f"{fields['source']} on {self._node}"
        own: Json = {"source": source, "status": status, "message": message, "controls": []}
        own |= {"locked": [], "phone_url": None, "history_s": self._history_s}
        own["label"] = f"{self._node}.{fields['label']}" if fields["label"] else self.name
        return {"name": self.name, "kind": "mqtt"} | fields | own

    def history(self, since_t: float, until_t: float) -> States:
        with self._lock:
            self._close_block()
            history = self._history
        return self._with_north(history.around(since_t, until_t) or States.empty(self.name))

    def update(self, trouble: Trouble | None, message: SensorMessage | None = None) -> None:
        self._trouble, self._message = trouble, message or self._message
        description = self.describe()
        self.status = description["status"]
        if self.status == "disconnected":
            self._close_spin()
        if (news := news_in(description)) != self._announced:
            self._announced = news
            self._hub.publish_sensor(description)

    def on_state(self, state: StateMessage, arrival_s: float, max_step_s: float) -> None:
        """What the hub can't join to the state before starts a new segment, as a break on the edge does."""
        last, state.sensor = self._last, self.name
        state.spin = state.spin and replace(state.spin, sensor=self.name)
        # Worked out as its history's are, which keeps only what they follow from.
        state.level_axis = state.level_axis or self._message.level_axis or state.up
        state.tilt_deg = tilt_deg(state.vertical, state.level_axis)
        state.linear_accel_g = state.accel_g and linear_accel_g(state.quaternion, state.accel_g, state.up)
        with self._lock:
            if last and (state.epoch, state.up, state.seq, state.t) == (last.epoch, last.up, last.seq, last.t):
                state.segment = last.segment  # a sensor that has stopped repeats its last state
            else:
                self._keep(state, max_step_s)
            self._last = state
        if state != last:
            self._hub.publish_states(self._set_latest(state, arrival_s - state.age_s))

    def _keep(self, state: StateMessage, max_step_s: float) -> None:
        if last := self._last:
            anew = (state.epoch, state.up) != (last.epoch, last.up) or state.t <= last.t
            missed = state.seq != last.seq + 1 and state.t - last.t > max_step_s
            if anew:
                self._history, self._rows = History(self._history_s), array("d")
            if anew or missed:
                self._segment_offset = max(self._segment_offset, last.segment + 1 - state.segment)
        state.segment += self._segment_offset
        if len(self._rows) >= ROWS_PER_BLOCK * _ROW_WIDTH:
            self._close_block()
        self._rows.extend(_row(state))

    def _close_block(self) -> None:
        if self._rows and self._last:
            self._history.add(_states(np.array(self._rows).reshape(-1, _ROW_WIDTH), self._last))
            self._rows = array("d")

    def _close_spin(self) -> None:
        """Whether it goes on is not known."""
        if self._last and self._last.spin and self.latest:
            self._last = replace(self._last, spin=None)
            self._set_latest(self._last, self.latest.arrival_s)

    def _set_latest(self, state: StateMessage, arrival_s: float) -> StateBatch:
        def as_columns() -> States:
            return self._with_north(_states(np.array([_row(state)]), state))

        batch = StateBatch(self.name, 1, lambda _: state.to_json(), as_columns, CountStart(*state.count_start))
        self.latest = Latest(batch, arrival_s)
        return batch

    def _with_north(self, states: States) -> States:
        north = self._message.convention.north
        return replace(states, north=north if north and north[1] != states.up[1] else None)


def _row(state: StateMessage) -> tuple[float, ...]:
    # Below 1°/s a State has no axis. Any will do then, since only the length is read.
    rate_dps = [state.rate_dps * part for part in state.body_axis or (1, 0, 0)]
    numbers = (state.seq, state.segment, state.t, math.nan if state.unix is None else state.unix, state.norm)
    readings = (*(state.gyro_dps or _UNKNOWN), *(state.accel_g or _UNKNOWN), *(state.mag or _UNKNOWN))
    return (*numbers, state.turns, AXES.index(state.level_axis or state.up), *state.quaternion, *rate_dps, *readings)


def _states(rows: np.ndarray, last: StateMessage) -> States:
    """The columns of `_row`. North is filled in when they are read."""
    seq, segment, t, unix, norm, turns, level = rows[:, :7].T
    quaternion, rate_dps, *raw = np.split(rows[:, 7:], [4, 7, 10, 13], axis=1)
    gyro_dps, accel_g, mag = (None if np.isnan(column).all() else column for column in raw)
    seq, segment = seq.astype(np.int64), segment.astype(np.int64)
    states = States(last.sensor, last.up, None, seq, segment, t, unix, quaternion, norm, rate_dps, turns)
    axes = np.array(AXES)[level.astype(int)]
    return replace(states, gyro_dps=gyro_dps, accel_g=accel_g, mag=mag, level_axis=axes, calibration=last.calibration)
