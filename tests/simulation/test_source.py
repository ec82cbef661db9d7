"""The readings, and what each fault does to them."""

import gc
import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from imu_service.core.options import OptionError
from imu_service.simulation.sensor import sample_blocks
from imu_service.simulation.settings import Simulation
from imu_service.simulation.source import simulated_readings
from imu_service.simulation.truth import true_motion

T = np.arange(6000) / 100
TRUE = true_motion("demo", T).quaternion


def reported(options):
    blocks = list(simulated_readings(f"demo?{options}", 60))
    return np.concatenate([block.ticks for block in blocks]), np.concatenate([block.quaternion for block in blocks])


def errors_deg(q, true=TRUE):
    found, expected = (Rotation.from_quat(each, scalar_first=True) for each in (q, true))
    return (expected.inv() * found).as_rotvec(degrees=True)


def test_without_faults_it_is_the_truth():
    t, q = reported("")
    assert_array_equal(t, T)
    assert_allclose(q, TRUE, atol=1e-14)


def test_blocks_last_a_second_and_hz_outranks_the_text():
    assert [len(block) for block in simulated_readings("rest?hz=10", 2.5, hz=50)] == [50, 50, 25]


def test_noise():
    assert_allclose(errors_deg(reported("noise=0.3")[1]).std(axis=0), 0.3, rtol=0.05)


def test_sign_flips():
    signs = np.sum(reported("sign-flips=0.25")[1] * TRUE, axis=1)
    assert_allclose(np.abs(signs), 1)
    assert np.mean(signs < 0) == pytest.approx(0.25, abs=0.02)


def test_glitches():
    q = reported("glitches=0.1")[1]
    valid = q.any(axis=1)
    off_by = np.linalg.norm(errors_deg(q[valid], TRUE[valid]), axis=1)
    assert [np.sum(~valid), np.sum(off_by > 1e-6)] == pytest.approx([300, 300], rel=0.2)
    assert off_by[off_by > 1e-6].min() >= 60


def test_lost_rows_leave_the_others_as_they_were():
    t, q = reported("lost=0.2")
    assert (t[0], len(t)) == (0, pytest.approx(4800, rel=0.03))
    assert_allclose(q, TRUE[np.round(t * 100).astype(int)], atol=1e-14)


def test_held_values_repeat_exactly_noise_included():
    q = reported("hold=3&noise=0.1")[1]
    assert_array_equal(q, np.repeat(q[::3], 3, axis=0))
    assert_allclose(errors_deg(q[::3], TRUE[::3]).std(), 0.1, rtol=0.05)


def test_rounding():
    assert_array_equal(reported("decimals=2")[1], TRUE.round(2))


def test_bursts():
    assert_allclose(reported("bursts=0.04")[0][:10], [0, 0.04, 0.04, 0.04, 0.04, 0.08, 0.08, 0.08, 0.08, 0.12])


@pytest.mark.parametrize("rows", [1, 7, 5000])
def test_the_size_of_the_blocks_changes_nothing(rows):
    settings = Simulation.parse("demo?seed=4,noise=1,sign_flips=.5,glitches=.1,lost=.3,hold=3,decimals=4,bursts=.016")
    expected, actual = (zip(*sample_blocks(settings, 4, size), strict=True) for size in (None, rows))
    for a, b in zip(actual, expected, strict=True):
        assert_allclose(np.concatenate(a), np.concatenate(b), atol=1e-12)


def test_the_demo_is_endless_in_flat_memory():
    blocks = simulated_readings("demo?noise=0.1", hz=10)
    tracemalloc.start()
    try:
        sizes = []
        for _ in range(2):
            assert sum(map(len, itertools.islice(blocks, 400))) == 4000
            gc.collect()  # empties the free lists, which fill slowly
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 10_000


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("", "choose one of demo, turntable"),
        ("dmeo", "no scenario 'dmeo'"),
        ("demo?nose=1", "no option 'nose': the options are seed, hz"),
        ("demo?noise", "noise takes a number"),
        ("demo?noise=nan", "noise takes a number"),
        ("demo?lost=1", "lost takes a number from 0 to 0.99"),
        ("demo?seed=-1", "seed takes a whole number"),
        ("demo?hz=0", "hz takes a number"),
        ("demo?rate=100", "demo has no rate"),
    ],
)
def test_a_mistake_is_reported_before_the_first_block(scenario, message):
    with pytest.raises(OptionError, match=message):
        simulated_readings(scenario)
