"""Gathers a decoder's samples into Readings, keeping one of each attitude where a device sends several."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from imu_drivers.doubts import Claim, Doubt
from imu_drivers.readings import Description, Floats, Readings

Values = Sequence[float]
Form = Literal["quaternion", "euler_rad", "matrix"]

RAW_PATIENCE = 100  # gyro samples with no attitude among them, after which the device is taken to send none
TAKEOVER_LEAD = 8  # so many more samples than its patience, with none of the followed output, and it takes over
MAX_HELD_SAMPLES = 256  # ends the opening, however many outputs take turns in it

_MISSING = {"gyro": (np.nan,) * 3, "accel": (np.nan,) * 3, "mag": (np.nan,) * 3, "unix": np.nan}


class DeviceOutput(NamedTuple):
    """One way in which a device reports its attitude, or its raw sensors."""

    name: str
    description: Description
    form: Form | None  # None for raw sensors
    scale: float = 1.0  # turns the attitude's numbers into radians or a unit quaternion
    rank: int = 0  # the highest is followed
    patience: int = 0  # samples held back at the start, to see whether a better output comes too
    origin: str | None = None  # where outputs are different instruments' work: a change of output is then a break


def raw_output(name: str, description: Description, patience: int = RAW_PATIENCE) -> DeviceOutput:
    """Raw sensors have the device's units and clock, but no world: that is left to fusion."""
    worldless = replace(description, order="wxyz", up=None, north=None, north_kind=None, inverse=None)
    return DeviceOutput(name, worldless, None, patience=patience)


_Stream = tuple[DeviceOutput, bool]  # and whether its samples have ticks
_Row = tuple[float | None, Values | None, Values | None, Values | None, Values | None, float | None]


