"""The sequence, signs and unit of Euler angles."""

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.core.options import OptionError, Options
from tests.support.instruments import Track, times, turning
from tests.support.judging import GUESSED_ANGLES, NO_UNITS, judged, off_deg
from tests.support.notices import notices

SEQUENCES = ["".join(axes) for axes in itertools.permutations("XYZ")]
ALONE = {"gyro": None, "accel": None}


def swinging(sequence="ZYX", seconds=8):
    """The angles in degrees, in the sequence's order, and the motion that they describe."""

    def angles_at(t):
        return np.sin(2 * np.pi * np.outer(t, [0.23, 0.31, 0.47]) + [1, 2, 3]) * [50, 35, 40] + [70, 10, -15]

    t = times(seconds, 50)
    track = Track.of(lambda t: Rotation.from_euler(sequence, angles_at(t), degrees=True), t)
    return angles_at(t), track


def sent(track, yaw_pitch_roll, described=None, **columns):
    described = GUESSED_ANGLES | NO_UNITS | (described or {})
    return track.readings(described=described, quaternion=None, euler_rad=np.radians(yaw_pitch_roll), **columns)


def by_axis(angles, sequence):
    return angles[:, [sequence.index(axis) for axis in "ZYX"]]


@pytest.mark.parametrize("sequence", SEQUENCES)
@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (1, -1, 1), (-1, -1, -1)])
def test_gyro_and_gravity_show_sequence_and_signs_and_the_flag_found_gives_the_same(sequence, signs):
    angles, track = swinging(sequence)
    values = by_axis(angles, sequence) * signs
    result = judged(sent(track.noisy(np.random.default_rng(1)), values))
    assert off_deg(result.states.vertical, track.accel_g) < 0.01
    assert notices(result.tracker) == []
    flags = {name: result.tracker.settled[name].value for name in ("euler", "inverse", "up")}
    given = judged(sent(track, values, **ALONE), **flags)
    np.testing.assert_allclose(given.states.quaternion, result.states.quaternion, atol=1e-12)
    assert given.doubts == {}


def test_a_phone_has_its_pitch_about_x():
    angles, track = swinging("ZXY")
    result = judged(sent(track, angles * (-1, -1, 1)))
    assert (result.inferred("euler"), result.inferred("up"), result.doubts) == ("-Z-XY:ypr", "+z", {})


def test_stated_angles_keep_their_axes_beside_a_chip_with_others():
    angles, track = swinging()
    stated, flipped = {"claims": (), "up": "+z"}, (1, -1, -1)
    result = judged(sent(track, angles, stated, gyro=track.gyro_dps * flipped, accel=track.accel_g * flipped))
    assert off_deg(result.states.vertical, track.accel_g) < 0.01
    assert (result.states[0].gyro_dps, result.doubts) == (None, {})


def test_gravity_alone_cannot_tell_which_way_yaw_counts():
    angles, track = swinging()
    readings = sent(track, angles * (-1, 1, 1), gyro=None)
    assert "vertical" in judged(readings).doubts["euler"].affects
    mended = judged(readings, euler="-ZYX")
    assert mended.doubts == {}
    assert (
        Rotation.from_quat(mended.states.quaternion, scalar_first=True) * track.attitude.inv()
    ).magnitude().max() < 1e-9


def test_a_wrong_sequence_is_obeyed_and_doubted():
    angles, track = swinging()
    doubt = judged(sent(track, angles), euler="-ZYX").doubts["euler"]
    assert (doubt.contradicted, "shows --euler ZYX" in doubt.message) == (True, True)


@pytest.mark.parametrize(("unit", "per_degree"), [("deg", 1), ("rad", np.pi / 180), ("ddeg", 10), ("0.0625", 16)])
def test_an_angle_that_wraps_shows_its_unit(unit, per_degree):
    track = turning([0, 0, 1], 100, t=times(7.2))
    values = np.outer((100 * track.t + 180) % 360 - 180, [per_degree, 0, 0])
    result = judged(sent(track, values.round(4 if per_degree < 10 else 0), **ALONE))
    assert (result.inferred("angle_unit"), list(result.doubts)) == (unit, ["up"])
    assert result.spins[0].degrees == pytest.approx(720, abs=1)


def test_small_angles_are_in_doubt_until_gravity_or_the_flag_shows_their_unit():
    angles, track = swinging()
    in_radians = np.radians(angles)
    assert "degrees" in judged(sent(track, in_radians, **ALONE)).doubts["angle_unit"].affects
    for result in (judged(sent(track, in_radians)), judged(sent(track, in_radians, **ALONE), angle_unit="rad")):
        assert "angle_unit" not in result.doubts
        assert off_deg(result.states.vertical, track.accel_g) < 0.01


def test_a_board_that_rests_near_zero_degrees_is_not_read_in_radians():
    track = turning([0, 0, 1], 0, Rotation.from_euler("ZYX", [2.5, 1.2, -2], degrees=True))
    result = judged(sent(track.noisy(np.random.default_rng(2)), np.tile([2.51234, 1.2, -2], (len(track.t), 1))))
    assert (result.inferred("angle_unit"), result.doubted) == ("deg", set())


def test_whole_degrees_of_yaw_may_count_on_past_a_turn():
    track = turning([0, 0, 1], 100)
    result = judged(sent(track, np.outer(100 * track.t, [1, 0, 0]).round(), **ALONE))
    assert (result.spins[0].degrees, "doubtful" in result.spins[0].flags) == (pytest.approx(1000, abs=2), True)


@pytest.mark.parametrize("text", ["ZY", "ZZX", "Z-ZX", "ZYX:ypp", "--ZYX", "roll"])
def test_the_flag_says_what_it_takes(text):
    with pytest.raises(OptionError, match="--euler takes three axes"):
        Options(euler=text)
