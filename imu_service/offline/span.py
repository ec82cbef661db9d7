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
        for name, flag in (("from_t", "--from"), ("to_t", "--to")):
            try:
                if (value := getattr(self, name)) is not None:
                    object.__setattr__(self, name, parse_seconds(value))
            except ValueError as error:
                raise OptionError(f"{flag} takes {error}, not {value!r}") from None
        if self.to_t is not None and self.to_t <= (self.from_t or 0):
            raise OptionError(f"--to {self.to_t:g} must be later than --from {self.from_t or 0:g}")

    @property
    def is_whole(self) -> bool:
        return not self.from_t and self.to_t is None

    def describe(self) -> str:
        return f"from {self.from_t or 0:g} s " + ("on" if self.to_t is None else f"to {self.to_t:g} s")


WHOLE = Span()
