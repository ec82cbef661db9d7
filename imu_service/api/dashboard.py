"""Serves the pages and their files, under a strict Content-Security-Policy."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path

from fastapi import FastAPI, HTTPException
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from imu_drivers.option import GROUPS
from imu_service.api.explorer import live, routes
from imu_service.api.parameters import KNOWN_PARAMETERS_ONLY
from imu_service.core.options import SETTINGS

STATIC = Path(__file__).with_name("static")

# Python would ask the Windows registry, which often calls .js plain text, and browsers refuse such modules.
MEDIA_TYPES = {".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml"}

# With no-cache a browser checks its copy first, so an upgrade never mixes old modules with new.
HEADERS = {"Cache-Control": "no-cache", "Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}

POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)


def add_dashboard(app: FastAPI) -> None:
    """The service's pages, and the routes that only they use."""
    app.state.library = None  # until the first upload
    for router in (routes.router, live.router):
        app.include_router(router, prefix="/v1", dependencies=[KNOWN_PARAMETERS_ONLY])
    add_pages(app, {"/": "index.html", "/explorer": "explorer.html", "/playground": "playground.html"})


def add_pages(app: FastAPI, names_by_path: Mapping[str, str]) -> None:
    for path, name in names_by_path.items():
        app.add_api_route(path, _page(name), methods=["GET", "HEAD"], include_in_schema=False)
    app.add_api_route("/static/settings.js", _settings_module, include_in_schema=False)
    app.mount("/static", _Assets(directory=STATIC))


def _page(name: str) -> Callable[[], Response]:
    headers = HEADERS | {"Content-Security-Policy": POLICY}
    return lambda: FileResponse(STATIC / name, media_type="text/html", headers=headers)


def _settings_module() -> Response:
    """The controls of the settings panel, for js/setup/fields.js."""
    groups = {
        group: {name: asdict(control) for name, control in SETTINGS.items() if control.group == group}
        for group in GROUPS
    }
    return Response(f"export default {json.dumps(groups)};\n", media_type=MEDIA_TYPES[".js"], headers=HEADERS)


class _Assets(StaticFiles):
    """Scripts, styles and icons. The pages are left out: they have routes that set their policy."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        media_type = MEDIA_TYPES.get(Path(path).suffix)
        if media_type is None:
            raise HTTPException(404)
        response = await super().get_response(path, scope)
        response.headers.update(HEADERS | {"Content-Type": media_type})
        return response
