"""What is applied to raw readings before they are fused, and its file. Free of NumPy, so that `--help` is quick."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any

from imu_drivers.provenance import AccelErrors
from imu_service.core.records import Doc, Record

FORMAT_KEY, FORMAT_VERSION = "imu_service_corrections", 1
MAX_FILE_BYTES = 65_536  # ours have under 1,000

Axes = tuple[float | None, float | None, float | None]
Matrix = tuple[tuple[float, ...], ...]

MAX_FIELD = 1e12
# Beyond these no chip is merely uncalibrated: the unit or the range is wrong, or the number is.
_LIMITS = {
    "gyro_bias_dps": (-2000.0, 2000.0),
    "gyro_scale": (0.5, 2.0),
    "accel_offset_g": (-0.5, 0.5),
    "accel_scale": (0.5, 2.0),
    "mag_offset": (-MAX_FIELD, MAX_FIELD),
    "mag_matrix": (-2.0, 2.0),
    "mag_delay_s": (-0.5, 0.5),
    "mag_strength": (1 / MAX_FIELD, MAX_FIELD),
}


@dataclass(frozen=True)
class Corrections(Record):
    """What is applied to raw readings before they are fused. Null for a part, or an axis, that is not known."""

    gyro_bias_dps: Annotated[Axes | None, Doc("corrected = (reading − bias) / scale")] = None
    gyro_scale: Axes | None = None
    accel_offset_g: Annotated[Axes | None, Doc("corrected = (reading − offset) / scale")] = None
    accel_scale: Axes | None = None
    mag_offset: Annotated[Axes | None, Doc("corrected = matrix × (reading − offset), in the source's own unit")] = None
    mag_matrix: Matrix | None = None
    mag_delay_s: Annotated[float | None, Doc("How much older than the gyro's its readings are.")] = None
    mag_strength: Annotated[float | None, Doc("Of the corrected field, by which a disturbed one is told.")] = None

    @classmethod
    def of(cls, parts: Any) -> Corrections:
        """From what `to_json` gives. Raises ValueError, which names the part that is wrong."""
        if not isinstance(parts, Mapping):
            raise ValueError("it holds no object")
        if unknown := sorted(map(str, parts.keys() - _LIMITS.keys())):
            raise ValueError(f"{unknown[0][:40]!r} is no correction")
        return cls(**{name: _checked(name, value) for name, value in parts.items() if value is not None})

    @classmethod
    def from_file(cls, content: bytes) -> Corrections:
        try:
            parts = json.loads(content)
        except (ValueError, RecursionError):
            raise ValueError("it is not JSON") from None
        if not isinstance(parts, dict) or type(version := parts.pop(FORMAT_KEY, None)) is not int:
            raise ValueError(f"it has no {FORMAT_KEY} with a version")
        if version > FORMAT_VERSION:
            raise ValueError("a newer imu-service wrote it, so upgrade")
        return cls.of(parts)

    def to_file(self) -> bytes:
        lines = (f'  "{name}": {json.dumps(part)}' for name, part in {FORMAT_KEY: FORMAT_VERSION, **vars(self)}.items())
        return ("{\n" + ",\n".join(lines) + "\n}\n").encode()

    @property
    def accel_errors(self) -> AccelErrors | None:
        """None if neither the offset nor the scale is known. An axis that is not known has no error."""
        if not (self.accel_offset_g or self.accel_scale):
            return None
        offset, scale = self.accel_offset_g or (None,) * 3, self.accel_scale or (None,) * 3
        return (*(part or 0.0 for part in offset), *(part or 1.0 for part in scale))

    def is_near(self, other: Corrections) -> bool:
        """The same parts are known, and differ by no more than their noise."""
        field = 0.005 * (self.mag_strength or 0.0)
        slacks = {"gyro_bias_dps": 0.03, "mag_offset": field, "mag_strength": field, "mag_matrix": 0.005}
        return all(_is_near(part, getattr(other, name), slacks.get(name, 0.001)) for name, part in vars(self).items())

    def over(self, other: Corrections) -> Corrections:
        """These, and the other's for each part that these lack."""
        parts = ((part.name, getattr(self, part.name), getattr(other, part.name)) for part in fields(self))
        return Corrections(**{name: theirs if ours is None else ours for name, ours, theirs in parts})


NO_CORRECTIONS = Corrections()


def _checked(name: str, value: Any) -> Any:
    low, high = _LIMITS[name]

    def number(item: Any) -> float:
        if isinstance(item, bool) or not isinstance(item, int | float) or not low <= item <= high:
            raise ValueError(f"{name} takes numbers from {low:g} to {high:g}")
        return float(item)

    def three(items: Any) -> Any:
        if not isinstance(items, list | tuple) or len(items) != 3:
            raise ValueError(f"{name} takes lists of three")
        return items

    if name in ("mag_delay_s", "mag_strength"):
        return number(value)
    if name == "mag_matrix":
        matrix = tuple(tuple(map(number, three(row))) for row in three(value))
        if not all(2 * row[at] > sum(map(abs, row)) for at, row in enumerate(matrix)):
            raise ValueError("mag_matrix must be near the identity, since it can't swap or mirror axes")
        return matrix
    axes = tuple(None if item is None else number(item) for item in three(value))
    return None if axes == (None,) * 3 else axes


def _is_near(a: Any, b: Any, slack: float) -> bool:
    if a is None or b is None:
        return a is b
    return (
        all(_is_near(*pair, slack) for pair in zip(a, b, strict=True)) if isinstance(a, tuple) else abs(a - b) <= slack
    )
