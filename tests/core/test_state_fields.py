"""A State's magnetometer, tilt and linear acceleration, in any world, mount and tare."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service import States, Tracker, replay
from imu_service.core.tare import NO_TARE
from tests.support.instruments import UP_VECTORS, as_sent, times, tumbling, world_with_up
from tests.support.judging import judged

FIELD_T = np.array([0, 2e-5, -4e-5])
MOUNT = (30, -20, 70)


@pytest.fixture(scope="module")
def track():
    return tumbling(np.random.default_rng(1))


def pushed_g(track):
    """In the world whose +z is up."""
    return 0.1 * np.sin(np.outer(track.t, [9, 11, 13]))


def tracked(track, up="+z", **options):
    accel_g, mag = (track.attitude.inv().apply(each) for each in (pushed_g(track) + UP_VECTORS["+z"], FIELD_T))
    quaternions = as_sent(track.attitude, "wxyz", False, up)
    return Tracker(up=up, inverse=False, **options).feed(track.t, quaternions, track.gyro_dps, accel_g, mag).states


def rotations_of(states):
    return Rotation.from_quat(states.quaternion, scalar_first=True)


@pytest.mark.parametrize("up", UP_VECTORS)
def test_in_any_world(track, up):
    states = tracked(track, up)
    np.testing.assert_allclose(states.linear_accel_g, world_with_up(up).apply(pushed_g(track)), atol=1e-12)
    np.testing.assert_array_equal(states.mag, track.attitude.inv().apply(FIELD_T))
    raised = track.attitude.apply(UP_VECTORS[up])[:, 2]
    np.testing.assert_allclose(states.tilt_deg, np.degrees(np.arccos(raised)), atol=1e-6)


def test_a_row_has_the_very_numbers_of_the_columns(track):
    states = tracked(track, "-z", world="enu", mount=MOUNT)
    rows, frame = [state.to_json() for state in states], states.to_pandas()
    for name, columns in (("tilt_deg", "tilt_deg"), ("mag", "^mag_"), ("linear_accel_g", "^linear_accel_")):
        np.testing.assert_array_equal([row[name] for row in rows], getattr(states, name))
        np.testing.assert_array_equal(frame.filter(regex=columns).to_numpy().squeeze(), getattr(states, name))


def test_the_mount_turns_the_magnetometer_and_the_world_turns_the_acceleration(track):
    states = tracked(track, mount=MOUNT, north="+y", world="ned")
    to_object = Rotation.from_euler("ZYX", MOUNT, degrees=True)
    np.testing.assert_allclose(states.mag, to_object.apply(track.attitude.inv().apply(FIELD_T)), atol=1e-17)
    np.testing.assert_allclose(states.linear_accel_g, pushed_g(track)[:, [1, 0, 2]] * [1, 1, -1], atol=1e-12)


@pytest.mark.parametrize("kind", ["heading", "full"])
def test_a_tare_turns_the_world_of_both_vectors_alike(track, kind):
    states = tracked(track, "-z", world="enu")
    shown = NO_TARE.replaced(kind, states).states(states)
    turn = Rotation.from_euler("z", -states[-1].euler_deg.yaw, degrees=True)
    np.testing.assert_allclose(shown.linear_accel_g, turn.apply(states.linear_accel_g), atol=1e-12)
    fields = turn.apply(rotations_of(states).apply(states.mag))
    np.testing.assert_allclose(rotations_of(shown).apply(shown.mag), fields, atol=1e-17)
    assert shown[-1].tilt_deg == pytest.approx(0 if kind == "full" else states[-1].tilt_deg, abs=1e-9)


@pytest.mark.parametrize("rows", [1, 7, 600])
def test_the_tilt_of_a_mounted_sensor_does_not_depend_on_the_blocks(rows):
    t = np.arange(600) / 100
    lean_deg = np.interp(t, [1, 3, 5], [120, 0, 170])
    quaternions = Rotation.from_euler("x", lean_deg[:, None], degrees=True).as_quat(scalar_first=True)
    tracker = Tracker(frame="ned", mount=(0, 0, 180))
    blocks = [tracker.feed(t[at : at + rows], quaternions[at : at + rows]).states for at in range(0, 600, rows)]
    expected = np.where(t < 3, np.minimum(lean_deg, 180 - lean_deg), lean_deg)
    np.testing.assert_allclose(States.concatenate(blocks).tilt_deg, expected, atol=1e-9)


def test_a_magnetometer_alone_changes_nothing_else():
    t = times(4)
    yaw_deg = 100.0 * (t > 1) + 100 * (t > 1.3)  # glitches, of which only a gyro would leave no doubt
    quaternions = Rotation.from_euler("z", yaw_deg[:, None], degrees=True).as_quat(scalar_first=True)
    plain, tracker = Tracker(), Tracker()
    plain.feed(t, quaternions)
    states = tracker.feed(t, quaternions, mag=np.tile(FIELD_T, (len(t), 1))).states
    assert (states.gyro_dps, states.accel_g, states.linear_accel_g, states[0].linear_accel_g) == (None,) * 4
    assert (tracker.doubts, "glitches" in [doubt.about for doubt in tracker.doubts]) == (plain.doubts, True)


def test_a_magnetometer_is_left_out_with_sensors_whose_axes_are_not_the_attitudes(track):
    turned = Rotation.from_euler("z", 90, degrees=True)
    readings = {"gyro": track.gyro_dps, "accel": track.accel_g, "mag": track.attitude.inv().apply(FIELD_T)}
    sent = track.readings(**{name: turned.apply(column) for name, column in readings.items()})
    states = judged(sent, order="wxyz", inverse=False).states
    assert (states.gyro_dps, states.accel_g, states.mag) == (None, None, None)


def test_a_table_with_an_attitude_gives_its_magnetometer(track, tmp_path):
    mag = track.attitude.inv().apply(FIELD_T)
    rows = np.column_stack([track.t, track.attitude.as_quat(scalar_first=True), mag])
    np.savetxt(tmp_path / "take.csv", rows, "%.17g", ",", header="time_s,qw,qx,qy,qz,mx,my,mz", comments="")
    np.testing.assert_array_equal(replay(tmp_path / "take.csv").states.mag, mag)
