"""The base of the dataclasses that users see as JSON. Each is declared once, and the rest follows from its fields.

`to_json` writes a record. pydantic reads the same class for the API's schema, and to check MQTT's messages. Its hooks
are plain attributes, so this module does not import it, and `replay` does not wait for it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from operator import attrgetter
from typing import Any, ClassVar, TypeVar

Json = dict[str, Any]
AnyEvent = TypeVar("AnyEvent")

_SCALARS = frozenset({float, int, str, bool, type(None)})


def json_name(attribute: str) -> str:
    """An attribute that is named like a Python keyword ends in _, as `lambda_` does."""
    return attribute.removesuffix("_")


class Record:
    __slots__ = ()
    __pydantic_config__: ClassVar[Any] = {
        "strict": True,
        "allow_inf_nan": False,
        "alias_generator": json_name,
        "json_schema_serialization_defaults_required": True,
    }

    def to_json(self) -> Json:
        names, read = _layout(type(self))  # type: ignore[arg-type]
        return {
            name: value if type(value) in _SCALARS else _as_json(value)
            for name, value in zip(names, read(self), strict=True)
        }


@dataclass(frozen=True)
class Doc:
    """What the API's schema says of a field: `t: Annotated[float, Doc("Seconds.")]`."""

    text: str

    def __get_pydantic_json_schema__(self, schema: Any, handler: Callable[[Any], Json]) -> Json:
        return handler(schema) | {"description": self.text}


def named_numbers_schema(cls: Any, schema: Any, handler: Any) -> Json:
    """The schema of a named tuple of numbers. Our JSON has an object for it, where pydantic would show a list."""
    properties = {name: {"type": "number"} for name in cls._fields}
    return {"type": "object", "description": cls.__doc__, "properties": properties, "required": list(properties)}


def values_of(record: Any) -> tuple[Any, ...]:
    return _layout(record.__class__)[1](record)


def numbered(event: AnyEvent, id: int) -> AnyEvent:
    """A copy with another `id`, which is an event's first field. `dataclasses.replace` takes three times as long."""
    return type(event)(id, *values_of(event)[1:])  # type: ignore[call-arg]


@cache
def _layout(cls: type) -> tuple[tuple[str, ...], Callable[[Any], tuple[Any, ...]]]:
    """The names in JSON, and a function that reads all the values."""
    attributes = [field.name for field in fields(cls)]
    return tuple(map(json_name, attributes)), attrgetter(*attributes)


def _as_json(value: Any) -> Any:
    if type(value) is tuple or type(value) is list:
        is_flat = _SCALARS.issuperset(map(type, value))
        return list(value) if is_flat else list(map(_as_json, value))
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    if isinstance(value, Mapping):
        return dict(value)
    return value.to_json() if hasattr(value, "to_json") else value
