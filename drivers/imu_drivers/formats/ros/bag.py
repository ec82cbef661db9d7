"""ROS 1 bags, read from the front, so that one whose index was never written is as good as any."""

from __future__ import annotations

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from imu_drivers.errors import ContentError
from imu_drivers.formats.ros.container import MAX_CHUNK_BYTES, Container, DamageError, Message, unpacked
from imu_drivers.formats.ros.topic import Topic

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\x02", b"\x03", b"\x05", b"\x07"
_MALFORMED = (DamageError, KeyError, struct.error)

Fields = dict[bytes, bytes]


class Bag(Container):
    format = "rosbag1"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._connections: dict[bytes, Topic] = {}

    def messages(self) -> Iterator[Message]:
        size = self.path.stat().st_size
        with self.path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise ContentError("is not a ROS bag of version 2.0: convert it with `rosbag fix`")
            try:
                for header, data in _records(file):
                    self.progress = file.tell() / size
                    if header[b"op"] == _CHUNK:
                        yield from self._chunk(header, data, file)
                    elif header[b"op"] == _BAG_HEADER:
                        self._check_header(header, size)
                    elif message := self._message(header, data):
                        yield message
            except _MALFORMED:
                self._note_early_end()

    def _check_header(self, header: Fields, size: int) -> None:
        if header.get(b"encryptor"):
            raise ContentError("is encrypted: run `rosbag decrypt` on it first")
        if not 0 < int.from_bytes(header[b"index_pos"], "little") <= size:
            self._note_early_end()

    def _chunk(self, header: Fields, data: bytes, file: BinaryIO) -> Iterator[Message]:
        compression = header[b"compression"].decode("latin-1")
        if not data and compression != "none":
            data = file.read(MAX_CHUNK_BYTES)  # the recorder died before it went back to write the chunk's length
        try:
            for record in _records(io.BytesIO(unpacked(data, compression))):
                if message := self._message(*record):
                    yield message
        except _MALFORMED:
            if not self.damage:
                self._note_bad_chunk()

    def _message(self, header: Fields, data: bytes) -> Message | None:
        if header[b"op"] == _MESSAGE:
            if (topic := self._connections.get(header[b"conn"])) and topic.imus:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                return Message(topic, seconds * 10**9 + nanoseconds, data)
        elif header[b"op"] == _CONNECTION and header[b"conn"] not in self._connections:
            details = _fields(data)
            texts = (header[b"topic"], details[b"type"], details.get(b"message_definition", b""))
            name, type_name, definition = (text.decode(errors="replace") for text in texts)
            self._connections[header[b"conn"]] = self._register(Topic(name, type_name, "ros1", definition))
        return None


def _records(file: BinaryIO) -> Iterator[tuple[Fields, bytes]]:
    while prefix := file.read(4):
        header = _fields(file.read(_length(prefix)))
        length = _length(file.read(4))
        data = file.read(length)
        if len(data) == length or header[b"op"] == _CHUNK:  # part of a chunk still holds whole messages
            yield header, data
        if len(data) < length:
            raise DamageError


def _length(prefix: bytes) -> int:
    length: int = struct.unpack("<I", prefix)[0]
    if length > MAX_CHUNK_BYTES:
        raise DamageError
    return length


def _fields(data: bytes) -> Fields:
    fields, start = {}, 0
    while start < len(data):
        end = start + 4 + int.from_bytes(data[start : start + 4], "little")
        name, equals, value = data[start + 4 : end].partition(b"=")
        if not equals:
            raise DamageError
        fields[name], start = value, end
    return fields