class BlockBuilder:
    """Follows the best output of a device, chosen from its first samples (the opening). Timing plays no part."""

    def __init__(self, description: Description) -> None:
        self.followed: DeviceOutput | None = None
        self._description = description  # for blocks that come before any sample
        self._stream: _Stream | None = None
        self._opening: dict[_Stream, list[_Row]] = {}
        self._rival_samples = self._changes = 0
        self._sends_attitude = False
        self._gyro: Values | None = None
        self._accel: Values | None = None
        self._mag: Values | None = None
        self._absent = list(enumerate(_MISSING, start=2))  # optional columns not seen yet, and their place in a row
        self._present: list[tuple[int, str]] = []
        self._rows: list[_Row] = []
        self._calibration: Mapping[str, int] | None = None
        self._rejected: Counter[str] = Counter()
        self._claims: tuple[Claim, ...] = ()
        self._warned: set[str] = set()
        self._warnings: tuple[str, ...] = ()
        self._blocks: list[Readings] = []

    def note(self, gyro: Values | None = None, accel: Values | None = None, mag: Values | None = None) -> None:
        """Sensor values, which go with the next sample. Waiting for those that follow one would delay it."""
        self._gyro = gyro or self._gyro
        self._accel = accel or self._accel
        self._mag = mag or self._mag

    def add(
        self, output: DeviceOutput, ticks: float | None, attitude: Values | None, unix: float | None = None
    ) -> None:
        """Offer a sample, with the values given to `note`. It is kept only if its output is the one being followed."""
        if attitude is not None:
            self._sends_attitude = True
        elif self._sends_attitude:
            return
        stream = (output, ticks is not None)
        row = (ticks, attitude, self._gyro, self._accel, self._mag, unix)
        if stream == self._stream or self._takes_over(stream):
            self._rival_samples = 0
            for place, _ in self._absent:
                if row[place] is not None:
                    self._widen([row])
                    break
            self._rows.append(row)
        elif self._stream is None:
            self._hold(stream, row)
        if stream == self._stream:
            self._gyro = self._accel = self._mag = None

    def refuse(self, output: DeviceOutput) -> None:
        """The device sent this attitude, and marked it as unusable."""
        self._sends_attitude = True
        if self.followed in (None, output):
            self.reject("not_valid")

    def reject(self, reason: str) -> None:
        self._rejected[reason] += 1

    def warn(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            self._warnings += (warning,)

    def doubt(self, doubt: Doubt) -> None:
        """The device itself distrusts what it sends. It stands from the next sample on."""
        claim = Claim(doubt.about, "declared", doubt)
        if claim not in self._claims:
            self._close_block()
            self._claims += (claim,)
            self._describe(self.followed.description if self.followed else self._description)

    def calibrate(self, levels: Mapping[str, int]) -> None:
        """The device's calibration levels, from the next sample on."""
        if levels != self._calibration:
            self._close_block()
            self._calibration = levels

    def take(self, *, ended: bool = False) -> list[Readings]:
        if ended and self._opening:
            self._choose()
        self._close_block()
        if self._rejected:
            self._blocks.append(self._readings({}))
        blocks, self._blocks = self._blocks, []
        return blocks

    def _hold(self, stream: _Stream, row: _Row) -> None:
        held = self._opening.setdefault(stream, [])
        held.append(row)
        if len(held) > stream[0].patience or sum(map(len, self._opening.values())) >= MAX_HELD_SAMPLES:
            self._choose()

    def _choose(self) -> None:
        """End the opening: an attitude beats raw sensors, then a clock beats none, then rank decides."""
        opening, self._opening = self._opening, {}
        best = max(opening, key=lambda stream: (stream[0].form is not None, stream[1], stream[0].rank))
        if best[0].form or not self._sends_attitude:
            self._follow(best)
            self._widen(opening[best])
            self._rows = opening[best]

    def _takes_over(self, stream: _Stream) -> bool:
        if self.followed is None:
            return False
        output = stream[0]
        self._rival_samples += 1
        replaces_raw = output.form is not None and self.followed.form is None
        if not replaces_raw and self._rival_samples <= output.patience + TAKEOVER_LEAD:
            return False
        self._follow(stream)
        self.warn("the device's output changed in mid-stream, so a few samples may be missing there")
        return True

    def _follow(self, stream: _Stream) -> None:
        self._close_block()
        self._stream, self._changes = stream, self._changes + 1
        self.followed = stream[0]
        self._describe(self.followed.description)

    def _describe(self, described: Description) -> None:
        self._description = replace(described, claims=described.claims + self._claims) if self._claims else described

    def _widen(self, rows: list[_Row]) -> None:
        """Add the columns that these rows bring.

        They stay, so that a block's columns don't depend on where it is cut.
        """
        self._close_block()
        self._present += [column for column in self._absent if any(row[column[0]] is not None for row in rows)]
        self._absent = [column for column in self._absent if column not in self._present]

    def _close_block(self) -> None:
        if not self._rows or self.followed is None:
            return
        cells = list(zip(*self._rows, strict=True))
        self._rows = []
        columns = {name: _filled(cells[place], _MISSING[name]) for place, name in self._present}
        if cells[0][0] is not None:
            columns["ticks"] = np.array(cells[0], dtype=np.float64)
        if self.followed.origin:
            columns["segment"] = np.full(len(cells[0]), self._changes)
        if form := self.followed.form:
            attitude = np.array(cells[1], dtype=np.float64)
            if self.followed.scale != 1:
                with np.errstate(invalid="ignore"):  # a signalling NaN off the wire
                    attitude *= self.followed.scale
            columns[form] = attitude.reshape(-1, 3, 3) if form == "matrix" else attitude
        self._blocks.append(self._readings(columns))

    def _readings(self, columns: Mapping[str, Any]) -> Readings:
        rejected, warnings = dict(self._rejected), self._warnings
        self._rejected.clear()
        self._warnings = ()
        return Readings(
            self._description, calibration=self._calibration, rejected=rejected, warnings=warnings, **columns
        )


def _filled(cells: Sequence[Any], missing: object) -> Floats:
    return np.array([missing if cell is None else cell for cell in cells], dtype=np.float64)
