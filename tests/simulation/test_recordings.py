"""The example files are what their README says they are."""

import re
from pathlib import Path

import pandas as pd
import pytest

from imu_service.simulation.truth import true_spins
from tests.support.cli import run, summaries

FOLDER = Path(__file__).parents[2] / "recordings"
README = (FOLDER / "README.md").read_text(encoding="utf-8")
COMMANDS = {
    name: words.split() for words, name in re.findall(r"^imu-service (simulate .*) --out recordings/(.*)", README, re.M)
}
each_file = pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.csv")))


def listed_spins(name):
    """The start, end, degrees and vertical of each."""
    rows = [line.split("|")[2:6] for line in README.splitlines() if line.startswith(f"| {name} |")]
    return [[float(cell) for cell in row] for row in rows]


def test_every_command_has_its_file():
    assert sorted(COMMANDS) == sorted(path.name for path in FOLDER.glob("*.csv")) != []


@each_file
def test_the_command_makes_the_file(name, tmp_path):
    run(*COMMANDS[name], "--out", tmp_path / name)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(FOLDER / name), rtol=0, atol=1.5e-6)


@each_file
def test_the_table_lists_the_true_spins(name):
    _, scenario, *words = COMMANDS[name]
    flags = dict(zip(words[::2], words[1::2], strict=True))
    spins = true_spins(scenario, float(flags["--duration"]), flags.get("--hz"))
    rounded = [[round(s.start_t, 2), round(s.end_t, 2), round(s.degrees, 1), round(s.world_axis[2], 2)] for s in spins]
    assert listed_spins(name) == rounded


@each_file
def test_it_replays_to_its_true_spins_without_flags(name):
    (summary,) = summaries(FOLDER / name)
    is_faulty = name == "faulty.csv"  # noise blurs the moment at which a spin fades into rest
    for spin, (start_t, end_t, degrees, vertical) in zip(summary["spins"], listed_spins(name), strict=True):
        assert [spin["start_t"], spin["end_t"]] == pytest.approx([start_t, end_t], abs=0.5 if is_faulty else 0.05)
        assert spin["degrees"] == pytest.approx(degrees, abs=3 if is_faulty else 0.1)
        assert spin["vertical"] == pytest.approx(vertical, abs=0.02)
    if not is_faulty:
        assert (summary["doubts"], summary["warnings"], summary["rejected"]) == ([], [], {})
