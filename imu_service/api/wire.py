"""Lets any thread write messages to a websocket whose socket has room, without the event loop and the ASGI layers.

Waking the loop and a client's task takes a third as long as tracking a sample, and under load one write can carry
several messages. `benchmarks/run.py latency load` measures both. uvicorn's own writes go through the same Wire, so
frames never interleave: while any bytes wait in the transport, `send_at_once` declines.
"""

from __future__ import annotations

import asyncio
import os
import sys
import threading
from collections.abc import Callable, Iterable
from typing import Any, cast

from starlette.websockets import WebSocket
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.protocol import State

_EXTENSION = "imu_service.wire"


class Wire:
    """Stands in for the transport."""

    def __init__(self, transport: asyncio.Transport, is_open: Callable[[], bool]) -> None:
        self._transport, self._is_open, self._loop = transport, is_open, asyncio.get_running_loop()
        self._descriptor: int | None = transport.get_extra_info("socket").fileno()
        self._lock = threading.Lock()
        self._rest = b""  # of a frame that the socket took only in part
        self._is_behind = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def write(self, data: bytes) -> None:
        """On the loop."""
        with self._lock:
            data, self._rest = self._rest + data, b""
            if self._descriptor is not None:
                self._transport.write(data)
                self._is_behind = self._transport.get_write_buffer_size() > 0

    def send_at_once(self, messages: Iterable[str]) -> bool:
        """All of them, or none. It never waits."""
        with self._lock:
            if self._is_behind or self._descriptor is None or not self._is_open():
                return False
            data = b"".join(map(_text_frame, messages))
            try:
                self._rest = data[os.write(self._descriptor, data) :]
            except OSError:  # full, or broken, which the loop will find
                return False
            if self._rest:
                self._is_behind = True
                self._loop.call_soon_threadsafe(self.write, b"")
            return True

    def detach(self) -> None:
        """Before the socket is closed, since another may then get its descriptor."""
        with self._lock:
            self._descriptor = None


class _WiredProtocol(WebSocketsSansIOProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._wire = Wire(cast(asyncio.Transport, transport), lambda: self.conn.state is State.OPEN)
        super().connection_made(cast(asyncio.Transport, self._wire))

    def connection_lost(self, exc: Exception | None) -> None:
        self._wire.detach()
        super().connection_lost(exc)

    async def run_asgi(self) -> None:
        if not self._wire.get_extra_info("sslcontext"):
            self.scope["extensions"][_EXTENSION] = {"wire": self._wire}
        await super().run_asgi()


# A socket is no file descriptor on Windows.
WebSocketProtocol = WebSocketsSansIOProtocol if sys.platform == "win32" else _WiredProtocol


def wire_of(websocket: WebSocket) -> Wire | None:
    return cast(Wire | None, websocket.scope.get("extensions", {}).get(_EXTENSION, {}).get("wire"))


def _text_frame(message: str) -> bytes:
    """As RFC 6455 has it for a server: whole, and unmasked. The library's own takes five times as long."""
    payload = message.encode()
    if (length := len(payload)) < 126:
        return b"\x81%c%b" % (length, payload)
    if length < 1 << 16:
        return b"\x81\x7e%b%b" % (length.to_bytes(2), payload)
    return b"\x81\x7f%b%b" % (length.to_bytes(8), payload)
