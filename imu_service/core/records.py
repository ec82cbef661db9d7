"""The base of the dataclasses that users see as JSON. Each is declared once, and the rest follows from its fields.

`to_json` writes a record. pydantic reads the same class for the API's schema, and to check MQTT's messages. Its hooks
are plain attributes, so this module does not import it, and `replay` does not wait for it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from operator import attrgetter
from types import UnionType
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

Json = dict[str, Any]
AnyEvent = TypeVar("AnyEvent")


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
        layout = _layout(type(self))  # type: ignore[arg-type]
        written = dict(zip(layout.names, layout.read(self), strict=False))
        for name, convert in layout.conversions:
            if (value := written[name]) is not None:
                written[name] = convert(value)
        return written


@dataclass(frozen=True)
class Doc:
    """What the API's schema says of a field: `t: Annotated[float, Doc("Seconds.")]`."""

    text: str

    def __get_pydantic_json_schema__(self, schema: Any, handler: Callable[[Any], Json]) -> Json:
        return handler(schema) | {"description": self.text}


class _ThreeNumbers:
    """The schema of a plain list. pydantic would list each place apart, which many generators of clients refuse."""

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> Json:
        return {"type": "array", "items": {"type": "number"}, "minItems": 3, "maxItems": 3}


Triple = Annotated[tuple[float, float, float], _ThreeNumbers()]


def named_numbers_schema(cls: Any, schema: Any, handler: Any) -> Json:
    """The schema of a named tuple of numbers. Our JSON has an object for it, where pydantic would show a list."""
    properties = {name: {"type": "number"} for name in cls._fields}
    return {"type": "object", "description": cls.__doc__, "properties": properties, "required": list(properties)}


def values_of(record: Any) -> tuple[Any, ...]:
    return _layout(record.__class__).read(record)


def numbered(event: AnyEvent, id: int) -> AnyEvent:
    """A copy with another `id`, which is an event's first field. `dataclasses.replace` takes three times as long."""
    return type(event)(id, *values_of(event)[1:])  # type: ignore[call-arg]


class _Layout(NamedTuple):
    names: tuple[str, ...]  # in JSON
    read: Callable[[Any], tuple[Any, ...]]  # all the values
    conversions: list[tuple[str, Callable[[Any], Any]]]  # for those that JSON does not hold as they are


@cache
def _layout(cls: type) -> _Layout:
    """Worked out once for each class, since a live State is written hundreds of times a second."""
    attributes, types = [field.name for field in fields(cls)], get_type_hints(cls)
    conversions = [(json_name(name), convert) for name in attributes if (convert := _conversion(types[name]))]
    return _Layout(tuple(map(json_name, attributes)), attrgetter(*attributes), conversions)


def _conversion(hint: Any) -> Callable[[Any], Any] | None:
    """From a value of this type to plain lists and dicts. None for a number, a text or a truth value."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):  # with None, which stays as it is
        return _conversion(parts[0])
    if origin in (tuple, list):
        convert = _conversion(parts[0])
        return (lambda items: list(map(convert, items))) if convert else list
    if origin in (dict, Mapping):
        return dict
    return getattr(hint, "_asdict", None) or getattr(hint, "to_json", None)
