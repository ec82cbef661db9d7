"""JSON Lines. Nested keys become names such as `quaternion.w`, and a packet of samples gives a row for each."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from typing import Any, Self

import orjson

from imu_drivers.errors import ContentError
from imu_drivers.tables.columns.cells import Row
from imu_drivers.tables.columns.names import find_groups
from imu_drivers.tables.columns.table import SAMPLE_ROWS, check_width
from imu_drivers.tables.text.dialect import is_comment
from imu_drivers.tables.text.lines import PREFIX_COLUMN, split_prefix
from imu_drivers.tables.text.tokenizer import BANNER, UNREADABLE, Tokenizer

MAX_NESTING = 16  # a ROS message inside a bridge's envelope has 5 levels
MAX_VECTOR_LENGTH = 9  # a matrix; a longer list holds samples
NOT_A_NUMBER = re.compile(r"(?<=[:,\[])\s*-?(nan|inf(inity)?|ovf)\b", re.IGNORECASE)

Key = tuple[str | int | None, ...]  # None stands for each item of a list of samples

_SPARE_COMMA = re.compile(r",\s*(?=[}\]]|$)")
_LIST_OF_PARTS = re.compile(r"(?i)(sensors|imus|devices|trackers|bodies|joints|bones|nodes|matrix|dcm|rotation)$")


def open_json_lines(lines: list[str]) -> JsonLines | None:
    """None unless most lines with brackets or digits are a record each."""
    first = next((at for at, line in enumerate(lines) if re.search(r"[}\]],?\s*$", line) and _parse(line)), len(lines))
    written = [line for line in lines[first:][:SAMPLE_ROWS] if re.search(r"\d", line) and not is_comment(line)]
    records = list(filter(None, map(_parse, written)))
    return JsonLines(records, first) if 2 * len(records) >= len(written) > 0 else None


class JsonLines(Tokenizer):
    format = "jsonl"
    has_header = True
    is_sparse = True  # messages of other kinds may come between the samples

    def __init__(self, records: list[Any], first_line: int) -> None:
        self.first_line = first_line
        self._keys = list(dict.fromkeys(key for record in records for key in _keys(record, ())))
        check_width(len(self._keys))
        steps = ([str(step) for step in key if step is not None] for key in self._keys)
        self.names = [".".join(name) if re.search(r"\D", "".join(name)) else "" for name in steps]
        self._wanted = dict(enumerate(self._keys))
        self._leads = {at for group in find_groups(self.names) if group.quantity != "other" for at in group.columns}

    def started(self, wanted: Collection[int]) -> Self:
        fresh = super().started(wanted)
        fresh._wanted = {column: self._keys[column] for column in wanted}
        if len(wanted) < len(self.names) or not self._leads:
            fresh._leads = set(wanted)
        return fresh

    def cut(self, line: str) -> list[Row] | str:
        if (record := _parse(line)) is None:
            return [] if is_comment(line) or not line.strip(" \t[],") else UNREADABLE if "{" in line else BANNER
        row: Row = [""] * len(self.names)
        packets = {}
        for column, key in self._wanted.items():
            if type(cell := _pick(record, key)) is list:
                packets[column] = cell
            else:
                row[column] = cell
        if not packets:
            return [row]
        count = max((len(cells) for column, cells in packets.items() if column in self._leads), default=1)
        rows = [row.copy() for _ in range(count)]
        for column, cells in packets.items():  # a list at another rate is spread evenly
            for index, sample in enumerate(rows if cells else ()):
                sample[column] = cells[index * len(cells) // count]
        return rows

    def may_be_cut(self, line: str, wanted: Collection[int]) -> bool:
        return _parse(line) is None


def _parse(line: str) -> Any:
    """The record, or None."""
    try:
        record = orjson.loads(line)
    except orjson.JSONDecodeError:
        stamp, rest = split_prefix(line)
        if not rest.lstrip().startswith(("{", "[")):
            return None
        rest = rest.replace("'", '"') if '"' not in rest else rest  # as Python prints a dict
        try:
            record = orjson.loads(NOT_A_NUMBER.sub('"nan"', _SPARE_COMMA.sub("", rest)))
        except orjson.JSONDecodeError:
            return None
        if stamp and isinstance(record, dict):
            record[PREFIX_COLUMN] = stamp
    return record if isinstance(record, dict | list) else None


def _keys(value: Any, key: Key) -> Iterator[Key]:
    if len(key) > MAX_NESTING:
        raise ContentError(f"nests its values over {MAX_NESTING} deep: write flatter records")
    if isinstance(value, list) and None not in key and _holds_samples(value, key):
        yield from _keys(value[0], (*key, None))
    elif isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _keys(inner, (*key, step))
    else:
        yield key


def _holds_samples(items: list[Any], key: Key) -> bool:
    if not items or (key and _LIST_OF_PARTS.search(str(key[-1]))):
        return False
    return isinstance(items[0], dict | list) or (bool(key) and len(items) > MAX_VECTOR_LENGTH)


def _pick(value: Any, key: Key) -> Any:
    """A cell, or a list of them."""
    try:
        for at, step in enumerate(key):
            if step is None:
                return [_pick(item, key[at + 1 :]) for item in value] if type(value) is list else ""
            value = "" if type(value) is str else value[step]
    except (LookupError, TypeError):
        return ""
    return "" if value is None or type(value) in (dict, list) else value
