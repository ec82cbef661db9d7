"""The SQLite file: its schema and migrations, how it is opened, and which files are refused."""

from __future__ import annotations

import errno
import os
import shutil
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.sqlite_uri import sqlite_uri
from imu_service.core.events.event import KINDS
from imu_service.live.data_folder import LOCK_NAME, STORE_NAME, make_private

APPLICATION_ID = int.from_bytes(b"IMUs")
MAX_ID = 2**63 - 1  # SQLite's
BUSY_TIMEOUT_S = 0.25  # a sensor's thread waits for this, so it is short; an event that fails is tried again
REOPEN_INTERVAL_S = 1.0  # where the disk was full at the start

NO_ROOM_ERRNOS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# A quota, or a limit on a file's size, shows as a failed write.
_NO_ROOM_ERRORS = ("SQLITE_FULL", "SQLITE_IOERR_WRITE", "SQLITE_IOERR_SHM", "SQLITE_IOERR_TRUNCATE")


def _event_table(kind: str) -> str:
    return f"""
    CREATE TABLE IF NOT EXISTS {kind}s (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        key TEXT NOT NULL UNIQUE,
        sensor TEXT NOT NULL,
        {kind} TEXT NOT NULL
    );
    CREATE INDEX IF NOT EXISTS {kind}s_by_sensor ON {kind}s (sensor, id);"""


# Step n takes a store from version n to n + 1. A new store takes them all, so there is one way to each schema.
# A new kind of event needs no step: its table is made wherever it is missing.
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


class StoreDatabase:
    """One connection, which threads take in turn."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.lock = threading.RLock()
        self._use(connection)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self.lock, self._connection:
                yield self._connection
        except sqlite3.Error as error:
            raise StoreError(f"the store can't be used ({error}): check the data folder's disk") from error

    def writing(self) -> AbstractContextManager[sqlite3.Connection]:
        return self.transaction()

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    def _use(self, connection: sqlite3.Connection) -> None:
        self._connection = connection
        connection.text_factory = lambda cell: cell.decode(errors="replace")  # one damaged cell must not fail a query


class _OnFullDisk(StoreDatabase):
    """A store that there was no room to open for writing. It can be read, and is opened properly once there is."""

    def __init__(self, path: Path, open_writer: Callable[[], sqlite3.Connection]) -> None:
        super().__init__(_connect_without_room(path))
        self._holds_file = bool(self._connection.execute("PRAGMA database_list").fetchone()[-1])
        self._path, self._open_writer = path, open_writer
        self._retry_s: float | None = time.monotonic() + REOPEN_INTERVAL_S  # None once it is open

    def writing(self) -> AbstractContextManager[sqlite3.Connection]:
        with self.lock:
            if self._retry_s is not None and time.monotonic() >= self._retry_s:
                self._retry_s = time.monotonic() + REOPEN_INTERVAL_S
                self._reopen()
            if self._retry_s is not None:
                raise StoreError("the data folder's disk is full: make room on it")
        return self.transaction()

    def _reopen(self) -> None:
        if self._holds_file:
            self._connection.close()
        try:
            writer = self._open_writer()
        except (OSError, sqlite3.Error):
            if self._holds_file:
                with suppress(OSError, sqlite3.Error, InputError):  # reads fail until the next try
                    self._use(_connect_without_room(self._path))
        else:
            self._connection.close()
            self._use(writer)
            self._retry_s = None


def open_in_memory(opened: ExitStack) -> StoreDatabase:
    connection = _connect(":memory:", opened)
    _migrate(connection)
    with connection:  # ids start from the clock, so that they rise across restarts too
        for kind in KINDS.values():
            connection.execute("INSERT INTO sqlite_sequence VALUES (?, ?)", (kind.plural, time.time_ns() // 1_000_000))
    return opened.enter_context(closing(StoreDatabase(connection)))


def open_in_folder(folder: Path, opened: ExitStack) -> tuple[StoreDatabase, StoreDatabase]:
    """A connection for writing, and one for searches, so that a long search holds up no sensor."""
    path = folder / STORE_NAME

    @cache
    def hold_folder() -> None:
        make_private(folder)
        # SQLite's own lock works on every system and dies with the process. Taken on a file apart, it lets others read.
        _connect(folder / LOCK_NAME, opened).executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")

    def open_writer() -> sqlite3.Connection:
        hold_folder()
        with ExitStack() as unless_it_opens:
            connection = _connect(path, unless_it_opens)
            make_private(folder)  # now with the new store, whose logs take after it
            connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
            _migrate(connection)
            unless_it_opens.pop_all()
        return connection

    with _explained(path):
        try:
            hold_folder()
            if path.exists():
                if not os.access(path, os.W_OK):  # opening it would leave a log beside it, as read-only as itself
                    raise InputError(f"{path} is read-only: let this user write to it, or give --data another folder")
                with closing(_connect_read_only(path, unchanging=True)) as existing:
                    _refuse_if_unsound(existing, path)
            writer = opened.enter_context(closing(StoreDatabase(open_writer())))
            return writer, opened.enter_context(closing(StoreDatabase(_connect(path, opened))))
        except (OSError, sqlite3.OperationalError) as error:
            if not _is_for_lack_of_room(error, folder):
                raise
        waiting = opened.enter_context(closing(_OnFullDisk(path, open_writer)))
        return waiting, waiting


def open_read_only(folder: Path) -> StoreDatabase:
    """Of any version, whether or not a service is using it."""
    path = folder / STORE_NAME
    with _explained(path), ExitStack() as opened:
        if not path.exists():
            raise InputError(f"there is no store in {folder}: give --data the folder that `serve` names at its start")
        connection = _connect_read_only(path, unchanging=not (os.access(folder, os.W_OK) and os.access(path, os.W_OK)))
        opened.callback(connection.close)
        _refuse_if_not_ours(connection, path)
        opened.pop_all()
    return StoreDatabase(connection)


def _connect(database: str | Path, opened: ExitStack) -> sqlite3.Connection:
    is_uri = isinstance(database, str)
    connection = sqlite3.connect(database, timeout=BUSY_TIMEOUT_S, check_same_thread=False, uri=is_uri)
    return opened.enter_context(closing(connection))


def _connect_read_only(path: Path, unchanging: bool) -> sqlite3.Connection:
    """It leaves no log and index beside a file that has none, as SQLite's own read-only mode would."""
    has_log = Path(f"{path}-wal").exists()
    mode = "mode=ro" if has_log else "immutable=1" if unchanging else "mode=rw"
    connection = sqlite3.connect(f"{sqlite_uri(path.resolve())}?{mode}", uri=True, timeout=BUSY_TIMEOUT_S)
    connection.execute("PRAGMA query_only = ON")
    return connection


