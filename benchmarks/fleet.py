"""One hub follows 200 sensors at 20 Hz through Mosquitto: `python benchmarks/fleet.py`.

The edges are the real store and publisher, ten of them in one process. Their motion is tracked beforehand, so that the
machine's time goes to the hub. One client hears every spin, and another every state of one sensor.
Exits 1 unless every spin is stored and announced once, in its edge's order, and the hub keeps up with the states.
"""

from __future__ import annotations

import argparse
import gc
import json
import logging
import multiprocessing
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil
from websockets.exceptions import ConnectionClosed

sys.path.insert(0, str(Path(__file__).parents[1]))

from imu_service.core.events.event import Event
from imu_service.core.events.spin import SpinEvent
from imu_service.core.options import Options
from imu_service.core.states import States
from imu_service.core.tracker import Tracker
from imu_service.live.hub import Latest, StateBatch
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.publish.mqtt.broker import Login, parse_broker
from imu_service.publish.mqtt.publisher import Publisher
from imu_service.publish.output import running
from imu_service.simulation.source import simulated_readings
from tests.support.broker import Mosquitto
from tests.support.cli import until
from tests.support.server import Server, serve

HZ = 20
NODES, SENSORS_PER_NODE = 10, 20
MIN_SHARE_OF_STATES = 0.95  # an edge that is late sends only its newest state
SETTLE_S = 2.0  # for a spin that would come twice

Moment = tuple[dict | None, States, list[SpinEvent]]  # a sensor's newest State if any, its block, and its events


def tracked(index: int, seconds: float) -> list[Moment]:
    tracker, moments = Tracker.of(Options(), f"imu{index}", key_prefix=f"imu{index}-"), []
    for block in simulated_readings(f"demo?seed={index}&noise=0.05", seconds, HZ):
        for row in range(len(block)):
            states, events = tracker.feed_readings(block[row : row + 1])
            moments.append((replace(states[-1], spin=tracker.spin).to_json() if states else None, states, events))
    return moments


def play(nodes: list[Service], motions: list[list[Moment]]) -> dict[str, float]:
    """The nodes take turns within each period. Gives the time at which each spin ended, by its key."""
    ended_unix, started_s = {}, time.monotonic()
    for tick, moments in enumerate(zip(*motions, strict=True)):
        for place, node in enumerate(nodes):
            time.sleep(max(0, started_s + (tick + place / len(nodes)) / HZ - time.monotonic()))
            for sensor, (state, states, events) in zip(node.local_sensors, moments, strict=True):
                if state:
                    batch = StateBatch(sensor.name, 1, [state | {"unix": time.time()}].__getitem__, lambda s=states: s)
                    sensor.latest = Latest(batch, time.monotonic())
                for kind, spin in events:
                    key = f"rig{place}-{spin.key}"
                    if kind == "spin_end":
                        ended_unix[key] = time.time()
                    node.hub.publish_event(Event(kind, replace(spin, key=key)))
    return ended_unix


def run_edges(url: str, node_count: int, seconds: float, parent: Connection) -> None:
    logging.disable(logging.WARNING)
    motions = [tracked(index, seconds) for index in range(SENSORS_PER_NODE)]
    gc.freeze()  # going through the motions would stall every edge at once
    nodes = [Service(ServiceSettings(lambda _: Options())) for _ in range(node_count)]
    with ExitStack() as edges:
        for place, node in enumerate(nodes):
            for index in range(SENSORS_PER_NODE):
                node.add_sensor(f"imu{index}", "sim", "sim:demo").set_status("streaming")
            edges.enter_context(running(node.hub, [Publisher(node, parse_broker(url, Login()), f"rig{place}", HZ)]))
        parent.send("ready")
        parent.recv()
        parent.send(play(nodes, motions))
        parent.recv()  # they answer the hub until they are killed


class Listener(threading.Thread):
    """A websocket client that notes when each message of one type came."""

    def __init__(self, server: Server, query: str, kind: str) -> None:
        super().__init__(daemon=True)
        self.heard: list[tuple[float, dict]] = []
        self._stream, self._kind = server.stream(query), kind
        self.start()

    def run(self) -> None:
        with suppress(ConnectionClosed):
            for message in map(json.loads, self._stream):
                if message["type"] == self._kind:
                    self.heard.append((time.time(), message))


