"""Spins about a world axis, and turns through flips."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service import Tracker
from tests.support.motions import (
    X,
    Y,
    Z,
    about,
    attitudes,
    body_steps,
    nodding_turn,
    progress,
    rest,
    steady,
    track,
    with_noise,
    wxyz,
)

MOUNT = Rotation.from_euler("ZYX", [40, -25, 70], degrees=True)


@pytest.mark.parametrize(
    ("degrees", "nod_deg", "nods", "seconds"),
    [(720, 20, 8, 8), (-540, 45, 7, 5), (1080, 22, 5, 10), (360, 30, 4, 12), (3600, 55, 20, 6)],
)
def test_a_turn_with_a_nod_is_one_world_spin(degrees, nod_deg, nods, seconds):
    run = track(with_noise(nodding_turn(degrees, nod_deg, nods, seconds) * MOUNT, 0.05))
    (spin,), up = run.spins, np.sign(degrees) * Z
    assert (spin.about, spin.degrees, spin.flags) == ("world", approx(abs(degrees), abs=3), ())
    assert (spin.world_axis, spin.body_axis) == (approx(up, abs=0.06), approx(MOUNT.inv().apply(up), abs=0.06))
    assert spin.wobble_deg == approx(nod_deg / np.sqrt(2), rel=0.1)
    assert (spin.start_t, spin.end_t) == approx((2, 2 + seconds), abs=0.05 * seconds)
    assert [event.type for event in run.events] == ["spin_start", "spin_end"]


def test_the_world_axis_need_not_be_vertical():
    (spin,) = track(about(Y, 90)[0] * nodding_turn(720, 35, 6, 5)).spins
    assert (spin.about, spin.world_axis, spin.vertical) == ("world", approx(X, abs=0.05), approx(0, abs=0.05))


def test_a_body_spin_that_begins_to_nod_goes_on_under_its_key():
    nodding = body_steps(nodding_turn(720, 40, 6, 5, rest_s=0, ramp=0.01))
    start, end = (event.spin for event in track(attitudes(rest(1), steady(Z, 360, 150), nodding, rest(2))).events)
    assert (start.about, end.about, end.key) == ("body", "world", start.key)
    assert (end.start_t, end.degrees) == (approx(1, abs=0.02), approx(1080, abs=5))


def test_a_spin_about_a_new_axis_follows_a_world_spin():
    nodding = body_steps(nodding_turn(720, 35, 6, 5, rest_s=0))
    first, second = track(attitudes(rest(1), nodding, steady(X, 720, 400), rest(2))).spins
    assert (first.about, first.degrees) == ("world", approx(720, abs=10))
    assert (second.about, second.degrees) == ("body", approx(720, abs=25))


def test_a_stop_or_a_reversal_ends_a_world_spin():
    there, back = (body_steps(nodding_turn(degrees, 35, 5, 4, rest_s=0)) for degrees in (540, -400))
    assert track(attitudes(rest(1), there, rest(1), there, back, rest(1))).degrees == approx([540, 540, 400], abs=10)


@pytest.mark.parametrize(
    ("degrees", "options", "count"),
    [(280, {}, 0), (320, {}, 1), (500, {"min_degrees": 600}, 0), (700, {"min_degrees": 600}, 1)],
)
def test_the_least_twist(degrees, options, count):
    assert track(nodding_turn(degrees, 40, 6, 4), **options).degrees == approx([degrees] * count, abs=3)


def test_a_swing_of_over_sixty_degrees_is_no_world_spin():
    assert [spin for spin in track(nodding_turn(720, 75, 6, 6)).spins if spin.about == "world"] == []


def tumble(rng, legs):
    """Quarter turns, each about an axis at right angles to the last."""
    axis = Z
    for _ in range(legs):
        axis = np.cross(axis, rng.normal(size=3))
        axis = axis / np.linalg.norm(axis)
        yield steady(axis, rng.uniform(75, 100), 500)


def test_what_a_tumble_goes_round_by_chance_is_seldom_a_spin():
    """Without a look at the motion before it, there is one in about every 60 quarter turns."""
    assert len(track(attitudes(rest(1), *tumble(np.random.default_rng(0), 600), rest(1))).spins) <= 2


@pytest.mark.parametrize("seed", range(4))
def test_a_turn_that_comes_out_of_a_tumble_takes_none_of_its_wide_swings(seed):
    nodding = body_steps(nodding_turn(1080, 35, 8, 3, rest_s=0, ramp=0.01))
    attitude = attitudes(rest(1), *tumble(np.random.default_rng(seed), 6), nodding, rest(1))
    spin = track(attitude).spins[-1]
    during = attitude[round(spin.start_t * 100) : round(spin.end_t * 100)]
    assert (spin.about, spin.degrees) == ("world", approx(1080, abs=120))
    assert (during.apply(spin.body_axis) @ spin.world_axis).min() > np.cos(np.radians(62))


def test_the_world_spin_under_way_grows():
    tracker, q = Tracker(), wxyz(nodding_turn(1080, 40, 9, 8, rest_s=0))
    tracker.feed(np.arange(400) / 100, q[:400])
    assert (tracker.spin.about, tracker.spin.degrees, tracker.spin.end_t) == ("world", approx(540, abs=10), None)


@pytest.mark.parametrize("off_level_deg", [5, -12, 20, 25])
@pytest.mark.parametrize("chair_deg", [0, 360])
def test_flips_about_an_axis_that_is_not_quite_level_add_no_turns(off_level_deg, chair_deg):
    done = progress(6)
    turns = track(about(Z, chair_deg * done) * about(X, off_level_deg) * about(Y, 1080 * done)).states.turns
    assert turns[-1] == approx(chair_deg / 360, abs=1e-6)
    if abs(off_level_deg) <= 20:
        assert abs(np.diff(turns)).max() < 0.1


@pytest.mark.parametrize("seed", range(10))
def test_turns_are_whole_when_the_attitude_is_back(seed):
    rng = np.random.default_rng(seed)
    out = attitudes(*(steady(axis, 170, 300) for axis in Rotation.random(8, rng=rng).apply(Z)), start=MOUNT)
    back = (out[-1].inv() * MOUNT).as_rotvec(degrees=True)
    turns = track(Rotation.concatenate([out, out[-1] * about(back, np.linspace(0, 1, 60))])).states.turns[-1]
    assert turns == approx(round(turns), abs=1e-6)
