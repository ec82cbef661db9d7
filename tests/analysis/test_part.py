"""`--from` and `--to`."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from imu_service import InputError, OptionError, replay
from tests.support.takes import about_z, turning, write_states, write_take


def test_a_part_keeps_its_times_and_events_and_counts_its_own_turns(command, take):
    (whole,) = command(take, "--json").lines
    (part,) = command(take, "--json", "--from", 3.5, "--to", "0:05.5", "--out", "part.csv").lines
    assert (part["first"]["t"], part["last"]["t"], part["rows"], part["turns"]) == approx((3.5, 5.5, 201, 0), abs=1e-6)
    assert (part["spins"], part["tricks"], part["hz"]) == (whole["spins"][1:], whole["tricks"][1:], approx(100))
    assert pd.read_csv("part.csv")["t"].tolist() == approx(np.arange(350, 551) / 100)


def test_a_spin_that_crosses_an_end_is_named_and_left_out(take):
    for part in (replay(take, to=1.99), replay(take, from_=1.99, to=3.5), replay(take, **{"from": 1.99}, to=3.5)):
        assert (part.spins, part.turns) == ([], approx(358 / 360))
        assert re.search(r"left out.* (0\.9|1\.0). to (2\.9|3\.0). s", part.warnings[-1])


def test_a_part_starts_at_the_rate_of_the_whole(take):
    assert replay(take, from_=2).first.rate_dps == approx(358)


def test_each_jump_of_a_skater_has_the_same_figures_in_a_part(test_data):
    path = test_data / "sports/skating/loop.csv"
    tricks = replay(path).tricks
    assert len(tricks) > 5
    for trick in tricks:
        assert trick in replay(path, from_=max(trick.start_t - 0.3, 0), to=trick.end_t + 0.3).tricks


def test_a_part_has_the_attitudes_of_the_whole(test_data):
    """Fused and mounted once, from the recording's start."""
    path = test_data / "corpus/phyphox-gyro-spin/Raw Data_12_12.csv"
    whole, part = (replay(path, mount="90,0,30", **span) for span in ({}, {"from_": 2, "to": 6}))
    within = whole.states[(whole.states.t >= 2) & (whole.states.t <= 6)]
    assert part.states.quaternion == approx(within.quaternion)
    assert (part.fused, part.doubts, part.convention) == (True, whole.doubts, whole.convention)


def test_a_part_keeps_its_breaks(tmp_path):
    t = np.arange(400) / 100
    part = replay(write_states(tmp_path / "a.csv", about_z(t, 200 * t + 90 * (t >= 2), segment=t >= 2)), from_=1)
    assert (part.breaks, [round(spin.degrees) for spin in part.spins]) == (1, [398])


def test_a_part_says_that_the_whole_lost_rows(tmp_path):
    t, quaternion = turning(("z", 360, 1))
    quaternion[10] = 0
    assert "1 zero norm" in replay(write_take(tmp_path / "a.csv", t, quaternion), from_=1).warnings[-1]


def test_a_part_that_is_not_there(take):
    with pytest.raises(InputError, match=r"no sample from 60 s on: it ends at 5\.99 s"):
        replay(take, from_=60)
    with pytest.raises(OptionError, match="--to takes seconds"):
        replay(take, to=float("nan"))
