"""Cuts UTF-8 into lines, and a line into a logger's prefix, its numbers and the texts between them."""

from __future__ import annotations

import re
import statistics
from collections import Counter
from collections.abc import Iterable

from imu_drivers.tables.columns.table import RECEIVED

MAX_LINE_BYTES = 64 * 1024  # far beyond any sample, so a longer line is dropped as it arrives
MAX_NUMBERS = 256  # in one labelled line; bounds the work of naming them
PREFIX_COLUMN = f"{RECEIVED} (ms)"  # its cells are clock times, or numbers in that unit

_DATE, _CLOCK = r"\d{4}[-/]\d\d[-/]\d\d", r"\d\d:\d\d:\d\d"
# `split` gives text, number, text … text. The digits of "Q1", "m/s^2", "0x68" and Teleplot's "3D|" belong to the text.
NUMBER = re.compile(
    rf"(?=[-+.\dnNiIo])(?:(?<![\w.^\ufffd])|(?<=[A-Za-z])(?=-\d|\d+\.\d))(?!3D\||0x)"
    rf"({_DATE}(?:[-_T ]\d\d[-:]\d\d[-:]\d\d(?:\.\d+)?(?:Z|[-+]\d\d:\d\d)?)?|{_CLOCK}[.:]\d{{3,9}}|^{_CLOCK}(?=[,;\s])"
    r"|[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?:nan|NaN|NAN|null|inf|Infinity|ovf)\b(?!\s*[:=])))"
)
DECIMAL = re.compile(r"[0-9][.,][0-9]")  # bytes at a wrong baud rate may pass for text, but hardly hold a number

_LEVEL = r"(?:INFO|DEBUG|WARN(?:ING)?|ERROR)"
_PREFIX = re.compile(
    # Serial monitors, Zephyr, Python's logging and Android's logcat.
    rf"(?:\[?(?:{_DATE}[T ]|\d\d-\d\d )?(?P<clock>{_CLOCK}(?:[.:,]\d{{3,9}})?)"
    rf"(?: -?>|(?:,\d{{3}})?\](?: <\w+>)?| -? ?\[?{_LEVEL}\]?(?: -|:)?| +\d+ +\d+ [VDIWE](?= ))"
    # ESP-IDF and the ESP32's Arduino core; ROS and the Linux kernel.
    r"|[VDIWE] \((?P<ms>\d+)\)|\[ *(?P<core_ms>\d+)\]\[[VDIWE]\]\[[^\]]*\](?: \w+\(\):)?"
    rf"|(?:\[ ?{_LEVEL}\] )?\[ *(?P<s>\d+\.\d+)\](?: \[[\w.]+\])?:?(?= ))"
    r" ?(?:[\w.-]+: (?=[-\d{]+[^a-z]*$|\{))?"  # a tag, where only numbers or JSON follow it
)
_PREFIX_STARTS = "[0123456789VDIWE"
_COLOUR_OR_BOM = re.compile(r"\x1b\[[\d;]{0,16}m|\ufeff")
_ASCII_TEXT = bytes(range(0x20, 0x7F)) + b"\t"
_CONTROL = re.compile("(?s).*[\x00-\x08\x0a-\x1f\x7f]")
PADDING = b"\0\x1a\xff"  # what a logger's memory card or DOS leaves after the last line
_AMPLE_DECIMALS = 6  # digits lost beyond these change nothing
_LAST_NUMBER = re.compile(r"(\d*)(?:[.,](\d*))?(?:[eE][-+]?(\d*))?$")


class LineSplitter:
    """Ends a line at CR, LF or both, and leaves out empty ones. Counts the lines that it drops in `rejected`."""

    def __init__(self, rejected: Counter[str]) -> None:
        self._rejected = rejected
        self._tail = bytearray()
        self._dropping = False

    def feed(self, data: bytes) -> list[str]:
        """The lines that these bytes complete."""
        lines = data.splitlines()
        rest = b"" if not data or data[-1] in b"\r\n" else lines.pop()
        if lines and (self._tail or self._dropping):
            lines[0] = b"" if self._dropping else bytes(self._tail) + lines[0]
            self._tail.clear()
            self._dropping = False
        if rest and not self._dropping:
            self._hold(rest)
        return [text for text in map(self._text, lines) if text and not text.isspace()]

    def take_tail(self) -> str:
        """The line that has no end."""
        tail = bytes(self._tail).rstrip(PADDING)
        self._tail.clear()
        return self._text(tail).rstrip()

    def _hold(self, rest: bytes) -> None:
        if len(self._tail) + len(rest) <= MAX_LINE_BYTES:
            self._tail += rest
        else:
            self._dropping = True
            self._rejected["too_long"] += 1
            self._tail.clear()

    def _text(self, line: bytes) -> str:
        if len(line) > MAX_LINE_BYTES:
            self._rejected["too_long"] += 1
            return ""
        if not line.translate(None, _ASCII_TEXT):
            return line.decode()
        text = _COLOUR_OR_BOM.sub("", line.strip(b"\0").decode(errors="replace"))
        if not (noise := _CONTROL.match(text)):
            return text
        # Bytes at another baud rate come before a sketch's first words. Numbers after noise may have lost digits.
        self._rejected["garbled"] += 1
        words = re.search(r"(?<![ -~])[A-Za-z][ -~\t]{8,}$", text[noise.end() :])
        return words[0] if words else ""


def split_prefix(line: str) -> tuple[str, str]:
    """The time that a serial monitor or a logger put before a line, or "", and the rest of the line."""
    if line[:1] not in _PREFIX_STARTS or not (prefix := _PREFIX.match(line)):
        return "", line
    stamp = f"{1000 * float(prefix['s']):.3f}" if prefix["s"] else prefix["clock"] or prefix["ms"] or prefix["core_ms"]
    return stamp, line[prefix.end() :]


def skeleton(line: str) -> bytes:
    """What stays the same from one sample's line to the next."""
    return line.encode().translate(None, b"0123456789+-.eE ")


def ends_whole(line: str, before: Iterable[str]) -> bool:
    """Whether a last line, with no line end, has all the cells and digits that the lines above it have."""
    alike = [other.rstrip() for other in before if skeleton(other) == skeleton(line)]
    if not alike or not re.search(r"[-+.\deE]$", line):
        return bool(alike) and bool(re.search(r"\d$", line)) == bool(re.search(r"\d$", alike[-1]))
    shape = _digits(line)
    whole, decimals, exponent = zip(*map(_digits, alike), strict=True)
    needed_decimals = min(_AMPLE_DECIMALS, statistics.median_low(decimals))
    if exponent[-1] and shape[2] < min(filter(None, exponent)):
        return bool(re.search(r"(?<!\d)0\.0\d*$", line)) and shape[1] >= needed_decimals
    is_same = re.split("[^-+.0-9eE]", line)[-1] == re.split("[^-+.0-9eE]", alike[-1])[-1]
    return is_same or (line[-1].isdigit() and shape[1] >= needed_decimals and (shape[1] > 0 or shape[0] >= whole[-1]))


def _digits(line: str) -> tuple[int, ...]:
    """Of its last number: before the point, after it and in the exponent. A comma is a point beside other marks."""
    end = line[-40:] if re.search(r"[;\t]|\d \d", line) else line[-40:].rpartition(",")[2]
    parts = _LAST_NUMBER.search(end)
    return tuple(len(part or "") for part in parts.groups()) if parts else (0, 0, 0)
