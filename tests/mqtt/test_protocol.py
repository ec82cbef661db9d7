"""A hub against an edge that loses, repeats and garbles messages."""

import json
from contextlib import closing

from imu_service.core.options import Options
from imu_service.live.hub import MAX_SENSORS
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.publish.mqtt.messages import PROTOCOL, NodeStatus
from imu_service.publish.mqtt.node import Node
from tests.mqtt.fleet import SENSOR, StandIn, keys, kill, metric, spin, state, wait_for_keys, wait_for_status
from tests.support.cli import until
from tests.support.server import messages

END, START, STATE = (f"sensors/imu0/{kind}" for kind in ("spin_end", "spin_start", "state"))


def dropped(hub, reason):
    return metric(hub, "imu_mqtt_dropped_total", reason=reason)


def test_a_gap_is_filled_before_the_spin_that_showed_it(fleet):
    hub = fleet.hub()
    edge = StandIn(fleet).appear(hub)
    with hub.stream("hz=0") as stream:
        for content in (spin("a"), spin("a"), spin("c", previous="b")):
            edge.send(END, content)
        edge.beat(last_key="c")
        lost, again = edge.question(1), edge.question(2)
        assert lost == again == {"hub": lost["hub"], "after": "a", "kind": "spin"}
        assert keys(hub) == ["a"]

        edge.beat(last_key="c")
        for _ in range(2):
            edge.answer(again, [spin("b"), spin("c")])
        edge.send(START, spin("c", id=None, end_t=None))
        for _ in range(2):
            edge.send(START, spin("d", id=None, end_t=None))
        edge.send(END, spin("d", previous="c"))
        events = (f"{message['type']} {message['key']}" for message in messages(stream) if "key" in message)
        expected = ["spin_end a", "spin_end b", "spin_end c", "spin_start d", "spin_end d"]
        assert [next(events) for _ in expected] == expected


def test_a_restarted_hub_asks_only_for_what_is_new_and_passes_a_bad_spin(fleet):
    hub = fleet.hub()
    edge, neighbour = StandIn(fleet).appear(hub), StandIn(fleet, "rig2").appear(hub)
    edge.send(END, spin("a"))
    neighbour.send(END, spin("x"))
    wait_for_keys(hub, ["a", "x"])
    kill(hub)

    hub = fleet.hub()
    edge.beat(last_key="d")
    assert edge.question(1)["after"] == "a"
    edge.answer(edge.question(1), [spin("b"), spin("c", degrees=None)], more=True)
    assert edge.question(2)["after"] == "c"
    edge.answer(edge.question(2), [spin("d")])
    wait_for_keys(hub, ["a", "x", "b", "d"])
    assert dropped(hub, "malformed") == 1


def test_missed_states_are_a_break_that_is_not_interpolated(fleet):
    hub = fleet.hub()
    edge = StandIn(fleet).appear(hub)
    for seq, t in [(0, 0), (5, 0.05), (5, 0.05), (500, 5), (505, 5.05), (506, 9)]:
        edge.send(STATE, state(seq, t))
    until(lambda: hub.http.get("/v1/attitude").json().get("t") == 9, "the last state")
    assert hub.get("/v1/history")["segment"] == [0, 0, 1, 1, 1]
    assert [hub.http.get("/v1/attitude", params={"t": t}).status_code for t in (0.02, 2, 5.02)] == [200, 404, 200]


def test_a_retained_status_and_an_old_will_are_not_believed(fleet):
    edge = StandIn(fleet)
    edge.beat(retain=True)
    edge.send("sensors/imu0/sensor", SENSOR, retain=True)
    hub = fleet.hub()
    assert "waiting to hear" in wait_for_status(hub, "connecting")["message"]
    with hub.stream("hz=0") as stream:
        statuses = (message["status"] for message in messages(stream))
        assert next(statuses) == "connecting"
        edge.beat()
        edge.send("status", {"protocol": PROTOCOL, "online": False, "run": "earlier"})
        assert [next(statuses) for _ in range(2)] == ["streaming", "stale"]


def test_an_edge_that_falls_silent_without_a_will_is_disconnected_in_the_end():
    status = NodeStatus(protocol=PROTOCOL, online=True, run="first")
    with closing(Service(ServiceSettings(lambda _: Options()))) as service:
        node = Node("rig", status, service)
        node.on_status(status, retained=False, now_s=100)
        node.on_sensor_message("imu0", "sensor", json.dumps(SENSOR).encode(), now_s=100)
        for now_s, expected in [(102, "streaming"), (104, "stale"), (111, "disconnected")]:
            node.watch(now_s)
            assert service.hub.sensors["rig.imu0"].status == expected
        node.on_status(status, retained=False, now_s=112)
        assert service.hub.sensors["rig.imu0"].status == "streaming"


