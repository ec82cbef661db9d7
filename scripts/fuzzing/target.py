"""One thing to fuzz."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple


class Target(NamedTuple):
    run: Callable[[bytes], None]  # raises where the product is at fault
    seeds: Callable[[], list[bytes]]
    max_bytes: int
