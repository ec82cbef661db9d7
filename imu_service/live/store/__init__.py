"""What outlasts a restart, in one SQLite file: events, each sensor's tare, settings and turns, and outputs' cursors."""

from imu_service.live.store.database import MAX_ID, NO_ROOM_ERRNOS, StoreError
from imu_service.live.store.queries import Query, read_events, read_labels
from imu_service.live.store.store import KeptRow, Store

__all__ = [
    "MAX_ID",
    "NO_ROOM_ERRNOS",
    "KeptRow",
    "Query",
    "Store",
    "StoreError",
    "read_events",
    "read_labels",
]
