"""How a source is to be read, on what basis, and what is still in doubt."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from imu_drivers.doubts import Doubt, DoubtKind
from imu_drivers.readings import Floats
from imu_service.core.convention import Convention, Setting
from imu_service.core.judge.excerpt import Excerpt
from imu_service.core.judge.forms import AXIS_MAPS, SAME_AXES, Form
from imu_service.core.options import flag_name

SAME_SCALE = 0.05  # a measured scale moves by less from one look to the next, which is no news


class Scale(NamedTuple):
    """From a gyro's or an accelerometer's numbers to °/s or g."""

    factor: float = 1.0
    wrap: float = 0.0  # 2**16 or 2**32, where negative counts are printed as unsigned numbers
    axis_map: int = SAME_AXES

    def applied(self, vectors: Floats) -> Floats:
        if self.wrap:
            vectors = np.where(vectors >= self.wrap / 2, vectors - self.wrap, vectors)
        scaled = vectors * self.factor
        return scaled if self.axis_map == SAME_AXES else scaled @ AXIS_MAPS[self.axis_map].T


@dataclass
class Verdict:
    """Filled in by one review, and not changed afterwards."""

    form: Form | None = None  # None where the attitude is fused here
    convention: Convention = field(default_factory=Convention)
    gyro: Scale | None = field(default_factory=Scale)  # None where it is left out
    accel: Scale | None = field(default_factory=Scale)
    keeps_mag: bool = True
    clock: dict[str, float] = field(default_factory=dict)  # `tick_s` or `hz`, in place of the Description's
    settled: dict[str, Setting] = field(default_factory=dict)  # by the name of the option that would say so
    checked: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    resolved: set[str] = field(default_factory=set)  # doubts of drivers and other stages that no longer hold
    notes: list[str] = field(default_factory=list)  # worth knowing, though no number is in doubt
    step_s: float = field(default=0.0, compare=False)  # from one sample to the next, as far as known
    evidence: object = field(default=None, compare=False)  # stands for the samples that it is about
    past: Excerpt | None = field(default=None, compare=False)  # those samples, if it overturns the verdict before
    is_frozen: bool = False  # gravity has moved as the gyro says, and the attitude has not
    is_young: bool = False  # it rests on the first seconds alone
    wants_more: bool = False  # other motion could still settle or confirm something

    @property
    def doubted(self) -> set[str]:
        """What its doubts are about."""
        return {doubt.about for doubt in self.doubts}

    def doubt(self, kind: DoubtKind, **blanks: object) -> None:
        self.doubts.append(kind.fill(**blanks))

    def withdraw(self, about: str) -> None:
        self.doubts = [doubt for doubt in self.doubts if doubt.about != about]

    def has_steps_of(self, earlier: Verdict) -> bool:
        """Whether the steps between samples are as large under both. Another unit or sequence changes them."""
        ours, theirs = self.form, earlier.form
        return bool(ours and theirs and (ours.angle_scale, ours.euler) == (theirs.angle_scale, theirs.euler))

    def overturns(self, earlier: Verdict) -> bool:
        """Whether the attitudes or times that the earlier verdict gave can't be continued by this one's."""
        if (self.form, self.convention.up) != (earlier.form, earlier.convention.up):
            return True
        if self.clock.keys() != earlier.clock.keys() or any(
            _differ(value, earlier.clock[name]) for name, value in self.clock.items()
        ):
            return True
        if (self.form and not self.is_frozen) or not (self.gyro and earlier.gyro):
            return False
        return bool(
            _differ(self.gyro.factor, earlier.gyro.factor)
            or (self.gyro.wrap, self.gyro.axis_map) != (earlier.gyro.wrap, earlier.gyro.axis_map)
            or (self.accel and self.accel.wrap) != (earlier.accel and earlier.accel.wrap)
        )

    def reads_like(self, other: Verdict) -> bool:
        """Whether the two give the same numbers, with the same doubts."""
        same_numbers = not self.overturns(other) and self.keeps_mag == other.keeps_mag
        same_scales = _same_scale(self.gyro, other.gyro) and _same_scale(self.accel, other.accel)
        return same_numbers and same_scales and self.doubted == other.doubted

    def forgets(self, earlier: Verdict) -> bool:
        """Whether it falls back on a guess or a label, where the data had shown something else."""
        for name, found in earlier.settled.items():
            now = self.settled.get(name, found)
            if found.basis == "inferred" != now.basis and now.value != found.value:
                return True
        return bool(self.gyro and not earlier.gyro and "gyro" not in self.checked)

    def keep_contradictions(self, earlier: Verdict) -> None:
        """They stand until the source is read in another way, or something more is confirmed.

        So do its other doubts, while nothing at all is confirmed.
        """
        if not self.overturns(earlier) and set(self.checked) <= set(earlier.checked):
            doubted = self.doubted
            for doubt in earlier.doubts:
                setting = self.settled.get(doubt.about)
                is_open = setting and setting.basis != "inferred" and not self.checked
                if doubt.about not in doubted and (doubt.contradicted or is_open):
                    self.doubts.append(doubt)


def as_flags(values: Mapping[str, str | float | bool]) -> str:
    return " ".join(
        flag_name(name if value else f"no_{name}") if isinstance(value, bool) else f"{flag_name(name)} {value}"
        for name, value in values.items()
    )


def _differ(a: float, b: float) -> bool:
    return not math.isclose(a, b, rel_tol=SAME_SCALE)


def _same_scale(a: Scale | None, b: Scale | None) -> bool:
    return a[1:] == b[1:] and not _differ(a.factor, b.factor) if a and b else a == b
