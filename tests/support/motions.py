"""Motions with known spins, integrated by SciPy, and a Tracker run on them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from imu_service import States, Tracker

X, Y, Z = np.eye(3)


def wxyz(rotation):
    return rotation.as_quat(scalar_first=True)


def about(axis, degrees):
    """Rotations about one axis."""
    return Rotation.from_rotvec(np.outer(np.atleast_1d(degrees), axis), degrees=True)


def rest(seconds, hz=100):
    return np.zeros((round(seconds * hz), 3))


def steady(axis, degrees, dps, hz=100):
    """The steps of a turn that starts and stops at once."""
    count = round(degrees / dps * hz)
    return np.outer(np.full(count, degrees / count), axis)


def eased(axis, degrees, seconds, hz=100):
    """The steps of a turn that speeds up and slows down smoothly; its peak rate is twice its mean."""
    phase = np.linspace(0, 2 * np.pi, round(seconds * hz) + 1)
    return np.outer(np.diff(phase - np.sin(phase)) / (2 * np.pi) * degrees, axis)


def attitudes(*pieces, start=None):
    """Body steps in degrees, chained into attitudes: one more than there are steps."""
    steps = Rotation.from_rotvec(np.concatenate(pieces), degrees=True)
    chain = Rotation.concatenate([start or Rotation.identity(), steps])
    reach = 1
    while reach < len(chain):
        chain = Rotation.concatenate([chain[:reach], chain[:-reach] * chain[reach:]])
        reach *= 2
    return chain


def progress(seconds, rest_s=2, hz=100, ramp=0.1):
    """From 0 to 1 at an even pace but for a ramp at each end, between two rests."""
    share = np.linspace(0, 1, round(seconds * hz))
    pace = np.pad(np.sin(np.pi / 2 * np.minimum(1, np.minimum(share, 1 - share) / ramp)) ** 2, round(rest_s * hz))
    return np.cumsum(pace) / pace.sum()


def nodding_turn(degrees, nod_deg, nods, seconds, **shape):
    """About the vertical, while the nose goes up and down."""
    done = progress(seconds, **shape)
    return about(Z, degrees * done) * about(Y, nod_deg * np.sin(2 * np.pi * nods * done))


def body_steps(path):
    return (path[:-1].inv() * path[1:]).as_rotvec(degrees=True)


def with_noise(rotations, sigma_deg, seed=0):
    noise = np.random.default_rng(seed).normal(0, sigma_deg, (len(rotations), 3))
    return rotations * Rotation.from_rotvec(noise, degrees=True)


@dataclass
class Run:
    tracker: Tracker
    states: States
    events: list
    tricks: list

    @property
    def spins(self):
        return [event.spin for event in self.events if event.type == "spin_end"]

    @property
    def degrees(self):
        return [spin.degrees for spin in self.spins]


def track(q, t=None, gyro=None, cuts=(), rate=100, **options):
    """Feed attitudes at `rate` samples a second or at times `t`, cut into blocks at these rows, and finish."""
    q = wxyz(q) if isinstance(q, Rotation) else np.asarray(q, float)
    t = np.arange(len(q)) / rate if t is None else np.asarray(t)
    tracker = Tracker(**options)
    blocks = np.split(np.arange(len(q)), cuts)
    updates = [tracker.feed(t[rows], q[rows], None if gyro is None else gyro[rows]) for rows in blocks]
    updates.append(tracker.finish())
    states = States.concatenate([update.states for update in updates])
    events = [event for update in updates for event in update.events]
    return Run(tracker, states, events, [trick for update in updates for trick in update.tricks])
