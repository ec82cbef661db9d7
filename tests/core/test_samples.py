"""Bad samples are counted and skipped, and never show as motion."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service import OptionError, Tracker
from tests.support.motions import X, Y, Z, about, attitudes, eased, rest, steady, track, with_noise, wxyz

ONE = (1, 0, 0, 0)


def test_a_sample_of_the_wrong_length_is_rejected_before_renormalizing():
    run = track([ONE, (1, 0, 0, -2), ONE])
    assert run.tracker.rejected == {"bad_norm": 1}
    assert run.states.rate_dps.tolist() == [0, 0]


def test_each_kind_of_bad_sample_is_counted_by_its_reason():
    run = track([ONE, (0, 0, 0, 0), (np.nan, 0, 0, 0), (np.inf, 0, 0, 0), (1e200, 1e200, 0, 0), ONE])
    assert run.tracker.rejected == {"zero_norm": 1, "not_finite": 3}
    assert run.states.t == approx([0, 0.05])
    assert run.states.seq.tolist() == [0, 1]


def test_time_starts_at_the_first_sample_that_is_kept():
    assert track([(0, 0, 0, 0), ONE, ONE]).states.t == approx([0, 0.01])


@pytest.mark.parametrize("scale", [0.85, 1, 2**14, 2**15, 2**30])
def test_a_known_scale_is_taken_from_the_first_sample(scale):
    (state,) = Tracker().feed(0, np.multiply(ONE, scale)).states
    assert (state.norm, state.quaternion) == (scale, ONE)


def test_another_scale_is_taken_once_several_samples_agree():
    run = track([(7, 0, 0, 0)] + [(1000, 0, 0, 0)] * 6)
    assert (len(run.states), run.tracker.rejected) == (6, {"bad_norm": 1})


def test_a_glitch_that_repeats_for_a_while_sets_no_scale():
    run = track([ONE] * 3 + [(1, 0, 0, -2)] * 10 + [ONE] * 3)
    assert run.tracker.rejected == {"bad_norm": 10}


def test_a_lasting_change_of_scale_loses_nothing():
    assert len(track([ONE] + [(16384, 0, 0, 0)] * 40).states) == 41


def test_a_sign_flip_is_a_small_step():
    run = track([(0.0087, 0, 0, 1), (0.0087, 0, 0, -1)])
    assert run.states.rate_dps[1] == approx(200, abs=1)
    assert np.dot(*run.states.quaternion) > 0


def test_one_turn_ends_at_minus_q_and_two_at_q():
    q = wxyz(about(Z, np.arange(0, 721, 5)))
    states = track(q * np.where(q[:, :1] < 0, -1, 1)).states
    assert states.quaternion[[72, 144], 0] == approx([-1, 1])


def test_a_held_value_is_one_movement():
    run = track(about(Z, [0, 4, 4, 4, 16, 20]))
    assert (run.states.turns[-1], run.tracker.rejected) == (approx(20 / 360), {})


@pytest.mark.parametrize("refresh_rows", [4, 40])
def test_a_value_that_refreshes_slowly_is_motion(refresh_rows):
    angles = np.clip(np.arange(-100, 1500) * 0.9, 0, 1080)
    run = track(about(Z, angles[np.arange(len(angles)) // refresh_rows * refresh_rows]))
    assert run.degrees == approx([1080])
    assert run.spins[0].peak_rate_dps == approx(90, rel=0.01)
    assert run.states.turns[-1] == approx(3)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_few_wrong_attitudes_are_dropped(count):
    q = wxyz(attitudes(rest(1), steady(Y, 720, 360), rest(1)))
    for row in (50, 200):
        q[row : row + count] = wxyz(Rotation.from_quat(q[row], scalar_first=True) * about(X, 100))[0]
    run = track(q)
    assert (run.degrees, run.tracker.rejected) == (approx([720]), {"spike": 2 * count})
    assert run.states.rate_dps.max() == approx(360)


@pytest.mark.parametrize("step_deg", [30, 90, 120, 160])
def test_a_sudden_fast_start_is_motion(step_deg):
    run = track(attitudes(rest(1), steady(Z, 30 * step_deg, 100 * step_deg), rest(1)))
    assert (run.degrees, run.tracker.rejected) == (approx([30 * step_deg]), {})


def test_only_a_suspect_sample_waits():
    tracker = Tracker()
    angles = [0, 1, 2, 90, 4, 5]
    counts = [len(tracker.feed(row / 100, wxyz(about(Z, angle))).states) for row, angle in enumerate(angles)]
    assert counts == [1, 1, 1, 0, 1, 1]


@pytest.mark.parametrize("sigma_deg", [0, 0.05])
def test_a_jump_shows_in_the_attitude_but_is_no_motion(sigma_deg):
    run = track(with_noise(about(Z, [0] * 200 + [170] * 200), sigma_deg))
    assert run.states.euler_deg[-1, 0] == approx(170, abs=0.3)
    assert (run.spins, run.states.turns[-1]) == ([], approx(0, abs=0.002))
    assert run.states.rate_dps.max() < 20
    assert "glitches" in run.tracker.warnings[0]


def test_a_jump_inside_a_spin_adds_no_degrees():
    path = attitudes(rest(1), steady(X, 720, 360), rest(1))
    run = track(Rotation.concatenate([path[:200], about(Z, 120) * path[200:]]))
    assert run.degrees == approx([720])


def test_wrong_shapes_and_options_are_named():
    with pytest.raises(ValueError, match=r"quaternions must have the shape \(n, 4\)"):
        Tracker().feed([0], [(1, 0, 0)])
    with pytest.raises(ValueError, match="t must hold a number for each of the 2"):
        Tracker().feed([0], [ONE, ONE])
    with pytest.raises(ValueError, match="gyro_dps"):
        Tracker().feed([0, 1], [ONE, ONE], [(0, 0, 0)])
    with pytest.raises(OptionError, match="did you mean 'min_degrees'"):
        Tracker(min_degree=90)


def test_an_empty_block_is_fine_and_the_input_is_left_alone():
    tracker, q = Tracker(), np.array([(1.1, 0, 0, 0)])
    assert len(tracker.feed([], []).states) == len(tracker.finish().states) == 0
    assert tracker.feed([0], q).states[0].quaternion == ONE
    assert q.tolist() == [[1.1, 0, 0, 0]]


@pytest.mark.parametrize("cuts", [(), range(1, 400)])
def test_a_few_glitches_close_together_make_no_spin(cuts):
    run = track(about(Z, np.clip((np.arange(400) - 70) // 30, 0, 5) * 60), cuts=cuts)
    assert (run.spins, run.states.turns[-1]) == ([], 0)
    assert [doubt.affects for doubt in run.tracker.doubts if doubt.about == "glitches"] == [("degrees",)]


def test_long_steps_of_a_slow_refresh_are_motion_where_anything_shows_it():
    rows = np.arange(600)
    partial_start = np.clip(rows // 30 * 30 - 105, 0, 150) * 2
    many = np.clip((rows - 70) // 30, 0, 12) * 60
    assert track(about(Z, partial_start)).degrees == approx([300])
    assert track(about(Z, many)).degrees == approx([720])
    gyro = np.outer((rows >= 70) & (rows < 220), 200 * Z)
    assert track(about(Z, np.minimum(many, 300)), gyro=gyro).degrees == approx([300])


@pytest.mark.parametrize("seed", range(6))
def test_glitches_on_the_ramp_of_a_very_fast_spin_do_not_split_it(seed):
    rng = np.random.default_rng(seed)
    path = attitudes(rest(1, 50), eased(Z, 15_000, 4, 50), rest(1, 50))
    q = wxyz(path)
    for row in range(60 + seed, 240, 10):
        spike = path[row] * about(Rotation.random(rng=rng).apply(Z), rng.uniform(60, 175))
        q[row] = wxyz(spike)[0] * rng.integers(2)
    assert track(q, rate=50).degrees == approx([15_000], abs=5)
