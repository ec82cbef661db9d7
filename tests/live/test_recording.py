"""`--record`, the recording routes and the `record` command."""

import itertools
import os
import shutil
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

from imu_drivers.provenance import Provenance
from imu_drivers.readings import Description, Readings
from imu_service import Doubt, replay
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.export.growing_file import GrowingFile
from imu_service.export.results import provenance_of
from imu_service.live.recorder import Recorder, Recordings
from tests.support.cli import COMMAND, run, summaries, until
from tests.support.server import serve
from tests.support.takes import about_z
from tests.support.turntable import Pusher, Turntable

MEASURES = ("start_t", "end_t", "degrees", "path_degrees", "peak_rate_dps", "vertical")


def measures(spins):
    return [spin[name] for spin in spins for name in MEASURES]


def test_a_recording_is_untared_outlives_a_crash_and_replays_to_the_live_spins(tmp_path):
    with serve("push", "--data", tmp_path, "--record", "--frame", "ned") as server:
        pusher = Pusher(server)
        pusher.spin(400)
        server.call("POST", "/v1/sensors/imu0/tare?full=true")
        pusher.spin(-720)
        live = server.get("/v1/spins")["spins"]
        [file] = server.get("/v1/recordings")["recordings"]
        assert file["active"]
        download = lambda: server.http.get(f"/v1/recordings/{file['name']}").text  # noqa: E731
        until(lambda: download().count("\n") == 1 + pusher.count, "every row, with no stop")
        server.process.kill()
    path = tmp_path / "recordings" / file["name"]
    table = pd.read_csv(path)
    assert (table["yaw_deg"].iloc[-1], table["turns"].iloc[-1]) == pytest.approx((40, 320 / 360))
    assert len(live) == 2
    assert measures(summaries(path)[0]["spins"]) == pytest.approx(measures(live))


@pytest.mark.parametrize("quota", [(), ("--quota-mb", 0.05)])
def test_files_rotate_and_only_a_quota_deletes_them(tmp_path, quota):
    folder = tmp_path / "recordings"
    folder.mkdir()
    (folder / "mine.csv").write_text("x" * 100_000)
    with serve("push", "--data", tmp_path, "--rotate-mb", 0.01, *quota) as server:
        pusher = Pusher(server)
        sensor = server.call("POST", "/v1/sensors/imu0/recording")

        def written_since(before):
            now = server.sensor()
            return now["recording"] != before and now["recording"]["bytes"] and now

        for _ in range(4):
            before = sensor["recording"]
            pusher.rest(1.5)
            sensor = until(lambda before=before: written_since(before), "a write")
        assert server.call("DELETE", "/v1/sensors/imu0/recording")["recording"] is None
        files = server.get("/v1/recordings")["recordings"]
        for name in ("mine.csv", "..%2Fspins.sqlite", "..%5Cspins.sqlite"):
            assert server.http.get(f"/v1/recordings/{name}").status_code == 404
    kept = pd.concat(pd.read_csv(folder / file["name"]) for file in files)["seq"].tolist()
    assert kept == list(range(600 - len(kept), 600))
    assert sum(file["bytes"] for file in files) <= 50_000 if quota else (len(files), len(kept)) == (4, 600)
    assert (folder / "mine.csv").exists()


@pytest.mark.parametrize(("flags", "stop"), [((), "SIGHUP"), (("--raw",), "SIGTERM")])
def test_record_saves_a_device_until_it_is_stopped(tmp_path, flags, stop):
    out = tmp_path / "take"
    command = [*COMMAND, "record", tmp_path / "tty", out, *flags]
    with Turntable(tmp_path / "tty") as device, subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            until(lambda: out.exists() and out.stat().st_size > 1000, "the first samples")
            device.turn(200)
            until(lambda: device.degrees == device.target, "the turn")
            size = out.stat().st_size
            until(lambda: out.stat().st_size > size + (2000 if flags else 20_000), "the rest after it")
        finally:
            process.send_signal(getattr(signal, stop))
        assert b"Saved" in process.communicate(timeout=20)[1]
    assert process.returncode == 0
    assert [spin["degrees"] for spin in summaries(out)[0]["spins"]] == pytest.approx([200], abs=0.1)


