"""Clocks that wrap, restart, clump and leave gaps."""

import numpy as np
import pytest
from pytest import approx

from imu_drivers.readings import Description, Readings
from imu_service import States, Tracker
from imu_service.core.options import Options
from tests.support.motions import Z, about, attitudes, eased, rest, steady, track, with_noise, wxyz
from tests.support.notices import notices

SPIN = attitudes(rest(1), steady(Z, 1080, 360), rest(1))
T = np.arange(len(SPIN)) / 100


@pytest.mark.parametrize(
    ("stamps", "unit"),
    [([4294962296, 5000], "us"), ([65530, 4], "ms"), ([2**31 - 5000, 5000 - 2**31], "us"), ([4294.962296, 0.005], "s")],
)
def test_a_wrap_is_an_ordinary_step(stamps, unit):
    states = track(about(Z, [0, 1]), stamps, time_unit=unit).states
    assert (states.t[1], states.segment[1], states.rate_dps[1]) == approx((0.01, 0, 100))


def test_nothing_is_summed_across_a_restart():
    states = track(about(Z, [0, 1, 11, 12]), [8990000, 9000000, 5000, 15000], time_unit="us").states
    assert states.segment.tolist() == [0, 0, 1, 1]
    assert states.turns[-1] == approx(2 / 360)
    assert (np.diff(states.t) > 0).all()


@pytest.mark.parametrize("origin_s", [0, 1.8e9])
def test_a_clock_that_is_set_back_changes_nothing(origin_s):
    (spin,) = track(SPIN, origin_s + T - (T > 1.5)).spins
    assert (spin.degrees, spin.duration_s, spin.flags) == (approx(1080), approx(3, abs=1e-5), ())


@pytest.mark.parametrize("leap_s", [1.8e9, 1e18])
def test_a_clock_that_is_set_years_ahead_is_a_break(leap_s):
    run = track(SPIN, T + leap_s * (T > 0.5) * (1 + T * 1e-12))
    assert (run.states.segment[-1] > 0, run.states.t[-1] < 1e8) == (True, True)
    assert "--time-unit" in run.tracker.warnings[0]


def test_epoch_nanoseconds_keep_their_digits():
    stamps = 1_797_854_400_123_456_789 + np.arange(3) * 1_000_001
    assert track(about(Z, [0, 1, 2]), stamps, time_unit="ns").states.t.tolist() == [0, 0.001000001, 0.002000002]


@pytest.mark.parametrize("stamp", [np.nan, 0.0, 900.0, 1.98])
@pytest.mark.parametrize("count", [1, 3])
def test_a_wrong_stamp_costs_one_sample(stamp, count):
    t = T.copy()
    t[200 : 200 + count] = stamp
    run = track(SPIN, t)
    assert (run.degrees, run.tracker.rejected) == (approx([1080]), {"bad_time": count})
    assert run.states.t[-1] == approx(5)


@pytest.mark.parametrize("is_backwards_first", [True, False])
def test_one_doubt_about_the_stamps_does_not_hide_another(is_backwards_first):
    motion = attitudes(rest(10), steady(Z, 1080, 360), rest(1))
    t = np.arange(len(motion)) / 100
    backwards, set_back = (100, (400, 600)) if is_backwards_first else (600, (100, 300))
    t[backwards : backwards + 6] = t[backwards : backwards + 6][::-1] - 0.1
    for row in set_back:
        t[row:] -= 0.2
    run = track(motion, t)
    told = " ".join(doubt.message for doubt in run.tracker.doubts if doubt.about == "stamps")
    assert ("time runs backwards" in told, "step back again and again" in told) == (True, True)
    assert [spin.flags for spin in run.spins] == [("doubtful",)]


def test_rows_that_run_backwards_are_not_played_in_reverse():
    run = track(SPIN[::-1], T[::-1])
    assert run.spins == []
    assert "backwards" in notices(run.tracker)[0]


