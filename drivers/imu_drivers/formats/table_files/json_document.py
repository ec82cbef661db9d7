"""One JSON document, rewritten as JSON Lines: an array of records, or an object of columns."""

from __future__ import annotations

import itertools
import json
import re
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import orjson

from imu_drivers.errors import ContentError
from imu_drivers.formats.source import Source
from imu_drivers.formats.table_files.text import Rewritten, Text
from imu_drivers.tables.columns.names import find_groups
from imu_drivers.tables.columns.table import check_width
from imu_drivers.tables.text.json_lines import MAX_NESTING, MAX_VECTOR_LENGTH, NOT_A_NUMBER
from imu_drivers.tables.text.lines import MAX_LINE_BYTES

MAX_COLUMNAR_BYTES = 32 << 20  # an object of columns can only be read whole
PARSED_BYTES = 1 << 20  # at a time: parsed records take ten times the room of their text
RECORDS_AT_ONCE = 5000

Lines = Generator[list[str], None, None]  # a last one with no line end was cut off

_LIST_OF_RECORDS = re.compile(r"\[\s*(?=[\[{])")
_BETWEEN_RECORDS = re.compile(r"[\s,]*")


def is_json_document(head: str) -> bool:
    """True for one JSON document, and False for JSON Lines, whose first line is exactly one record."""
    if not re.match(r'\s*(\{\s*"|\[\s*[\[{])', head):
        return False
    first, _, rest = head.lstrip().partition("\n")
    if re.match(r"[\[{]", rest) and re.search(r"[}\]],?\s*$", first):
        return False
    try:
        record = orjson.loads(NOT_A_NUMBER.sub("null", first))
    except orjson.JSONDecodeError:
        return True
    is_long = isinstance(record, dict) and any(len(values) > MAX_VECTOR_LENGTH for _, values in _lists(record))
    return not rest.strip() and (is_long or _start_of_records(first) is not None)


def as_json_lines(source: Source) -> Iterator[Source]:
    """The ways to read a document: its first list of records; or, for an object, its lists as columns."""
    text = Text(source)
    start = _start_of_records(text.head)
    readings = [lambda: array_lines(text, start or 0)] * (start is not None)
    if start is None or (start and text.head.lstrip()[0] == "{" and source.size < MAX_COLUMNAR_BYTES):
        readings.append(lambda: _columns(text))
    for lines in readings:
        rewritten = Rewritten(source, source.label, lines)
        rewritten.table_format = "json"
        yield rewritten


def _start_of_records(head: str) -> int | None:
    """Where the first list of several records begins; 0 for records that follow one another with no list."""
    if re.search(r"^\}\s*\{", head, re.MULTILINE):
        return 0
    for match in itertools.islice(_LIST_OF_RECORDS.finditer(head), 20):
        try:
            record, _ = json.JSONDecoder().raw_decode(head, match.end())
        except (ValueError, RecursionError):
            return match.end()
        if not head[: match.start()].strip() or (isinstance(record, dict) and _has_measurement(record)):
            return match.end()
    return None


def _has_measurement(record: dict[str, Any]) -> bool:
    return any(isinstance(value, dict | list) for value in record.values()) or bool(find_groups(list(record)))


def array_lines(text: Text, start: int) -> Lines:
    rest = ""
    with closing(text.pieces(PARSED_BYTES)) as pieces:
        for piece in pieces:
            lines, rest = _leading_records(rest + piece[start:])
            start = max(0, start - len(piece))
            yield lines
            if rest.startswith("]"):
                return
            if len(rest) > MAX_LINE_BYTES:
                break
    if len(rest) > MAX_LINE_BYTES or re.search(r"[\]}]\s*\][\s}]*$", rest[-100:]):
        raise ContentError(f"has a broken or over-long record at {rest[:40]!r}: mend or remove it")
    if rest:
        yield [" ".join(rest.split())]


def _leading_records(text: str) -> tuple[list[str], str]:
    """The whole records at the start of the text, each on a line, and what follows them."""
    lines: list[str] = []
    decode, at = json.JSONDecoder().raw_decode, 0
    while True:
        if gap := _BETWEEN_RECORDS.match(text, at):
            at = gap.end()
        try:
            _, end = decode(text, at)
        except RecursionError:
            raise ContentError(f"nests its values over {MAX_NESTING} deep: write flatter records") from None
        except ValueError:
            return lines, text[at:]
        lines.append(" ".join(text[at:end].split()) + "\n")
        at = end


def _columns(text: Text) -> Lines:
    content = ""
    with closing(text.pieces(PARSED_BYTES)) as pieces:
        for piece in pieces:
            content += piece
            if len(content) > MAX_COLUMNAR_BYTES:
                raise ContentError(f"is one JSON object of over {MAX_COLUMNAR_BYTES >> 20} MiB: write JSON Lines")
    try:
        document = orjson.loads(NOT_A_NUMBER.sub('"nan"', content))
    except orjson.JSONDecodeError as error:
        raise ContentError(f"is not valid JSON at line {error.lineno} ({error.msg}): mend it") from None
    columns = dict(_lists(document))
    check_width(len(columns))
    rows = max(map(len, columns.values()), default=0)
    # Each sensor may have its own list. One that is shorter by a few samples is taken to span the same time.
    full = {name: values for name, values in columns.items() if len(values) > 0.9 * rows}
    records = ({name: values[row * len(values) // rows] for name, values in full.items()} for row in range(rows))
    while block := list(itertools.islice(records, RECORDS_AT_ONCE)):
        yield [orjson.dumps(record).decode() + "\n" for record in block]


def _lists(value: Any, name: str = "", depth: int = MAX_NESTING) -> Iterator[tuple[str, list[Any]]]:
    if isinstance(value, list):
        yield name.lstrip("."), value
    elif isinstance(value, dict) and depth:
        for step, inner in value.items():
            yield from _lists(inner, f"{name}.{step}", depth - 1)
