from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation, Slerp

from imu_drivers.formats.recording import BLOCK_ROWS
from imu_service import replay
from imu_service.core.states import States
from imu_service.export.resample import Resampler
from tests.support.takes import about_z, degrees_apart, states_of


def resample(states, hz, cuts=()):
    resampler = Resampler(hz)
    blocks = [block for a, b in pairwise([0, *sorted(cuts), len(states)]) for block in resampler.feed(states[a:b])]
    return States.concatenate(blocks), resampler.warnings


@given(st.sampled_from([0.7, 30, 100, 333]), st.lists(st.integers(0, 200), max_size=8))
def test_it_agrees_with_scipy_however_the_input_is_cut(hz, cuts):
    random = np.random.default_rng(0)
    t = np.cumsum(random.uniform(0.005, 0.03, 200))
    attitude = Rotation.from_rotvec(np.cumsum(random.normal(0, 0.03, (200, 3)), axis=0))
    result, warnings = resample(states_of(t, attitude.as_quat(scalar_first=True), turns=2 * t), hz, cuts)
    assert result.t == pytest.approx(np.arange(np.ceil(t[0] * hz), t[-1] * hz) / hz)
    assert degrees_apart(result.quaternion, Slerp(t, attitude)(result.t).as_quat(scalar_first=True)).max() < 1e-3
    assert result.turns == pytest.approx(2 * result.t, abs=1e-5)
    assert (result.seq.tolist(), warnings) == (list(range(len(result))), [])


@pytest.mark.parametrize("cuts", [(), (3,), (1, 2, 3, 4, 5)])
def test_nothing_is_made_up_across_a_break(cuts):
    t = np.array([0, 0.1, 0.2, 0.52, 0.62, 0.9])
    result, _ = resample(about_z(t, np.array([0, 1, 2, 50, 51, 90]), segment=[0, 0, 0, 1, 1, 2]), 20, cuts)
    assert result.t == pytest.approx([0, 0.05, 0.1, 0.15, 0.2, 0.55, 0.6, 0.9])
    assert result.euler_deg[:, 0] == pytest.approx([0, 0.5, 1, 1.5, 2, 50.3, 50.8, 90])
    assert result.segment.tolist() == [0] * 5 + [1, 1, 2]


@given(st.lists(st.integers(0, 300), max_size=30))
def test_a_flip_between_two_ticks_is_not_lost_silently(cuts):
    t = np.arange(300) / 100
    flip = about_z(t, np.interp(t, [1.3, 1.7], [0, 360]))
    assert "too slow for the rotation at 2.00 s" in resample(flip, 1, cuts)[1][0]
    assert "--resample 8 or more" in resample(flip, 1, cuts)[1][0]
    assert resample(flip, 8, cuts)[1] == []


def test_no_attitude_is_made_up_where_the_source_hides_turns():
    t = np.arange(11) / 10
    result, warnings = resample(about_z(t, 2700 * t, body_rate_dps=np.tile([0.0, 0, 2700], (11, 1))), 40)
    assert result.t == pytest.approx(t)
    assert "left out 30 states" in warnings[0]


def test_a_high_rate_comes_in_bounded_blocks():
    blocks = [len(block) for block in Resampler(100_000).feed(about_z(np.array([0.0, 2]), np.array([0, 10])))]
    assert (sum(blocks), max(blocks)) == (200_001, BLOCK_ROWS)


def test_the_command_resamples_each_sensor_and_warns(command, pair):
    done = command(pair, "--out", "out.csv", "--resample", 25)
    assert "warning" not in done.err
    assert pd.read_csv("out.csv").groupby("sensor").t.diff().dropna().to_numpy() == pytest.approx(0.04)
    assert replay("out.csv", sensor="ankle").spins[0].degrees == pytest.approx(720, abs=0.01)
    slow = command(pair, "--out", "out.csv", "--resample", 1.5)
    assert "(ankle): --resample 1.5 is too slow" in slow.err
    assert "720°" in slow.out
