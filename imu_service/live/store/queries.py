"""Reads stored events. Each kind has a table, in which a row holds the event as JSON. A damaged row is passed over."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import MISSING, asdict, dataclass, fields
from functools import lru_cache
from pathlib import Path
from typing import Any

import orjson

from imu_drivers.errors import InputError
from imu_service.core.events.event import KINDS, EventKind
from imu_service.core.records import Json
from imu_service.live.store.database import MAX_ID, StoreDatabase, StoreError, open_read_only

LABEL_TOPIC = "label"  # in the table of what is kept
ROWS_PER_READ = 1024

_FIELDS = {kind: {field.name for field in fields(kind.record)} for kind in KINDS.values()}
_DEFAULTS = {  # for the rows that were stored before a field was added
    kind: {field.name: field.default for field in fields(kind.record) if field.default is not MISSING}
    for kind in KINDS.values()
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Query:
    after: int = 0  # an id
    limit: int | None = 100
    sensor: str | None = None
    since_unix: float | None = None  # of the event's start; one with no calendar time matches neither
    until_unix: float | None = None
    min_degrees: float | None = None
    newest: bool = False  # count `limit` from the newest, not from the oldest


def search(database: StoreDatabase, kind: EventKind, query: Query) -> Iterator[Json]:
    """In the order of their ids, falling if `newest`."""
    return itertools.islice(filter(None, _rows(database, kind, query)), query.limit)


def read_events(folder: Path, kind: EventKind, query: Query) -> Iterator[Json]:
    """Oldest first, from a data folder of any version, which stays as it is. A service may be using it."""
    with _table_in(folder, kind.plural) as database:
        if database:
            events = search(database, kind, query)
            yield from reversed(list(events)) if query.newest else events


def read_labels(folder: Path) -> dict[str, str]:
    """By name, of the sensors that were named in another script."""
    select = "SELECT sensor, json_extract(value, '$.label') FROM kept WHERE topic = ? AND json_valid(value)"
    with _table_in(folder, "kept") as database:
        if not database:
            return {}
        with database.transaction() as connection:
            return {name: str(label) for name, label in connection.execute(select, (LABEL_TOPIC,))}


@contextmanager
def _table_in(folder: Path, table: str) -> Iterator[StoreDatabase | None]:
    """None for a store of a version that has no such table."""
    try:
        with closing(open_read_only(folder)) as database:
            with database.transaction() as connection:
                exists = connection.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone()
            yield database if exists else None
    except StoreError as error:
        raise InputError(str(error)) from None


def decoded(kind: EventKind, event_id: int, text: Any) -> Json | None:
    """None for a damaged row."""
    try:
        event = {"id": event_id, **orjson.loads(text)}
    except (ValueError, TypeError):
        event = {}
    for name, value in _DEFAULTS[kind].items():
        event.setdefault(name, value)
    if event.keys() >= _FIELDS[kind]:
        return event
    _report_damage(kind, event_id)
    return None


@lru_cache(maxsize=4096)  # so that each is reported once, not at every request
def _report_damage(kind: EventKind, event_id: int) -> None:
    log.warning("%s %d is damaged in the store, and is left out: check the data folder's disk", kind.name, event_id)


def _rows(database: StoreDatabase, kind: EventKind, query: Query) -> Iterator[Json | None]:
    def field(name: str) -> str:
        return f"CASE WHEN json_valid({kind.name}) THEN json_extract({kind.name}, '$.{name}') END"

    filters = {
        "sensor": "sensor = :sensor",
        "since_unix": f"{field('start_unix')} >= :since_unix",
        "until_unix": f"{field('start_unix')} <= :until_unix",
        "min_degrees": f"{field('degrees')} >= :min_degrees",
    }
    values = asdict(query) | {"highest": MAX_ID, "rows": min(query.limit or ROWS_PER_READ, ROWS_PER_READ)}
    conditions = ["id > :after AND id <= :highest", *(sql for name, sql in filters.items() if values[name] is not None)]
    order = "DESC" if query.newest else "ASC"
    select = (
        f"SELECT id, {kind.name} FROM {kind.plural} WHERE {' AND '.join(conditions)} ORDER BY id {order} LIMIT :rows"
    )
    while True:
        with database.transaction() as connection:
            rows = connection.execute(select, values).fetchall()
        yield from (decoded(kind, *row) for row in rows)
        if len(rows) < values["rows"]:
            return
        values |= {"highest": rows[-1][0] - 1} if query.newest else {"after": rows[-1][0]}
