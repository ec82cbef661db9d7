"""Which of the twelve formulae gives the vertical, and on what authority."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from imu_drivers.hints import Axis, Order
from imu_drivers.readings import Description
from imu_service.core.options import Options

Basis = Literal["given", "inferred", "declared", "assumed"]


class Setting(NamedTuple):
    """One part of how a source is read: the value as its flag takes it, and what it rests on."""

    value: str | float | bool
    basis: Basis


@dataclass(frozen=True)
class Convention:
    order: Order = "wxyz"
    up: Axis = "+z"
    inverse: bool = False
    north: Axis | None = None
    basis: Basis = "assumed"

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Findings:
    """What the data itself decided. None means that it could not tell."""

    order: Order | None = None
    up: Axis | None = None
    inverse: bool | None = None
    gyro_to_dps: float | None = None
    accel_to_g: float | None = None
    gyro_is_foreign: bool = False  # its axes are not the attitude's, so it is left out
    accel_is_foreign: bool = False
    gyro_unit_is_guessed: bool = False  # raw data needs a unit, even where it shows none
    warnings: tuple[str, ...] = ()


def settle_convention(options: Options, findings: Findings, declared: Description) -> Convention:
    """A flag outranks decisive data, which outranks what the source declares, which outranks the default."""
    given_up, given_north = options.world_axes
    up = given_up or findings.up or declared.up or "+z"
    # A north that was declared for another up means nothing in this world.
    north = given_north or (declared.north if up == declared.up else None)
    inverse = next(value for value in (options.inverse, findings.inverse, declared.inverse, False) if value is not None)
    order = options.order or findings.order or declared.order

    basis: Basis = "declared" if order and declared.up else "assumed"
    if order and (findings.up or (declared.up and (findings.order or findings.inverse is not None))):
        basis = "inferred"
    if findings.inverse or (findings.order and findings.order != declared.order):
        basis = "inferred"
    if options.order or given_up or options.inverse is not None:
        basis = "given"
    return Convention(order or "wxyz", up, inverse, None if north and north[1] == up[1] else north, basis)
