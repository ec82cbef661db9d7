"""The rotation maths against SciPy and numpy-quaternion, and the whole Tracker."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import quaternion as numpy_quaternion
from results import Result, at_most, best_s, faster, seconds
from scipy.spatial.transform import Rotation

from imu_service import Tracker
from imu_service.core.steps.steps import step_deg
from imu_service.rotation import components
from imu_service.simulation.source import simulated_readings

SAMPLES, HZ = 1_000_000, 100
BLOCK = 8192

Rates = tuple[np.ndarray, np.ndarray, np.ndarray]  # body rate and world rate in °/s, and verticals


def with_our_kernels(q: np.ndarray) -> Rates:
    """The functions that the Tracker's stages call, on columns, as they do."""
    body, world, vertical = np.empty((3, 3, len(q) - 1))
    for start in range(0, len(q) - 1, BLOCK):
        columns, done = q[start : start + BLOCK + 1].T.copy(), slice(start, start + BLOCK)
        columns /= np.sqrt(components.dot4(columns, columns))
        body[:, done] = step_deg(columns[:, :-1], columns[:, 1:])
        body[:, done] *= HZ
        world[:, done] = components.rotate(columns[:, 1:], body[:, done])
        vertical[:, done] = components.matrix_row(columns[:, 1:], 2)
    return body.T, world.T, vertical.T


def with_scipy(q: np.ndarray) -> Rates:
    attitude = Rotation.from_quat(q, scalar_first=True)
    body = (attitude[:-1].inv() * attitude[1:]).as_rotvec(degrees=True) * HZ
    return body, attitude[1:].apply(body), attitude[1:].apply([0, 0, 1], inverse=True)


def with_numpy_quaternion(q: np.ndarray) -> Rates:
    attitude = np.normalized(numpy_quaternion.from_float_array(q))
    later, inverse = attitude[1:], attitude.conjugate()
    body = np.log(inverse[:-1] * later) * (360 / np.pi * HZ)
    rates = body, later * body * inverse[1:], inverse[1:] * numpy_quaternion.z * later
    return tuple(map(numpy_quaternion.as_vector_part, rates))


def track(q: np.ndarray, block: int) -> None:
    tracker, t = Tracker(), np.arange(len(q)) / HZ
    for start in range(0, len(q), block):
        tracker.feed(t[start : start + block], q[start : start + block])
    if tracker.samples < 0.99 * len(q):
        raise RuntimeError("the Tracker lost samples")


def measure() -> Iterator[Result]:
    q = np.concatenate([block.quaternion for block in simulated_readings("demo", SAMPLES / HZ, HZ)]).round(6)
    ways = with_our_kernels, with_scipy, with_numpy_quaternion
    for way in ways[1:]:
        np.testing.assert_allclose(way(q[:20_000]), with_our_kernels(q[:20_000]), atol=1e-6)
    ours_s, scipy_s, quaternion_s, tracker_s = best_s(
        *(lambda way=way: way(q) for way in ways), lambda: track(q, 65_536), repeats=3
    )
    work = "renormalize, body and world rate, verticals: 1 M samples"
    yield faster(work, ours_s, "SciPy", scipy_s, 8)
    yield faster(work, ours_s, "numpy-quaternion", quaternion_s, 1.2)
    work = "the whole Tracker: 1 M samples of the demo, with a spin every 4 s"
    yield faster(work, tracker_s, "SciPy, as above", scipy_s, None)._replace(target="≤ 1 s", met=tracker_s <= 1)
    yield at_most("the whole Tracker: a block of one", best_s(lambda: track(q[:3000], 1))[0] / 3000, 5e-4, seconds)
