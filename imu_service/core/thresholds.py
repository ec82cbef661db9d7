"""Our own files keep the thresholds under which they were made, so that they reopen with the same spins and tricks."""

from __future__ import annotations

from imu_drivers.provenance import Thresholds
from imu_service.core.context import Context
from imu_service.core.events.measurer import Measurer
from imu_service.core.options import OptionError, flag_name

MAX_CHANGES = 256  # in one recording; each was a change of settings, and takes new detectors


class ThresholdsInForce:
    """Those that are given, and for the others the recording's own."""

    def __init__(self, context: Context, measurer: Measurer) -> None:
        self._given, self._key_prefix, self._log = context.options, context.key_prefix, context.log
        self._measurer = measurer
        self._changes = 0
        self.recorded: Thresholds = ()
        self.values = context.options.thresholds

    def follow(self, recorded: Thresholds) -> None:
        """At the start of a segment."""
        self._measurer.wait()
        self.recorded = recorded
        try:
            options = self._given.over(recorded)
        except OptionError:
            self._log.warn("the thresholds that this file was made under are damaged: give them as flags")
            return
        if options.thresholds == self.values:
            return
        if self._changes == MAX_CHANGES:
            self._log.warn(f"its thresholds change over {MAX_CHANGES} times, and the later changes are not followed")
            return
        self._changes, self.values = self._changes + 1, options.thresholds
        infix = f"{self._changes}." if self._measurer.samples else ""  # since new detectors count from 1
        self._measurer.use_thresholds(options, self._key_prefix + infix)
        if taken := [f"{flag_name(name)} {value:g}" for name, value in self.values if name not in self._given.given]:
            self._log.warn(f"spins and tricks are found as when the file was made, with {' '.join(taken)}")
