"""What outlasts a restart, in one SQLite file: events, each sensor's tare, settings and turns, and outputs' cursors."""

from imu_service.live.data_folder import STORE_NAME
from imu_service.live.store.database import MAX_ID, NO_ROOM_ERRNOS, StoreError
from imu_service.live.store.queries import (
    KIND_OF_EVENT,
    MOTION_KINDS,
    TYPE_OF_KIND,
    EventKind,
    Json,
    Query,
    read_events,
    read_labels,
)
from imu_service.live.store.store import KeptRow, Store

__all__ = [
    "KIND_OF_EVENT",
    "MAX_ID",
    "MOTION_KINDS",
    "NO_ROOM_ERRNOS",
    "STORE_NAME",
    "TYPE_OF_KIND",
    "EventKind",
    "Json",
    "KeptRow",
    "Query",
    "Store",
    "StoreError",
    "read_events",
    "read_labels",
]
