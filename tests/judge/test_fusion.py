"""Fusion of raw sensors, against motions whose attitude is known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.core.fusion.vqf_filter import Fusion
from tests.support.instruments import Track, times, tumbling, turning

VERTICAL = [0, 0, 1]
EARTH_FIELD = np.array([0, 20.0, -45.0])  # µT, with north along +y


def fused(track, accel=True, mag=None, fusion=None):
    quaternions = (fusion or Fusion()).feed(track.t, track.gyro_dps, track.accel_g if accel else None, mag)
    return Rotation.from_quat(quaternions, scalar_first=True)


def field(track):
    return track.attitude.inv().apply(EARTH_FIELD)


def error_deg(attitude, truth):
    return np.degrees((attitude * truth.inv()).magnitude())


def tilt_error_deg(attitude, track):
    cosine = (attitude.inv().apply(VERTICAL) * track.attitude.inv().apply(VERTICAL)).sum(axis=1)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def turned_deg(attitude):
    return (attitude[1:] * attitude[:-1].inv()).as_rotvec(degrees=True)[:, 2].sum()


@pytest.mark.parametrize("hz", [10, 100, 1000])
def test_tilt_holds_against_noise_and_bias_at_any_rate(hz):
    rng = np.random.default_rng(1)
    track = tumbling(rng, times(20, hz))
    assert tilt_error_deg(fused(track.noisy(rng, gyro_dps=0.3, accel_g=0.01)), track).max() < 3


def test_a_gyro_alone_is_integrated_over_uneven_steps_and_gaps():
    rng = np.random.default_rng(2)
    t = np.cumsum(rng.choice([0.001, 0.004, 0.02], 2000))
    track, fusion = tumbling(rng, t), Fusion()
    assert error_deg(fused(track, accel=False, fusion=fusion), track.attitude[0].inv() * track.attitude).max() < 0.25
    assert fusion.north is None

    gappy = turning(VERTICAL, 100, t=np.concatenate([times(2), 2.7 + times(2, 50)]))
    assert turned_deg(fused(gappy, accel=False)) == pytest.approx(470, abs=1e-6)


def test_a_change_of_sample_rate_is_no_movement():
    track = tumbling(np.random.default_rng(3), np.concatenate([times(10, 400), 10.04 + times(10, 25), 20.1 + times()]))
    assert tilt_error_deg(fused(track), track).max() < 0.3


@pytest.mark.parametrize("slant_deg", [0, 45])
def test_a_slow_steady_turn_is_not_taken_for_bias(slant_deg):
    start = Rotation.from_euler("xy", [slant_deg, slant_deg * 0.8], degrees=True)
    track = turning(VERTICAL, 2, start, times(180, 50))
    track.gyro_dps += np.random.default_rng(4).normal(0, 0.1, track.gyro_dps.shape)
    assert turned_deg(fused(track)) == pytest.approx(360, abs=2)


def test_the_bias_of_a_resting_gyro_is_learnt():
    track = turning(VERTICAL, 0, t=times(120))
    track.gyro_dps += (0.3, -0.4, 0.5)
    assert abs(turned_deg(fused(track))) < 3  # and 60 without


def test_a_good_magnetometer_gives_north_and_holds_it():
    track, fusion = tumbling(np.random.default_rng(5), times(120)), Fusion()
    track.gyro_dps += track.attitude.inv().apply([0, 0, 0.1])  # a drift that gravity can't show
    assert error_deg(fused(track, mag=field(track), fusion=fusion), track.attitude).max() < 1.5
    assert (fusion.north, fusion.doubt) == ("+y", None)


@pytest.mark.parametrize("rate_dps", [2, 30, 360])
@pytest.mark.parametrize("offset", [(15, 0, 0), (60, -40, 25), (0, 500, 0)])
def test_an_uncalibrated_magnetometer_eats_no_rotation(rate_dps, offset):
    track = turning(VERTICAL, rate_dps, t=times(720 / rate_dps, 25))
    assert turned_deg(fused(track, mag=field(track) + offset)) == pytest.approx(720, abs=10)


def test_a_passing_magnet_invents_no_rotation():
    track, fusion = turning(VERTICAL, 0, t=times(100, 25)), Fusion()
    mag = Rotation.from_rotvec(np.outer(np.clip(track.t - 5, 0, 80) * 20, VERTICAL), degrees=True).apply(EARTH_FIELD)
    assert error_deg(fused(track, mag=mag, fusion=fusion), track.attitude).max() < 2  # of 1600
    assert fusion.doubt.affects == ("heading",)


def test_rows_without_a_reading_cost_only_themselves():
    track = tumbling(np.random.default_rng(6))
    gyro, accel, mag = track.gyro_dps.copy(), track.accel_g.copy(), field(track)
    gyro[500], accel[:3], accel[4::2], mag[4::3] = np.nan, np.nan, np.nan, np.inf
    quaternions = Fusion().feed(track.t, gyro, accel, mag)
    good = np.isfinite(quaternions).all(axis=1)
    assert list(np.flatnonzero(~good)) == [0, 1, 2, 500]
    assert error_deg(Rotation.from_quat(quaternions[good], scalar_first=True), track.attitude[good]).max() < 0.5


def test_an_accelerometer_that_never_reads_is_not_waited_for_long():
    track, fusion = turning(VERTICAL, 90), Fusion()
    quaternions = fusion.feed(track.t, track.gyro_dps, np.full_like(track.accel_g, np.nan))
    assert np.isfinite(quaternions[track.t > 1]).all()


@pytest.mark.parametrize("rows", [1, 7, 333])
def test_the_result_does_not_depend_on_the_blocks(rows):
    rng = np.random.default_rng(7)
    track = tumbling(rng, np.cumsum(rng.uniform(0.005, 0.02, 1000))).noisy(rng)
    columns = [track.t, track.gyro_dps, track.accel_g, field(track)]
    columns[1][300], columns[2][:10] = np.nan, np.nan
    fusion = Fusion()
    parts = [fusion.feed(*(column[start : start + rows] for column in columns)) for start in range(0, 1000, rows)]
    np.testing.assert_allclose(np.concatenate(parts), Fusion().feed(*columns), atol=1e-9)


def test_a_caller_may_reuse_its_arrays():
    track = Track.of(lambda t: Rotation.from_rotvec(np.outer(t**2, VERTICAL)), times(1))
    fusion, t, gyro = Fusion(), np.zeros(1), np.zeros((1, 3))
    for t[0], gyro[0] in zip(track.t, track.gyro_dps, strict=True):
        last = fusion.feed(t, gyro)
    np.testing.assert_allclose(last[0], track.attitude[-1].as_quat(scalar_first=True), atol=1e-9)
