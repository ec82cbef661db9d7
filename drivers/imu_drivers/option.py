"""How an option is declared, and the parsers of its value. Free of NumPy, so that `--help` is quick.

A parser takes text or a value of the right type. It raises ValueError with the words that follow "takes".
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from imu_drivers import units

# The groups of the pages' settings panel, in its order.
GROUPS = EVENTS, DIRECTIONS, UNITS = ("Spins and tricks", "Directions", "Units and columns")


@dataclass(frozen=True)
class Control:
    """An option's box or menu on the pages. Only an option that has one may be set by a request.

    So give none to an option that opens a port or a file.
    """

    group: str
    label: str
    choices: Sequence[str] | None = None  # for a menu
    examples: Sequence[str] = ()  # of what may be typed
    empty: str = "detect"  # what it means to leave it empty


def option(
    parse: Callable[[Any], Any], metavar: str, help: str, control: Control | None = None, default: float | None = None
) -> Any:
    """A field of Hints or Options."""
    return field(default=default, metadata={"parse": parse, "metavar": metavar, "help": help, "control": control})


def one_of(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if (text := str(value).strip().lower()) not in choices:
            raise ValueError(f"one of {', '.join(choices)}")
        return text

    return parse


def number(low: float, high: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        try:
            if not isinstance(value, bool) and low <= float(value) <= high:
                return float(value)
        except (TypeError, ValueError):
            pass
        raise ValueError(f"a number from {low:.10g} to {high:.10g}")

    return parse


def whole_number(low: int, high: int) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        if not (text := str(value).strip()).isdecimal() or not low <= int(text) <= high:
            raise ValueError(f"a whole number from {low} to {high}")
        return int(text)

    return parse


def switch(value: Any) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError("true or false")
    return text in ("true", "1", "yes", "on")


def unit_of(known: units.Units) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        try:
            return known.name_of(known.size_of(value))
        except ValueError:
            raise ValueError(f"one of {', '.join(known.known)}, or a number of {known.base} per count") from None

    return parse
