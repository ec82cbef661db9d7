"""A file with one stream's rows after another's, under the same names, read as a file for each stream."""

from __future__ import annotations

from collections import Counter
from collections.abc import Generator
from contextlib import closing
from functools import partial
from pathlib import PurePosixPath

from imu_drivers.formats.archives import Members, as_neighbours
from imu_drivers.formats.table_files.text import Rewritten, Text
from imu_drivers.formats.table_files.text_file import TextFile
from imu_drivers.tables.text.lines import LineSplitter
from imu_drivers.tables.text.tagged import MAX_TAGS, Tagged, names_quantity


def stacked_streams(file: TextFile) -> Members | None:
    """None where the rows have no tags, or streams take turns."""
    tagged = file.found.tokenizer if file.found else None
    if not isinstance(tagged, Tagged) or not file.source.rereadable:
        return None
    runs: list[str] = []
    with closing(_tagged_lines(file, tagged)) as blocks:
        for tag in (tag for block in blocks for tag, _ in block):
            if tag not in runs[-1:]:
                if tag in runs or len(runs) == MAX_TAGS:
                    return None
                runs.append(tag)

    def lines_of(wanted: str) -> Generator[list[str], None, None]:
        yield [f"{line}\n" for line in file.lines[: tagged.first_line]]
        with closing(_tagged_lines(file, tagged)) as blocks:
            yield from ([f"{line}\n" for tag, line in block if tag == wanted] for block in blocks)

    streams: Members = {
        PurePosixPath(tag): Rewritten(file.source, f"{file.source.label}/{tag}", partial(lines_of, tag))
        for tag in filter(names_quantity, runs)
    }
    return as_neighbours(streams) if len(runs) > 1 else None


def _tagged_lines(file: TextFile, tagged: Tagged) -> Generator[list[tuple[str, str]], None, None]:
    text, tokenizer = Text(file.source), tagged.inner.started([tagged.column])
    splitter, heading = LineSplitter(Counter()), set(file.lines[: tagged.first_line])
    with closing(text.chunks()) as chunks:
        for chunk in chunks:
            cuts = ((tokenizer.cut(line), line) for line in splitter.feed(chunk) if line not in heading)
            yield [(str(rows[0][tagged.column]), line) for rows, line in cuts if rows and isinstance(rows, list)]
