"""The columns of the tables that we write. Programs read them by place, so new ones go last."""

from dataclasses import fields
from typing import get_type_hints

from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.core.states import COLUMNS

DECIMALS = 6  # of the columns that are rounded

# The cells of a table of states that are no column of numbers in States, by the heading that they follow.
_OTHER_CELLS_AFTER = {
    "norm": ("up", "north"),
    "accel_z_g": ("imu_service_format", "doubtful", "provenance"),
    "drift_correction_deg": ("level_axis",),
}
_NUMBERS = [heading for column in COLUMNS for heading in column.headings]
STATE_COLUMNS = ("sensor", *(each for heading in _NUMBERS for each in (heading, *_OTHER_CELLS_AFTER.get(heading, ()))))
ROUNDED_COLUMNS = tuple(heading for column in COLUMNS if column.is_rounded for heading in column.headings)

_AXES = ("body_axis_x", "body_axis_y", "body_axis_z", "world_axis_x", "world_axis_y", "world_axis_z")
_WHEN = ("sensor", "id", "start_t", "end_t", "start_unix", "duration_s")
_SPIN = (
    *(*_WHEN, "degrees", "path_degrees", *_AXES, "vertical"),
    *("mean_rate_dps", "peak_rate_dps", "wobble_deg", "direction", "flags"),
)
_TRICK = (*_WHEN, "label", "degrees", "twist_degrees", *_AXES, "vertical", "peak_rate_dps", "direction", "flags")
_TRUST = ("doubtful", "doubts", "checked", "fused", "basis")


def _ending_with_new_fields(record: type, *columns: str) -> tuple[str, ...]:
    """A field that is added to Spin or Trick becomes their tables' last column. Keys mean nothing outside a store."""
    placed = (*columns, "key", "body_axis", "world_axis")
    return (*columns, *(field.name for field in fields(record) if field.name not in placed))


EVENT_COLUMNS = {  # by what the table holds: a recording's events, or a data folder's
    "spins": _ending_with_new_fields(Spin, "file", *_SPIN, "turns", "about", *_TRUST),
    "tricks": _ending_with_new_fields(Trick, "file", *_TRICK, "turns", *_TRUST),
    "stored spins": _ending_with_new_fields(Spin, "start_utc", *_SPIN, "turns", "about", "key", *_TRUST),
    "stored tricks": _ending_with_new_fields(Trick, "start_utc", *_TRICK, "turns", "key", *_TRUST),
}
EVENT_TEXT_COLUMNS = frozenset(
    {name for record in (Spin, Trick) for name, hint in get_type_hints(record).items() if hint is str}
    | {"file", "start_utc", "direction", "flags", "about", "doubtful", "doubts", "checked", "basis"}
)
