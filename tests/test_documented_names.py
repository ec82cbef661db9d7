"""All that the manual shows exists: commands, flags, routes, metrics, columns and Python names.

The manual is the promise to users' programs. Examples that need a device or a server run beside its tests.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import imu_service
from imu_service.cli.commands import COMMANDS, command_parser
from imu_service.cli.flags import parse_command
from tests.support.chip import CHEAP, calibration_poses, motion, write
from tests.support.cli import run, summaries
from tests.support.server import serve

ROOT = Path(__file__).parents[1]
DEMO = ROOT / "recordings" / "demo.csv"
MANUAL = {
    path.name: path.read_text(encoding="utf-8")
    for path in (ROOT / "README.md", ROOT / "CHANGELOG.md", *(ROOT / "docs").rglob("*.md"))
}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL[page], re.DOTALL)


def commands(text):
    return [shlex.split(line, comments=True) for line in re.findall(r"^imu-service (.*)", text, re.MULTILINE)]


def first_column(page, heading):
    """The words in code, in the first column of the first table after this text."""
    table = re.search(r"^\|-.*\n((?:\|.*\n)+)", MANUAL[page].split(heading, 1)[1], re.MULTILINE)[1]
    return [word for row in table.splitlines() for word in re.findall(r"`(.*?)`", row.split("|")[1])]


@pytest.fixture(scope="module")
def server():
    with serve() as server:
        server.wait_for_status("streaming")
        yield server


@pytest.mark.parametrize("words", commands("\n".join(MANUAL.values())), ids=" ".join)
def test_each_command_line_is_understood(words):
    assert parse_command(command_parser(words[0]), words[1:])


def test_each_flag_belongs_to_a_command():
    helps = " ".join(command_parser(name).format_help() for name in COMMANDS)
    known = {*re.findall(r"--[a-z][a-z-]*", helps), "--version"}
    shown = set(re.findall(r"`(--[a-z][a-z-]*)", " ".join(MANUAL.values())))
    assert len(shown) > 50
    assert shown - known == set()


def test_each_route_is_served_with_its_parameters(server):
    paths = server.get("/openapi.json")["paths"]
    methods = []
    for word in first_column("api.md", "## Routes"):
        method, route = re.fullmatch(r"([A-Z]*) ?(.*)", word).groups()
        methods = [*methods, method] if method else methods or ["GET"]
        if route:
            path, _, query = route.partition("?")
            operations = [paths[f"/v1/{path}"][method.lower()] for method in methods]
            served = {each["name"] for operation in operations for each in operation.get("parameters", ())}
            assert set(re.findall(r"(\w+)=", query)) <= served, word
            methods = []


def test_each_metric_is_described(server):
    described = re.findall(r"# HELP imu_(\w+)", server.http.get("/metrics").text)
    shown = [name for name in first_column("api.md", "## Metrics") if "…" not in name]
    assert [name for name in shown if not any(each.startswith(name) for each in described)] == []


def test_a_summary_has_the_fields_shown():
    assert set(first_column("replay.md", "## `--json`")) == summaries(DEMO)[0].keys()


def test_our_table_has_the_columns_shown(tmp_path):
    run("replay", DEMO, "--out", tmp_path / "a.csv")
    header = (tmp_path / "a.csv").read_text(encoding="utf-8").partition("\n")[0].split(",")
    firsts = [name for name in header if not re.search(r"_[yz](_|$)", name)]  # x stands for all three
    assert first_column("replay.md", "### Our table format") == firsts


def test_the_python_names_shown_are_the_public_ones():
    shown = {*first_column("python.md", "## Types"), "replay", "Tracker", "rotation"}
    assert shown == set(imu_service.__all__)
    assert all(getattr(imu_service, name) for name in shown)
    tracker = imu_service.Tracker()
    for member in first_column("python.md", "## Your own samples")[1:]:
        getattr(tracker, member.partition("(")[0])


def test_the_simulators_examples(tmp_path):
    [code] = examples("simulator.md", "python")
    exec(code, {})
    [words] = [words for words in commands(MANUAL["simulator.md"]) if "--out" in words]
    assert run(*words, cwd=tmp_path).returncode == 0
    assert imu_service.replay(tmp_path / words[-1]).spins


def test_the_readmes_replay(tmp_path):
    shutil.copytree(ROOT / "recordings", tmp_path / "recordings")
    [words] = [words for words in commands(MANUAL["README.md"]) if words[0] == "replay"]
    assert "360 spin" in run(*words, cwd=tmp_path).stdout


def test_calibrating_from_a_recording(tmp_path):
    chip = CHEAP.but(accel_offset_g=(0.04, -0.03, 0.06))
    write(tmp_path / "poses.csv", chip.rows(calibration_poses()))
    write(tmp_path / "ride.csv", chip.rows(motion(5)))
    printed = [run(*words, cwd=tmp_path).stdout for words in commands(examples("calibrate.md", "sh")[-1])]
    assert "the accelerometer" in printed[-1]


def test_the_services_config_file_and_pushed_sample(tmp_path):
    [config], [body] = examples("service.md", "toml"), examples("service.md", "json")
    (tmp_path / "config.toml").write_text(config.replace("/dev/ttyUSB0", "push"), encoding="utf-8")
    with serve("--config", tmp_path / "config.toml", "--data", tmp_path / "data") as server:
        assert server.get("/v1/sensors/arm/settings")["min_degrees"] == 150
        headers = {"Content-Type": "application/json"}
        server.call("POST", "/v1/sensors/arm/samples", content=body, headers=headers)
        server.wait_for_status("streaming", "arm")
