"""What autopilots' logs share: attitude, gyro and accelerometer come in streams of their own, at their own rates."""

from __future__ import annotations

from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imu_drivers.formats.recording import BLOCK_ROWS, Recording
from imu_drivers.readings import Description, Floats, Readings
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

MAX_GAP_US = 500_000  # nothing is interpolated across a longer silence

_COMMON = {"tick_s": 1e-6, "gyro_to_dps": DEGREES_PER_RADIAN, "accel_to_g": G_PER_M_S2}
_NORTH_EAST_DOWN = Description(up="-z", north="+x", inverse=False, **_COMMON)  # type: ignore[arg-type]
_RAW = Description(**_COMMON)  # type: ignore[arg-type]


class TimeSeries(NamedTuple):
    time_us: NDArray[np.int64]
    values: Floats

    def at(self, time_us: NDArray[np.int64], max_gap_us: int = MAX_GAP_US) -> Floats:
        """Interpolated, and NaN where no reading is near."""
        order = np.argsort(self.time_us, kind="stable")
        times = self.time_us[order]
        after = np.searchsorted(times, time_us).clip(max=len(times) - 1)
        span = np.maximum(times[after], time_us) - np.minimum(times[(after - 1).clip(min=0)], time_us)
        values = np.stack([np.interp(time_us, times, column) for column in self.values[order].T], axis=1)
        values[(span > max_gap_us) & (times[after] != time_us)] = np.nan
        return values


@dataclass
class FlightLog:
    """Streams by the name of their column in Readings. The first sets the times: the attitude, or else the gyro."""

    streams: Mapping[str, TimeSeries]
    damaged: bool = False
    _done: float = field(default=0.0, init=False)

    def recording(self, format_name: str) -> Recording:
        return Recording(format_name, self._blocks(), lambda: self._done)

    def _blocks(self) -> Generator[Readings, None, None]:
        (leader, (time_us, values)), *others = self.streams.items()
        columns = {leader: values} | {name: stream.at(time_us) for name, stream in others}
        description = _RAW if leader == "gyro" else _NORTH_EAST_DOWN
        warnings = ("the log is damaged in places, which are left out",) if self.damaged else ()
        whole = Readings(description, ticks=time_us, warnings=warnings, **columns)  # type: ignore[arg-type]
        for start in range(0, len(whole), BLOCK_ROWS):
            self._done = min(1.0, (start + BLOCK_ROWS) / len(whole))
            yield whole[start : start + BLOCK_ROWS]
