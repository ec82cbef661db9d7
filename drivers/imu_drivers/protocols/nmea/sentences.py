"""The form of an NMEA 0183 sentence, and what its cells say about the attitude."""

from __future__ import annotations

import re
from functools import reduce
from operator import xor
from typing import NamedTuple

from imu_drivers.provenance import NorthKind

MAX_SENTENCE = 256  # the standard allows 82 bytes, and makers' own sentences run to about 150

_LINE_SO_FAR = re.compile(rb"\$[ -#%%-~]{0,%d}\r?" % MAX_SENTENCE)
_TILT_OF_TRANSDUCER = {"PTCH": "pitch", "PITCH": "pitch", "TRIM": "pitch", "ROLL": "roll", "HEEL": "roll"}


class Fields(NamedTuple):
    """Where each value stands after the sentence's name."""

    north: NorthKind | None  # from which its heading counts, where the sentence's definition says
    cells: int  # at least so many are in a whole sentence
    heading: int = 0
    pitch: int | None = None
    roll: int | None = None
    time: int | None = None
    deviation: int | None = None  # the compass's own error, and then E or W
    refusal: tuple[int, str] | None = None  # this text in this cell marks the sentence as unusable


# The best first. A standard sentence is known by its three letters, whoever the talker is.
HEADINGS = {
    "PASHR": Fields("true", 6, time=0, heading=1, roll=3, pitch=4),
    "PSAT,HPR": Fields("true", 5, time=0, heading=1, pitch=2, roll=3),
    "HPR": Fields("true", 5, time=0, heading=1, pitch=2, roll=3, refusal=(4, "0")),
    "PRDID": Fields(None, 3, pitch=0, roll=1, heading=2),
    "THS": Fields("true", 2, refusal=(1, "V")),
    "HDT": Fields("true", 2),
    "HDG": Fields("magnetic", 5, deviation=1),
    "HDM": Fields("magnetic", 2),
}


def sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def sentence_end(buffer: bytes, start: int, ended: bool) -> int:
    """Where the sentence that starts here ends; beyond the buffer while more of it may come."""
    line = _LINE_SO_FAR.match(buffer, start)
    end = line.end() if line else start
    return end + (not ended if end == len(buffer) else buffer[end] == ord("\n"))


def heading_deg(fields: Fields, cells: list[str]) -> float | None:
    """None where the device has none, or marks it as unusable."""
    if not cells[fields.heading] or (fields.refusal and fields.refusal in enumerate(cells)):
        return None
    heading = float(cells[fields.heading])
    if fields.deviation is not None and len(cells) >= fields.cells and cells[fields.deviation]:
        heading += float(cells[fields.deviation]) * (-1 if cells[fields.deviation + 1] == "W" else 1)
    return heading


def own_tilt(fields: Fields, cells: list[str]) -> dict[str, float]:
    """Degrees of pitch and roll. Two antennas give only one of the two."""
    places = {"pitch": fields.pitch, "roll": fields.roll}
    return {angle: float(cells[place]) for angle, place in places.items() if place is not None and cells[place]}


def transducer_tilt(cells: list[str]) -> dict[str, float]:
    """XDR lists transducers in fours: kind, value, unit and name."""
    fours = zip(cells, cells[1:], cells[2:], cells[3:], strict=False)  # at any place: some makers' lists slip by a cell
    return {
        _TILT_OF_TRANSDUCER[word]: float(value)
        for kind, value, unit, name in fours
        if kind == "A" and value and unit in ("D", "")
        if (word := name.upper().removesuffix(" ANGLE")) in _TILT_OF_TRANSDUCER
    }


def seconds_of_day(text: str) -> float | None:
    """From hhmmss.ss. It is empty or zero until the receiver has the time."""
    return (int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:]) or None) if text else None
