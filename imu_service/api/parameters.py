"""What routes take from a request: the service, a sensor by its name, and only the parameters that they know."""

from __future__ import annotations

import difflib
from collections.abc import Iterator
from typing import Annotated

from fastapi import Depends, HTTPException, Query
from fastapi.dependencies.models import Dependant
from starlette.requests import HTTPConnection

from imu_drivers.errors import printable
from imu_service.live.hub import Latest, Sensor
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service

MAX_NAMES_IN_ERROR = 20
MAX_NAME_SHOWN = 40
IGNORED_PREFIX = "_"  # for what a client adds to get past a cache


async def _service(connection: HTTPConnection) -> Service:
    service: Service = connection.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def find_sensor(service: Service, name: str | None) -> Sensor:
    sensors = service.hub.sensors
    if name in sensors:
        return sensors[name]
    if name is None and len(sensors) == 1:
        return next(iter(sensors.values()))
    known = ", ".join(list(sensors)[:MAX_NAMES_IN_ERROR]) or "none yet"
    if name is not None:
        raise HTTPException(404, f"there is no such sensor: the sensors are {known}")
    if not sensors:
        raise HTTPException(503, "there is no sensor yet")
    raise HTTPException(422, f"there are several sensors: give sensor=, one of {known}")


async def _queried_sensor(
    service: TheService, sensor: Annotated[str | None, Query(description="Needed only among several.")] = None
) -> Sensor:
    return find_sensor(service, sensor)


async def _named_sensor(service: TheService, name: str) -> Sensor:
    return find_sensor(service, name)


QueriedSensor = Annotated[Sensor, Depends(_queried_sensor)]
NamedSensor = Annotated[Sensor, Depends(_named_sensor)]


async def _local(sensor: NamedSensor) -> LocalSensor:
    if not isinstance(sensor, LocalSensor):
        raise HTTPException(409, f"{sensor.name} runs on another machine: send this to the service there")
    return sensor


Local = Annotated[LocalSensor, Depends(_local)]


def latest_of(sensor: Sensor) -> Latest:
    if sensor.latest is None:
        raise HTTPException(503, f"{sensor.name} has no sample yet: {sensor.describe()['message'] or 'try again'}")
    return sensor.latest


async def _refuse_ignored(connection: HTTPConnection) -> None:
    """A parameter that its route would ignore is refused: a misspelt filter must not give every row."""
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
