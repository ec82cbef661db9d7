"""The sheets of an xlsx workbook, each as the CSV that it would be saved as.

The library that reads a sheet lays out every cell from the first to the farthest, and aborts the whole process where
memory runs out. So each sheet is first walked, in flat memory, to learn how much that would take.
"""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import IO
from xml.parsers import expat

from imu_drivers.errors import import_extra
from imu_drivers.formats.source import Source

MAX_UNPACKED_BYTES = 3 << 30  # a full sheet of our own has 2 GiB. It is read whole, into twice that much memory
MAX_EMPTY_CELLS = 4_000_000  # between the first cell and the farthest, in all sheets; each takes about 60 bytes
MAX_TEXT_BYTES = 1 << 30  # shared texts are stored once, and copied into each cell that shows them

_REFERENCE = re.compile(r"\$?([A-Za-z]{0,7})\$?(\d{0,10})")


class _Extent:
    """How far the filled cells of one part reach, and how long its texts are."""

    def __init__(self, part: IO[bytes]) -> None:
        self.filled_cells = self.text_cells = self.longest_text = 0
        self.rows = self.columns = 0
        self.farthest = ""
        self._row = self._column = self._text = 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start_root
        try:
            self._parser.ParseFile(part)
        except (expat.ExpatError, ValueError, LookupError):
            if self._parser.StartElementHandler != self._start_root:  # pictures and the like are no XML at all
                raise expat.ExpatError from None

    def _start_root(self, name: str, attributes: dict[str, str]) -> None:
        """The part with shared texts is measured as such. Any other may be a sheet, whatever its name."""
        if name.rpartition(":")[2] == "sst":
            self._parser.StartElementHandler = self._start_text
            self._parser.CharacterDataHandler = self._add_text
        else:
            self._parser.StartElementHandler = self._start_cell

    def _start_text(self, name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] == "si":
            self._text = 0

    def _add_text(self, text: str) -> None:
        self._text += len(text)
        self.longest_text = max(self.longest_text, self._text)

    def _start_cell(self, name: str, attributes: dict[str, str]) -> None:
        kind = name.rpartition(":")[2]
        if kind == "c":
            self._column += 1
            self._move_to(attributes.get("r", ""))
            self.text_cells += attributes.get("t") == "s"
        elif kind in ("v", "is", "f"):  # a cell that only has a colour takes no room
            self.filled_cells += 1
            if self._row > self.rows or self._column > self.columns:
                self.rows, self.columns = max(self.rows, self._row), max(self.columns, self._column)
                self.farthest = f"row {self._row:,}, column {self._column:,}"
        elif kind == "row":
            self._row, self._column = self._row + 1, 0
            self._move_to(attributes.get("r", ""))

    def _move_to(self, reference: str) -> None:
        if not (parts := _REFERENCE.fullmatch(reference)):
            raise ValueError(reference)
        letters, digits = parts.groups()
        self._row = int(digits) if digits else self._row
        if letters:
            self._column = 0
            for letter in letters.upper():
                self._column = self._column * 26 + ord(letter) - ord("A") + 1


def sheets(source: Source, archive: zipfile.ZipFile, path: Path) -> dict[str, Source]:
    """By name. As CSV, titles, units and dates are read the same way as in any other table."""
    fastexcel = import_extra("fastexcel", "excel", "Reading a workbook")
    found = {}
    try:
        _check_size(source, archive)
        workbook = fastexcel.read_excel(path.read_bytes())
        for name in workbook.sheet_names:
            cells = workbook.load_sheet(name, header_row=None, dtypes="string").to_polars()
            content = cells.write_csv(include_header=False).encode() if cells.width else b""
            found[name] = Source.of_bytes(f"{source.label}/{name}", content)
            found[name].table_format = "xlsx"
    except BaseException as error:  # the library reports some damage as a panic, which is no Exception
        is_damage = isinstance(error, fastexcel.FastExcelError | expat.ExpatError)
        if is_damage or type(error).__name__ == "PanicException":
            raise source.error("is a damaged workbook: save it again, as xlsx or CSV") from None
        raise
    return found


def _check_size(source: Source, archive: zipfile.ZipFile) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise source.error(f"is a workbook of over {MAX_UNPACKED_BYTES >> 30} GiB unpacked: save it as CSV")
    extents, empty_cells = [], 0
    for entry in archive.infolist():
        with archive.open(entry) as part:
            extents.append(extent := _Extent(part))
        empty_cells += max(0, extent.rows * extent.columns - 2 * extent.filled_cells)  # a table may be half empty
        if empty_cells > MAX_EMPTY_CELLS:
            raise source.error(
                f"has a stray cell far from its table, at {extent.farthest}: delete it, or save the table as CSV"
            )
    if max(each.longest_text for each in extents) * sum(each.text_cells for each in extents) > MAX_TEXT_BYTES:
        raise source.error(f"may hold over {MAX_TEXT_BYTES >> 30} GiB of text: save the table alone as CSV")
