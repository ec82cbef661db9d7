"""The Compose files, the Dockerfile and the systemd unit, without Docker or systemd: they run as plain processes."""

import configparser
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from imu_service.simulation.device import VirtualDevice
from tests.support.broker import Mosquitto, program
from tests.support.cli import run, until
from tests.support.server import serve

ROOT = Path(__file__).parents[2]
COMPOSE, SERIAL, UNIT = (
    ROOT / "docker-compose.yml",
    ROOT / "deploy/compose.serial.yml",
    ROOT / "deploy/imu-service.service",
)


def instructions(name):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    return re.findall(rf"^{name} (.*)", text, re.MULTILINE)


IMAGE_ENVIRONMENT = dict(pair.split("=") for pair in instructions("ENV")[0].split() if pair.startswith("IMU_"))


def services(path, **variables):
    def fill(match):
        name, operator, default = match.groups()
        assert name in variables or operator == "-", default
        return variables.get(name, default)

    text = json.dumps(yaml.safe_load(path.read_text())["services"])  # Compose fills variables in after parsing
    return json.loads(re.sub(r"\$\{(\w+):([-?])([^}]*)\}", fill, text))


def as_process(service, stand_ins=None):
    """Only what a container would have to itself is replaced: its addresses, its volume and its device."""
    assert json.loads(instructions("ENTRYPOINT")[0]) == ["imu-service"]
    command, *args = [(stand_ins or {}).get(word, word) for word in service["command"]]
    environment = IMAGE_ENVIRONMENT | service["environment"]
    assert command == "serve"
    assert [volume.split(":")[1] for volume in service["volumes"]] == [environment.pop("IMU_SERVICE_DATA")]
    assert all(port.endswith(f":{environment['IMU_SERVICE_PORT']}") for port in service.get("ports", []))
    return serve(*args, env=environment | {"IMU_SERVICE_HOST": "127.0.0.1", "IMU_SERVICE_PORT": "0"})


def is_healthy(server):
    _python, *args = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])
    environment = os.environ | {"IMU_SERVICE_PORT": str(server.port)}
    return subprocess.run([sys.executable, *args], env=environment, capture_output=True).returncode == 0


def test_the_compose_files_match_the_schema(tmp_path):
    misspelt = tmp_path / "misspelt.yml"
    misspelt.write_text(COMPOSE.read_text().replace("read_only", "readonly"))
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    good, bad = (subprocess.run([*check, *files], capture_output=True) for files in ([COMPOSE, SERIAL], [misspelt]))
    assert (good.returncode, bad.returncode) == (0, 1), good.stdout


def test_nothing_is_open_to_the_network_and_nothing_runs_as_root():
    found = services(COMPOSE)
    assert [name for name, service in found.items() if "profiles" not in service] == ["imu"]
    published = {name: service["ports"] for name, service in found.items() if "ports" in service}
    assert published == {"imu": ["127.0.0.1:8000:8000"], "hub": ["127.0.0.1:8001:8000"]}
    volumes = [volume.split(":")[0] for service in found.values() for volume in service["volumes"]]
    assert len(set(volumes)) == len(volumes)
    assert int(instructions("USER")[-1]) > 0


def test_the_image_is_given_all_that_the_package_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    packages = {Path(path).parts[0] for path in project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]}
    needed = {"pyproject.toml", project["project"]["readme"], *project["project"]["license-files"], *packages}
    copied = {path for line in instructions("COPY") if "--from" not in line for path in line.split()[:-1]}
    let_through = set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert copied == let_through == needed


def test_the_image_alone_does_not_start_without_a_token(tmp_path):
    own = {"IMU_SERVICE_PORT": "0", "IMU_SERVICE_DATA": str(tmp_path)}
    done = run(*json.loads(instructions("CMD")[0]), env=os.environ | IMAGE_ENVIRONMENT | own)
    assert (done.returncode, "give --token" in done.stderr) == (2, True)


def test_the_default_service_is_the_demo_and_its_health_check_tells_the_truth():
    with as_process(services(COMPOSE)["imu"]) as server:
        assert server.wait_for_status("streaming")["source"] == "sim:demo"
        assert is_healthy(server)
    assert not is_healthy(server)


def test_a_token_guards_the_service_and_not_its_health_check():
    with as_process(services(COMPOSE, IMU_TOKEN="secret", IMU_NO_AUTH="false")["imu"]) as server:
        assert server.http.get("/v1/sensors").status_code == 401
        assert server.get("/v1/sensors", token="secret")["sensors"]
        assert is_healthy(server)