@pytest.mark.parametrize("within_clump_s", [0, 5e-5])
def test_stamps_in_clumps_give_an_even_rate(within_clump_s):
    t = np.ceil(np.arange(1000) / 200 / 0.016 + 1e-9) * 0.016
    t += within_clump_s * (np.arange(1000) - t.searchsorted(t))
    states = track(about(Z, np.arange(1000)), t).states
    assert (np.diff(states.t) > 0).all()
    assert states.rate_dps[20:] == approx(200, rel=0.03)


@pytest.mark.parametrize("stall_s", [0.06, 0.3, 0.8])
def test_the_backlog_of_a_logger_that_stalled_is_spread_over_the_stall(stall_s):
    t, late = T.copy(), (T > 2) & (2 + stall_s - 1e-9 > T)
    t[late] = 2 + stall_s - 0.002 + 2e-5 * np.arange(late.sum())
    assert track(SPIN, t).states.t == approx(T)


@pytest.mark.parametrize(("period_s", "spacing_s"), [(0.25, 2e-5), (1, 2e-5), (0.5, 5e-4)])
def test_rows_stamped_one_by_one_as_a_batch_is_read(period_s, spacing_s):
    batch = np.floor(np.arange(900) / 100 / period_s + 1e-9)
    t = batch * period_s + spacing_s * (np.arange(900) - batch.searchsorted(batch))
    (spin,) = track(about(Z, np.clip(np.arange(900) - 300, 0, 400) * 7.2), t).spins
    assert (spin.degrees, spin.peak_rate_dps) == (approx(2880), approx(720, rel=0.02))


def test_a_backlog_at_the_very_end_does_not_lengthen_the_recording():
    assert track(SPIN, np.where(T > 4.2, 5, T)).states.t == approx(T)


def test_a_short_dropout_among_clumps_is_a_gap():
    kept = (T < 2) | (T > 2.08)
    (spin,) = track(SPIN[kept], np.ceil(T[kept] / 0.016 + 1e-9) * 0.016).spins
    assert (spin.degrees, spin.peak_rate_dps) == (approx(1080), approx(360, rel=0.1))


