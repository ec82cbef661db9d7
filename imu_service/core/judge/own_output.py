"""Our own recordings were judged when they were made, and keep that verdict."""

from __future__ import annotations

from imu_drivers.readings import Description
from imu_service.core.convention import Setting, convention_of
from imu_service.core.judge.forms import Form
from imu_service.core.judge.verdict import Scale, Verdict
from imu_service.core.options import Options


def is_own_output(source: Description) -> bool:
    return source.processed or source.basis is not None


def verdict_on_own_output(source: Description, options: Options) -> Verdict:
    """Only a flag that applies again changes it."""
    given = {"order": options.order, "inverse": options.inverse, "up": options.world_axes[0]}
    stored = {"order": source.order or "wxyz", "inverse": bool(source.inverse), "up": source.up or "+z"}
    settled = {
        name: Setting(stored[name], "declared") if value is None else Setting(value, "given")
        for name, value in given.items()
    }
    return Verdict(
        Form(3 if settled["order"].value == "xyzw" else 0, bool(settled["inverse"].value)),
        convention_of(settled, source, options),
        Scale(source.gyro_to_dps or 1.0),
        Scale(source.accel_to_g or 1.0),
        settled=settled,
        evidence=object(),
        checked=list(source.checked),
        resolved={name for name, value in given.items() if value is not None},
    )
