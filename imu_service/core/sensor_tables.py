"""Words for a [sensors.NAME] table of the config file that has no effect. Free of NumPy."""

from __future__ import annotations

import difflib
from collections.abc import Collection

MAX_NAMES_SHOWN = 20
READING_OPTIONS = ("protocol", "columns", "time_unit")  # they say how a source's bytes become readings


def unmatched_tables(tables: Collection[str], sensors: Collection[str], more_may_come: bool = False) -> list[str]:
    """A warning for each. It is no error, since one file may serve several rigs and recordings."""

    def advice(name: str) -> str:
        if close := difflib.get_close_matches(name, [each for each in sensors if each not in tables], n=1):
            return f"did you mean [sensors.{close[0]}]?"
        return f"the sensors that take a table are {', '.join(list(sensors)[:MAX_NAMES_SHOWN]) or 'none'}"

    outcome = " so far" if more_may_come else ", so it is not applied"
    return [
        f"[sensors.{name}] in the config file matches no sensor{outcome}: {advice(name)}"
        for name in tables
        if name not in sensors
    ]
