"""Rows that say in a cell what their x, y and z are, such as `12.5,gyro,0.1,0.2,0.3`: each tag gets its own columns."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Self

from imu_drivers.tables.columns.cells import Row
from imu_drivers.tables.columns.names import find_groups
from imu_drivers.tables.text.tokenizer import Tokenizer

MAX_TAGS = 32  # a phone has about this many sensors


def with_tags(inner: Tokenizer, sample: list[list[str]]) -> Tagged | None:
    """None unless the values' names say nothing, and some cell names a quantity."""
    groups = find_groups(inner.names)
    if len(groups) != 1 or groups[0].quantity not in ("xyz", "maybe quaternion"):
        return None
    components = dict(zip(groups[0].columns, groups[0].components, strict=True))
    for column in range(len(inner.names)):
        tags = list(dict.fromkeys(row[column] for row in sample))
        if len(tags) <= MAX_TAGS and any(map(names_quantity, tags)):
            filled = {
                tag: [at for at in components if any(row[at] for row in sample if row[column] == tag)] for tag in tags
            }
            return Tagged(inner, column, {tag: {at: components[at] for at in filled[tag]} for tag in tags})
    return None


def names_quantity(tag: str) -> bool:
    if not re.search(r"[^\W\d]{3}", tag):
        return False
    return any(group.quantity != "xyz" for group in find_groups([f"{tag} {axis}" for axis in "xyz"]))


class Tagged(Tokenizer):
    has_header = is_sparse = True

    def __init__(self, inner: Tokenizer, column: int, components: dict[str, dict[int, str]]) -> None:
        self.inner, self.column, self.tags = inner, column, list(components)
        self.format, self.notes, self.first_line = inner.format, inner.notes, inner.first_line
        self._moved = {column, *(at for columns in components.values() for at in columns)}
        self.names = ["" if at in self._moved else name for at, name in enumerate(inner.names)]
        self._places: dict[str, dict[int, int]] = {}
        for tag, columns in components.items():
            self._places[tag] = {at: len(self.names) + index for index, at in enumerate(columns)}
            unit = "".join(inner.names[max(columns, default=column)].partition("(")[1:])
            self.names += [f"{tag} {component} {unit}".strip() for component in columns.values()]

    def started(self, wanted: Collection[int]) -> Self:
        fresh = super().started(wanted)
        fresh.inner = self.inner.started(range(len(self.inner.names)))
        return fresh

    def cut(self, line: str) -> list[Row] | str:
        rows = self.inner.cut(line)
        return rows if isinstance(rows, str) else list(map(self._spread, rows))

    def flush(self) -> list[Row]:
        return list(map(self._spread, self.inner.flush()))

    def _spread(self, row: Row) -> Row:
        spread = ["" if at in self._moved else cell for at, cell in enumerate(row)] + [""] * (
            len(self.names) - len(row)
        )
        for source, place in self._places.get(str(row[self.column]), {}).items():
            spread[place] = row[source]
        return spread
