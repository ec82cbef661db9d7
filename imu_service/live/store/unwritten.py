"""What goes on while the store can't be written: alerts, which must not wait, and the cursors that pass them.

An alert gets the id and the position that it will have in the store, and is written there before anything else is.
"""

from __future__ import annotations

import sqlite3
from collections import deque
from typing import NamedTuple

from imu_service.live.store.queries import Json

MAX_UNWRITTEN_ALERTS = 10_000  # then the oldest are never stored


class UnwrittenAlert(NamedTuple):
    position: int
    alert: Json


class Unwritten:
    """The lock of the store's connection for writing guards it."""

    def __init__(self) -> None:
        self.alerts = deque[UnwrittenAlert](maxlen=MAX_UNWRITTEN_ALERTS)
        self.cursors: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self.alerts or self.cursors)

    def add_alert(self, connection: sqlite3.Connection, alert: Json) -> int:
        alert_id: int = (self.alerts[-1].alert["id"] if self.alerts else _last_number(connection, "alerts")) + 1
        self.alerts.append(UnwrittenAlert(self.last_position(connection) + 1, alert | {"id": alert_id}))
        return alert_id

    def last_position(self, connection: sqlite3.Connection) -> int:
        return self.alerts[-1].position if self.alerts else _last_number(connection, "journal")

    def clear(self) -> None:
        self.alerts.clear()
        self.cursors.clear()


def _last_number(connection: sqlite3.Connection, table: str) -> int:
    row = connection.execute("SELECT seq FROM sqlite_sequence WHERE name = ?", (table,)).fetchone()
    return row[0] if row else 0
