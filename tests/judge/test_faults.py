"""Faults that show in the values, whatever the source."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support.instruments import as_sent, times, tumbling, turning
from tests.support.judging import GUESSED_ANGLES, NO_UNITS, judged, off_deg

RAW, ALONE = {"quaternion": None}, {"gyro": None, "accel": None}
VERTICAL = [0, 0, 1]


@pytest.fixture(scope="module")
def track():
    return tumbling(np.random.default_rng(1))


def test_a_dead_chip_is_named_and_a_still_gyro_is_not(track):
    zeros = np.zeros_like(track.gyro_dps)
    assert list(judged(track.readings(described=NO_UNITS, gyro=zeros, accel=zeros, **RAW)).doubts) == ["zeros"]
    assert list(judged(track.readings(gyro=zeros, **RAW)).doubts) == ["zeros"]
    assert judged(turning(VERTICAL, 0).readings(**RAW)).doubts == {}


@pytest.mark.parametrize("live", [False, True])
def test_an_attitude_that_never_changes_while_the_sensor_moves_gives_way_to_the_gyro(track, live):
    frozen = np.eye(4)[[0] * len(track.t)]
    result = judged(track.readings(quaternion=frozen), live=live)
    assert (result.tracker.fused, result.doubts) == (True, {})
    assert off_deg(result.states.vertical[-100:], track.accel_g[-100:]) < 1
    assert "degrees" in judged(track.readings(quaternion=frozen, gyro=None)).doubts["frozen_attitude"].affects


def test_an_attitude_that_belongs_to_another_sensor(track):
    other = tumbling(np.random.default_rng(2))
    result = judged(track.readings(gyro=other.gyro_dps, accel=other.accel_g))
    assert (result.doubts["attitude"].contradicted, result.tracker.checked) == (True, [])


def test_floats_printed_as_integers_are_no_angles(track):
    bits = track.attitude.as_euler("ZYX", degrees=True).astype(np.float32).view(np.int32)
    result = judged(track.readings(described=GUESSED_ANGLES, euler_rad=np.radians(bits), **RAW, **ALONE)[:60])
    assert "no angles" in result.doubts["angle_unit"].message


def test_rejected_rows_are_a_doubt_once_they_are_many(track):
    def doubted(every, garbage):
        quaternion = as_sent(track.attitude, "wxyz", False, "+z")
        spoilt = np.arange(len(quaternion)) % 10 < every
        quaternion[spoilt] *= garbage * np.random.default_rng(2).uniform(1.5, 30, (spoilt.sum(), 1))
        return judged(track.readings(quaternion=quaternion)).doubted

    assert (doubted(2, 0), doubted(4, 0)) == (set(), {"samples"})
    assert {"samples", "degrees"} <= doubted(8, 1)


@pytest.mark.parametrize("form", [ALONE, RAW], ids=["attitude", "raw"])
@pytest.mark.parametrize("count", [2, 3, 5])
def test_sensors_that_take_turns_under_one_name(count, form):
    rng = np.random.default_rng(count)
    poses = Rotation.from_euler("XY", np.outer(np.arange(count), [25, 11]), degrees=True)
    track = turning(VERTICAL, 0, poses[np.arange(1001) % count]).noisy(rng)
    doubt = judged(track.readings(**form)).doubts["sensors"]
    assert (f"every {count} rows" in doubt.message, "samples" in doubt.affects) == (True, True)


@pytest.mark.parametrize("step_deg", [60, 90, 120])
def test_a_fast_spin_that_returns_every_few_rows_is_one_sensor(step_deg):
    assert judged(turning(VERTICAL, 10 * step_deg, t=times(10, 10)).readings(**ALONE), up="+z").doubts == {}


def test_vibration_is_not_taken_for_several_sensors():
    track = turning(VERTICAL, 0).noisy(np.random.default_rng(3), accel_g=0.15)
    assert judged(track.readings(**RAW)).doubts == {}


def test_a_magnetometer_with_other_axes_puts_the_heading_in_doubt(track):
    field = track.attitude.inv().apply([0, 20, -45])
    assert judged(track.readings(mag=field, **RAW)).doubts == {}
    assert judged(track.readings(mag=field * (1, -1, -1), **RAW)).doubted == {"heading", "attitude"}


@pytest.mark.parametrize("mixed", [lambda gyro: -gyro, lambda gyro: gyro[:, [1, 0, 2]] * (1, -1, 1)])
def test_a_raw_gyro_with_other_axes_than_its_accelerometer(track, mixed):
    result = judged(track.readings(gyro=mixed(track.gyro_dps), **RAW))
    assert "vertical" in result.doubts["gyro_axes"].affects
    np.testing.assert_allclose(result.states.gyro_dps, track.gyro_dps)


def test_a_fusion_that_strays_from_gravity_is_doubted_though_no_set_of_axes_explains_it(track):
    askew = Rotation.from_euler("XZ", [135, 45], degrees=True).apply(track.gyro_dps) * 2
    doubt = judged(track.readings(gyro=askew, **RAW)).doubts["gyro_axes"]
    assert ("strays" in doubt.message, "degrees" in doubt.affects) == (True, True)


def test_a_lasting_acceleration_puts_a_fused_vertical_in_doubt():
    track = turning(VERTICAL, 0).noisy(np.random.default_rng(6), gyro_dps=0.1)
    pushed = track.accel_g + np.outer(track.t > 3, [2, 0, 0])
    assert judged(track.readings(accel=pushed, **RAW)).doubted == {"attitude", "vertical"}


def test_a_raw_gyro_that_is_sampled_too_slowly():
    assert (
        "degrees"
        in judged(tumbling(np.random.default_rng(4), times(60, 2)).readings(**RAW)).doubts["sample_rate"].affects
    )


@pytest.mark.parametrize("accel", [None, np.nan, 0.1])
def test_without_gravity_the_start_is_taken_as_level(track, accel):
    shaking = accel and np.random.default_rng(5).normal(0, 1, track.accel_g.shape) * accel
    result = judged(track.readings(accel=shaking, **RAW))
    assert (result.states.vertical[0].tolist(), result.doubted) == (VERTICAL, {"attitude", "vertical"})
    assert result.tracker.convention.basis == "assumed"
