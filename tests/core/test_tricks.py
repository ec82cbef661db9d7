"""What is a trick, its figures, and how people see it beside the spins."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service import Tracker
from imu_service.core.events.rows import rows_for_people
from tests.support.motions import X, Y, Z, about, attitudes, eased, progress, rest, steady, track, with_noise, wxyz

MOUNT = Rotation.from_euler("ZYX", [40, -25, 70], degrees=True)


def sizes(run):
    return [(trick.degrees, trick.twist_degrees) for trick in run.tricks]


def somersault(flip_deg, twist_deg, seconds=1.5):
    done = progress(seconds)
    return about(Y, flip_deg * done) * about(X, 10 * np.sin(np.pi * done)) * about(Z, twist_deg * done)


def jumps_on_a_curve(*degrees):
    jumps = [piece for each in degrees for piece in (eased(Z, each - 36, 0.6), rest(3))]
    return attitudes(np.concatenate([rest(3), *jumps]) + 0.6 * Z)


def test_the_figures_of_a_plain_flip():
    (trick,) = track(attitudes(rest(2), eased(-Y, 360, 1), rest(2), start=about(Z, 90)[0])).tricks
    assert (trick.start_t, trick.end_t, trick.duration_s) == approx((2, 3, 1), abs=0.11)
    assert (trick.degrees, trick.twist_degrees, trick.label) == (approx(360, abs=1), 0, "360 flip")
    assert (trick.world_axis, trick.body_axis, trick.vertical) == (approx(X), approx(-Y), approx(0))
    assert (trick.peak_rate_dps, trick.flags) == (approx(720, rel=0.02), ())


@pytest.mark.parametrize(("flip_deg", "twist_deg"), [(540, 720), (360, 180), (360, -360), (720, 360), (360, 1080)])
def test_a_twisting_somersault_has_two_axes(flip_deg, twist_deg):
    (trick,) = track(with_noise(somersault(flip_deg, twist_deg) * MOUNT, 0.05)).tricks
    assert (trick.degrees, trick.twist_degrees) == approx((flip_deg, abs(twist_deg)), abs=20)
    assert trick.label == f"{flip_deg} flip with {abs(twist_deg)} twist"
    assert trick.world_axis @ Y > 0.95
    assert trick.body_axis @ MOUNT.inv().apply(np.sign(twist_deg) * Z) > 0.95


def test_rotations_about_axes_that_lie_close_together_are_summed():
    done = progress(1.8)
    (trick,) = track(about(about(X, 45).apply(Z)[0], 360 * done) * about(Z, 720 * done) * MOUNT).tricks
    assert (trick.degrees, trick.twist_degrees, trick.label) == (approx(1080, abs=5), 0, "1080 tilted spin")


def test_jumps_inside_a_curve_are_tricks_inside_a_spin():
    run = track(jumps_on_a_curve(360, 540, 720))
    assert [trick.label for trick in run.tricks] == ["360 spin", "540 spin", "720 spin"]
    assert [trick.degrees for trick in run.tricks] == approx([360, 540, 720], abs=25)
    assert len(run.spins) == 1


@pytest.mark.parametrize("seconds", [0.3, 1, 4.5])
def test_a_trick_is_announced_within_a_second_and_a_half(seconds):
    tracker, q = Tracker(), wxyz(attitudes(rest(1.5, 50), eased(X, 720, seconds, 50), rest(2, 50)))
    heard = [(row / 50, trick) for row in range(len(q)) for trick in tracker.feed(row / 50, q[row]).tricks]
    ((now_s, trick),) = heard
    assert now_s - trick.end_t <= 1.5


@pytest.mark.parametrize(
    ("degrees", "seconds", "options", "count"),
    [
        (140, 0.4, {}, 0),
        (140, 0.4, {"min_degrees": 90}, 1),
        (360, 4, {}, 0),
        (360, 4, {"trick_rate": 150}, 1),
        (3600, 6.5, {}, 0),
        (3600, 6.5, {"max_trick": 8}, 1),
    ],
)
def test_the_thresholds(degrees, seconds, options, count):
    assert len(track(attitudes(rest(2), eased(X, degrees, seconds), rest(2)), **options).tricks) == count


def test_a_reversal_parts_two_tricks():
    run = track(attitudes(rest(2), eased(X, 720, 0.8), eased(-X, 300, 0.5), rest(2)))
    assert sizes(run) == [approx((720, 0), abs=15), approx((300, 0), abs=15)]


def test_held_values_do_not_raise_the_peak():
    path = attitudes(rest(2), steady(Z, 600, 400), rest(2))
    (trick,) = track(path[np.arange(len(path)) // 6 * 6]).tricks
    assert (trick.degrees, trick.peak_rate_dps) == (approx(600, abs=1), approx(400, rel=0.02))


@pytest.mark.parametrize("lean_deg", [20, 45, 70])
def test_a_burst_of_coning_is_no_trick(lean_deg):
    circle = about(Z, 1800 * progress(2))
    assert track(circle * about(X, lean_deg) * circle.inv()).tricks == []


def test_noise_walking_and_sway_make_no_trick():
    t = np.arange(3000) / 100
    stride = np.sin(2 * np.pi * t) * (t % 10 < 4)
    assert track(with_noise(attitudes(rest(20)), 3)).tricks == []
    assert track(about(Z, 10 * stride) * about(Y, 50 * stride)).tricks == []


def test_glitches_and_gaps_make_no_trick():
    assert track(about(Z, [0] * 200 + [170] + [0] * 200 + [170] * 200)).tricks == []
    assert track(about(Z, [0] * 200 + [170] * 200), t=np.r_[0:200, 230:430] / 100).tricks == []


def test_steady_rotation_from_end_to_end_stands_out_from_nothing():
    assert track(attitudes(steady(Z, 1200, 400))).tricks == []


def test_tricks_are_flagged_as_spins_are():
    path = attitudes(rest(2), steady(Z, 1800, 900), rest(2))
    kept = np.r_[0:290, 315 : len(path)]
    assert [(trick.degrees, trick.flags) for trick in track(path[kept], kept / 100).tricks] == [
        (approx(1800), ("bridged",))
    ]
    assert [trick.flags for trick in track(path[:300]).tricks] == [("cut",)]
    steps = np.concatenate([rest(2, 10), eased(Z, 6000, 4, 10), rest(2, 10)])
    gyro = np.outer(1500 * (1 - np.cos(np.clip(np.arange(81) - 20, 0, 40) / 40 * 2 * np.pi)), Z)
    (trick,) = track(attitudes(steps), gyro=gyro, rate=10, gyro_range=2900).tricks
    assert (trick.degrees, trick.flags) == (approx(6000, rel=0.002), ("aliased", "saturated"))


def test_a_logger_that_writes_once_an_hour_is_not_searched_tick_by_tick():
    run = track(about(Z, np.arange(2_000) * 0.1), rate=1 / 3600)  # 360 million ticks
    assert (len(run.states), run.tricks) == (2_000, [])


def labels(path):
    run = track(path)
    return [(row.label, row.spin is not None) for row in rows_for_people(run.spins, run.tricks)]


def test_a_jump_is_one_row():
    assert labels(attitudes(rest(2), eased(X, 360, 1), rest(2), eased(Z, 360, 8))) == [
        ("360 flip", True),
        ("spin", True),
    ]
    assert [label for label, _ in labels(somersault(540, 720))] == ["540 flip with 720 twist"]


def test_tricks_lead_the_long_spin_that_holds_them():
    assert labels(jumps_on_a_curve(360, 540)) == [
        ("360 spin", False),
        ("540 spin", False),
        ("spin holding 2 tricks", True),
    ]


def test_a_spin_that_goes_on_well_beyond_its_trick_keeps_its_row():
    flicked_wheel = np.outer(10 * np.exp(-np.arange(2000) / 250), Z)
    run = track(attitudes(rest(2), flicked_wheel))
    assert rows_for_people(run.spins, run.tricks)[-1].subject.degrees == approx(2505, rel=0.01)
