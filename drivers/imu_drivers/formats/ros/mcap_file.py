"""MCAP, read from the front, so that a file whose writer crashed is good to its last whole chunk."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from imu_drivers.errors import import_extra
from imu_drivers.formats.ros.container import MAX_CHUNK_BYTES, Container, DamageError, Message, unpacked
from imu_drivers.formats.ros.topic import Topic


class Mcap(Container):
    format = "mcap"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._reader = import_extra("mcap.stream_reader", "ros", "Reading MCAP")
        self._schemas: dict[int, Any] = {}
        self._channels: dict[int, Topic] = {}

    def messages(self) -> Iterator[Message]:
        from mcap import records

        with self.path.open("rb") as file:
            for record in self._records(file):
                if isinstance(record, records.Message):
                    if (topic := self._channels.get(record.channel_id)) and topic.is_wanted:
                        yield Message(topic, record.log_time, record.data)
                elif isinstance(record, records.Schema):
                    self._schemas[record.id] = record
                elif isinstance(record, records.Channel) and record.id not in self._channels:
                    self._channels[record.id] = self._register(self._topic(record))

    def _records(self, file: BinaryIO) -> Iterator[Any]:
        from mcap.exceptions import McapError
        from mcap.records import Chunk

        malformed = (DamageError, McapError, struct.error, ValueError, OverflowError, MemoryError)
        size = self.path.stat().st_size
        try:
            for record in self._reader.StreamReader(file, emit_chunks=True, record_size_limit=MAX_CHUNK_BYTES).records:
                if not isinstance(record, Chunk):
                    yield record
                    continue
                self.progress = file.tell() / size
                try:
                    plain = replace(record, data=unpacked(record.data, record.compression), compression="")
                    yield from self._reader.breakup_chunk(plain, validate_crc=True)
                except malformed:
                    self._note_bad_chunk()
        except malformed:
            self._note_early_end()

    def _topic(self, channel: Any) -> Topic:
        schema = self._schemas.get(channel.schema_id)
        type_name, definition = (schema.name, schema.data.decode(errors="replace")) if schema else ("untyped", "")
        return Topic(channel.topic, type_name, channel.message_encoding, definition, channel.metadata)
