"""The sheets of an xlsx workbook, each as the CSV that it would be saved as.

A sheet is turned into text while it is read, in flat memory. A full one has 50 million cells, which would take
gigabytes to hold at once.
"""

from __future__ import annotations

import csv
import io
import itertools
import posixpath
import re
from collections.abc import Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from functools import cache, partial
from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser, fromstring

from imu_drivers.formats.source import Source
from imu_drivers.formats.tables.text import Rewritten

MAIN_PART = "xl/workbook.xml"
PIECE_BYTES = 1 << 16  # of XML, parsed at a time; more is slower, as it outgrows the processor's cache
TEXT_BYTES = 1 << 18  # of CSV, handed on at a time
MAX_ROW_BYTES = 4 << 20  # of XML; a number in each of Excel's 16,384 columns takes 1 MiB
MAX_PART_BYTES = 32 << 20  # of the list of sheets, and of the styles
MAX_SHARED_TEXT_BYTES = 256 << 20  # the texts that cells refer to are held in memory
LAYOUT_CELLS = 100_000  # the first so many show which columns the table has
MAX_GAP = 256  # empty columns or rows: a table has no wider gap in it

_DATE_FORMAT_IDS = {*map(str, range(14, 23)), "45", "46", "47"}  # those that Excel has built in
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')  # in a number format
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_MS_PER_DAY = 86_400_000

Row = tuple[int, dict[int, str]]  # its number, and its filled cells by column, both from 1


def sheets(source: Source, parts: Mapping[str, Source]) -> dict[str, Source]:
    """By name, from the files in its zip. As CSV, titles, units and dates are read as in any other table."""
    parts = {name.lower(): part for name, part in parts.items()}
    with _explained(source):
        main, links = (_whole(source, parts[name]) for name in (MAIN_PART, "xl/_rels/workbook.xml.rels"))
        paths = {link.get("Id"): posixpath.join("/xl", link.attrib["Target"]) for link in links}
        cells = _Cells(source, parts, main)
        found: dict[str, Source] = {}
        for sheet in main.iterfind("{*}sheets/{*}sheet"):
            [link_id] = (value for name, value in sheet.items() if name.endswith("}id"))
            part, name = parts[posixpath.normpath(paths[link_id])[1:].lower()], sheet.attrib["name"]
            part.table_format = "xlsx"
            found[name] = Rewritten(part, f"{source.label}/{name}", partial(_lines, source, part, cells))
    return found


class _Cells:
    """Gives cells their text, for which a workbook keeps shared texts and styles."""

    def __init__(self, source: Source, parts: Mapping[str, Source], main: Element) -> None:
        self._texts: list[str] = []
        if texts := parts.get("xl/sharedstrings.xml"):
            if texts.size > MAX_SHARED_TEXT_BYTES:
                raise source.error(f"holds over {MAX_SHARED_TEXT_BYTES >> 20} MiB of text: save the table as CSV")
            self._texts = [_text(item) for piece in _children(source, texts, ".") for item in piece]
        styles = parts.get("xl/styles.xml")
        self._date_styles = _date_styles(_whole(source, styles)) if styles else set()
        is_from_1904 = any(each.get("date1904") in ("1", "true") for each in main.iterfind("{*}workbookPr"))
        self._day_zero = datetime(1904, 1, 1) if is_from_1904 else datetime(1899, 12, 30)

    def of_row(self, row: Element) -> dict[int, str]:
        cells, column, value_tag = {}, 0, row.tag.removesuffix("row") + "v"
        for cell in row:
            reference, kind, value = cell.get("r"), cell.get("t"), cell.findtext(value_tag)
            column = _column_number(reference.rstrip("$0123456789")) if reference else column + 1
            if kind == "inlineStr":
                value = "".join(_text(item) for item in cell if item.tag.endswith("is"))
            elif value and kind in (None, "n"):
                value = self._date(value) if cell.get("s", "0") in self._date_styles else value
            elif value and kind == "s":
                value = self._texts[int(value)]
            elif value and kind == "b":
                value = "false" if value == "0" else "true"
            if value and kind != "e":  # an error, such as #N/A
                cells[column] = value
        return cells

    def _date(self, days: str) -> str:
        try:
            moment = self._day_zero + timedelta(milliseconds=round(float(days) * _MS_PER_DAY))
        except OverflowError:  # a plain number, in a column that was formatted for dates
            return days
        return moment.isoformat(" ", "milliseconds")


