import json
from typing import NamedTuple

import pytest

from imu_service.cli.main import main
from tests.support.takes import states_of, turning, write_states, write_take


class Done(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """`imu-service replay` in the test's folder and process, which saves starting Python each time."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        return Done(main(["replay", *map(str, args)]), *capsys.readouterr())

    return run


@pytest.fixture
def take(tmp_path):
    """716° counter-clockwise from 1 s, then a flip."""
    return write_take(tmp_path / "take.csv", *turning(("z", 716, 2), ("x", 360, 1)))


@pytest.fixture
def pair(tmp_path):
    """Two sensors, whose blocks interleave."""
    wrist, ankle = states_of(*turning(("z", 360, 2)), "wrist"), states_of(*turning(("z", -720, 2)), "ankle")
    return write_states(tmp_path / "pair.csv", wrist[:150], ankle[:250], wrist[150:], ankle[250:])
