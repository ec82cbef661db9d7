"""What is a spin, and its figures."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service import Tracker
from tests.support.motions import X, Y, Z, about, attitudes, eased, rest, steady, track, with_noise, wxyz


def between_rests(*pieces, **options):
    return track(attitudes(rest(2), *pieces, rest(4)), **options)


def test_the_figures_of_a_plain_spin():
    run = track(attitudes(rest(1), steady(-Y, 716, 358), rest(1), start=about(X, 90)[0]))
    assert [event.type for event in run.events] == ["spin_start", "spin_end"]
    start, end = (event.spin for event in run.events)
    assert (start.key, start.id, start.end_t, start.degrees) == (end.key, None, None, approx(153, abs=3))
    assert (end.id, end.start_t, end.end_t, end.degrees, end.path_degrees) == approx((1, 1, 3, 716, 716))
    assert (end.body_axis, end.world_axis, end.vertical) == (approx(-Y), approx(-Z), approx(-1))
    assert (end.mean_rate_dps, end.peak_rate_dps, end.flags) == (approx(358), approx(358), ())
    assert end.wobble_deg == approx(0, abs=1e-4)


def test_a_slow_start_and_finish_are_included():
    (spin,) = between_rests(eased(X, 900, 8)).spins
    assert (spin.degrees, spin.peak_rate_dps) == (approx(900, abs=0.3), approx(225, rel=0.01))


def test_a_coasting_wheel_is_followed_until_it_all_but_stops():
    steps = np.outer(6 * np.exp(-np.arange(3000) / 300), Z)
    assert between_rests(steps).degrees == approx([steps.sum()], rel=0.005)


def test_the_spin_under_way_grows():
    tracker, q = Tracker(), wxyz(about(Z, np.arange(400)))
    tracker.feed(np.arange(100) / 100, q[:100])
    assert tracker.spin is None
    tracker.feed(np.arange(100, 400) / 100, q[100:])
    assert (tracker.spin.degrees, tracker.spin.end_t) == (approx(399), None)


@pytest.mark.parametrize(
    ("degrees", "options", "count"),
    [
        (149, {}, 0),
        (150, {}, 1),
        (152, {}, 1),
        (46, {"min_degrees": 45}, 1),
        (44, {"min_degrees": 45}, 0),
        (999, {"min_degrees": 1000}, 0),
        (1001, {"min_degrees": 1000}, 1),
    ],
)
def test_the_least_rotation(degrees, options, count):
    run = between_rests(steady(X, degrees, 200), **options)
    assert (run.degrees, len(run.events)) == (approx([degrees] * count), 2 * count)


@pytest.mark.parametrize(("dps", "options", "count"), [(9, {}, 0), (11, {}, 1), (3, {"min_rate": 2}, 1)])
def test_the_least_rate(dps, options, count):
    assert between_rests(steady(X, 400, dps), **options).degrees == approx([400] * count)


def test_drift_before_and_after_is_left_out():
    run = between_rests(steady(Z, 200, 2), steady(Z, 720, 400), steady(Z, 200, 2))
    assert (run.degrees, run.spins[0].duration_s) == (approx([720], abs=0.1), approx(1.8, abs=0.05))


@pytest.mark.parametrize(
    ("dps", "pause_s", "options", "degrees"),
    [
        (360, 0.45, {}, [720]),
        (360, 0.6, {}, [360, 360]),
        (360, 1.5, {"max_pause": 2}, [720]),
        (20, 1.2, {}, [720]),
        (20, 1.9, {}, [360, 360]),
    ],
)
def test_a_stop_is_longer_than_the_pause_and_than_thirty_degrees(dps, pause_s, options, degrees):
    turn = steady(Y, 360, dps)
    assert between_rests(turn, rest(pause_s), turn, **options).degrees == approx(degrees)


@pytest.mark.parametrize("angle_deg", [45, 90, 135, 180])
def test_a_new_axis_ends_a_spin_with_no_pause(angle_deg):
    axis = about(X, angle_deg).apply(Z)[0]
    run = between_rests(steady(Z, 500, 400), steady(axis, 300, 400))
    assert run.degrees == approx([500, 300], abs=0.01)
    assert run.spins[1].body_axis == approx(axis, abs=1e-4)


def test_the_tolerance_can_be_widened():
    pieces = steady(Z, 500, 400), steady(about(X, 45).apply(Z)[0], 300, 400)
    assert len(between_rests(*pieces, axis_tolerance=50).spins) == 1


def test_wobble_lengthens_the_path():
    axes = about(Z, np.arange(720) * 2.5) * about(X, 20)
    (spin,) = between_rests(axes.apply(Z) * 2.5).spins
    assert spin.degrees == approx(1800 * np.cos(np.radians(20)), abs=0.5)
    assert (spin.path_degrees, spin.wobble_deg) == (approx(1800, rel=0.002), approx(20, abs=0.3))


def test_noise_adds_little_to_the_path():
    (spin,) = track(with_noise(attitudes(rest(2, 400), eased(X, 1000, 5, 400), rest(2, 400)), 0.2), rate=400).spins
    assert (spin.degrees, spin.path_degrees) == (approx(1000, abs=1.5), approx(1000, rel=0.02))


@pytest.mark.parametrize("lean_deg", [10, 25, 45, 70])
@pytest.mark.parametrize("circles_hz", [0.5, 4])
def test_coning_is_no_spin_nor_part_of_one(lean_deg, circles_hz):
    circle = about(Z, np.arange(2000) * 3.6 * circles_hz)
    coning = circle * about(X, lean_deg) * circle.inv()
    assert track(coning).spins == []
    spin = coning[0] * about(Z, np.arange(720, 0, -4))
    assert track(Rotation.concatenate([spin, coning])).degrees == approx([720], rel=0.08)


@pytest.mark.parametrize("seed", range(8))
def test_the_sway_of_a_hand_does_not_lengthen_a_spin(seed):
    rng, steps = np.random.default_rng(seed), np.concatenate([rest(3), eased(X, 500, 1), rest(3)])
    waves = np.sin(np.outer(np.arange(len(steps)) / 100, rng.uniform(5, 15, 6)) + rng.uniform(0, 7, 6))
    (spin,) = track(attitudes(steps + waves @ rng.normal(0, 0.09, (6, 3)))).spins
    assert (spin.start_t, spin.end_t, spin.degrees) == (approx(3, abs=0.35), approx(4, abs=0.35), approx(500, abs=12))


def short_spin_out_of_sway(seed):
    rng, steps = np.random.default_rng(seed), np.concatenate([rest(3), eased(X, 200, 0.5), rest(1)])
    waves = np.sin(np.outer(np.arange(len(steps)) / 100, rng.uniform(2, 18, 6)) + rng.uniform(0, 7, 6))
    return attitudes(steps + waves @ rng.normal(0, 0.12, (6, 3)))


@pytest.mark.parametrize("seed", [72, 126])  # in these the sway drifts along the spin's axis
def test_a_short_spin_out_of_sway_does_not_start_early(seed):
    (spin,) = track(short_spin_out_of_sway(seed)).spins
    assert spin.start_t == approx(3, abs=0.3)


def test_walking_in_circles_is_a_spin():
    t = np.arange(2800) / 100
    yaw = about(Z, np.clip(t - 2, 0, 24) * 30 + 8 * np.sin(2 * np.pi * t))
    assert track(yaw * about(X, 8 * np.sin(2 * np.pi * t + 1))).degrees == approx([720], abs=40)


def test_a_wide_wobble_within_the_tolerance_is_one_spin():
    steps = (about(Z, np.arange(300) * 4.8) * about(X, 25)).apply(Z) * 5
    assert between_rests(steps).degrees == approx([1500 * np.cos(np.radians(25))], abs=5)


def test_two_big_steps_are_no_spin():
    assert track(about(Z, [0] * 50 + [90] + [180] * 80)).spins == []


def test_a_sensor_that_sends_once_a_second_has_spins():
    assert track(about(Z, [0] * 5 + list(range(0, 721, 60)) + [720] * 5), rate=1).degrees == approx([720])


def aliased():
    steps = np.concatenate([rest(1, 10), eased(Z, 9000, 6, 10), rest(1, 10)])
    phase = np.clip(np.arange(len(steps) + 1) - 10, 0, 60) / 60 * 2 * np.pi
    return attitudes(steps), np.outer(1500 * (1 - np.cos(phase)), Z)


def test_the_gyro_supplies_turns_hidden_between_samples():
    path, gyro = aliased()
    run = track(path, gyro=gyro, rate=10)
    assert (run.degrees, run.spins[0].flags) == (approx([9000], abs=0.1), ("aliased",))
    assert (run.states.turns[-1], run.states.rate_dps.max()) == (approx(25), approx(3000, rel=0.01))


def test_the_gyro_helps_from_the_first_sample_and_despite_a_bias():
    assert track(about(Z, np.arange(41) * 250), gyro=np.tile(2500 * Z, (41, 1)), rate=10).degrees == approx([10_000])
    path, gyro = aliased()
    assert track(path, gyro=gyro + 15, rate=10).degrees == approx([9000], abs=0.1)


def test_without_a_gyro_steps_near_half_a_turn_get_a_warning():
    assert any("half a turn" in doubt.message for doubt in track(aliased()[0], rate=10).tracker.doubts)


@pytest.mark.parametrize(
    ("wrong", "flags"), [(np.diag([1, 1, -1]), ()), (np.eye(3)[[2, 0, 1]], ()), (np.eye(3) * 57.3, ("doubtful",))]
)
def test_a_gyro_in_another_frame_or_unit_supplies_nothing(wrong, flags):
    """One that is far faster than the attitude may also be right, and the turns missing."""
    steps = np.concatenate([rest(1, 10), eased(Z, 4000, 5, 10), rest(1, 10)])
    run = track(attitudes(steps), gyro=np.vstack([steps, [0, 0, 0]]) * 10 @ wrong, rate=10)
    assert (run.degrees, run.spins[0].flags) == (approx([4000], abs=0.1), flags)


@pytest.mark.parametrize(
    ("limit_dps", "options", "flags"),
    [
        (2000, {}, ("saturated",)),
        (32767 / 65.5, {}, ("saturated",)),
        (800, {"gyro_range": 800}, ("saturated",)),
        (3000, {}, ()),
        (500, {}, ()),
        (499.2, {}, ()),
    ],
)
def test_a_gyro_at_its_range_is_flagged(limit_dps, options, flags):
    steps = np.concatenate([rest(1), eased(Z, 2400, 2), rest(1)])
    gyro = np.minimum(np.vstack([steps, [0, 0, 0]]) * 100, limit_dps)
    (spin,) = track(attitudes(steps), gyro=gyro, **options).spins
    assert (spin.degrees, spin.flags) == (approx(2400, abs=0.1), flags)
