"""The TUM trajectory format, which evo and most SLAM tools read."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from imu_drivers.errors import InputError
from imu_drivers.hints import Axis
from imu_drivers.provenance import TUM_COMMENT, TUM_LEVEL_COMMENT, Provenance
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import State, States, level_axis_at
from imu_service.export.robot_frame import origin_s, z_up
from imu_service.export.writer import Writer

_ROW = b"%.9f 0 0 0 %.15f %.15f %.15f %.15f\n"
_BREAKS = "a TUM file can't mark this recording's breaks, so a reader may see motion there: --out as .csv keeps them"
_HIDDEN_TURNS = "a TUM file holds no gyro, so it loses the turns hidden between samples: --out as .csv keeps them"


class TumWriter(Writer):
    """The provenance heads the file as a comment, and is known only at the end: the rows wait beside the draft."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self._first: State | None = None
        self._origin_s = 0.0
        self._provenance = Provenance()
        self._level_axis: Axis = "+z"
        self._rows_path = Path(file.name).with_name("rows")
        self._rows_path.write_bytes(b"")

    def write(self, states: States, provenance: Provenance) -> None:
        self._provenance, self._level_axis = provenance, level_axis_at(states, -1)
        if self._first is None:
            self._first, self._origin_s = states[0], origin_s(states)
        if states.sensor != self._first.sensor:
            raise InputError(
                f"a TUM file holds one sensor, and the recording has {self._first.sensor} and {states.sensor} at "
                "least: pick one with --sensor"
            )
        if states.segment[-1] != self._first.segment:
            self._warn(_BREAKS)
        rows = np.column_stack([self._origin_s + states.t, z_up(states.quaternion, states.up)[:, [1, 2, 3, 0]]])
        with self._rows_path.open("ab") as file:
            file.write(_ROW * len(rows) % tuple(rows.ravel().tolist()))

    def write_events(self, events: Sequence[Spin | Trick]) -> None:
        if any("aliased" in event.flags for event in events):
            self._warn(_HIDDEN_TURNS)

    def finish(self) -> None:
        notes = f"{TUM_COMMENT}{self._provenance.to_text()}\n{TUM_LEVEL_COMMENT}{self._level_axis}\n"
        self.file.write(f"{notes}# timestamp tx ty tz qx qy qz qw\n".encode())
        with self._rows_path.open("rb") as rows:
            shutil.copyfileobj(rows, self.file)

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)
