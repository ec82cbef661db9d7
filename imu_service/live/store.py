"""Ended spins and tares, in SQLite. Any thread may call it."""

from __future__ import annotations

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import orjson

from imu_drivers.errors import InputError
from imu_service.core.events.spin import Spin
from imu_service.core.tare import NO_TARE, Tare

Json = dict[str, Any]

STORE_NAME = "spins.sqlite"
LOCK_NAME = "lock"
SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"IMUs")
MAX_ID = 2**63 - 1  # SQLite's
MAX_SPINS_IN_MEMORY = 20_000  # about 12 MB; a store on disk keeps them all
BUSY_TIMEOUT_S = 0.25  # a sensor's thread waits for this, so it is short; a spin that fails is tried again

_SCHEMA = f"""
BEGIN;
CREATE TABLE spins (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    key TEXT NOT NULL UNIQUE,
    sensor TEXT NOT NULL,
    spin TEXT NOT NULL
);
CREATE INDEX spins_by_sensor ON spins (sensor, id);
CREATE TABLE tares (sensor TEXT PRIMARY KEY, tare TEXT NOT NULL);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class StoreError(Exception):
    """The store can't be read or written just now; a full disk, say."""


class Store:
    """Kept in `folder`, which it holds against other processes, or in memory for None."""

    def __init__(self, folder: Path | None) -> None:
        self.path = folder and folder / STORE_NAME
        self._lock = threading.Lock()
        with ExitStack() as opened:
            self._database = _open_in_folder(folder, opened) if folder else _open_in_memory(opened)
            self._opened = opened.pop_all()

    def add_spin(self, spin: Spin) -> int | None:
        """Commit an ended spin and give its id, or None if its key is there already."""
        fields = spin.to_json()
        del fields["id"]
        with self._transaction() as database:
            if database.execute("SELECT 1 FROM spins WHERE key = ?", (spin.key,)).fetchone():
                return None
            row = (spin.key, spin.sensor, orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY).decode())
            spin_id = database.execute("INSERT INTO spins (key, sensor, spin) VALUES (?, ?, ?)", row).lastrowid
            if not self.path:
                database.execute("DELETE FROM spins WHERE id <= ? - ?", (spin_id, MAX_SPINS_IN_MEMORY))
        return spin_id

    def spins(self, after: int, limit: int, sensor: str | None = None, newest: bool = False) -> list[Json]:
        """Spins with ids above `after`, oldest first: the first `limit` of them, or the newest."""
        of_sensor = "" if sensor is None else "AND sensor = :sensor"
        query = f"SELECT id, spin FROM spins WHERE id > :after {of_sensor} ORDER BY id {'DESC' * newest} LIMIT :limit"
        with self._transaction() as database:
            rows = database.execute(query, {"after": after, "sensor": sensor, "limit": limit}).fetchall()
        return [{"id": spin_id, **orjson.loads(fields)} for spin_id, fields in sorted(rows)]

    def spin(self, spin_id: int) -> Json | None:
        return next((spin for spin in self.spins(spin_id - 1, 1) if spin["id"] == spin_id), None)

    def id_of(self, key: str) -> int | None:
        with self._transaction() as database:
            row = database.execute("SELECT id FROM spins WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def last_key(self, name_prefix: str = "") -> str | None:
        """Of the newest spin of the sensors whose names start so."""
        newest = "SELECT max(id) FROM spins WHERE sensor >= :prefix AND sensor < :prefix || '~'"  # after all of a name
        with self._transaction() as database:
            row = database.execute(f"SELECT key FROM spins WHERE id = ({newest})", {"prefix": name_prefix}).fetchone()
        return row[0] if row else None

    def tare(self, sensor: str) -> Tare:
        with self._transaction() as database:
            row = database.execute("SELECT tare FROM tares WHERE sensor = ?", (sensor,)).fetchone()
        return Tare(**orjson.loads(row[0])) if row else NO_TARE

    def save_tare(self, sensor: str, tare: Tare) -> None:
        """Turns are left out: after a restart they count from the start."""
        fields = {"kind": tare.kind, "up": tare.up, "world": tare.world, "body": tare.body}
        with self._transaction() as database:
            database.execute("DELETE FROM tares WHERE sensor = ?", (sensor,))
            if tare.kind:
                database.execute("INSERT INTO tares VALUES (?, ?)", (sensor, orjson.dumps(fields).decode()))

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.Error as error:
            raise StoreError(f"the store can't be used ({error}): check the data folder's disk") from error


def _connect(database: str | Path, opened: ExitStack) -> sqlite3.Connection:
    return opened.enter_context(closing(sqlite3.connect(database, timeout=BUSY_TIMEOUT_S, check_same_thread=False)))


def _open_in_memory(opened: ExitStack) -> sqlite3.Connection:
    database = _connect(":memory:", opened)
    database.executescript(_SCHEMA)
    with database:  # ids start from the clock, so that they rise across restarts too
        database.execute("INSERT INTO sqlite_sequence VALUES ('spins', ?)", (time.time_ns() // 1_000_000,))
    return database


def _open_in_folder(folder: Path, opened: ExitStack) -> sqlite3.Connection:
    path = folder / STORE_NAME
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # SQLite's own lock works on every system and dies with the process. Taken on a file apart, it lets others read.
        _connect(folder / LOCK_NAME, opened).executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        is_new = not path.exists() or _inspect(path)
        database = _connect(path, opened)
        database.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
        database.executescript(_SCHEMA if is_new else "BEGIN IMMEDIATE; COMMIT")
    except OSError as error:
        raise InputError(f"can't use {folder} for data ({error.strerror}): give --data another folder") from None
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise InputError(f"another process is using {folder}: stop it, or give --data another folder") from None
        raise InputError(f"can't use {path} ({error}): check its disk and permissions, or change --data") from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}): restore it, move it away, or change --data") from None
    return database


def _inspect(path: Path) -> bool:
    """Refuse a file that we must not write to, without changing it. True if it is blank."""
    # Even a read-only connection would leave a log and its index beside a file that has none.
    has_log = Path(f"{path}-wal").exists()
    address = f"{path.resolve().as_uri()}?{'mode=ro' if has_log else 'immutable=1'}"
    with closing(sqlite3.connect(address, uri=True, timeout=BUSY_TIMEOUT_S)) as database:
        application, version, check = (
            database.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "quick_check(1)")
        )
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
    if version > SCHEMA_VERSION:
        raise InputError(f"{path} is from a newer imu-service (schema {version}): upgrade, or change --data")
    if check != "ok":
        raise sqlite3.DatabaseError(check.splitlines()[-1])
    if tables and (application != APPLICATION_ID or not {"spins", "tares"} <= tables):
        raise InputError(f"{path} is not a store of imu-service: move it away, or change --data")
    return not tables
