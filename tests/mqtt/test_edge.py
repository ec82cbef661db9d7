"""What an edge publishes, as any MQTT client sees it."""

import json
import threading
import time
from contextlib import closing
from dataclasses import replace

import psutil

from imu_service.core.events.event import SPIN, Event
from imu_service.core.options import Options
from imu_service.live.sensor_info import SensorInfo
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.publish.mqtt import connection, publisher
from imu_service.publish.mqtt.broker import Login, parse_broker
from imu_service.publish.mqtt.messages import StateMessage, parse_stored
from tests.mqtt.fleet import keys, kill, metric, spin, wait_for_broker
from tests.support.cli import until
from tests.support.schemas import exactly
from tests.support.turntable import Pusher

SENSOR = "imu/rig/sensors/imu0"


def test_topics_hold_the_objects_of_the_api(fleet):
    client = fleet.bystander("imu/#")
    started_s = time.monotonic()
    edge = fleet.edge("sim:demo", "--publish-hz", 5)
    end = client.wait_for(f"{SENSOR}/spin_end")[0]
    assert end == edge.get("/v1/spins/1") | {"previous": None}
    assert client.heard(f"{SENSOR}/spin_start")[0]["key"] == end["key"]
    states = client.wait_for(f"{SENSOR}/state", 5)
    assert len(states) <= 5 * (time.monotonic() - started_s) + 2
    exactly(StateMessage, states[-1])
    exactly(SensorInfo, client.heard(f"{SENSOR}/sensor")[-1])
    qos = {kind: client.on(f"{SENSOR}/{kind}")[0].qos for kind in ("state", "spin_start", "spin_end")}
    assert qos == {"state": 0, "spin_start": 1, "spin_end": 1}

    kill(edge)
    until(lambda: not client.heard("imu/rig/status")[-1]["online"], "the last will")
    newcomer = fleet.bystander("imu/#")
    until(lambda: len(newcomer.messages) == 2, "what is retained")
    assert newcomer.heard("imu/rig/status")[0]["online"] is False
    assert newcomer.heard(f"{SENSOR}/sensor")[0]["name"] == "imu0"


def test_a_block_of_samples_is_thinned_and_not_cut_down_to_its_last(fleet):
    client, edge = fleet.bystander(f"{SENSOR}/state"), fleet.edge()
    Pusher(edge).rest(seconds=2)
    last_seq = edge.get("/v1/attitude")["seq"]
    until(lambda: last_seq in [state["seq"] for state in client.heard(f"{SENSOR}/state")], "the last state")
    assert 20 <= len({state["seq"] for state in client.heard(f"{SENSOR}/state")}) <= 41


def test_questions_get_pages_and_bad_ones_are_counted(fleet):
    client, edge = fleet.bystander("imu/rig/pages/#", "imu/rig/status"), fleet.edge()
    Pusher(edge).spin(times=3)
    client.wait_for("imu/rig/status")
    wrong = [{"hub": "a/#", "after": None}, {"hub": "me", "after": 1}, {"hub": "me"}]
    bad = [b"\xff", [], *({"kind": "spin"} | each for each in wrong)]
    for question in bad:
        client.send("imu/rig/fetch", question)
    first, second, third = made = keys(edge)
    for hub, after, expected in [("new", None, made), ("old", first, [second, third]), ("lost", "unknown", made)]:
        client.send("imu/rig/fetch", {"hub": hub, "kind": "spin", "after": after})
        page = client.wait_for(f"imu/rig/pages/{hub}")[0]
        assert (page["after"], [each["key"] for each in page["spins"]], page["more"]) == (after, expected, False)
    assert metric(edge, "imu_mqtt_dropped_total", reason="malformed") == len(bad)


def test_an_edge_starts_without_its_broker_and_says_so_once(fleet):
    fleet.broker.kill()
    edge = fleet.edge()
    Pusher(edge).spin()
    assert len(keys(edge)) == 1
    until(lambda: "can't reach the broker" in edge.output, "the warning")
    fleet.broker.start()
    wait_for_broker(edge)
    assert edge.output.count("can't reach the broker") == 1


def test_a_broker_that_stops_reading_neither_blocks_an_edge_nor_makes_it_grow(fleet):
    client, stopping = fleet.bystander("imu/rig/#"), threading.Event()
    first = parse_stored(SPIN, json.dumps(spin("0")).encode())
    with closing(Service(ServiceSettings(lambda _: Options()))) as service:
        edge = publisher.Publisher(service, parse_broker(fleet.broker.url, Login()), "rig", 20)
        service.hub.add_listener(edge)
        thread = threading.Thread(target=edge.run, args=(stopping,), daemon=True)
        thread.start()
        client.wait_for("imu/rig/status")

        frozen = psutil.Process(fleet.broker.process.pid)
        frozen.suspend()
        for number in range(3000):
            service.hub.publish_event(Event("spin_end", replace(first, key=str(number))))
        assert service.hub.stored[SPIN] == 3000
        frozen.resume()

        until(lambda: [each for each in client.heard(f"{SENSOR}/spin_end")[-1:] if each["key"] == "2999"], "the last")
        stopping.set()
        thread.join()
    assert len(client.on(f"{SENSOR}/spin_end")) <= publisher.MAX_WAITING_EVENTS + connection.MAX_UNACKNOWLEDGED
