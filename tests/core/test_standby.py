"""A device's attitude that freezes, or starts far from gravity."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service import Tracker, replay
from imu_service.analysis.wording import describe_attitude
from tests.support.handling import eased, take, write_csv
from tests.support.instruments import as_sent, times, tumbling
from tests.support.judging import GUESSED_ANGLES, judged, off_deg

AFTER_REST, MID_SPIN = take(25, [(12, 16, 720)], [2]), take(25, [(9, 14, 720)], [2])
BOTH_WAYS = pytest.mark.parametrize("live", [False, True], ids=["file", "live"])


def frozen(values, start=1000, stop=None):
    values = values.copy()
    values[start:stop] = values[start]
    return values


def error_deg(states, sent):
    shown, true = (Rotation.from_quat(each, scalar_first=True) for each in (states.quaternion, sent))
    return np.degrees((shown * true.inv()).magnitude()).max()


def degrees(result):
    return [(pytest.approx(spin.degrees, abs=3), spin.flags) for spin in result.spins]


def notes(result, word):
    return [warning for warning in result.tracker.warnings if word in warning]


@BOTH_WAYS
@pytest.mark.parametrize("track", [AFTER_REST, MID_SPIN], ids=["at rest", "in a spin"])
@pytest.mark.parametrize("thaw_row", [None, 1300])
def test_a_frozen_quaternion_is_fused_from_there(live, track, thaw_row):
    sent = track.readings()
    result = judged(replace(sent, quaternion=frozen(sent.quaternion, stop=thaw_row)), live=live, rows=50)
    assert (degrees(result), result.doubts, result.states.segment[-1]) == ([(720, ())], {}, 0)
    assert error_deg(result.states, sent.quaternion) < 2
    assert len(notes(result, "froze at 10.0 s")) == 1


@pytest.mark.parametrize("up", ["-z", "+y", "-x"])
@pytest.mark.parametrize("has_accel", [True, False])
def test_the_stand_in_keeps_to_the_world_of_the_device(up, has_accel):
    track = tumbling(np.random.default_rng(2), times(30)).noisy(np.random.default_rng(3), 0.02, 0.05, 0.005)
    sent = track.readings(("wxyz", False, up), **{} if has_accel else {"accel": None})
    result = judged(replace(sent, quaternion=frozen(sent.quaternion) * 2**14), up=up)
    assert (error_deg(result.states, sent.quaternion) < 3, result.doubts) == (True, {})


def test_frozen_angles_and_matrices_are_fused_too():
    angles = frozen(MID_SPIN.attitude.as_euler("ZYX"))
    for columns in (
        {"euler_rad": angles, "described": GUESSED_ANGLES},
        {"matrix": frozen(MID_SPIN.attitude.as_matrix())},
    ):
        assert degrees(judged(MID_SPIN.readings(quaternion=None, **columns))) == [(720, ())]


def test_a_summary_says_that_the_attitude_is_not_all_the_devices(tmp_path):
    sent = AFTER_REST.readings()
    summary = replay(write_csv(tmp_path / "take.csv", replace(sent, quaternion=frozen(sent.quaternion))))
    assert (summary.turns, "fused" in describe_attitude(summary)) == (pytest.approx(2, abs=0.01), True)


def test_a_tracker_follows_a_short_turn_behind_a_frozen_value():
    track, tracker = take(15, [(12, 12.3, 90)], [2]), Tracker()
    sent = frozen(as_sent(track.attitude, "wxyz", False, "+z"))
    assert tracker.feed(track.t, sent, track.gyro_dps, track.accel_g).states.turns[-1] == pytest.approx(0.25, abs=0.01)


def test_a_filter_that_goes_on_from_where_it_froze_adds_no_rotation():
    late = MID_SPIN.attitude[1000] * MID_SPIN.attitude[1150].inv() * MID_SPIN.attitude
    sent = frozen(MID_SPIN.readings().quaternion, stop=1151)
    sent[1151:] = late.as_quat(scalar_first=True)[1151:]
    result = judged(MID_SPIN.readings(quaternion=sent))
    assert (degrees(result), result.states.turns[-1]) == ([(720, ())], pytest.approx(2, abs=0.01))


def test_an_attitude_that_comes_only_once_a_second_is_filled_in():
    track = take(30, [(12, 22, 1440)])
    sent = track.readings().quaternion[np.arange(len(track.t)) // 100 * 100]
    result = judged(track.readings(quaternion=sent))
    assert result.states.turns[-1] == pytest.approx(4, abs=0.03)


def test_a_freeze_outlasts_a_break():
    sent = MID_SPIN.readings()
    sent = replace(sent, quaternion=frozen(sent.quaternion), ticks=sent.ticks - 11 * (sent.ticks > 11))
    assert judged(sent).states.turns[-1] == pytest.approx(2, abs=0.03)


@BOTH_WAYS
@pytest.mark.parametrize(("bias_dps", "noise_dps"), [(0.5, 0.1), (8, 0.1), (25, 1), (2, 20)])
@pytest.mark.parametrize("decimals", [2, 4])
def test_a_board_that_rests_is_not_frozen(live, bias_dps, noise_dps, decimals):
    track = take(90, [(20, 20.8, 400), (40, 60, 200)], [2], noise=(0, noise_dps, 0.005))
    gyro = track.gyro_dps - track.gyro_dps[-2000:].mean(axis=0) + bias_dps * np.array([0.6, 0, 0.8])
    sent = track.readings(gyro=gyro + np.outer(track.t / 90, [0, 1, 1]))
    result = judged(replace(sent, quaternion=sent.quaternion.round(decimals)), live=live, rows=100)
    assert (notes(result, "froze"), len(result.states)) == ([], len(sent))


def test_a_device_that_repeats_its_whole_sample_makes_no_turns():
    sent = MID_SPIN.readings()
    stalled = replace(sent, **{name: frozen(getattr(sent, name), 1100) for name in ("quaternion", "gyro", "accel")})
    result = judged(stalled)
    assert result.states.turns[-1] == result.states.turns[1100]


def test_a_gyro_of_unknown_unit_stands_in_under_a_doubt():
    sent = take(25, [(12, 16, 720)]).readings(described={"gyro_to_dps": None})
    result = judged(replace(sent, quaternion=frozen(sent.quaternion)))
    assert ("degrees" in result.doubts["gyro_unit"].affects, degrees(result)) == (True, [(720, ("doubtful",))])


@BOTH_WAYS
def test_gravity_shows_the_unit_of_a_gyro_that_stands_in(live):
    sent = take(35, [(12, 16, 720)], [20]).readings()
    result = judged(replace(sent, quaternion=frozen(sent.quaternion), gyro=np.radians(sent.gyro)), live=live, rows=50)
    assert result.states.turns[-1] == pytest.approx(2, abs=0.05)


def test_with_no_gyro_a_late_freeze_is_doubted():
    sent = tumbling(np.random.default_rng(1), times(90)).readings(gyro=None)
    assert "degrees" in judged(replace(sent, quaternion=frozen(sent.quaternion, 6000)), live=True).doubted


def test_a_filter_that_loses_gravity_long_after_all_was_confirmed_is_doubted():
    track = take(120, tilts_s=[2, 10, 20])
    lost = Rotation.from_rotvec(np.outer(50 * eased(track.t, 100, 101), [0, 1, 0]), degrees=True) * track.attitude
    assert "vertical" in judged(replace(track, attitude=lost).readings(), live=True).doubts["attitude"].affects


def unready(degrees, start_s, end_s):
    """The board lies tilted, and its filter starts from level."""
    track, tilt = take(25, [(12, 16, 720)], [9]), Rotation.from_rotvec([degrees, 0, 0], degrees=True)
    error = Rotation.from_rotvec(np.outer(eased(track.t, start_s, end_s) - 1, [degrees, 0, 0]), degrees=True)
    gyro, accel = tilt.inv().apply(track.gyro_dps), tilt.inv().apply(track.accel_g)
    return replace(track, attitude=track.attitude * tilt * error, gyro_dps=gyro, accel_g=accel).readings()


@BOTH_WAYS
@pytest.mark.parametrize("start", [(70, 1, 1.01), (70, 0, 1), (40, 0, 8), (120, 0, 3)])
def test_a_filter_that_starts_far_from_gravity_is_stood_in_for(live, start):
    sent = unready(*start)
    result = judged(sent, live=live, rows=20)
    assert off_deg(result.states.vertical, sent.accel / np.linalg.norm(sent.accel, axis=1)[:, None]) < 12
    assert (degrees(result), result.doubts, len(notes(result, "° from gravity"))) == ([(720, ())], {}, 1)


@BOTH_WAYS
def test_with_no_gyro_such_a_start_is_doubted(live):
    assert "vertical" in judged(replace(unready(70, 1, 1.01), gyro=None), live=live).doubts["filter_start"].affects


def test_a_start_under_a_hard_push_is_left_alone():
    pushed = AFTER_REST.accel_g + np.outer(AFTER_REST.t < 1.5, [0.6, 0, 0])
    result = judged(AFTER_REST.readings(accel=pushed))
    assert (result.tracker.warnings, error_deg(result.states, AFTER_REST.readings().quaternion) < 0.01) == ([], True)


@pytest.mark.parametrize("seed", range(6))
def test_any_cut_gives_the_same_result(seed):
    rng = np.random.default_rng(seed)
    sent = unready(70, 0.5, 1) if seed % 2 else take(25, [(5, 8, 400), (11, 24, 100)], [2], seed=seed).readings()
    quaternion = sent.quaternion[np.arange(len(sent)) // (seed % 3 + 1) * (seed % 3 + 1)]
    for row in rng.integers(200, 2400, 5):
        quaternion = frozen(quaternion, row, row + rng.choice([5, 40, 70, 300]))
    sent = replace(sent, quaternion=quaternion)
    whole = judged(sent, live=True)
    assert len(whole.states) + sum(whole.tracker.rejected.values()) == len(sent)
    for rows in (1, 4, 53):
        pieces = judged(sent, live=True, rows=rows)
        np.testing.assert_allclose(pieces.states.quaternion, whole.states.quaternion, atol=1e-7)
        np.testing.assert_allclose(pieces.states.turns, whole.states.turns, atol=1e-7)
        assert pieces.tracker.warnings == whole.tracker.warnings
