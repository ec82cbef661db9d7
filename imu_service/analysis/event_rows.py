"""The rows of `--spins`, `--tricks` and the `spins` command, for programs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from imu_drivers.doubts import Doubt
from imu_drivers.provenance import Provenance
from imu_service.export.state_csv import doubtful_cell

NEARLY_ALONG = 0.94  # the cosine of 20°: an axis this close to a direction is named after it
NEARLY_ACROSS = 0.34  # the sine of 20°


def describe_direction(vertical: float) -> str:
    """Of an axis with this vertical component."""
    if abs(vertical) <= NEARLY_ACROSS:
        return "flip or roll"
    sense = "counter-clockwise" if vertical > 0 else "clockwise"
    return f"{sense} from above" if abs(vertical) >= NEARLY_ALONG else f"{sense}, tilted"


def row_of_stored(event: Mapping[str, Any]) -> dict[str, Any]:
    """The cells on its trust are empty where an earlier release stored it."""
    if not (trust := event["trust"]):
        return row_of_event(event) | dict.fromkeys(trust_cells((), (), False, ""))
    doubts = list(map(Doubt.from_json, trust["doubts"]))
    return row_of_event(event) | trust_cells(doubts, trust["checked"], trust["fused"], trust["basis"])


def row_of_event(event: Mapping[str, Any]) -> dict[str, Any]:
    return {**event, "direction": describe_direction(event["vertical"])}


def trust_cells(doubts: Sequence[Doubt], checked: Sequence[str], fused: bool, basis: str) -> dict[str, Any]:
    return {
        "doubtful": doubtful_cell(Provenance(doubts=tuple(doubts))),
        "doubts": " | ".join(doubt.message for doubt in doubts),
        "checked": " ".join(checked),
        "fused": fused,
        "basis": basis,
    }
