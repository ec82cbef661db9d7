"""Convention and mount from poses, held as loosely as a hand holds them. The truth is built with SciPy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.core.mount import PoseError, find_mount, held_attitude
from imu_service.core.poses import NOSE_UP, Poses, Reading
from tests.support.instruments import CONVENTIONS, UP_VECTORS, as_sent, hand_poses

DEFAULT = Reading("wxyz", False, "+z")
UP = [0, 0, 1]


def angles(yaw, pitch, roll):
    return Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True)


def held(attitude, convention=DEFAULT):
    return np.tile(as_sent(attitude, *convention), (5, 1))


def fitted(attitudes, convention, expected=DEFAULT, is_known=False, has_order=True):
    poses = Poses(expected, is_known=is_known, with_turns=len(attitudes) == 4, has_order=has_order)
    for attitude in attitudes:
        poses.add(held(attitude, convention))
    assert poses.next is None
    return poses.fit()


def vertical_under(fit, sent):
    """What the service shows with the flags of this fit."""
    order, inverse, up = fit.reading
    attitude = Rotation.from_quat(sent, scalar_first=order == "wxyz")
    attitude = (attitude.inv() if inverse else attitude) * angles(*fit.mount).inv()
    return attitude.inv().apply(UP_VECTORS[up])


def test_two_poses_give_any_mount_at_any_headings_and_nose_angle():
    rng = np.random.default_rng(0)
    for mount in [*Rotation.random(100, rng=rng), angles(30, 90, 0), angles(0, -90, 40), angles(180, 0, 180)]:
        level, nose_up = angles(rng.uniform(0, 360), 0, 0), angles(rng.uniform(0, 360), -rng.uniform(21, 159), 0)
        found = find_mount(*((pose * mount).inv().apply(UP) for pose in (level, nose_up)))
        assert np.degrees((angles(*found) * mount.inv()).magnitude()) < 0.15


@pytest.mark.parametrize(("pitch", "reason"), [(0, "too alike"), (-15, "15° apart"), (-175, "upside down")])
def test_a_second_pose_that_does_not_show_the_nose_is_refused(pitch, reason):
    with pytest.raises(PoseError, match=reason):
        fitted([angles(0, 0, 0), angles(120, pitch, 0)], DEFAULT)


def test_a_glitch_or_a_change_of_sign_is_no_movement():
    truth = angles(40, 10, 170)
    noise = Rotation.from_rotvec(np.random.default_rng(5).normal(0, 0.5, (50, 3)), degrees=True)
    samples = (truth * noise).as_quat(scalar_first=True) * np.resize([1, -1], (50, 1))
    samples[10] = [1, 0, 0, 0]
    found = Rotation.from_quat(held_attitude(samples), scalar_first=True)
    assert np.degrees((found * truth.inv()).magnitude()) < 0.3


@pytest.mark.parametrize("square", [True, False], ids=["square to the world", "at any heading"])
def test_the_poses_of_a_bare_board_decide_among_all_24(square):
    rng = np.random.default_rng(1)
    for convention in CONVENTIONS:
        fit = fitted(hand_poses(rng, square), convention)
        assert (fit.reading, fit.needs_mount) == (convention, False)


@pytest.mark.parametrize("mount", [(0, 0, 90), (0, 0, -90), (90, 0, 0), (180, 0, 0), (0, 0, 180), (45, 0, 90)], ids=str)
def test_a_board_that_is_mounted_sideways_gets_its_mount(mount):
    fit = fitted([pose * angles(*mount) for pose in hand_poses(np.random.default_rng(6))], DEFAULT)
    assert (fit.reading, fit.needs_mount) == (DEFAULT, True)
    assert np.degrees((angles(*fit.mount) * angles(*mount).inv()).magnitude()) < 10


def test_any_mount_under_any_convention_gives_the_true_verticals():
    rng = np.random.default_rng(7)
    for convention in CONVENTIONS:
        mount, later = Rotation.random(2, rng=rng)
        fit = fitted([pose * mount for pose in hand_poses(rng)], convention)
        assert vertical_under(fit, as_sent(later * mount, *convention)) @ later.inv().apply(UP) > np.cos(np.radians(10))


def test_a_wrong_pose_never_gives_a_wrong_convention():
    rng, refused = np.random.default_rng(2), 0
    for convention in CONVENTIONS:
        for pose in range(4):
            attitudes = hand_poses(rng, square=True)
            attitudes[pose] *= Rotation.from_euler(rng.choice(list("xyz")), rng.choice([-90, 90, 180]), degrees=True)
            try:
                assert fitted(attitudes, convention).reading == convention
            except PoseError:
                refused += 1
    assert refused > 80


def test_turns_to_the_right_do_not_pass_for_a_board_upside_down_unless_the_convention_is_known():
    to_the_right = [angles(0, 0, 0), angles(-90, 0, 0), angles(0, -90, 0), angles(-90, -90, 0)]
    with pytest.raises(PoseError, match=r"to the right.* --up -z"):
        fitted(to_the_right, DEFAULT)
    fit = fitted(to_the_right, DEFAULT, expected=Reading("wxyz", False, "-z"), is_known=True)
    assert vertical_under(fit, [1, 0, 0, 0]) == pytest.approx(UP)


def test_angles_have_no_order_to_decide():
    convention = ("wxyz", True, "-z")
    assert fitted(hand_poses(np.random.default_rng(3)), convention, has_order=False).reading == convention


def test_a_pose_that_was_not_made_is_refused_and_can_be_repeated():
    poses = Poses(DEFAULT, is_known=False, with_turns=True)
    flat, turned, *_ = hand_poses(np.random.default_rng(4))
    poses.add(held(flat))
    half_turn = held(angles(180, 0, 0) * flat)
    mistakes = {
        "only 0°": held(flat),
        "turned 180°": half_turn,
        "still moving": np.vstack([held(turned), half_turn]),
        "too few samples": np.empty((0, 4)),
    }
    for message, samples in mistakes.items():
        with pytest.raises(PoseError, match=message):
            poses.add(samples)
    poses.add(held(turned))
    assert poses.next is NOSE_UP
