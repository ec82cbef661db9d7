"""What to simulate: one table for `demo?noise=0.1` and for the flags. Free of NumPy, so that `--help` is quick."""

from __future__ import annotations

import re
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from imu_drivers.option import number, option, whole_number
from imu_service.core.options import OptionError

DEFAULT_HZ = 100.0
MAX_HZ = 10_000  # beyond any IMU's attitude output, and a microsecond stamp is still good to 1% of a step


class Scenario(NamedTuple):
    summary: str
    rate_dps: float | None = None  # the default of the option `rate`; None where it does not apply


SCENARIOS = {
    "demo": Scenario("a varied mix of spins, flips, sway and rest"),
    "turntable": Scenario("one steady spin about the vertical", 200.0),
    "wobble": Scenario("a wobbling disc: four turns and a rest, again and again", 540.0),
    "tumble": Scenario("fast rotation whose axis never settles, so no spin about a body axis", 400.0),
    "skater": Scenario("jumps of one to two and a half turns, out of one endless curve"),
    "somersault": Scenario("twisting somersaults, with a rest after each"),
    "rest": Scenario("level and still"),
    "helix": Scenario("the Frenet frame of a rising helix: one steady spin about a slanted body axis", 90.0),
}


@dataclass(frozen=True)
class Simulation:
    """Build it with `parse`, which checks the values."""

    scenario: str
    seed: int = option(whole_number(0, 2**32 - 1), "N", "picks the random moves and faults (0)", default=0)
    hz: float | None = option(number(1, MAX_HZ), "HZ", f"samples a second ({DEFAULT_HZ:g})")
    rate: float | None = option(number(0.1, 20_000), "DPS", "the top angular speed, for scenarios that have one")
    noise: float = option(number(0, 30), "DEG", "the attitude's standard error about each axis", default=0.0)
    sign_flips: float = option(number(0, 1), "SHARE", "the share of quaternions sent as -q", default=0.0)
    glitches: float = option(number(0, 1), "SHARE", "the share of quaternions that are zero or far off", default=0.0)
    lost: float = option(number(0, 0.99), "SHARE", "the share of samples that never arrive", default=0.0)
    hold: int = option(whole_number(1, 1000), "N", "send each measurement N times", default=1)
    decimals: int | None = option(whole_number(1, 6), "N", "round the quaternion to N decimals")
    bursts: float = option(number(0, 10), "S", "samples arrive, and are stamped, together every S seconds", default=0.0)

    @classmethod
    def parse(cls, text: str, **overrides: Any) -> Simulation:
        """Read `NAME` or `NAME?option=value&option=value`. An override outranks the text, unless it is None."""
        name, _, query = text.partition("?")
        if name not in SCENARIOS:
            raise OptionError(f"there is no scenario {name!r}: choose one of {', '.join(SCENARIOS)}")
        pairs = (part.partition("=") for part in re.split("[&,]", query) if part)
        given = {key.strip().replace("-", "_"): value for key, _, value in pairs}
        given |= {key: value for key, value in overrides.items() if value is not None}
        if "rate" in given and SCENARIOS[name].rate_dps is None:
            raise OptionError(f"the scenario {name} has no rate to set: leave it out, or choose turntable")
        return cls(name, **{key: _checked(key, value) for key, value in given.items()})

    @property
    def sample_hz(self) -> float:
        return self.hz or DEFAULT_HZ

    def sample_count(self, duration_s: float) -> int:
        return max(1, round(duration_s * self.sample_hz))


OPTIONS = {each.name: each.metadata for each in fields(Simulation) if each.metadata}


def _checked(name: str, value: Any) -> Any:
    if name not in OPTIONS:
        raise OptionError(f"a scenario has no option {name!r}: the options are {', '.join(OPTIONS)}")
    try:
        return OPTIONS[name]["parse"](value)
    except ValueError as error:
        raise OptionError(f"the simulator's {name} takes {error}, not {value!r}") from None
