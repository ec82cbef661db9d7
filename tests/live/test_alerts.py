"""Alerts go out once when they begin and once when they end, however noisy the value."""

import time
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.readings import Description, Readings
from imu_service.core.events.event import ALERT
from imu_service.core.options import Options
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings, parse_alert_rule
from imu_service.live.store import Query
from tests.support.cli import until
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Pusher

T = np.arange(1200) / 100
LEVEL = np.interp(T, [1, 2, 9, 10], [0, 1, 1, 0])  # up to the threshold, along it, and back


def alerts_of(rule, rotations, rows, data=None, up="+z", **options):
    settings = ServiceSettings(lambda _: Options(**options), data=data, durable=True, alerts=[parse_alert_rule(rule)])
    with closing(Service(settings)) as service:
        sensor = service.add_sensor("imu0", "push", "push")
        quaternion, description = rotations.as_quat(scalar_first=True), Description(order="wxyz", up=up, tick_s=1)
        readings = Readings(description, ticks=T[: len(quaternion)], quaternion=quaternion)
        for start in range(0, len(readings), rows):
            sensor.feed(readings[start : start + rows], start / 100)
        return [alert["active"] for alert in service.hub.store.events(ALERT, Query())]


def about(axis, degrees):
    return Rotation.from_rotvec(np.outer(degrees, axis), degrees=True)


@pytest.mark.parametrize("rows", [7, 1200])
@pytest.mark.parametrize(
    ("rule", "axis", "degrees"),
    [
        ("tilt>45", [0.6, 0.8, 0], 45 * LEVEL),
        ("turns>3", [0, 0, 1], 1080 * LEVEL),
        ("turns>3", [0, 0, -1], 1080 * LEVEL),
        ("rate>500", [1, 0, 0], np.cumsum(500 * LEVEL) / 100),
    ],
)
def test_noise_at_the_threshold_gives_one_alert(tmp_path, rule, axis, degrees, rows):
    noisy = degrees + np.random.default_rng(1).normal(0, 1, len(T))
    assert alerts_of(rule, about(axis, noisy), rows, tmp_path) == [True, False]


@pytest.mark.parametrize(("up", "world"), [("-z", None), ("+y", None), ("-z", "enu"), ("+z", "y-up")])
def test_level_is_no_tilt_in_any_world(tmp_path, up, world):
    vertical = np.eye(3)["xyz".index(up[1])]
    assert alerts_of("tilt>10", about(vertical, 200 * LEVEL), 600, tmp_path / "level", up, world=world) == []
    assert alerts_of("tilt>10", about([1, 0, 0], 11 * LEVEL), 600, tmp_path / "tilted", up, world=world) == [
        True,
        False,
    ]


def test_a_sensor_as_slow_as_the_threshold_does_not_chatter(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now_s[0])
    with closing(Service(ServiceSettings(lambda _: Options(), alerts=[parse_alert_rule("stale>2")]))) as service:
        sensor = service.add_sensor("imu0", "push", "push")
        for gap_s in [2.2, 1.9] * 10 + [0.1] * 10:
            sample = Readings(Description(tick_s=1), ticks=np.array(now_s), quaternion=np.array([[1.0, 0, 0, 0]]))
            sensor.feed(sample, now_s[0])
            sensor.interrupt()  # so that it is not held back
            for _ in range(round(gap_s * 10)):
                now_s[0] += 0.1
                service.alerts.tick()
        assert [alert["active"] for alert in service.hub.store.events(ALERT, Query())] == [True, False] * 2


def test_an_active_alert_is_not_told_again_after_a_restart_and_its_end_is(tmp_path):
    tilted = about([1, 0, 0], [50] * 100)
    assert alerts_of("tilt>45", tilted, 100, tmp_path) == [True]
    assert alerts_of("tilt>45", tilted, 100, tmp_path) == [True]
    assert alerts_of("tilt>45", about([1, 0, 0], [0] * 100), 100, tmp_path) == [True, False]


@pytest.mark.parametrize("text", ["turns", "turns<3", "speed>3", "tilt>180", "rate>nan", "stale>0", "turns>-1"])
def test_a_wrong_rule_is_refused(text):
    with pytest.raises(ValueError, match="turns>3"):
        parse_alert_rule(text)


def test_alerts_reach_the_stream_the_list_and_the_metrics():
    def listed(rule):
        return next(alert for alert in server.get("/v1/alerts")["alerts"] if alert["rule"] == rule)

    with serve("push", "--alert", "turns>1.5", "--alert", "stale > 0.8") as server:
        until(lambda: listed("stale>0.8")["active"], "a sensor that never spoke is stale")
        with server.stream("hz=0&events=alert") as stream:
            pusher = Pusher(server)
            until(lambda: pusher.rest(0.02) or not listed("stale>0.8")["active"], "it clears")
            assert next_of("alert", stream)["active"] is False
            pusher.spin(-720)
            of_turns = (message for message in messages(stream) if message.get("rule") == "turns>1.5")
            raised = next(of_turns)
            assert (raised["sensor"], raised["active"], raised["value"]) == (
                "imu0",
                True,
                pytest.approx(-1.5, abs=0.02),
            )
            assert listed("turns>1.5")["since_unix"] == raised["since_unix"]
            metrics = server.http.get("/metrics").text
            for line in ('imu_alert_active{rule="turns>1.5",sensor="imu0"} 1', 'imu_tilt_degrees{sensor="imu0"} 0'):
                assert line in metrics
            assert float(metrics.split('imu_turns{sensor="imu0"} ')[1].split()[0]) == pytest.approx(-2)
            server.call("PUT", "/v1/sensors/imu0/turns", json={"turns": 0})
            assert next(of_turns)["active"] is False


def test_the_tilt_alert_has_the_states_very_number_and_another_setting_keeps_its_level():
    lean_deg = np.interp(T, [1, 2], [0, 170])
    mounted = {"frame": "ned", "mount": (0, 0, 180)}
    with closing(
        Service(ServiceSettings(lambda _: Options(**mounted), alerts=[parse_alert_rule("tilt>45")]))
    ) as service:
        sensor = service.add_sensor("imu0", "push", "push")
        quaternion = about([1, 0, 0], lean_deg).as_quat(scalar_first=True)
        readings = Readings(Description(tick_s=1), ticks=T, quaternion=quaternion)
        sensor.feed(readings[:600], 0)
        sensor.change_settings({"min_degrees": 300})
        sensor.feed(readings[600:], 1)
        assert service.alerts.describe()[0]["value"] == sensor.latest.batch.last()["tilt_deg"] == pytest.approx(170)
