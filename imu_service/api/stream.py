"""The websocket: what a client is told on connecting, and then whatever reaches its outbox."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Coroutine, Iterable, Mapping
from contextlib import suppress
from dataclasses import make_dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, WebSocket, WebSocketDisconnect
from starlette.concurrency import run_in_threadpool

from imu_drivers.option import number, whole_number
from imu_service.api.fanout import Fanout
from imu_service.api.outbox import MAX_CLIENTS, Item, Notice, Outbox
from imu_service.api.parameters import TheService, find_sensor
from imu_service.core.events.event import KINDS, EventKind
from imu_service.live.hub import Hub, stream_message
from imu_service.live.service import Service
from imu_service.live.store import MAX_ID, Query

DEFAULT_HZ = 60.0
MAX_HZ = 1e6
BACKLOG_PAGE = 256
SENDS_PER_TURN = 32  # then other clients get a turn
TRY_AGAIN_LATER = 1013  # the close code

# The parameters with which a client resumes each kind of event: `after`, `after_trick` and so on.
_AFTER = {kind: f"after{kind.suffix}" for kind in KINDS.values()}
_AfterParameters = make_dataclass("AfterParameters", [(name, str | None, None) for name in _AFTER.values()])

router = APIRouter()


@router.websocket("/stream")
async def stream(
    websocket: WebSocket,
    service: TheService,
    after: Annotated[Any, Depends(_AfterParameters)],
    sensor: str | None = None,
    hz: str | None = None,
    events: str | None = None,
) -> None:
    fanout: Fanout = websocket.app.state.fanout
    resumed = _resumed_ids(after)
    outbox = Outbox(sensor, parse_hz(hz), _kinds(events, resumed))
    admit(service, sensor, clients=len(fanout.outboxes))

    fanout.add(outbox)  # before the store is read, so that no event falls between the two
    try:
        await websocket.accept()
        await until_either_ends(_Sender(websocket, service.hub, outbox).run(resumed), _wait_for_close(websocket))
    finally:
        fanout.remove(outbox)


class _Sender:
    def __init__(self, websocket: WebSocket, hub: Hub, outbox: Outbox) -> None:
        self._websocket, self._hub, self._outbox = websocket, hub, outbox
        self._sends = 0
        self._backlog_ids: dict[EventKind | None, int] = {}  # by resumed kind: those up to it came from the store

    async def run(self, after: Mapping[EventKind, int]) -> None:
        sensors = [sensor for sensor in self._hub.sensors.values() if self._outbox.sensor in (None, sensor.name)]
        for description in await run_in_threadpool(lambda: [sensor.describe() for sensor in sensors]):
            await self._send(stream_message("sensor", description))
        for kind, event_id in after.items():
            await self._send_backlog(kind, event_id)
        for sensor in sensors:
            self._outbox.put_latest(sensor, time.monotonic())
        await self._send_outbox()
        await self._websocket.close(TRY_AGAIN_LATER, "too far behind: connect again with after=")

    async def _send_backlog(self, kind: EventKind, after: int) -> None:
        read, self._backlog_ids[kind] = self._hub.store.events, -1
        while events := await run_in_threadpool(read, kind, Query(after, BACKLOG_PAGE, self._outbox.sensor)):
            self._outbox.drop_events(kind, {event["key"] for event in events})
            for event in events:
                await self._send(stream_message(kind.type, event))
            self._backlog_ids[kind] = after = events[-1]["id"]

    async def _send_outbox(self) -> None:
        while (item := self._outbox.take()) or not self._outbox.overflowed:
            if item is None:
                self._sends = 0
                await self._outbox.wait()
            elif isinstance(item, Notice) or not self._outbox.overflowed:
                for message in self._messages(item):
                    await self._send(message)

    def _messages(self, item: Item) -> Iterable[str]:
        if isinstance(item, Notice):
            last_id = self._backlog_ids.get(item.kind)
            is_known = last_id is not None and (item.is_repeat or (item.id is not None and item.id <= last_id))
            return [] if is_known else [item.message]
        return map(item[0].message, item[1])

    async def _send(self, message: str) -> None:
        try:
            await self._websocket.send_text(message)
        except RuntimeError:  # the server has closed the connection, as it does when pings go unanswered
            raise WebSocketDisconnect from None
        self._sends += 1
        if self._sends % SENDS_PER_TURN == 0:
            await asyncio.sleep(0)


def admit(service: Service, sensor: str | None, clients: int) -> None:
    """Raises the HTTPException with which to refuse one more client."""
    if sensor is not None:
        find_sensor(service, sensor)
    if clients >= MAX_CLIENTS:
        raise HTTPException(429, f"{MAX_CLIENTS} clients are connected, which is the limit: try again later")


async def until_either_ends(*work: Coroutine[Any, Any, None]) -> None:
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
    for task in done:
        with suppress(WebSocketDisconnect):
            task.result()


def parse_hz(text: str | None) -> float:
    if text in (None, "all"):
        return math.inf if text else DEFAULT_HZ
    try:
        return number(0, MAX_HZ)(text)
    except ValueError as error:
        raise HTTPException(422, f"hz takes all, or {error}") from None


async def _wait_for_close(websocket: WebSocket) -> None:
    while (await websocket.receive())["type"] != "websocket.disconnect":
        pass


def _resumed_ids(after: Any) -> dict[EventKind, int]:
    ids = {}
    for kind, name in _AFTER.items():
        try:
            if (text := getattr(after, name)) is not None:
                ids[kind] = whole_number(0, MAX_ID)(text)
        except ValueError:
            raise HTTPException(422, f"{name} takes the id of the last {kind.name} that you have, or 0") from None
    return ids


def _kinds(text: str | None, resumed: Mapping[EventKind, int]) -> set[EventKind]:
    """To resume a kind is to ask for it."""
    named = set(KINDS) if text is None else {name.strip() for name in text.split(",")} - {""}
    if not named <= KINDS.keys():
        raise HTTPException(422, f"events takes any of {', '.join(KINDS)}, with commas between them")
    return {*(KINDS[name] for name in named), *resumed}
