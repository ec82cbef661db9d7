"""Refuses a query parameter that its route would ignore: a misspelt filter must not give every row."""

from __future__ import annotations

import difflib
from collections.abc import Iterator

from fastapi import Depends, HTTPException
from fastapi.dependencies.models import Dependant
from starlette.requests import HTTPConnection

from imu_drivers.errors import printable

MAX_NAME_SHOWN = 40
IGNORED_PREFIX = "_"  # for what a client adds to get past a cache


async def _refuse_ignored(connection: HTTPConnection) -> None:
    route, query = connection.scope["route"], connection.query_params
    known = list(_declared(route.dependant))
    # A route that reads the query for itself lists its parameters for the schema. It takes - for _, as flags have it.
    flags = [each["name"] for each in (getattr(route, "openapi_extra", None) or {}).get("parameters", ())]
    for name in query:
        if name.startswith(IGNORED_PREFIX):
            continue
        if name not in (*known, "token") and name.replace("-", "_") not in flags:
            raise HTTPException(422, _no_such(printable(name[:MAX_NAME_SHOWN]), known + flags))
        if len(query.getlist(name)) > 1:
            raise HTTPException(422, f"{name} is given more than once: keep one")


KNOWN_PARAMETERS_ONLY = Depends(_refuse_ignored)


def _declared(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _declared(inner)


def _no_such(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name.lower(), [*known, "token"], n=1)
    advice = f"did you mean {close[0]}?" if close else f"this route takes {', '.join(dict.fromkeys(known)) or 'none'}"
    return f"there is no parameter {name}: {advice}"
