"""The store as the running service uses it. Any thread may call it."""

from __future__ import annotations

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from imu_service.core.events.event import Event
from imu_service.live.data_folder import STORE_NAME
from imu_service.live.store.database import MAX_ID, open_in_folder, open_in_memory
from imu_service.live.store.queries import (
    KIND_OF_EVENT,
    LABEL_TOPIC,
    TYPE_OF_KIND,
    EventKind,
    Json,
    Query,
    decoded,
    search,
)

MAX_EVENTS_IN_MEMORY = 20_000  # about 15 MB; a store on disk has no such limit
DELETIONS_PER_CALL = 1000  # sensors wait while they last

log = logging.getLogger(__name__)


class KeptRow(NamedTuple):
    """One thing that is kept under a sensor's name, and what was known of the device for which it was kept."""

    sensor: str
    topic: str
    device: Json
    value: Json


class Store:
    """Kept in `folder`, which it holds against other processes, or in memory for None."""

    def __init__(self, folder: Path | None) -> None:
        self.path = folder and folder / STORE_NAME
        self.keeping = (
            threading.RLock()
        )  # held from choosing what to `keep` to its commit, so the newest choice lands last
        self._cursors: dict[str, int] = {}  # those in use in this run
        with ExitStack() as opened:
            self._database, self._searches = open_in_folder(folder, opened) if folder else (open_in_memory(opened),) * 2
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    # Events.

    def add(self, *events: Event) -> list[int | None]:
        """Ended spins, tricks and alerts, in one commit. Gives their ids; None where the key is there already."""
        with self._database.transaction() as connection:
            ids = [_insert(connection, event) for event in events]
            if not self.path:
                [newest] = connection.execute("SELECT coalesce(max(position), 0) FROM journal").fetchone()
                _delete(connection, up_to_position=newest - MAX_EVENTS_IN_MEMORY, before_unix=math.inf)
        return ids

    def amend(self, kind: EventKind, event: Json) -> None:
        """Replace what is stored under this event's key and sensor. It keeps its id, and nobody is told."""
        with self._database.transaction() as connection:
            _replace(connection, kind, event)

    def events(self, kind: EventKind, query: Query) -> list[Json]:
        """Oldest first."""
        found = list(search(self._searches, kind, query))
        return found[::-1] if query.newest else found

    def event(self, kind: EventKind, event_id: int) -> Json | None:
        with self._database.transaction() as connection:
            return _event(connection, kind, event_id)

    def id_of(self, key: str, kind: EventKind = "spin") -> int | None:
        with self._database.transaction() as connection:
            row = connection.execute(f"SELECT id FROM {kind}s WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def last_key(self, name_prefix: str = "", kind: EventKind = "spin") -> str | None:
        """Of the newest event of the sensors whose names start so."""
        newest = f"SELECT max(id) FROM {kind}s WHERE sensor >= :prefix AND sensor < :prefix || '~'"  # ~ sorts last
        with self._database.transaction() as connection:
            row = connection.execute(
                f"SELECT key FROM {kind}s WHERE id = ({newest})", {"prefix": name_prefix}
            ).fetchone()
        return row[0] if row else None

    def latest_alerts(self) -> list[Json]:
        """The newest of each sensor and rule."""
        rule = "CASE WHEN json_valid(alert) THEN json_extract(alert, '$.rule') END"
        with self._searches.transaction() as connection:
            rows = connection.execute(f"SELECT max(id), alert FROM alerts GROUP BY sensor, {rule}").fetchall()
        return [alert for row in rows if (alert := decoded("alert", *row))]

    def flag_doubtful(self, kind: EventKind, key_prefix: str, before_t: float) -> list[Json]:
        """The spins or tricks whose keys start so, and that began before this time. Gives those that it changed."""
        select = f"SELECT id, {kind} FROM {kind}s WHERE key >= :prefix AND key < :prefix || '~' ORDER BY id"
        with self._database.transaction() as connection:
            events = filter(None, (decoded(kind, *row) for row in connection.execute(select, {"prefix": key_prefix})))
            flagged = [event for event in events if event["start_t"] < before_t and "doubtful" not in event["flags"]]
            for event in flagged:
                event["flags"].append("doubtful")
                _replace(connection, kind, event)
        return flagged

    def delete_stored_before(self, unix_s: float) -> int:
        """Some of them at a time, and none that an open cursor has yet to pass. Gives their number."""
        with self._database.transaction() as connection:
            return _delete(connection, min(dict(self._cursors).values(), default=MAX_ID), unix_s)

    # Cursors, with which an output goes through all events in order, across restarts.

    def open_cursor(self, name: str) -> int:
        """Its position. A new one starts after all that is stored."""
        with self._database.transaction() as connection:
            create = "INSERT OR IGNORE INTO cursors SELECT ?, coalesce(max(position), 0) FROM journal"
            connection.execute(create, (name,))
            [self._cursors[name]] = connection.execute(
                "SELECT position FROM cursors WHERE name = ?", (name,)
            ).fetchone()
        return self._cursors[name]

    def events_after(self, position: int, limit: int) -> list[tuple[int, Json]]:
        """Each with its position, and as on the stream. Empty only if there are no more."""
        select = "SELECT position, kind, id FROM journal WHERE position > ? ORDER BY position"
        found: list[tuple[int, Json]] = []
        with self._database.transaction() as connection:
            for at, kind, event_id in connection.execute(select, (position,)):
                if kind in TYPE_OF_KIND and (event := _event(connection, kind, event_id)):
                    found.append((at, {"type": TYPE_OF_KIND[kind], **event}))
                if len(found) >= limit:
                    break
        return found

    def move_cursor(self, name: str, position: int) -> None:
        with self._database.transaction() as connection:
            connection.execute("REPLACE INTO cursors VALUES (?, ?)", (name, position))
            self._cursors[name] = position

    # What is kept for a sensor.

    def kept(self, sensor: str) -> list[KeptRow]:
        with self._database.transaction() as connection:
            rows = connection.execute("SELECT topic, device, value FROM kept WHERE sensor = ?", (sensor,)).fetchall()
        found = []
        for topic, device, value in rows:
            try:
                found.append(KeptRow(sensor, topic, {**orjson.loads(device)}, {**orjson.loads(value)}))
            except (ValueError, TypeError):
                log.warning("the %s kept for %s is damaged in the store, and is left out: set it again", topic, sensor)
        return found

    def keep_label(self, sensor: str, label: str) -> None:
        """For those who read the events with no service running."""
        self.keep([KeptRow(sensor, LABEL_TOPIC, {}, {"label": label})])

    def keep(self, rows: Iterable[KeptRow]) -> None:
        """In one commit. A row with an empty value is deleted."""
        with self._database.transaction() as connection:
            for sensor, topic, device, value in rows:
                key = (sensor, topic, orjson.dumps(device, option=orjson.OPT_SORT_KEYS).decode())
                if value:
                    connection.execute("REPLACE INTO kept VALUES (?, ?, ?, ?)", (*key, _text(value)))
                else:
                    connection.execute("DELETE FROM kept WHERE (sensor, topic, device) = (?, ?, ?)", key)


def _text(value: Any) -> str:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _insert(connection: sqlite3.Connection, event: Event) -> int | None:
    kind, fields = KIND_OF_EVENT[event.type], event.subject.to_json()
    del fields["id"]
    if connection.execute(f"SELECT 1 FROM {kind}s WHERE key = ?", (fields["key"],)).fetchone():
        return None
    row = (fields["key"], fields["sensor"], _text(fields))
    event_id = connection.execute(f"INSERT INTO {kind}s (key, sensor, {kind}) VALUES (?, ?, ?)", row).lastrowid
    connection.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?)", (kind, event_id, time.time()))
    return event_id


