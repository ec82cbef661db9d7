"""The application of `imu-service view`: the explorer alone, behind the service's own Guard."""

from __future__ import annotations

from fastapi import FastAPI

from imu_service.analysis.explorer.library import Library
from imu_service.api.access import Access
from imu_service.api.answers import add_error_handlers
from imu_service.api.dashboard import add_pages
from imu_service.api.explorer import routes
from imu_service.api.guard import Guard
from imu_service.api.parameters import KNOWN_PARAMETERS_ONLY
from imu_service.api.routes.monitoring import health


def create_explorer(library: Library, access: Access) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.library = library
    app.include_router(routes.router, prefix="/v1", dependencies=[KNOWN_PARAMETERS_ONLY])
    app.add_api_route("/healthz", health, dependencies=[KNOWN_PARAMETERS_ONLY])
    add_pages(app, dict.fromkeys(("/", "/explorer"), "explorer.html"))
    add_error_handlers(app)
    app.add_middleware(Guard, access=access)
    return app
