"""Windows at every zoom, against the samples themselves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.analysis.envelope import window_of_states
from imu_service.analysis.explorer import sample_files
from imu_service.analysis.explorer.sample_files import PAGE_ROWS, SampleFiles, SampleWriter
from imu_service.core.states import States

ROWS, HZ = 150_000, 50
BREAK_ROW, LATE_ROW, GYRO_FROM_ROW = 70_001, 20_000, 1000
COLUMNS = 300


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Over an hour of wandering with one-sample peaks, a break of ten minutes, and a gyro that starts late."""
    random = np.random.default_rng(1)
    rows = np.arange(ROWS)
    t = rows / HZ + 600 * (rows >= BREAK_ROW) + 0.5 * (rows >= LATE_ROW)
    euler = np.column_stack(
        [np.cumsum(random.normal(0.02, 0.5, ROWS)), 40 * np.sin(t), 180 + random.normal(0, 2, ROWS)]
    )
    attitude = Rotation.from_euler("ZYX", euler, degrees=True)
    rate, gyro = random.normal(0, 5, (2, ROWS, 3))
    rate[random.integers(ROWS, size=40), 0] = random.uniform(500, 2000, 40)
    gyro[:GYRO_FROM_ROW] = np.nan
    columns = {"t": t, "quaternion": attitude.as_quat(scalar_first=True), "body_rate_dps": rate, "gyro_dps": gyro}
    filler = {"seq": rows, "segment": (rows >= BREAK_ROW).astype(int), "norm": np.ones(ROWS), "turns": 1e6 + t}
    states = replace(States.empty("imu0"), **columns, **filler)

    writer = SampleWriter(tmp_path_factory.mktemp("zoom") / "0")
    writer.add(replace(states[:GYRO_FROM_ROW], gyro_dps=None))
    for part in np.array_split(rows[GYRO_FROM_ROW:], 7):
        writer.add(states[part])
    described = writer.finish("+z", HZ)
    yaw, pitch, roll = attitude.as_euler("ZYX", degrees=True).T
    truth = {"rate": np.linalg.norm(rate, axis=1), "yaw": yaw, "pitch": pitch, "roll": roll, "gy": gyro[:, 1]}
    truth |= {"turns": states.turns, "z": attitude.as_matrix()[:, 2, 2]}
    return SampleFiles(writer.folder), states, truth, described


@pytest.mark.parametrize("span_s", [4000, 900, 130, 20, 7, 0.1])
def test_every_sample_lies_in_the_band_of_its_own_column_and_no_band_is_wider_than_its_samples(recording, span_s):
    files, states, truth, _ = recording
    for from_t in np.random.default_rng(2).uniform(0, max(3600 - span_s, 0), 4):
        window = files.window(from_t, from_t + span_s, COLUMNS)
        assert len(window["t"]) <= COLUMNS + 4
        inside = (states.t >= from_t) & (states.t <= from_t + span_s)
        slot_s = 2 ** np.ceil(np.log2(span_s / COLUMNS)) if window["high"] else 1e-6
        column = np.searchsorted(window["t"] // slot_s, states.t[inside] // slot_s)
        for name, values in truth.items():
            low, high = window["low"][name], (window["high"] or window["low"])[name]
            above = values[inside] - low[column] + 1e-3
            above = above % 360 if name in ("yaw", "roll") else above
            assert not (above < 0).any(), name
            assert not (above > (high - low)[column] + 2e-3).any(), name
        if len(whole := np.unique(column)[1:-1]):
            peaks = [truth["rate"][inside][column == each].max() for each in whole]
            assert (window["high"] or window["low"])["rate"][whole] == pytest.approx(peaks, rel=1e-5)


def test_an_angle_that_flickers_across_its_wrap_is_a_narrow_band(recording):
    window = recording[0].window(0, 3600, COLUMNS)
    assert (window["high"]["roll"] - window["low"]["roll"]).max() < 25


def test_no_line_crosses_a_break_and_gaps_are_listed(recording):
    files, states, _, described = recording
    edges = states.t[[LATE_ROW - 1, LATE_ROW, BREAK_ROW - 1, BREAK_ROW]]
    assert described["gaps"] == [(*edges[:2], False), (*edges[2:], True)]
    window = files.window(0, 3600, COLUMNS)
    assert window["t"][~window["joined"]] == pytest.approx([0, edges[3]], abs=16)
    assert described["series"][-3:] == ("gx", "gy", "gz")


def test_a_page_holds_the_samples_on_both_sides_of_any_time(recording):
    files, states, _, _ = recording
    for row in (0, PAGE_ROWS - 1, PAGE_ROWS, BREAK_ROW - 1, ROWS - 2):
        page = files.page(states.t[row] + 0.001)
        place = list(page["t"]).index(states.t[row])
        assert page["quaternion"][place : place + 2] == pytest.approx(states.quaternion[row : row + 2], abs=1e-6)
    assert files.page(-5)["t"][0] == 0
    assert files.page(1e9)["t"][-1] == states.t[-1]


def test_a_zoom_reads_little_however_long_the_span(recording, monkeypatch):
    read, rows = sample_files._read, []
    monkeypatch.setattr(sample_files, "_read", lambda *args: rows.append(args[3] - args[2]) or read(*args))
    for span_s in (3600, 300, 60):
        rows.clear()
        recording[0].window(0, span_s, COLUMNS)
        assert max(rows) <= 2 * sample_files.FAN_OUT * COLUMNS


def test_a_live_history_keeps_its_peak_too(recording):
    _, states, truth, _ = recording
    assert window_of_states(states, COLUMNS)["high"]["rate"].max() == pytest.approx(truth["rate"].max())
