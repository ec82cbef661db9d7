"""The public way in for programs that bring their own samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from imu_drivers.claims import Doubt
from imu_drivers.readings import Description, Floats, Readings
from imu_service.core.calibration.corrections import Corrections
from imu_service.core.convention import Convention
from imu_service.core.events.fields import numbered
from imu_service.core.events.spin import Spin, SpinEvent
from imu_service.core.options import Options
from imu_service.core.pipeline import Pipeline, Update


class Tracker:
    """Turns samples into states and spin events, in bounded memory, however they are cut into blocks.

    The options have the names of the command's flags: `Tracker(up="-z", order="xyzw", min_degrees=300)`.
    Ended spins, and tricks, are numbered from 1.
    """

    def __init__(self, *, sensor: str = "imu0", **options: Any) -> None:
        checked = Options.of(options)
        tick_s = checked.tick_s or 1.0
        self._description = Description(tick_s=tick_s, gyro_to_dps=1.0, accel_to_g=1.0)
        self._pipeline = Pipeline(checked, sensor)
        self._ended_spins = self._tricks = 0

    def feed(
        self,
        t: ArrayLike | None,
        quaternions: ArrayLike | None = None,
        gyro_dps: ArrayLike | None = None,
        accel_g: ArrayLike | None = None,
        mag: ArrayLike | None = None,
    ) -> Update:
        """Take one sample or a block: times (n,), or None with `hz`; quaternions (n, 4); the others (n, 3).

        Without quaternions the attitude is fused. Nothing of the arrays is kept, so they may be filled again.
        """
        quaternion = _rows("quaternions", quaternions, 4, None)
        gyro = _rows("gyro_dps", gyro_dps, 3, None if quaternion is None else len(quaternion))
        if (lead := gyro if quaternion is None else quaternion) is None:
            raise ValueError("feed needs quaternions, or gyro_dps from which to fuse them")
        count = len(lead)
        ticks = None if t is None else np.atleast_1d(t)
        if ticks is not None and (ticks.shape != (count,) or ticks.dtype.kind not in "iuf"):
            raise ValueError(f"t must hold a number for each of the {count} samples, not {ticks.dtype}{ticks.shape}")
        readings = Readings(
            self._description,
            ticks=ticks,
            quaternion=quaternion,
            gyro=gyro,
            accel=_rows("accel_g", accel_g, 3, count),
            mag=_rows("mag", mag, 3, count),
        )
        return self._numbered(self._pipeline.feed(readings))

    def finish(self) -> Update:
        """End the segment and return what was pending. Feeding may go on."""
        return self._numbered(self._pipeline.finish())

    @property
    def spin(self) -> Spin | None:
        """The spin under way."""
        return self._pipeline.spin

    @property
    def convention(self) -> Convention:
        return self._pipeline.convention

    @property
    def samples(self) -> int:
        return self._pipeline.samples

    @property
    def rejected(self) -> dict[str, int]:
        """How many samples were skipped, by reason."""
        return self._pipeline.rejected

    @property
    def warnings(self) -> list[str]:
        return self._pipeline.warnings

    @property
    def doubts(self) -> list[Doubt]:
        """Which numbers may be wrong, and what settles each."""
        return self._pipeline.doubts

    @property
    def checked(self) -> list[str]:
        """What the gyro and the accelerometer have confirmed."""
        return self._pipeline.checked

    @property
    def corrections(self) -> Corrections:
        """What is applied to raw readings before they are fused."""
        return self._pipeline.corrections

    def _numbered(self, update: Update) -> Update:
        update.tricks = [numbered(trick, number) for number, trick in enumerate(update.tricks, self._tricks + 1)]
        self._tricks += len(update.tricks)
        for place, event in enumerate(update.events):
            if event.type == "spin_end":
                self._ended_spins += 1
                update.events[place] = SpinEvent(event.type, numbered(event.spin, self._ended_spins))
        return update


def _rows(name: str, values: ArrayLike | None, width: int, count: int | None) -> Floats | None:
    if values is None:
        return None
    array = np.asarray(values, dtype=np.float64)
    if array.shape in ((width,), (0,)):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width or count not in (None, len(array)):
        raise ValueError(f"{name} must have the shape ({'n' if count is None else count}, {width}), not {array.shape}")
    return array
