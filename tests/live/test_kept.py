"""Settings, tare and turns: set by request, kept across restarts and kills, and only for their own device."""

import sqlite3
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from imu_drivers.readings import Description, Readings
from imu_service.core.options import SETTINGS, Options
from imu_service.live.data_folder import STORE_NAME
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.live.store import Store
from tests.support.cli import until
from tests.support.server import next_of, serve
from tests.support.turntable import Pusher, about_z

SENSOR = "/v1/sensors/imu0"


def test_settings_apply_as_a_break_are_kept_and_yield_to_flags(tmp_path):
    with serve("push", "--data", tmp_path, "--min-rate", 10, "--frame", "enu") as server:
        pusher, before = Pusher(server), server.get(f"{SENSOR}/settings")
        assert (list(before), before["min_degrees"], before["mount"]) == (list(SETTINGS), 150, None)
        assert server.sensor()["locked"] == ["frame", "min_rate", "north", "up"]
        pusher.rest()
        pusher.turn(450)
        with server.stream("hz=0") as stream:
            after = server.call("PATCH", f"{SENSOR}/settings", json=before | {"min_degrees": "500"})
            assert (after, next_of("spin_end", stream)["flags"]) == (before | {"min_degrees": 500}, ["cut"])
        pusher.spin(360)
        pusher.spin(720)
        spins, history = server.get("/v1/spins")["spins"], server.get("/v1/history")
        assert [round(spin["degrees"]) for spin in spins] == [450, 720]
        assert spins[0]["end_t"] < spins[1]["start_t"] == approx(history["t"][-281], abs=0.02)
        assert (min(np.diff(history["t"])) > 0, set(np.diff(history["seq"])), history["segment"][-1]) == (True, {1}, 1)
        assert (history["turns"][-1], server.sensor()["turns_breaks"]) == (approx(4.25), 1)

        for body, status, cause in [
            ({"min_rate": 20}, 409, "--min-rate"),
            ({"up": "-z", "max_pause": 1}, 409, "--frame"),
            ({"min_degrees": 5, "max_pause": 1}, 422, "--min-degrees"),
            ({"mount": {"a": 1}}, 422, "--mount"),
            ({"protocol": "xsens"}, 422, "no setting"),
            ({"columns": "t=" + "x" * 5000}, 422, "long"),
            ({"hz": 10**400}, 422, "long"),
            ([], 422, "JSON object"),
        ]:
            answer = server.http.patch(f"{SENSOR}/settings", json=body)
            assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
        assert server.get(f"{SENSOR}/settings") == after

    with serve("push", "--data", tmp_path) as server:
        assert server.get(f"{SENSOR}/settings")["min_degrees"] == 500
        assert server.get(f"{SENSOR}/settings")["frame"] is None  # sending a locked one back did not keep it
        assert server.call("PATCH", f"{SENSOR}/settings", json={"min_degrees": None})["min_degrees"] == 150


def test_turns_outlive_a_kill_and_a_stop_and_each_restart_is_a_break(tmp_path):
    def kept_turns():
        with closing(sqlite3.connect(tmp_path / STORE_NAME)) as reader:
            return reader.execute("SELECT value ->> 'turns' FROM kept WHERE topic = 'turns'").fetchone()[0]

    arguments = ("push", "--data", tmp_path)
    with serve(*arguments) as server:
        pusher = Pusher(server)
        pusher.spin(100)
        assert server.call("PUT", f"{SENSOR}/turns", json={"turns": 2.5})["turns_breaks"] == 0
        assert server.get("/v1/attitude")["turns"] == approx(2.5)
        assert server.http.put(f"{SENSOR}/turns", json={"turns": "many"}).status_code == 422
        pusher.spin(-360)
        until(lambda: kept_turns() == approx(1.5), "the turns are written")
    with serve(*arguments) as server:
        Pusher(server).send([0] * 20 + [0.1] * 10 + [0] * 20)  # too little to be written before the stop
        assert 'imu_turns_breaks{sensor="imu0"} 1' in server.http.get("/metrics").text
        server.process.terminate()
        assert server.process.wait(20) == 0
    assert kept_turns() == approx(1.5 + 1 / 360)


class Rig:
    """A service with one sensor that is fed by hand."""

    def __init__(self, service, kind, source):
        self.service, self.sensor = service, service.add_sensor("imu0", kind, source)
        self._count, self._degrees = 0, 0.0

    def plug(self, **facts):
        self.sensor.interrupt()
        self.sensor.link = replace(self.sensor.link, **facts)

    def turn(self, degrees, up="+z"):
        angles = self._degrees + np.interp(range(100), [10, 80], [0, degrees])
        ticks, description = self._count + np.arange(100.0), Description(order="wxyz", up=up, tick_s=0.01)
        self._count, self._degrees = self._count + 100, angles[-1]
        quaternion = np.array(list(map(about_z, angles)))
        self.sensor.feed(Readings(description, ticks=ticks, quaternion=quaternion), time.monotonic())
        state, sensor = self.sensor.latest.batch.last(), self.sensor.describe()
        return round(state["euler_deg"]["yaw"]), round(state["turns"], 3), sensor["turns_breaks"], sensor["withheld"]


