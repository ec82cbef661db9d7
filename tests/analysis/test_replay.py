import json
import threading
import tracemalloc

import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_service import replay
from imu_service.analysis import reader
from imu_service.analysis.job import Job, report_of, run_job
from imu_service.analysis.report.trace import Tracer
from imu_service.analysis.summarize import summarize
from imu_service.core.options import OptionError, Options
from tests.support.takes import about_z, degrees_apart, turning, write_states, write_take


def test_a_summary_has_the_states_and_numbered_spins(take):
    t, quaternion = turning(("z", 716, 2), ("x", 360, 1))
    summary = replay(take)
    assert summary.states.t == pytest.approx(t)
    assert degrees_apart(summary.states.quaternion, quaternion).max() < 1e-6
    assert [(spin.id, round(spin.degrees)) for spin in summary.spins] == [(1, 716), (2, 360)]
    assert (summary.sensor, summary.rows, summary.duration_s) == ("imu0", len(t), pytest.approx(t[-1]))
    assert summary.turns == pytest.approx(716 / 360, abs=0.01)


def test_attributes_are_named_like_the_fields_of_the_json(take):
    summary = replay(str(take))
    for name, value in json.loads(json.dumps(summary.to_json(), allow_nan=False)).items():
        attribute = getattr(summary, name)
        if name in ("spins", "tricks", "doubts"):
            assert [spin.to_json() for spin in attribute] == value
        else:
            assert (attribute.to_json() if hasattr(attribute, "to_json") else attribute) == value


def test_options_have_the_names_of_the_flags(take):
    assert len(replay(take, min_degrees=400).spins) == 1
    assert replay(take, frame="ned").turns == pytest.approx(-716 / 360, abs=0.01)
    with pytest.raises(OptionError, match="min_degrees"):
        replay(take, min_degree=400)


def test_every_row_is_a_sample_or_rejected(tmp_path):
    t, quaternion = turning(("z", 360, 1))
    quaternion[10], quaternion[20] = 0, np.nan
    summary = replay(write_take(tmp_path / "a.csv", t, quaternion))
    assert (summary.rows, summary.samples, sum(summary.rejected.values())) == (len(t), len(t) - 2, 2)
    assert len(summary.states) == summary.samples


def test_no_usable_sample_is_an_error_with_the_reasons(tmp_path):
    with pytest.raises(InputError, match=r"no usable sample.*50 zero norm"):
        replay(write_take(tmp_path / "a.csv", np.arange(50) / 100, np.zeros((50, 4))))


def test_sensors_come_in_order_of_first_appearance(pair):
    found = [(each.sensor, each.spins[0].id, round(each.turns)) for each in summarize(pair, Options())]
    assert found == [("wrist", 1, 1), ("ankle", 1, -2)]


def test_one_of_several_sensors_is_never_picked_silently(pair):
    with pytest.raises(InputError, match=r"wrist, ankle.*sensor="):
        replay(pair)
    with pytest.raises(InputError, match=r"no sensor 'knee'.*wrist, ankle"):
        replay(pair, sensor="knee")
    assert replay(pair, sensor="ankle").states.turns[-1] == pytest.approx(-2)


def test_the_limit_on_sensors_does_not_hold_for_one_that_is_named(pair, monkeypatch):
    monkeypatch.setattr(reader, "MAX_SENSORS", 1)
    with pytest.raises(InputError, match="--sensor"):
        summarize(pair, Options())
    assert replay(pair, sensor="ankle").samples == 400


def test_a_dead_sensor_does_not_hide_the_others(tmp_path):
    t = np.arange(50) / 100
    dead = about_z(t, 0 * t, sensor="dead")
    dead.quaternion[:] = 0
    dead, alive = summarize(write_states(tmp_path / "a.csv", dead, about_z(t, t, sensor="alive")), Options())
    assert (dead.samples, dead.rows, dead.first, alive.samples) == (0, 50, None, 50)
    assert "dead has no usable sample" in dead.warnings


def test_mounting_our_own_output_again_gets_a_warning(pair, take):
    assert "already applied" in replay(pair, sensor="wrist", mount="90,0,0").warnings[0]
    assert "already applied" not in str(replay(take, mount="90,0,0").warnings)


def test_an_upload_never_shows_the_servers_path(take, tmp_path):
    outcome = run_job(Job(take, Options(), traced=True, name="mine.csv"))
    assert outcome.summaries[0].file == "mine.csv"
    assert "<h1>mine.csv</h1>" in report_of([outcome])
    assert take.name not in json.dumps([outcome.summaries[0].to_json(), report_of([outcome])])
    (tmp_path / "spool").write_bytes(b"")
    error = run_job(Job(tmp_path / "spool", Options(), name="mine.csv")).error
    assert ("mine.csv" in error, "spool" in error) == (True, False)


def test_a_listener_that_fails_leaves_no_reader_behind(take):
    def fail(results):
        raise InputError("full")

    with pytest.raises(InputError, match="full"):
        summarize(take, Options(), listeners=[fail])
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("reader")]


def test_memory_stays_flat_as_a_file_grows(tmp_path):
    def peak_bytes(rows):
        path = tmp_path / f"{rows}.csv"
        path.write_bytes(b"qw,qx,qy,qz\n" + b"0.500000000,0.500000000,0.500000000,0.500000000\n" * rows)
        tracemalloc.start()
        try:
            assert summarize(path, Options(hz=100), listeners=[Tracer()])[0].samples == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak_bytes(100_000)  # what is imported on first use is no growth
    assert peak_bytes(900_000) < 1.25 * peak_bytes(300_000)
