"""When the judge looks: ahead in a recording, and at the samples so far in a live source."""

import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.doubts import Claim, Doubt
from imu_drivers.readings import Description
from imu_service import Tracker
from imu_service.core.judge import judge
from imu_service.core.options import Options
from tests.live.test_kept import rig
from tests.support.instruments import Track, as_sent, times, tumbling, turning
from tests.support.judging import NO_UNITS, UNNAMED, judged, off_deg
from tests.support.notices import notices

TRACK = tumbling(np.random.default_rng(1), times(20))
INVERSE = TRACK.readings(("wxyz", True, "-z"))


def spin_handling_spin(t):
    """A level spin, which shows little; then tilts, which show all; then another spin."""

    def ease(start, end):
        x = np.clip((t - start) / (end - start), 0, 1)
        return x * x * (3 - 2 * x)

    tilts = np.sin(np.outer(t, [1.9, 2.6])) * 35 * (ease(5, 6) - ease(11, 12))[:, None]
    return Rotation.from_euler("ZYX", np.column_stack([400 * ease(1, 3) + 720 * ease(14, 17), tilts]), degrees=True)


HANDLED = Track.of(spin_handling_spin, times(19, 50)).noisy(np.random.default_rng(2), 0.01, 0.05, 0.005)
COUNTS = HANDLED.readings(
    described=NO_UNITS, quaternion=None, gyro=(HANDLED.gyro_dps * 32.8).round(), accel=(HANDLED.accel_g * 8192).round()
)


def rows_fed_before_the_first_state(readings):
    tracker = Tracker.of(Options(), look_ahead=True)
    return len(readings) * next(fed for fed in itertools.count(1) if len(tracker.feed_readings(readings).states))


@pytest.mark.parametrize("rows", [7, 999, 5000])
def test_only_the_look_ahead_counts_however_it_is_cut(rows, monkeypatch):
    monkeypatch.setattr(judge, "LOOK_AHEAD_ROWS", 500)
    quaternion = np.concatenate([INVERSE.quaternion[:500], TRACK.readings().quaternion[500:]])
    result = judged(replace(INVERSE, quaternion=quaternion), rows=rows)
    assert (result.reading, result.tracker.overturns) == (("wxyz", True, "-z"), 0)


def test_the_look_ahead_is_bounded_and_longer_while_something_is_open(monkeypatch):
    monkeypatch.setattr(judge, "LOOK_AHEAD_ROWS", 4000)
    monkeypatch.setattr(judge, "MAX_LOOK_AHEAD_ROWS", 16_000)
    assert 0 <= rows_fed_before_the_first_state(INVERSE) - judge.LOOK_AHEAD_ROWS < len(INVERSE)
    still = turning([0, 0, 1], 0, t=times(20)).readings()
    assert 0 <= rows_fed_before_the_first_state(still) - judge.MAX_LOOK_AHEAD_ROWS < len(still)


def test_our_own_output_is_not_held_or_judged_and_keeps_its_verdict():
    doubt = Doubt("gyro_unit", ("degrees",), "a guess", "--gyro-unit")
    own = {"processed": True, "basis": "assumed", "checked": ("gravity",), "up": "+z"}
    spinning = turning([0, 0, 1], 90)
    readings = spinning.readings(
        described=own | {"claims": (Claim("gyro_unit", "guessed", doubt),)}, accel=-spinning.accel_g
    )
    assert rows_fed_before_the_first_state(readings) == len(readings)
    result = judged(readings, gyro_unit="deg/s")
    assert (result.tracker.doubts, result.tracker.checked) == ([doubt], ["gravity"])
    assert (result.reading[2], result.tracker.convention.basis) == ("+z", "assumed")
    assert "doubtful" in result.spins[0].flags


def test_evidence_that_overturns_a_guess_starts_a_segment_and_then_live_is_like_a_file():
    live, file = judged(COUNTS, live=True, rows=5), judged(COUNTS)
    assert [round(spin.degrees, -1) for spin in file.spins] == [400, 720]
    assert ("doubtful" in live.spins[0].flags, live.spins[0].degrees) == (True, pytest.approx(200, abs=5))
    assert (live.spins[-1].degrees, live.spins[-1].flags) == (pytest.approx(file.spins[-1].degrees, abs=1), ())
    assert (live.tracker.settled, live.doubts, file.doubts) == (file.tracker.settled, {}, {})
    assert live.states.segment[-1] == live.tracker.overturns == sum(update.overturned for update in live.updates) > 0
    assert ("overturned" in live.tracker.warnings[0], notices(file.tracker)) == (True, [])
    assert live.states.turns[-1] == pytest.approx((400 + 720) / 360, abs=0.05)


def test_the_same_samples_give_the_same_states_at_any_place_in_a_service(tmp_path):
    with rig(tmp_path) as first:
        sensors = [first.sensor, *(first.service.add_sensor(f"imu{n}", "serial", f"port{n}") for n in (1, 2, 3))]
        for sensor in sensors:
            sensor.feed(COUNTS, 1.0)
        states = [sensor.untared_history(0, 100) for sensor in sensors]
    assert states[0].segment[-1] > 0  # a review has overturned the first guess
    for other in states[1:]:
        np.testing.assert_array_equal(other.turns, states[0].turns)


