"""What every recording format offers."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, field

from imu_drivers.readings import Readings

BLOCK_ROWS = 65_536  # about what a reader puts in one block, so that memory stays flat


@dataclass
class Recording:
    """An opened file. `blocks` runs once, and closing it releases the file; open the file again to rewind."""

    format: str
    blocks: Generator[Readings, None, None]  # each sensor's blocks are in order; sensors may interleave
    progress: Callable[[], float | None] = lambda: None  # the fraction read so far, where that is known
    formats: dict[str | None, str] = field(default_factory=dict)  # by sensor, where a folder's files have their own
