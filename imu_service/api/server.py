"""Runs the application on uvicorn: the listening socket, and a quick, orderly stop."""

from __future__ import annotations

import asyncio
import errno
import logging
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

import uvicorn
from starlette.types import ASGIApp

from imu_drivers.errors import InputError
from imu_service.analysis.explorer.scratch import remove_abandoned
from imu_service.api.access import Access
from imu_service.api.app import create_app
from imu_service.api.routes.upload import stop_uploads
from imu_service.live.http_config import http_config
from imu_service.live.service import Service

MAX_CONNECTIONS = 512  # of every kind
WANTED_OPEN_FILES = 4096  # for those, and for a port and a recording for each of 1,024 sensors
MAX_CLIENT_MESSAGE_BYTES = 4096  # a websocket client has nothing to say
SEND_BUFFER_BYTES = 128 << 10  # the kernel would queue megabytes of old states for a slow client
DEAD_PEER_TIMEOUT_MS = 60_000  # then the kernel drops a peer that takes nothing, where it can
LINGER_TICKS = 100  # of 0.1 s each: a closed connection gets 10 to 20 s to deliver what it still holds
LAST_SENDS_S = 0.05  # for the ends of cut spins to reach clients
CLOSE_TIMEOUT_S = 0.4  # for clients to leave; a stuck one never does


def raise_open_file_limit() -> None:
    """macOS starts a process with room for 256, which as many clients would use up. The hard limit stands."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(WANTED_OPEN_FILES, hard)
        if soft != resource.RLIM_INFINITY and soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def listen(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if host == "localhost":
            family, address = socket.AF_INET, ("127.0.0.1", port)
        listener = socket.create_server(address, family=family, backlog=MAX_CONNECTIONS)
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(f"port {port} is in use: stop what uses it, or give another --port") from None
        raise InputError(f"can't listen on {host} port {port} ({error}): check --host and --port") from None
    # Connections inherit these.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
    if option := getattr(socket, "TCP_USER_TIMEOUT", None):
        with suppress(OSError):
            listener.setsockopt(socket.IPPROTO_TCP, option, DEAD_PEER_TIMEOUT_MS)
    return listener


class HttpServer(uvicorn.Server):
    def __init__(self, app: ASGIApp) -> None:
        config = http_config(
            app,
            ws="websockets-sansio",
            limit_concurrency=MAX_CONNECTIONS,
            ws_max_size=MAX_CLIENT_MESSAGE_BYTES,
            ws_per_message_deflate=False,  # it would compress each state again for each client
        )
        super().__init__(config)
        self._closing: set[asyncio.Transport] = set()

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        remove_abandoned()
        await super().startup(sockets)

    async def on_tick(self, counter: int) -> bool:
        """Aborts connections that linger: a closed one waits for its client to read, which a stuck one never does."""
        if counter % LINGER_TICKS == 0:
            closing = {each.transport for each in self.server_state.connections if each.transport.is_closing()}
            for transport in closing & self._closing:
                transport.abort()
            self._closing = closing
        return await super().on_tick(counter)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """A closed terminal stops the service as SIGTERM does, unless `nohup` has said to ignore that."""
        hangup = getattr(signal, "SIGHUP", None)
        is_main = threading.current_thread() is threading.main_thread()
        if hangup and is_main and signal.getsignal(hangup) != signal.SIG_IGN:
            signal.signal(hangup, self.handle_exit)  # for good: the shell sends a second one while we are closing
        with super().capture_signals():
            yield

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """A signal is the normal way to stop, so it is not raised again: the exit code is 0."""
        self.should_exit = True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        logging.getLogger("uvicorn.error").disabled = True  # each request that is cut short would log a traceback
        with suppress(TimeoutError):
            await asyncio.wait_for(super().shutdown(sockets), CLOSE_TIMEOUT_S)


class Server(HttpServer):
    """Starts the service with itself, and stops it first, while clients can still hear of the spins that this cuts."""

    def __init__(self, service: Service, access: Access) -> None:
        super().__init__(create_app(service, access))
        self._service = service

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.start()
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await asyncio.gather(asyncio.to_thread(stop_uploads), asyncio.to_thread(self._service.stop))
        await asyncio.sleep(LAST_SENDS_S)
        await super().shutdown(sockets)