def test_evidence_that_confirms_a_guess_makes_no_break():
    result = judged(HANDLED.readings(described=UNNAMED), live=True, rows=5)
    assert (result.states.segment[-1], notices(result.tracker)) == (0, [])
    assert result.tracker.checked == ["gyro", "gravity"]


@pytest.mark.parametrize("readings", [COUNTS[:600], HANDLED.readings(("xyzw", True, "+y"), UNNAMED)[:600]])
def test_a_live_verdict_does_not_depend_on_the_blocks(readings):
    whole = judged(readings, live=True)
    for rows in (1, 77):
        pieces = judged(readings, live=True, rows=rows)
        np.testing.assert_array_equal(pieces.states.segment, whole.states.segment)
        np.testing.assert_allclose(pieces.states.quaternion, whole.states.quaternion, atol=1e-9)
        assert (pieces.tracker.overturns, pieces.doubts) == (whole.tracker.overturns, whole.doubts)


def test_a_sensor_picked_up_after_a_long_rest_is_judged_within_seconds_and_stays_so():
    rng, tracker = np.random.default_rng(3), Tracker.of(Options())
    moving = Track.of(lambda t: spin_handling_spin(t + 4), times(9))
    rows = np.clip(np.arange(-40_000, 40_000), 0, 900)
    track = Track(np.arange(80_000) / 100, moving.attitude[rows], moving.gyro_dps[rows], moving.accel_g[rows])
    readings = track.noisy(rng, 0.01, 0.05, 0.005).readings(("wxyz", True, "+z"))
    tracker.feed_readings(readings[:40_000])
    assert not tracker.convention.inverse
    assert (tracker.feed_readings(readings[40_000:40_500]).overturned, tracker.convention.inverse) == (True, True)
    assert (tracker.feed_readings(readings[40_500:]).overturned, tracker.convention.inverse) == (False, True)


def test_memory_stays_flat_while_nothing_can_be_settled():
    tracker, still = Tracker.of(Options()), turning([0, 0, 1], 0, t=times(50)[1:]).readings(described=NO_UNITS)
    tracemalloc.start()
    used = []
    for block in range(16):
        tracker.feed_readings(replace(still, ticks=still.ticks + 50 * block))
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(used[8:]) < max(used[:8]) + 100_000 < 6_000_000


def test_a_change_of_claims_or_of_options_keeps_the_evidence():
    tracker, status = Tracker.of(Options()), Doubt("device_status", ("attitude",), "unsure")
    tracker.feed_readings(INVERSE[:1000])
    marked = replace(INVERSE.description, claims=(Claim("device_status", "declared", status),))
    update = tracker.feed_readings(replace(INVERSE[1000:1100], description=marked))
    assert (len(set(update.states.segment)), update.overturned, tracker.doubts) == (1, False, [status])
    changed = tracker.with_options(Options(min_degrees=90))
    assert off_deg(changed.feed_readings(INVERSE[1100:1101]).states.vertical, TRACK.accel_g[1100]) < 0.01
    assert changed.doubts == []


def test_a_tracker_is_judged_and_numbers_its_tricks():
    tracker = Tracker()
    sent = as_sent(HANDLED.attitude, "wxyz", False, "-z")
    tricks = [*tracker.feed(HANDLED.t, sent, HANDLED.gyro_dps, HANDLED.accel_g).tricks, *tracker.finish().tricks]
    assert (tracker.convention.up, tracker.checked, tracker.doubts) == ("-z", ["gyro", "gravity"], [])
    assert [trick.id for trick in tricks] == [1, 2]


@pytest.mark.parametrize("source", ["enu", "ned", "nwu"])
@pytest.mark.parametrize(
    ("world", "east_north_up"),
    [
        ("enu", [[1, 0, 0], [0, 1, 0], [0, 0, 1]]),
        ("ned", [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
        ("nwu", [[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
        ("y-up", [[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
    ],
)
def test_a_world_changes_the_quaternion_and_nothing_that_happened(source, world, east_north_up):
    axes = {"enu": np.eye(3), "ned": [[0, 1, 0], [1, 0, 0], [0, 0, -1]], "nwu": [[0, -1, 0], [1, 0, 0], [0, 0, 1]]}
    in_enu = HANDLED.attitude[:200]
    sent = (Rotation.from_matrix(np.transpose(axes[source])) * in_enu).as_quat(scalar_first=True)
    readings = replace(
        HANDLED.readings()[:200], description=Description(tick_s=1.0), quaternion=sent, gyro=None, accel=None
    )
    own, placed = (judged(readings, frame=source, world=each).states for each in (None, world))
    expected = Rotation.from_matrix(np.transpose(east_north_up)) * in_enu
    assert (Rotation.from_quat(placed.quaternion, scalar_first=True) * expected.inv()).magnitude().max() < 1e-9
    np.testing.assert_allclose(placed.vertical, own.vertical, atol=1e-9)
    assert (placed[-1].turns, placed[-1].heading_deg) == pytest.approx((own[-1].turns, own[-1].heading_deg))


def test_a_world_invents_no_north():
    states = judged(TRACK.readings(("wxyz", False, "-z"))[:300], world="y-up").states
    assert (states.up, states[0].heading_deg) == ("+y", None)
    assert off_deg(states.vertical, TRACK.accel_g[:300]) < 0.01
