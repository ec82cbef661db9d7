"""The HTTPS listener that phones call. It serves their page, takes samples with a key, and knows no other route.

Samples come as POSTs, since iOS shows a self-signed page but refuses a self-signed websocket. All phone sources of
one process share a listener, and each has its own key.
"""

from __future__ import annotations

import asyncio
import errno
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar

import uvicorn
from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from imu_drivers.errors import InputError
from imu_service.live.http_config import http_config
from imu_service.live.sources.phone.certificate import Certificate
from imu_service.live.sources.spec import PhoneSettings

USUAL_PORT = 8443
MAX_CONNECTIONS = 128  # a browser opens up to six
MAX_BODY_BYTES = 256 << 10  # the largest batch fits
BODY_TIMEOUT_S = 10.0
CLOSE_TIMEOUT_S = 0.2  # the port is free by then; a phone may take longer to say goodbye

_EVERY_ADDRESS = ("0.0.0.0", "::", "")
_ELSEWHERE = ("192.0.2.1", 9)  # reserved for examples. Nothing is sent: it only makes the system choose an interface
_STATIC = Path(__file__).with_name("static")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

Receiver = Callable[[bytes], dict[str, Any]]  # from a body to its answer


class ReplacedError(Exception):
    """Another phone has become this sensor."""


class PhoneListener:
    _open: ClassVar[dict[tuple[str, int | None], PhoneListener]] = {}
    _lock: ClassVar[threading.Lock] = threading.Lock()

    @classmethod
    def join(cls, settings: PhoneSettings, sensor: str, receiver: Receiver) -> tuple[str, Callable[[], None]]:
        """Gives the sensor's address, and what lets go of it. Raises InputError."""
        place = settings.host, settings.port
        with cls._lock:
            listener = cls._open[place] = cls._open.get(place) or cls(settings)
            key = listener._certificate.key_for(sensor)
            listener._receivers = listener._receivers | {key: receiver}

        def leave() -> None:
            with cls._lock:
                listener._receivers = {other: one for other, one in listener._receivers.items() if other != key}
                if not listener._receivers and cls._open.get(place) is listener:
                    cls._open.pop(place)._close()

        return f"{listener._url}/?key={key}", leave

    def __init__(self, settings: PhoneSettings) -> None:
        host = own_address() if settings.host in _EVERY_ADDRESS else settings.host
        bound = _bind(settings.host, settings.port)
        try:
            self._certificate = Certificate(settings.data, host)
        except InputError:
            bound.close()
            raise
        self._url = f"https://{f'[{host}]' if ':' in host else host}:{bound.getsockname()[1]}"
        self._receivers: dict[str, Receiver] = {}  # replaced, never changed, since the server's thread reads it
        routes = [_file_route(path) for path in _STATIC.iterdir() if path.suffix in _MEDIA_TYPES]
        config = http_config(
            Starlette(routes=[*routes, Route("/samples", self._take_samples, methods=["POST"])]),
            ssl_certfile=self._certificate.path,
            ws="none",
            limit_concurrency=MAX_CONNECTIONS,
        )
        config.load()
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([bound],), name="phones", daemon=True)
        self._thread.start()

    async def _take_samples(self, request: Request) -> Response:
        offered = request.query_params.get("key", "").encode()
        receivers = (one for key, one in self._receivers.items() if secrets.compare_digest(key.encode(), offered))
        if not (receiver := next(receivers, None)):
            return _refusal(401, "this address is not valid: scan the code again")
        try:
            body = await asyncio.wait_for(_bounded_body(request), BODY_TIMEOUT_S)
            if body is None:
                return _refusal(413, f"the body is over {MAX_BODY_BYTES >> 10} KiB: reload the phone's page")
            return JSONResponse(receiver(body), headers=_HEADERS)
        except (TimeoutError, ClientDisconnect):
            return _refusal(408, "the body did not come: send it again")
        except ReplacedError:
            return _refusal(409, "another phone has taken over")
        except InputError as error:
            return _refusal(422, str(error))

    def _close(self) -> None:
        self._server.should_exit = True
        self._thread.join(CLOSE_TIMEOUT_S)


def own_address() -> str:
    """The address by which others on the network reach this machine."""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(_ELSEWHERE)
        return str(probe.getsockname()[0])
    raise InputError("this machine seems to be on no network: join the phone's Wi-Fi, or give --phone-host ADDRESS")


def _bind(host: str, port: int | None) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        address = (host, USUAL_PORT if port is None else port)
        bound = socket.create_server(address, family=family, dualstack_ipv6=host == "::")
    except (OSError, ValueError, TypeError) as error:
        if getattr(error, "errno", None) != errno.EADDRINUSE:
            raise InputError(
                f"can't listen for phones on {host} ({error}): check --phone-host and --phone-port"
            ) from None
        if port is not None:
            raise InputError(f"port {port} is in use: stop what uses it, or give another --phone-port") from None
        return _bind(host, 0)
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound


def _file_route(path: Path) -> Route:
    """The page holds no secret, so it needs no key: with a wrong one it can say what to do."""
    content = path.read_bytes()

    async def send(request: Request) -> Response:
        return Response(content, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)

    return Route("/" if path.suffix == ".html" else f"/{path.name}", send)


async def _bounded_body(request: Request) -> bytes | None:
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > MAX_BODY_BYTES:
            return None
    return bytes(body)


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status, _HEADERS)
