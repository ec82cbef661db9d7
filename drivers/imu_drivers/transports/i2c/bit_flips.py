"""Takes out the samples that a Raspberry Pi's I2C controller has damaged.

When a chip stretches the clock, that controller may flip bit 7 of a byte, and there is no checksum. In a value's high
byte the flip is a step of half the 16-bit range; in its low byte, a step of 128. A sample with such a step is held
back. If the value returns, it was a flip. If the value stays or moves on, it was motion, and nothing is lost. A step of
128 is looked for in the quaternion alone, where it is a degree: in a gyro it turns the attitude by 0.04°.
"""

from __future__ import annotations

import math

from imu_drivers.transports.i2c.chip import BIT_FLIP, QUATERNION_COUNTS, Polled, Sample

HIGH_STEP, HIGH_SLACK = 0x8000, 0x2000  # the slack is real change: 500°/s or 4 g from one sample to the next
LOW_STEP, LOW_SLACK = 0x80, 12  # and here 0.1°, so that only a sensor that is nearly still is examined
MAX_HELD = 3  # the same bit of the same value does not flip more often than this in a row
MAX_LENGTH_ERROR = 0.003  # of a quaternion; the chips keep within 0.0001


class BitFlipFilter:
    def __init__(self) -> None:
        self._trusted: Sample | None = None
        self._held: list[Sample] = []

    def feed(self, sample: Sample) -> list[Polled]:
        if sample.quaternion and abs(math.hypot(*sample.quaternion) / QUATERNION_COUNTS - 1) > MAX_LENGTH_ERROR:
            return [BIT_FLIP if any(sample.quaternion) else "zero_norm"]
        if self._trusted is None:
            return self._begin(sample)
        trusted = self._trusted
        if _steps(trusted, sample):
            self._held.append(sample)
            if len(self._held) <= MAX_HELD:
                return []
            # No single value is off in all held samples.
            if not set.intersection(*(_steps(trusted, one) for one in self._held)):
                return [_judged(trusted, self._held.pop(0), self._held)]
            self._held.pop()
        held, self._held, self._trusted = self._held, [], sample
        return [*(_judged(trusted, one, [sample]) for one in held), sample]

    def _begin(self, sample: Sample) -> list[Polled]:
        """The first sample may be damaged too, so two in a row must agree."""
        held, self._held = self._held, [sample]
        if not held:
            return []
        if _steps(held[0], sample):
            return [BIT_FLIP]
        self._trusted, self._held = sample, []
        return [*held, sample]


def _steps(before: Sample, after: Sample) -> set[tuple[str, int]]:
    """The values that have changed as if by a flip."""
    return {
        (field, axis)
        for field in ("gyro", "accel", "quaternion")
        for axis, (old, new) in enumerate(zip(getattr(before, field), getattr(after, field), strict=False))
        if abs(abs(new - old) - HIGH_STEP) < HIGH_SLACK
        or (field == "quaternion" and abs(abs(new - old) - LOW_STEP) < LOW_SLACK)
    }


def _judged(before: Sample, suspect: Sample, later: list[Sample]) -> Polled:
    for field, axis in _steps(before, suspect):
        old, odd, *news = (getattr(sample, field)[axis] for sample in (before, suspect, *later))
        if any(abs(new - old) < abs(new - odd) for new in news):
            return BIT_FLIP
    return suspect
