"""Installs the project on the oldest libraries that it allows, and on the newest Python, and runs a command on each.

    python scripts/check_versions.py CHECK.py [CHECK.py ...]

Each check is run by this Python, with IMU_SERVICE naming the other installation's command. The newest Python comes from
conda-forge, through micromamba.
"""

from __future__ import annotations

import http.client
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from environment import ROOT


def lowest_requirements() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    names = re.findall(r"\w+", extras["all"][0].partition("[")[2])
    return [each.replace(">=", "==") for each in [*project["dependencies"], *(r for n in names for r in extras[n])]]


def oldest_libraries(folder: Path) -> list[str]:
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    return [f"{ROOT}[all]", *lowest_requirements()]


def newest_python(folder: Path) -> list[str]:
    if not (micromamba := shutil.which("micromamba")):
        sys.exit("the newest Python comes from conda-forge: install micromamba")
    subprocess.run([micromamba, "create", "-q", "-y", "-p", folder, "-c", "conda-forge", "python", "pip"], check=True)
    return [str(ROOT)]


def check_unknown_sensor(command: Path) -> None:
    """Older versions of uvicorn can't answer a websocket's opening with an error of ours."""
    with subprocess.Popen([command, "serve", "--port", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            found = next(found for line in server.stdout or () if (found := re.search(r"http://([\d.:]+)", line)))
            connection = http.client.HTTPConnection(found[1], timeout=30)
            opening = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
            connection.request(
                "GET", "/v1/stream?sensor=none", headers=opening | {"Sec-WebSocket-Key": "A" * 22 + "=="}
            )
            if (status := connection.getresponse().status) != http.client.NOT_FOUND:
                sys.exit(f"a websocket for an unknown sensor got {status}")
        finally:
            server.terminate()


def main(checks: list[str]) -> None:
    for make in (oldest_libraries, newest_python):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch) / "env"
            requirements, python = make(folder), folder / "bin" / "python"
            subprocess.run(
                [python, "-m", "pip", "install", "-q", "--disable-pip-version-check", *requirements], check=True
            )
            print(
                f"{make.__name__.replace('_', ' ')}, on {subprocess.check_output([python, '-V'], text=True).strip()}:",
                flush=True,
            )
            command = folder / "bin" / "imu-service"
            check_unknown_sensor(command)
            for check in checks:
                subprocess.run(
                    [sys.executable, check], env=os.environ | {"IMU_SERVICE": shlex.quote(str(command))}, check=True
                )


if __name__ == "__main__":
    main(sys.argv[1:])
