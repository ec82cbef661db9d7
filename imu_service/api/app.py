"""The FastAPI application: routes, guards and errors put together."""

from __future__ import annotations

from fastapi import Depends, FastAPI
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from imu_service.api import foxglove, schemas, stream
from imu_service.api.access import Access
from imu_service.api.answers import add_error_handlers
from imu_service.api.dashboard import add_dashboard
from imu_service.api.fanout import Fanout
from imu_service.api.guard import Guard
from imu_service.api.parameters import KNOWN_PARAMETERS_ONLY
from imu_service.api.routes import calibration, events, monitoring, mount, recordings, sensors, states, upload
from imu_service.core.events.event import KIND_OF_TYPE
from imu_service.live.service import Service

API_VERSION = "1"

_DESCRIPTION = f"""Attitude, angular velocity, spins and tricks from any IMU or recording.

The websocket `/v1/stream?sensor=&hz=&events=&after=&after_trick=` sends the same objects, each with a `type`: `state`,
`sensor`, `{"`, `".join(KIND_OF_TYPE)}`."""


def create_app(service: Service, access: Access) -> FastAPI:
    app = FastAPIOffline(
        title="imu-service",
        version=API_VERSION,
        description=_DESCRIPTION,
        redoc_url=None,
        responses=schemas.ERRORS,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},  # it would call home
    )
    app.state.service = service
    app.state.fanout = Fanout(service.hub)

    # The Guard checks the token. This only declares it, which gives /docs its Authorize button.
    declared_token = [Depends(HTTPBearer(auto_error=False))] if access.token else []
    for routes in (stream, foxglove):
        app.include_router(routes.router, prefix="/v1", dependencies=[KNOWN_PARAMETERS_ONLY])
    for routes in (states, events, sensors, mount, calibration, recordings, upload, monitoring):
        app.include_router(routes.router, prefix="/v1", dependencies=[*declared_token, KNOWN_PARAMETERS_ONLY])
    app.include_router(monitoring.root_router, dependencies=[KNOWN_PARAMETERS_ONLY])
    add_dashboard(app)

    add_error_handlers(app)
    app.add_middleware(Guard, access=access)
    if access.origins:
        app.add_middleware(CORSMiddleware, allow_origins=access.origins, allow_methods=["*"], allow_headers=["*"])
    return app
