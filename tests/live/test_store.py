"""The store by itself: order, cursors, age, damage, and files of version 1."""

import json
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from imu_drivers.errors import InputError
from imu_service.core.events.event import ALERT, SPIN, TRICK, Alert, Event
from imu_service.core.events.spin import Spin
from imu_service.core.events.trick import Trick
from imu_service.live.data_folder import STORE_NAME
from imu_service.live.hub import Hub, Listener
from imu_service.live.store import Query, Store, queries, read_events
from tests.support.cli import until

V1 = Path(__file__).parents[1] / "compatibility" / "v1"
Z = (0, 0, 1)


def spin(key, start_t=0, degrees=360):
    return Event("spin_end", Spin(None, key, "a", start_t, start_t + 1, None, 1, degrees, 1, Z, Z, 1, 1, 1, 0, ()))


def trick(key, start_t=0):
    return Event("trick", Trick(None, key, "a", start_t, start_t + 1, None, 1, 360, Z, 1, 0, Z, "360", 400, ()))


def alert(key):
    return Event("alert", Alert(None, key, "turns>3", "a", True, 3.1, 0))


def keys(events):
    return "".join(event["key"] for event in events)


def test_a_cursor_goes_through_all_kinds_in_order_across_restarts_and_holds_off_the_age_limit(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.add(spin("a"))
        start = store.open_cursor("hook")
        assert store.add(trick("b"), spin("c"), alert("d"), trick("b")) == [1, 2, 1, None]
        [(position, first)] = store.events_after(start, 1)
        assert first == trick("b").to_json() | {"id": 1, "trust": None}
        store.move_cursor("hook", position)
    with closing(Store(tmp_path)) as store:
        position = store.open_cursor("hook")
        assert store.delete_stored_before(time.time() - 60) == 0
        assert store.delete_stored_before(time.time() + 1) == 2
        assert keys(event for _, event in store.events_after(position, 10)) == "cd"
        assert (keys(store.events(SPIN, Query())), store.add(trick("e"))) == ("c", [2])


@pytest.mark.parametrize("damage", ["'{\"key\": '", "'{}'", "'[1]'", "7", "x'ff00fe'", "CAST(x'ff' AS TEXT)"])
def test_a_damaged_row_is_passed_over_and_pages_stay_full(tmp_path, damage, monkeypatch):
    monkeypatch.setattr(queries, "ROWS_PER_READ", 2)
    with closing(Store(tmp_path)) as store:
        for key in "abcdef":
            store.add(spin(key))
        with closing(sqlite3.connect(tmp_path / STORE_NAME)) as database, database:
            database.execute(f"UPDATE spins SET spin = {damage} WHERE key IN ('b', 'c', 'e')")
        found = [store.events(SPIN, query) for query in (Query(limit=2), Query(limit=2, newest=True))]
        assert list(map(keys, found)) == ["ad", "df"]
        assert keys(store.events(SPIN, Query(min_degrees=300))) == "adf"
        assert (store.event(SPIN, 2), keys(event for _, event in store.events_after(1, 1))) == (None, "d")


def test_an_overturned_guess_flags_only_what_that_tracking_found_before():
    class Amended(Listener):
        def on_amended(self, kind, event):
            heard.append(event["key"])

    heard = []
    with closing(Store(None)) as store:
        hub = Hub(store)
        hub.add_listener(Amended())
        for event in (spin("p-1"), trick("p-t1"), spin("q-1"), spin("p-2", start_t=9)):
            hub.publish_event(event)
        hub.flag_doubtful("p-", before_t=5)
        hub.flag_doubtful("p-", before_t=5)
        flags = [event["flags"] for _, event in store.events_after(0, 10)]
    assert (flags, heard) == ([["doubtful"], ["doubtful"], [], []], ["p-1", "p-t1"])


def test_sensors_that_wait_for_a_commit_share_the_next(monkeypatch):
    def slow_add(*events):
        commits.append(len(events))
        until(lambda: len(commits) > 1 or len(hub._arrived) + len(events) == 8, "the other sensors arrive")
        return add(*events)

    with closing(Store(None)) as store, ThreadPoolExecutor(8) as sensors:
        hub, add, commits = Hub(store), store.add, []
        monkeypatch.setattr(store, "add", slow_add)
        list(sensors.map(hub.publish_event, map(spin, "abcdefgh")))
        assert (sorted(keys(store.events(SPIN, Query()))), len(commits) <= 2) == (list("abcdefgh"), True)


def test_version_1_is_read_as_it_is_and_migrates_whole(tmp_path):
    folder = tmp_path / "a b#?%41é"
    folder.mkdir()
    shutil.copy(V1 / STORE_NAME, folder)
    expected = [spin | {"about": "body", "trust": None} for spin in json.loads((V1 / "spins.json").read_text())]
    assert list(read_events(folder, SPIN, Query(limit=None))) == expected
    assert list(read_events(folder, TRICK, Query())) == []
    assert [path.read_bytes() for path in folder.iterdir()] == [(V1 / STORE_NAME).read_bytes()]
    with closing(Store(folder)) as store:
        assert [event for _, event in store.events_after(0, 9)] == [{"type": "spin_end", **spin} for spin in expected]
        assert [(row.topic, row.value["kind"]) for row in store.kept("wheel")] == [("tare", "heading")]
        store.add(trick("new"))
        assert keys(read_events(folder, TRICK, Query())) == "new"
    with pytest.raises(InputError, match="no store"):
        next(read_events(tmp_path, SPIN, Query()))


def test_a_store_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    Store(tmp_path).close()
    content = bytearray((tmp_path / STORE_NAME).read_bytes())
    content[18] = 3  # SQLite's own mark of a read-only file, which binds root too
    (tmp_path / STORE_NAME).write_bytes(content)
    with pytest.raises(InputError, match=r"readonly.*permissions"):
        Store(tmp_path)


@pytest.mark.parametrize("step_days", [3, 20_000, -3])
def test_a_step_of_the_clock_ages_nothing_in_this_run_or_the_next(tmp_path, monkeypatch, step_days):
    def kept_after(days):
        store.delete_stored_before(store.follow_clock() - 86_400 * (2 - days))
        return keys(store.events(SPIN, Query()))

    unix = time.time
    with closing(Store(tmp_path)) as store:
        store.add(spin("a"))
        monkeypatch.setattr(time, "time", lambda: unix() + 86_400 * step_days)
        store.add(spin("b"))
        assert kept_after(0) == "ab"
    with closing(Store(tmp_path)) as store:
        assert (kept_after(1.9), kept_after(2.1)) == ("ab", "")


def test_an_alert_that_is_still_active_is_never_too_old():
    with closing(Store(None)) as store:
        store.add(alert("a"), alert("b"), spin("c"))
        store.delete_stored_before(time.time() + 1)
        assert (keys(store.latest_alerts()), keys(store.events(ALERT, Query()))) == ("b", "b")
