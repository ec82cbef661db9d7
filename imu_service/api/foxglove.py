"""The websocket for Foxglove. A client has an outbox like any on the stream, and a FoxgloveSession encodes it."""

from __future__ import annotations

import asyncio
import time

import orjson
from fastapi import APIRouter, WebSocket, WebSocketDisconnect
from starlette.concurrency import run_in_threadpool

from imu_service.api.fanout import Fanout
from imu_service.api.outbox import Notice, Outbox
from imu_service.api.parameters import TheService
from imu_service.api.stream import SENDS_PER_TURN, TRY_AGAIN_LATER, admit, parse_hz, until_either_ends
from imu_service.core.events.event import KINDS
from imu_service.live.hub import Hub, Sensor
from imu_service.publish.foxglove import SUBPROTOCOLS, FoxgloveSession, Message

router = APIRouter()


@router.websocket("/foxglove")
async def foxglove(websocket: WebSocket, service: TheService, sensor: str | None = None, hz: str | None = None) -> None:
    fanout: Fanout = websocket.app.state.fanout
    outbox = Outbox(sensor, parse_hz(hz), kinds=KINDS.values())
    admit(service, sensor, clients=len(fanout.outboxes))

    fanout.add(outbox)
    try:
        await websocket.accept(next((name for name in websocket.scope["subprotocols"] if name in SUBPROTOCOLS), None))
        client = _Client(websocket, service.hub, outbox)
        await until_either_ends(client.send_all(), client.take_requests())
    finally:
        fanout.remove(outbox)


class _Client:
    def __init__(self, websocket: WebSocket, hub: Hub, outbox: Outbox) -> None:
        self._websocket, self._hub, self._outbox = websocket, hub, outbox
        self._session = FoxgloveSession()

    async def send_all(self) -> None:
        session, outbox = self._session, self._outbox
        await self._send(session.greet())
        for description in await run_in_threadpool(lambda: [sensor.describe() for sensor in self._sensors()]):
            await self._send(session.on_stream_message({"type": "sensor"} | description, time.time()))
        while (item := outbox.take()) or not outbox.overflowed:
            if item is None:
                await outbox.wait()
            elif isinstance(item, Notice):
                await self._send(session.on_stream_message(orjson.loads(item.message), time.time()))
            elif states := item[0].states():
                rows = item[1]
                await self._send(session.on_states(states[rows.start : rows.stop : rows.step], time.time()))
        await self._websocket.close(TRY_AGAIN_LATER, "too far behind")

    async def take_requests(self) -> None:
        while (request := await self._websocket.receive())["type"] != "websocket.disconnect":
            await self._send(self._session.on_request(request.get("text") or request.get("bytes") or "", time.time()))
            for sensor in self._sensors():
                self._outbox.put_latest(sensor, time.monotonic(), again=True)

    def _sensors(self) -> list[Sensor]:
        return [sensor for sensor in self._hub.sensors.values() if self._outbox.sensor in (None, sensor.name)]

    async def _send(self, messages: list[Message]) -> None:
        for number, message in enumerate(messages, 1):
            try:
                await self._websocket.send(
                    {"type": "websocket.send", "text" if isinstance(message, str) else "bytes": message}
                )
            except RuntimeError:  # the server has closed the connection
                raise WebSocketDisconnect from None
            if number % SENDS_PER_TURN == 0:
                await asyncio.sleep(0)
        await asyncio.sleep(0)
