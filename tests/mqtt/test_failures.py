"""No spin is lost or doubled, whatever is killed and whichever comes back first."""

import itertools
import shutil
import signal
import socket
import sqlite3
import threading
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
import pytest

from tests.mqtt.fleet import keys, kill, metric, spins, wait_for_broker, wait_for_keys, wait_for_status
from tests.support.cli import until
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Pusher

DEMO = Path(__file__).parents[2] / "recordings" / "demo.csv"


@pytest.mark.parametrize("order", list(itertools.permutations(["broker", "hub", "edge"])), ids="-".join)
def test_all_three_are_killed_and_restarted_in_any_order(fleet, order):
    """The edge makes a spin at every step at which it is alive."""
    alive = {"edge": fleet.edge(), "hub": fleet.hub(), "broker": fleet.broker}
    pusher, made = Pusher(alive["edge"]), []

    def spin():
        if "edge" in alive:
            made.append(360 + 90 * len(made))
            pusher.spin(made[-1])

    spin()
    alive["hub"].wait_for_spins(1)
    for name in order:
        kill(alive.pop(name))
        spin()
    for name in order:
        alive[name] = {"broker": fleet.broker.start, "hub": fleet.hub, "edge": fleet.edge}[name]()
        if name == "edge":
            pusher = Pusher(alive["edge"])
        spin()

    wait_for_keys(alive["hub"], keys(alive["edge"]))
    assert [spin["degrees"] for spin in spins(alive["hub"])] == pytest.approx(made, abs=0.1)
    tricks = keys(alive["edge"], "tricks")
    wait_for_keys(alive["hub"], tricks, "tricks")


@pytest.mark.parametrize("late", ["hub", "edge"])
def test_only_the_broker_restarts_and_one_side_is_late(fleet, late):
    """Nothing happens after the reconnection, so no later spin can show the gap."""
    servers = {"edge": fleet.edge(), "hub": fleet.hub()}
    edge, hub = servers.values()
    pusher = Pusher(edge)
    pusher.spin()
    hub.wait_for_spins(1)
    with hub.stream("hz=0&after=0") as stream:
        fleet.broker.kill()
        assert "check the broker" in wait_for_status(hub, "disconnected")["message"]
        pusher.spin(times=3)
        assert len(spins(edge)) == 4

        frozen = psutil.Process(servers.pop(late).process.pid)
        frozen.suspend()
        fleet.broker.start()
        wait_for_broker(*servers.values())
        frozen.resume()

        wait_for_keys(hub, keys(edge))
        pusher.spin()
        assert [next_of("spin_end", stream)["key"] for _ in range(5)] == keys(edge)


def test_hubs_that_come_late_fetch_many_pages_while_spins_go_on(fleet):
    edge = fleet.edge()
    pusher = Pusher(edge)
    for _ in range(5):
        pusher.spin(200, times=50)
    hubs = []
    for name in ("one", "two"):
        hubs.append(fleet.hub(name=name))
        pusher.spin(200, times=5)
    assert len(keys(edge)) == 260
    for hub in hubs:
        wait_for_keys(hub, keys(edge))


def test_a_store_that_is_replaced_or_restored_is_not_taken_for_the_old_one(fleet):
    """Each new store gives out ids that the hub has had already."""
    hub, data, backup = fleet.hub(), fleet.folder / "rig", fleet.folder / "backup"
    expected = []

    def run_edge(times):
        frozen = psutil.Process(hub.process.pid)
        frozen.suspend()
        fleet.broker.kill()
        edge = fleet.edge()
        Pusher(edge).spin(times=times)
        expected.extend(keys(edge)[-times:])
        kill(edge)  # so that these spins are never published live
        edge = fleet.edge()
        fleet.broker.start()
        frozen.resume()
        wait_for_keys(hub, expected)
        kill(edge)

    run_edge(times=1)
    shutil.copytree(data, backup)
    run_edge(times=2)
    shutil.rmtree(data)
    backup.rename(data)
    run_edge(times=3)
    shutil.rmtree(data)
    run_edge(times=5)


def test_an_edge_whose_store_is_in_memory_starts_afresh(fleet):
    hub, expected = fleet.hub(), []
    recording = [DEMO, "--speed", 1000, "--publish", fleet.broker.url, "--node", "rig"]
    for _ in range(2):
        with serve(*recording, env={"IMU_SERVICE_DATA": ""}) as edge:
            assert "kept in memory" in edge.output
            edge.wait_for_status("ended")
            expected += keys(edge)
            wait_for_keys(hub, expected)
    assert len(set(expected)) == len(expected) > 2


