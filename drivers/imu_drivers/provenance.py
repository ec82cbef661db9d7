"""How far the states in one of our own files can be trusted: what we write beside them, and read back.

Without it, replaying an export would make every guess behind it look declared. Free of NumPy.
"""

from __future__ import annotations

import json
import math
from dataclasses import dataclass
from typing import Literal, get_args

from imu_drivers.doubts import PROVENANCE_LOST, Claim, Doubt, Quantity

Basis = Literal["given", "inferred", "declared", "assumed"]
NorthKind = Literal["true", "magnetic"]
Thresholds = tuple[tuple[str, float], ...]  # of spins and tricks, by their options' names
AccelErrors = tuple[float, ...]  # an accelerometer's offset in g and then its scale, each for the sensor's x, y and z

FORMAT_VERSION = 3  # of our table of states and our MCAP files. Version 1 has no provenance, and 2 no magnetometer
MAX_TEXT_CHARS = 32_000  # what a spreadsheet's cell holds; a sensor with every doubt takes a tenth of it
TUM_COMMENT = "# imu_service_provenance "  # the first line of our TUM files, before the text
TUM_LEVEL_COMMENT = "# imu_service_level_axis "  # and the second, before the axis


@dataclass(frozen=True, slots=True)
class Provenance:
    basis: Basis = "assumed"  # of the convention
    fused: bool = False
    checked: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    live: bool = False  # a recording, which can't be made again as an export can
    mount: tuple[float, ...] | None = None  # the quaternion by which the readings were turned; `calibrate` undoes it
    north_kind: NorthKind | None = None
    thresholds: Thresholds = ()  # those that were not the defaults
    accel_errors: AccelErrors | None = None  # `accel_g` is written uncorrected, and `linear_accel_g` needs these

    @property
    def claims(self) -> tuple[Claim, ...]:
        return tuple(Claim(doubt.about, "guessed", doubt) for doubt in self.doubts)

    @property
    def doubted(self) -> tuple[Quantity, ...]:
        """What any of the doubts affects."""
        return tuple(each for each in get_args(Quantity) if any(each in doubt.affects for doubt in self.doubts))

    def to_text(self) -> str:
        """One line of JSON, in ASCII."""
        doubts = [doubt.to_json() for doubt in self.doubts]
        fields = {"live": self.live, "basis": self.basis, "fused": self.fused, "checked": self.checked}
        known = {name: value for name in ("mount", "north_kind", "accel_errors") if (value := getattr(self, name))}
        known |= {"thresholds": dict(self.thresholds)} if self.thresholds else {}
        return json.dumps(fields | {"doubts": doubts} | known, separators=(",", ":"))

    @classmethod
    def from_text(cls, text: str | bytes) -> Provenance:
        """UNKNOWN for text that is damaged."""
        try:
            fields = json.loads(text[:MAX_TEXT_CHARS])
            doubts = tuple(map(Doubt.from_json, fields["doubts"]))
            mount = tuple(map(float, fields.get("mount", ()))) or None
            read = cls(
                fields["basis"],
                fields["fused"] is True,
                tuple(fields["checked"]),
                doubts,
                fields["live"] is True,
                mount,
                fields.get("north_kind"),
                tuple((str(name), float(value)) for name, value in dict(fields.get("thresholds", {})).items()),
                tuple(map(float, fields.get("accel_errors", ()))) or None,
            )
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
            return UNKNOWN
        is_sound = read.basis in get_args(Basis) and all(isinstance(name, str) for name in read.checked)
        is_sound &= read.north_kind in (None, *get_args(NorthKind))
        is_sound &= not mount or (len(mount) == 4 and math.isclose(math.hypot(*mount), 1))
        if errors := read.accel_errors:
            is_sound &= len(errors) == 6 and all(map(math.isfinite, errors)) and min(errors[3:]) > 0
        return read if is_sound and all(map(_is_sound, doubts)) else UNKNOWN


UNKNOWN = Provenance(doubts=(PROVENANCE_LOST.fill(),))


def _is_sound(doubt: Doubt) -> bool:
    has_texts = all(isinstance(text, str) for text in (doubt.about, doubt.message, doubt.flag or ""))
    return has_texts and isinstance(doubt.contradicted, bool) and all(q in get_args(Quantity) for q in doubt.affects)
