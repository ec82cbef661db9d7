"""The files that may be read beside a recording, known by their names. Free of NumPy, for the command line."""

from __future__ import annotations

import re

from imu_drivers.formats.source import Source

_ATTITUDE_WORD = re.compile(
    r"quaternions?|quat|orientation|attitude|euler(?:[ _]?angles)?|(?:rotation_?)?matrix|"
    r"(?:game_?)?rotation_?vector|(?<![a-z])(?:game_)?rv(?![a-z])|calinertialandmag|gyroscope|gyro"
)
SIBLING_WORDS = (  # the best first
    *("inertial", "calinertialandmag", "sensors", "imu", "gyroscope", "gyro", "totalacceleration"),
    *("accelerometer", "accel", "acce", "acc", "gravity", "magnetometer", "magnet", "mag"),
)
_VENDOR_WORDS = ("metadata", "registers")
_CONTENT_WORD = re.compile("|".join([_ATTITUDE_WORD.pattern, *SIBLING_WORDS]))


def take_of(name: str) -> tuple[str, ...]:
    """The same for files whose names differ only in the word for what they hold: they are forms of one motion."""
    return tuple(_CONTENT_WORD.split(re.sub("[ _-]?uncalibrated", "", _plain_name(name))))


def neighbours_by_word(source: Source) -> dict[str, Source]:
    """The files whose names differ from this one's only in the word for what they hold."""
    name = _plain_name(source.name)
    spans = [match.span() for match in _ATTITUDE_WORD.finditer(name)]
    words = {name[:start] + word + name[end:]: word for start, end in spans for word in SIBLING_WORDS + _VENDOR_WORDS}
    try:
        found = source.neighbours(lambda other: _plain_name(other) in words) if words else ()
        return {words[_plain_name(other.name)]: other for other in found}
    except OSError:
        return {}


def _plain_name(name: str) -> str:
    """MetaWear puts each sensor's own rate in the name."""
    return re.sub(r"_[\d.]+hz|\.gz$", "", name.lower())
