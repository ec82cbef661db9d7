"""Collects what the report plots of each sensor, in bounded memory."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from imu_service.analysis.envelope import Envelope
from imu_service.export.results import Results

MAX_SLOTS = 2000  # the time axis has between half as many and this many, which is more than a plot has pixels
MAX_PLOTTED = 24  # sensors; a full-body suit has 17


class Tracer:
    """Listens to a replay, and keeps an Envelope for each of its first sensors."""

    def __init__(self) -> None:
        self.envelopes: dict[str, Envelope] = {}

    def __call__(self, results: Results) -> None:
        states = results.states
        earlier = self.envelopes.get(states.sensor)
        if not len(states) or (earlier is None and len(self.envelopes) >= MAX_PLOTTED):
            return
        steps_s = np.diff(states.t, prepend=states.t[0] if earlier is None else earlier.end_t[-1])
        block = Envelope.of(replace(states, gyro_dps=None, accel_g=None), norm=states.norm, step_s=steps_s)
        self.envelopes[states.sensor] = Envelope.joined([earlier, block] if earlier else [block]).fitted(MAX_SLOTS)
