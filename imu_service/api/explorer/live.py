"""A live sensor's history for a plot: unlike /v1/history, it is thinned with no peak lost."""

from __future__ import annotations

import math
from typing import Annotated

from fastapi import APIRouter, Query
from starlette.responses import Response

from imu_service.analysis.envelope import window_of_states
from imu_service.api.explorer.routes import Columns, plotted
from imu_service.api.parameters import QueriedSensor, latest_of

router = APIRouter(prefix="/explorer", include_in_schema=False)


@router.get("/live")
async def live_window(sensor: QueriedSensor, span_s: Annotated[float, Query(gt=0)], columns: Columns) -> Response:
    """The latest `span_s` seconds."""
    since_t = latest_of(sensor).batch.last()["t"] - span_s
    return await plotted(lambda: window_of_states(sensor.history(since_t, math.inf), columns))
