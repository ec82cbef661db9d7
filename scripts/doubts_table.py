"""Writes the table of kinds in docs/doubts.md from the catalogue: python scripts/doubts_table.py"""

from __future__ import annotations

import re
from pathlib import Path
from typing import get_args

from imu_drivers.doubts import CATALOGUE, TOPICS, Quantity

PAGE = Path(__file__).parents[1] / "docs" / "doubts.md"
HEADER = "| `about` | what is unsure | may affect | remedy |\n|---|---|---|---|\n"


def row(about: str) -> str:
    kinds = [kind for kind in CATALOGUE if kind.about == about]
    affects = [each for each in get_args(Quantity) if any(each in kind.affects for kind in kinds)]
    flags = dict.fromkeys(f"`{kind.flag}`" for kind in kinds if kind.flag)
    return f"| `{about}` | {TOPICS[about]} | {', '.join(affects)} | {', '.join(flags) or 'in the message'} |\n"


def updated_page() -> str:
    table = HEADER + "".join(map(row, TOPICS))
    return re.sub(r"(?m)^\| `about` .*\n(?:\|.*\n)+", lambda _: table, PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
