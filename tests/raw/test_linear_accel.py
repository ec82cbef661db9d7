"""`linear_accel_g` rests on the corrected accelerometer, while `accel_g` stays as it was read."""

import numpy as np
import pytest

from imu_service import Corrections, replay
from imu_service.core.tare import NO_TARE
from tests.support.chip import BIASED, motion, write
from tests.support.cli import run

ERRORS = {"accel_offset_g": (0.04, -0.03, 0.06), "accel_scale": (1.01, 0.99, 1.02)}


def assert_at_rest(states):
    """Uncorrected, it would read 0.095 g."""
    assert np.linalg.norm(states.linear_accel_g.mean(axis=0)) < 0.003
    assert np.linalg.norm(states.accel_g.mean(axis=0)) > 1.05  # as it was read
    np.testing.assert_array_equal(states[-1].linear_accel_g, states.linear_accel_g[-1])


@pytest.fixture
def at_rest(tmp_path):
    return write(tmp_path / "rest.csv", BIASED.but(**ERRORS).rows(motion(10)))


@pytest.mark.parametrize("mount", [None, (30, -20, 70)])
def test_a_calibrated_board_at_rest_has_none_under_any_mount_and_tare(at_rest, mount):
    states = replay(at_rest, corrections=ERRORS, mount=mount).states
    assert_at_rest(states)
    assert_at_rest(NO_TARE.replaced("full", states).states(states))


@pytest.mark.parametrize("extension", ["csv", "parquet", "jsonl", "mcap"])
def test_an_export_reads_back_corrected_also_under_a_second_mount(at_rest, tmp_path, extension):
    corrections, out = tmp_path / "corrections.json", tmp_path / f"out.{extension}"
    corrections.write_bytes(Corrections.of(ERRORS).to_file())
    assert run("replay", at_rest, "--corrections", corrections, "--mount", "30,-20,70", "--out", out).returncode == 0
    assert_at_rest(replay(out).states)
    assert_at_rest(replay(out, mount=(0, 90, 10)).states)