def _connect_without_room(path: Path) -> sqlite3.Connection:
    """For reading, with no file made or grown. A store that is missing, or has yet to migrate, is put in memory."""
    log = Path(f"{path}-wal")
    with ExitStack() as opened, ExitStack() as unless_used:
        copy = _connect(":memory:", unless_used)
        if path.exists():
            mode = "mode=rw" if log.exists() and log.stat().st_size else "immutable=1"
            stored = _connect(f"{sqlite_uri(path.resolve())}?{mode}", opened)
            stored.execute("PRAGMA locking_mode = EXCLUSIVE")  # the log's index is then in memory, and not in a file
            _refuse_if_not_ours(stored, path)
            is_current = stored.execute("PRAGMA user_version").fetchone()[0] == SCHEMA_VERSION
            if is_current and _tables(stored) >= {kind.plural for kind in KINDS.values()}:
                opened.pop_all()
                return stored
            stored.backup(copy)
        _migrate(copy)
        unless_used.pop_all()
    return copy


def _is_for_lack_of_room(error: OSError | sqlite3.OperationalError, folder: Path) -> bool:
    if isinstance(error, OSError):
        return error.errno in NO_ROOM_ERRNOS
    cannot_create = error.sqlite_errorname == "SQLITE_CANTOPEN" and not shutil.disk_usage(folder).free
    return cannot_create or error.sqlite_errorname.startswith(_NO_ROOM_ERRORS)


def _migrate(connection: sqlite3.Connection) -> None:
    """All or nothing. The version is written even if it stays, since only a write shows a file to be read-only."""
    version = connection.execute("PRAGMA user_version").fetchone()[0]
    steps = "".join([*_MIGRATIONS[version:], *map(_event_table, KINDS)])
    connection.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {SCHEMA_VERSION}; COMMIT")


def _refuse_if_unsound(connection: sqlite3.Connection, path: Path) -> None:
    _refuse_if_not_ours(connection, path)
    if (check := connection.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(check.splitlines()[-1])


def _refuse_if_not_ours(connection: sqlite3.Connection, path: Path) -> None:
    application, version = (
        connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
    )
    tables = _tables(connection)
    if version > SCHEMA_VERSION:
        raise InputError(f"{path} is from a newer imu-service (schema {version}): upgrade, or change --data")
    if (tables or version) and (application != APPLICATION_ID or "spins" not in tables):
        raise InputError(f"{path} is not a store of imu-service: move it away, or change --data")


def _tables(connection: sqlite3.Connection) -> set[str]:
    return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}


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
