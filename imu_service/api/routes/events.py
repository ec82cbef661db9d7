"""Routes that read each kind of event from the store, and the alerts."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Query
from pydantic import FiniteFloat

from imu_service.api import schemas
from imu_service.api.answers import JsonResponse
from imu_service.api.parameters import TheService, find_sensor
from imu_service.core.events.event import ALERT, KINDS, EventKind
from imu_service.live import store
from imu_service.live.service import Service
from imu_service.live.settings import parse_instant

DEFAULT_PAGE = 100
MAX_PAGE = 1000  # about half a megabyte

_INSTANT = "Unix seconds or ISO 8601. It is compared with `start_unix`, so it leaves out events that have none."

router = APIRouter(tags=["events"], responses=schemas.NO_SPACE)


async def _query(
    sensor: Annotated[str | None, Query(description="Left out, all sensors.")] = None,
    after: Annotated[int, Query(ge=0, le=store.MAX_ID, description="Only those with a higher id.")] = 0,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = DEFAULT_PAGE,
    last: Annotated[int | None, Query(ge=1, le=MAX_PAGE, description="The newest so many, in place of a page.")] = None,
    since: Annotated[str | None, Query(description=_INSTANT, examples=["2026-05-17T14:30:00Z"])] = None,
    until: Annotated[str | None, Query(description=_INSTANT)] = None,
    min_degrees: Annotated[FiniteFloat | None, Query(ge=0, description="The least `degrees`.")] = None,
) -> store.Query:
    since_unix, until_unix = _instant("since", since), _instant("until", until)
    return store.Query(after, last or limit, sensor, since_unix, until_unix, min_degrees, newest=last is not None)


TheQuery = Annotated[store.Query, Depends(_query)]
EventId = Annotated[int, Path(ge=0, le=store.MAX_ID)]


def _add_routes(kind: EventKind) -> None:
    def page(service: TheService, query: TheQuery) -> JsonResponse:
        return _page(service, kind, query)

    def one(service: TheService, id: EventId) -> JsonResponse:
        if found := service.hub.store.event(kind, id):
            return JsonResponse(found)
        raise HTTPException(404, f"there is no {kind.name} {id}, or its row is damaged: /v1/{kind.plural} lists them")

    path, of_page, of_one = f"/{kind.plural}", f"Stored {kind.plural}, oldest first.", f"One stored {kind.name}."
    router.add_api_route(path, page, name=kind.plural, description=of_page, response_model=schemas.page_of(kind))
    router.add_api_route(path + "/{id}", one, name=kind.name, description=of_one, response_model=kind.record)


for _kind in KINDS.values():
    if _kind is not ALERT:  # /alerts shows how each rule stands now
        _add_routes(_kind)


@router.get("/alerts", response_model=schemas.Alerts)
def alerts(service: TheService) -> JsonResponse:
    """Each `--alert` rule on each sensor, active or not."""
    return JsonResponse({"alerts": service.alerts.describe()})


def _page(service: Service, kind: EventKind, query: store.Query) -> JsonResponse:
    events = service.hub.store.events
    if query.sensor is not None and query.sensor not in service.hub.sensors:
        anything = store.Query(limit=1, sensor=query.sensor)
        if not any(events(each, anything) for each in KINDS.values()):  # a sensor of an earlier run still has events
            find_sensor(service, query.sensor)
    limit = query.limit or DEFAULT_PAGE
    found = events(kind, query if query.newest else replace(query, limit=limit + 1))
    return JsonResponse({kind.plural: found[:limit], "next": found[limit - 1]["id"] if len(found) > limit else None})


def _instant(name: str, text: str | None) -> float | None:
    try:
        return None if text is None else parse_instant(text)
    except ValueError as error:
        raise HTTPException(422, f"{name} takes {error}") from None
