"""The SQLite files of rosbag2."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing

from imu_drivers.errors import ContentError
from imu_drivers.formats.ros.container import Container, DamageError, Message, unpacked
from imu_drivers.formats.ros.topic import Topic
from imu_drivers.sqlite_uri import sqlite_uri

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"  # rosbag2 can compress each message; CDR never starts like this


class Db3(Container):
    format = "rosbag2"

    def messages(self) -> Iterator[Message]:
        try:
            with closing(self._connect()) as database:
                yield from self._messages(database, self._imu_topics(database))
        except (sqlite3.Error, DamageError, UnicodeDecodeError):
            self._note_early_end()

    def _connect(self) -> sqlite3.Connection:
        # Without `immutable`, even a reader makes files beside the bag. With it, a crashed recorder's log is ignored.
        log = self.path.with_name(f"{self.path.name}-wal")
        immutable = int(not (log.is_file() and log.stat().st_size))
        uri = f"{sqlite_uri(self.path.resolve())}?mode=ro&immutable={immutable}"
        database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        database.text_factory = lambda text: text.decode(errors="replace")
        database.execute("PRAGMA trusted_schema = OFF")
        database.execute("PRAGMA writable_schema = ON")  # writes nothing: lets SQLite open a file that is cut short
        return database

    def _imu_topics(self, database: sqlite3.Connection) -> dict[int, Topic]:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
        if not {"topics", "messages"} <= tables:
            raise ContentError("is an SQLite database, but no ROS 2 bag: export its table as CSV")
        definitions = {}
        if "message_definitions" in tables:
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        rows = database.execute("SELECT id, name, type, serialization_format FROM topics WHERE typeof(id) = 'integer'")
        topics = {
            key: self._register(Topic(str(name), str(type_name), str(encoding), str(definitions.get(type_name) or "")))
            for key, name, type_name, encoding in rows
        }
        return {key: topic for key, topic in topics.items() if topic.imus}

    def _messages(self, database: sqlite3.Connection, topics: dict[int, Topic]) -> Iterator[Message]:
        try:
            (last,) = database.execute("SELECT max(rowid) FROM messages").fetchone()
        except sqlite3.DatabaseError:
            last = None  # the end is missing
        wanted = ", ".join("?" * len(topics))
        query = f"SELECT rowid, topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted}) ORDER BY rowid"
        for row, key, record_ns, data in database.execute(query, list(topics)):
            if not isinstance(data, bytes) or not isinstance(record_ns, int):
                raise DamageError
            self.progress = row / last if last else None
            yield Message(topics[key], record_ns, unpacked(data, "zstd") if data.startswith(_ZSTD_MAGIC) else data)
