"""The rows of `--spins`, `--tricks` and the `spins` command, for programs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from imu_drivers.provenance import Provenance
from imu_service.offline.wording import describe_direction
from imu_service.outputs.files.state_csv import doubtful_cell

if TYPE_CHECKING:
    from imu_service.offline.summary import Summary


def rows_of_summary(summary: Summary, kind: str) -> Iterator[dict[str, Any]]:
    """Of its "spins" or "tricks". Each row says how far it can be trusted, since rows get sorted and copied."""
    shared = {
        "file": summary.file,
        "doubtful": doubtful_cell(Provenance(doubts=tuple(summary.doubts))),
        "doubts": " | ".join(doubt.message for doubt in summary.doubts),
        "checked": " ".join(summary.checked),
        "fused": summary.fused,
        "basis": summary.convention.basis,
    }
    return (row_of_event(event.to_json()) | shared for event in getattr(summary, kind))


def row_of_event(event: Mapping[str, Any]) -> dict[str, Any]:
    return {**event, "direction": describe_direction(event["vertical"])}
