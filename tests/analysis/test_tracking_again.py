"""A recording whose telling motion comes only after the look-ahead."""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from imu_service import replay
from imu_service.analysis.explorer.tasks import perform
from imu_service.analysis.job import Job, run_job
from imu_service.core.judge import judge
from imu_service.core.options import Options
from tests.support.handling import take, write_csv

INVERSE = ("wxyz", True, "+z")


@pytest.fixture(scope="module")
def after_45_minutes():
    return take(2730, [(2712, 2716, 720)], [2702])


@pytest.fixture
def late(tmp_path, monkeypatch):
    """Two turns to the left, sent as world to body, which only the tilt at the end shows."""
    monkeypatch.setattr(judge, "LOOK_AHEAD_ROWS", 500)
    monkeypatch.setattr(judge, "MAX_LOOK_AHEAD_ROWS", 1000)
    return write_csv(tmp_path / "late.csv", take(40, [(3, 7, 720)], [30]).readings(INVERSE))


@pytest.mark.parametrize("fault", ["world to body", "rad/s as °/s"])
def test_a_long_rest_hides_nothing(after_45_minutes, tmp_path, fault):
    raw = {"quaternion": None, "gyro": np.radians(after_45_minutes.gyro_dps)}
    readings = after_45_minutes.readings(INVERSE, **{} if fault == "world to body" else raw)
    summary = replay(write_csv(tmp_path / "take.csv", readings))
    assert [(round(spin.degrees, -1), round(spin.vertical), spin.flags) for spin in summary.spins] == [(720, 1, ())]
    assert (summary.turns, len(summary.states)) == (pytest.approx(2, abs=0.02), len(readings))
    assert (summary.checked, summary.states.segment[-1]) == (["gyro", "gravity"], 0)


def test_whole_numbers_turn_out_to_be_tenths_of_a_degree(after_45_minutes, tmp_path):
    tenths = (after_45_minutes.attitude.as_euler("ZYX", degrees=True) * 10).round().astype(int)
    pl.DataFrame(tenths, ["yaw", "pitch", "roll"]).write_csv(tmp_path / "take.csv")
    assert replay(tmp_path / "take.csv", hz=100).turns == pytest.approx(2, abs=0.02)


def test_a_pipe_cannot_be_read_again_and_says_so(after_45_minutes, tmp_path):
    path = write_csv(tmp_path / "take.csv", after_45_minutes.readings(INVERSE))
    command = [sys.executable, "-m", "imu_service", "replay", "-", "--json", "--strict"]
    done = subprocess.run(command, input=path.read_bytes(), capture_output=True, check=False)
    (doubt,) = json.loads(done.stdout)["doubts"]
    assert (done.returncode, doubt["about"], "degrees" in doubt["affects"]) == (1, "earlier_rows", True)


@pytest.mark.parametrize("resample_hz", [None, 50])
@pytest.mark.parametrize("extension", [".csv", ".parquet", ".jsonl", ".tum", ".mcap"])
def test_an_export_holds_only_the_second_tracking(late, extension, resample_hz):
    out = late.with_name(f"out{extension}")
    assert run_job(Job(late, Options(), destinations={"out": out}, resample_hz=resample_hz)).error is None
    again = replay(out)
    assert (again.turns, again.doubts, again.rejected) == (pytest.approx(2, abs=0.02), [], {})
    assert again.samples == pytest.approx(40 * (resample_hz or 100), abs=1)


def test_a_report_and_a_part_are_right(late):
    low, high = run_job(Job(late, Options(), traced=True, on_two_cores=True)).envelopes["imu0"].extremes("turns")
    assert (low > -0.01, high > 1.99) == (True, True)
    assert replay(late, to=10).turns == pytest.approx(2, abs=0.02)


def test_the_explorer_plots_only_the_second_tracking(late):
    (folder := late.with_name("work")).mkdir()
    task = {"task": "analyse", "path": str(late), "name": "late.csv", "folder": str(folder), "max_samples": 5000}
    assert "done" in perform(task | {"options": {}, "options_by_sensor": {}}, lambda fraction: None)
    turns = np.fromfile(folder / "0" / "turns")
    assert (len(turns), turns[1000]) == (4001, pytest.approx(2, abs=0.02))
