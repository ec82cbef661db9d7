"""Runs readings through a Tracker, as a recording or as a live source."""

from dataclasses import dataclass

import numpy as np

from imu_drivers.doubts import Claim
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.core.tracker import Tracker

NO_UNITS = {"gyro_to_dps": None, "accel_to_g": None}
UNNAMED = {"order": None}
# As the interpreter hands over columns named yaw, pitch and roll.
GUESSED_ANGLES = {"angle_to_rad": np.pi / 180, "claims": (Claim("euler", "guessed"), Claim("angle_unit", "guessed"))}


@dataclass
class Judged:
    tracker: Tracker
    updates: list

    @property
    def states(self):
        return States.concatenate([update.states for update in self.updates if len(update.states)])

    @property
    def spins(self):
        return [event.spin for update in self.updates for event in update.events if event.type == "spin_end"]

    @property
    def doubts(self):
        return {doubt.about: doubt for doubt in self.tracker.doubts}

    @property
    def doubted(self):
        return {quantity for doubt in self.tracker.doubts for quantity in doubt.affects}

    @property
    def reading(self):
        convention = self.tracker.convention
        return convention.order, convention.inverse, convention.up

    def inferred(self, name):
        """The value, if the data settled it."""
        value, basis = self.tracker.settled.get(name, (None, None))
        return value if basis == "inferred" else None


def judged(readings, *, live=False, rows=None, **options):
    tracker, rows = Tracker.of(Options(**options), look_ahead=not live), rows or len(readings)
    updates = [tracker.feed_readings(readings[start : start + rows]) for start in range(0, len(readings), rows)]
    return Judged(tracker, [*updates, tracker.finish()])


def off_deg(verticals, truth):
    """The largest angle between these vectors, pair by pair."""
    return np.degrees(np.arccos(np.clip(np.sum(verticals * truth, axis=-1), -1, 1))).max()
