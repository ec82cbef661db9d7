"""What real edges and hubs said, by release: `v1` before tricks, alerts and doubts, and `v2` with them."""

import json
import math
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.mqtt.fleet import Fleet, keys, metric, wait_for_keys, wait_for_status
from tests.support.broker import Mosquitto
from tests.support.cli import until
from tests.support.turntable import Pusher

KINDS = {"spin_end": "spins", "trick": "tricks"}


def sample(version):
    lines = (Path(__file__).parent / version / "mqtt.jsonl").read_text(encoding="utf-8").splitlines()
    return [(message["topic"], message["content"]) for message in map(json.loads, lines)]


def on(name, messages):
    return [content for topic, content in messages if name in topic.split("/")[2::2]]


def shape(content, path=""):
    """Every field's path and JSON type. Null says nothing of a type."""
    if isinstance(content, dict):
        return {each for name, value in content.items() for each in shape(value, f"{path}.{name}")}
    if isinstance(content, list):
        return {(path, "present")}.union(*(shape(value, f"{path}[]") for value in content))
    kind = "present" if content is None else type(content).__name__.replace("int", "float")
    return {(path, "present"), (path, kind)}


@pytest.fixture
def fleet(tmp_path):
    with Mosquitto(tmp_path) as broker, ExitStack() as running:
        yield Fleet(broker, tmp_path, running)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_hub_takes_all_that_an_edge_said(fleet, version):
    messages, hub, edge = sample(version), fleet.hub(), fleet.bystander("imu/rig/fetch")
    for topic, content in messages:
        if topic.split("/")[2] in ("status", "sensors"):
            edge.send(topic, content)
    sensor = wait_for_status(hub, "disconnected")
    assert sensor["doubts"] == on("sensor", messages)[-1].get("doubts", [])
    assert hub.get("/v1/attitude")["quaternion"] == on("state", messages)[-1]["quaternion"]
    lean_deg = math.degrees(math.acos(on("state", messages)[-1]["vertical"][2]))
    assert hub.get("/v1/attitude")["tilt_deg"] == pytest.approx(lean_deg, abs=1e-5)
    for name, kind in KINDS.items():
        for said, served in zip(on(name, messages), hub.get(f"/v1/{kind}")[kind], strict=True):
            same = said.keys() - {"id", "sensor", "previous"}
            assert {field: served[field] for field in same} == {field: said[field] for field in same}
    assert {spin["about"] for spin in hub.get("/v1/spins")["spins"]} == {"body"}
    assert len(hub.get("/v1/alerts")["alerts"]) == (version != "v1")
    assert metric(hub, "imu_mqtt_dropped_total") == 0


def test_a_hub_catches_up_from_the_first_release_and_asks_it_nothing_new(fleet):
    messages, hub, edge = sample("v1"), fleet.hub(), fleet.bystander("imu/rig/fetch")
    [old_question], [page] = on("fetch", messages), on("pages", messages)
    edge.send("imu/rig/status", on("status", messages)[0])
    question = edge.wait_for("imu/rig/fetch")[0]
    edge.send(f"imu/rig/pages/{question['hub']}", page)
    wait_for_keys(hub, [spin["key"] for spin in page["spins"]])
    assert all(each == old_question | {"hub": question["hub"]} for each in edge.heard("imu/rig/fetch"))


def test_an_edge_still_says_all_that_the_first_release_said(fleet):
    old, client, edge = sample("v1"), fleet.bystander("imu/#"), fleet.edge()
    pusher = Pusher(edge)
    pusher.spin()
    pusher.turn(400)
    until(lambda: any(state["spin"] for state in client.heard("imu/rig/sensors/imu0/state")), "a spin under way")
    pusher.rest(3)
    until(lambda: keys(edge)[-1:] == [client.wait_for("imu/rig/status")[-1]["last_key"]], "the status")
    client.send("imu/rig/fetch", on("fetch", old)[0] | {"hub": "old"})
    assert [spin["key"] for spin in client.wait_for("imu/rig/pages/old")[0]["spins"]] == keys(edge)

    new = [(message.topic, json.loads(message.payload)) for message in list(client.messages)]
    for name in ("status", "sensor", "state", "spin_start", "spin_end", "pages"):
        assert shape(on(name, old)) - shape(on(name, new)) == set(), name
    assert {status["protocol"] for status in on("status", new)} == {1}
    assert {spin["id"] is None for spin in on("spin_start", new)} == {True}