def test_record_stops_by_itself_and_never_overwrites(tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    assert run("record", "sim:turntable", first, "--duration", 0.5).returncode == 0
    assert run("record", first, second).returncode == 0
    assert pd.read_csv(second)["t"].tolist() == pytest.approx([n / 100 for n in range(51)])
    done = run("record", "sim:rest", first)
    assert (done.returncode, "exists" in done.stderr, len(pd.read_csv(first))) == (1, True, 51)


@pytest.mark.parametrize("flags", [(), ("--raw",)])
def test_record_does_not_wait_for_a_missing_port(tmp_path, flags):
    done = run("record", tmp_path / "ttyGone", tmp_path / "take.csv", *flags)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "ttyGone" in done.stderr
    assert not list(tmp_path.iterdir())


def turning_states(sensor="imu0", rows=600):
    t = np.arange(rows) / 100
    return about_z(t, 200 * t, sensor=sensor)


def test_a_file_is_created_exclusively_even_while_it_is_empty(tmp_path):
    with closing(GrowingFile(tmp_path / "take.csv")):
        for create in (GrowingFile, Recorder):
            with pytest.raises(FileExistsError):
                create(tmp_path / "take.csv")
    done = run("record", "sim:rest", tmp_path / "take.csv")
    assert (done.returncode, "exists" in done.stderr, (tmp_path / "take.csv").exists()) == (1, True, True)


def replace_by_another(path):
    path.unlink()
    path.write_text("mine")


@pytest.mark.parametrize("quota_bytes", [None, 1e7])
@pytest.mark.parametrize("remove", [os.remove, replace_by_another, lambda path: shutil.rmtree(path.parent)])
def test_a_recording_that_is_deleted_says_so_and_goes_on(tmp_path, remove, quota_bytes):
    recordings, states = Recordings(tmp_path / "recordings", 1e9, quota_bytes), turning_states()
    recorder = recordings.start("imu0")
    remove(first := recorder.path)
    recorder.add(states, Provenance())
    recordings.stop(recorder)
    assert f"{first.name} was deleted" in recorder.describe()["error"]
    assert (recorder.describe()["bytes"], replay(recorder.path).samples) == (recorder.path.stat().st_size, 600)
    assert not first.exists() or first.read_text() == "mine"


@pytest.mark.parametrize("sensors", [1, 24, 270])
def test_the_quota_holds_for_any_number_of_sensors_with_few_open_files(tmp_path, monkeypatch, sensors):
    sizes, writes, append = [], itertools.count(), GrowingFile.append

    def measured_append(file, data, sync=True):
        append(file, data, sync=False)
        if next(writes) % sensors == 0:
            sizes.append(sum(each["bytes"] for each in recordings.describe()))

    monkeypatch.setattr(GrowingFile, "append", measured_append)
    recordings, states = Recordings(tmp_path, 1e8, 200_000), turning_states(rows=2400 // sensors)
    open_before = psutil.Process().num_fds()
    recorders = [recordings.start(f"imu{number}") for number in range(sensors)]
    assert psutil.Process().num_fds() <= open_before + 16
    for recorder in recorders:
        recorder.add(states, Provenance())
    for recorder in recorders:
        recordings.stop(recorder)
    assert [recorder.describe()["error"] for recorder in recorders] == [None] * sensors
    assert 150_000 < sum(file["bytes"] for file in recordings.describe()) <= 200_000
    assert max(sizes) <= 250_000


def test_a_recording_keeps_the_doubts_of_each_row(tmp_path):
    guess = Provenance(doubts=(Doubt("gyro_unit", ("degrees",), "give --gyro-unit"),))
    t = np.arange(800) / 100
    states = about_z(t, np.interp(t, [0.5, 1.5, 5, 6], [0, 360, 360, 720]))
    with closing(Recorder(tmp_path / "a.csv")) as recorder:
        recorder.add(states[:450], guess)
        recorder.add(states[450:], Provenance("inferred", checked=("gravity",)))
    assert pd.read_csv(recorder.path)["doubtful"].tolist() == ["degrees"] * 450 + ["none"] * 350
    summary = replay(recorder.path)
    assert (summary.breaks, summary.doubts, summary.checked) == (0, [], ["gravity"])


def test_a_sensor_named_in_another_script_keeps_its_name(tmp_path):
    with serve("手首-कलाई=sim:demo", "--data", tmp_path, "--record") as server:
        [file] = until(lambda: [f for f in server.get("/v1/recordings")["recordings"] if f["bytes"] > 2000], "rows")
        assert "手首-कलाई," in server.http.get(f"/v1/recordings/{file['name']}").text
    assert file["name"].startswith("手首-कलाई-20")
    assert replay(tmp_path / "recordings" / file["name"]).sensor == "手首-कलाई"


@pytest.mark.parametrize(("first_row", "doubts"), [(0, ["earlier_rows"]), (500, [])])
def test_a_recording_tells_if_it_holds_rows_from_before_a_guess_was_overturned(tmp_path, first_row, doubts):
    demo = pd.read_csv(Path(__file__).parents[2] / "recordings" / "demo.csv")
    tracker = Tracker.of(Options())
    readings = Readings(
        Description(order=None, tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0),
        ticks=demo["time_s"].to_numpy(),
        quaternion=demo[["qx", "qy", "qz", "qw"]].to_numpy(),
        gyro=demo.filter(like="gyro").to_numpy(),
        accel=demo.filter(like="accel").to_numpy(),
    )
    with closing(Recorder(tmp_path / "a.csv")) as recorder:
        for start in (0, 500):
            states = tracker.feed_readings(readings[start : start + 500]).states
            if start >= first_row:
                recorder.add(states, provenance_of(tracker))
    assert (tracker.overturns, [doubt.about for doubt in replay(recorder.path).doubts]) == (1, doubts)


def test_a_recording_reopens_under_the_thresholds_that_were_set_while_it_was_made(tmp_path):
    def degrees(*arguments):
        [summary] = summaries(*arguments)
        assert len({spin["key"] for spin in summary["spins"]}) == len(summary["spins"])
        return [round(spin["degrees"]) for spin in summary["spins"]]

    with serve("push", "--data", tmp_path, "--record") as server:
        pusher = Pusher(server)
        for min_degrees in (60, None, 500, 90):
            server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_degrees": min_degrees})
            pusher.spin(108)
            pusher.spin(360)
        live = [round(spin["degrees"]) for spin in server.get("/v1/spins")["spins"]]
        server.call("DELETE", "/v1/sensors/imu0/recording")
    [path] = (tmp_path / "recordings").iterdir()
    assert degrees(path) == degrees(path, "--from", 0.05) == live == [108, 360, 360, 108, 360]
    assert "--min-degrees 60" in replay(path).warnings[0]
    copy = shutil.copy(path, tmp_path)
    assert [len(each["spins"]) for each in summaries(path, copy, "--jobs", 2, "--min-degrees", 150)] == [4, 4]
    assert [len(each["spins"]) for each in summaries(path, copy, "--jobs", 2)] == [5, 5]
    for export in (tmp_path / "copy.parquet", tmp_path / "copy.mcap"):
        run("replay", path, "--out", export)
        assert degrees(export) == live

    with serve(path, "--speed", 100) as server:
        for min_degrees, count in [(90, 5), (150, 4)]:
            server.wait_for_status("ended")
            assert server.get("/v1/sensors/imu0/settings")["min_degrees"] == min_degrees
            assert len(server.get("/v1/spins")["spins"]) == count
            server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_degrees": 150})
