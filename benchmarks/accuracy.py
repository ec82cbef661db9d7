"""The error of spin degrees on simulated sensors, beside a plain threshold detector; and real rotations, by sport.

The real recordings are not in this repository: IMU_TEST_DATA names the folder that holds `sports/`.
"""

from __future__ import annotations

import json
import os
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from imu_service import Spin, Tracker, Trick
from imu_service.analysis.summarize import summarize
from imu_service.core.options import Options
from imu_service.simulation.source import simulated_readings
from imu_service.simulation.truth import true_spins

DURATION_S = 600
THRESHOLD_DPS, LEAST_DEG = 30, 150
SENSORS = {
    "clean, 100 Hz": "hz=100",
    "0.05° of noise, 100 Hz": "hz=100&noise=0.05",
    "0.3° of noise, 400 Hz": "hz=400&noise=0.3",
    "two decimals": "hz=100&decimals=2",
    "each value held for 4 rows": "hz=200&hold=4",
    "stamps in 16 ms clumps": "hz=200&bursts=0.016",
    "10% of rows lost": "hz=100&lost=0.1",
    "1% of rows garbage": "hz=100&glitches=0.01",
}

Found = list[tuple[float, float, float]]  # start, end and degrees


def by_tracker(t: np.ndarray, q: np.ndarray) -> Found:
    tracker = Tracker()
    events = tracker.feed(t, q).events + tracker.finish().events
    return [(spin.start_t, spin.end_t, spin.degrees) for kind, spin in events if kind == "spin_end"]


def by_threshold(t: np.ndarray, q: np.ndarray) -> Found:
    """A spin lasts while each step's rate is over the threshold; its degrees are the sum of their angles."""
    usable = np.linalg.norm(q, axis=1) > 0.5
    t, attitude = t[usable], Rotation.from_quat(q[usable], scalar_first=True)
    steps_deg = np.degrees((attitude[:-1].inv() * attitude[1:]).magnitude())
    edges = np.flatnonzero(np.diff(steps_deg > THRESHOLD_DPS * np.diff(t), prepend=False, append=False))
    runs = [(t[start], t[end], steps_deg[start:end].sum()) for start, end in edges.reshape(-1, 2)]
    return [run for run in runs if run[2] >= LEAST_DEG]


def score(found: Found, truth: Found) -> str:
    """A true spin is found if just one find overlaps its middle half. Other finds are false."""
    errors_deg, used = [], set()
    for start, end, degrees in truth:
        quarter = (end - start) / 4
        over = [find for find in found if find[0] < end - quarter and find[1] > start + quarter]
        if len(over) == 1 and over[0] not in used:
            errors_deg.append(abs(over[0][2] - degrees))
            used.add(over[0])
    errors = f"{np.median(errors_deg):.2f}° | {max(errors_deg):.2f}°" if errors_deg else " | "
    return f"{len(errors_deg)}/{len(truth)} | {len(found) - len(used)} | {errors}"


def is_right(label: dict[str, Any], found: list[Spin] | list[Trick]) -> bool:
    """Just one is this rotation, and it rounds to the named half turn or is within 10% of the measured angle."""
    least_s = (label["end_s"] - label["start_s"]) / 5
    hits = [each for each in found if overlap_s(label, each) > min(least_s, each.duration_s / 2)]
    slack_deg = label["degrees"] / 10 if label.get("measured") else 90
    sizes = [max(hit.degrees, getattr(hit, "twist_degrees", 0)) for hit in hits]
    return len(sizes) == 1 and abs(sizes[0] - label["degrees"]) < slack_deg


def overlap_s(label: dict[str, Any], found: Spin | Trick) -> float:
    return float(min(label["end_s"], found.start_t + found.duration_s) - max(label["start_s"], found.start_t))


def print_real(sports: Path) -> None:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for entry in json.loads((sports / "manifest.json").read_text(encoding="utf-8")):
        flags, labels = entry["flags"], entry["events"]
        options = {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        summary = summarize(sports / entry["file"], Options.of(options))[0]
        hits = [(is_right(label, summary.tricks), is_right(label, summary.spins)) for label in labels]
        counts[entry["activity"]].update(
            {
                "rotations": len(labels),
                "right": sum(map(any, hits)),
                "as a trick": sum(trick for trick, _ in hits),
                "as a spin": sum(spin for _, spin in hits),
                "tricks outside the labels": sum(
                    all(overlap_s(label, trick) <= 0 for label in labels) for trick in summary.tricks
                ),
            }
        )
    names = list(next(iter(counts.values())))
    print(f"| sport | {' | '.join(names)} |\n|---|" + "--:|" * len(names))
    for sport, count in [*counts.items(), ("all", sum(counts.values(), Counter[str]()))]:
        print(f"| {sport} | {' | '.join(str(count[name]) for name in names)} |")
    print("\nThe windows are model-labelled, and a named jump's degrees are nominal.\n")


def main() -> None:
    if folder := os.environ.get("IMU_TEST_DATA"):
        print_real(Path(folder, "sports"))
    else:
        print("Set IMU_TEST_DATA for the figures on real recordings.\n")
    print("| sensor | found | false | median error | worst | threshold: found | false | median error | worst |")
    print("|---|" + "--:|" * 8)
    for name, settings in SENSORS.items():
        blocks = list(simulated_readings(f"demo?{settings}", DURATION_S))
        t = np.concatenate([block.ticks * block.description.tick_s for block in blocks])
        q = np.concatenate([block.quaternion for block in blocks])
        truth = [(spin.start_t, spin.end_t, spin.degrees) for spin in true_spins(f"demo?{settings}", DURATION_S)]
        print(f"| {name} | {score(by_tracker(t, q), truth)} | {score(by_threshold(t, q), truth)} |", flush=True)
