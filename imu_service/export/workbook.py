"""A table as an Excel workbook, for people: a few rounded columns first, and text that stays text."""

from __future__ import annotations

import math
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any, BinaryIO
from xml.etree import ElementTree

from imu_drivers.errors import InputError, import_extra, printable

MAX_ROWS = 2**20 - 1  # of an Excel sheet, below its heading
MAX_PROPERTIES_BYTES = 65_536  # ours take under 1 kB

Leading = Mapping[str, int | None]  # the columns that come first, and the decimals that they are rounded to

_SIGNATURE = "Written by imu-service ({kind})"
_WIDTHS = {"label": 24, "direction": 28, "start_utc": 20, "file": 24, "doubtful": 16, "flags": 14}  # in characters
_LEAST_WIDTH = 9
_FILTER_BUTTON_WIDTH = 4


def load_library() -> ModuleType:
    return import_extra("xlsxwriter", "excel", "Writing xlsx")


def check_row_count(rows: int, remedy: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"an Excel sheet holds {MAX_ROWS:,} rows, and this table has more: {remedy}")


def write_workbook(
    file: BinaryIO, kind: str, title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]], leading: Leading
) -> None:
    """Into a draft from `whole_file`, a row at a time."""
    library = load_library()
    names = [*(name for name in leading if name in columns), *(name for name in columns if name not in leading)]
    places = [(columns.index(name), leading.get(name)) for name in names]
    # The library leaves its zip file open when a write fails, so it gets a file of its own.
    packed = Path(file.name).with_name("workbook")
    book = library.Workbook(packed, {"constant_memory": True, "tmpdir": packed.parent, "use_zip64": True})
    book.set_properties({"comments": _SIGNATURE.format(kind=kind)})
    sheet = _headed_sheet(book, title, names, leading)
    count = 0
    for count, row in enumerate(rows, 1):
        check_row_count(count, "write .parquet or .csv")
        for column, (place, decimals) in enumerate(places):
            _write_cell(sheet, count, column, row[place], decimals)
    sheet.autofilter(0, 0, count, len(names) - 1)
    try:
        book.close()
    except library.exceptions.FileCreateError as error:
        raise error.args[0] from None
    with packed.open("rb") as content:
        file.writelines(content)


def is_untouched_workbook(file: BinaryIO, kind: str) -> bool:
    """Whether we wrote it, and nobody has saved it since: it could hold their charts and notes by now."""
    try:
        with zipfile.ZipFile(file) as archive, archive.open("docProps/core.xml") as part:
            root = ElementTree.fromstring(part.read(MAX_PROPERTIES_BYTES))
    except Exception:  # a damaged zip file can raise almost anything
        return False
    description, created, modified = (root.findtext(f"{{*}}{name}") for name in ("description", "created", "modified"))
    return description == _SIGNATURE.format(kind=kind) and created == modified


def _headed_sheet(book: Any, title: str, names: Sequence[str], leading: Leading) -> Any:
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True, "bottom": 1})
    for column, name in enumerate(names):
        decimals = leading.get(name)
        style = None if decimals is None else book.add_format({"num_format": f"{0:.{decimals}f}"})
        sheet.set_column(column, column, max(len(name) + _FILTER_BUTTON_WIDTH, _WIDTHS.get(name, _LEAST_WIDTH)), style)
        sheet.write_string(0, column, name, bold)
    sheet.freeze_panes(1, 0)
    return sheet


def _write_cell(sheet: Any, row: int, column: int, value: Any, decimals: int | None) -> None:
    if value is None or value == "":
        return
    if isinstance(value, str):
        # The library takes text between these tags for its own XML.
        text = printable(value)
        sheet.write_string(row, column, f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text)
    elif isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif math.isfinite(value):
        sheet.write_number(row, column, value if decimals is None else round(value, decimals))
