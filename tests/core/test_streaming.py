"""Results do not depend on how the input is cut, and memory does not grow."""

import itertools
import json
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_service import Tracker
from tests.support.motions import (
    Y,
    Z,
    about,
    attitudes,
    body_steps,
    eased,
    nodding_turn,
    progress,
    rest,
    steady,
    track,
    with_noise,
    wxyz,
)
from tests.support.notices import notices


def troubled_take(rng):
    """Spins, nodding turns, somersaults, sway and rests, with a random choice of every fault."""
    pieces = []
    for _ in range(8):
        axis = Rotation.random(rng=rng).apply(Z)
        degrees, dps = rng.choice([40, 140, 400, 1500]), rng.choice([150, 600, 4000, 25000])
        turn = eased(axis, degrees, degrees / dps + 0.1) if rng.random() < 0.5 else steady(axis, dps / 2, dps)
        if (kind := rng.random()) < 0.3:
            shape = rng.uniform(250, 900), rng.uniform(10, 65), rng.integers(2, 8), rng.uniform(1, 4)
            turn = body_steps(nodding_turn(*shape, rest_s=0))
        elif kind < 0.4:
            done = progress(rng.uniform(0.5, 2), rest_s=0)
            turn = body_steps(about(axis, 540 * done) * about(Z, 720 * done))
        pieces += [turn, rest(rng.choice([0, 0.3, 0.8]))]
    gyro = np.vstack([[0, 0, 0], *pieces]) * 100
    q = wxyz(with_noise(attitudes(*pieces), rng.choice([0, 0.1, 0.5]), rng))
    count = len(q)
    t = 100 + np.arange(count) / 100
    if rng.random() < 0.3:
        t = np.ceil(t / 0.03) * 0.03
    if rng.random() < 0.3:
        q = q[np.arange(count) // 3 * 3]
    for row in rng.integers(0, count, 6):
        q[row : row + rng.choice([1, 1, 2, 30])] = rng.choice([0, np.nan, 1, 1, 3]) * wxyz(Rotation.random(rng=rng))
    for row in rng.integers(0, count, 3):
        t[row : row + rng.choice([1, count])] += rng.choice([-90, -1, -0.002, 0.3, 5])
    kept = rng.random(count) > rng.choice([0, 0.1])
    return (q * rng.choice([-1, 1], (count, 1)))[kept], t[kept], gyro[kept] if rng.random() < 0.5 else None


def assert_spins_follow_each_other(run):
    """Each start has its end, and no motion is in two spins, or in two tricks."""
    assert [event.type for event in run.events] == ["spin_start", "spin_end"] * len(run.spins)
    assert [event.spin.key for event in run.events[::2]] == [spin.key for spin in run.spins]
    assert min(run.degrees, default=150) > 149.999
    for found in (run.spins, run.tricks):
        assert all(earlier.end_t <= later.start_t for earlier, later in itertools.pairwise(found))
        assert len({each.key for each in found}) == len(found)
        json.dumps([each.to_json() for each in found], allow_nan=False)


@pytest.mark.parametrize("seed", range(12))
def test_any_cut_gives_the_same_result(seed):
    rng = np.random.default_rng(seed)
    q, t, gyro = troubled_take(rng)
    whole = track(q, t, gyro)
    assert len(whole.states) + sum(whole.tracker.rejected.values()) == len(q)
    assert (np.diff(whole.states.t) > 0).all()
    json.dumps([state.to_json() for state in whole.states], allow_nan=False)
    assert_spins_follow_each_other(whole)
    for cuts in (np.arange(1, len(q)), np.sort(rng.integers(0, len(q), 25))):
        pieces = track(q, t, gyro, cuts)
        for column in ("seq", "segment", "t", "quaternion", "body_rate_dps", "turns"):
            np.testing.assert_array_equal(getattr(pieces.states, column), getattr(whole.states, column), column)
        assert pieces.events == whole.events
        assert pieces.tricks == whole.tricks
        assert pieces.tracker.rejected == whole.tracker.rejected
        assert set(notices(pieces.tracker)) == set(notices(whole.tracker))


@pytest.mark.parametrize("step_deg", [0, 3.6])
def test_memory_stays_flat_at_rest_and_in_an_endless_spin(step_deg):
    tracker, q = Tracker(), wxyz(about(Z, np.arange(5000) * step_deg))
    tracemalloc.start()
    used = []
    for block in range(60):
        tracker.feed((block * 5000 + np.arange(5000)) / 100, q)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(used[30:]) < max(used[:30]) + 100_000
    degrees = [event.spin.degrees for event in tracker.finish().events]
    assert degrees == pytest.approx([299_999 * step_deg] if step_deg else [])


def test_memory_stays_flat_in_an_endless_turn_with_a_nod():
    tracker, degrees = Tracker(), np.arange(500) * 3.6
    q = wxyz(about(Z, degrees) * about(Y, 40 * np.sin(np.radians(3 * degrees))))
    tracemalloc.start()
    used = []
    for block in range(48):
        tracker.feed((block * 500 + np.arange(500)) / 100, q)
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert max(used[24:]) < max(used[:24]) + 100_000
    ((_, spin),) = tracker.finish().events
    assert (spin.about, spin.degrees, spin.flags) == ("world", pytest.approx(23_999 * 3.6, abs=5), ("cut",))
