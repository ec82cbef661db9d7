"""PX4's ULog."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imu_drivers.errors import ContentError, import_extra
from imu_drivers.formats.flight_log import FlightLog, TimeSeries
from imu_drivers.formats.recording import Recording
from imu_drivers.hints import Hints

MAX_SHORT_READS = 1024  # a search for the next message may run into the end now and then
MAX_LATENCY_US = 500_000  # from a sample to its message; a time further off is not that sample's

# For each column of Readings: its width, and the topics and fields that may hold it, best first.
_SOURCES = {
    "quaternion": (4, [("vehicle_attitude", "q")]),
    "gyro": (3, [("sensor_combined", "gyro_rad"), ("vehicle_angular_velocity", "xyz")]),
    "accel": (3, [("sensor_combined", "accelerometer_m_s2"), ("vehicle_acceleration", "xyz")]),
}


class _Log(io.BufferedReader):
    """pyulog steps back by a message's stated size, so where a cut-off file holds less, it circles for ever."""

    _short_reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size) if self._short_reads < MAX_SHORT_READS else b""
        self._short_reads += size is not None and len(data) < size
        return data


def read(path: Path, hints: Hints) -> Recording:
    log = _load(path)
    topics = {topic.name: topic.data for topic in reversed(log.data_list)}  # the first instance of each
    streams = {}
    for column, (width, sources) in _SOURCES.items():
        for topic, field in sources:
            data, names = topics.get(topic, {}), [f"{field}[{index}]" for index in range(width)]
            if column not in streams and all(name in data for name in ("timestamp", *names)):
                with np.errstate(invalid="ignore"):  # damaged bytes may be signalling NaNs
                    values = np.stack([data[name] for name in names], axis=1).astype(np.float64)
                streams[column] = TimeSeries(_sample_times_us(data), values)
    if not streams.keys() & {"quaternion", "gyro"}:
        raise ContentError("has no vehicle_attitude and no gyro: it is cut short, or SDLOG_PROFILE leaves them out")
    return FlightLog(streams, bool(log.file_corruption)).recording("ulog")


def _sample_times_us(data: Any) -> NDArray[np.int64]:
    """`timestamp` is when the message was sent, which is later and less even. Some modules leave the other at zero."""
    sent_us: NDArray[np.int64] = data["timestamp"].astype(np.int64)
    if "timestamp_sample" not in data:
        return sent_us
    sampled_us = data["timestamp_sample"].astype(np.int64)
    return np.where(abs(sent_us - sampled_us) < MAX_LATENCY_US, sampled_us, sent_us)


def _load(path: Path) -> Any:
    pyulog: Any = import_extra("pyulog.core", "px4", "Reading a PX4 log")
    pyulog.print = lambda *_: None  # it reports damage on stdout, where our results go; redirecting is not thread-safe
    with _Log(io.FileIO(path)) as file:
        try:
            return pyulog.ULog(file, [topic for _, sources in _SOURCES.values() for topic, _ in sources])
        except Exception as error:  # pyulog lets through whatever damaged definitions cause
            raise ContentError("is a damaged PX4 log: download it from the vehicle again") from error
