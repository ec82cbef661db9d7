"""Turns what a route raises into one line under `detail`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI, Request, WebSocket
from fastapi.exception_handlers import http_exception_handler
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from imu_drivers.errors import InputError, printable
from imu_service.api.common import JsonResponse
from imu_service.core.options import OptionError
from imu_service.live.kept.options import LockedError
from imu_service.live.store import StoreError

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
