"""Fusion over any rate, any cut into blocks, bad rows and long recordings."""

import json
import tracemalloc

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_drivers.readings import Description, Readings
from imu_service.core.fusion import recorded
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from tests.support.chip import BIASED, CHEAP, UP, error_deg, fused, motion, readings_of, steady, tilt_error_deg
from tests.support.instruments import times, tumbling, turning
from tests.support.judging import judged


@pytest.mark.parametrize("hz", [10, 100, 1000])
def test_tilt_holds_at_any_rate(live, hz):
    track = motion(40, waved=(3, 40), hz=hz)
    assert tilt_error_deg(fused(CHEAP.rows(track), live).states, track)[track.t > 20 * live].max() < 1


def test_a_gyro_alone_is_integrated_over_uneven_steps(live):
    rng = np.random.default_rng(2)
    track = tumbling(rng, np.cumsum(rng.choice([0.006, 0.01, 0.014], 2000)))
    states = judged(
        Readings(Description(tick_s=1.0, gyro_to_dps=1.0), ticks=track.t, gyro=track.gyro_dps), live=live
    ).states
    track.attitude = track.attitude[0].inv() * track.attitude
    assert (error_deg(states, track).max(), states.north) == (approx(0, abs=0.25), None)


def test_a_change_of_sample_rate_is_no_movement(live):
    track = tumbling(np.random.default_rng(3), np.concatenate([times(10, 400), 10.04 + times(10, 25), 20.1 + times()]))
    states = judged(track.readings(quaternion=None), live=live).states
    assert tilt_error_deg(states, track).max() < 0.5


def test_a_board_that_starts_upside_down(live):
    track = turning(UP, 0, Rotation.from_euler("x", 180, degrees=True))
    assert judged(track.readings(quaternion=None), live=live).states.vertical[-1] == approx([0, 0, -1], abs=1e-6)


def test_rows_without_a_reading_cost_only_themselves(live):
    track = motion(40, waved=(3, 38), hz=100)
    rows = CHEAP.rows(track)
    rows[500, 1], rows[:3, 4:7], rows[4::2, 4:7], rows[np.arange(len(rows)) % 5 > 0, 7:] = (
        np.nan,
        np.nan,
        np.nan,
        np.inf,
    )
    result = fused(rows, live)
    assert (result.tracker.rejected, result.doubts) == ({"not_finite": 2 if live else 4}, {})
    assert Rotation.from_quat(result.states.quaternion[-1], scalar_first=True).approx_equal(track.attitude[-1], 2, True)


def test_an_accelerometer_that_never_reads_is_not_waited_for_long(live):
    track = turning(UP, 90)
    states = judged(track.readings(quaternion=None, accel=track.accel_g * np.nan), live=live).states
    assert states.turns[-1] == approx(2.5, abs=0.26)


@pytest.mark.parametrize(("column", "name"), [(2, "gyro's y"), (4, "accelerometer's x"), (9, "magnetometer's z")])
def test_a_dead_axis_is_named_and_nothing_is_kept(live, column, name):
    rows = CHEAP.rows(motion(40, waved=(10, 38)))
    rows[:, column] = 0
    result = fused(rows, live)
    assert f"the {name} axis never changes" in result.doubts["dead_axis"].message
    assert set(result.tracker.lasting_corrections.to_json().values()) == {None}


def test_each_dead_axis_is_named(live):
    rows = CHEAP.rows(motion(40, waved=(10, 38)))
    rows[:, [2, 9]] = 0
    dead = [doubt.message for doubt in fused(rows, live).tracker.doubts if doubt.about == "dead_axis"]
    assert [message.partition(" axis")[0] for message in dead] == ["the gyro's y", "the magnetometer's z"]


@pytest.mark.parametrize("seed", range(6))
def test_garbage_gives_finite_states_and_nothing_to_keep(live, seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(1500, 10)) * 10.0 ** rng.integers(
        -3, 4 + 5 * (seed % 3), (1, 10) if seed % 2 else (1500, 10)
    )
    rows[:, 0] = np.cumsum(rng.choice([0.01, 0.01, 0.02, 3.0], len(rows), p=[0.6, 0.3, 0.099, 0.001]))
    result = fused(rows, live)
    json.dumps([result.tracker.corrections.to_json(), result.states[-1].to_json()], allow_nan=False)
    assert result.doubts
    assert set(result.tracker.lasting_corrections.to_json().values()) == {None}


