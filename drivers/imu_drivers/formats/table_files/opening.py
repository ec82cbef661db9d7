"""From a table and its layout to a recording."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

from imu_drivers.errors import ContentError
from imu_drivers.formats.recording import BLOCK_ROWS, Recording
from imu_drivers.formats.source import Source
from imu_drivers.formats.table_files.json_document import as_json_lines, is_json_document
from imu_drivers.formats.table_files.siblings import find_siblings, joined
from imu_drivers.formats.table_files.text import Text
from imu_drivers.formats.table_files.text_file import TextFile
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings
from imu_drivers.tables.columns.layout import Layout
from imu_drivers.tables.columns.table import Table

MAX_REVERSED_ROWS = 2_000_000  # a file that is sorted newest first is held in memory

Blocks = Generator[Readings, None, None]


def open_text(source: Source, hints: Hints) -> TextFile:
    if not source.rereadable or not is_json_document(Text(source).head):
        return TextFile(source, hints)
    files = []
    for lines in as_json_lines(source):
        try:
            files.append(TextFile(lines, hints))
        except ContentError:
            if not files:
                raise
        if _wealth(files[-1]) > 1:
            break
    return max(files, key=_wealth)


def _wealth(file: TextFile) -> int:
    """How much motion a file holds: 0 for none, 1 for a gyro alone, and 2 for more."""
    layout = file.found.layout if file.found else None
    return 0 if not layout else 1 if layout.sensors[0].columns.keys() == {"gyro"} else 2


def recording_of(
    source: Source, table: Table, layout: Layout, hints: Hints, read: Callable[[Layout], Blocks]
) -> Recording:
    def open_table(other: Source) -> Table | None:
        found = open_text(other, Hints()).found
        return found.table if found else None

    clock = layout.sensors[0].clock
    is_reversed = bool(clock and clock.is_falling and table.reread)
    siblings = find_siblings(source, table, layout, hints, open_table)
    layout.keeps_order = bool(siblings)

    def blocks() -> Blocks:
        block = None
        with (
            closing(read(layout)) as rows,
            closing(joined(_reversed(rows) if is_reversed else rows, siblings)) as whole,
        ):
            for block in whole:
                if siblings and clock and clock.only_orders:
                    block.ticks = None
                parts = -(-len(block) // BLOCK_ROWS)
                yield from (
                    [block]
                    if parts < 2
                    else (block[len(block) * n // parts : len(block) * (n + 1) // parts] for n in range(parts))
                )
        if source.warnings:
            empty = (
                Readings(layout.sensors[0].description) if block is None else Readings(block.description, block.sensor)
            )
            yield replace(empty, warnings=tuple(dict.fromkeys(source.warnings)))

    return Recording(layout.format, blocks(), source.progress)


def _reversed(blocks: Iterator[Readings]) -> Iterator[Readings]:
    held, rows = [], 0
    for block in blocks:
        held.append(block)
        if (rows := rows + len(block)) > MAX_REVERSED_ROWS:
            raise ContentError(f"is sorted newest first, and has over {MAX_REVERSED_ROWS:,} rows: sort it by time")
    yield from (block[::-1] for block in reversed(held))
