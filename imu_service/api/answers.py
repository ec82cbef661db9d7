"""What routes answer with: JSON, long JSON within a limit of memory, and an error as one line under `detail`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, WebSocket
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from imu_drivers.errors import InputError, printable
from imu_service.core.options import OptionError
from imu_service.live.hub import to_json
from imu_service.live.kept.options import LockedError
from imu_service.live.store import StoreError

PIECE_BYTES = 256 << 10  # an answer of one piece is never refused
MAX_UNREAD_BYTES = 128 << 20  # of all longer ones together
MAX_PROBLEMS_NAMED = 5

_STATUS_OF_ERROR: dict[type[Exception], int] = {  # the first that fits
    RequestValidationError: 422,
    InputError: 422,
    LockedError: 409,
    OptionError: 422,
    StoreError: 507,
    ClientDisconnect: 400,
}
# In place of the router's own two words.
_ADVICE = {
    "Not Found": "there is no such route: /docs lists them, and /v1/stream needs a websocket client",
    "Method Not Allowed": "this route takes another method: see /docs",
}


class JsonResponse(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return to_json(content)


class LargeAnswer(Response):
    """JSON that may be megabytes long, and stays in memory for as long as its client takes to read it."""

    media_type = "application/json"
    _unread_bytes = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = len(self.body)
        if size > PIECE_BYTES and LargeAnswer._unread_bytes + size > MAX_UNREAD_BYTES:
            detail = "other clients have yet to read their long answers: try again, or ask for less"
            await JsonResponse({"detail": detail}, 429, {"Retry-After": "5"})(scope, receive, send)
            return
        LargeAnswer._unread_bytes += size
        try:
            await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
            for start in range(0, size, PIECE_BYTES):  # each waits until the client has taken the one before
                end = start + PIECE_BYTES
                await send({"type": "http.response.body", "body": self.body[start:end], "more_body": end < size})
        finally:
            LargeAnswer._unread_bytes -= size


def add_error_handlers(app: FastAPI) -> None:
    for error in _STATUS_OF_ERROR:
        app.add_exception_handler(error, _error_response)
    app.exception_handler(HTTPException)(_with_advice)


async def _error_response(request: Request, error: Exception) -> JsonResponse:
    status = next(status for kind, status in _STATUS_OF_ERROR.items() if isinstance(error, kind))
    if isinstance(error, RequestValidationError):
        return JsonResponse(
            {"detail": printable("; ".join(map(_in_words, error.errors()[:MAX_PROBLEMS_NAMED])))}, status
        )
    return JsonResponse({"detail": printable(str(error))}, status)


async def _with_advice(request: Request | WebSocket, error: HTTPException) -> Response | None:
    if isinstance(request, WebSocket):
        await request.send_denial_response(JsonResponse({"detail": error.detail}, error.status_code))
        return None
    error.detail = _ADVICE.get(error.detail, error.detail)
    return await http_exception_handler(request, error)


def _in_words(problem: Mapping[str, Any]) -> str:
    if problem["type"] == "json_invalid" or problem["loc"] == ("body",):
        return "the body must be a JSON object, sent with Content-Type: application/json"
    return f"{problem['loc'][-1]}: {problem['msg']}"
