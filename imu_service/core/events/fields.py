"""An event's fields, as JSON holds them."""

from __future__ import annotations

from typing import Any


def json_fields(event: Any) -> dict[str, Any]:
    return {
        name: list(value) if type(value := getattr(event, name)) is tuple else value
        for name in event.__dataclass_fields__
    }
