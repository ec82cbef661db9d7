"""Real edges and hubs around one broker, and a stand-in for an edge whose messages a test chooses."""

from contextlib import closing

from prometheus_client.parser import text_string_to_metric_families

from imu_service import Tracker
from imu_service.core.options import Options
from imu_service.live.count_start import FROM_ZERO
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.publish.mqtt.messages import PROTOCOL
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import about_z


class Fleet:
    """Each name keeps its data folder, so starting it again is a restart."""

    def __init__(self, broker, folder, running):
        self.broker, self.folder, self._running = broker, folder, running

    def edge(self, *args, node="rig"):
        return self._serve(node, *(args or ["push"]), "--publish", self.broker.url, "--node", node)

    def hub(self, *args, name="hub"):
        hub = self._serve(name, self.broker.url, *args)
        if self.broker.process.poll() is None:
            wait_for_broker(hub)
        return hub

    def bystander(self, *topics):
        return self._running.enter_context(self.broker.client(*topics))

    def _serve(self, name, *args):
        return self._running.enter_context(serve("--data", self.folder / name, *args))


def kill(server):
    server.process.kill()
    server.process.wait()


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    samples = (sample for family in families for sample in family.samples)
    return sum(sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items())


def wait_for_broker(server, connected=True):
    until(lambda: metric(server, "imu_mqtt_connected") == connected, f"connected is {connected}")


def wait_for_status(hub, status, name="rig.imu0"):
    until(lambda: hub.http.get(f"/v1/sensors/{name}").json().get("status") == status, f"{name} is {status}")
    return hub.sensor(name)


def spins(server):
    return server.get("/v1/spins", limit=1000)["spins"]


def keys(server, kind="spins"):
    return [event["key"] for event in server.get(f"/v1/{kind}", limit=1000)[kind]]


def wait_for_keys(hub, expected, kind="spins"):
    until(lambda: len(keys(hub, kind)) >= len(expected), f"{len(expected)} {kind} on the hub")
    assert keys(hub, kind) == expected != []


_TURN = [0] * 20 + [3.6 * step for step in range(101)] + [360] * 100
_STATES, _EVENTS = Tracker().feed([row / 100 for row in range(len(_TURN))], [about_z(angle) for angle in _TURN])
with closing(Service(ServiceSettings(lambda _: Options(up="+z")))) as _service:
    SENSOR = _service.add_sensor("imu0", "push", "push").describe() | {"status": "streaming", "samples": 1}


def state(seq, t, **changes):
    extra = {"level_axis": "+z", "count_start": FROM_ZERO}
    return _STATES[0].to_json() | {"seq": seq, "t": t, "epoch": "first", "age_s": 0} | extra | changes


def spin(key, previous=None, **changes):
    return _EVENTS[-1].spin.to_json() | {"id": 1, "key": key, "previous": previous} | changes


class StandIn:
    """Speaks as an edge, as docs/mqtt.md says, and leaves out whatever the test leaves out."""

    def __init__(self, fleet, node="rig"):
        self._client, self._node = fleet.bystander(f"imu/{node}/fetch"), node
        self._status = {"protocol": PROTOCOL, "online": True, "run": "first", "state_hz": 20}

    def send(self, topic, content, retain=False):
        self._client.send(f"imu/{self._node}/{topic}", content, retain)

    def beat(self, retain=False, **changes):
        self._status |= changes
        self.send("status", self._status, retain)

    def appear(self, hub):
        self.beat()
        self.send("sensors/imu0/sensor", SENSOR)
        wait_for_status(hub, "streaming", f"{self._node}.imu0")
        return self

    def question(self, number):
        until(lambda: self.beat() or len(self.questions) >= number, f"question {number}")
        return self.questions[number - 1]

    @property
    def questions(self):
        return self._client.heard(f"imu/{self._node}/fetch")

    def answer(self, question, found, more=False):
        self.send(
            f"pages/{question['hub']}", {"kind": "spin", "after": question["after"], "spins": found, "more": more}
        )
