"""The Tracker finds each scenario's true spins, and no others."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.simulation.settings import SCENARIOS
from imu_service.simulation.source import simulated_readings
from imu_service.simulation.truth import true_motion, true_spins, true_tricks
from tests.support.cli import run

DURATION_S = 60
OF_TRICKS = ["skater", "somersault"]
OF_SPINS = [name for name in SCENARIOS if name not in [*OF_TRICKS, "tumble"]]


def assert_true_spins_are_found(scenario, slack_deg):
    tracker = Tracker.of(Options())
    updates = [*map(tracker.feed_readings, simulated_readings(scenario, DURATION_S)), tracker.finish()]
    found = [event.spin for update in updates for event in update.events if event.type == "spin_end"]
    expected = true_spins(scenario, DURATION_S)

    assert [spin.degrees for spin in found] == pytest.approx([spin.degrees for spin in expected], abs=slack_deg)
    for spin, true in zip(found, expected, strict=True):
        assert [spin.start_t, spin.end_t] == pytest.approx([true.start_t, true.end_t], abs=0.3)
        assert spin.body_axis == pytest.approx(true.body_axis, abs=0.02)
        assert spin.world_axis == pytest.approx(true.world_axis, abs=0.02)
        assert spin.peak_rate_dps == pytest.approx(true.peak_rate_dps, rel=0.15)
        assert ("cut" in spin.flags) == true.cut
        assert "saturated" not in spin.flags


@pytest.mark.parametrize(
    "scenario", [*OF_SPINS, "demo?seed=1", "demo?seed=2&hz=25", "wobble?rate=3000&hz=400", "turntable?rate=2000"]
)
def test_clean_scenarios(scenario):
    assert_true_spins_are_found(scenario, slack_deg=0.5)


@pytest.mark.parametrize("scenario", ["demo", "rest"])
@pytest.mark.parametrize(
    "fault", ["noise=0.2", "sign_flips=0.5", "glitches=0.01", "lost=0.1", "hold=3", "decimals=2", "bursts=0.016"]
)
def test_faults(scenario, fault):
    assert_true_spins_are_found(f"{scenario}?{fault}", slack_deg=3)


def test_a_tumble_has_only_the_world_spins_that_it_makes_by_chance():
    tracker = Tracker.of(Options())
    updates = [*map(tracker.feed_readings, simulated_readings("tumble", DURATION_S)), tracker.finish()]
    spins = [event.spin for update in updates for event in update.events if event.type == "spin_end"]
    assert {spin.about for spin in spins} == {"world"}
    assert not any(update.tricks for update in updates)
    for spin in spins:
        quaternions = true_motion("tumble", np.linspace(spin.start_t, spin.end_t, 200)).quaternion
        path = Rotation.from_quat(quaternions, scalar_first=True)
        assert np.degrees(np.arccos(path.apply(spin.body_axis) @ spin.world_axis)).max() < 66
        upright = Rotation.align_vectors(spin.world_axis, spin.body_axis)[0]
        w, *vector = (path * upright.inv()).as_quat(scalar_first=True).T
        twist_deg = np.degrees(np.unwrap(2 * np.arctan2(np.dot(spin.world_axis, vector), w)))
        assert spin.degrees == pytest.approx(twist_deg[-1] - twist_deg[0], abs=1)


@pytest.mark.parametrize("scenario", OF_TRICKS)
@pytest.mark.parametrize("fault", ["seed=1", "noise=0.2&hz=200", "glitches=0.01&lost=0.05", "decimals=2&hz=50"])
def test_the_true_tricks_are_found(scenario, fault):
    tracker = Tracker.of(Options())
    updates = [*map(tracker.feed_readings, simulated_readings(f"{scenario}?{fault}", 22)), tracker.finish()]
    found = [trick for update in updates for trick in update.tricks if trick.start_t < 18]
    expected = [trick for trick in true_tricks(f"{scenario}?{fault}", 22) if trick.start_t < 18]

    assert len(found) == len(expected) >= 5
    for trick, true in zip(found, expected, strict=True):
        assert (trick.degrees, trick.twist_degrees) == pytest.approx((true.degrees, true.twist_degrees), abs=15)
        assert (trick.start_t, trick.end_t) == pytest.approx((true.start_t, true.end_t), abs=0.1)


def test_the_how_to_on_jumps(tmp_path):
    page = (Path(__file__).parents[2] / "docs/how-to/jumps.md").read_text(encoding="utf-8")
    commands = re.findall(r"^imu-service (.*)", page, re.MULTILINE)
    _, every, largest = (run(*command.split(), cwd=tmp_path).stdout for command in commands)
    assert re.findall(r"(\d+) spin", every) == ["360", "540", "720", "900"]
    assert "spin holding 4 tricks" in every
    assert re.findall(r"(\d+) spin", largest) == ["720", "900"]
    assert len((tmp_path / "jumps.csv").read_text(encoding="utf-8").splitlines()) == 5
