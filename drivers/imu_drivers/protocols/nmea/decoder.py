"""Follows one talker's heading sentence, and joins it with the pitch and roll that XDR brings."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from operator import xor

from imu_drivers import doubts, units
from imu_drivers.hints import Hints
from imu_drivers.protocols.blocks import DeviceOutput
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder
from imu_drivers.protocols.nmea import sentences
from imu_drivers.protocols.nmea.prefix import MAX_PREFIX, Prefix, PrefixReader
from imu_drivers.protocols.nmea.sentences import HEADINGS
from imu_drivers.readings import Description

S_PER_DAY = 86_400
PATIENCE = 4  # sentences of one kind, in which a better kind may turn up
MAX_TALKERS = 32  # further ones are not heard
# A transducer is taken to be off after so many of its longest waits, and at least so many headings.
STALE_WAITS, MIN_STALE_HEADINGS = 4, 25

# Heading is clockwise from north, pitch is bow up, and roll is starboard down.
DESCRIPTION = Description(up="-z", north="+x", inverse=False, tick_s=1.0, wrap_ticks=(S_PER_DAY,))
_ANGLES = ("pitch", "roll")
_SEVERAL_TALKERS = "several NMEA talkers send a heading, and only {} is used: to use another, filter this one out"

_NAME = re.compile(rb"\$(PASHR(?=,\d*[.,])|PSAT,HPR|PRDID|(?!VN)([A-OQ-Z][A-Z])([A-Z]{3})),")
_CHECKED = re.compile(rb"\$([^*]*)\*([0-9A-Fa-f]{2})\r?\n?")
_UNCHECKED = re.compile(rb"\$([^*\r\n]*)(?:\r\n?|\n)")  # only its line end shows that it is whole
_LINE_START = re.compile(rb"[\r\n]([ -#%-~\t]+)\Z")


@cache
def _description(name: str, unknown: tuple[str, ...], has_transducer: bool) -> Description:
    claims = [doubts.TILT_SIGNS_GUESSED.claim(sentence="NMEA's XDR sentence")] * has_transducer
    if unknown:
        kind = doubts.NO_TILT if unknown == _ANGLES else doubts.NO_ANGLE[unknown[0]]
        claims.append(kind.claim(sentences="NMEA sentences"))
    return replace(DESCRIPTION, north_kind=HEADINGS[name].north, claims=tuple(claims))


@dataclass
class _Transducer:
    """The latest pitch or roll from XDR. Its age counts in heading sentences, since there may be no clock."""

    degrees: float
    heard_at: int
    longest_wait: int = 0

    def is_stale(self, now: int) -> bool:
        return now - self.heard_at > max(MIN_STALE_HEADINGS, STALE_WAITS * self.longest_wait)


@dataclass
class _Talker:
    transducers: dict[str, _Transducer] = field(default_factory=dict)  # by angle
    checked: set[str] = field(default_factory=set)  # the sentences that it has sent with a checksum
    has_rolled: bool = False


class NmeaDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(rb"\$[A-Z]")
    header_size = 2
    look_behind = MAX_PREFIX + 1

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._prefixes = PrefixReader(units.TIME.size_of(hints.time_unit) if hints.time_unit else None)
        self._before = b""  # the bytes before the sentence that was measured last
        self._talkers: dict[str, _Talker] = {}
        self._headings = 0

    def measure(self, buffer: bytes, start: int) -> int:
        end = sentences.sentence_end(buffer, start, self.ended)
        self._before = buffer[start - self.look_behind : start]
        # Until a heading comes, other sentences are no evidence: a sketch may print a receiver's beside its own lines.
        is_ours = end > len(buffer) or self._headings or _address(buffer[start:end])[1] in HEADINGS
        return end - start if is_ours else 0

    def read(self, frame: bytes) -> bool:
        checked = _CHECKED.fullmatch(frame)
        if not (parts := checked or _UNCHECKED.fullmatch(frame)):
            raise BadFrameError("malformed")
        if checked and int(checked[2], 16) != reduce(xor, checked[1]):
            raise BadFrameError("checksum")
        talker, name = _address(frame)
        prefix = _line_start(self._before)
        if name == "XDR" or name in HEADINGS:
            cells = parts[1].decode().split(",")[1 + name.count(",") :]
            try:
                self._read_cells(talker, name, cells, self._prefixes.read(prefix), is_checked=bool(checked))
            except (ValueError, IndexError):
                raise BadFrameError("malformed") from None
        self.frame_bytes += len(prefix)  # else the text protocol would explain more bytes, and win
        return name in HEADINGS

    def _read_cells(self, talker_name: str, name: str, cells: list[str], prefix: Prefix, is_checked: bool) -> None:
        talker_name = f"{prefix.device} {talker_name}".lstrip()
        if not (talker := self._talkers.get(talker_name)):
            if len(self._talkers) == MAX_TALKERS:
                return
            talker = self._talkers[talker_name] = _Talker()
        if is_checked:
            talker.checked.add(name)
        elif name in talker.checked or not _looks_whole(name, cells):
            raise BadFrameError("malformed")
        if name in HEADINGS:
            self._headings += 1
            self._read_heading(talker_name, name, cells, prefix)
            return
        for angle, degrees in sentences.transducer_tilt(cells).items():
            before = talker.transducers.get(angle) or _Transducer(degrees, self._headings)
            longest_wait = max(before.longest_wait, self._headings - before.heard_at)
            talker.transducers[angle] = _Transducer(degrees, self._headings, longest_wait)

    def _read_heading(self, talker_name: str, name: str, cells: list[str], prefix: Prefix) -> None:
        fields, talker = HEADINGS[name], self._talkers[talker_name]
        own = sentences.own_tilt(fields, cells)
        talker.has_rolled |= bool(own.get("roll"))
        if name == "HPR" and not talker.has_rolled:  # a receiver with two antennas writes zero for the roll it lacks
            own.pop("roll", None)
        tilt = self._transducer_tilt(talker) | own
        unknown = tuple(angle for angle in _ANGLES if angle not in tilt)
        rank = -list(HEADINGS).index(name) - len(HEADINGS) * len(unknown)  # more tilt beats a better sentence
        description = _description(name, unknown, len(tilt) > len(own))
        output = DeviceOutput(name, description, "euler_rad", math.radians(1), rank, PATIENCE, talker_name)
        if (heading := sentences.heading_deg(fields, cells)) is None:
            self.blocks.refuse(output)
            return
        own_time_s = None if fields.time is None else sentences.seconds_of_day(cells[fields.time])
        angles = [heading, *(tilt.get(angle, 0.0) for angle in _ANGLES)]
        self.blocks.add(output, own_time_s or prefix.time_s, angles, prefix.time_s if prefix.is_unix else None)
        if (followed := self.blocks.followed) and followed.name == name and followed.origin != talker_name:
            self.blocks.warn(_SEVERAL_TALKERS.format(followed.origin))

    def _transducer_tilt(self, talker: _Talker) -> dict[str, float]:
        """Each angle from the heading's own talker, or else from the first that sends it."""
        return {
            angle: transducer.degrees
            for each in (*reversed(self._talkers.values()), talker)
            for angle, transducer in each.transducers.items()
            if not transducer.is_stale(self._headings)
        }


def _line_start(before: bytes) -> str:
    """The text between the end of the line before and a sentence."""
    found = None if before.endswith(b"\n") else _LINE_START.search(before)
    return found[1].decode() if found else ""


def _address(line: bytes) -> tuple[str, str]:
    """The talker and the sentence's name. A maker's own sentence has only P for a talker."""
    found = _NAME.match(line)
    return ((found[2] or b"P").decode(), (found[3] or found[1]).decode()) if found else ("", "")


def _looks_whole(name: str, cells: list[str]) -> bool:
    """A check of the cells, for sentences with no checksum: those of older devices, and PRDID."""
    if name not in HEADINGS:
        return True  # each of XDR's values has its name after it
    fields = HEADINGS[name]
    if len(cells) < fields.cells or (name == "PRDID" and not all(re.fullmatch(r" ?[-+]?\d+\.\d+", c) for c in cells)):
        return False
    return abs(float(cells[fields.heading] or 0)) <= 360