def stored_keys(hub: Server) -> list[str]:
    keys, after = [], 0
    while after is not None:
        page = hub.get("/v1/spins", after=after, limit=1000)
        keys, after = keys + [spin["key"] for spin in page["spins"]], page["next"]
    return keys


def by_node(keys: list[str]) -> list[str]:
    return sorted(keys, key=lambda key: key.partition("-")[0])  # stable, so each node's order shows


def cpu_s(processes: dict[str, psutil.Process]) -> dict[str, float]:
    return {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}


def percentiles(delays_s: list[float]) -> str:
    median, high = np.percentile(delays_s, [50, 99]) * 1000
    return f"{median:.0f} ms median, {high:.0f} ms at 99%"


def measure(broker: Mosquitto, hub: Server, edges: Connection, sensors: int, seconds: float) -> bool:
    until(lambda: len(hub.get("/v1/sensors")["sensors"]) == sensors, "the hub has every sensor", 60)
    spins, states = Listener(hub, "hz=0", "spin_end"), Listener(hub, "hz=all&sensor=rig0.imu0", "state")
    processes = {"hub": psutil.Process(hub.process.pid), "broker": psutil.Process(broker.process.pid)}
    idle_mb, cpu_before_s = processes["hub"].memory_info().rss / 1e6, cpu_s(processes)
    edges.send("play")
    ended_unix = edges.recv()
    cpu = {name: (now_s - cpu_before_s[name]) / seconds for name, now_s in cpu_s(processes).items()}
    busy_mb = processes["hub"].memory_info().rss / 1e6
    with suppress(AssertionError):  # the count below tells
        until(lambda: len(spins.heard) >= len(ended_unix), "every spin")
    time.sleep(SETTLE_S)

    stored, announced = stored_keys(hub), [spin["key"] for _, spin in spins.heard]
    once = by_node(stored) == by_node(announced) == by_node(list(ended_unix))
    names = [sensor["name"] for sensor in hub.get("/v1/sensors")["sensors"]]
    kept = sum(len(hub.get("/v1/history", sensor=name)["t"]) for name in names) / (sensors * HZ * seconds)
    rows = {
        "spins": f"{len(ended_unix):,} made, {len(stored):,} stored, {len(announced):,} announced",
        "each spin once, in order": "yes" if once else "**no**",
        "states that reached the hub": f"{kept:.1%}",
        "CPU, of one core": f"hub {cpu['hub']:.0%}, broker {cpu['broker']:.0%}",
        "the hub's memory": f"{idle_mb:.0f} MB, and {busy_mb:.0f} MB after {seconds:g} s",
        "a state, from edge to client": percentiles([now - state["unix"] for now, state in states.heard]),
        "a spin, from edge to client": percentiles([now - ended_unix[spin["key"]] for now, spin in spins.heard]),
    }
    print(f"| one hub, {sensors} sensors at {HZ} Hz | |\n|---|---|")
    print("\n".join(f"| {name} | {value} |" for name, value in rows.items()))
    return once and kept >= MIN_SHARE_OF_STATES


def main(node_count: int = NODES, seconds: float = 60) -> bool:
    context = multiprocessing.get_context("spawn")
    edges, their_end = context.Pipe()
    with (
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch)) as broker,
        serve(broker.url, "--history", seconds) as hub,
    ):
        process = context.Process(target=run_edges, args=(broker.url, node_count, seconds, their_end), daemon=True)
        process.start()
        their_end.close()  # so that a failure there ends the wait here
        edges.recv()
        passed = measure(broker, hub, edges, node_count * SENSORS_PER_NODE, seconds)
        process.kill()
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=NODES, help=f"each has {SENSORS_PER_NODE} sensors ({NODES})")
    parser.add_argument("--seconds", type=float, default=60, help="(60)")
    args = parser.parse_args()
    raise SystemExit(not main(args.nodes, args.seconds))
