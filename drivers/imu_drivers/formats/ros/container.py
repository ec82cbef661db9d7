"""What the three kinds of ROS file have in common."""

from __future__ import annotations

import bz2
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from imu_drivers.errors import ContentError, InputError, import_extra
from imu_drivers.formats.ros.topic import Topic

MAX_CHUNK_BYTES = 256 << 20  # packed or not. Recorders write about 1 MB, or one large image or point cloud
MAX_TOPICS = 10_000  # large robots have some hundreds


class Message(NamedTuple):
    topic: Topic
    record_ns: int
    data: bytes


class DamageError(Exception):
    """The bytes are not what the format says. What came before them is still good."""


class Container(ABC):
    format: str

    def __init__(self, path: Path) -> None:
        self.path = path
        self.topics: list[Topic] = []  # the topics found so far
        self.progress: float | None = None
        self.damage: str | None = None  # a warning for the user, once damage has been found

    @abstractmethod
    def messages(self) -> Iterator[Message]:
        """The messages of the topics that hold an Imu, in the order in which they were written. No index is needed."""

    def _register(self, topic: Topic) -> Topic:
        if len(self.topics) >= MAX_TOPICS:
            raise ContentError(f"has over {MAX_TOPICS:,} topics: filter it down to the IMU's")
        self.topics.append(topic)
        return topic

    def _note_early_end(self) -> None:
        self.damage = "the file is cut off or damaged, as when the recorder crashed: it was read as far as it goes"

    def _note_bad_chunk(self) -> None:
        self.damage = "the file has damaged chunks: their messages are left out"


def unpacked(data: bytes, compression: str) -> bytes:
    """As much as the data holds, if it is cut off."""
    if compression in ("", "none"):
        return data
    module = {"lz4": "lz4.frame", "zstd": "zstandard"}.get(compression)
    library = import_extra(module, "ros", f"Reading {compression} chunks") if module else bz2
    try:
        if compression == "zstd":
            content: bytes = library.ZstdDecompressor().stream_reader(data).read(MAX_CHUNK_BYTES + 1)
        elif compression == "lz4":
            content = library.LZ4FrameDecompressor().decompress(data, MAX_CHUNK_BYTES + 1)
        elif compression == "bz2":
            content = library.BZ2Decompressor().decompress(data, MAX_CHUNK_BYTES + 1)
        else:
            raise ValueError(compression)
    except Exception as error:  # each library has errors of its own
        raise DamageError from error
    if len(content) > MAX_CHUNK_BYTES:
        raise InputError(f"a chunk unpacks to over {MAX_CHUNK_BYTES >> 20} MiB: filter the bag down to the IMU's topic")
    return content
