"""A gyro's limit is found at any level, and what it cost is restored or doubted."""

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_service import Tracker
from tests.support.chip import BIASED, LEAN, Chip, eased, fused, motion, steady, tilt_error_deg
from tests.support.instruments import Track, times

COMPASS = BIASED.but(mag_offset=(40, -25, 300))
TEN_TURNS = motion(20, lambda t: steady(t, 4, 13, 400, ease_s=2), hz=100)


def flip(seconds):
    return Track.of(
        lambda t: Rotation.from_euler("x", 360 * eased(t, 4, seconds)[:, None], degrees=True), times(9, 200)
    )


@pytest.mark.parametrize("range_dps", [143.4, 250, 321])
def test_the_magnetometer_restores_a_long_clipped_turn(live, range_dps):
    result = fused(COMPASS.but(range_dps=range_dps).rows(TEN_TURNS), live)
    [spin] = result.spins
    assert (spin.degrees, spin.flags) == (approx(3600, abs=25), ("saturated",))
    assert (result.states.turns[-1], "vertical" in result.doubted) == (approx(10, abs=0.07), False)


@pytest.mark.parametrize("chip", [BIASED, COMPASS], ids=["no magnetometer", "one with other axes"])
def test_what_nothing_restores_is_doubted(live, chip):
    rows = chip.but(range_dps=250).rows(TEN_TURNS)
    rows[:, 8:] *= -1
    result = fused(rows, live)
    assert all("saturated" in spin.flags for spin in result.spins) and result.spins
    assert result.doubts["clipping"].affects == ("attitude", "vertical")


@pytest.mark.parametrize("range_dps", [600, 800, 1000])
def test_gravity_restores_a_flip_in_a_recording(range_dps):
    track = flip(0.5)
    result = fused(BIASED.but(range_dps=range_dps).rows(track), live=False)
    assert [(spin.degrees, spin.flags) for spin in result.spins] == [(approx(360, abs=15), ("saturated",))]
    assert tilt_error_deg(result.states, track)[track.t > 5].max() < 3
    assert result.doubts == {}


@pytest.mark.parametrize("step_dps", [0, 0.061, 1])
@pytest.mark.parametrize("ease_s", [0.011, 0.5])
def test_a_steady_turn_is_no_clipping(step_dps, ease_s):
    def yaw_deg(t):
        return sum(steady(t, 3 + 5 * run, 6 + 5 * run, 200 + run % 3, ease_s) for run in range(40))

    rows = BIASED.rows(motion(205, yaw_deg, hz=100))
    if step_dps:
        rows[:, 1:4] = np.round(rows[:, 1:4] / step_dps) * step_dps
    result = fused(rows, live=False)
    assert ([spin.flags for spin in result.spins], "clipping" in result.doubts) == ([()] * 40, False)


def test_a_limit_is_found_beside_the_devices_own_attitude():
    rows, tracker = Chip(range_dps=333).rows(TEN_TURNS), Tracker()
    events = tracker.feed(rows[:, 0], TEN_TURNS.attitude.as_quat(scalar_first=True), rows[:, 1:4]).events
    assert (events[-1].spin.degrees, events[-1].spin.flags) == (approx(3600, abs=1), ("saturated",))


def test_a_recording_that_starts_at_the_limit(live):
    track = motion(15, lambda t: steady(t, -5, 9, 400, ease_s=2), hz=100, lean=LEAN)
    result = fused(BIASED.but(range_dps=250).rows(track), live)
    assert "saturated" in result.spins[0].flags
    assert "clipping" in result.doubts


def test_live_no_state_waits_long_for_a_repair():
    rows, tracker, heard_s = COMPASS.but(range_dps=250).rows(TEN_TURNS), Tracker(), 0.0
    for row in rows:
        states = tracker.feed(row[0], gyro_dps=row[1:4], accel_g=row[4:7], mag=row[7:]).states
        heard_s = states.t[-1] if states else heard_s
        assert row[0] - heard_s < 0.6


@pytest.mark.parametrize(("hz", "spin_up_s"), [(1000, 5), (50, 30)])
def test_a_limit_that_a_slow_spin_up_meets_with_no_corner(live, hz, spin_up_s):
    track = motion(2 * spin_up_s + 10, lambda t: steady(t, 3, spin_up_s + 6, 400, spin_up_s), hz=hz)
    result = fused(BIASED.but(range_dps=270).rows(track), live)
    assert "clipping" in result.doubts
