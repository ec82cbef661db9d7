"""How far a burst turned, about one axis or two.

In a twisting somersault the spine (a body axis b) goes round a world axis a, at a nearly constant angle to it, while
the body turns about the spine. So a and b are the pair whose angle varies least. `degrees` is how far b goes round a,
and the twist how far the body turns about b. Where the two axes lie close together, as in a cork or a wobbling throw,
nobody can tell the two rotations apart and athletes name their sum. Then, and where no such pair fits, one axis tells
it all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from imu_drivers.readings import Floats
from imu_drivers.units import DEGREES_PER_RADIAN
from imu_service.core.events.buffer import QUATERNION, SUM
from imu_service.core.events.twist import AxisPair, closest_axes, matrices, twist_and_swing
from imu_service.rotation import components

MAX_STEP_DEG = 20.0  # longer steps are divided, so that no angle is unwrapped the wrong way
MAX_POINTS = 20_000  # that dividing may make; 1,000 turns still get their 20° steps
SUMMED_COSINE = math.cos(math.radians(55))  # axes closer than this have their rotations summed
MAX_SPREAD = 0.2  # of the cosine between two axes that fit: about 12° RMS
MIN_PART_DEG = 120.0  # a lesser rotation about the second axis is style: it is far from the half turn that has a name
CONING_COSINE = math.cos(math.radians(80))
CONING_DEG = 540.0  # equal and opposite rotations that go on for longer are an arm that circles, and no board's flip
FIT_ROUNDS = 12  # of alternating between a and b; the angles then move by under a degree


class Size(NamedTuple):
    degrees: float
    world_axis: components.Vector
    twist_degrees: float
    body_axis: components.Vector


def size_about_fixed_axis(samples: Floats) -> Size:
    """For a burst whose axis stays put, where `size_of` would give the same. See benchmarks/detectors.py."""
    first, middle, last = samples[:, 0].tolist(), samples[:, samples.shape[1] // 2].tolist(), samples[:, -1].tolist()
    body = [after - before for before, after in zip(first[SUM], last[SUM], strict=True)]
    world = components.rotate(middle[QUATERNION], body)
    return Size(math.hypot(*body), components.unit(world), 0.0, components.unit(body))


def size_of(samples: Floats) -> Size:
    """`samples` are columns of the rotation buffer."""
    sums_deg, attitudes = _path(samples)
    lengths_deg = components.length(np.gradient(sums_deg, axis=1))
    weights = lengths_deg / lengths_deg.sum()
    closest = closest_axes(attitudes @ weights)
    steps_deg, cosines = twist_and_swing(closest, attitudes, sums_deg)
    if cosines.min() > SUMMED_COSINE:
        return _one_axis(closest, steps_deg.sum())
    axes, spread = _steadiest_axes(attitudes, weights)
    spine, seen = np.einsum("ijn,j->in", attitudes, axes.body), components.dot(axes.world, attitudes)
    cosine = float(axes.world @ spine @ weights)
    if spread > MAX_SPREAD:
        return _one_axis(closest, steps_deg.sum()) if cosines.min() > 0 else _net_rotation(attitudes, sums_deg)
    if cosine > SUMMED_COSINE:
        return _one_axis(axes, twist_and_swing(axes, attitudes, sums_deg)[0].sum())
    degrees, twist_deg = _swept_deg(spine, axes.world), -_swept_deg(seen, axes.body)
    if cosine > CONING_COSINE and abs(degrees) > CONING_DEG and abs(degrees + twist_deg) < MIN_PART_DEG:
        return _one_axis(axes, degrees + twist_deg)
    if abs(twist_deg) < MIN_PART_DEG and abs(twist_deg) <= abs(degrees):
        return _one_axis(AxisPair(axes.world, _unit(seen @ weights)), degrees + cosine * twist_deg)
    if abs(degrees) < MIN_PART_DEG:
        return _one_axis(AxisPair(_unit(spine @ weights), axes.body), twist_deg + cosine * degrees)
    world_axis, body_axis = math.copysign(1, degrees) * axes.world, math.copysign(1, twist_deg) * axes.body
    return Size(abs(degrees), tuple(world_axis.tolist()), abs(twist_deg), tuple(body_axis.tolist()))


def _one_axis(axes: AxisPair, degrees: float) -> Size:
    world, body = axes if degrees >= 0 else axes.reversed()
    return Size(abs(float(degrees)), tuple(world.tolist()), 0.0, tuple(body.tolist()))


def _net_rotation(attitudes: Floats, sums_deg: Floats) -> Size:
    """For a tumble that no pair of axes fits: the sum of its steps, in the world or the body, whichever is longer."""
    body = sums_deg[:, -1] - sums_deg[:, 0]
    world = np.einsum("ijn,jn->i", attitudes[:, :, 1:], np.diff(sums_deg))
    return _one_axis(AxisPair(_unit(world), _unit(body)), max(math.hypot(*world), math.hypot(*body)))


def _path(samples: Floats) -> tuple[Floats, Floats]:
    """The running sums and attitude matrices, chained from the steps: these hold hidden turns, and no filter's jump."""
    steps_deg = np.diff(samples[SUM])
    lengths_deg = components.length(steps_deg)
    parts = np.ceil(lengths_deg / max(MAX_STEP_DEG, lengths_deg.sum() / MAX_POINTS)).astype(int)
    steps_deg = np.hstack((np.zeros((3, 1)), (steps_deg / np.maximum(parts, 1)).repeat(parts, axis=1)))
    chain = np.array(components.from_rotation_vector(steps_deg / DEGREES_PER_RADIAN))
    chain[:, 0], reach = samples[QUATERNION, 0], 1
    while reach < chain.shape[1]:
        chain[:, reach:] = components.product(chain[:, :-reach], chain[:, reach:])
        reach *= 2
    return steps_deg.cumsum(axis=1), matrices(chain)


def _steadiest_axes(attitudes: Floats, weights: Floats) -> tuple[AxisPair, float]:
    """The pair for which a·Rb varies least and is positive, and its standard deviation.

    For a given b the best a is an eigenvector, and the other way round. The search starts from several b at once, set
    by the motion itself so that the sensor's mounting has no say.
    """
    mean = attitudes @ weights
    centred = attitudes - mean[:, :, None]
    covariance = ((centred * weights).reshape(9, -1) @ centred.reshape(9, -1).T).reshape(3, 3, 3, 3)
    principal = np.linalg.svd(mean)[2]
    neighbours = np.roll(principal, 1, axis=0)
    body = np.vstack((principal, (principal + neighbours) / math.sqrt(2), (principal - neighbours) / math.sqrt(2)))
    for _ in range(FIT_ROUNDS):
        world = np.linalg.eigh(np.einsum("ijkl,sj,sl->sik", covariance, body, body))[1][:, :, 0]
        variances, vectors = np.linalg.eigh(np.einsum("ijkl,si,sk->sjl", covariance, world, world))
        body = vectors[:, :, 0]
    best = int(variances[:, 0].argmin())
    way = math.copysign(1, world[best] @ mean @ body[best])
    return AxisPair(world[best], way * body[best]), math.sqrt(abs(variances[best, 0]))


def _swept_deg(vectors: Floats, axis: Floats) -> float:
    """How far these unit vectors go round the axis."""
    flat = vectors - np.outer(axis, axis @ vectors)
    before, after = flat[:, :-1], flat[:, 1:]
    return math.degrees(np.arctan2(axis @ np.cross(before, after, axis=0), components.dot(before, after)).sum())


def _unit(vector: Floats) -> Floats:
    return np.array(components.unit(vector.tolist()))
