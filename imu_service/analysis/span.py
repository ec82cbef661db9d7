"""`--from` and `--to`. Free of NumPy."""

from __future__ import annotations

import math
from dataclasses import dataclass

from imu_service.core.options import OptionError


def parse_seconds(value: object) -> float:
    """Seconds, or a time as the tables print it in a long recording: 1:02:30.5 or 2:30."""
    try:
        parts = [float(part) for part in str(value).split(":")]
    except ValueError:
        parts = []
    if not 1 <= len(parts) <= 3 or not all(0 <= part < math.inf for part in parts):
        raise ValueError("seconds since the first sample, such as 90 or 1:30")
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))


@dataclass(frozen=True)
class Span:
    """A part of a recording, in each sensor's own `t`, both ends included. None leaves that end open."""

    from_t: float | None = None
    to_t: float | None = None

    def __post_init__(self) -> None:
        if self.to_t is not None and self.to_t <= (self.from_t or 0):
            raise OptionError(f"--to {self.to_t:g} must be later than --from {self.from_t or 0:g}")

    @classmethod
    def of(cls, from_t: object, to_t: object) -> Span:
        """Like the constructor, from anything that the flags take."""
        return cls(_parsed("--from", from_t), _parsed("--to", to_t))

    @property
    def is_whole(self) -> bool:
        return not self.from_t and self.to_t is None

    def describe(self) -> str:
        return f"from {self.from_t or 0:g} s " + ("on" if self.to_t is None else f"to {self.to_t:g} s")


WHOLE = Span()


def _parsed(flag: str, value: object) -> float | None:
    try:
        return None if value is None else parse_seconds(value)
    except ValueError as error:
        raise OptionError(f"{flag} takes {error}, not {value!r}") from None
