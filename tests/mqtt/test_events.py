"""Tricks, alerts and doubts reach a hub as spins do."""

from tests.dashboard.motions import spin as turning
from tests.dashboard.motions import write_csv
from tests.mqtt.fleet import SENSOR, StandIn, keys, kill, metric, spin, wait_for_keys, wait_for_status
from tests.support.cli import until
from tests.support.server import messages
from tests.support.turntable import Pusher

TRICK = {
    **{name: spin("a")[name] for name in ("id", "sensor", "start_t", "end_t", "start_unix", "duration_s", "vertical")},
    "degrees": 538,
    "world_axis": [0, 1, 0],
    "twist_degrees": 722,
    "body_axis": [0, 0, 1],
    "label": "540 flip with 720 twist",
    "peak_rate_dps": 910,
    "flags": [],
}


def trick(key, previous=None, **changes):
    return TRICK | {"key": key, "previous": previous} | changes


def test_tricks_and_alerts_come_live_and_after_an_outage(fleet):
    edge, hub = fleet.edge("push", "--alert", "turns>1.5"), fleet.hub()
    pusher = Pusher(edge)

    def jump(degrees):
        pusher.spin(degrees)
        pusher.rest(2)

    with hub.stream("hz=0&events=trick,alert&after_trick=0") as stream:
        jump(360)
        wait_for_keys(hub, keys(edge, "tricks"), "tricks")
        fleet.broker.kill()
        jump(720)
        kill(edge)  # so that this trick and its alert can only be fetched
        edge = fleet.edge("push", "--alert", "turns>1.5")
        fleet.broker.start()
        events = (message for message in messages(stream) if "key" in message)
        heard = sorted((next(events) for _ in range(3)), key=lambda event: event["type"])
    alert, *tricks = heard
    assert (alert["sensor"], alert["rule"], alert["active"]) == ("rig.imu0", "turns>1.5", True)
    assert tricks == [each | {"type": "trick", "sensor": "rig.imu0"} for each in edge.get("/v1/tricks")["tricks"]]
    wait_for_status(hub, "connecting")
    assert [each["active"] for each in hub.get("/v1/alerts")["alerts"]] == [True]


def test_a_gap_among_tricks_is_filled_and_a_later_doubt_is_passed_on(fleet):
    hub = fleet.hub()
    edge = StandIn(fleet).appear(hub)
    bad = [trick("x", degrees=-1), trick("x", label="a\nb"), trick("x", label="a" * 201), trick("x", sensor="other")]
    for content in (*bad, trick("a"), trick("a"), trick("c", previous="b")):
        edge.send("sensors/imu0/trick", content)
    edge.beat(last_trick_key="c")
    question = edge.question(1)
    assert (question["kind"], question["after"]) == ("trick", "a")
    page = {"kind": "trick", "after": "a", "tricks": [trick("b"), trick("c")], "more": False}
    edge.send(f"pages/{question['hub']}", page)
    wait_for_keys(hub, ["a", "b", "c"], "tricks")
    assert (keys(hub), metric(hub, "imu_mqtt_dropped_total", reason="malformed")) == ([], len(bad))

    edge.send("sensors/imu0/trick_amended", trick("b", flags=["doubtful"]))
    expected = [[], ["doubtful"], []]
    until(lambda: [each["flags"] for each in hub.get("/v1/tricks")["tricks"]] == expected, "the flag")


def test_a_remote_sensor_has_its_label_and_its_doubts_and_a_change_is_news(fleet):
    hub = fleet.hub()
    edge = StandIn(fleet).appear(hub)
    doubt = {"about": "gyro_unit", "affects": ["degrees"], "message": "m", "flag": "--gyro-unit", "contradicted": False}
    judged = {"doubts": [doubt], "checked": ["gravity"], "fused": True}
    with hub.stream("hz=0") as stream:
        before = next(messages(stream))
        edge.send("sensors/imu0/sensor", SENSOR | judged | {"label": "手首"})
        after = next(message for message in messages(stream) if message["doubts"])
    assert (before["label"], after["label"]) == ("rig.imu0", "rig.手首")
    assert {name: after[name] for name in judged} == judged


def test_the_key_of_a_phone_is_not_published(fleet):
    client, edge = fleet.bystander("imu/#"), fleet.edge("phone", "--phone-host", "127.0.0.1", "--phone-port", 0)
    assert until(lambda: edge.sensor()["phone_url"], "the phone's address")
    count = len(client.heard("imu/rig/sensors/imu0/sensor"))
    assert {each["phone_url"] for each in client.wait_for("imu/rig/sensors/imu0/sensor", count + 2)} == {None}


def test_a_hubs_own_alarm_is_held_when_the_edge_loses_the_count(fleet):
    def listed():
        return [(each["active"], each["held"]) for each in hub.get("/v1/alerts")["alerts"]]

    edge, hub = fleet.edge("push"), fleet.hub("--alert", "turns>1.5")
    Pusher(edge).spin(720)
    until(lambda: listed() == [(True, False)], "the alarm")
    kill(edge)
    edge = fleet.edge("push", "--no-keep-turns")
    Pusher(edge).rest()
    until(lambda: listed() == [(True, True)], "it is held")
    edge.call("PUT", "/v1/sensors/imu0/turns", json={"turns": 0})
    until(lambda: listed() == [(False, False)], "it clears")


def test_a_recording_that_an_edge_measures_again_is_replaced_on_the_hub(fleet, tmp_path):
    take = write_csv(tmp_path / "take.csv", turning(720))
    edge, hub = fleet.edge(take, "--speed", 100), fleet.hub()
    wait_for_keys(hub, until(lambda: keys(edge), "the spin"))
    edge.call("PATCH", "/v1/sensors/imu0/settings", json={"up": "-z"})
    until(lambda: [each["trust"]["basis"] for each in hub.get("/v1/spins")["spins"]] == ["given"], "the new one alone")
    assert hub.get("/v1/spins")["spins"][0]["trust"] == edge.get("/v1/spins")["spins"][0]["trust"]
    fleet.edge(take, "--speed", 100, "--up", "-z", node="other")
    until(lambda: len(keys(hub)) == 2, "the same recording on another edge")
