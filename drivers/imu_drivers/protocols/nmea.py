"""NMEA 0183: the heading and attitude sentences of marine compasses, motion sensors and GNSS receivers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, reduce
from operator import xor
from typing import NamedTuple

from imu_drivers.claims import Claim, Doubt
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Encoder, Protocol, Truth
from imu_drivers.protocols.blocks import Output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder
from imu_drivers.readings import Description

MAX_SENTENCE = 256  # the standard allows 82 bytes, and makers' own sentences run to about 150
PATIENCE = 4  # sentences of one kind, in which a better kind may turn up
_S_PER_DAY = 86_400

# Heading is clockwise from north, pitch is bow up, and roll is starboard down.
DESCRIPTION = Description(up="-z", north="+x", inverse=False, tick_s=1.0, wrap_ticks=(_S_PER_DAY,))
_XDR_SIGNS = Doubt(
    "euler",
    ("attitude", "vertical"),
    "makers differ in the signs of pitch and roll in NMEA's XDR sentence, and bow up and starboard down were "
    "taken as positive: confirm that with --euler ZYX, or negate one, as in --euler ZY-X",
    "--euler",
)
_NO_TILT = Doubt(
    "tilt",
    ("attitude",),
    "the NMEA sentences give only a heading, so the sensor is shown level: make it send pitch and roll too",
)


class _Fields(NamedTuple):
    """Where each value stands after the sentence's name."""

    heading: int
    pitch: int | None = None
    roll: int | None = None
    time: int | None = None


# A standard sentence is known by its three letters, whoever the talker is.
_SENTENCES = {
    "PASHR": _Fields(time=0, heading=1, roll=3, pitch=4),
    "PSAT,HPR": _Fields(time=0, heading=1, pitch=2, roll=3),
    "HPR": _Fields(time=0, heading=1, pitch=2, roll=3),
    "PRDID": _Fields(pitch=0, roll=1, heading=2),
    **dict.fromkeys(("THS", "HDT", "HDG", "HDM"), _Fields(heading=0)),
}
_TILT_OF_TRANSDUCER = {"PTCH": "pitch", "PITCH": "pitch", "ROLL": "roll"}
_NAME = re.compile(rb"\$(PASHR(?=,\d*[.,])|PSAT,HPR|PRDID|(?!VN)[A-OQ-Z][A-Z]([A-Z]{3})),")
_LINE_SO_FAR = re.compile(rb"\$[ -#%%-~]{0,%d}\r?" % MAX_SENTENCE)
_CHECKED = re.compile(rb"\$([^*]*)\*([0-9A-Fa-f]{2})\r?\n?")


@cache
def _output(name: str, doubt: Doubt | None) -> Output:
    claims = (Claim(doubt.about, "guessed", doubt),) if doubt else ()
    # Earlier in the table is better, and any tilt is better than none.
    rank = -list(_SENTENCES).index(name) - len(_SENTENCES) * (doubt is _NO_TILT)
    return Output(name, replace(DESCRIPTION, claims=claims), "euler_rad", math.radians(1), rank, PATIENCE)


class NmeaDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(rb"\$[A-Z]")
    header_size = 2

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._tilt: dict[str, float] = {}
        self._sends_heading = False

    def measure(self, buffer: bytes, start: int) -> int:
        end = sentence_end(buffer, start, self.ended)
        # Until a heading comes, other sentences are no evidence: a sketch may print a receiver's beside its own lines.
        is_ours = end > len(buffer) or self._sends_heading or _name(buffer[start:end]) in _SENTENCES
        return end - start if is_ours else 0

    def read(self, frame: bytes) -> bool:
        if not (parts := _CHECKED.fullmatch(frame)):
            raise BadFrameError("malformed")
        if int(parts[2], 16) != reduce(xor, parts[1]):
            raise BadFrameError("checksum")
        name = _name(frame)
        cells = parts[1].decode().split(",")[1 + name.count(",") :]
        try:
            if name == "XDR":
                self._tilt |= _tilt(cells)
            elif name in _SENTENCES:
                self._sends_heading = True
                self._read_heading(name, cells)
        except (ValueError, IndexError):
            raise BadFrameError("malformed") from None
        return name in _SENTENCES

    def _read_heading(self, name: str, cells: list[str]) -> None:
        fields = _SENTENCES[name]
        if fields.pitch is None or fields.roll is None:
            output = _output(name, _XDR_SIGNS if self._tilt else _NO_TILT)
            tilt = [self._tilt.get("pitch", 0.0), self._tilt.get("roll", 0.0)]
        else:  # two antennas give only one of the two
            output = _output(name, None if cells[fields.pitch] and cells[fields.roll] else _NO_TILT)
            tilt = [float(cells[fields.pitch] or 0), float(cells[fields.roll] or 0)]
        if not cells[fields.heading] or (name == "THS" and cells[1] == "V"):
            self.blocks.refuse(output)
        else:
            time_s = None if fields.time is None else _seconds_of_day(cells[fields.time])
            self.blocks.add(output, time_s, [float(cells[fields.heading]), *tilt])


def sentence_end(buffer: bytes, start: int, ended: bool) -> int:
    """Where the sentence that starts here ends; beyond the buffer while more of it may come."""
    line = _LINE_SO_FAR.match(buffer, start)
    end = line.end() if line else start
    return end + (not ended if end == len(buffer) else buffer[end] == ord("\n"))


def _name(line: bytes) -> str:
    found = _NAME.match(line)
    return (found[2] or found[1]).decode() if found else ""


def _tilt(cells: list[str]) -> Mapping[str, float]:
    """XDR lists transducers in fours: kind, value, unit and name."""
    transducers = zip(cells[0::4], cells[1::4], cells[3::4], strict=False)
    angles = ((_TILT_OF_TRANSDUCER.get(name.upper()), value) for kind, value, name in transducers if kind == "A")
    return {angle: float(value) for angle, value in angles if angle and value}


def _seconds_of_day(text: str) -> float | None:
    """From hhmmss.ss. It is empty or zero until the receiver has the time."""
    return (int(text[:2]) * 3600 + int(text[2:4]) * 60 + float(text[4:]) or None) if text else None


def sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


class NmeaEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        yaw, pitch, roll = map(math.degrees, truth.euler_rad)
        minutes, ms = divmod(round(truth.t * 1000 + 1) % (_S_PER_DAY * 1000), 60_000)  # zero would mean no time
        time = f"{minutes // 60:02}{minutes % 60:02}{ms / 1000:06.3f}"
        return sentence(f"PASHR,{time},{yaw % 360:06.2f},T,{roll:+.2f},{pitch:+.2f},,,,,1,1")


PROTOCOL = Protocol(
    name="nmea",
    decoder=NmeaDecoder,
    encoder=NmeaEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=2,
    rates=None,
    no_attitude_remedy="the NMEA sentences hold no valid heading yet: wait for a fix, or turn on PASHR, PRDID or HDT",
)
