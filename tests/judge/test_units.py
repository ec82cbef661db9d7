"""The scales of gyro and accelerometer, and the clock's rate, beside an attitude and without one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.doubts import Claim, Doubt
from imu_drivers.readings import Description, Readings
from tests.support.instruments import Track, times, tumbling, turning
from tests.support.judging import NO_UNITS, judged, off_deg
from tests.support.motions import about, wxyz
from tests.support.notices import notices

RADIAN = 180 / math.pi
RAW = {"quaternion": None}
FORMS = pytest.mark.parametrize("form", [{}, RAW], ids=["with attitude", "raw"])
VERTICAL = [0, 0, 1]


@pytest.fixture(scope="module")
def track():
    rng = np.random.default_rng(1)
    return tumbling(rng).noisy(rng)


def found(track, described, options=None, **columns):
    return judged(track.readings(described=described, **columns), **options or {})


def assert_scaled(result, track):
    np.testing.assert_allclose(result.states.gyro_dps, track.gyro_dps, atol=0.1)
    np.testing.assert_allclose(result.states.accel_g, track.accel_g, atol=1e-3)


@FORMS
@pytest.mark.parametrize("per_dps", [1, 1 / RADIAN, 1000])
@pytest.mark.parametrize("per_g", [1, 9.80665, 1000])
def test_motion_shows_both_units(track, form, per_dps, per_g):
    result = found(track, NO_UNITS, gyro=track.gyro_dps * per_dps, accel=track.accel_g * per_g, **form)
    assert_scaled(result, track)
    assert (notices(result.tracker), result.tracker.checked) == ([], ["gyro", "gravity"])


@FORMS
@pytest.mark.parametrize("per_dps", [131, 65.5, 16.4, 1000 / 70])
@pytest.mark.parametrize("wrap", [0, 2**16, 2**32])
def test_motion_shows_the_scale_of_counts_signed_or_not(track, form, per_dps, wrap):
    gyro, accel = (track.gyro_dps * per_dps).round(), (track.accel_g * 8192).round()
    result = found(track, NO_UNITS, gyro=gyro + wrap * (gyro < 0), accel=accel + wrap * (accel < 0), **form)
    assert_scaled(result, track)
    assert result.doubted <= {"degrees"}


@FORMS
def test_without_a_clock_a_stated_gyro_gives_the_rate(form):
    track = tumbling(np.random.default_rng(1), times(10, 40))
    result = found(track, {}, ticks=None, **form)
    assert (result.tracker.hz, result.doubts) == (pytest.approx(40), {})


@FORMS
def test_without_a_clock_or_a_unit_the_rate_is_in_doubt_until_given(form):
    track = tumbling(np.random.default_rng(1), times(10, 40))
    columns = {"ticks": None, "gyro": track.gyro_dps / RADIAN, **form}
    result = found(track, NO_UNITS, **columns)
    assert (result.tracker.hz, result.inferred("gyro_unit"), result.doubted) == (pytest.approx(40), "rad/s", {"time"})
    assert found(track, NO_UNITS, {"hz": 40}, **columns).doubts == {}


@FORMS
def test_the_gyro_picks_among_plausible_time_units(form):
    track = tumbling(np.random.default_rng(1), times(6, 1000))
    guess = Claim("time_unit", "guessed", Doubt("time_unit", ("time",), "s or ms", "--time-unit"))
    result = found(track, {"claims": (guess,), **NO_UNITS}, ticks=np.arange(6001), **form)
    assert (result.tracker.hz, result.doubts) == (pytest.approx(1000), {})
    still = found(turning(VERTICAL, 0), {"claims": (guess,)}, ticks=np.arange(1001), **form)
    assert still.doubts["time_unit"] == guess.doubt


@FORMS
def test_wrongly_declared_units_are_corrected_with_a_note(track, form):
    result = found(track, {"gyro_to_dps": RADIAN, "accel_to_g": 1 / 9.80665}, **form)
    assert_scaled(result, track)
    assert ("--accel-unit g" in result.tracker.warnings[0], result.doubts) == (True, {})
    assert "--gyro-unit deg/s" in result.tracker.warnings[1]


@FORMS
@pytest.mark.parametrize(("option", "wrong", "right"), [("gyro_unit", "rad/s", "deg/s"), ("accel_unit", "mg", "g")])
def test_a_wrong_unit_is_obeyed_and_doubted(track, form, option, wrong, right):
    result = found(track, NO_UNITS, {option: wrong}, **form)
    assert result.tracker.settled[option] == (wrong, "given")
    assert (result.doubts[option].contradicted, f"shows {right}" in result.doubts[option].message) == (True, True)


@FORMS
def test_the_gyro_shows_a_wrong_sample_rate(track, form):
    doubt = found(track, {}, {"hz": 50}, **form).doubts["clock"]
    assert float(doubt.message.split("rate were ")[1].split()[0]) == pytest.approx(100, abs=3)
    assert (doubt.contradicted, found(track, {}, {"hz": 100}, **form).doubts) == (True, {})


@FORMS
def test_a_gyro_set_to_another_range_than_its_driver_thinks_is_doubted_and_mended(track, form):
    columns = {"gyro": track.gyro_dps / 2, **form}
    assert "degrees" in found(track, {}, **columns).doubts["gyro_unit"].affects
    mended = found(track, {}, {"gyro_unit": 2}, **columns)
    assert_scaled(mended, track)
    assert mended.doubts == {}


def test_a_still_sensor_beside_an_attitude_gets_a_note_and_no_doubt():
    result = found(turning(VERTICAL, 0).noisy(np.random.default_rng(2)), NO_UNITS)
    assert (result.tracker.settled["gyro_unit"].basis, result.doubts) == ("assumed", {})
    assert "--gyro-unit" in result.tracker.warnings[0]


@pytest.mark.parametrize("per_dps", [1, 1 / RADIAN])
@pytest.mark.parametrize("rate_dps", [0, 200])
def test_a_raw_turntable_gets_the_likelier_unit_and_a_doubt(per_dps, rate_dps):
    track = turning(VERTICAL, rate_dps).noisy(np.random.default_rng(3), gyro_dps=0.1)
    outward_g = np.array([0.2, 0, 0]) * bool(rate_dps)
    result = found(track, NO_UNITS, gyro=track.gyro_dps * per_dps, accel=track.accel_g + outward_g, **RAW)
    np.testing.assert_allclose(result.states.gyro_dps, track.gyro_dps)
    assert list(result.doubts) == ["gyro_unit"]
    assert ["doubtful" in spin.flags for spin in result.spins] == [True] * bool(rate_dps)


def test_counts_on_a_turntable_are_read_under_a_doubt_that_a_number_mends():
    track = turning(VERTICAL, 72)
    columns = {"gyro": (track.gyro_dps * 50).round(), "accel": track.accel_g * 16384, **RAW}
    assert "counts" in found(track, NO_UNITS, **columns).doubts["gyro_unit"].message
    mended = found(track, NO_UNITS, {"gyro_unit": "1/50"}, **columns)
    assert (mended.doubts, mended.spins[0].degrees, mended.spins[0].flags) == ({}, pytest.approx(720), ("cut",))


def test_a_logger_at_rest_in_mdps_shows_no_spin():
    track = turning(VERTICAL, 0).noisy(np.random.default_rng(4), gyro_dps=0.2, accel_g=0.002)
    assert found(track, NO_UNITS, gyro=track.gyro_dps * 1000, **RAW).spins == []


def test_a_gyro_beyond_every_unit_gets_a_scale_within_range():
    track = turning(VERTICAL, 72)
    result = found(track, NO_UNITS, gyro=(track.gyro_dps * 1e8).round(), accel=track.accel_g * 1e8, **RAW)
    assert (result.spins[0].degrees, list(result.doubts)) == (pytest.approx(720), ["gyro_unit"])


def test_an_impossible_rate_questions_the_declared_unit():
    assert found(turning(VERTICAL, 360), {"gyro_to_dps": RADIAN}, **RAW).doubts["gyro_unit"].contradicted


@pytest.mark.parametrize("per_dps", [1, 1 / RADIAN])
def test_fast_flips_show_the_unit_of_a_raw_gyro(per_dps):
    track = turning([1, 0, 0], 1440)
    result = found(track, NO_UNITS, gyro=track.gyro_dps * per_dps, **RAW)
    assert_scaled(result, track)
    assert result.doubts == {}


@pytest.mark.parametrize("dps", [2000, 2600, 3300, 4000])
@pytest.mark.parametrize(("declared", "to_dps"), [(1.0, 1.0), (None, 1.0), (None, RADIAN)])
def test_steps_of_over_half_a_turn_are_not_held_against_the_gyro(dps, declared, to_dps):
    t, axis = np.arange(120) / 10, np.array([0.6, 0, 0.8])
    rates_dps = dps * np.clip(np.minimum(t - 1, 11 - t) / 2, 0, 1)
    angles_deg = np.concatenate(([0], np.cumsum(rates_dps[1:] + rates_dps[:-1]) / 20))
    description, gyro = Description(tick_s=1.0, gyro_to_dps=declared), np.outer(rates_dps / to_dps, axis)
    (spin,) = judged(Readings(description, None, t, wxyz(about(axis, angles_deg)), gyro=gyro)).spins
    assert spin.degrees == pytest.approx(8 * dps)


def test_rest_gives_the_accelerometer_its_scale_where_a_launch_would_not():
    track = turning(VERTICAL, 0).noisy(np.random.default_rng(5), accel_g=0.005)
    load_g = np.where(track.t < 1, 1, 9.5)[:, None]
    assert found(track, NO_UNITS, accel=track.accel_g * load_g, **RAW).inferred("accel_unit") == "g"


def swung_arm(swing_deg):
    """Three strides a second, from the first row to the last, at the end of a 60 cm arm."""

    def attitude_at(t):
        return Rotation.from_euler("y", swing_deg * np.sin(6 * np.pi * t)[:, None], degrees=True)

    track, step_s = Track.of(attitude_at, times(20)), 1e-3
    before, now, after = (attitude_at(track.t + shift).apply([0, 0, -0.6]) for shift in (-step_s, 0, step_s))
    swing_g = track.attitude.inv().apply((before - 2 * now + after) / step_s**2 / 9.80665)
    return replace(track, accel_g=track.accel_g + swing_g)


def bouncing():
    """On a trampoline: in the air for 0.75 s of every second."""
    track = turning(VERTICAL, 0, t=times(20))
    return replace(track, accel_g=track.accel_g * np.where(np.arange(2001) % 100 < 75, 0.02, 3.94)[:, None])


@pytest.mark.parametrize("track", [swung_arm(12), swung_arm(22), bouncing()], ids=["run", "sprint", "trampoline"])
@pytest.mark.parametrize("per_g", [1, 9.80665, 1000])
@pytest.mark.parametrize("live", [False, True])
def test_a_stated_unit_stands_in_hard_motion_with_no_rest(track, per_g, live):
    readings = track.readings(described={"accel_to_g": 1 / per_g}, accel=track.accel_g * per_g, **RAW)
    result = judged(readings, live=live)
    settled = slice(200 * live, None)
    np.testing.assert_allclose(result.states.accel_g[settled], track.accel_g[settled], atol=1e-9)
    assert "gravity" not in result.doubts


@pytest.mark.parametrize("factor", [9.80665, 1 / 9.80665])
def test_hard_motion_does_not_pass_off_a_wrong_unit(factor):
    track = swung_arm(22)
    assert "vertical" in found(track, {}, accel=track.accel_g * factor, **RAW).doubted


def test_a_light_first_sample_keeps_a_stated_accelerometer():
    track = turning(VERTICAL, 0)
    accel_g = track.accel_g * np.where(track.t < 0.02, 0.7, 1)[:, None]
    np.testing.assert_allclose(judged(track.readings(accel=accel_g, **RAW), live=True).states.accel_g, accel_g)


def test_a_chip_with_twice_the_declared_range_is_rescaled(track):
    assert_scaled(found(track, {}, accel=track.accel_g / 2, **RAW), track)


@pytest.mark.parametrize(("offset_dps", "doubts"), [((4, -3, 2), []), ((-60, 30, 25), ["gyro_bias"])])
def test_a_gyro_that_turns_about_a_level_axis_while_gravity_stands_still_has_an_offset(offset_dps, doubts):
    track = turning(VERTICAL, 0).noisy(np.random.default_rng(6), gyro_dps=0.1, accel_g=0.005)
    result = found(track, {}, gyro=track.gyro_dps + offset_dps, **RAW)
    assert (result.spins, result.states.turns[-1], list(result.doubts)) == ([], pytest.approx(0, abs=0.002), doubts)


@pytest.mark.parametrize("bank_deg", [0, 25, 45])
def test_a_banked_turn_or_a_slow_tilt_is_no_offset(bank_deg):
    banked = turning(VERTICAL, 15, Rotation.from_euler("x", bank_deg, degrees=True))
    banked = replace(banked, accel_g=np.tile([0, 0, 1 / math.cos(math.radians(bank_deg))], (len(banked.t), 1)))
    for track in (banked, turning([1, 0, 0], 2 + bank_deg / 10)):
        np.testing.assert_array_equal(found(track, {}, **RAW).states.gyro_dps, track.gyro_dps)


@pytest.mark.parametrize("described", [{}, NO_UNITS], ids=["stated", "unstated"])
def test_a_car_that_pitches_as_it_brakes_is_not_read_in_radians(described):
    def pushed_g(t):
        return np.sin(np.outer(t, [0.9, 0.6, 0])) * 0.25

    def attitude_at(t):  # the body gives by 3° for each g
        forward, left, _ = pushed_g(t).T
        return Rotation.from_euler("ZYX", np.column_stack([20 * np.cos(0.6 * t), -3 * forward, 3 * left]), degrees=True)

    track = Track.of(attitude_at, times(40)).noisy(np.random.default_rng(8), gyro_dps=0.1)
    result = found(track, described, accel=track.accel_g + pushed_g(track.t), **RAW)
    assert (result.tracker.settled["gyro_unit"].value == "deg/s" and not result.spins) or "degrees" in result.doubted
    assert described or (result.spins, result.doubts) == ([], {})


def test_a_sensor_at_the_end_of_a_shaking_arm_is_read_right_and_contradicts_nothing():
    rng, t, h = np.random.default_rng(7), times(20), 1e-3

    def attitude_at(t):
        return Rotation.from_euler("ZYX", np.sin(np.outer(t, [2.1, 3.3, 2.7])) * [60, 40, 30], degrees=True)

    track = Track.of(attitude_at, t)
    hand_m = [attitude_at(t + shift).apply([0.5, 0, -0.2]) for shift in (-h, 0, h)]
    swing_g = track.attitude.inv().apply((hand_m[0] - 2 * hand_m[1] + hand_m[2]) / h**2 / 9.81)
    accel = (track.accel_g + swing_g + rng.normal(0, 0.1, swing_g.shape)) * 9.81
    for form in ({}, RAW):
        result = found(track, NO_UNITS, gyro=np.roll(track.gyro_dps, 4, axis=0) / RADIAN, accel=accel, **form)
        assert result.tracker.settled["gyro_unit"].value == "rad/s"
        assert [doubt.contradicted for doubt in result.tracker.doubts] in ([], [False] * bool(form))
    assert off_deg(result.states.vertical[500:], track.accel_g[500:]) < 15
