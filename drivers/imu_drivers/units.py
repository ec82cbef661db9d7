"""The one table of units, for flags and for the names of columns. Free of NumPy.

Each quantity has a base unit: seconds, degrees, degrees a second, g. A unit's size is how many of those it holds.
"""

from __future__ import annotations

import math
import re
import unicodedata
from dataclasses import dataclass

DEGREES_PER_RADIAN = 180 / math.pi
G_PER_M_S2 = 1 / 9.80665


def word(pattern: str) -> str:
    """Match only between underscores, digits or the ends of a name."""
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


@dataclass(frozen=True)
class Units:
    """The units of one quantity."""

    base: str
    known: dict[str, tuple[float, str]]  # by the name that we print: its size, and a pattern for its spellings

    @property
    def sizes(self) -> dict[str, float]:
        return {name: size for name, (size, _) in self.known.items()}

    def size_of(self, given: str | float) -> float:
        """A flag's value: a unit in any usual spelling, or a number of base units per count, such as `1/16.4`."""
        spelled = _plain(str(given))
        size = next((size for size, pattern in self.known.values() if re.fullmatch(pattern, spelled)), None)
        if size is None:
            above, slash, below = str(given).partition("/")
            try:
                size = float(above) / (float(below) if slash else 1)
            except (ValueError, ZeroDivisionError):
                size = math.nan
        if not 0 < size < math.inf:
            raise ValueError(f"must be one of {', '.join(self.known)}, or a number of {self.base} per count")
        return size

    def size_in(self, name: str) -> float | None:
        """The unit that a column's name holds, as in `gyro_x_mdps`."""
        spelled = _plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", name))
        return next((size for size, pattern in self.known.values() if re.search(pattern, spelled)), None)

    def name_of(self, size: float) -> str:
        """What `size_of` takes for this size."""
        return next((name for name, known in self.sizes.items() if math.isclose(known, size)), f"{size:.6g}")


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°").replace("˚", "°")).lower()
    return re.sub(r"[^0-9a-z\x80-\U0010ffff]+", "_", text).strip("_")


_DEG, _RAD = "(?:deg(?:ree)?s?|grad)", "rad(?:ian)?s?"
_PER_S = "(?:_?(?:per_?)?s(?:ec(?:ond)?)?(?:_1)?|ps)"

# Within a table, a unit comes before those whose spelling is part of its own.
TIME = Units(
    "seconds",
    {
        "ns": (1e-9, word("ns|nsecs?|nano(?:s|_?secs?|_?seconds?)?")),
        "us": (1e-6, word("us|usecs?|μs(?:ec)?|micro(?:s|_?secs?|_?seconds?)?") + r"|^[^\0-\x7f]s$"),
        "ms": (1e-3, word("ms|msecs?|milli(?:s|_?secs?|_?seconds?)?") + "|毫秒"),
        "s": (1.0, word("s|secs?|seconds?|sek") + "|秒"),
        "min": (60.0, word("mins?|minutes?")),
        "h": (3600.0, "^h$|" + word("hours?")),
        "days": (86_400.0, word("days")),
    },
)
ANGLE = Units(
    "degrees",
    {
        "mrad": (DEGREES_PER_RADIAN / 1000, word(f"m(?:illi)?{_RAD}")),
        "rad": (DEGREES_PER_RADIAN, word(_RAD)),
        "mdeg": (1e-3, word(f"m(?:illi)?{_DEG}")),
        "cdeg": (0.01, word(f"c(?:enti)?{_DEG}")),
        "ddeg": (0.1, word(f"d(?:eci)?{_DEG}")),
        "deg": (1.0, word(_DEG) + "|°|度|^\ufffd$"),
    },
)
GYRO = Units(
    "deg/s",
    {
        "mdps": (1e-3, word(f"mdps|m(?:illi)?(?:{_DEG}|°){_PER_S}")),
        "cdps": (0.01, word(f"cdps|c(?:enti)?{_DEG}{_PER_S}")),
        "rpm": (6.0, word("rpm")),
        "rev/s": (360.0, word(f"(?:revs?|turns?){_PER_S}")),
        "mrad/s": (DEGREES_PER_RADIAN / 1000, word(f"m(?:illi)?{_RAD}{_PER_S}?")),
        "rad/s": (DEGREES_PER_RADIAN, word(f"{_RAD}{_PER_S}?")),
        "deg/s": (1.0, word(f"dps|{_DEG}{_PER_S}?") + rf"|°{_PER_S}?|^(?:[^\0-\x7f]+|o)_s$"),
    },
)
ACCEL = Units(
    "g",
    {
        "mm/s2": (G_PER_M_S2 / 1000, word("mm_s(?:ec)?(?:_?2|_s)?")),
        "cm/s2": (G_PER_M_S2 / 100, word("cm_s(?:ec)?(?:_?2|_s)?")),
        "ft/s2": (0.3048 * G_PER_M_S2, word("ft_s(?:ec)?(?:_?2|_s)?|fps2")),
        "m/s2": (G_PER_M_S2, word("m_s(?:ec)?(?:_?2|_s)?|ms_?2|mps(?:2|s)?|mss")),
        "mg": (1e-3, word("mg|milli_?gs?")),
        "g": (1.0, word("gs?|gforce")),
    },
)
