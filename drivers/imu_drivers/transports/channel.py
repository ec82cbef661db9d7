"""What a serial port and a socket have in common: bytes both ways, and a reason when there are none."""

from __future__ import annotations

import selectors
import sys
from abc import ABC, abstractmethod
from pathlib import Path

READ_BYTES = 64 * 1024  # the most that one read takes, and more than any datagram


class ChannelError(Exception):
    """The channel can't be opened, or was lost. The message has the cause and the remedy."""


class Channel(ABC):
    """Can be opened again after it was closed. Every failure is a ChannelError."""

    name: str  # the port or address in use now
    device: str | None = None  # tells what is behind it from other devices, where that is known
    bauds: tuple[int, ...] = ()  # the rates to try, the likeliest first
    retry_s = 0.25
    silence_remedy: str

    @abstractmethod
    def open(self) -> None: ...

    @abstractmethod
    def receive(self, timeout_s: float) -> bytes:
        """All the bytes that are waiting, as soon as there are any."""

    @abstractmethod
    def send(self, data: bytes) -> None:
        """Never waits: what the other end won't take is dropped, since every request is repeated."""

    @abstractmethod
    def close(self) -> None: ...

    def set_baud(self, baud: int) -> None:  # noqa: B027 (only a serial port has one)
        """Without reopening, which would reset many boards. Later openings keep it."""


def watch(descriptor: int) -> selectors.BaseSelector:
    """`select` fails beyond descriptor 1023, which a busy server reaches; only Linux can `poll` a terminal."""
    selector = selectors.PollSelector() if sys.platform == "linux" else selectors.SelectSelector()
    selector.register(descriptor, selectors.EVENT_READ)
    return selector


def permission_remedy(device: str) -> str:
    try:
        group = Path(device).group()
    except (OSError, KeyError, NotImplementedError):
        group = "root"
    if sys.platform != "linux" or group == "root":
        return "give your user read and write access to it"
    return f"run `sudo usermod -aG {group} $USER`, then log out and in again"
