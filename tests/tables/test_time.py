"""Clocks, their units, and dates as people write them."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from imu_drivers.errors import InputError
from tests.support.tables import ROWS, Q, T, assert_truth, read, table, write

INDEX = np.arange(ROWS)
YEAR_END = datetime(2023, 12, 31, 23, 59, 59, 800_000, UTC)
MOMENTS = [YEAR_END + timedelta(milliseconds=10 * row) for row in range(ROWS)]


def timed(folder, names, *columns, **hints):
    return read(write(folder, table(f"{names}\tqw\tqx\tqy\tqz", *columns, Q, delimiter="\t")), **hints)


@pytest.mark.parametrize(
    ("name", "per_second"),
    [
        *[(name, 1) for name in ("Time (s)", "seconds", "t_sec", "Zeit [s]", "time/s")],
        *[(name, 1e3) for name in ("millis", "timeMs", "TIMESTAMPMS", "t [ms]", "ms")],
        *[(name, 1e6) for name in ("time_us", "TimeUS", "Time (µs)", "micros()")],
        ("stamp_ns", 1e9),
    ],
)
def test_the_unit_in_a_name(tmp_path, name, per_second):
    got = timed(tmp_path, name, (T + 7) * per_second)
    assert_truth(got)
    assert not got.warnings


@pytest.mark.parametrize(
    ("start_s", "per_second", "is_unix"),
    [(start, per, start > 1e9) for start in (0, 1700, 1_700_000_000) for per in (10**3, 10**6, 10**9)],
)
def test_the_unit_from_magnitudes(tmp_path, start_s, per_second, is_unix):
    ticks = start_s * per_second + INDEX * (per_second // 100)
    got = timed(tmp_path, "timestamp", ticks)
    assert_truth(got)
    assert got.ticks.tolist() == ticks.tolist()
    assert not got.warnings
    assert (got.description.unix_origin_s == 0) == is_unix


def test_stamps_in_bursts_keep_their_unit(tmp_path):
    assert timed(tmp_path, "time", INDEX // 4 * 40_000 + INDEX % 4 * 30).description.tick_s == 1e-6


def test_time_unit_outranks_the_name(tmp_path):
    assert_truth(timed(tmp_path, "time_s", INDEX * 10, time_unit="ms"))


def test_wraps_are_passed_on(tmp_path):
    ticks = (2**32 - 55_000 + INDEX * 10_000) % 2**32
    got = timed(tmp_path, "time", ticks)
    assert (got.ticks.tolist(), got.description.tick_s) == (ticks.tolist(), 1e-6)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y/%m/%d %H:%M:%S.%f",
        "%d.%m.%Y %H:%M:%S.%f",
        "%m/%d/%y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%a, %d %B %Y %H:%M:%S.%f GMT",
        "%Y-%m-%dT%H.%M.%S.%f",
        "%Y-%m-%d_%H-%M-%S_%f",
        "%Y%m%dT%H%M%S.%f",
        "%H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_dates_and_clock_times_past_midnight(tmp_path, spelling):
    got = timed(tmp_path, "Time", [moment.strftime(spelling) for moment in MOMENTS])
    assert_truth(got)
    assert (got.description.unix_origin_s == 0) == spelling.endswith(("Z", "GMT"))


@pytest.mark.parametrize("cells", [[f"2 days 00:00:0{t:.6f}" for t in T], [f"{45_000.5 + t / 86_400:.11f}" for t in T]])
def test_durations_and_a_spreadsheets_days(tmp_path, cells):
    assert_truth(timed(tmp_path, "Time", cells))


def test_a_zone_gives_unix_time(tmp_path):
    got = timed(tmp_path, "Time", [f"2024-01-01T05:29:59.{800 + row}+05:30" for row in INDEX])
    assert got.ticks[0] == round(YEAR_END.timestamp() * 1000) * 10**6


@pytest.mark.parametrize("dates", [("01/02/2024", "02/02/2024"), ("02/01/2024", "02/02/2024")])
def test_the_order_of_day_and_month_does_not_matter(tmp_path, dates):
    assert_truth(timed(tmp_path, "Time", [f"{dates[moment.year - 2023]} {moment:%H:%M:%S.%f}" for moment in MOMENTS]))


def test_separate_date_and_time(tmp_path):
    assert_truth(timed(tmp_path, "Date\tTime", [f"{m:%Y-%m-%d}" for m in MOMENTS], [f"{m:%T.%f}" for m in MOMENTS]))


def test_seconds_and_nanoseconds_in_two_columns(tmp_path):
    seconds, nanoseconds = divmod(1_700_000_000 * 10**9 + (90 + INDEX) * 10**7, 10**9)
    assert_truth(timed(tmp_path, "header.stamp.sec\theader.stamp.nanosec", seconds, nanoseconds))


def test_the_device_clock_outranks_the_hosts_which_gives_unix_time(tmp_path):
    host = 1.7e9 + T + np.random.default_rng(0).uniform(0, 0.005, ROWS)
    got = timed(tmp_path, "host_time\tdt\tmillis", host, 0 * T + 0.01, INDEX * 10)
    assert_truth(got)
    np.testing.assert_allclose(got.unix, host, atol=1e-6, rtol=0)


def test_a_counter_keeps_its_gaps_and_has_no_unit(tmp_path):
    counts = INDEX + 3 * (INDEX > 20)
    got = timed(tmp_path, "sample", counts)
    assert (got.ticks.tolist(), got.description.tick_s) == (counts.tolist(), None)


def test_a_clock_that_stands_still_is_none(tmp_path):
    assert timed(tmp_path, "time_s", 0 * T).ticks is None


def test_an_unreadable_stamp_rejects_its_row(tmp_path):
    cells = [f"{t:.2f}" for t in T]
    cells[3], cells[7] = "", "soon"
    got = timed(tmp_path, "time_s", cells)
    assert_truth(got, np.delete(INDEX, [3, 7]))
    assert got.rejected == {"bad_time": 2}


def test_unreadable_time_is_refused_until_a_rate_is_given(tmp_path):
    cells = [f"day 3 tick {row}" for row in INDEX]
    with pytest.raises(InputError, match=r"day 3 tick 0.*--hz"):
        timed(tmp_path, "time", cells)
    assert_truth(timed(tmp_path, "time", cells, hz=100), timed=False)
