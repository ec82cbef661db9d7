"""A spin's start is followed by its end, even where the edge never sends one. The clock is the test's own."""

import json
from contextlib import closing

import pytest

from imu_service.core.events.event import SPIN
from imu_service.core.options import Options
from imu_service.live.hub import Listener
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.live.store import Query
from imu_service.publish.mqtt.messages import PROTOCOL, NodeStatus, Page
from imu_service.publish.mqtt.node import Node
from tests.mqtt.fleet import SENSOR, spin, state


class Watched(Listener):
    """A hub's view of an edge on which the spin "a" has reached 500°."""

    def __init__(self, service):
        self.store, self.heard, self.now_s = service.hub.store, [], 100
        service.hub.add_listener(self)
        self.node = Node("rig", NodeStatus(protocol=PROTOCOL, online=True, run="first"), service)
        self.beat()
        self.send("sensor", SENSOR)
        self.send("spin_start", spin("a", id=None, end_t=None, degrees=150, duration_s=1))
        self.send("state", state(1, 1, spin=spin("a", id=None, end_t=None, degrees=500, duration_s=3, start_t=2)))

    def on_event(self, event):
        self.heard.append((event.type, event.subject.key, event.subject.degrees, event.subject.flags))

    def beat(self, **changes):
        fields = {"protocol": PROTOCOL, "online": True, "run": "first"} | changes
        self.node.on_status(NodeStatus(**fields), retained=False, now_s=self.now_s)
        self.wait(0)

    def send(self, topic, content):
        self.node.on_sensor_message("imu0", topic, json.dumps(content).encode(), self.now_s)

    def wait(self, seconds):
        self.now_s += seconds
        self.node.watch(self.now_s)

    @property
    def ends(self):
        return [rest for kind, *rest in self.heard if kind == "spin_end"]


@pytest.fixture
def service():
    with closing(Service(ServiceSettings(lambda _: Options()))) as service:
        yield service


@pytest.fixture
def edge(service):
    return Watched(service)


@pytest.mark.parametrize(("will", "seconds"), [(True, 3), (False, 10)])
def test_the_spin_of_an_edge_that_is_gone_ends_where_it_was_last_heard_of(edge, will, seconds):
    edge.beat(online=not will)
    edge.wait(seconds - 0.5)
    assert edge.ends == []
    edge.wait(1)
    edge.wait(1)
    assert edge.ends == [["a", 500, ("cut",)]]
    assert edge.store.events(SPIN, Query())[0]["end_t"] == 5


def test_an_edge_that_only_reconnects_ends_its_own_spin_and_its_old_will_is_not_believed(edge, service):
    edge.beat(online=False)
    edge.wait(2)
    assert service.hub.sensors["rig.imu0"].status == "disconnected"
    edge.beat()
    edge.beat(online=False)
    edge.wait(1)
    assert service.hub.sensors["rig.imu0"].status == "streaming"
    edge.beat()
    edge.wait(5)
    edge.send("spin_end", spin("a", degrees=720))
    edge.wait(60)
    assert edge.ends == [["a", 720, ()]]


@pytest.mark.parametrize(("stored", "end"), [("a", ["a", 720, ()]), ("z", ["a", 500, ("cut",)])])
def test_a_restarted_edge_is_first_asked_whether_it_has_the_end(edge, stored, end):
    edge.beat(run="second", last_key=stored)
    assert edge.ends == []
    page = {"kind": "spin", "after": None, "spins": [spin(stored, degrees=720)], "more": False}
    edge.node.chains[SPIN].on_page(Page.model_validate(page))
    edge.wait(0)
    assert [each for each in edge.ends if each[0] == "a"] == [end]


def test_a_real_end_that_comes_late_mends_the_store_and_skips_nothing(edge, service):
    edge.wait(11)
    restarted = Node("rig", NodeStatus(protocol=PROTOCOL, online=True, run="first"), service)
    assert restarted.chains[SPIN].cursor is None  # not "a", before which the edge may have others
    edge.beat()
    edge.send("spin_end", spin("other"))
    edge.send("spin_end", spin("a", previous="other", degrees=720))
    assert [key for key, *_ in edge.ends] == ["a", "other"]
    first = edge.store.events(SPIN, Query())[0]
    assert (first["key"], first["sensor"], first["degrees"], first["flags"]) == ("a", "rig.imu0", 720, [])
