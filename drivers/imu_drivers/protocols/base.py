"""What every wire protocol offers, and the sample rates that a device can be set to."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from imu_drivers.hints import Hints
from imu_drivers.readings import Description, Readings


@dataclass(frozen=True)
class Rates:
    """The rates that a device offers: `steps`, or anything in `span`. With neither, we can't set its rate.

    For such a device --hz asks for a rate, and does not replace its clock.
    """

    steps: tuple[int, ...] = ()
    span: tuple[int, int] | None = None

    def nearest(self, wanted_hz: float | None) -> float | None:
        """What to ask the device for. None leaves it at its usual rate."""
        if wanted_hz is None:
            return None
        if self.span:
            return min(max(wanted_hz, self.span[0]), self.span[1])
        return min(self.steps, key=lambda hz: abs(math.log(hz / wanted_hz)), default=None)

    def advice(self, wanted_hz: float | None) -> str | None:
        """What to tell the user if the device can't run at the wanted rate."""
        if (hz := self.nearest(wanted_hz)) == wanted_hz:
            return None
        if hz is None:
            return f"--hz {wanted_hz:g} is not used, as this device sets its own pace: see its maker's software"
        offered = "{} to {}".format(*self.span) if self.span else " or ".join(str(self.steps)[1:-1].rsplit(", ", 1))
        return f"this device has no --hz {wanted_hz:g}, so it was set to {hz:g}: it takes {offered}"


NOT_SETTABLE = Rates()


# Windows' clock ticks every 15.6 ms. A poll that is later than this is lost, and is not made up for.
MAX_POLL_DELAY_S = 0.016


def next_poll_s(due_s: float, now_s: float, period_s: float) -> float:
    """When to poll again, after the poll that was due then and is sent now."""
    return (due_s if now_s - due_s <= max(MAX_POLL_DELAY_S, period_s / 2) else now_s - period_s / 2) + period_s


class Decoder(ABC):
    """Turns bytes into readings, however they are cut into pieces, in bounded memory and linear time."""

    def __init__(self, hints: Hints) -> None:
        self.hints = hints
        self.frames = 0  # valid frames so far, with or without an attitude
        self.frame_bytes = 0  # their total size: detection weighs it against all the bytes fed

    @abstractmethod
    def feed(self, data: bytes) -> list[Readings]:
        """The samples and rejections that these bytes complete. Never raises for bad bytes."""

    def flush(self) -> list[Readings]:
        """What was held back for the next frame, now that the input has ended."""
        return []

    def outgoing(self, now_s: float) -> bytes:
        """What to send the device now, on a monotonic clock: a poll, or what starts its stream. Never a setting."""
        return b""


@dataclass(frozen=True)
class Truth:
    """One sample in every form that an encoder may need, in the protocol's own convention."""

    index: int
    t: float
    quaternion: tuple[float, float, float, float]  # w, x, y, z
    euler_rad: tuple[float, float, float]  # in the protocol's `euler_sequence`
    gyro_dps: tuple[float, float, float]
    accel_g: tuple[float, float, float]  # points up at rest


class Encoder(ABC):
    """The device's side of a protocol, for virtual devices and tests."""

    @abstractmethod
    def encode(self, truth: Truth) -> bytes:
        """What the device sends unasked for this sample; a polled device remembers it and sends nothing."""

    def answer(self, request: bytes) -> bytes:
        """The device's reply to bytes from the host, which may come in any pieces."""
        return b""


@dataclass(frozen=True)
class WireProtocol:
    """A registry entry. Each protocol's module has one, named PROTOCOL."""

    name: str
    decoder: Callable[[Hints], Decoder]
    encoder: Callable[[], Encoder]
    description: Description  # the convention of what the encoder sends
    checksummed: bool  # outranks protocols without a checksum, and those outrank text
    frames_to_detect: int  # enough valid frames that random bytes never reach it
    probe: bytes = b""  # makes a silent device answer or start; sent only to a port that the user named
    no_attitude_remedy: str = ""  # what to do when frames are valid but hold no attitude
    rates: Rates | None = NOT_SETTABLE  # None for lines of text, whose stamps may be anyone's: --hz replaces them
