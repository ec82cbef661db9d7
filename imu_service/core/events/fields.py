"""An event's fields, as JSON holds them."""

from __future__ import annotations

from typing import Any


def json_fields(event: Any) -> dict[str, Any]:
    values = ((name, getattr(event, name)) for name in event.__dataclass_fields__)
    return {name: list(value) if isinstance(value, tuple) else value for name, value in values}
