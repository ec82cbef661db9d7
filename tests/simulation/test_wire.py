import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from imu_drivers.readings import Description
from imu_service.core.options import AXES
from imu_service.simulation.device import truths
from imu_service.simulation.sensor import sample_blocks
from imu_service.simulation.settings import Simulation

(BLOCK,) = sample_blocks(Simulation.parse("tumble?hz=7"), 10, rows=70)
ENU = Rotation.from_quat(BLOCK.quaternion, scalar_first=True)
WORLDS = [(up, north) for up in AXES for north in (None, *AXES) if not north or north[1] != up[1]]


def direction(axis):
    return np.eye(3)["xyz".index(axis[1])] * (-1 if axis[0] == "-" else 1)


def sent(description):
    samples = list(truths(BLOCK, description))
    return Rotation.from_quat([s.quaternion for s in samples], scalar_first=True), [s.euler_rad for s in samples]


@pytest.mark.parametrize("inverse", [False, True])
def test_the_body_sees_up_and_north_in_the_same_place_in_every_world(inverse):
    for up, north in WORLDS:
        attitude, _ = sent(Description(up=up, north=north, inverse=inverse))
        world_to_body = attitude if inverse else attitude.inv()
        assert_allclose(world_to_body.apply(direction(up)), ENU.inv().apply([0, 0, 1]), atol=1e-12)
        if north:
            assert_allclose(world_to_body.apply(direction(north)), ENU.inv().apply([0, 1, 0]), atol=1e-12)


@pytest.mark.parametrize("sequence", ["ZYX", "ZXY"])
def test_the_angles_tell_the_same_attitude(sequence):
    attitude, angles = sent(Description(up="-z", north="+x", euler_sequence=sequence))
    assert_allclose((Rotation.from_euler(sequence, angles).inv() * attitude).magnitude(), 0, atol=1e-12)


def test_a_zero_glitch_has_zero_angles():
    (block,) = sample_blocks(Simulation.parse("tumble?glitches=1"), 1)
    assert {s.euler_rad for s in truths(block, Description()) if not any(s.quaternion)} == {(0, 0, 0)}