def test_the_serial_override_serves_the_device_that_it_passes():
    with VirtualDevice("witmotion") as device:
        service = services(COMPOSE)["imu"] | services(SERIAL, IMU_DEVICE=str(device.path))["imu"]
        outside, inside = service["devices"][0].split(":")
        with as_process(service, {inside: outside}) as server:
            assert server.wait_for_status("streaming")["protocol"] == "witmotion"


def test_the_fleet_profile_brings_spins_from_both_edges_to_the_hub(tmp_path):
    fleet = {name: service for name, service in services(COMPOSE).items() if service.get("profiles") == ["fleet"]}
    config = (ROOT / fleet.pop("broker")["volumes"][0].split(":")[0]).read_text()
    with ExitStack() as running:
        broker = running.enter_context(
            Mosquitto(tmp_path, config.replace("listener 1883", "listener {port} 127.0.0.1"))
        )
        stand_ins = {"mqtt://broker": broker.url}
        hub = {name: running.enter_context(as_process(service, stand_ins)) for name, service in fleet.items()}["hub"]
        sensors = {"edge1.imu0", "edge2.imu0"}
        until(lambda: {spin["sensor"] for spin in hub.get("/v1/spins")["spins"]} == sensors, "a spin from each edge")


@pytest.fixture
def unit():
    parser = configparser.ConfigParser(interpolation=None)
    parser.read(UNIT)
    return parser["Service"]


def test_systemd_accepts_the_unit(unit, tmp_path):
    installed = tmp_path / UNIT.name
    installed.write_text(UNIT.read_text().replace(shlex.split(unit["ExecStart"])[0], sys.executable))
    done = subprocess.run([program("systemd-analyze"), "verify", installed], capture_output=True, text=True)
    assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stderr


def test_the_steps_for_a_pi_give_the_unit_its_groups_and_each_wired_or_wireless_source_its_extra(unit):
    steps = (ROOT / "docs/deploy.md").read_text(encoding="utf-8")
    made = re.findall(r"groupadd -rf (\w+)", steps)
    assert set(unit["SupplementaryGroups"].split()) == {"dialout", *made} >= {"i2c"}
    [extras] = re.findall(rf"{Path(shlex.split(unit['ExecStart'])[0]).parent}/pip install \"\.\[(.*)\]", steps)
    assert {"ble", "i2c", "mavlink", "mqtt"} <= set(extras.split(","))


def test_the_unit_is_restarted_after_a_hangup(unit):
    with serve("sim:rest") as server:
        server.process.send_signal(signal.SIGHUP)
        status = server.process.wait(20)
    assert (status, unit["Restart"]) == (0, "always")  # on-failure passes over a clean exit
    assert str(status) not in unit["RestartPreventExitStatus"].split()


@pytest.mark.parametrize(("machine", "may_lack_avx2"), [("x86_64", True), ("AMD64", True), ("aarch64", False)])
def test_a_pc_gets_the_polars_that_runs_without_avx2(machine, may_lack_avx2):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    wanted = [each for each in map(Requirement, project["dependencies"]) if "rtcompat" in each.extras]
    assert any(each.marker.evaluate({"platform_machine": machine}) for each in wanted) == may_lack_avx2


def test_a_failed_start_names_what_a_pi_needs(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    (tmp_path / "pyproject.toml").write_text("broken")
    done = subprocess.run([sys.executable, tmp_path / "scripts/start.py"], capture_output=True, text=True)
    assert (done.returncode, "apt install python3-dev g++" in done.stderr) == (1, True)


def test_the_units_command_runs_an_edge_from_the_example_config(unit, tmp_path):
    _program, command, flag, path = shlex.split(unit["ExecStart"])
    assert (command, unit["Environment"]) == ("serve", f"IMU_SERVICE_DATA=/var/lib/{unit['StateDirectory']}")
    example = (ROOT / "deploy" / Path(path).name).read_text()
    with Mosquitto(tmp_path) as broker, broker.client("imu/rig1/status") as client:
        edited = re.sub(r"# (publish|node|mqtt-user)", r"\1", example).replace("mqtts://broker.example.org", broker.url)
        (tmp_path / "config.toml").write_text(edited.replace('"auto"', '"push"'))  # auto would open real ports
        with serve(flag, tmp_path / "config.toml"):
            assert client.wait_for("imu/rig1/status")[0]["sensors"] == ["imu0"]
