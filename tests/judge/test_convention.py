"""Order, direction and up from the gyro and the accelerometer. A wrong answer must never pass as sure."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.formats.registry import open_recording
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from tests.support.instruments import CONVENTIONS, as_sent, times, tumbling, turning
from tests.support.judging import UNNAMED, judged, off_deg
from tests.support.notices import notices

LIKE_ROS = {"order": "wxyz", "inverse": False, "up": "+z"}
INSTRUMENTS = {"both": {}, "gyro": {"accel": None}, "accel": {"gyro": None}}
SHORT = times(6, 40)
VERTICAL = [0, 0, 1]
FACTS = ("order", "inverse", "up")


def inferred(result):
    return tuple(map(result.inferred, FACTS))


def left_out(result):
    state = result.states[-1]
    return state.gyro_dps is None, state.accel_g is None


def yawed(rng):
    return Rotation.from_euler("z", rng.uniform(0, 7))


PLAIN_MOTIONS = {
    "still and level": lambda rng: turning(VERTICAL, 0, yawed(rng), SHORT),
    "still and tilted": lambda rng: turning(VERTICAL, 0, Rotation.random(rng=rng), SHORT),
    "turntable": lambda rng: turning(VERTICAL, 60, yawed(rng), SHORT),
    "slanted turntable": lambda rng: turning(VERTICAL, 60, Rotation.random(rng=rng), SHORT),
    "wheel": lambda rng: turning([1, 0, 0], 200, t=SHORT),
    "trembling": lambda rng: tumbling(rng, SHORT, swing_deg=3),
}


@pytest.mark.parametrize("described", [UNNAMED, LIKE_ROS], ids=["unnamed", "declared"])
@pytest.mark.parametrize("instruments", INSTRUMENTS)
def test_varied_motion_decides_all_24_conventions(described, instruments):
    rng = np.random.default_rng(1)
    for order, inverse, up in CONVENTIONS:
        track = tumbling(rng, SHORT).noisy(rng)
        result = judged(track.readings((order, inverse, up), described, **INSTRUMENTS[instruments]))
        assert result.reading == (order, inverse, "+z" if instruments == "gyro" else up)
        assert list(result.doubts) == ["up"] * (instruments == "gyro" and described is UNNAMED)
        assert (
            result.tracker.checked == {"both": ["gyro", "gravity"], "gyro": ["gyro"], "accel": ["gravity"]}[instruments]
        )


@pytest.mark.parametrize("motion", PLAIN_MOTIONS)
@pytest.mark.parametrize("instruments", INSTRUMENTS)
def test_plain_motion_may_abstain_but_is_never_wrong(motion, instruments):
    rng = np.random.default_rng(2)
    for convention in CONVENTIONS:
        track = PLAIN_MOTIONS[motion](rng).noisy(rng)
        rightly_declared = dict(zip(FACTS, convention, strict=True))
        for described in (UNNAMED, rightly_declared):
            result = judged(track.readings(convention, described, **INSTRUMENTS[instruments]))
            for answer, truth in zip(inferred(result), convention, strict=True):
                assert answer in (None, truth) or result.doubts, (convention, described)
        assert (result.reading, notices(result.tracker)) == (convention, [])


def test_a_level_still_sensor_shows_up_but_not_the_direction():
    track = turning(VERTICAL, 0, Rotation.from_euler("z", 40, degrees=True)).noisy(np.random.default_rng(3))
    assert inferred(judged(track.readings(("wxyz", True, "+z")))) == (None, None, "+z")
    assert inferred(judged(track.readings(("xyzw", False, "+z"), UNNAMED))) == ("xyzw", None, "+z")


def test_with_nothing_to_check_against_the_default_up_is_a_doubt_but_no_warning():
    result = judged(turning(VERTICAL, 90).readings(gyro=None, accel=None))
    assert (result.doubts["up"].affects, notices(result.tracker), result.tracker.checked) == (("vertical",), [], [])
    assert result.spins[0].flags == ("cut",)
    assert judged(turning(VERTICAL, 90).readings(gyro=None, accel=None), frame="enu").doubts == {}


def test_data_that_contradicts_the_format_is_followed_with_a_note():
    result = judged(turning(VERTICAL, 0).readings(("wxyz", False, "-z"), LIKE_ROS))
    assert (result.inferred("up"), result.doubts) == ("-z", {})
    assert "contradicts" in result.tracker.warnings[0]
    assert "--up -z" in result.tracker.warnings[0]


def test_a_flag_is_obeyed_and_doubted_where_the_data_contradicts_it():
    readings = tumbling(np.random.default_rng(4)).readings(("xyzw", True, "-z"), UNNAMED)
    result = judged(readings, inverse=False, order="xyzw", up="+z")
    assert (result.reading, result.tracker.convention.basis) == (("xyzw", False, "+z"), "given")
    assert result.doubts["inverse"].contradicted
    assert "shows --inverse --up -z" in result.doubts["inverse"].message
    result = judged(readings, order="xyzw")
    assert (inferred(result), notices(result.tracker)) == ((None, True, "-z"), [])


@pytest.mark.parametrize("form", ["euler_rad", "matrix"])
def test_angles_and_matrices_have_a_direction_and_an_up_but_no_order(form):
    track = tumbling(np.random.default_rng(5))
    sent = Rotation.from_quat(as_sent(track.attitude, "xyzw", True, "+y"))
    column = sent.as_euler("ZXY") if form == "euler_rad" else sent.as_matrix()
    result = judged(track.readings(described={"euler_sequence": "ZXY"}, quaternion=None, **{form: column}))
    assert (inferred(result), "order" in result.tracker.settled) == ((None, True, "+y"), False)


def test_components_printed_under_shifted_labels_are_read_right():
    track = tumbling(np.random.default_rng(5))
    result = judged(track.readings(quaternion=np.roll(as_sent(track.attitude, "wxyz", False, "+z"), 1, axis=1)))
    assert off_deg(result.states.vertical, track.accel_g) < 0.01
    assert (result.doubts, "--columns" in result.tracker.warnings[0]) == ({}, True)


def test_the_sign_of_gravity_is_a_fact_of_the_format():
    track = tumbling(np.random.default_rng(6))
    assert judged(track.readings(described={"accel_sign": -1}, accel=-track.accel_g)).inferred("up") == "+z"
    assert judged(track.readings(accel=-track.accel_g)).inferred("up") == "-z"


@pytest.mark.parametrize("size", [0.02, 0.3, 1, 6])
def test_an_accelerometer_without_gravity_tells_nothing(size):
    rng = np.random.default_rng(7)
    track = tumbling(rng)
    shaking = rng.normal(0, size, track.accel_g.shape) + size / 5
    for unit in (None, 1.0, 1 / 9.80665):
        result = judged(track.readings(described={"accel_to_g": unit}, gyro=None, accel=shaking))
        assert (inferred(result), result.inferred("accel_unit"), result.tracker.checked) == ((None,) * 3, None, [])


def test_a_chip_with_other_axes_is_left_out_and_still_shows_up():
    track = tumbling(np.random.default_rng(8))
    swapped = {"gyro": track.gyro_dps[:, [1, 0, 2]] * (1, 1, -1), "accel": track.accel_g[:, [1, 0, 2]] * (1, 1, -1)}
    result = judged(track.readings(("wxyz", False, "-z"), **swapped))
    assert (inferred(result), left_out(result), result.doubts) == ((None, None, "-z"), (True, True), {})
    result = judged(track.readings(("xyzw", True, "-z"), UNNAMED, **swapped))
    assert (inferred(result), "order" in result.doubts) == ((None, None, None), True)


def test_one_instrument_with_other_axes_leaves_the_other_to_decide():
    track = tumbling(np.random.default_rng(9))
    convention = ("xyzw", False, "-z")
    result = judged(track.readings(convention, UNNAMED, gyro=-track.gyro_dps))
    assert (inferred(result), left_out(result)) == (convention, (True, False))
    result = judged(track.readings(convention, UNNAMED, accel=track.accel_g[:, [1, 2, 0]]))
    assert (inferred(result), left_out(result)) == (("xyzw", False, None), (False, True))


def test_a_negated_gyro_on_one_axis_is_not_taken_for_an_inverse():
    track = turning(VERTICAL, 90)
    for described, columns in ((LIKE_ROS, {}), ({}, {"accel": None})):
        readings = track.readings(described=described, gyro=-track.gyro_dps, **columns)
        result = judged(readings)
        assert (result.tracker.convention.inverse, left_out(result)[0]) == (False, True)
        assert result.doubts["inverse"].flag == "--inverse"
        assert "inverse" not in judged(readings, inverse=False).doubts


def test_faults_of_real_logs_do_not_mislead():
    rng = np.random.default_rng(10)
    track = tumbling(rng, times(30)).noisy(rng)
    quaternion = as_sent(track.attitude, "xyzw", True, "-z")[np.arange(len(track.t)) // 3 * 3]  # held values
    quaternion *= rng.choice([-(2**14), 2**14], (len(quaternion), 1))
    quaternion[rng.integers(0, len(quaternion), 20)] = 0
    gyro, accel = np.roll(track.gyro_dps, 3, axis=0), track.accel_g + rng.normal(0, 0.15, track.accel_g.shape)
    gyro[rng.integers(0, len(gyro), 20)] = np.inf
    accel[::2] = np.nan
    bursts = np.floor(track.t * 12) / 12
    result = judged(track.readings(described=UNNAMED, quaternion=quaternion, gyro=gyro, accel=accel, ticks=bursts))
    assert (inferred(result), result.doubts) == (("xyzw", True, "-z"), {})


def test_a_brief_movement_in_a_long_rest_is_found():
    track = tumbling(np.random.default_rng(11), times(4))
    rows = np.clip(np.arange(-80_000, 10_000), 0, 400)  # past the first look ahead
    gyro = track.gyro_dps[rows] * ((rows > 0) & (rows < 400))[:, None]
    quaternion = as_sent(track.attitude, "wxyz", True, "+z")[rows]
    readings = track.readings(ticks=np.arange(90_000) / 100, quaternion=quaternion, gyro=gyro, accel=None)
    assert judged(readings, rows=10_000).inferred("inverse")


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("rows", [1, 2, 3, 30])
@pytest.mark.parametrize("filler", [0.0, np.nan, np.inf, 1e300])
@pytest.mark.filterwarnings("error")
def test_useless_columns_decide_nothing(rows, filler, live):
    readings = tumbling(np.random.default_rng(12), times(1)).readings()[:rows]
    quaternion, vectors = np.full((rows, 4), filler), np.full((rows, 3), filler)
    for spoilt in (
        replace(readings, quaternion=quaternion, ticks=np.full(rows, filler)),
        replace(readings, quaternion=None, euler_rad=vectors, gyro=vectors, accel=vectors),
        replace(readings, quaternion=None, gyro=vectors, accel=vectors, mag=vectors),
        replace(readings, gyro=vectors, accel=vectors),
    ):
        result = judged(spoilt, live=live)
        assert (inferred(result), result.tracker.checked) == ((None, None, None), [])


def test_no_real_recording_is_misjudged(test_data):
    checked = 0
    for folder in (test_data / "corpus", test_data / "captures"):
        for entry in json.loads((folder / "manifest.json").read_text(encoding="utf-8")):
            expected = entry.get("expected") or {}
            if up := entry.get("check", {}).get("up") or ("check" in entry and expected.get("up")):
                blocks = open_recording(folder / entry["file"], Options().hints).blocks
                tracker, first = Tracker.of(Options(), look_ahead=True), next(block for block in blocks if len(block))
                for block in [first, *(block for block in blocks if block.sensor == first.sensor)]:
                    tracker.feed_readings(block)
                tracker.finish()
                assert tracker.convention.up == up or tracker.settled["up"].basis == "assumed", entry["file"]
                assert tracker.convention.inverse == bool(expected.get("invert")), entry["file"]
                checked += "gravity" in tracker.checked
    assert checked >= 20
