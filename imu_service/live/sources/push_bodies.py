"""The bodies that a `push` source takes: our own JSON, and the Sensor Logger phone app's."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np
import orjson

from imu_drivers.errors import InputError
from imu_drivers.readings import Description, Floats, Readings
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.options import AXES
from imu_service.core.records import Json

MAX_SAMPLES = 10_000  # in one request: others wait while it is read
MAX_MAGNITUDE = 1e19  # room for epoch nanoseconds, and no overflow in what follows
MAX_T_S = 1e10  # room for epoch seconds; a larger stamp is in another unit, or would cost time its digits
MAX_GYRO_OFFSET_NS = 50e6  # a gyro reading further than this from an attitude does not belong to it

_PHONE = Description(up="+z", inverse=False, tick_s=1e-9, unix_origin_s=0, gyro_to_dps=DEGREES_PER_RADIAN)
_SHAPE = (
    'send {"t": 0.01, "quaternion": {"w": 1, "x": 0, "y": 0, "z": 0}}, '
    'or {"t": 0.01, "gyro_dps": [0, 0, 0], "accel_g": [0, 0, 1]} to have it fused, or a list of either'
)


def parsed(body: bytes) -> Any:
    try:
        try:
            return orjson.loads(body)
        except orjson.JSONDecodeError:
            return json.loads(body)  # Python programs write NaN, which should cost one sample and not all of them
    except (ValueError, RecursionError):
        raise InputError(f"the body is not JSON: {_SHAPE}") from None


def own_readings(content: Any, tick_s: float) -> Readings:
    """Where some samples have a quaternion, the rest are skipped: each change to fusion and back would be a break."""
    samples = content.get("samples", [content]) if isinstance(content, dict) else content
    if not isinstance(samples, list):
        raise InputError(f"the body holds no samples: {_SHAPE}")
    if len(samples) > MAX_SAMPLES:
        raise InputError(f"over {MAX_SAMPLES} samples: send them in several requests")
    objects = [sample for sample in samples if isinstance(sample, dict)]
    with_attitude = [sample for sample in objects if sample.get("quaternion") is not None]
    offered = with_attitude or [sample for sample in objects if sample.get("gyro_dps") is not None]
    if not offered:
        raise InputError(f"the body holds no quaternion and no gyro_dps: {_SHAPE}")
    if not (good := [sample for sample in offered if not _fault(sample)]):
        raise InputError(f"{_fault(offered[0])}: {_SHAPE}")
    if timed := any(sample.get("t") is not None for sample in good):
        good = [sample for sample in good if _numbers([sample.get("t")], "t") and abs(sample["t"] * tick_s) < MAX_T_S]
        if not good:
            raise InputError("t is no time in seconds: send seconds, or start the service with --time-unit")
    if (up := good[0].get("up")) not in (None, *AXES):
        raise InputError(f"up is no axis: leave it out, or send one of {', '.join(AXES)}")
    return Readings(
        Description(up=up if with_attitude else None, tick_s=tick_s, gyro_to_dps=1.0, accel_to_g=1.0),
        ticks=np.array([sample["t"] for sample in good], float) if timed else None,
        quaternion=_column(good, "quaternion", "wxyz"),
        gyro=_column(good, "gyro_dps", "xyz"),
        accel=_column(good, "accel_g", "xyz"),
        mag=_column(good, "mag", "xyz"),
        rejected=_malformed(len(samples) - len(good)),
    )


def phone_readings(payload: list[Any]) -> Readings:
    """The accelerometer is left out: it comes without gravity, and its sign depends on the phone."""
    ticks, quaternion, malformed = _series(payload, "orientation", ("qw", "qx", "qy", "qz"))
    gyro_ticks, rates, _ = _series(payload, "gyroscope", ("x", "y", "z"))
    gyro = None
    if len(gyro_ticks):
        gyro = np.column_stack([np.interp(ticks, gyro_ticks, rate) for rate in rates.T])
        gyro[(ticks < gyro_ticks[0] - MAX_GYRO_OFFSET_NS) | (ticks > gyro_ticks[-1] + MAX_GYRO_OFFSET_NS)] = np.nan
    return Readings(_PHONE, ticks=ticks, quaternion=quaternion, gyro=gyro, rejected=_malformed(malformed))


def _fault(sample: Json) -> str | None:
    """Beside a quaternion the readings are extras. Without one the attitude rests on them, so their shape counts."""
    if sample.get("quaternion") is not None:
        return None if _numbers(sample["quaternion"], "wxyz") else "quaternion is not four finite numbers"
    if not _numbers(sample["gyro_dps"], "xyz"):
        return "gyro_dps is not three finite numbers"
    for field in ("accel_g", "mag"):
        if (value := sample.get(field)) is not None and not _is_vector(value):
            return f"{field} is not three numbers"
    return None


def _is_vector(value: Any) -> bool:
    """NaN and null may stand in it, for a sensor that has no new reading."""
    parts = [value[key] for key in "xyz" if key in value] if isinstance(value, dict) else value
    return isinstance(parts, list) and len(parts) == 3 and all(p is None or type(p) in (int, float) for p in parts)


def _series(payload: list[Any], name: str, keys: tuple[str, ...]) -> tuple[Floats, Floats, int]:
    """One of the phone's sensors, in order of time: its stamps, its values, and the count of malformed entries."""
    entries = [entry for entry in payload if isinstance(entry, dict) and entry.get("name") == name]
    if len(entries) > MAX_SAMPLES:
        raise InputError(f"over {MAX_SAMPLES} {name} samples: shorten the batch period in Sensor Logger")
    rows = sorted(
        stamp + values
        for entry in entries
        if (stamp := _numbers([entry.get("time")], "t")) and (values := _numbers(entry.get("values"), keys))
    )
    table = np.array(rows, float).reshape(-1, 1 + len(keys))
    return table[:, 0], table[:, 1:], len(entries) - len(rows)


def _numbers(value: Any, keys: str | tuple[str, ...]) -> list[float] | None:
    """From an object with these keys, or a list of as many."""
    values = [value.get(key) for key in keys] if isinstance(value, dict) else value
    if not isinstance(values, list) or len(values) != len(keys):
        return None
    return values if all(type(item) in (int, float) and abs(item) < MAX_MAGNITUDE for item in values) else None


def _column(samples: list[Json], field: str, keys: str) -> Floats | None:
    rows = [_numbers(sample.get(field), keys) for sample in samples]
    return np.array([row or [math.nan] * len(keys) for row in rows], float) if any(rows) else None


def _malformed(count: int) -> dict[str, int]:
    return {"malformed": count} if count else {}
