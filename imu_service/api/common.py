"""What the routes share: the service, finding a sensor, and the JSON answer."""

from __future__ import annotations

from typing import Annotated, Any

from fastapi import Depends, HTTPException, Query
from starlette.requests import HTTPConnection
from starlette.responses import Response

from imu_service.live.hub import Latest, Sensor, to_json
from imu_service.live.sensor import LocalSensor
from imu_service.live.service import Service

MAX_NAMES_IN_ERROR = 20


class JsonResponse(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return to_json(content)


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
