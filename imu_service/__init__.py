"""Attitude, angular velocity and spins from any IMU or recording.

Public are `replay`, `Tracker`, the `rotation` module, and the types and errors named here. All else is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imu_drivers.doubts import Doubt
    from imu_drivers.errors import InputError
    from imu_service import rotation
    from imu_service.analysis.python_api import replay
    from imu_service.analysis.summary import Summary
    from imu_service.core.calibration.corrections import Corrections
    from imu_service.core.convention import Convention
    from imu_service.core.events.spin import Spin, SpinEvent
    from imu_service.core.events.trick import Trick
    from imu_service.core.options import OptionError
    from imu_service.core.states import State, States
    from imu_service.core.tracker import Tracker
    from imu_service.core.update import Update

__all__ = [
    "Convention",
    "Corrections",
    "Doubt",
    "InputError",
    "OptionError",
    "Spin",
    "SpinEvent",
    "State",
    "States",
    "Summary",
    "Tracker",
    "Trick",
    "Update",
    "replay",
    "rotation",
]

# Imported on first use, so that the command's --help does not wait for NumPy.
_HOMES = {
    "Convention": "imu_service.core.convention",
    "Corrections": "imu_service.core.calibration.corrections",
    "Doubt": "imu_drivers.doubts",
    "InputError": "imu_drivers.errors",
    "OptionError": "imu_service.core.options",
    "Spin": "imu_service.core.events.spin",
    "SpinEvent": "imu_service.core.events.spin",
    "State": "imu_service.core.states",
    "States": "imu_service.core.states",
    "Summary": "imu_service.analysis.summary",
    "Tracker": "imu_service.core.tracker",
    "Trick": "imu_service.core.events.trick",
    "Update": "imu_service.core.update",
    "replay": "imu_service.analysis.python_api",
}


def __getattr__(name: str) -> Any:
    if name == "rotation":
        return importlib.import_module("imu_service.rotation")
    if name not in _HOMES:
        raise AttributeError(f"module 'imu_service' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
