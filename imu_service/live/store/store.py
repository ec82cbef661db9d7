"""The store as the running service uses it. Any thread may call it."""

from __future__ import annotations

import logging
import math
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from imu_service.core.events.event import ALERT, KINDS, MOTION_KINDS, Event, EventKind
from imu_service.core.records import Json
from imu_service.live.data_folder import STORE_NAME
from imu_service.live.playback_keys import PlaybackKeys
from imu_service.live.store.database import MAX_ID, StoreError, open_in_folder, open_in_memory
from imu_service.live.store.queries import LABEL_TOPIC, Query, decoded, search
from imu_service.live.store.unwritten import Unwritten

MAX_EVENTS_IN_MEMORY = 20_000  # about 15 MB; a store on disk has no such limit
DELETIONS_PER_CALL = 1000  # sensors wait while they last
MAX_CLOCK_SLIP_S = 0.5  # between two looks at the host's clock; more is a step

_KEY_STARTS_SO = "key >= :prefix AND key < :prefix || '~'"  # ~ sorts last
_REPLACED = """key >= :recording_prefix AND key < :key_prefix
    OR key > :key_prefix || '~' AND key < :recording_prefix || '~'"""
_RULE = "CASE WHEN json_valid(alert) THEN json_extract(alert, '$.rule') END"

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
        # Held from choosing what to `keep` to its commit, so that the newest choice lands last.
        self.keeping = threading.RLock()
        self._cursors: dict[str, int] = {}  # those in use in this run
        self._unwritten = Unwritten()
        self._clock_origin_unix = time.time() - time.monotonic()
        with ExitStack() as opened:
            self._database, self._searches = open_in_folder(folder, opened) if folder else (open_in_memory(opened),) * 2
            self._opened = opened.pop_all()

    def close(self) -> None:
        self._opened.close()

    def catch_up(self) -> None:
        """Write the urgent events and cursors that went ahead of the disk. Every other write does so first, too."""
        if self._unwritten:
            with self._writing():
                pass

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        with self._database.lock:
            with self._database.writing() as connection:
                for position, kind, fields in self._unwritten.events:
                    _insert(connection, kind, fields, position)
                if self._unwritten.cursors:
                    connection.executemany("REPLACE INTO cursors VALUES (?, ?)", self._unwritten.cursors.items())
                yield connection
            self._unwritten.clear()

    # Events.

    def add(self, *events: Event) -> list[int | None]:
        """In one commit. Gives their ids; None where the key is there already."""
        with self._writing() as connection:
            ids = [_insert(connection, event.kind, event.subject.to_json() | {"id": None}) for event in events]
            if not self.path:
                [newest] = connection.execute("SELECT coalesce(max(position), 0) FROM journal").fetchone()
                _delete(connection, up_to_position=newest - MAX_EVENTS_IN_MEMORY, before_unix=math.inf)
        return ids

    def add_unwritten(self, event: Event) -> int | None:
        """It is read like a stored one, but is lost if the service ends before the disk has room."""
        with self._database.transaction() as connection:
            is_known = self.id_of(event.subject.key, event.kind) is not None
            return None if is_known else self._unwritten.add(connection, event.kind, event.subject.to_json())

    def unwritten(self, kind: EventKind) -> list[Json]:
        if not kind.is_urgent:  # so that a search for these need not wait for a write
            return []
        with self._database.lock:
            return [each.fields for each in self._unwritten.events if each.kind is kind]

    def amend(self, kind: EventKind, event: Json) -> None:
        """Replace what is stored under this event's key and sensor. It keeps its id."""
        with self._writing() as connection:
            _replace(connection, kind, event)

    def events(self, kind: EventKind, query: Query) -> list[Json]:
        """Oldest first."""
        unwritten = self.unwritten(kind)
        found = list(search(self._searches, kind, query))
        if query.newest:
            return found[::-1]
        after = found[-1]["id"] if found else query.after
        found += [event for event in unwritten if event["id"] > after and query.sensor in (None, event["sensor"])]
        return found[: query.limit]

    def event(self, kind: EventKind, event_id: int) -> Json | None:
        with self._database.transaction() as connection:
            return _event(connection, kind, event_id)

    def id_of(self, key: str, kind: EventKind) -> int | None:
        with self._database.transaction() as connection:
            row = connection.execute(f"SELECT id FROM {kind.plural} WHERE key = ?", (key,)).fetchone()
            unwritten = self.unwritten(kind)
        return row[0] if row else next((event["id"] for event in unwritten if event["key"] == key), None)

    def last_key(self, kind: EventKind, name_prefix: str = "") -> str | None:
        """Of the newest event of the sensors whose names start so."""
        newest = f"SELECT max(id) FROM {kind.plural} WHERE sensor >= :prefix AND sensor < :prefix || '~'"
        with self._database.transaction() as connection:
            row = connection.execute(
                f"SELECT key FROM {kind.plural} WHERE id = ({newest})", {"prefix": name_prefix}
            ).fetchone()
        return row[0] if row else None

    def latest_alerts(self) -> list[Json]:
        """The newest of each sensor and rule."""
        with self._searches.transaction() as connection:
            rows = connection.execute(f"SELECT max(id), alert FROM alerts GROUP BY sensor, {_RULE}").fetchall()
        return [alert for row in rows if (alert := decoded(ALERT, *row))]

    def revise(self, kind: EventKind, key_prefix: str, revised: Callable[[Json], Json]) -> list[Json]:
        """The spins or tricks whose keys start so. Gives those that changed."""
        select = f"SELECT id, {kind.name} FROM {kind.plural} WHERE {_KEY_STARTS_SO} ORDER BY id"
        with self._writing() as connection:
            events = filter(None, (decoded(kind, *row) for row in connection.execute(select, {"prefix": key_prefix})))
            changed = [new for event in events if (new := revised(event)) != event]
            for event in changed:
                _replace(connection, kind, event)
        return changed

    def replaced_by(self, keys: PlaybackKeys) -> list[Json]:
        """The spins and tricks of the same recording under other settings."""
        found: list[Json] = []
        with self._database.transaction() as connection:
            for kind in MOTION_KINDS:
                rows = connection.execute(
                    f"SELECT id, {kind.name} FROM {kind.plural} WHERE {_REPLACED}", keys._asdict()
                )
                found += filter(None, (decoded(kind, *row) for row in rows))
        return found

    def delete_replaced_by(self, keys: PlaybackKeys, sensor: str) -> None:
        with self._writing() as connection:
            for kind in MOTION_KINDS:  # the + has SQLite search by the key
                delete = f"DELETE FROM {kind.plural} WHERE ({_REPLACED}) AND +sensor = :sensor"
                connection.execute(delete, keys._asdict() | {"sensor": sensor})

    def delete_stored_before(self, unix_s: float) -> int:
        """Some of them at a time, and none that an open cursor has yet to pass. Gives their number."""
        with self._writing() as connection:
            return _delete(connection, min(dict(self._cursors).values(), default=MAX_ID), unix_s)

    def follow_clock(self) -> float:
        """The Unix time. If the host's clock has been stepped, so are the times of storing: a step ages nothing."""
        now_unix = time.time()
        origin_unix = now_unix - time.monotonic()
        if abs(step_s := origin_unix - self._clock_origin_unix) > MAX_CLOCK_SLIP_S:
            with self._writing() as connection:
                update = "UPDATE journal SET stored_unix = min(stored_unix + ?, ?)"
                connection.execute(update, (max(step_s, 0), now_unix))
        self._clock_origin_unix = origin_unix
        return now_unix

    # Cursors, with which an output goes through all events in order, across restarts.

    def open_cursor(self, name: str) -> int:
        """Its position. A new one starts after all that is stored."""
        with self._database.transaction() as connection:
            row = connection.execute("SELECT position FROM cursors WHERE name = ?", (name,)).fetchone()
            position: int = row[0] if row else self._unwritten.last_position(connection)
        self.move_cursor(name, position)
        return position

    def events_after(self, position: int, limit: int) -> list[tuple[int, Json]]:
        """Each with its position, and as on the stream. Empty only if there are no more."""
        select = "SELECT position, kind, id FROM journal WHERE position > ? ORDER BY position"
        found: list[tuple[int, Json]] = []
        with self._database.transaction() as connection:
            for at, name, event_id in connection.execute(select, (position,)):
                if (kind := KINDS.get(name)) and (event := _event(connection, kind, event_id)):
                    found.append((at, {"type": kind.type, **event}))
                if len(found) >= limit:
                    break
            found += [(at, {"type": kind.type, **event}) for at, kind, event in self._unwritten.events if at > position]
        return found[:limit]

    def move_cursor(self, name: str, position: int) -> None:
        with self._database.lock, suppress(StoreError):  # the next write takes it along
            self._cursors[name] = self._unwritten.cursors[name] = position
            self.catch_up()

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

    def token(self) -> str:
        """Random, and this store's own for good: two stores never give the same keys."""
        with self.keeping:
            if kept := [row.value for row in self.kept("") if row.topic == "token"]:
                return str(kept[0].get("token"))
            token = secrets.token_hex(8)
            with suppress(StoreError):  # it then holds for this run
                self.keep([KeptRow("", "token", {}, {"token": token})])
            return token

    def keep_label(self, sensor: str, label: str) -> None:
        """For those who read the events with no service running."""
        self.keep([KeptRow(sensor, LABEL_TOPIC, {}, {"label": label})])

    def keep(self, rows: Iterable[KeptRow]) -> None:
        """In one commit. A row with an empty value is deleted."""
        if not (rows := list(rows)):
            return
        with self._writing() as connection:
            for sensor, topic, device, value in rows:
                key = (sensor, topic, orjson.dumps(device, option=orjson.OPT_SORT_KEYS).decode())
                if value:
                    connection.execute("REPLACE INTO kept VALUES (?, ?, ?, ?)", (*key, _text(value)))
                else:
                    connection.execute("DELETE FROM kept WHERE (sensor, topic, device) = (?, ?, ?)", key)