@pytest.mark.parametrize(("hz", "hold", "sigma_deg"), [(200, 4, 0), (1000, 1, 0.3)])
def test_a_gap_is_bridged_among_held_values_or_noise(hz, hold, sigma_deg):
    path = with_noise(attitudes(rest(1, hz), steady(Z, 2880, 720, hz), rest(1, hz)), sigma_deg)
    rows = np.r_[: 3 * hz, round(3.3 * hz) : len(path)]
    assert track(path[rows // hold * hold], rows / hz).degrees == approx([2880], abs=1)


def test_a_value_that_freezes_for_over_half_a_turn_is_bridged():
    rows = np.arange(len(T))
    (spin,) = track(SPIN[np.where((rows > 200) & (rows < 256), 200, rows)], 0.8 * T).spins
    assert (spin.degrees, spin.flags) == (approx(1080), ("bridged",))


def test_stamps_in_whole_seconds_are_spread():
    (spin,) = track(SPIN, np.floor(T)).spins
    assert (spin.degrees, spin.duration_s, spin.peak_rate_dps) == approx((1080, 3, 360))


def test_a_clump_is_not_spread_over_the_gap_after_it():
    t = np.repeat(np.arange(200) * 0.02, 2) + 30 * (np.arange(400) >= 200)
    states = track(about(Z, np.arange(400)), t).states
    assert states.t[199] == approx(1.99)
    assert states.segment[[199, 200]].tolist() == [0, 1]


def test_a_clock_that_stands_still_gets_a_warning_and_no_growing_buffer():
    tracker = Tracker()
    assert len(tracker.feed(np.zeros(10_000), np.tile([1, 0, 0, 0], (10_000, 1))).states) > 5000
    assert "--hz" in notices(tracker)[0]


def test_hz_replaces_the_clock_and_its_absence_is_a_warning():
    given, assumed = Tracker(hz=50), Tracker()
    assert given.feed(None, wxyz(SPIN)).states.t == approx(2 * T)
    assert assumed.feed(None, wxyz(SPIN)).states.t == approx(T)
    assert (notices(given), "--hz" in notices(assumed)[0]) == ([], True)


@pytest.mark.parametrize(("dps", "gap_s"), [(1200, 0.3), (400, 0.95), (100, 0.5), (5000, 0.04)])
def test_a_gap_in_a_steady_spin_is_bridged(dps, gap_s):
    path = attitudes(rest(1), steady(Z, 4 * dps, dps), rest(1))
    t = np.arange(len(path)) / 100
    kept = (t <= 2) | (t >= 2 + gap_s)
    run = track(path[kept], t[kept])
    assert (run.degrees, run.spins[0].flags) == (approx([4 * dps]), ("bridged",))
    assert run.states.turns[-1] == approx(4 * dps / 360)


@pytest.mark.parametrize(("dps_after", "gap_s"), [(720, 1.2), (300, 0.6)])
def test_a_long_gap_or_an_unsteady_one_is_a_break(dps_after, gap_s):
    path = attitudes(rest(1), steady(Z, 1440, 720), steady(Z, 3 * dps_after, dps_after), rest(1))
    t = np.arange(len(path)) / 100
    kept = (t <= 2.7) | (t >= 2.7 + gap_s - 1e-9)
    run = track(path[kept], t[kept])
    assert run.degrees == approx([1.7 * 720, (3.3 - gap_s) * dps_after])
    assert [spin.flags for spin in run.spins] == [("cut",), ("cut",)]
    assert run.states.turns[-1] == approx(sum(run.degrees) / 360)


def test_finishing_cuts_a_spin_and_the_way_since_is_no_motion():
    tracker = Tracker()
    tracker.feed(np.arange(201) / 100, wxyz(about(Z, np.clip(np.arange(-100, 101) * 2, 0, None))))
    (event,) = tracker.finish().events
    assert (event.type, event.spin.degrees, event.spin.flags) == ("spin_end", approx(200), ("cut",))
    state = tracker.feed([4, 4.01], wxyz(about(Z, [290, 290]))).states[-1]
    assert (state.segment, state.t, state.turns, state.rate_dps) == approx((1, 4.01, 200 / 360, 0))


def test_after_finishing_the_clock_may_start_again():
    tracker, q = Tracker(), wxyz(about(Z, [0, 1, 2]))
    tracker.feed([0, 0.01, 0.02], q)
    tracker.finish()
    states = tracker.feed([0, 0.01, 0.02], q).states
    assert (states.t, states.segment[0]) == (approx([0.03, 0.04, 0.05]), 1)
    assert (tracker.rejected, notices(tracker)) == ({}, [])


def arrive(angles_deg, arrivals_s, counter=None, polled=False):
    """Feed a live tracker what has come by each arrival time."""
    tracker, q = Tracker.of(Options()), wxyz(about(Z, angles_deg))
    blocks = []
    for arrival_s in np.unique(arrivals_s):
        rows = arrivals_s == arrival_s
        ticks = None if counter is None else counter[rows]
        readings = Readings(Description(wrap_ticks=(256,), polled=polled), ticks=ticks, quaternion=q[rows])
        blocks.append(tracker.feed_readings(readings, 500 + arrival_s, 1.8e9 + arrival_s).states)
    return tracker, States.concatenate([*blocks, tracker.finish().states])


def test_a_clock_is_fitted_to_arrivals_in_clumps():
    tracker, states = arrive(np.arange(2000), np.ceil(np.arange(2000) / 200 / 0.016 + 1e-9) * 0.016)
    assert states.rate_dps[20:] == approx(200, rel=0.03)
    assert (tracker.clock, tracker.hz, notices(tracker)) == ("fitted", approx(200, rel=0.002), [])
    assert states.unix[-1] == approx(1.8e9 + 10, abs=0.02)


def test_a_host_that_stalls_does_not_show_in_the_rate():
    arrivals_s = np.arange(1000) / 100 + np.random.default_rng(0).uniform(0, 0.003, 1000)
    arrivals_s[500:560] = arrivals_s[560]
    assert arrive(np.arange(1000), arrivals_s)[1].rate_dps[100:] == approx(100, rel=0.01)


@pytest.mark.parametrize("stall_s", [0.08, 0.4, 1.5])
@pytest.mark.parametrize("start", [0, 60, 500])
def test_a_backlog_that_comes_in_several_reads_is_no_gap(stall_s, start):
    arrivals_s, late = np.arange(1000) / 100, slice(start, start + round(stall_s * 100))
    arrivals_s[late] = arrivals_s[late.stop] - 0.001 + (np.arange(late.stop - start) // 5) * 1e-5
    states = arrive(np.arange(1000), arrivals_s)[1]
    assert (len(states), states.segment[-1]) == (1000, 0)
    assert states.rate_dps[late.stop + 60 :] == approx(100, rel=0.03)


def test_samples_lost_on_the_way_leave_a_gap_in_fitted_time():
    rows = np.r_[0:500, 550:1000]
    states = arrive(rows, rows / 100)[1]
    assert (states.t, states.rate_dps[1:]) == (approx(rows / 100), approx(100))


def test_a_polled_device_is_timed_by_its_arrivals():
    arrivals_s = np.cumsum(np.random.default_rng(0).choice([0.01, 0.012, 0.04], 300))
    assert arrive(arrivals_s * 200, arrivals_s, polled=True)[1].rate_dps[1:] == approx(200)


def test_rows_lost_in_a_very_fast_spin_cost_no_turns():
    path = attitudes(rest(1, 50), eased(Z, 20_000, 5, 50), rest(1, 50))
    kept = np.random.default_rng(0).random(len(path)) > 0.1
    run = track(path[kept], np.flatnonzero(kept) / 50)
    assert (run.degrees, run.tracker.rejected) == (approx([20_000], abs=0.1), {})


def test_a_counter_that_wraps_tells_which_samples_were_lost():
    rows = np.flatnonzero(np.random.default_rng(0).random(2000) > 0.3)
    states = arrive(rows, np.ceil(rows / 200 / 0.016 + 1e-9) * 0.016, rows % 256)[1]
    assert states.rate_dps[400:] == approx(200, rel=0.02)


def test_a_recorded_segment_breaks_the_replay():
    q = wxyz(attitudes(eased(Z, 1000, 4)))
    segment = (np.arange(len(q)) > 200).astype(np.int64) + 7
    t = 50 + np.arange(len(q)) / 100
    tracker = Tracker.of(Options())
    updates = (
        tracker.feed_readings(Readings(Description(tick_s=1, processed=True), None, t, q, segment=segment)),
        tracker.finish(),
    )
    spins = [event.spin for update in updates for event in update.events if event.type == "spin_end"]
    assert [spin.degrees for spin in spins] == approx([500, 495], abs=0.1)
    assert spins[0].end_t == 52


def doubted(run):
    return {quantity for doubt in run.tracker.doubts for quantity in doubt.affects}


@pytest.mark.parametrize(("start", "count"), [(50, 1), (150, 50), (100, 290)])
@pytest.mark.parametrize("cuts", [(), range(1, 600)])
def test_rows_that_are_sent_again_count_once(start, count, cuts):
    rows = np.r_[: start + count + 1, start : len(T)]
    run = track(SPIN[rows], T[rows], cuts=cuts)
    assert (run.degrees, run.tracker.rejected) == (approx([1080]), {"repeated": count + 1})
    assert (run.states.t, notices(run.tracker)) == (approx(T), [])


def test_the_same_values_after_a_restart_or_a_wrap_are_new_rows():
    still = about(Z, np.zeros(1400))
    assert len(track(still, np.tile(np.arange(700) / 100, 2)).states) == 1400
    assert len(track(still, np.arange(1400) * 64 % 2**16, time_unit="ms").states) == 1400


@pytest.mark.parametrize(("row", "stamp"), [(0, 0), (0, 99_999), (-1, 99_999), (-1, 5010)])
def test_a_wrong_first_or_last_stamp_does_not_stretch_the_duration(row, stamp):
    t = 5000 + T
    t[row] = stamp
    run = track(SPIN, t)
    assert (run.degrees, run.states.t[-1]) == (approx([1080]), approx(5, abs=0.011))
    assert "time" not in doubted(run)


def test_a_first_wait_that_could_be_real_is_kept_or_doubted():
    kept, left_out = (track(SPIN, T + wait_s * (T > 0)) for wait_s in (3, 40))
    assert (kept.states.t[-1], left_out.states.t[-1]) == approx((8, 5))
    assert ("time" in doubted(kept), "time" in doubted(left_out)) == (False, True)


def test_a_gap_after_the_first_sample_is_a_break_but_a_slow_pace_is_none():
    angles = np.r_[0, 100 + np.arange(100)]
    states = track(about(Z, angles), np.r_[0, 2 + np.arange(100) / 100]).states
    assert (states.segment[1], states.turns[-1]) == (1, approx(99 / 360))
    assert track(about(Z, np.arange(9) * 10), np.arange(9) * 20.0).states.turns[-1] == approx(80 / 360)


def test_stamps_that_step_back_again_and_again_are_a_doubt():
    assert "time" in doubted(track(SPIN, T - 0.3 * (T // 1)))
    assert "time" not in doubted(track(SPIN, T - 0.3 * (T > 2)))


@pytest.mark.parametrize(("period_s", "spacing_s"), [(0.5, 0.003), (0.1, 0.004), (0.25, 0.006)])
@pytest.mark.parametrize("cuts", [(), range(1, 500)])
def test_a_batch_that_is_stamped_slowly_is_no_burst_of_motion(period_s, spacing_s, cuts):
    batch = np.floor(T / period_s + 1e-9)
    t = batch * period_s + spacing_s * (np.arange(len(T)) - batch.searchsorted(batch))
    (spin,) = track(SPIN, t, cuts=cuts).spins
    assert (spin.degrees, spin.peak_rate_dps, spin.flags) == (approx(1080), approx(360, rel=0.02), ())


def test_a_logger_that_really_pauses_keeps_its_stamps():
    kept = np.arange(len(T)) % 20 < 12
    run = track(SPIN[kept], T[kept])
    assert (run.degrees, run.states.t) == (approx([1080]), approx(T[kept]))


@pytest.mark.parametrize("seed", range(5))
def test_rows_lost_behind_clumped_stamps_do_not_raise_the_peak(seed):
    kept = np.random.default_rng(seed).random(len(T)) > 0.1
    (spin,) = track(SPIN[kept], np.ceil(T[kept] / 0.016 + 1e-9) * 0.016).spins
    assert spin.peak_rate_dps == approx(360, rel=0.1)


def test_a_stamp_may_fall_after_raw_sensors_have_given_way_to_an_attitude():
    tracker, timed = Tracker.of(Options()), Description(tick_s=0.01, gyro_to_dps=1)
    tracker.feed_readings(Readings(timed, ticks=np.arange(20), gyro=np.zeros((20, 3))))
    ticks = np.r_[20:40, 30, 40:50]
    tracker.feed_readings(Readings(timed, ticks=ticks, quaternion=wxyz(about(Z, ticks))))
    tracker.finish()
    assert (tracker.samples, tracker.rejected) == (50, {"repeated": 1})
