"""North from an uncalibrated magnetometer, which holds the count of turns and is never taken for motion."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

import imu_service
from imu_service.export.results import provenance_of
from imu_service.export.state_csv import csv_header, csv_rows
from tests.support.chip import CHEAP, EARTH_FIELD, SOFT_IRON, UP, Chip, eased, error_deg, fused, motion, steady

GOOD = Chip(bias_dps=(0, 0, 0), mag_offset=(0, 0, 0))


def test_waving_shows_the_iron_and_the_delay(live):
    track = motion(50, waved=(3, 45))
    result = fused(CHEAP.but(mag_delay_rows=2).rows(track), live)
    found = result.tracker.corrections
    assert found.mag_offset == approx(CHEAP.mag_offset, abs=0.5)
    undone = np.array(found.mag_matrix) @ SOFT_IRON
    np.testing.assert_allclose(undone / undone[0, 0], np.eye(3), atol=0.01)
    assert (found.mag_delay_s, found.mag_strength) == (approx(0.04, abs=0.003), approx(48.3, rel=0.02))
    assert (result.doubts, result.tracker.convention.north) == ({}, "+y")
    assert error_deg(result.states, track)[track.t > 20 * live].max() < 2


def test_north_from_a_magnetometer_that_never_moved_is_a_doubt(live):
    result = fused(CHEAP.but(bias_dps=(0, 0, 0)).rows(motion(20)), live)
    assert (result.doubted, result.tracker.corrections.mag_offset) == ({"heading"}, None)
    assert "turn the sensor" in result.doubts["magnetometer"].message


def test_known_iron_gives_north_at_once_unless_the_field_is_another(live):
    known = fused(CHEAP.rows(motion(40, waved=(3, 38))), live=False).tracker.corrections
    track = motion(10)
    result = fused(CHEAP.rows(track, seed=1), live, corrections=known)
    assert (result.doubts, error_deg(result.states, track)[-1]) == ({}, approx(0, abs=1.5))
    other = fused(CHEAP.but(mag_offset=(0, 0, 380)).rows(track), live, corrections=known)
    assert "heading" in other.doubted


def test_the_field_holds_the_count_over_two_thousand_turns(live):
    track = motion(3610, lambda t: steady(t, 4, 3604, 200))
    result = fused(CHEAP.rows(track), live)
    assert (result.states.turns[-1], result.doubts) == (approx(2000, abs=0.05), {})
    assert [spin.degrees for spin in result.spins] == [approx(720_000, rel=0.001 if live else 1e-4)]


def test_the_field_holds_the_count_through_hours_of_slow_turning_and_drift(live):
    def yaw_deg(t):
        return steady(t, 60, 86_400, 0.3) + 400 * np.sin(2 * np.pi * np.maximum(t - 60, 0) / 3000) ** 3

    track = motion(86_400 // (2 + 6 * live), yaw_deg, waved=(5, 50), hz=4)
    result = fused(CHEAP.but(drift_dps_per_h=(0.05, -0.03, 0.04)).rows(track), live)
    # Where the rate passes through zero this gently, it is taken for rest a while. No turn may be lost by that.
    errors = result.states.turns - yaw_deg(track.t) / 360
    assert (abs(errors[track.t > 60]).max(), errors[-1]) == (approx(0, abs=0.25), approx(0, abs=0.2))
    assert (result.doubts, result.tracker.corrections.mag_offset) == ({}, approx(CHEAP.mag_offset, abs=4))


def test_finding_north_is_no_motion_and_no_turn():
    track = motion(30, lambda t: 720 * eased(t, 5, 4))
    result = fused(CHEAP.but(scale=(1, 1, 1)).rows(track), live=True)
    errors_deg = error_deg(result.states, track)
    assert errors_deg[track.t < 5].min() > 30 and errors_deg[-1] < 5
    [spin] = result.spins
    assert (spin.degrees, spin.world_axis) == (approx(720, abs=3), approx(UP, abs=0.01))
    assert result.states.turns[-1] == approx(2, abs=0.01)
    assert result.states.rate_dps[track.t > 9.5].max() < 1


def test_a_flip_has_its_axis_in_the_world_that_north_gives(live):
    track = motion(40, waved=(2, 25))
    flip = Rotation.from_rotvec(np.outer(360 * eased(track.t, 30, 2), [1, 0, 0]), degrees=True)
    turning = np.gradient(360 * eased(track.t, 30, 2), track.t)[:, None] * track.attitude.inv().apply([1, 0, 0])
    track.attitude, track.gyro_dps = flip * track.attitude, track.gyro_dps + turning
    track.accel_g = track.attitude.inv().apply(UP)
    assert fused(CHEAP.rows(track), live).spins[-1].world_axis == approx([1, 0, 0], abs=0.03)


def test_a_recording_of_a_heading_that_was_corrected_replays_as_it_was_heard(tmp_path):
    result = fused(CHEAP.rows(motion(60, lambda t: steady(t, 4, 40, 90), waved=(2, 20))), live=True)
    (path := tmp_path / "live.csv").write_bytes(csv_header() + csv_rows(result.states, provenance_of(result.tracker)))
    again = imu_service.replay(path)
    assert np.ptp(result.states.steering_deg[:, 0]) > 30
    assert again.states.turns == approx(result.states.turns, abs=1e-6)
    assert again.states.quaternion == approx(result.states.quaternion, abs=1e-9)
    assert [spin.degrees for spin in again.spins] == approx([spin.degrees for spin in result.spins])


@pytest.mark.parametrize("same_strength", [False, True])
def test_a_magnet_that_circles_a_sensor_at_rest_turns_nothing(live, same_strength):
    track = motion(400, waved=(2, 30), hz=25)
    circling = Rotation.from_rotvec(np.outer(np.clip(track.t - 150, 0, 180) * 20, UP), degrees=True)
    near = (track.t > 150) & (track.t < 330)
    field = circling.apply(EARTH_FIELD) if same_strength else EARTH_FIELD + near[:, None] * circling.apply([60, 0, 20])
    result = fused(GOOD.rows(track, world_field=field), live)
    assert [spin for spin in result.spins if spin.end_t > 32] == []
    assert np.ptp(result.states.turns[track.t > 32]) < 0.01
    assert error_deg(result.states, track)[track.t > 32].max() < 3


def test_a_magnet_that_is_fixed_to_the_board_is_learnt():
    track = motion(700, waved=(2, 698), hz=25)
    rows = CHEAP.rows(track)
    rows[track.t > 300, 7:] += (40, 25, -30)
    result = fused(rows, live=True)
    assert result.tracker.corrections.mag_offset == approx((102, -29, 380), abs=1)
    assert (error_deg(result.states, track)[-1], result.doubts) == (approx(0, abs=2), {})
    assert result.states.turns[-1] == approx(0, abs=0.05)


@pytest.mark.parametrize(
    "spoil",
    [lambda mag: mag * [1, -1, -1], lambda mag: mag[:, [1, 0, 2]] * [1, 1, -1], lambda mag: mag * 0 + mag[0]],
    ids=["ICM-20948", "MPU-9250", "stuck"],
)
@pytest.mark.parametrize("waved", [None, (2, 30)])
def test_a_magnetometer_with_other_axes_is_doubted_and_eats_no_turn(live, spoil, waved):
    rows = CHEAP.but(scale=(1, 1, 1)).rows(motion(80, lambda t: steady(t, 35, 71, 100), waved))
    rows[:, 7:] = spoil(rows[:, 7:])
    result = fused(rows, live)
    assert result.states.turns[-1] == approx(10, abs=0.05)
    assert result.doubts["magnetometer"].contradicted
    assert result.tracker._fuser.fusion.lasting.mag_offset is None


@pytest.mark.parametrize("unit", [1e-6, 1e3])
def test_the_magnetometers_unit_does_not_matter(live, unit):
    rows = CHEAP.rows(motion(30, waved=(2, 28)))
    expected = fused(rows, live).states.quaternion
    rows[:, 7:] *= unit
    assert fused(rows, live).states.quaternion == approx(expected, abs=1e-6)


def test_the_field_holds_the_count_off_a_turntables_centre(live):
    track = motion(120, lambda t: steady(t, 5, 113, 200, 3), lean=Rotation.identity())
    track.accel_g[:, 0] -= np.radians(track.gyro_dps[:, 2]) ** 2 * 0.1 / 9.81
    result = fused(CHEAP.rows(track), live)
    assert (result.states.turns[-1], result.doubts) == (approx(60, abs=0.05), {})
