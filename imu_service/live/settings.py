"""How a service is set up. Free of NumPy, so that `--help` is quick."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple, cast, get_args

from imu_drivers.option import number
from imu_service.core.options import Options

MIN_SPEED, MAX_SPEED = 0.01, 1000.0
BYTES_PER_MB = 1e6
MAX_TURNS = 1e9  # a count this large still resolves a thousandth of a degree

AlertQuantity = Literal["turns", "tilt", "rate", "stale"]

parse_megabytes = number(0.001, 1e9)


class AlertRule(NamedTuple):
    quantity: AlertQuantity
    threshold: float

    def __str__(self) -> str:
        return f"{self.quantity}>{self.threshold:.10g}"


@dataclass(frozen=True)
class ServiceSettings:
    options_for: Callable[[str], Options]  # by the sensor's name
    given_for: Callable[[str], Collection[str]] = lambda name: ()  # which of them a flag, variable or config file set
    data: Path = Path()
    durable: bool = False  # the store is in `data`, not in memory
    keep_turns: bool | None = False  # None keeps those of devices, and not of recordings or simulations
    keep_days: float | None = None
    alerts: Sequence[AlertRule] = ()
    record: bool = False
    rotate_bytes: float = 100 * BYTES_PER_MB
    quota_bytes: float | None = None
    history_s: float = 600.0
    speed: float = 1.0
    loop: bool = False


def data_folder(given: Path | None) -> Path:
    """The one that --data gives, or else the user's own."""
    import platformdirs

    return given.expanduser() if given else platformdirs.user_data_path("imu-service", appauthor=False)


def parse_alert_rule(text: str) -> AlertRule:
    quantity, _, threshold = (part.strip() for part in text.lower().partition(">"))
    with suppress(ValueError):
        highest = 180 if quantity == "tilt" else math.inf
        if quantity in get_args(AlertQuantity) and 0 < float(threshold) < highest:
            return AlertRule(cast(AlertQuantity, quantity), float(threshold))
    raise ValueError("a rule in quotes, such as 'turns>3', 'tilt>45' (under 180), 'rate>500' or 'stale>2'")


def parse_instant(text: str) -> float:
    """Seconds since 1970, from those or from ISO 8601. A time that names no zone is this machine's local time."""
    with suppress(ValueError):
        if math.isfinite(unix_s := float(text)):
            return unix_s
    # In a URL, the + before a zone reads as a space.
    with_sign = re.sub(r"(:\d\d(?:[.,]\d+)?) (\d\d(?::?\d\d)?)$", r"\1+\2", text.strip())
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(with_sign).timestamp()
    raise ValueError("Unix seconds, or an ISO 8601 time such as 2026-05-17T14:30:00Z")
