"""Stands before every route: refuses who may not ask, and bounds what a request may send."""

from __future__ import annotations

import asyncio

from fastapi import HTTPException
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from imu_service.api.access import Access
from imu_service.api.answers import JsonResponse

MAX_BODY_BYTES = 4 << 20  # read into memory; 10,000 pushed samples fit
MAX_UPLOAD_BYTES = 256 << 20  # goes to a temporary file
BODY_TIMEOUT_S = 30.0  # for each piece of a body

# What holds no data, and so needs no token. A new route is guarded unless it is listed here.
_PUBLIC_PATHS = ("/", "/playground", "/explorer", "/healthz", "/docs", "/openapi.json", "/favicon.ico")
_PUBLIC_FOLDERS = ("/static/", "/static-offline-docs/")
_UPLOAD_PATHS = ("/v1/replay", "/v1/explorer/uploads")
_PROXY_HEADERS = ("forwarded", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto", "x-real-ip", "via")
_READS = ("GET", "HEAD", "OPTIONS")


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] in ("http", "websocket"):
            try:
                request = HTTPConnection(scope)
                self._admit(request)
                if scope["type"] == "http":
                    receive = _bounded(request, receive)
            except HTTPException as error:
                await JsonResponse({"detail": error.detail}, error.status_code, error.headers)(scope, receive, send)
                return
        await self._app(scope, receive, send)

    def _admit(self, request: HTTPConnection) -> None:
        host, origin, path = request.headers.get("host", ""), request.headers.get("origin"), request.scope["path"]
        is_public = path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDERS)
        if not (is_public or self._access.accepts_proxy()) and any(name in request.headers for name in _PROXY_HEADERS):
            raise HTTPException(403, "this came through a proxy: start imu-service with --token SECRET, or --no-auth")
        if not self._access.accepts_host(host):
            raise HTTPException(403, "this Host is not the service's own: name it with --allow-host, or set --token")
        is_read = request.scope.get("method") in _READS
        if origin is not None and not is_read and not self._access.accepts_origin(origin, host):
            raise HTTPException(403, "this Origin is not the service's own: name it with --allow-origin")
        if not self._access.token or is_public:
            return
        scheme, _, credentials = request.headers.get("authorization", "").partition(" ")
        offered = credentials.strip() if scheme.lower() == "bearer" else request.query_params.get("token", "")
        if not self._access.accepts_token(offered):
            advice = "the token is missing or wrong: send it as Authorization: Bearer TOKEN, or as ?token=TOKEN"
            raise HTTPException(401, advice, {"WWW-Authenticate": "Bearer"})


def _bounded(request: HTTPConnection, receive: Receive) -> Receive:
    limit = MAX_UPLOAD_BYTES if request.scope["path"] in _UPLOAD_PATHS else MAX_BODY_BYTES
    too_large = HTTPException(413, f"the body is over {limit >> 20} MiB, which is the limit for this route")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    received, complete = 0, False

    async def bounded_receive() -> Message:
        nonlocal received, complete
        try:
            async with asyncio.timeout(None if complete else BODY_TIMEOUT_S):
                message = await receive()
        except TimeoutError:
            raise HTTPException(408, f"the body stopped for {BODY_TIMEOUT_S:g} s: send it again") from None
        received += len(message.get("body", b""))
        complete = not message.get("more_body")
        if received > limit:
            raise too_large
        return message

    return bounded_receive
