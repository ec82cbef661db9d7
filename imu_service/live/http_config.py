"""How uvicorn is run, for the API and the phones' listener alike."""

from __future__ import annotations

import logging
from typing import Any

import uvicorn
from starlette.types import ASGIApp


def http_config(app: ASGIApp, **settings: Any) -> uvicorn.Config:
    """It logs no URL, since those hold tokens and keys, and trusts no proxy's headers."""
    logging.getLogger("uvicorn.error").addFilter(_is_true_error)
    quiet: dict[str, Any] = {"log_config": None, "log_level": logging.ERROR, "access_log": False}
    return uvicorn.Config(
        app, loop="asyncio", lifespan="off", server_header=False, proxy_headers=False, **quiet, **settings
    )


def _is_true_error(record: logging.LogRecord) -> bool:
    """uvicorn says this of each websocket that we refuse with an answer of our own, although it has sent that."""
    return record.msg != "ASGI callable returned without completing handshake."
