"""An event's fields: as JSON holds them, and for copies. `dataclasses.replace` takes three times as long."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

Subject = TypeVar("Subject")


def values_of(event: Any) -> tuple[Any, ...]:
    return _getter(event.__match_args__)(event)


def numbered(event: Subject, id: int) -> Subject:
    return type(event)(id, *values_of(event)[1:])  # type: ignore[call-arg]


def json_fields(event: Any) -> dict[str, Any]:
    return {
        name: list(value) if type(value := getattr(event, name)) is tuple else value
        for name in event.__dataclass_fields__
    }


@cache
def _getter(names: tuple[str, ...]) -> Callable[[Any], tuple[Any, ...]]:
    return attrgetter(*names)
