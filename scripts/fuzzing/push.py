"""The target for what a `push` source is sent. A body is taken or refused, with no other error."""

from __future__ import annotations

import json
from contextlib import suppress

from fuzzing.target import Target
from imu_drivers.errors import InputError
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.live.sources.push_bodies import own_readings, parsed, phone_readings

MAX_BYTES = 3000  # a dozen samples


def push(body: bytes) -> None:
    with suppress(InputError):
        content = parsed(body)
        from_phone = isinstance(content, dict) and isinstance(content.get("payload"), list)
        readings = phone_readings(content["payload"]) if from_phone else own_readings(content, 1.0)
        tracker = Tracker.of(Options())
        for update in (
            tracker.feed_readings(readings, 5.0, 1.8e9),
            tracker.feed_readings(readings, 5.1, 1.8e9),
            tracker.finish(),
        ):
            json.dumps([state.to_json() for state in update.states], allow_nan=False)


def _seeds() -> list[bytes]:
    rows = [(n / 100, [1 - n * n / 200, 0, 0, n / 10]) for n in range(6)]
    own = [{"t": t, "quaternion": q, "gyro_dps": [0, 0, 1100], "accel_g": [0, 0, 1], "up": "+z"} for t, q in rows]
    raw = [{"t": t, "gyro_dps": [0, 0, 1100], "accel_g": [0, 0, 1], "mag": [0, 2e-5, -4e-5]} for t, _ in rows]
    phone = [
        {"name": name, "time": int(1.8e18 + t * 1e9), "values": dict(zip(keys, q, strict=False))}
        for t, q in rows
        for name, keys in (("orientation", ("qw", "qx", "qy", "qz")), ("gyroscope", tuple("xyz")))
    ]
    bodies = [own, {"samples": own}, {"quaternion": dict.fromkeys("wxyz", 0.5)}, {"sessionId": "a", "payload": phone}]
    return [json.dumps(body).encode() for body in (*bodies, raw)]


def targets() -> dict[str, Target]:
    return {"push": Target(push, _seeds, MAX_BYTES)}
