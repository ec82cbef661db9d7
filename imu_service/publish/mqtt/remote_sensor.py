"""A sensor on an edge, as a hub serves it: the edge's own numbers, under the name NODE.SENSOR."""

from __future__ import annotations

import math
import threading
from array import array
from dataclasses import fields, replace
from typing import Any

import numpy as np

from imu_service.core.options import AXES
from imu_service.core.records import Json
from imu_service.core.states import AXIS_VECTORS, STORED_COLUMNS, State, States
from imu_service.live.count_start import CountStart
from imu_service.live.history import History
from imu_service.live.hub import Hub, Latest, Sensor, StateBatch
from imu_service.live.sensor_info import SensorInfo, Status, news_in
from imu_service.publish.mqtt.messages import StateMessage
from imu_service.rotation import components

ROWS_PER_BLOCK = 64  # arrays for each single state would cost ten times its size

# A row holds what the edge's States held, as far as a State tells: its level axis, and then these columns.
_WORKED_OUT = ("body_rate_dps", "corrected_accel_g")
_KEPT = [each for each in STORED_COLUMNS if each.name in (*_WORKED_OUT, *(field.name for field in fields(State)))]
_WIDTHS = [len(column.parts) or 1 for column in _KEPT]
_ROW_WIDTH = 1 + sum(_WIDTHS)

Trouble = tuple[Status, str]  # on the way from the edge; it hides the sensor's own status and message


class RemoteSensor(Sensor):
    """The connection's thread feeds it, and requests read it from others."""

    def __init__(self, name: str, node: str, message: SensorInfo, hub: Hub, history_s: float) -> None:
        self.name, self.status = name, "connecting"
        self._node, self._message, self._hub, self._history_s = node, message, hub, history_s
        self._trouble: Trouble | None = None
        self._announced: Json = {}
        self._lock = threading.Lock()
        self._history = History(history_s)
        self._rows = array("d")  # not yet in the history
        self._last: StateMessage | None = None
        self._segment_offset = 0

    def describe(self) -> Json:
        told = self._message
        status, message = self._trouble or (told.status, told.message or self._hub.store_error)
        return replace(
            told,
            name=self.name,
            label=f"{self._node}.{told.label}",
            kind="mqtt",
            source=f"{told.source} on {self._node}",
            status=status,
            message=message,
            controls=[],
            locked=[],
            phone_url=None,
            history_s=self._history_s,
        ).to_json()

    def history(self, since_t: float, until_t: float) -> States:
        with self._lock:
            self._close_block()
            history = self._history
        return self._with_north(history.around(since_t, until_t) or States.empty(self.name))

    def update(self, trouble: Trouble | None, message: SensorInfo | None = None) -> None:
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


def _row(state: StateMessage) -> list[float]:
    # Below 1°/s a State has no axis. Any will do then, since only the length is read.
    body_rate_dps = tuple(state.rate_dps * part for part in state.body_axis or (1, 0, 0))
    worked_out = {"body_rate_dps": body_rate_dps, "corrected_accel_g": _corrected_accel_g(state)}
    row: list[float] = [AXES.index(state.level_axis)]
    for column, width in zip(_KEPT, _WIDTHS, strict=True):
        value: Any = worked_out[column.name] if column.name in worked_out else getattr(state, column.name)
        row += (math.nan,) * width if value is None else value if column.parts else (value,)
    return row


def _corrected_accel_g(state: State) -> Any:
    """The reading from which the edge worked out `linear_accel_g`."""
    if not state.linear_accel_g:
        return None
    with_gravity = [part + up for part, up in zip(state.linear_accel_g, AXIS_VECTORS[state.up], strict=True)]
    return components.rotate(components.conjugate(state.quaternion), with_gravity)


def _states(rows: np.ndarray, last: StateMessage) -> States:
    """The columns of `_row`. North is filled in when they are read."""
    columns: dict[str, Any] = {}
    for column, values in zip(_KEPT, np.split(rows[:, 1:], np.cumsum(_WIDTHS)[:-1], axis=1), strict=True):
        columns[column.name] = None if np.isnan(values).all() else values if column.parts else values[:, 0]
    columns |= {name: columns[name].astype(np.int64) for name in ("seq", "segment")}
    level_axis = np.array(AXES)[rows[:, 0].astype(int)]
    return States(last.sensor, last.up, None, level_axis=level_axis, calibration=last.calibration, **columns)
