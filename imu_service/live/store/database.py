"""The SQLite file: its schema and migrations, how it is opened, and which files are refused."""

from __future__ import annotations

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.sqlite_uri import sqlite_uri
from imu_service.live.data_folder import LOCK_NAME, STORE_NAME, make_private

APPLICATION_ID = int.from_bytes(b"IMUs")
MAX_ID = 2**63 - 1  # SQLite's
BUSY_TIMEOUT_S = 0.25  # a sensor's thread waits for this, so it is short; an event that fails is tried again


def _event_table(kind: str) -> str:
    return f"""
    CREATE TABLE {kind}s (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        key TEXT NOT NULL UNIQUE,
        sensor TEXT NOT NULL,
        {kind} TEXT NOT NULL
    );
    CREATE INDEX {kind}s_by_sensor ON {kind}s (sensor, id);"""


# Step n takes a store from version n to n + 1. A new store takes them all, so there is one way to each schema.
_MIGRATIONS = (
    f"""{_event_table("spin")}
    CREATE TABLE tares (sensor TEXT PRIMARY KEY, tare TEXT NOT NULL);
    PRAGMA application_id = {APPLICATION_ID};""",
    f"""{_event_table("trick")}{_event_table("alert")}
    -- Every event of the three tables, in the order of storing.
    CREATE TABLE journal (
        position INTEGER PRIMARY KEY AUTOINCREMENT,
        kind TEXT NOT NULL,
        id INTEGER NOT NULL,
        stored_unix REAL NOT NULL
    );
    INSERT INTO journal (kind, id, stored_unix)
        SELECT 'spin', id, coalesce(
            CASE WHEN json_valid(spin) THEN json_extract(spin, '$.start_unix') END, strftime('%s', 'now')
        ) FROM spins ORDER BY id;
    CREATE TABLE cursors (name TEXT PRIMARY KEY, position INTEGER NOT NULL);
    CREATE TABLE kept (
        sensor TEXT, topic TEXT, device TEXT, value TEXT NOT NULL, PRIMARY KEY (sensor, topic, device)
    ) WITHOUT ROWID;
    INSERT INTO kept SELECT sensor, 'tare', '{{}}', tare FROM tares;
    DROP TABLE tares;""",
)
SCHEMA_VERSION = len(_MIGRATIONS)


class StoreError(Exception):
    """The store can't be read or written just now; a full disk, say."""


class Database:
    """One connection, which threads take in turn."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()
        connection.text_factory = lambda cell: cell.decode(errors="replace")  # one damaged cell must not fail a query

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._connection:
                yield self._connection
        except sqlite3.Error as error:
            raise StoreError(f"the store can't be used ({error}): check the data folder's disk") from error

    def close(self) -> None:
        with self._lock:
            self._connection.close()


def open_in_memory(opened: ExitStack) -> Database:
    connection = _connect(":memory:", opened)
    _migrate(connection)
    with connection:  # ids start from the clock, so that they rise across restarts too
        for table in ("spins", "tricks", "alerts"):
            connection.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (table, time.time_ns() // 1_000_000))
    return opened.enter_context(closing(Database(connection)))


def open_in_folder(folder: Path, opened: ExitStack) -> tuple[Database, Database]:
    """A connection for writing, and one for searches, so that a long search holds up no sensor."""
    path = folder / STORE_NAME
    with _explained(path):
        make_private(folder)
        # SQLite's own lock works on every system and dies with the process. Taken on a file apart, it lets others read.
        _connect(folder / LOCK_NAME, opened).executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        if path.exists():
            if not os.access(path, os.W_OK):  # opening it would leave a log beside it, as read-only as itself
                raise InputError(f"{path} is read-only: let this user write to it, or give --data another folder")
            with closing(_connect_read_only(path, unchanging=True)) as existing:
                _refuse_if_not_ours(existing, path)
                if (check := existing.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(check.splitlines()[-1])
        connection = _connect(path, opened)
        make_private(folder)  # now with the new store, whose logs take after it
        connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        _migrate(connection)
        writer, reader = Database(connection), Database(_connect(path, opened))
    return opened.enter_context(closing(writer)), opened.enter_context(closing(reader))


def open_read_only(folder: Path) -> Database:
    """Of any version, whether or not a service is using it."""
    path = folder / STORE_NAME
    with _explained(path), ExitStack() as opened:
        if not path.exists():
            raise InputError(f"there is no store in {folder}: give --data the folder that `serve` names at its start")
        connection = _connect_read_only(path, unchanging=not (os.access(folder, os.W_OK) and os.access(path, os.W_OK)))
        opened.callback(connection.close)
        _refuse_if_not_ours(connection, path)
        opened.pop_all()
    return Database(connection)


def _connect(database: str | Path, opened: ExitStack) -> sqlite3.Connection:
    return opened.enter_context(closing(sqlite3.connect(database, timeout=BUSY_TIMEOUT_S, check_same_thread=False)))


def _connect_read_only(path: Path, unchanging: bool) -> sqlite3.Connection:
    """It leaves no log and index beside a file that has none, as SQLite's own read-only mode would."""
    has_log = Path(f"{path}-wal").exists()
    mode = "mode=ro" if has_log else "immutable=1" if unchanging else "mode=rw"
    connection = sqlite3.connect(f"{sqlite_uri(path.resolve())}?{mode}", uri=True, timeout=BUSY_TIMEOUT_S)
    connection.execute("PRAGMA query_only = ON")
    return connection


def _migrate(connection: sqlite3.Connection) -> None:
    """All or nothing. The version is written even if it stays, since only a write shows a file to be read-only."""
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    steps = "".join(_MIGRATIONS[version:])
    connection.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT")


def _refuse_if_not_ours(connection: sqlite3.Connection, path: Path) -> None:
    application, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    tables = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    if version > SCHEMA_VERSION:
        raise InputError(f"{path} is from a newer imu-service (schema {version}): upgrade, or change --data")
    if (tables or version) and (application != APPLICATION_ID or "spins" not in tables):
        raise InputError(f"{path} is not a store of imu-service: move it away, or change --data")


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"can't use {path.parent} for data ({error.strerror}): give --data another folder") from None
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise InputError(
                f"another process is using {path.parent}: stop it, or give --data another folder"
            ) from None
        raise InputError(f"can't use {path} ({error}): check its disk and permissions, or change --data") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}): restore it, move it away, or change --data") from None
