"""Who may read the data folder, and its backup."""

import os
import shutil
import sqlite3
import stat
import sys
from contextlib import closing
from pathlib import Path

import pytest

import imu_service
from imu_service.cli.main import main
from imu_service.export.state_csv import csv_header
from tests.support.cli import run, until
from tests.support.server import serve
from tests.support.turntable import Pusher

RELEASED = Path(__file__).parents[1] / "compatibility"

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


def open_to_others(folder):
    return {path.name for path in (folder, *folder.rglob("*")) if path.stat().st_mode & 0o077}


@posix
@pytest.mark.parametrize("source", ["push", "sim:rest"])
def test_a_new_folder_and_all_in_it_are_private(tmp_path, source):
    home = {"HOME": str(tmp_path), "XDG_DATA_HOME": "", "IMU_SERVICE_DATA": ""}
    with serve(source, "--record", env=home):
        [recording] = tmp_path.rglob("*.csv")
        assert open_to_others(recording.parents[1]) == set()


@posix
@pytest.mark.parametrize(("others", "left_open"), [([], set()), (["notes.txt"], {"data", "notes.txt"})])
def test_the_folder_of_a_release_is_closed_unless_it_holds_other_things_too(tmp_path, others, left_open):
    (data := tmp_path / "data").mkdir()
    (data / "recordings").mkdir()
    shutil.copyfile(RELEASED / "v2" / "spins.sqlite", data / "spins.sqlite")
    for name in others:
        (data / name).touch()
    with serve("push", "--record", "--data", data) as server:
        assert server.get("/v1/spins")["spins"]
        assert open_to_others(data) == left_open


@posix
def test_what_is_shared_with_a_group_stays_so(tmp_path):
    (tmp_path / "spins.sqlite").touch(0o640)
    (tmp_path / "recordings").mkdir(0o750)
    tmp_path.chmod(0o750)
    with serve("push", "--record", "--data", tmp_path):
        files = [*tmp_path.glob("spins.sqlite*"), *tmp_path.glob("recordings/*")]
        assert [stat.S_IMODE(path.stat().st_mode) for path in (tmp_path, *files)] == [0o750, *[0o640] * 4]


def test_a_backup_of_a_running_service_can_be_served_in_its_place(tmp_path):
    data, copy = tmp_path / "data", tmp_path / "backups" / "monday"
    with serve("push", "--record", "--data", data) as server:
        settings = server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_degrees": 300})
        pusher = Pusher(server)
        pusher.spin()
        spins = server.wait_for_spins(1)
        until(lambda: server.sensor()["recording"]["bytes"] > 10_000, "some rows are written")
        done = run("backup", copy, "--data", data)
        assert (done.returncode, "1 recording " in done.stderr) == (0, True), done.stderr
        pusher.spin()
        server.wait_for_spins(2)
    assert {path.name for path in copy.parent.glob("*")} == {"monday"}
    assert {path.name for path in copy.iterdir()} == {"spins.sqlite", "recordings"}
    assert sys.platform == "win32" or open_to_others(copy) == set()
    [recording] = copy.glob("recordings/*")
    assert (data / "recordings" / recording.name).read_bytes().startswith(recording.read_bytes())
    assert imu_service.replay(recording).rejected == {}
    with serve("push", "--data", copy) as restored:
        assert restored.get("/v1/spins")["spins"] == spins
        assert restored.get("/v1/sensors/imu0/settings") == settings


@pytest.fixture
def released(tmp_path):
    (tmp_path / "data" / "recordings").mkdir(parents=True)
    shutil.copyfile(RELEASED / "v1" / "spins.sqlite", tmp_path / "data" / "spins.sqlite")
    return tmp_path / "data"


def test_a_backup_migrates_nothing_and_takes_no_half_row(released, tmp_path):
    files = {"ours.csv": csv_header() + b"imu0,0\nimu0,1", "theirs.csv": b"t,qw\n0,1"}
    for name, content in files.items():
        (released / "recordings" / name).write_bytes(content)
        os.utime(released / "recordings" / name, (1e9, 1e9))
    assert main(["backup", str(tmp_path / "all"), "--data", str(released)]) == 0
    assert main(["backup", str(tmp_path / "small"), "--data", str(released), "--no-recordings"]) == 0
    copies = {path.name: path.read_bytes() for path in tmp_path.glob("all/*/*") if path.stat().st_mtime == 1e9}
    assert copies == files | {"ours.csv": csv_header() + b"imu0,0\n"}
    assert [path.name for path in (tmp_path / "small").iterdir()] == ["spins.sqlite"]
    dumps = []
    for folder in (released, tmp_path / "small"):
        with closing(sqlite3.connect(folder / "spins.sqlite")) as store:
            dumps.append((store.execute("PRAGMA user_version").fetchone(), list(store.iterdump())))
    assert dumps[0] == dumps[1]
    assert dumps[0][0] == (1,)


@pytest.mark.parametrize(
    ("target", "data", "cause"),
    [("data", "data", "exists"), ("copy", "nowhere", "no store"), ("copy", "data", "spins.sqlite")],
)
def test_a_backup_that_fails_says_why_and_leaves_nothing(released, tmp_path, capsys, target, data, cause):
    with (released / "spins.sqlite").open("r+b") as store:
        store.seek(4096)
        store.write(b"\xff" * 4096)
    assert main(["backup", str(tmp_path / target), "--data", str(tmp_path / data)]) == 1
    assert cause in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["data"]
