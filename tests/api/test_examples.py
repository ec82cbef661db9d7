"""The examples of docs/api.md and the cable how-to, run as they stand but for the port; the fields shown."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from imu_service import Spin, State, Trick
from imu_service.live.sensor_info import SensorInfo
from tests.support.schemas import exactly
from tests.support.server import serve
from tests.support.turntable import Turntable

ROOT = Path(__file__).parents[2]


def example(language):
    [code] = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.DOTALL)
    return code


@pytest.fixture(scope="module")
def run_example():
    def run(language, *command, needs=None):
        if needs and not shutil.which(needs):
            pytest.skip(f"needs {needs}")
        code = example(language).replace(":8000", f":{server.port}")
        direct = os.environ | {"no_proxy": "127.0.0.1"}
        done = subprocess.run([*command, code], cwd=ROOT, env=direct, capture_output=True, text=True, timeout=60)
        assert done.returncode == 0, done.stderr
        return done.stdout

    with serve("--speed", 10) as server:
        server.wait_for_status("streaming")
        yield run


def test_curl(run_example):
    answers = json.loads("[" + run_example("sh", "sh", "-ec", needs="curl").replace("}{", "},{") + "]")
    fields = ("as", "elevation_deg", "seq", "spins", "tare", "summaries")
    assert all(field in answer for field, answer in zip(fields, answers, strict=True))


def test_python(run_example):
    assert re.findall(r"spin (\d+): \d{3,} degrees", run_example("python", sys.executable, "-c")) == ["1", "2", "3"]


def test_javascript(run_example):
    printed = run_example("js", "node", "--experimental-websocket", "-e", needs="node")
    assert re.match(r"(yaw -?\d+\.\d\n)*spin of \d{3,} degrees\n", printed)  # a spin may end before the first state


def test_the_objects_shown_have_the_fields_of_the_schema():
    shown = map(json.loads, re.sub(r"// .*", "", example("jsonc")).split("\n\n\n"))
    for model, fields in zip((State, Spin, Trick, SensorInfo), shown, strict=True):
        exactly(model, fields)


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_cable_how_to(tmp_path):
    def shell(code):
        direct = os.environ | {"no_proxy": "127.0.0.1"}
        return subprocess.check_output(["sh", "-ec", code.replace(":8000", f":{server.port}")], env=direct, text=True)

    page = (ROOT / "docs" / "how-to" / "cable-twist.md").read_text(encoding="utf-8")
    start, set_turns, read = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    arguments = shlex.split(start.replace("/dev/ttyUSB0", str(tmp_path / "ttyIMU")))[2:]
    with Turntable(tmp_path / "ttyIMU") as device:
        with serve(*arguments, cwd=tmp_path) as server:
            server.wait_for_status("streaming", "cable")
            shell(set_turns)
            device.turn(3.25 * 360)
            server.wait_for_spins(1)
            time.sleep(1)  # all that a kill may lose
        with serve(*arguments, cwd=tmp_path) as server:
            server.wait_for_status("streaming", "cable")
            alerts, metrics = shell(read).split("imu_turns", 1)
    assert json.loads(alerts)["alerts"][0]["active"]
    assert [float(line.split()[-1]) for line in metrics.splitlines()] == pytest.approx([1, 3.25], abs=0.01)
