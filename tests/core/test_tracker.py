"""What a Tracker hands back: whole Updates, and spins numbered and flagged as a replay does."""

import copy
import pickle

import numpy as np
import pytest

from imu_service import Tracker, replay
from tests.support.motions import Y, Z, attitudes, eased, rest, wxyz

SPIN = (rest(1), eased(Z, 720, 2), rest(1))


@pytest.mark.parametrize(
    "copied",
    [copy.copy, copy.deepcopy, lambda update: pickle.loads(pickle.dumps(update)), lambda update: update._replace()],
)
def test_a_copy_of_an_update_keeps_its_tricks_and_unpacks(copied):
    q = wxyz(attitudes(rest(2), eased(Y, 360, 0.6), rest(4)))
    update = Tracker().feed(np.arange(len(q)) / 100, q)
    states, events = again = copied(update)
    assert [round(trick.degrees) for trick in again.tricks] == [pytest.approx(360, abs=10)]
    assert (again.tricks, events, len(states)) == (update.tricks, update.events, len(q))
    assert update._replace(events=[]).tricks == update.tricks


@pytest.mark.parametrize("rows", [1, 37, 10_000])
@pytest.mark.parametrize(
    "faults", [(), ("set back", "set back"), ("backwards",), ("set back", "set back", "backwards")]
)
def test_spins_that_end_after_a_doubt_are_numbered_and_flagged_as_in_a_replay(tmp_path, faults, rows):
    q = wxyz(attitudes(rest(4), *SPIN, *SPIN))
    t = 100 + np.arange(len(q)) / 100
    for row, fault in zip((100, 200, 300), faults, strict=False):
        if fault == "set back":
            t[row:] -= 0.5
        else:
            t[row : row + 5] = t[row] - 0.305 - np.arange(5) / 100
    np.savetxt(path := tmp_path / "take.csv", np.c_[t, q], "%.6f", ",", header="time_s,qw,qx,qy,qz", comments="")
    tracker = Tracker()
    updates = [tracker.feed(t[at : at + rows], q[at : at + rows]) for at in range(0, len(t), rows)]
    updates.append(tracker.finish())
    spins = [spin for update in updates for kind, spin in update.events if kind == "spin_end"]
    flags = ("doubtful",) if "backwards" in faults else ()
    assert [(spin.id, spin.flags) for spin in spins] == [(1, flags), (2, flags)]
    assert [(spin.id, spin.flags) for spin in replay(path).spins] == [(1, flags), (2, flags)]
