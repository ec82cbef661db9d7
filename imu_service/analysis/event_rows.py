"""The rows of `--spins`, `--tricks` and the `spins` command, for programs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from imu_drivers.claims import Doubt
from imu_drivers.provenance import Provenance
from imu_service.analysis.wording import describe_direction
from imu_service.export.state_csv import doubtful_cell

if TYPE_CHECKING:
    from imu_service.analysis.summary import Summary


def rows_of_summary(summary: Summary, kind: str) -> Iterator[dict[str, Any]]:
    """Of its "spins" or "tricks". Each row says how far it can be trusted, since rows get sorted and copied."""
    trust = _trust_cells(summary.doubts, summary.checked, summary.fused, summary.convention.basis)
    shared = {"file": summary.file, **trust}
    return (row_of_event(event.to_json()) | shared for event in getattr(summary, kind))


def row_of_stored(event: Mapping[str, Any]) -> dict[str, Any]:
    """The cells on its trust are empty where an earlier release stored it."""
    if not (trust := event["trust"]):
        return row_of_event(event) | dict.fromkeys(_trust_cells((), (), False, ""))
    doubts = list(map(Doubt.from_json, trust["doubts"]))
    return row_of_event(event) | _trust_cells(doubts, trust["checked"], trust["fused"], trust["basis"])


def row_of_event(event: Mapping[str, Any]) -> dict[str, Any]:
    return {**event, "direction": describe_direction(event["vertical"])}


def _trust_cells(doubts: Sequence[Doubt], checked: Sequence[str], fused: bool, basis: str) -> dict[str, Any]:
    return {
        "doubtful": doubtful_cell(Provenance(doubts=tuple(doubts))),
        "doubts": " | ".join(doubt.message for doubt in doubts),
        "checked": " ".join(checked),
        "fused": fused,
        "basis": basis,
    }