def _lines(source: Source, sheet: Source, cells: _Cells) -> Generator[list[str], None, None]:
    with _explained(source), closing(_children(source, sheet, "{*}sheetData")) as pieces:
        rows = _filled_rows(pieces, cells)
        first_rows, columns = _layout(rows)
        text, length, before = io.StringIO(), 0, first_rows[0][0] if first_rows else 0
        writer, has_strays = csv.writer(text, lineterminator="\n"), False
        for number, row in itertools.chain(first_rows, rows):
            line = [row.pop(column, "") for column in columns]
            if row and not has_strays:
                has_strays, place = True, f"row {number:,}, column {min(row):,}"
                sheet.warnings.append(f"cells outside the table were left out, the first at {place}")
            if not any(line):
                continue
            gap, before = max(0, min(number - before - 1, MAX_GAP)), number
            length += sum(map(len, line)) + len(line) * (gap + 1)
            source.check_unpacked(length, source.size)  # each of many cells may show one long shared text
            writer.writerows([*[[""] * len(line)] * gap, line])
            if text.tell() > TEXT_BYTES:
                yield [text.getvalue()]
                text.seek(0)
                text.truncate()
        yield [text.getvalue()] if text.tell() else []


def _filled_rows(pieces: Iterator[list[Element]], cells: _Cells) -> Iterator[Row]:
    number = 0
    for row in itertools.chain.from_iterable(pieces):
        number = int(row.get("r", number + 1))
        if filled := cells.of_row(row):
            yield number, filled


def _layout(rows: Iterator[Row]) -> tuple[list[Row], range]:
    """Takes the first rows, and gives them with the columns of the table."""
    taken, count = [], 0
    while count < LAYOUT_CELLS and (row := next(rows, None)):
        taken.append(row)
        count += len(row[1])
    used = sorted({column for _, cells in taken for column in cells})
    if not used:
        return taken, range(0)
    last = next((left for left, right in itertools.pairwise(used) if right - left > MAX_GAP), used[-1])
    return taken, range(used[0], last + 1)


def _children(source: Source, part: Source, parent_path: str) -> Generator[list[Element], None, None]:
    """Those of one element, a piece at a time. The tree is pruned as it grows, with no call for each cell."""
    builder = TreeBuilder()
    document, parser, held_bytes = builder.start("document", {}), XMLParser(target=builder), 0
    with closing(part.chunks(PIECE_BYTES)) as chunks:
        for chunk in chunks:
            parser.feed(chunk)
            held_bytes += len(chunk)
            parent = document.find(f"*/{parent_path}")
            if parent is not None and parent not in (document[0], *document[0][-1:]):
                break  # what follows it is of no use
            if parent is not None and len(parent) > 1:
                yield parent[:-1]  # the last may be unfinished
                del parent[:-1]
                held_bytes = 0
            if held_bytes > MAX_ROW_BYTES:
                raise source.error(f"has a row of over {MAX_ROW_BYTES >> 20} MiB: save the table alone as CSV")
        else:
            parser.close()
    yield document.findall(f"*/{parent_path}/*")


def _whole(source: Source, part: Source) -> Element:
    if part.size > MAX_PART_BYTES:
        raise source.error(f"has over {MAX_PART_BYTES >> 20} MiB of styles or names: save the table alone as CSV")
    return fromstring(b"".join(part.chunks()))


def _date_styles(styles: Element) -> set[str]:
    """A date is a number of days, which only its format tells from any other."""
    is_date = dict.fromkeys(_DATE_FORMAT_IDS, True)
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        code = _LITERAL.sub("", each.get("formatCode", "")).partition(";")[0]
        is_date[each.attrib["numFmtId"]] = bool(re.search("[ymdhs]", code.lower().replace("standard", "")))
    formats = (style.get("numFmtId", "") for style in styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(place) for place, format_id in enumerate(formats) if is_date.get(format_id)}


def _text(item: Element) -> str:
    """Plain or in runs of several fonts, without the readings that Japanese text may carry."""
    runs = (each for child in item if not child.tag.endswith("rPh") for each in child.iter())
    text = "".join(each.text or "" for each in runs if each.tag.rpartition("}")[2] == "t")
    return _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


@cache
def _column_number(letters: str) -> int:
    if not (match := re.fullmatch(r"\$?([A-Z]{1,3})", letters.upper())):
        raise ValueError(letters)
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(match[1])))


@contextmanager
def _explained(source: Source) -> Iterator[None]:
    try:
        yield
    except (ParseError, LookupError, ValueError):
        raise source.error("is a damaged workbook: save it again, as xlsx or CSV") from None
