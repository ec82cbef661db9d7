"""A [sensors.NAME] table that has no effect is named, by every command."""

from pathlib import Path

import pytest

from imu_service.cli.main import main
from tests.support.cli import run
from tests.support.explorer import analyse, view
from tests.support.server import serve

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


@pytest.mark.parametrize("picked", [[], ["--sensor", "imu0"]])
def test_an_option_for_a_whole_file_is_named_unless_its_sensor_is_read_alone(tmp_path, capsys, picked):
    assert main(["replay", str(DEMO), *picked, *config(tmp_path, "imu0", line='time-unit = "s"')]) == 0
    assert ("time_unit in [sensors.imu0] is not applied" in capsys.readouterr().err) == (not picked)


@pytest.mark.parametrize("command", ["serve", "replay"])
def test_a_table_that_is_no_sensor_s_is_refused(tmp_path, capsys, command):
    (tmp_path / "imu.toml").write_text("[sensor.imu0]\nmin-degrees = 500\n")
    assert main([command, str(DEMO), "--config", str(tmp_path / "imu.toml")]) == 2
    assert "[sensors.NAME]" in capsys.readouterr().err
