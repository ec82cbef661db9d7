"""What one sensor did in one recording."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from imu_drivers.doubts import Doubt
from imu_drivers.provenance import NorthKind, Provenance
from imu_service.analysis.event_rows import row_of_event, trust_cells
from imu_service.core.calibration.corrections import NO_CORRECTIONS, Corrections
from imu_service.core.convention import Convention
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.options import OptionError
from imu_service.core.states import State, States
from imu_service.export.event_table import event_frame

if TYPE_CHECKING:
    import pandas as pd

STRICT_QUANTITIES = frozenset({"time", "degrees", "samples"})  # what --strict allows no doubt on


@dataclass
class Summary:
    """`rows` counts what the file offers as attitude: each row is one of `samples`, or in `rejected` by reason.

    `first` and `last` are None only for a sensor with no usable sample, beside others that have some.
    `states` is filled by `imu_service.replay`; the command keeps none, so that its memory stays flat.
    """

    file: str
    sensor: str
    format: str
    convention: Convention
    clock: str
    samples: int
    rejected: dict[str, int]
    hz: float | None
    first: State | None = field(repr=False)
    last: State | None = field(repr=False)
    spins: list[Spin] = field(repr=False)
    warnings: list[str]
    states: States = field(repr=False, compare=False)
    tricks: list[Trick] = field(default_factory=list, repr=False)
    checked: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    fused: bool = False
    corrections: Corrections = field(default=NO_CORRECTIONS, repr=False)
    partly_fused: bool = field(default=False, repr=False)  # where the device's own attitude was frozen or not ready
    provenance: Provenance = field(default_factory=Provenance, repr=False, compare=False)  # at its end

    @property
    def north_kind(self) -> NorthKind | None:
        return self.provenance.north_kind

    @property
    def rows(self) -> int:
        return self.samples + sum(self.rejected.values())

    @property
    def duration_s(self) -> float:
        return self.last.t - self.first.t if self.first and self.last else 0.0

    @property
    def turns(self) -> float:
        return self.last.turns if self.last else 0.0

    @property
    def breaks(self) -> int:
        """How often a gap, a restart or a reconnect began a new segment."""
        return self.last.segment - self.first.segment if self.first and self.last else 0

    def to_pandas(self, events: Literal["spins", "tricks"] = "spins") -> pd.DataFrame:
        """A row for each spin or trick, with the columns that `--spins` and `--tricks` write."""
        if events not in ("spins", "tricks"):
            raise OptionError(f'to_pandas() takes "spins" or "tricks", not {events!r}: see also states.to_pandas()')
        return event_frame(events, self.event_rows(events))

    def event_rows(self, kind: str) -> Iterator[dict[str, Any]]:
        """Of its "spins" or "tricks". Each row says how far it can be trusted, since rows get sorted and copied."""
        shared = {"file": self.file, **trust_cells(self.doubts, self.checked, self.fused, self.convention.basis)}
        return (row_of_event(event.to_json()) | shared for event in getattr(self, kind))

    def to_json(self) -> dict[str, Any]:
        return {
            "file": self.file,
            "sensor": self.sensor,
            "format": self.format,
            "convention": self.convention.to_json(),
            "clock": self.clock,
            "rows": self.rows,
            "samples": self.samples,
            "rejected": self.rejected,
            "duration_s": self.duration_s,
            "hz": self.hz,
            "turns": self.turns,
            "first": self.first and self.first.to_json(),
            "last": self.last and self.last.to_json(),
            "spins": [spin.to_json() for spin in self.spins],
            "tricks": [trick.to_json() for trick in self.tricks],
            "fused": self.fused,
            "corrections": self.corrections.to_json(),
            "checked": self.checked,
            "doubts": [doubt.to_json() for doubt in self.doubts],
            "warnings": self.warnings,
        }


def events_of(summary: Summary) -> list[Spin | Trick]:
    return [*summary.spins, *summary.tricks]


def why_not_strict(summary: Summary) -> list[Doubt]:
    return [doubt for doubt in summary.doubts if doubt.contradicted or STRICT_QUANTITIES.intersection(doubt.affects)]
