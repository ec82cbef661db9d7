"""Version 2 of the table of states and of the MCAP export must open, whole, for ever. Never rewrite these files.

recording.csv is `record` of a raw gyro in counts, at 20 Hz, that turns 720° counter-clockwise with no tilt, so that its
scale stays a guess. The other files are `replay --out` of it.
"""

from pathlib import Path

import pytest
from pytest import approx

import imu_service

V2 = Path(__file__).with_name("v2")


@pytest.mark.parametrize(
    "name", ["recording.csv", *(f"export.{kind}" for kind in ("jsonl.gz", "parquet", "xlsx", "mcap", "tum"))]
)
def test_a_recording_or_export_replays_with_its_doubts(name):
    summary = imu_service.replay(V2 / name)
    assert (summary.sensor, summary.samples, summary.rejected) == ("imu0" if "tum" in name else "手首", 121, {})
    assert [(spin.degrees, spin.flags) for spin in summary.spins] == [(approx(720, abs=1), ("doubtful",))]
    assert [(doubt.about, doubt.flag) for doubt in summary.doubts] == [("gyro_unit", "--gyro-unit")]
    assert (summary.fused, summary.checked, summary.convention.basis) == (True, [], "inferred")
