"""What the writer of each `--out` format offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import BinaryIO

from imu_service.core.events.spin import Spin
from imu_service.core.states import States


class Writer(ABC):
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.warnings: list[str] = []

    @abstractmethod
    def write(self, states: States) -> None:
        """One or more states of a sensor. Each sensor's come in order; sensors may interleave."""

    def write_spins(self, spins: Sequence[Spin]) -> None:  # noqa: B027
        """Most formats have no place for them."""

    def finish(self) -> None:  # noqa: B027
        """Complete the file. It is not called for a file that is to be thrown away."""