def test_bad_messages_are_counted_and_change_nothing(fleet):
    hub = fleet.hub()
    edge = StandIn(fleet).appear(hub)
    edge.send(STATE, state(1, 1))
    junk = [b"\xff\xfe", b"{", b"null", b"[" * 5000, [], {}, "text"]
    malformed = [
        *((topic, content) for topic in ("status", STATE, START, END, "sensors/imu0/sensor") for content in junk),
        (STATE, json.dumps(state(2, 2, turns=float("nan"))).encode()),
        (STATE, state(2, 2, quaternion={"w": 0, "x": 0, "y": 0, "z": 0})),
        (STATE, state(2, 2, vertical=[0, 1])),
        (STATE, state(2, 2, up="up")),
        (STATE, state(2, "2")),
        (STATE, state(2, 1e308)),
        (STATE, state(10**400, 2)),
        (STATE, state(2, 2, calibration={"gyro": 10**30})),
        (STATE, state(2, 2, spin=spin("ended"))),
        (END, spin("a", end_t=None)),
        (END, spin("a", sensor="other")),
        (END, spin("a b")),
        (END, spin("a", degrees=-1)),
        (END, spin("a", flags=["<b>"])),
        (START, spin("a")),
        ("sensors/imu0/sensor", SENSOR | {"status": "<b>"}),
        ("sensors/imu0/sensor", SENSOR | {"rejected": {'a"\n': 1}}),
        ("sensors/imu0/sensor", SENSOR | {"samples": 2**70}),
        ("sensors/<img>/sensor", SENSOR),
        ("sensors//sensor", SENSOR),
    ]
    for topic, content in malformed:
        edge.send(topic, content)
    StandIn(fleet, "a.b").beat()
    StandIn(fleet, "newer").beat(protocol=PROTOCOL + 1, online="perhaps")
    edge.send(STATE, state(2, 2, padding="x" * 20_000))
    edge.send("status", b" " * 200_000)
    edge.send("status", b"")
    edge.send(END, spin("good", added_later=True, flags=["added_later"]))

    wait_for_keys(hub, ["good"])
    counts = {reason: dropped(hub, reason) for reason in ("malformed", "oversized", "other_protocol")}
    assert counts == {"malformed": len(malformed) + 1, "oversized": 2, "other_protocol": 1}
    assert hub.get("/v1/history")["seq"] == [1]
    assert [sensor["samples"] for sensor in hub.get("/v1/sensors")["sensors"]] == [1]
    assert hub.output.count("dropped a message") == 3
    assert metric(hub, "imu_mqtt_connections_total") == 1


def test_an_edge_of_another_release_is_refused_once_in_plain_words(fleet):
    hub = fleet.hub()
    old, new = StandIn(fleet, "old"), StandIn(fleet, "new")
    for _ in range(3):
        old.beat(protocol=PROTOCOL - 1)
        old.send("sensors/imu0/sensor", SENSOR)
        new.beat(protocol=PROTOCOL + 1)
    until(lambda: dropped(hub, "other_protocol") == 6, "every status is refused")
    for name, protocol, older in [("old", PROTOCOL - 1, "that edge"), ("new", PROTOCOL + 1, "this hub")]:
        said = f"{name} speaks protocol {protocol} and this hub {PROTOCOL}, so it is not followed: upgrade {older}"
        assert hub.output.count(said) == 1
    assert hub.get("/v1/sensors")["sensors"] == []


def test_sensors_beyond_the_limit_and_names_that_are_taken_are_refused(fleet):
    hub = fleet.hub("bench.imu0=push")
    edge = StandIn(fleet).appear(hub)
    StandIn(fleet, "bench").beat()
    for number in range(1, MAX_SENSORS + 2):
        edge.send(f"sensors/imu{number}/sensor", SENSOR)
        if number % 200 == 0:  # a broker drops what a client is too slow for
            until(lambda name=f"rig.imu{number}": hub.http.get(f"/v1/sensors/{name}").is_success, "the hub keeps up")
    until(lambda: dropped(hub, "too_many_sensors") == 3, "three are refused")
    assert len(hub.get("/v1/sensors")["sensors"]) == MAX_SENSORS
    assert dropped(hub, "name_taken") == 1