def _replace(connection: sqlite3.Connection, kind: EventKind, event: Json) -> None:
    text = _text({name: value for name, value in event.items() if name != "id"})
    update = f"UPDATE {kind}s SET {kind} = :text WHERE key = :key AND sensor = :sensor AND {kind} != :text"
    connection.execute(update, {"text": text, "key": event["key"], "sensor": event["sensor"]})


def _event(connection: sqlite3.Connection, kind: EventKind, event_id: int) -> Json | None:
    row = connection.execute(f"SELECT id, {kind} FROM {kind}s WHERE id = ?", (event_id,)).fetchone()
    return decoded(kind, *row) if row else None


def _delete(connection: sqlite3.Connection, up_to_position: int, before_unix: float) -> int:
    oldest = "SELECT * FROM journal WHERE position <= ? ORDER BY position LIMIT ?"
    select = f"SELECT position, kind, id FROM ({oldest}) WHERE stored_unix < ?"
    entries = connection.execute(select, (up_to_position, DELETIONS_PER_CALL, before_unix)).fetchall()
    for position, kind, event_id in entries:
        connection.execute("DELETE FROM journal WHERE position = ?", (position,))
        if kind in TYPE_OF_KIND:
            connection.execute(f"DELETE FROM {kind}s WHERE id = ?", (event_id,))
    return len(entries)
