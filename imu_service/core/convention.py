"""Which of the twelve formulae gives the vertical, and on what authority."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, cast

from imu_drivers.hints import Axis, Order
from imu_drivers.provenance import Basis
from imu_drivers.readings import Description
from imu_service.core.options import Options
from imu_service.core.records import Record


class Setting(NamedTuple):
    """One part of how a source is read: the value as its flag takes it, and what it rests on."""

    value: str | float | bool
    basis: Basis


@dataclass(frozen=True)
class Convention(Record):
    order: Order = "wxyz"
    up: Axis = "+z"
    inverse: bool = False
    north: Axis | None = None
    basis: Basis = "assumed"


def convention_of(settled: Mapping[str, Setting], source: Description, options: Options) -> Convention:
    """The basis is the most telling among its parts'. Few sources state that they send no inverse, so that is free."""
    parts = {name: settled[name] for name in ("order", "up", "inverse", "euler") if name in settled}
    up = cast(Axis, parts["up"].value)
    # A north that was declared for another up means nothing in this world.
    north = options.world_axes[1] or (source.north if up == source.up else None)
    bases = {basis for name, (_, basis) in parts.items() if basis != "assumed" or name in ("order", "up")}
    ranking: tuple[Basis, ...] = ("given", "assumed", "inferred", "declared")
    basis = next(basis for basis in ranking if basis in bases)
    return Convention(
        cast(Order, parts["order"].value) if "order" in parts else "wxyz",
        up,
        bool(parts["inverse"].value),
        None if north and north[1] == up[1] else north,
        basis if basis == "given" else source.basis or basis,
    )
