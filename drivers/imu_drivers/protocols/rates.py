"""The sample rates that a device can be set to. For such a device --hz is a request, and never the clock."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Rates:
    """Either `steps`, or anything in `span`. With neither, the rate is not ours to set."""

    steps: tuple[int, ...] = ()
    span: tuple[int, int] | None = None

    def nearest(self, wanted_hz: float | None) -> float | None:
        """What to ask the device for. None leaves it at its usual rate."""
        if wanted_hz is None:
            return None
        if self.span:
            return min(max(wanted_hz, self.span[0]), self.span[1])
        return min(self.steps, key=lambda hz: abs(math.log(hz / wanted_hz)), default=None)

    def advice(self, wanted_hz: float | None) -> str | None:
        """For a user who does not get the rate that was asked for."""
        if (hz := self.nearest(wanted_hz)) == wanted_hz:
            return None
        if hz is None:
            return f"--hz {wanted_hz:g} is not used, as this device sets its own pace: see its maker's software"
        offered = "{} to {}".format(*self.span) if self.span else " or ".join(str(self.steps)[1:-1].rsplit(", ", 1))
        return f"this device has no --hz {wanted_hz:g}, so it was set to {hz:g}: it takes {offered}"


NOT_SETTABLE = Rates()
