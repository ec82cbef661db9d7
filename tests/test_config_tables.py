"""A [sensors.NAME] table that has no effect is named, by every command."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from imu_service.cli.main import main
from tests.support.cli import run, summaries
from tests.support.explorer import analyse, view
from tests.support.server import serve
from tests.support.turntable import about_z

DEMO = Path(__file__).parents[1] / "recordings" / "demo.csv"
MISSPELT = "[sensors.imuO] in the config file matches no sensor, so it is not applied: did you mean [sensors.imu0]?"


def config(tmp_path, *names, line="min-degrees = 500"):
    (tmp_path / "imu.toml").write_text("".join(f'[sensors."{name}"]\n{line}\n' for name in names), encoding="utf-8")
    return ["--config", str(tmp_path / "imu.toml")]


@pytest.mark.parametrize("command", ["replay", "identify", "calibrate", "record"])
@pytest.mark.parametrize("name", ["imu0", "imuO"])
def test_a_command_names_a_table_only_if_it_matches_nothing(tmp_path, command, name):
    done = run(command, DEMO, *[tmp_path / "out.csv"] * (command == "record"), *config(tmp_path, name))
    assert [line for line in done.stderr.splitlines() if "[sensors" in line] == [f"warning: {MISSPELT}"] * (
        name != "imu0"
    )


def test_the_service_names_it_at_the_start(tmp_path):
    with serve("push", "手首=push", "arm=push", *config(tmp_path, "imuO", "手首", "arm")) as server:
        [line] = [line for line in server.output.splitlines() if "[sensors" in line]
    assert line.endswith("[sensors.imuO] in the config file matches no sensor so far: did you mean [sensors.imu0]?")


def test_the_explorer_shows_it_beside_the_figures(tmp_path):
    with view(DEMO, *config(tmp_path, "imuO")) as server:
        [recording] = server.get("/v1/explorer/recordings")["recordings"]
        assert analyse(server, recording["id"])[1]["sensors"][0]["warnings"] == [MISSPELT]


def test_in_a_replay_a_table_may_match_in_any_of_the_files(tmp_path, capsys):
    for name in ("arm", "leg"):
        rows = "".join(f"{name},{row / 100},1,0,0,0\n" for row in range(50))
        (tmp_path / f"{name}.csv").write_text(f"sensor,time_s,qw,qx,qy,qz\n{rows}")
    files = [str(tmp_path / "arm.csv"), str(tmp_path / "leg.csv")]
    assert main(["replay", *files, "--jobs", "1", *config(tmp_path, "arm", "leg", "head")]) == 0
    [line] = capsys.readouterr().err.splitlines()
    assert ("[sensors.head]" in line, line.endswith("arm, leg")) == (True, True)


def write_turn(path, header="time,qw,qx,qy,qz", prefixes=("",)):
    """A quarter turn in 251 rows, whose stamps are 1,000 apart."""
    cells = [f"{row * 1000},{','.join(map(str, about_z(row * 0.36)))}" for row in range(251)]
    path.write_text("\n".join([header, *(prefix + row for row in cells for prefix in prefixes)]))
    return path


@pytest.mark.parametrize("way", ["file", "picked", "pipe"])
def test_a_table_s_time_unit_is_applied(tmp_path, way):
    path = write_turn(tmp_path / "a.csv")
    command = [sys.executable, "-m", "imu_service", "replay", "--json", "-" if way == "pipe" else path]
    command += [*["--sensor", "imu0"] * (way == "picked"), *config(tmp_path, "imu0", line='time_unit = "us"')]
    done = subprocess.run(command, input=path.read_bytes(), capture_output=True, check=True)
    assert json.loads(done.stdout)["duration_s"] == pytest.approx(0.25)


def test_each_sensor_of_one_file_has_its_own_time_unit(tmp_path):
    path = write_turn(tmp_path / "a.csv", "sensor,time,qw,qx,qy,qz", ["arm,", "leg,"])
    found = summaries(path, *config(tmp_path, "arm", line='time_unit = "us"'))
    assert [(each["sensor"], each["samples"]) for each in found] == [("arm", 251), ("leg", 251)]
    assert [each["duration_s"] for each in found] == pytest.approx([0.25, summaries(path)[1]["duration_s"]])


def test_a_table_s_columns_open_a_file_that_nothing_else_does(tmp_path):
    path = write_turn(tmp_path / "a.csv", "time_us,a,b,c,d")
    path.write_text(path.read_text().replace("\n", ",7,7\n").replace("d,7,7", "d,e,f") + ",7,7")
    tables = '[sensors.leg]\ncolumns = "w=p,x=q,y=r,z=s"\n[sensors.imu0]\ncolumns = "w=a,x=b,y=c,z=d"\n'
    (tmp_path / "imu.toml").write_text(tables)
    [summary] = summaries(path, "--config", tmp_path / "imu.toml")
    assert summary["turns"] == pytest.approx(0.25)


def test_a_table_s_protocol_is_applied_unless_it_is_another_source_s(tmp_path):
    assert run("replay", DEMO, *config(tmp_path, "imu0", line='protocol = "witmotion"')).returncode == 1
    assert summaries(DEMO, *config(tmp_path, "imu0", line='protocol = "witmotion"\nsource = "/dev/ttyUSB0"'))


@pytest.mark.parametrize("command", ["serve", "replay"])
def test_a_table_that_is_no_sensor_s_is_refused(tmp_path, capsys, command):
    (tmp_path / "imu.toml").write_text("[sensor.imu0]\nmin-degrees = 500\n")
    assert main([command, str(DEMO), "--config", str(tmp_path / "imu.toml")]) == 2
    assert "[sensors.NAME]" in capsys.readouterr().err
