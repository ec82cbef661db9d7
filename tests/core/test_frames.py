"""Conventions, rates, axes and turns, against SciPy and closed forms."""

import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_drivers.readings import Description, Readings
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from tests.support.motions import X, Y, Z, about, attitudes, rest, steady, track, with_noise, wxyz
from tests.support.notices import notices

AXES = {sign + name: axis * float(sign + "1") for sign in "+-" for name, axis in zip("xyz", np.eye(3), strict=True)}
SOME = Rotation.from_euler("ZYX", [40, -25, 70], degrees=True)


@pytest.mark.parametrize(("up", "inverse", "order"), list(itertools.product(AXES, [False, True], ["wxyz", "xyzw"])))
def test_every_convention_gives_the_vertical_and_the_turns(up, inverse, order):
    truth = about(AXES[up], np.arange(0, 451, 3)) * SOME
    sent = (truth.inv() if inverse else truth).as_quat(scalar_first=order == "wxyz")
    run = track(sent, up=up, inverse=inverse, order=order)
    assert run.states.vertical == approx(truth.inv().apply(AXES[up]))
    assert (run.states.turns[-1], run.spins[0].vertical) == approx((1.25, 1))


def test_one_turn_a_second_gives_lambda_pi_even_at_four_samples_a_second():
    state = track(about(Z, np.arange(9) * 90), rate=4).states[-1]
    assert (state.lambda_, state.rate_dps) == approx((np.pi, 360))


def test_the_rate_is_the_summed_steps_over_the_window():
    steps = np.random.default_rng(0).normal(0, 2, (50, 3))
    states = track(attitudes(steps), rate_window=0.1).states
    assert states.rate_dps[-1] == approx(np.linalg.norm(steps[-10:].sum(axis=0)) / 0.1)
    assert states.rate_dps[3] == approx(np.linalg.norm(steps[:3].sum(axis=0)) / 0.03)


def test_body_and_world_axis():
    state = track(about(Z, np.arange(50)) * about(X, 90)).states[-1]
    assert (state.world_axis, state.body_axis) == (approx(Z), approx(Y))


def test_there_is_no_axis_below_a_degree_a_second():
    state = track(about(Z, np.arange(50) * 0.009)).states[-1]
    assert (state.body_axis, state.world_axis) == (None, None)


def test_a_row_and_the_columns_agree():
    states = track(attitudes(np.random.default_rng(1).normal(0, 3, (20, 3)), start=SOME), frame="enu").states
    for name in ("vertical", "euler_deg", "heading_deg", "lambda_", "rate_dps", "body_axis", "world_axis"):
        assert getattr(states[-1], name) == approx(getattr(states, name)[-1])
    assert states.euler_deg[0] == approx([40, -25, 70])


def test_north_east_down():
    state = track(about(Z, np.arange(91)), frame="ned").states[-1]
    assert (state.vertical, state.turns, state.heading_deg) == (approx(-Z), approx(-0.25), approx(90))


def test_east_north_up_starts_facing_east_and_no_north_gives_no_heading():
    assert track([(1, 0, 0, 0)], frame="enu").states[0].heading_deg == approx(90)
    assert track([(1, 0, 0, 0)]).states[0].heading_deg is None


def test_a_mount_gives_the_attitude_and_gyro_of_the_object():
    carrier = about(X, np.arange(30)) * about(Z, 10)
    gyro = np.tile(SOME.inv().apply([1, 2, 3]), (30, 1))
    states = track(carrier * SOME, gyro=gyro, mount=(40, -25, 70)).states
    assert abs((states.quaternion * wxyz(carrier)).sum(axis=1)) == approx(1)
    assert states.gyro_dps[-1] == approx([1, 2, 3])


def test_yaw_that_alternates_about_a_half_turn_is_no_motion():
    run = track(about(Z, [179.9, -179.9] * 500))
    assert (run.spins, abs(run.states.turns).max()) == ([], approx(0, abs=0.001))


def test_a_slanted_board_makes_one_turn():
    run = track(about(Z, np.arange(361)) * about(X, 30))
    assert (run.degrees, run.states.turns[-1]) == (approx([360]), approx(1))


def test_a_lean_that_circles_adds_no_turns():
    circle = about(Z, np.arange(361))
    run = track(circle * about(X, 30) * circle.inv())
    assert (run.spins, run.states.turns[-1]) == ([], approx(0, abs=0.01))


@pytest.mark.parametrize("off_level_deg", [0, 0.1, -0.1])
def test_a_flip_adds_no_turns(off_level_deg):
    run = track(about(about(Y, off_level_deg).apply(X)[0], np.arange(0, 361, 3)))
    assert (run.degrees, run.states.turns[-1]) == (approx([360]), approx(0, abs=0.01))


def test_turning_while_upside_down_counts():
    assert track(attitudes(steady(X, 180, 180), steady(Z, 720, 360))).states.turns[-1] == approx(-2)


def test_a_slow_turn_counts_but_is_no_spin():
    run = track(about(Z, np.arange(18001) * 0.02))
    assert (run.spins, run.states.turns[-1]) == ([], approx(1))


def test_noise_adds_up_to_nothing():
    run = track(with_noise(attitudes(rest(60)), 0.05))
    assert (run.spins, run.states.turns[-1]) == ([], approx(0, abs=0.001))


def test_unnamed_components_get_a_warning_that_names_the_flag():
    readings = Readings(Description(order=None, hz=50), quaternion=np.array([[0.0, 0, 0, 1]]))
    assumed, given = Tracker.of(Options()), Tracker.of(Options(order="xyzw"))
    assert assumed.feed_readings(readings).states[0].quaternion == (0, 0, 0, 1)
    assert given.feed_readings(readings).states[0].quaternion == (1, 0, 0, 0)
    assert ("--order" in notices(assumed)[0], assumed.convention.basis) == (True, "assumed")
    assert (notices(given), given.convention.basis) == ([], "given")


def test_a_flag_outranks_the_data_which_outranks_the_format():
    def up(options, accel):
        tracker = Tracker.of(options, look_ahead=True)
        tracker.feed_readings(Readings(Description(up="+y", hz=100), quaternion=np.eye(4)[[0] * 50], accel=accel))
        tracker.finish()
        return tracker.convention.up, tracker.convention.basis

    down = np.tile([0.0, -1, 0], (50, 1))
    assert up(Options(up="+x"), down) == ("+x", "given")
    assert up(Options(), down) == ("-y", "inferred")
    assert up(Options(), None) == ("+y", "declared")


def test_a_gyro_with_a_magnetometer_but_no_accelerometer_is_integrated_from_the_start():
    declared, tracker = Description(hz=100, gyro_to_dps=1), Tracker.of(Options())
    states = tracker.feed_readings(Readings(declared, gyro=np.tile(90 * Z, (201, 1)), mag=np.ones((201, 3)))).states
    assert (len(states), states.turns[-1], tracker.convention.basis) == (201, approx(0.5), "assumed")


def test_angles_and_matrices_are_attitudes_and_bad_ones_are_rejected():
    declared = Description(hz=100, euler_sequence="ZXY")
    angles = np.array([SOME.as_euler("ZXY"), [np.nan, 0, 0]])
    matrices = np.array([SOME.as_matrix(), -SOME.as_matrix(), np.full((3, 3), np.nan)])
    tracker = Tracker.of(Options())
    for readings in (Readings(declared, euler_rad=angles), Readings(declared, matrix=matrices)):
        (state,) = tracker.feed_readings(readings).states
        assert state.euler_deg == approx((40, -25, 70))
    assert tracker.rejected == {"not_finite": 3}
