"""The judge keeps what is most telling, however late it comes, and an overturned guess keeps the count of turns."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.live.timeline import Timeline
from tests.support.chip import motion
from tests.support.handling import eased, take
from tests.support.instruments import Track, times
from tests.support.judging import GUESSED_ANGLES, NO_UNITS, UNNAMED, judged

INVERSE = ("wxyz", True, "+z")


def angles(track, signs):
    degrees = (track.attitude.as_euler("ZYX", degrees=True) * signs).round(2)
    declared = GUESSED_ANGLES | {"claims": GUESSED_ANGLES["claims"][:1]}
    return track.readings(described=declared, quaternion=None, euler_rad=np.radians(degrees))


MISREAD = {
    "pitch nose-up": lambda track: angles(track, [1, -1, 1]),
    "roll reversed, no gyro": lambda track: replace(angles(track, [1, 1, -1]), gyro=None),
    "world to body": lambda track: track.readings(INVERSE),
    "rad/s as °/s": lambda track: track.readings(quaternion=None, gyro=np.radians(track.gyro_dps)),
    "counts": lambda track: track.readings(
        described=NO_UNITS, quaternion=None, gyro=(track.gyro_dps * 32.8).round(), accel=(track.accel_g * 8192).round()
    ),
}


def has_lost_count(result):
    return any(update.lost_count for update in result.updates)


SOON, LATE, LONG = ((3, 13, 1440), 20), ((3, 13, 1440), 400), ((3, 400, 36_000), 410)


@pytest.mark.parametrize(
    ("misread", "spin", "tilt_s"),
    [(name, *when) for name in MISREAD for when in (SOON, LATE, LONG) if (name, when) != ("rad/s as °/s", LONG)],
)
def test_an_overturned_guess_keeps_the_count(misread, spin, tilt_s):
    result = judged(MISREAD[misread](take(tilt_s + 15, [spin], [tilt_s])), live=True, rows=500)
    assert (result.tracker.overturns > 0, has_lost_count(result)) == (True, False)
    assert result.states.turns[-1] == pytest.approx(spin[2] / 360, rel=0.005)


def test_a_count_that_cannot_be_known_is_lost_and_starts_at_zero():
    """Without gravity and a gyro, the wrong order reads a long level spin as a roll, which has no turns."""
    track = take(430, [(3, 400, 36_000), (420, 424, 720)], [410])
    sent = track.readings(("xyzw", False, "+z"), UNNAMED, accel=None)
    result = judged(replace(sent, gyro=np.where(track.t[:, None] > 405, sent.gyro, 0)), live=True, rows=500)
    assert (result.reading[0], has_lost_count(result)) == ("xyzw", True)
    assert result.states.turns[-1] == pytest.approx(2, abs=0.1)
    assert any("turns count from there" in warning for warning in result.tracker.warnings)


def test_a_count_is_kept_from_the_last_zero_and_through_new_options():
    readings = take(50, [(3, 8, 720), (12, 18, 1080), (22, 26, 360)], [35]).readings(INVERSE)
    timeline = Timeline(Options(), "imu0")
    zero = timeline.feed(readings[:1000]).states.turns[-1]
    timeline.measure_turns_from_here()
    timeline.feed(readings[1000:2000])
    timeline.change_options(Options(min_degrees=90))
    assert timeline.feed(readings[2000:3000]).states.turns[-1] - zero == pytest.approx(-4, abs=0.02)
    step = timeline.feed(readings[3000:])
    assert (step.states.turns[-1] - zero, step.lost_count) == (pytest.approx(4, abs=0.02), False)


@pytest.mark.parametrize("before", [[(10, 14, 720)], [(10, 3590, 360_000)]], ids=["rest", "spin"])
def test_a_tilt_after_an_hour_settles_the_reading_within_seconds(before):
    readings, tracker = take(3610, before, [3600], hz=50).readings(INVERSE), Tracker.of(Options())
    tracker.feed_readings(readings[: 3600 * 50])
    assert "inverse" in [doubt.about for doubt in tracker.doubts]
    turns = tracker.feed_readings(readings[3600 * 50 :]).states.turns[-1]
    assert (tracker.convention.inverse, tracker.doubts, tracker.checked) == (True, [], ["gyro", "gravity"])
    assert turns == pytest.approx(before[0][2] / 360, abs=0.05)


@pytest.mark.parametrize("times_as_far", [-1, 3])
def test_with_no_gyro_the_doubts_that_a_tilt_raised_do_not_expire(times_as_far):
    def rolled(t, degrees=40):
        return Rotation.from_rotvec(np.outer(degrees * (eased(t, 20, 22) - eased(t, 23, 25)), [1, 0, 0]), degrees=True)

    track = Track.of(rolled, times(900)).noisy(np.random.default_rng(1), 0.02, 0.1, 0.005)
    sent = replace(track, attitude=rolled(track.t, 40 * times_as_far)).readings(gyro=None)
    tracker = Tracker.of(Options())
    tracker.feed_readings(sent[:3000])
    raised = {doubt.about for doubt in tracker.doubts}
    assert raised
    for start in range(3000, len(sent), 3000):
        tracker.feed_readings(sent[start : start + 3000])
        assert raised <= {doubt.about for doubt in tracker.doubts}


def test_what_is_kept_and_recounted_does_not_depend_on_the_blocks():
    readings = take(330, [(3, 300, 20_000)], [320]).readings(INVERSE)
    whole, pieces = (judged(readings, live=True, rows=rows).states for rows in (None, 37))
    np.testing.assert_array_equal(pieces.segment, whole.segment)
    np.testing.assert_allclose(pieces.turns, whole.turns, atol=1e-9)


def test_steps_that_only_a_wrong_unit_made_large_leave_no_doubt():
    """At rest, thousandths of a °/s pass for °/s. A knock then seems to go half a turn in each step."""
    track = motion(15, waved=(1.5, 10), hz=100)
    gyro = (track.gyro_dps * 1000 + np.random.default_rng(0).normal(300, 100, track.gyro_dps.shape)).round()
    gyro[100:106, 2] = 17_500
    result = judged(track.readings(described=NO_UNITS, quaternion=None, gyro=gyro), live=True)
    assert any(update.overturned for update in result.updates)
    assert "half_turn_steps" not in result.doubts
