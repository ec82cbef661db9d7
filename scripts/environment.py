"""Makes the project's own virtual environment, .venv, with nothing but Python and pip."""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
LEAST_PYTHON = (3, 11)


def install(extra: str) -> None:
    """Install the project with an extra, unless that was done since pyproject.toml last changed."""
    if sys.version_info < LEAST_PYTHON:
        sys.exit(f"imu-service needs Python 3.11 or later, and this is {sys.version.split()[0]}: run a newer one")
    stamp = FOLDER / f"installed-{extra}"
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    if PYTHON.exists() and stamp.exists() and stamp.read_text() == digest:
        return
    print(f"Installing imu-service into {FOLDER}. The first time takes a minute or two.", file=sys.stderr)
    if subprocess.call([sys.executable, "-m", "venv", str(FOLDER)]):
        sys.exit(f"could not make {FOLDER}: on Debian, Ubuntu or Raspberry Pi OS, run sudo apt install python3-venv")
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extra}]"], cwd=ROOT):
        sys.exit(
            "pip failed, as it says above: check the network, and run this again. On a Raspberry Pi or other ARM "
            "Linux it must compile vqf: first run sudo apt install python3-dev g++"
        )
    stamp.write_text(digest)


def run(*arguments: str) -> None:
    """Become the environment's Python, so that signals reach it. Windows can only wait for it."""
    command = [str(PYTHON), *arguments]
    if os.name != "nt":
        os.execv(PYTHON, command)
    try:
        sys.exit(subprocess.call(command))
    except KeyboardInterrupt:
        sys.exit(130)
