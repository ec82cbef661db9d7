"""What really happens in a scenario, whatever its faults: for tests and benchmarks to compare results with."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from imu_drivers.readings import Floats
from imu_service import rotation
from imu_service.core.options import Options
from imu_service.simulation.motion import Kinematics, Leg, MovePlayer, chained
from imu_service.simulation.scenarios import scenario_moves
from imu_service.simulation.settings import Simulation

_QUADRATURE_POINTS = 4001  # a spin's rate is smooth, so these give its degrees to a part in a million


@dataclass(frozen=True)
class TrueSpin:
    start_t: float
    end_t: float
    degrees: float
    body_axis: Floats
    world_axis: Floats  # east, north, up
    peak_rate_dps: float
    cut: bool  # the run began or ended inside it


@dataclass(frozen=True)
class TrueTrick:
    start_t: float
    end_t: float
    degrees: float
    twist_degrees: float


def true_motion(scenario: str, t: ArrayLike) -> Kinematics:
    """Attitude, body rate and acceleration at these times, which rise from 0 or later."""
    return MovePlayer(scenario_moves(Simulation.parse(scenario))).advance(np.asarray(t, dtype=np.float64))


def true_spins(scenario: str, duration_s: float, hz: float | None = None) -> list[TrueSpin]:
    """The spins up to the last sample of a run, by the default thresholds."""
    settings, least = Simulation.parse(scenario, hz=hz), Options()
    last_t = (settings.sample_count(duration_s) - 1) / settings.sample_hz
    legs = itertools.takewhile(lambda leg: leg.start_t < last_t, chained(scenario_moves(settings)))
    spins = (_measured(leg, min(leg.end_t, last_t)) for leg in legs if leg.move.is_spin)
    return [s for s in spins if s.degrees >= max(least.min_degrees, least.min_rate * (s.end_t - s.start_t))]


def true_tricks(scenario: str, duration_s: float) -> list[TrueTrick]:
    """The named jumps and somersaults that end within a run. Short, fast spins are tricks too, and are not listed."""
    legs = itertools.takewhile(lambda leg: leg.end_t < duration_s, chained(scenario_moves(Simulation.parse(scenario))))
    return [TrueTrick(leg.start_t, leg.end_t, *leg.move.trick_deg) for leg in legs if leg.move.trick_deg]


def _measured(leg: Leg, end_t: float) -> TrueSpin:
    t = np.linspace(leg.start_t, end_t, _QUADRATURE_POINTS)
    quaternion, gyro_dps, _ = leg.at(t)
    body, world = np.asarray(np.trapezoid([gyro_dps, rotation.rotate(quaternion, gyro_dps)], t, axis=1))
    degrees = math.hypot(*body)
    return TrueSpin(
        start_t=leg.start_t,
        end_t=end_t,
        degrees=degrees,
        body_axis=body / (degrees or 1.0),
        world_axis=world / (math.hypot(*world) or 1.0),
        peak_rate_dps=float(np.linalg.norm(gyro_dps, axis=1).max()),
        cut=end_t < leg.end_t,
    )
