"""What the writer of each `--out` format offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import BinaryIO

from imu_drivers.provenance import Provenance
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import States


class Writer(ABC):
    def __init__(self, file: BinaryIO) -> None:
        """The file is a draft from `whole_file`, so its folder may be used for anything temporary."""
        self.file = file
        self.warnings: list[str] = []

    @abstractmethod
    def write(self, states: States, provenance: Provenance) -> None:
        """One or more states of a sensor. Each sensor's come in order; sensors may interleave."""

    def write_events(self, events: Sequence[Spin | Trick]) -> None:  # noqa: B027
        """All of them, after the states. Most formats have no place for them."""

    def finish(self) -> None:  # noqa: B027
        """Complete the file. It is not called for a file that is to be thrown away."""
