"""Routes for those who watch over the service."""

from __future__ import annotations

from dataclasses import asdict
from importlib.metadata import version

from fastapi import APIRouter, Request
from starlette.responses import PlainTextResponse

from imu_service.api import schemas
from imu_service.api.answers import JsonResponse
from imu_service.api.parameters import TheService

VERSION = version("imu-service")

router = APIRouter(tags=["monitoring"])  # under /v1
root_router = APIRouter(tags=["monitoring"])


@root_router.head("/healthz", include_in_schema=False)
@root_router.get("/healthz", response_model=schemas.Health)
async def health() -> JsonResponse:
    """The service is alive. It needs no token, so it says nothing of the sensors."""
    return JsonResponse({"status": "ok", "version": VERSION})


@root_router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService, request: Request) -> PlainTextResponse:
    """For Prometheus."""
    from imu_service.api.metrics import exposition

    text = exposition(service, clients=len(request.app.state.fanout.outboxes), version=VERSION)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


@router.get("/outputs", response_model=schemas.Outputs)
async def outputs(service: TheService) -> JsonResponse:
    """How each webhook, OSC and Signal K output has fared since the start."""
    return JsonResponse({"outputs": [asdict(output) for output in service.outputs]})
