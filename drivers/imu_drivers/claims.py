"""What a driver chose on a source's behalf, and what a user is told where nothing confirms the choice.

A driver never decides that its guess is right. It passes the guess on as a Claim, and the judge either settles it from
the source's other sensors or reports it as a Doubt. Free of NumPy.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

Quantity = Literal["time", "attitude", "vertical", "heading", "degrees", "samples"]
ClaimBasis = Literal["given", "declared", "guessed"]


@dataclass(frozen=True, slots=True)
class Doubt:
    """A guess that nothing settles, or a reading that the source's other sensors contradict."""

    about: str  # such as "gyro_unit"; a sensor has at most one doubt about each thing
    affects: tuple[Quantity, ...]
    message: str  # one sentence: what was assumed or seen, and what to do
    flag: str | None = None  # the flag that settles it
    contradicted: bool = False

    def to_json(self) -> dict[str, Any]:
        return {
            "about": self.about,
            "affects": list(self.affects),
            "message": self.message,
            "flag": self.flag,
            "contradicted": self.contradicted,
        }

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Doubt:
        return cls(
            fields["about"],
            tuple(fields["affects"]),
            fields["message"],
            fields.get("flag"),
            fields.get("contradicted", False),
        )


@dataclass(frozen=True, slots=True)
class Claim:
    """One choice. The value itself is in the Description."""

    about: str
    basis: ClaimBasis
    doubt: Doubt | None = None  # what stands unless the judge can settle the matter


def guess(about: str, affects: str, message: str, flag: str | None = None) -> Claim:
    """`affects` holds Quantities with spaces between them."""
    quantities = tuple(each for each in get_args(Quantity) if each in affects.split())
    return Claim(about, "guessed", Doubt(about, quantities, message, flag))
