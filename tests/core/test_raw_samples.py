"""A Tracker that is fed gyro, accelerometer and magnetometer, and no attitude."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service import States, Tracker
from tests.support.instruments import tumbling

FIELD_T = [0, 2e-5, -4e-5]


@pytest.fixture(scope="module")
def track():
    return tumbling(np.random.default_rng(1))


def columns_of(track):
    return {"gyro_dps": track.gyro_dps, "accel_g": track.accel_g, "mag": track.attitude.inv().apply(FIELD_T)}


def test_the_attitude_is_fused(track):
    tracker = Tracker()
    states = tracker.feed(track.t, **columns_of(track)).states
    fused = Rotation.from_quat(states.quaternion, scalar_first=True)
    assert np.degrees((fused.inv() * track.attitude).magnitude()).max() < 0.5
    assert (tracker.convention.north, tracker.doubts) == ("+y", [])


def test_a_gyro_alone_gives_the_turns_and_a_doubt():
    tracker = Tracker(hz=100)
    assert tracker.feed(None, gyro_dps=[[0, 0, 90]] * 401).states[-1].turns == pytest.approx(1)
    assert "gravity" in [doubt.about for doubt in tracker.doubts]


@pytest.mark.parametrize("rows", [1, 13])
def test_a_caller_may_fill_the_same_arrays_again(track, rows):
    columns = {"t": track.t, **columns_of(track)}
    whole, tracker, blocks = Tracker().feed(**columns).states, Tracker(), []
    buffers = {name: np.empty_like(column[:rows]) for name, column in columns.items()}
    for start in range(0, len(track.t), rows):
        for name, buffer in buffers.items():
            buffer[:] = columns[name][start : start + rows]
        blocks.append(tracker.feed(**buffers).states)
        for buffer in buffers.values():
            buffer[:] = np.nan
    pieces = States.concatenate(blocks)
    for name in ("t", "quaternion", "gyro_dps", "accel_g", "mag"):
        np.testing.assert_allclose(getattr(pieces, name), getattr(whole, name), atol=1e-9, err_msg=name)
    assert tracker.checked == ["gyro", "gravity"]


def test_a_change_between_raw_samples_and_attitudes_is_a_break(track):
    tracker, quaternions = Tracker(), track.attitude.as_quat(scalar_first=True)
    updates = [
        tracker.feed(track.t[rows], quaternions[rows] if sent else None, track.gyro_dps[rows], track.accel_g[rows])
        for rows, sent in ((slice(300), True), (slice(300, 600), False), (slice(600, 900), True))
    ]
    states = States.concatenate([update.states for update in (*updates, tracker.finish())])
    assert states.segment.tolist() == [0] * 300 + [1] * 300 + [2] * 300
    np.testing.assert_allclose(states.vertical, track.accel_g[:900], atol=0.01)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "needs quaternions, or gyro_dps"),
        ({"accel_g": np.ones((2, 3)), "mag": np.ones((2, 3))}, "needs quaternions, or gyro_dps"),
        ({"gyro_dps": np.ones((3, 2))}, r"gyro_dps must have the shape \(n, 3\)"),
        ({"gyro_dps": np.ones((2, 3)), "mag": np.ones(3)}, r"mag must have the shape \(2, 3\)"),
        ({"gyro_dps": np.ones((5, 3))}, "each of the 5 samples"),
    ],
)
def test_a_wrong_call_says_what_is_wrong(columns, message):
    with pytest.raises(ValueError, match=message):
        Tracker().feed([0, 0.01], **columns)
