"""A gyro learns its bias and its scale, and the count of turns is right or doubted."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service import Corrections
from tests.support.chip import BIASED, CHEAP, Chip, eased, fused, motion, steady, tilt_error_deg
from tests.support.instruments import Track, times

PERFECT = Chip(bias_dps=(0, 0, 0))
OFF_SCALE = BIASED.but(scale=CHEAP.scale)


def turns_of(result):
    return result.states.turns[-1]


@pytest.mark.parametrize("bias_dps", [(2, -3, 1.5), (0.2, 0.1, -0.6), (14, -19, 17), (-70, 30, 25)])
def test_a_board_that_lies_still_does_not_turn(live, bias_dps):
    result = fused(Chip(bias_dps).rows(motion(600, hz=25)), live)
    assert turns_of(result) == approx(0, abs=0.01)
    assert result.tracker.corrections.gyro_bias_dps == approx(bias_dps, abs=0.03)
    assert all("doubtful" in spin.flags for spin in result.spins)
    assert result.doubts["gyro_bias"].affects == ("vertical",)  # a motor might be turning it


@pytest.mark.parametrize("dps", [0.25, -0.5, -1.7, 30])
@pytest.mark.parametrize("rest_after_s", [0, 20])
def test_a_slow_turn_after_a_rest_is_a_turn(live, dps, rest_after_s):
    track = motion(420 + rest_after_s, lambda t: steady(t, 20, 420, dps), hz=25)
    result = fused(BIASED.rows(track), live)
    assert (turns_of(result), result.doubts) == (approx(dps * 400 / 360, abs=0.04), {})


@pytest.mark.parametrize("seconds", [60, 480])
def test_a_rest_at_the_end_mends_the_count_and_makes_no_spin(live, seconds):
    result = fused(BIASED.rows(motion(seconds + 25, lambda t: steady(t, -1, seconds, 30), hz=25)), live)
    assert (turns_of(result), len(result.spins), result.doubts) == (approx((seconds + 0.25) / 12, abs=0.03), 1, {})


@pytest.mark.parametrize(("chip", "dps"), [(BIASED, 25), (PERFECT, 2)])
def test_a_steady_rate_with_no_rest_counts_and_is_doubted(live, chip, dps):
    result = fused(chip.rows(motion(120, lambda t: dps * t)), live)
    assert turns_of(result) == approx(dps / 3, abs=0.7 if chip is BIASED else 0.01)
    assert "let the sensor rest" in result.doubts["gyro_bias"].message


@pytest.mark.parametrize(("dps", "turns"), [(0, 0), (4, 4)])
def test_a_magnetometer_tells_a_steady_turn_from_bias(live, dps, turns):
    result = fused(BIASED.but(mag_offset=(30, -12, 8)).rows(motion(360, lambda t: dps * t, hz=25)), live)
    assert abs(turns_of(result) - turns) < 0.05 or (live and "vertical" in result.doubted)
    assert live or "vertical" not in result.doubted


def test_a_bias_that_drifts_for_hours_adds_no_turns(live):
    track = motion(4 * 3600, lambda t: 360 * (eased(t, 100, 10) + 2 * eased(t, 9000, 30)), hz=10)
    result = fused(BIASED.but(drift_dps_per_h=(0.2, -0.1, 0.3)).rows(track), live)
    assert (turns_of(result), result.doubts) == (approx(3, abs=0.02), {})
    assert result.tracker.corrections.gyro_bias_dps == approx((2.8, -3.4, 2.7), abs=0.03)


def test_a_phone_that_zeroes_its_gyro_at_rest_has_not_turned(live):
    rows = BIASED.rows(motion(120))
    rows[rows[:, 0] > 40, 1:4] -= BIASED.bias_dps
    assert turns_of(fused(rows, live)) == approx(0, abs=0.02)


def test_waving_shows_bias_and_scale_with_no_rest(live):
    track = motion(60, waved=(-3, 63))
    result = fused(OFF_SCALE.rows(track), live)
    corrections = result.tracker.corrections
    assert corrections.gyro_bias_dps == approx(OFF_SCALE.bias_dps, abs=0.05)
    assert corrections.gyro_scale == approx(OFF_SCALE.scale, abs=0.003)
    assert (corrections.accel_offset_g, corrections.mag_offset, result.doubts) == (None, None, {})
    assert tilt_error_deg(result.states, track)[track.t > 25 * live].max() < 0.5


def test_a_scale_that_nothing_shows_is_left_alone_and_doubted_over_many_turns(live):
    few, many = (fused(OFF_SCALE.rows(motion(s + 9, lambda t, s=s: steady(t, 4, 4 + s, 200))), live) for s in (9, 180))
    assert (few.tracker.corrections.gyro_scale, few.doubts) == (None, {})
    assert (many.tracker.corrections.gyro_scale, list(many.doubts)) == (None, ["gyro_scale"])


def test_a_good_gyro_does_not_get_worse_beside_a_poor_accelerometer(live):
    track = motion(200, lambda t: steady(t, 45, 189, 100), waved=(3, 40))
    result = fused(PERFECT.but(accel_offset_g=(0.04, -0.03, 0.05), accel_scale=(1.01, 0.99, 1)).rows(track), live)
    assert turns_of(result) == approx(40, abs=0.1)
    assert result.tracker.corrections.accel_offset_g is None


def test_the_readings_in_a_state_stay_uncorrected_and_none_corrects_nothing(live):
    rows = BIASED.rows(motion(60, lean=Rotation.identity()))
    np.testing.assert_array_equal(fused(rows, live).states.gyro_dps, rows[:, 1:4])
    result = fused(rows, live, corrections="none")
    assert (turns_of(result), result.tracker.corrections) == (approx(0.25, abs=0.02), Corrections())


def test_given_corrections_hold_from_the_first_sample(live):
    given = {"gyro_bias_dps": OFF_SCALE.bias_dps, "gyro_scale": OFF_SCALE.scale}
    result = fused(OFF_SCALE.rows(motion(72, lambda t: 100 * t)), live, corrections=given)
    assert turns_of(result) == approx(20, abs=0.02)


def test_another_sensors_corrections_are_set_aside(live):
    given = {"gyro_bias_dps": [-4, 1, 3], "gyro_scale": [0.9, 1.1, 0.93], "accel_offset_g": [0.1, 0.1, 0.2]}
    given |= {"mag_offset": [5, 5, 5], "mag_strength": 48}
    track = motion(80, waved=(6, 70))
    result = fused(CHEAP.rows(track), live, corrections=given)
    assert [
        warning.split(" do not fit")[0].rpartition("of the ")[2] for warning in sorted(result.tracker.warnings)
    ] == [
        "accelerometer",
        "gyro's bias",
        "gyro's scale",
        "magnetometer",
    ]
    assert result.tracker.corrections.gyro_scale == approx(CHEAP.scale, abs=0.003)
    assert tilt_error_deg(result.states, track)[-1] < 0.3


@pytest.mark.parametrize("dps_per_s", [0.002, 0.02])
def test_a_turn_that_gathers_pace_slowly_counts_or_is_doubted(live, dps_per_s):
    track = motion(700, lambda t: dps_per_s / 2 * np.maximum(t - 100, 0) ** 2, waved=(3, 20), hz=25)
    result = fused(BIASED.rows(track), live)
    is_right = turns_of(result) == approx(dps_per_s * 500, abs=0.1)
    assert (is_right, "vertical" in result.doubted) == ((True, False) if dps_per_s > 0.01 else (False, True))


@pytest.mark.parametrize(("shake_dps", "dps"), [(0.25, 0.3), (1, 1)])
def test_a_slow_turn_on_a_shaking_machine_counts(live, shake_dps, dps):
    rows = BIASED.rows(motion(560, lambda t: steady(t, 100, 460, dps)))
    rows[:, 1:7] += np.random.default_rng(4).normal(0, [shake_dps] * 3 + [0.02] * 3, (len(rows), 6))
    assert fused(rows, live).states.turns[-1] == approx(dps, abs=0.05)


@pytest.mark.parametrize(("moves_s", "stops_s"), [(1, 1), (0.5, 0.5), (0.5, 19.5), (2, 1)])
def test_creeping_in_starts_and_stops_counts(live, moves_s, stops_s):
    starts_s = np.arange(10.3, 250, moves_s + stops_s)
    track = motion(270, lambda t: sum(steady(t, at_s, at_s + moves_s, 2, 0.2) for at_s in starts_s), hz=25)
    assert fused(BIASED.rows(track), live).states.turns[-1] * 360 == approx(len(starts_s) * moves_s * 2, abs=6)


def test_a_turn_that_cancels_the_bias_is_doubted_and_not_kept(live):
    track = motion(400, lambda t: steady(t, 120, 999, -1.5), hz=25, lean=Rotation.identity())
    result = fused(BIASED.but(bias_dps=(0.3, 0.2, 1.5)).rows(track), live)
    assert "gyro_bias" in result.doubts
    assert result.tracker.lasting_corrections.gyro_bias_dps is None


@pytest.mark.parametrize("dps", [0.2, 0.5])
def test_a_drum_that_turns_slowly_on_a_level_axis_is_not_at_rest(live, dps):
    track = Track.of(lambda t: Rotation.from_rotvec(np.outer(steady(t, 30, 999, dps), [1, 0, 0]), True), times(300, 25))
    assert fused(BIASED.rows(track), live).tracker.corrections.gyro_bias_dps == approx(BIASED.bias_dps, abs=0.06)
