"""The moves that scenarios are made of. Those that end start and stop smoothly."""

from __future__ import annotations

import math

import numpy as np

from imu_drivers.readings import Floats
from imu_drivers.units import G_PER_M_S2
from imu_service.simulation.motion import AngleOverTime, Move, Turn, Vector, X, Y, Z

RAMP_SHARE = 0.25  # of a turn's time goes on speeding up, and as much on slowing down
WOBBLE_TILT = math.radians(5)  # between a disc's own axis and the axis that it circles
SOMERSAULT_TILT = math.radians(-10)  # of the spine out of the somersault's plane, which is what starts a twist
HELIX_RADIUS_M = 0.25
HELIX_CLIMB = math.radians(30)


def rest(duration_s: float) -> Move:
    return Move(duration_s)


def turn(axis: Vector, degrees: float, peak_dps: float, *, is_spin: bool = False) -> Move:
    duration_s = _eased_duration_s(degrees, peak_dps)
    return Move(duration_s, (Turn(axis, _eased(math.radians(degrees), duration_s)),), is_spin)


def spin(axis: Vector, degrees: float, peak_dps: float) -> Move:
    return turn(axis, degrees, peak_dps, is_spin=True)


def wobbling_spin(whole_turns: int, peak_dps: float) -> Move:
    """A thrown plate: its axis circles twice for each turn. It ends as it began."""
    sine, cosine = math.sin(WOBBLE_TILT), math.cos(WOBBLE_TILT)
    angle = math.tau * whole_turns
    duration_s = _eased_duration_s(math.degrees(angle) * math.hypot(2 * sine, 2 * cosine - 1), peak_dps)
    turns = Turn((sine, 0.0, cosine), _eased(2 * angle, duration_s)), Turn(Z, _eased(-angle, duration_s))
    return Move(duration_s, turns, is_spin=True)


def glide(duration_s: float, curve_dps: float) -> Move:
    return Move(duration_s, (Turn(Z, _steady(math.radians(curve_dps))),))


def jump_on_a_curve(degrees: float, duration_s: float, curve_dps: float) -> Move:
    """The curve goes on through the jump, and is part of its degrees."""
    besides = _eased(math.radians(degrees - curve_dps * duration_s), duration_s)
    return Move(duration_s, (Turn(Z, _steady(math.radians(curve_dps))), Turn(Z, besides)), trick_deg=(degrees, 0))


def twisting_somersault(flip_deg: float, twist_deg: float, duration_s: float) -> Move:
    """Yeadon's somersault, tilt and twist: about the level y axis, and about the spine, z."""
    flip, twist = (_eased(math.radians(degrees), duration_s) for degrees in (flip_deg, twist_deg))
    turns = Turn(Y, flip), Turn(X, _leaning(SOMERSAULT_TILT, duration_s)), Turn(Z, twist)
    return Move(duration_s, turns, trick_deg=(flip_deg, twist_deg))


def sway(duration_s: float, degrees: float) -> Move:
    """Rocks like a boat, rolling by up to `degrees`, and ends as it began."""
    roll = math.radians(degrees)
    shares_and_cycles = {Z: (0.4, 1), Y: (0.6, 3), X: (1.0, 2)}
    turns = (Turn(axis, _swinging(share * roll, n, duration_s)) for axis, (share, n) in shares_and_cycles.items())
    return Move(duration_s, tuple(turns))


def endless_spin(rate_dps: float) -> Move:
    return Move(math.inf, (Turn(Z, _steady(math.radians(rate_dps))),), is_spin=True)


def helix(rate_dps: float) -> Move:
    """Body x, y and z are the tangent, normal and binormal of (r cos θ, r sin θ, r θ tan climb)."""
    rate = math.radians(rate_dps)
    turns = Turn(Z, _steady(rate, start=math.pi / 2)), Turn(Y, _steady(0.0, start=-HELIX_CLIMB))
    return Move(math.inf, turns, is_spin=True, accel_g=(0.0, HELIX_RADIUS_M * rate**2 * G_PER_M_S2, 0.0))


def _steady(rate: float, start: float = 0.0) -> AngleOverTime:
    return lambda t: (start + rate * t, np.full(len(t), rate))


def _eased_duration_s(degrees: float, peak_dps: float) -> float:
    return abs(degrees) / peak_dps / (1 - RAMP_SHARE)


def _eased(angle: float, duration_s: float) -> AngleOverTime:
    """The rate rises as a raised cosine, holds, and falls again: one ramp, less the same ramp begun later."""
    ramp_s = RAMP_SHARE * duration_s
    peak = angle / (duration_s - ramp_s)

    def profile(t: Floats) -> tuple[Floats, Floats]:
        since = np.maximum([t, t - (duration_s - ramp_s)], 0)
        ramping = np.minimum(since, ramp_s)
        phase = np.pi * ramping / ramp_s
        angles, rates = since - (ramping + np.sin(phase) * ramp_s / np.pi) / 2, (1 - np.cos(phase)) / 2
        return peak * (angles[0] - angles[1]), peak * (rates[0] - rates[1])

    return profile


def _leaning(angle: float, duration_s: float) -> AngleOverTime:
    """Out to the angle and back."""
    pace = math.tau / duration_s
    return lambda t: (angle * (1 - np.cos(pace * t)) / 2, angle * pace * np.sin(pace * t) / 2)


def _swinging(amplitude: float, cycles: int, duration_s: float) -> AngleOverTime:
    """A sine wave that fades in and out."""
    pace = math.tau / duration_s

    def profile(t: Floats) -> tuple[Floats, Floats]:
        fade, fade_rate = (1 - np.cos(pace * t)) / 2, pace * np.sin(pace * t) / 2
        wave, wave_rate = np.sin(cycles * pace * t), cycles * pace * np.cos(cycles * pace * t)
        return amplitude * fade * wave, amplitude * (fade_rate * wave + fade * wave_rate)

    return profile
