"""Routes that read spins and tricks from the store, and the alerts."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Query
from pydantic import FiniteFloat

from imu_service.api import schemas
from imu_service.api.common import JsonResponse, TheService, find_sensor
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


@router.get("/spins", response_model=schemas.SpinPage)
def spins(service: TheService, query: TheQuery) -> JsonResponse:
    """Ended spins, oldest first."""
    return _page(service, "spin", query)


@router.get("/spins/{id}", response_model=schemas.StoredSpin)
def spin(service: TheService, id: EventId) -> JsonResponse:
    """One ended spin."""
    return _one(service, "spin", id)


@router.get("/tricks", response_model=schemas.TrickPage)
def tricks(service: TheService, query: TheQuery) -> JsonResponse:
    """Tricks, oldest first."""
    return _page(service, "trick", query)


@router.get("/tricks/{id}", response_model=schemas.StoredTrick)
def trick(service: TheService, id: EventId) -> JsonResponse:
    """One trick."""
    return _one(service, "trick", id)


@router.get("/alerts", response_model=schemas.Alerts)
def alerts(service: TheService) -> JsonResponse:
    """Each `--alert` rule on each sensor, active or not."""
    return JsonResponse({"alerts": service.alerts.describe()})


def _page(service: Service, kind: store.EventKind, query: store.Query) -> JsonResponse:
    events = service.hub.store.events
    if query.sensor is not None and query.sensor not in service.hub.sensors:
        anything = store.Query(limit=1, sensor=query.sensor)
        if not events("spin", anything) and not events("trick", anything):  # one of an earlier run still has these
            find_sensor(service, query.sensor)
    limit = query.limit or DEFAULT_PAGE
    found = events(kind, query if query.newest else replace(query, limit=limit + 1))
    return JsonResponse({f"{kind}s": found[:limit], "next": found[limit - 1]["id"] if len(found) > limit else None})


def _one(service: Service, kind: store.EventKind, event_id: int) -> JsonResponse:
    if found := service.hub.store.event(kind, event_id):
        return JsonResponse(found)
    raise HTTPException(404, f"there is no {kind} {event_id}, or its row is damaged: /v1/{kind}s lists them")


def _instant(name: str, text: str | None) -> float | None:
    try:
        return None if text is None else parse_instant(text)
    except ValueError as error:
        raise HTTPException(422, f"{name} takes {error}") from None
