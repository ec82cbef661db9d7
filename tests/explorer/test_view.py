"""`imu-service view`, through its routes."""

import gzip
import json
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import psutil
import pytest

from imu_service.analysis.explorer.flags import given_options
from imu_service.analysis.explorer.folders import find_recordings
from imu_service.analysis.explorer.library import MAX_EXPORTS
from imu_service.core.options import Options
from tests.dashboard.motions import spin, write_csv
from tests.support.cli import COMMAND, until
from tests.support.explorer import analyse, has_ended, view

DEMO = Path(__file__).parents[2] / "recordings" / "demo.csv"
MCAP = Path(__file__).parents[1] / "compatibility" / "v2" / "export.mcap"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("takes")
    (folder / "a notes.txt").write_text("milk\neggs\n")
    write_csv(folder / "take 10.csv", spin(720))
    write_csv(folder / "take 9.csv", spin(400))
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with view(folder, DEMO, "--min-degrees", 200, "--token", "sesame") as server:
        yield server


def listed(server):
    def read():
        recordings = server.get("/v1/explorer/recordings")["recordings"]
        return all("events" in each or "error" in each for each in recordings) and recordings

    return {Path(each["name"]).name: each for each in until(read, "every recording is read")}


def test_the_list_has_each_recording_in_natural_order_and_a_bad_one_stops_no_other(server):
    recordings = listed(server)
    assert list(recordings) == ["a notes.txt", "take 9.csv", "take 10.csv", "demo.csv"]
    assert "a notes.txt" in recordings["a notes.txt"]["error"]
    assert recordings["take 10.csv"]["events"] == 1
    assert recordings["take 10.csv"]["largest"]["degrees"] == pytest.approx(720, abs=5)


def test_a_files_name_changes_no_advice(tmp_path):
    (tmp_path / "runs").mkdir()
    rows = "".join(f"{1000 * row},1,0,0,0\n" for row in range(1, 300))
    (tmp_path / "runs" / "time").write_text(f"time,qw,qx,qy,qz\n{rows}")
    with view(tmp_path / "runs" / "time") as server:
        [doubt] = [each for each in listed(server)["time"]["doubts"] if each["about"] == "time_unit"]
    assert doubt["message"].startswith("column 'time' names no unit")
    assert doubt["message"].endswith("give --time-unit")


def test_the_command_that_it_shows_gives_the_same_events_and_files(server, tmp_path):
    path, result = analyse(server, listed(server)["demo.csv"]["id"], mount="-90,0,12.5", inverse=False, up="-z")
    [shown] = result["sensors"]
    assert "--min-degrees 200" in shown["command"]
    command = [*COMMAND, *shlex.split(shown["command"])[1:]]
    replayed = json.loads(subprocess.check_output([*command, "--json"]))
    assert replayed["spins"]
    assert {name: shown[name] for name in replayed} == replayed

    files = {kind: tmp_path / f"{kind}.csv" for kind in ("out", "spins", "tricks")}
    flags = [word for kind, file in files.items() for word in (f"--{kind}", file)]
    subprocess.run([*command, "--from", "2", "--to", "7.5", *flags], check=True, capture_output=True)
    for kind, file in files.items():
        assert download(server, export(server, path, kind, from_t=2, to_t=7.5)).content == file.read_bytes()


def export(server, path, kind, **part):
    return server.call("POST", f"{path}/export", json={"kind": kind, "format": "csv", **part})["id"]


def download(server, export_id):
    return server.http.get(f"/v1/explorer/exports/{export_id}")


def test_people_who_export_from_one_recording_at_once_each_get_their_own_file(server):
    path, _ = analyse(server, listed(server)["demo.csv"]["id"])
    starts = range(1, MAX_EXPORTS + 1)
    with ThreadPoolExecutor(MAX_EXPORTS) as people:
        ids = list(people.map(lambda from_t: export(server, path, "out", from_t=from_t), starts))
    assert [pl.read_csv(download(server, each).content)["t"][0] for each in ids] == pytest.approx(starts, abs=0.03)
    assert "demo-spins.csv" in download(server, export(server, path, "spins")).headers["Content-Disposition"]
    assert sorted(download(server, each).status_code for each in ids) == [200] * (MAX_EXPORTS - 1) + [404]
    assert len(list(server.scratch.glob("*/*/*.csv"))) == MAX_EXPORTS