def test_one_garbled_row_spoils_no_correction(live):
    rows = CHEAP.rows(motion(60, waved=(3, 55)))
    rows[[700, 1100, 1500], [2, 5, 8]] = 1900, 16, 4000
    found = fused(rows, live).tracker.corrections
    assert (found.gyro_scale, found.mag_offset) == (approx(CHEAP.scale, abs=0.004), approx(CHEAP.mag_offset, abs=1))


@pytest.mark.parametrize("count", [1, 2, 3, 13, 26, 51])
def test_a_recording_of_a_few_rows(live, count):
    track = motion(1)
    states = fused(CHEAP.rows(track)[:count], live).states
    assert states.vertical == approx(track.accel_g[:count], abs=0.05)


@pytest.mark.parametrize("rows", [1, 7, 333])
def test_the_result_does_not_depend_on_the_blocks(live, rows):
    data = CHEAP.but(range_dps=250).rows(motion(22, lambda t: steady(t, 13, 17, 330), waved=(3, 12)))
    data[300, 1], data[:10, 4:7] = np.nan, np.nan
    whole, pieces = fused(data, live), fused(data, live, rows=rows)
    for column in ("t", "quaternion", "turns"):
        np.testing.assert_allclose(getattr(pieces.states, column), getattr(whole.states, column), atol=1e-9)
    assert [(spin.degrees, *spin.world_axis) for spin in pieces.spins] == [
        approx((spin.degrees, *spin.world_axis)) for spin in whole.spins
    ]
    assert "saturated" in whole.spins[-1].flags


def test_stretches_of_a_long_recording_join_without_a_seam(monkeypatch):
    monkeypatch.setattr(recorded, "STRETCH_ROWS", 20_000)
    track = motion(1500, lambda t: steady(t, 30, 1470, 10), waved=(500, 900))
    result = fused(CHEAP.rows(track), live=False)
    errors = Rotation.from_quat(result.states.quaternion, scalar_first=True) * track.attitude.inv()
    steps_deg = np.degrees((errors[1:] * errors[:-1].inv()).magnitude())
    assert (result.states.turns[-1], result.doubts) == (approx(40, abs=0.02), {})
    assert np.sort(steps_deg)[-2] < 0.3  # but for once, where the waving moves north


def test_what_one_segment_learnt_serves_the_next(live):
    first, second = BIASED.rows(motion(10)), BIASED.rows(motion(36, lambda t: 20 * t), seed=1)
    first[:, 0] += 1000  # the device restarts
    assert fused(np.vstack([first, second]), live).states.turns[-1] == approx(2, abs=0.02)


def test_memory_stays_flat(live, monkeypatch):
    monkeypatch.setattr(recorded, "STRETCH_ROWS", 8000)
    rows, tracker, used = (
        CHEAP.rows(motion(100, hz=10 if live else 40))[:-1],
        Tracker.of(Options(), look_ahead=not live),
        [],
    )
    tracemalloc.start()
    for _ in range(12 if live else 100):
        rows[:, 0] += 100
        tracker.feed_readings(readings_of(rows.copy()))
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    quarter = len(used) // 4
    assert max(used[-quarter:]) < max(used[-2 * quarter : -quarter]) + 300_000


@pytest.mark.parametrize("pad_s", [0.6, 4])
def test_neither_thrust_nor_drag_passes_for_gravity(pad_s):
    """A rocket's drag pulls the other way, and passes through 1 g as it fades."""
    track = motion(pad_s + 30, lambda t: steady(t, pad_s + 1, pad_s + 30, 150))
    rows, flight_s = BIASED.but(bias_dps=(0, 0, 0)).rows(track), track.t - pad_s
    rows[:, 4:7] *= np.select([flight_s < 0, flight_s < 6], [1, 7], -2 * np.exp((6 - flight_s) / 5))[:, None]
    assert fused(rows, live=False).states.vertical == approx(track.accel_g, abs=0.05)


def test_a_runners_clipped_accelerometer_is_no_fault_of_the_gyro():
    track = motion(30, lambda t: 40 * np.sin(9 * t), hz=100)
    rows, stride = BIASED.rows(track), np.maximum(np.sin(18 * track.t), 0) ** 2 * 4  # its mean is 1 g
    rows[:, 4:7] = np.clip(rows[:, 4:7] * stride[:, None] + np.outer(np.cos(9 * track.t), [1, 0, 0]), -2, 2)
    assert "gyro_axes" not in fused(rows, live=False).doubts
