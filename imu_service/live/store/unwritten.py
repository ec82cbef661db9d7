"""What goes on while the store can't be written: urgent events, which must not wait, and the cursors that pass them.

Such an event gets the id and the position that it will have in the store, and is written there before anything else is.
"""

from __future__ import annotations

import sqlite3
from collections import deque
from typing import NamedTuple

from imu_service.core.events.event import EventKind
from imu_service.core.records import Json

MAX_UNWRITTEN_EVENTS = 10_000  # then the oldest are never stored


class UnwrittenEvent(NamedTuple):
    position: int
    kind: EventKind
    fields: Json


class Unwritten:
    """The lock of the store's connection for writing guards it."""

    def __init__(self) -> None:
        self.events = deque[UnwrittenEvent](maxlen=MAX_UNWRITTEN_EVENTS)
        self.cursors: dict[str, int] = {}
        self._last_ids: dict[EventKind, int] = {}

    def __bool__(self) -> bool:
        return bool(self.events or self.cursors)

    def add(self, connection: sqlite3.Connection, kind: EventKind, fields: Json) -> int:
        event_id = self._last_ids[kind] = (self._last_ids.get(kind) or _last_number(connection, kind.plural)) + 1
        self.events.append(UnwrittenEvent(self.last_position(connection) + 1, kind, fields | {"id": event_id}))
        return event_id

    def last_position(self, connection: sqlite3.Connection) -> int:
        return self.events[-1].position if self.events else _last_number(connection, "journal")

    def clear(self) -> None:
        self.events.clear()
        self.cursors.clear()
        self._last_ids.clear()


def _last_number(connection: sqlite3.Connection, table: str) -> int:
    row = connection.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", (table,)).fetchone()
    return row[0] if row else 0