def test_it_goes_on_after_the_temporary_folder_is_cleaned(tmp_path):
    (packed := tmp_path / "export.mcap.gz").write_bytes(gzip.compress(MCAP.read_bytes()))  # is unpacked to that folder
    with view(packed) as server:
        [recording] = listed(server).values()
        _, before = analyse(server, recording["id"])
        shutil.rmtree(server.scratch)
        path, after = analyse(server, recording["id"])
        assert after == before
        assert download(server, export(server, path, "out")).status_code == 200


def test_a_file_that_changes_is_read_again(server, folder):
    recording = listed(server)["take 9.csv"]["id"]
    first, _ = analyse(server, recording)
    assert analyse(server, recording)[0] == first
    write_csv(folder / "take 9.csv", spin(-500))
    assert analyse(server, recording)[1]["sensors"][0]["spins"][0]["degrees"] == pytest.approx(500, abs=1)


def test_only_the_last_few_analyses_are_kept(server):
    recording = listed(server)["take 10.csv"]["id"]
    paths = [analyse(server, recording, min_degrees=300 + step)[0] for step in range(6)]
    assert [server.http.get(path).status_code for path in paths] == [404, 404, 200, 200, 200, 200]
    assert len(list(server.scratch.glob("*/*/result.json"))) == 4


def test_it_has_the_guards_of_the_service_and_no_way_to_another_file(server):
    recording = listed(server)["demo.csv"]["id"]
    path, _ = analyse(server, recording)
    start = f"/v1/explorer/recordings/{recording}/analyses"
    for status, method, address, extra in [
        (401, "GET", "/v1/explorer/recordings", {"headers": {"Authorization": ""}}),
        (403, "POST", start, {"json": {}, "headers": {"Origin": "http://example.org"}}),
        (422, "POST", start, {"json": {"path": "other.csv"}}),
        (422, "POST", start, {"json": {"min_degrees": "many"}}),
        (404, "POST", "/v1/explorer/recordings/demo.csv/analyses", {"json": {}}),
        (404, "POST", "/v1/explorer/uploads", {"content": b"t,qw"}),
        (422, "GET", f"{path}/sensors/0/samples?t=0&tt=1", {}),
        (404, "GET", f"{path}/sensors/7/samples?t=0", {}),
        (422, "GET", f"{path}/sensors/0/window?from_t=5&to_t=1&columns=100", {}),
        (422, "GET", f"{path}/sensors/0/window?from_t=0&to_t=1&columns=1000000", {}),
        (422, "POST", f"{path}/export", {"json": {"kind": "out", "format": "exe"}}),
    ]:
        assert server.http.request(method, address, **extra).status_code == status, address
    listening = [each.laddr.ip for each in psutil.Process(server.process.pid).net_connections() if not each.raddr]
    assert listening == ["127.0.0.1"]


@pytest.mark.parametrize("stop", ["terminate", "kill"])
def test_however_it_ends_it_leaves_no_process_and_no_file(stop):
    with view(DEMO) as server:
        analyse(server, listed(server)["demo.csv"]["id"])
        assert server.http.get("/", headers={"Host": "example.org"}).status_code == 403
        children = psutil.Process(server.process.pid).children()
        getattr(server.process, stop)()
        until(lambda: children and all(map(has_ended, children)), "its processes have gone")
        until(lambda: not list(server.scratch.iterdir()), "its files have gone")


def test_a_folder_s_recordings_are_not_its_companions_pictures_or_links_out_of_it(tmp_path):
    names = ["a.csv", "a.mp4", ".a.csv", "phone/Orientation.csv", "phone/Gyroscope.csv", "phone/Metadata.csv"]
    for name in [*names, "bag/metadata.yaml", "bag/bag_0.db3", "../outside.csv"]:
        (tmp_path / "takes" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "takes" / name).touch()
    (tmp_path / "takes/link.csv").symlink_to(tmp_path / "outside.csv")
    found = [path.relative_to(tmp_path / "takes").as_posix() for path in find_recordings([tmp_path / "takes"])]
    assert found == ["a.csv", "bag", "phone/Orientation.csv"]


def test_options_survive_their_trip_as_text():
    options = Options(mount=(1e-7, -20, 0.5), columns="t=1,w=Quat W", inverse=False, gyro_unit=0.07, min_degrees=1e9)
    assert Options.of(json.loads(json.dumps(given_options(options)))) == options


@pytest.mark.parametrize(
    ("operand", "code", "cause"), [("gone.csv", 1, "no file"), (".", 1, "no rec"), ("-", 2, "record")]
)
def test_nothing_to_show_is_one_line(tmp_path, operand, code, cause):
    done = subprocess.run([*COMMAND, "view", operand], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (code, 1)
    assert cause in done.stderr
