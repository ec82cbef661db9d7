"""An alarm on the turns clears when the cable is unwound, and never because the count was lost."""

from contextlib import closing, contextmanager

import pytest

from imu_service.core.events.event import ALERT
from imu_service.core.options import Options
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings, parse_alert_rule
from imu_service.live.store import Query
from imu_service.live.timeline import Timeline
from tests.live.test_kept import Rig
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import Pusher


def listed(server):
    [alert] = server.get("/v1/alerts")["alerts"]
    return alert["active"], alert["held"]


def wound_and_stopped(*arguments):
    with serve(*arguments) as server:
        Pusher(server).spin(1440)
        server.process.terminate()
        server.process.wait(20)


def test_with_no_flag_the_count_its_breaks_and_its_alarm_outlive_a_restart(tmp_path):
    arguments = ("push", "--data", tmp_path, "--alert", "turns>3")
    wound_and_stopped(*arguments)
    with serve(*arguments) as server:
        pusher = Pusher(server)
        pusher.rest(2)
        assert (server.get("/v1/attitude")["turns"], server.sensor()["turns_breaks"]) == (pytest.approx(4), 1)
        assert listed(server) == (True, False)
        pusher.spin(-720)
        assert listed(server) == (False, False)


def test_starting_at_0_holds_the_alarm_until_the_count_is_set(tmp_path):
    arguments = ("push", "--data", tmp_path, "--alert", "turns>3")
    wound_and_stopped(*arguments)
    with serve(*arguments, env={"IMU_SERVICE_KEEP_TURNS": "false"}) as server:
        Pusher(server).rest(2)
        assert (server.get("/v1/attitude")["turns"], listed(server)) == (0, (True, True))
        assert "count was lost" in server.output
        server.call("PUT", "/v1/sensors/imu0/turns", json={"turns": 1})
        until(lambda: listed(server) == (False, False), "it clears")


@contextmanager
def watched(data, kind="serial", **given):
    rules = [parse_alert_rule("turns>3")]
    settings = ServiceSettings(lambda _: Options(**given), data=data, durable=True, keep_turns=None, alerts=rules)
    with closing(Service(settings)) as service:
        yield Rig(service, kind, "port")


def changes(rig):
    return [alert["active"] for alert in rig.service.hub.store.events(ALERT, Query())]


def overturn(rig, monkeypatch):
    """In one block: the count passes the threshold, and is lost."""
    feed = Timeline.feed
    with monkeypatch.context() as patch:
        patch.setattr(Timeline, "feed", lambda *arguments: feed(*arguments)._replace(lost_count=True))
        rig.turn(-1440)


def remount(rig, _):
    rig.sensor.change_settings({"mount": "0,0,90"})


def swap(rig, _):
    rig.plug(protocol="mip")


@pytest.mark.parametrize("lose", [overturn, remount, swap])
def test_a_lost_count_clears_nothing_even_after_a_restart_and_a_tare_does(tmp_path, lose, monkeypatch):
    with watched(tmp_path) as rig:
        rig.plug(protocol="xsens")
        rig.turn(1440)
        lose(rig, monkeypatch)
        for degrees in (0, 0, 1440, -1440, 0):
            rig.turn(degrees)
        protocol = rig.sensor.link.protocol
    with watched(tmp_path) as rig:
        rig.plug(protocol=protocol)
        rig.turn(0)
        assert changes(rig) == [True]
        rig.sensor.set_tare("heading")
        rig.turn(0)
        assert changes(rig) == [True, False]


def test_an_alarm_that_is_raised_after_the_loss_clears_as_usual(tmp_path):
    with watched(tmp_path) as rig:
        rig.turn(0)
        remount(rig, None)
        rig.sensor.change_settings({"mount": None})
        for degrees in (0, 1440, -1440, 0):
            rig.turn(degrees)
        assert changes(rig) == [True, False]


def test_a_simulation_starts_at_0_and_its_alarm_with_it(tmp_path):
    with watched(tmp_path, "sim") as rig:
        rig.turn(1440)
    with watched(tmp_path, "sim") as rig:
        assert (rig.turn(0)[1], changes(rig)) == (0, [True, False])


def test_settling_that_up_is_down_reverses_what_was_counted_and_not_what_was_set(tmp_path):
    with watched(tmp_path) as rig:
        rig.turn(0, up=None)
        rig.sensor.set_turns(-1)
        rig.turn(720, up=None)
    with watched(tmp_path) as rig:
        assert rig.turn(180, up=None)[1] == 1.5
        rig.sensor.change_settings({"up": "-z"})
        assert rig.turn(90, up=None)[1] == -3.75
        assert changes(rig) == [True]
