"""The files on an x-IMU3's SD card: its settings as lines of JSON, and then the messages that it would send."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from imu_drivers.formats.capture import CHUNK_BYTES, decoded
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.source import Source
from imu_drivers.hints import Hints
from imu_drivers.protocols.ximu3 import Ximu3Decoder

_WORLD = re.compile(rb'\{"ahrs_?axes_?convention": ?([012])\}', re.IGNORECASE)
_FRAMES = ("nwu", "enu", "ned")


def read(path: Path, hints: Hints) -> Recording:
    source = Source.of_file(path)
    if (world := _WORLD.search(source.head)) and not hints.frame:
        hints = replace(hints, frame=_FRAMES[int(world[1])])
    return Recording("ximu3", decoded(source.chunks(CHUNK_BYTES), Ximu3Decoder(hints)), source.progress)
