"""What the Tracker's shortcuts for a single live sample buy. Each is a second code path, which must pay its way."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from unittest.mock import patch

from results import Result, faster

from imu_drivers.readings import Readings
from imu_service.core.options import Options
from imu_service.core.standby.standby import Standby
from imu_service.core.steps.continuity import Continuity
from imu_service.core.timing.stamps import StampRepair
from imu_service.core.tracker import Tracker
from imu_service.simulation.source import simulated_readings

HZ, SECONDS, REPEATS = 100, 20, 5
WORTH_KEEPING = 1.3


def _store_rows(rows, values) -> None:
    for row, series in enumerate(values):
        rows[row] = series


ARRAYS_ONLY = {"as_series": lambda rows: rows, "row_of": lambda rows, row: rows[row], "store": _store_rows}


def cpu_s_for_each(samples: list[Readings]) -> float:
    tracker, start_s = Tracker.of(Options()), time.process_time()
    for number, sample in enumerate(samples):
        tracker.feed_readings(sample, 1 + number / HZ, 1.8e9 + number / HZ)
    return (time.process_time() - start_s) / len(samples)


def without_floats() -> ExitStack:
    patches = ExitStack()
    for module in [module for name, module in sys.modules.items() if name.startswith("imu_service.core")]:
        for name in ARRAYS_ONLY.keys() & vars(module).keys():
            patches.enter_context(patch.object(module, name, ARRAYS_ONLY[name]))
    return patches


def without_quick_checks() -> ExitStack:
    patches = ExitStack()
    patches.enter_context(patch.object(Continuity, "_passes_as_calm", lambda *_: False))
    patches.enter_context(patch.object(Standby, "feed", Standby._watch))
    patches.enter_context(patch.object(StampRepair, "_rise_plainly", lambda *_: False))
    return patches


def measure() -> Iterator[Result]:
    samples = [block[row : row + 1] for block in simulated_readings("demo", SECONDS, HZ) for row in range(len(block))]
    ways = {"ours": ExitStack, "with arrays only": without_floats, "without the quick checks": without_quick_checks}
    best_s = dict.fromkeys(ways, float("inf"))
    for _ in range(REPEATS):
        for name, way in ways.items():
            with way():
                best_s[name] = min(best_s[name], cpu_s_for_each(samples))
    ours_s = best_s.pop("ours")
    for name, other_s in best_s.items():
        yield faster("the Tracker's CPU time for one live sample", ours_s, name, other_s, WORTH_KEEPING)
