"""Open Sound Control, for music and show programs: one message in each datagram, under /imu/NAME/."""

from __future__ import annotations

from collections.abc import Iterator

from pythonosc.osc_message_builder import OscMessageBuilder

from imu_service.core.events.event import Alert, Event
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.records import Json
from imu_service.publish.datagrams import DatagramOutput

MAX_FLOAT32 = 3.4e38  # a garbled reading may be larger than OSC can hold


class OscOutput(DatagramOutput):
    default_hz = 60.0

    def state_datagrams(self, state: Json) -> Iterator[bytes]:
        heading_deg = state["heading_deg"]
        numbers = {
            "quaternion": [state["quaternion"][part] for part in "wxyz"],
            "euler": [state["euler_deg"][angle] for angle in ("yaw", "pitch", "roll")],
            "vertical": state["vertical"],
            "rate": [state["rate_dps"]],
            "turns": [state["turns"]],
            "heading": None if heading_deg is None else [heading_deg],
            "gyro": state["gyro_dps"],
            "accel": state["accel_g"],
        }
        for name, values in numbers.items():
            if values:
                yield _message(state["sensor"], name, *map(float, values))

    def event_datagrams(self, event: Event) -> Iterator[bytes]:
        subject = event.subject
        if isinstance(subject, Spin | Trick) and event.is_stored and "doubtful" in subject.flags:
            yield _message(subject.sensor, "doubtful", event.kind.name)
        arguments: tuple[float | int | str, ...] = ()
        if isinstance(subject, Spin):
            arguments = (float(subject.degrees),)
        elif isinstance(subject, Trick):
            arguments = (float(subject.degrees), float(subject.twist_degrees), subject.label)
        elif isinstance(subject, Alert):
            arguments = (subject.rule, int(subject.active))
        yield _message(subject.sensor, event.kind.name if event.is_stored else event.type, *arguments)


def _message(sensor: str, name: str, *arguments: float | int | str) -> bytes:
    builder = OscMessageBuilder(f"/imu/{sensor}/{name}")
    for argument in arguments:
        builder.add_arg(min(max(argument, -MAX_FLOAT32), MAX_FLOAT32) if isinstance(argument, float) else argument)
    return bytes(builder.build().dgram)
