"""Version 3 of the table and the MCAP export, and version 1 of the corrections file. Never rewrite these files.

The exports are `replay --out` of a cheap chip with a magnetometer, at 20 Hz, that leans and turns 720° to the left.
corrections.json is `calibrate --out` of that chip, with errors of the accelerometer added.
"""

from pathlib import Path

import pytest
from pytest import approx

import imu_service

V3 = Path(__file__).with_name("v3")


@pytest.mark.parametrize("kind", ["csv.gz", "jsonl.gz", "parquet", "xlsx", "mcap", "tum"])
def test_an_export_replays_whole(kind):
    summary = imu_service.replay(V3 / f"export.{kind}")
    assert (summary.samples, summary.rejected, summary.fused) == (161, {}, True)
    assert [spin.degrees for spin in summary.spins] == [approx(720, abs=5)]
    assert summary.states.tilt_deg == approx(10.8, abs=0.5)
    if kind != "tum":
        assert summary.states.mag[:, 2] == approx(366, abs=10)


def test_a_corrections_file_gives_every_part():
    corrections = imu_service.Tracker(corrections=V3 / "corrections.json").corrections
    assert corrections.gyro_bias_dps == approx((2, -3, 1.5), abs=0.05)
    assert corrections.gyro_scale == approx((1.02, 0.985, 1.025), abs=0.002)
    assert corrections.accel_offset_g == approx((0.04, -0.03, 0.05), abs=0.002)
    assert corrections.accel_scale == approx((1.02, 0.99, 1.01), abs=0.002)
    assert corrections.mag_offset == approx((62, -54, 410), abs=0.5)
    assert corrections.mag_matrix[0] == approx((0.95, -0.03, 0.02), abs=0.01)
