"""The former names of `series`."""

from imu_service.rotation.series import Series as Lane
from imu_service.rotation.series import (
    anywhere,
    counted,
    everywhere,
    gather,
    last,
    rounded,
    running_sum,
    shifted,
    store,
)
from imu_service.rotation.series import as_series as lanes

__all__ = [
    "Lane",
    "anywhere",
    "counted",
    "everywhere",
    "gather",
    "lanes",
    "last",
    "rounded",
    "running_sum",
    "shifted",
    "store",
]
