"""The files on an x-IMU3's SD card: its settings as lines of JSON, and then the messages that it would send."""

from __future__ import annotations

import re
from collections.abc import Generator
from dataclasses import replace
from pathlib import Path

from imu_drivers.formats.recording import Recording
from imu_drivers.formats.source import Source
from imu_drivers.hints import Hints
from imu_drivers.protocols.ximu3 import Ximu3Decoder
from imu_drivers.readings import Readings

CHUNK_BYTES = 512 * 1024  # decoded at a time, so that memory stays flat

_WORLD = re.compile(rb'\{"ahrs_?axes_?convention": ?([012])\}', re.IGNORECASE)
_FRAMES = ("nwu", "enu", "ned")


def read(path: Path, hints: Hints) -> Recording:
    source = Source.of_file(path)
    if (world := _WORLD.search(source.head)) and not hints.frame:
        hints = replace(hints, frame=_FRAMES[int(world[1])])

    def blocks() -> Generator[Readings, None, None]:
        decoder = Ximu3Decoder(hints)
        for chunk in source.chunks(CHUNK_BYTES):
            yield from decoder.feed(chunk)
        yield from decoder.flush()

    return Recording("ximu3", blocks(), source.progress)