@contextmanager
def rig(data, kind="serial", source="port", keep_turns=True, **given):
    settings = ServiceSettings(lambda _: Options(**given), lambda _: given, data, durable=True, keep_turns=keep_turns)
    with closing(Service(settings)) as service:
        yield Rig(service, kind, source)


@pytest.mark.parametrize("other", [{"protocol": "xsens", "device": "B"}, {"protocol": "mip", "device": None}])
def test_what_is_kept_waits_for_its_own_device(tmp_path, other):
    own = {"protocol": "xsens", "device": "A"}
    with rig(tmp_path) as first:
        first.plug(**own)
        first.turn(30)
        first.sensor.set_tare("heading")
        first.sensor.change_settings({"min_degrees": 500})
        assert first.turn(360) == (0, 1, 1, [])
    with rig(tmp_path) as second:
        second.plug(**other)
        assert second.turn(90) == (90, 0.25, 0, ["settings", "tare", "turns"])
        second.service.save_turns()
        assert "another device" in second.sensor.describe()["warnings"][-1]
        assert second.sensor.options.min_degrees == 150
        second.plug(**own)
        assert second.turn(0) == (60, 1, 2, [])
        assert second.sensor.options.min_degrees == 500
    with rig(tmp_path, source="another port") as third:
        third.plug(**other)
        assert third.turn(0)[:3] == (0, 0.25, 1)
    with rig(tmp_path, "sim", "sim:demo") as simulated:
        assert simulated.turn(0) == (0, 0, 0, ["settings", "tare", "turns"])


def test_a_new_mount_clears_tare_and_turns_and_no_other_setting_does(tmp_path):
    with rig(tmp_path) as first:
        first.turn(30)
        first.sensor.set_tare("heading")
        first.sensor.set_turns(3)
        first.sensor.change_settings({"max_pause": 2, "mount": [0, 0, 0]})
        assert first.turn(90) == (90, 3.25, 1, [])
        first.sensor.change_settings({"mount": "20,0,0"})
        assert first.turn(0)[:3] == (100, 0, 0)
        first.sensor.set_tare("heading")
        assert first.turn(180)[1] == 0.5
    with rig(tmp_path) as same:
        assert (same.turn(0)[:2], same.sensor.options.max_pause) == ((-120, 0.5), 2)
    with rig(tmp_path, mount=(50, 0, 0)) as remounted:
        assert remounted.turn(0)[:2] == (-50, 0)
        assert "another mount" in remounted.sensor.describe()["warnings"][-1]


def test_undoing_a_tare_gives_back_the_kept_turns_and_their_breaks(tmp_path):
    with rig(tmp_path) as first:
        first.turn(720)
    with rig(tmp_path) as second:
        second.sensor.set_tare(None)
        assert second.turn(0)[1:3] == (2, 1)
        second.sensor.set_tare("heading")
        assert second.turn(90)[1:3] == (0.25, 0)
    with rig(tmp_path) as third:
        third.turn(0)
        third.sensor.set_tare(None)
        assert third.turn(0)[1:3] == (2.25, 2)
    with rig(tmp_path, keep_turns=False) as forgetful:
        assert forgetful.turn(0)[1:3] == (0, 0)


def test_a_tare_from_another_world_waits_and_says_so(tmp_path):
    with rig(tmp_path) as first:
        first.turn(30)
        first.sensor.set_tare("heading")
        assert first.turn(0, up="-z")[0] == 30
        assert "+z up" in first.sensor.describe()["warnings"][-1]
        assert first.turn(0)[0] == 0
    with rig(tmp_path, world="nwu") as turned:
        assert turned.turn(0)[0] == -90
        assert "--world" in turned.sensor.describe()["warnings"][-1]


def test_a_resting_sensor_writes_nothing(tmp_path, monkeypatch):
    writes = []
    monkeypatch.setattr(Store, "keep", lambda _, rows: writes.extend(row for row in rows if row.value))
    with rig(tmp_path) as resting:
        for degrees in (0, 0.5, -1, 0.7, 10, 0.3):
            resting.turn(degrees)
            resting.service.save_turns()
        assert len(writes) == 2


@pytest.mark.parametrize("value", ["{", "[]", '{"kind": "full"}', '{"min_degrees": "x", "turns": null}'])
def test_a_damaged_row_is_left_out(tmp_path, value):
    Store(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / STORE_NAME)) as database, database:
        for topic in ("settings", "tare", "turns"):
            database.execute("INSERT INTO kept VALUES ('imu0', ?, '{}', ?)", (topic, value))
    with rig(tmp_path) as damaged:
        assert damaged.turn(90) == (90, 0.25, 0, [])
