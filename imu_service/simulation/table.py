"""A scenario as a plain CSV file."""

from __future__ import annotations

from collections.abc import Iterator
from io import BytesIO

import numpy as np
import polars as pl

from imu_service.simulation.sensor import sample_blocks
from imu_service.simulation.settings import Simulation

COLUMNS = [
    *("time_s", "qw", "qx", "qy", "qz"),
    *(f"gyro_{axis}_dps" for axis in "xyz"),
    *(f"accel_{axis}_g" for axis in "xyz"),
]
LABEL_COLUMN = "simulated"  # holds the scenario's name; a comment line would trip up pandas and spreadsheets
DECIMALS = 6  # a microsecond, and about 0.0001° of attitude
BLOCK_ROWS = 50_000


def csv_chunks(settings: Simulation, duration_s: float) -> Iterator[bytes]:
    for index, block in enumerate(sample_blocks(settings, duration_s, BLOCK_ROWS)):
        values = np.column_stack([block.arrival_t, block.quaternion, block.gyro_dps, block.accel_g])
        table = pl.from_numpy(values.round(DECIMALS) + 0.0, COLUMNS, orient="row")  # adding 0 turns -0 into 0
        chunk = BytesIO()
        table.with_columns(pl.lit(settings.scenario).alias(LABEL_COLUMN)).write_csv(
            chunk, include_header=index == 0, float_precision=DECIMALS
        )
        yield chunk.getvalue()
