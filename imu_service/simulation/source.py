"""The simulator as a source of readings."""

from __future__ import annotations

import math
from collections.abc import Iterator

from imu_drivers.readings import Description, Readings
from imu_service.simulation.sensor import sample_blocks
from imu_service.simulation.settings import Simulation

# With no range stated, a steady 2000°/s would pass for a gyro at its limit.
DESCRIPTION = Description(
    up="+z", north="+y", inverse=False, tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0, gyro_range_dps=math.inf
)


def simulated_readings(scenario: str, duration_s: float | None = None, hz: float | None = None) -> Iterator[Readings]:
    """Unpaced blocks of about a second, endless without a duration. A bad scenario raises OptionError at once."""
    settings = Simulation.parse(scenario, hz=hz)
    return (
        Readings(
            DESCRIPTION, ticks=block.arrival_t, quaternion=block.quaternion, gyro=block.gyro_dps, accel=block.accel_g
        )
        for block in sample_blocks(settings, duration_s)
    )