def test_a_stop_ends_the_open_spin_on_the_hub_too(fleet):
    edge, hub = fleet.edge("sim:turntable?rate=90"), fleet.hub()
    until(lambda: hub.http.get("/v1/attitude").json().get("spin"), "a spin under way")
    key = hub.get("/v1/attitude")["spin"]["key"]
    edge.process.send_signal(signal.SIGTERM)
    assert edge.process.wait(30) == 0
    assert [(spin["key"], spin["flags"]) for spin in hub.wait_for_spins(1)] == [(key, ["cut"])]
    assert "has left the broker" in wait_for_status(hub, "disconnected")["message"]


def test_an_edge_that_dies_shows_as_disconnected_and_comes_back_in_a_new_segment(fleet):
    edge, hub = fleet.edge("sim:turntable"), fleet.hub()
    until(lambda: hub.http.get("/v1/attitude").json().get("spin"), "a spin under way")
    with hub.stream("hz=0") as stream:
        under_way = until(lambda: (spin := hub.get("/v1/attitude")["spin"])["degrees"] > 200 and spin, "progress")
        kill(edge)
        assert any(message.get("status") == "disconnected" for message in messages(stream))
        end = next_of("spin_end", stream)
    assert (end["key"], end["degrees"] >= under_way["degrees"], "cut" in end["flags"]) == (under_way["key"], True, True)
    before = hub.get("/v1/attitude")
    assert (before["stale"], before["spin"]) == (True, None)

    fleet.edge("sim:turntable")
    until(lambda: hub.get("/v1/attitude")["segment"] > before["segment"], "a new segment")
    assert min(hub.get("/v1/history")["segment"]) > before["segment"]


def test_a_hub_whose_store_fails_leaves_spins_with_the_edge_until_it_mends(fleet):
    edge, hub = fleet.edge(), fleet.hub()
    wait_for_status(hub, "connecting")
    with closing(sqlite3.connect(fleet.folder / "hub" / "spins.sqlite")) as other:
        other.execute("BEGIN IMMEDIATE")
        Pusher(edge).spin(times=4)
        until(lambda: metric(hub, "imu_spins_unstored"), "the store fails")
        assert metric(hub, "imu_spins_unstored") == 1
    wait_for_keys(hub, keys(edge))


def test_a_second_edge_of_the_same_name_keeps_quiet(fleet):
    first, hub = fleet.edge(), fleet.hub()
    wait_for_status(hub, "connecting")
    with serve("other=push", "--publish", fleet.broker.url, "--node", "rig") as second:
        until(lambda: "another edge is named rig" in second.output, "the warning")
        Pusher(second, "other").spin()
        Pusher(first).spin()
        wait_for_keys(hub, keys(first))
        assert [sensor["name"] for sensor in hub.get("/v1/sensors")["sensors"]] == ["rig.imu0"]

        expected = keys(first) + keys(second)
        kill(first)
        wait_for_keys(hub, expected)
        assert "no longer serves imu0" in wait_for_status(hub, "disconnected")["message"]


def test_an_edge_whose_old_connection_lingers_at_the_broker_is_never_shown_as_gone(fleet):
    """A router drops the edge's side of the connection, and the broker is not told."""

    def relay(source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)

    def route():
        ends = router.accept()[0], socket.create_connection(("127.0.0.1", fleet.broker.port))
        for pair in (ends, ends[::-1]):
            threading.Thread(target=relay, args=pair, daemon=True).start()
        return [sockets.enter_context(end) for end in ends]

    hub = fleet.hub()
    with (
        ExitStack() as sockets,
        socket.create_server(("127.0.0.1", 0)) as router,
        serve("push", "--publish", f"mqtt://127.0.0.1:{router.getsockname()[1]}", "--node", "rig") as edge,
    ):
        edge_side, _ = route()
        wait_for_status(hub, "connecting")
        client = fleet.bystander("imu/rig/status")
        with hub.stream("hz=0") as stream:
            edge_side.shutdown(socket.SHUT_RDWR)
            route()
            # The new connection ends the old one, whose will would otherwise come a keep-alive later.
            until(lambda: not all(each["online"] for each in client.heard("imu/rig/status")), "the will", timeout_s=8)
            Pusher(edge).spin()
            heard = itertools.takewhile(lambda message: message["type"] != "spin_end", messages(stream))
            assert "disconnected" not in [message.get("status") for message in heard]