def _text(value: Any) -> str:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _insert(connection: sqlite3.Connection, kind: EventKind, event: Json, position: int | None = None) -> int | None:
    """An id or a position of None takes the next."""
    fields = {name: value for name, value in event.items() if name != "id"}
    if connection.execute(f"SELECT 1 FROM {kind.plural} WHERE key = ?", (fields["key"],)).fetchone():
        return None
    row = (event["id"], fields["key"], fields["sensor"], _text(fields))
    event_id = connection.execute(f"INSERT INTO {kind.plural} VALUES (?, ?, ?, ?)", row).lastrowid
    connection.execute("INSERT INTO journal VALUES (?, ?, ?, ?)", (position, kind.name, event_id, time.time()))
    return event_id


def _replace(connection: sqlite3.Connection, kind: EventKind, event: Json) -> None:
    text = _text({name: value for name, value in event.items() if name != "id"})
    differs = f"key = :key AND sensor = :sensor AND {kind.name} != :text"
    update = f"UPDATE {kind.plural} SET {kind.name} = :text WHERE {differs}"
    connection.execute(update, {"text": text, "key": event["key"], "sensor": event["sensor"]})


def _event(connection: sqlite3.Connection, kind: EventKind, event_id: int) -> Json | None:
    row = connection.execute(f"SELECT id, {kind.name} FROM {kind.plural} WHERE id = ?", (event_id,)).fetchone()
    return decoded(kind, *row) if row else None


def _delete(connection: sqlite3.Connection, up_to_position: int, before_unix: float) -> int:
    oldest = "SELECT * FROM journal WHERE position <= ? ORDER BY position LIMIT ?"
    select = f"SELECT position, kind, id FROM ({oldest}) WHERE stored_unix < ?"
    entries = connection.execute(select, (up_to_position, DELETIONS_PER_CALL, before_unix)).fetchall()
    entries = [entry for entry in entries if entry[1] != ALERT.name or not _is_still_active(connection, entry[2])]
    for position, name, event_id in entries:
        connection.execute("DELETE FROM journal WHERE position = ?", (position,))
        if kind := KINDS.get(name):
            connection.execute(f"DELETE FROM {kind.plural} WHERE id = ?", (event_id,))
    return len(entries)


def _is_still_active(connection: sqlite3.Connection, alert_id: int) -> bool:
    """Such an alert is never deleted, since the next run reads from it that its rule is active."""
    if not (alert := _event(connection, ALERT, alert_id)) or not alert["active"]:
        return False
    later = f"SELECT 1 FROM alerts WHERE sensor = ? AND id > ? AND {_RULE} = ?"
    return not connection.execute(later, (alert["sensor"], alert_id, alert["rule"])).fetchone()
