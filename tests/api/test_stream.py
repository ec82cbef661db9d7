"""The websocket, and clients that are slow, stuck or too many."""

import itertools
import math
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from imu_service.api.answers import MAX_UNREAD_BYTES
from imu_service.api.outbox import MAX_CLIENTS, MAX_QUEUED_EVENTS, MAX_READY_BLOCKS, Outbox
from imu_service.live.hub import StateBatch
from tests.support.cli import until
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Pusher


@pytest.fixture(scope="module")
def server():
    sources = ("a=push", "b=push", "flood=push", "storm=push", "sim=sim:rest", "resumed=push", "long=push")
    with serve(*sources, "crowd=push") as server:
        yield server


def clients(server):
    return float(server.http.get("/metrics").text.split("\nimu_stream_clients ")[1].split()[0])


def test_a_client_hears_its_own_sensor_in_order(server):
    with server.stream("sensor=a&hz=all") as stream, server.stream("hz=0") as events:
        assert [next_of("sensor", events)["name"] for _ in range(5)] == ["a", "b", "flood", "storm", "sim"]
        assert next_of("sensor", stream)["status"] == "connecting"
        Pusher(server, "b").spin()
        pusher = Pusher(server, "a")
        pusher.rest(0.1)
        pusher.turn(360)
        pusher.rest(1)
        heard = list(itertools.takewhile(lambda message: message["type"] != "spin_end", messages(stream)))
        spins = (message for message in messages(events) if message["type"] != "sensor")
        assert [(message["type"], message["sensor"]) for message in itertools.islice(spins, 4)] == [
            (kind, name) for name in "ba" for kind in ("spin_start", "spin_end")
        ]
    states = [message for message in heard if message["type"] == "state"]
    [start] = [message for message in heard if message["type"] == "spin_start"]
    assert [state["seq"] for state in states] == list(range(210))
    assert (start["id"], start["end_t"], states[109]["spin"]["key"]) == (None, None, start["key"])
    assert (states[0]["spin"], states[-1]["spin"]) == (None, None)


def test_order_holds_while_other_clients_come_and_go(server):
    """Few clients are served by the sensor's thread, and more by the event loop."""

    def push():
        pusher = Pusher(server, "crowd")
        for _ in range(60):
            pusher.rest(0.05)

    with server.stream("sensor=crowd&hz=all") as stream, ThreadPoolExecutor(1) as pool:
        next_of("sensor", stream)
        pushing = pool.submit(push)
        while not pushing.done():
            with ExitStack() as others:
                for _ in range(5):
                    others.enter_context(server.stream("sensor=crowd"))
        pushing.result()
        assert [next_of("state", stream)["seq"] for _ in range(300)] == list(range(300))


def test_hz_is_a_limit_and_the_last_state_always_comes(server):
    started_s = time.monotonic()
    with server.stream("sensor=sim&hz=10") as stream:
        numbers = [next_of("state", stream)["seq"] for _ in range(6)]
    assert time.monotonic() - started_s >= 0.5
    assert numbers == sorted(set(numbers))
    with server.stream("sensor=b&hz=2") as stream:
        pusher = Pusher(server, "b")
        pusher.count = 1000
        for _ in range(3):
            pusher.rest(0.1)
        last = server.get("/v1/attitude", sensor="b")["seq"]
        assert any(message.get("seq") == last for message in messages(stream))


def test_the_mean_rate_is_hz_though_samples_come_at_their_own_times():
    outbox, sent = Outbox(None, 60), 0
    for index in range(1000):
        outbox.put_states(StateBatch("a", 1, dict, list), index / 100)
        sent += outbox.take() is not None
    assert sent == 600


@pytest.mark.parametrize("block_rows", [4, 12, 22])
def test_states_come_from_within_blocks_that_are_further_apart_than_hz(block_rows):
    outbox, sent = Outbox(None, 60), []
    for first in range(0, 4000, block_rows):
        outbox.put_states(StateBatch("a", block_rows, dict, list), first / 400)
        if taken := outbox.take():
            sent += [first + row for row in taken[1]]
            assert sent[-1] == first + block_rows - 1
    assert 595 <= len(sent) <= 601
    assert 4 <= min(np.diff(sent)) <= max(np.diff(sent[1:])) <= 12


def test_blocks_that_arrive_together_are_all_sent_but_a_stuck_client_gets_only_the_newest():
    outbox, batches = Outbox(None, 10), [StateBatch("a", 1, dict, list) for _ in range(100)]
    for first, last in ((0, 3), (3, 100)):
        for number in range(first, last):
            outbox.put_states(batches[number], number * 0.11)
        assert [batch for batch, _ in iter(outbox.take, None)] == batches[first:last][-MAX_READY_BLOCKS:]


def test_a_stuck_client_skips_states_is_told_how_many_and_gets_every_spin(server):
    with (
        server.stream("sensor=flood&hz=all&events=spin", max_queue=1) as stuck,
        server.stream("sensor=flood") as lively,
    ):
        pusher = Pusher(server, "flood")
        for _ in range(15):
            pusher.spin(times=10)
            assert [round(next_of("spin_end", lively)["degrees"]) for _ in range(10)] == [360] * 10
        counts = dict.fromkeys(("state", "skipped", "spin_start", "spin_end", "sensor"), 0)
        for message in messages(stuck):
            counts[message["type"]] += message.get("states", 1)
            if counts["spin_end"] == 150:
                break
    assert counts["skipped"] > 0
    assert (counts["state"] + counts["skipped"], counts["spin_start"]) == (pusher.count, 150)


def test_a_client_too_far_behind_for_spins_is_closed_and_can_resume(server):
    batches = math.ceil(MAX_QUEUED_EVENTS / 2 / 200) + 1
    pusher, heard = Pusher(server, "storm"), []
    with server.stream("sensor=storm&hz=all", max_queue=1) as stuck:
        pusher.rest(99)  # fills the connection
        for _ in range(batches):
            pusher.send(([20] * 10 + [-20] * 10) * 100)
        pusher.rest(2)
        with pytest.raises(ConnectionClosed) as closed:
            heard.extend(message["id"] for message in messages(stuck) if message["type"] == "spin_end")
    assert closed.value.rcvd.code == 1013
    assert 0 < len(heard) < 200 * batches
    with server.stream(f"sensor=storm&hz=0&after={heard[-1]}") as stream:
        heard += [next_of("spin_end", stream)["id"] for _ in range(200 * batches - len(heard))]
    assert heard == list(range(heard[0], server.get("/v1/spins", last=1)["spins"][0]["id"] + 1))


def test_a_spin_that_comes_and_goes_during_the_backlog_is_heard_once_and_never_starts_after_its_end(server):
    pusher = Pusher(server, "resumed")
    for _ in range(8):
        pusher.send(([20] * 10 + [-20] * 10) * 100)
    with server.stream("sensor=resumed&hz=0&after=0", max_queue=1) as stream:
        pusher.rest()
        pusher.spin(times=2)
        pusher.turn(-300)
        under_way = server.get("/v1/attitude", sensor="resumed")["spin"]["key"]
        ended = []
        for message in itertools.takewhile(lambda message: message.get("key") != under_way, messages(stream)):
            assert message.get("key") not in ended
            if message["type"] == "spin_end":
                ended.append(message["key"])
    assert len(ended) == 1602


def test_history_that_clients_do_not_read_is_bounded(server):
    pusher = Pusher(server, "long")
    for _ in range(6):
        pusher.send([0.01] * 10_000)
    path = "/v1/history?sensor=long"
    size = len(server.http.get(path).content)
    with ExitStack() as stuck:
        answers = [stuck.enter_context(server.http.stream("GET", path)) for _ in range(MAX_UNREAD_BYTES // size + 2)]
        assert (answers[0].status_code, answers[-1].status_code) == (200, 429)
        assert server.get("/v1/history", sensor="long", since=-1)["t"]
    until(lambda: server.http.get(path).status_code == 200, "room again")


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("sensor=nobody", 404),
        ("hz=-1", 422),
        ("hz=nan", 422),
        ("after=x", 422),
        ("after_trick=-1", 422),
        ("events=spins", 422),
    ],
)
def test_a_wrong_query_is_refused(server, query, status):
    with pytest.raises(InvalidStatus) as refused, server.stream(query):
        pass
    assert refused.value.response.status_code == status
    assert b"detail" in refused.value.response.body
    assert server.get("/healthz") and "handshake" not in server.output


def test_clients_are_limited_and_one_that_leaves_is_dropped(server):
    until(lambda: clients(server) == 0, "earlier clients to go")
    with ExitStack() as streams:
        for _ in range(MAX_CLIENTS):
            streams.enter_context(server.stream("sensor=a&hz=0"))
        with pytest.raises(InvalidStatus, match="429"), server.stream():
            pass
    until(lambda: clients(server) == 0, "idle clients to be dropped")


def test_a_client_that_names_no_events_hears_every_kind():
    with serve("push", "--alert", "rate>300") as server, server.stream("hz=0") as stream:
        pusher, heard = Pusher(server), set()
        pusher.turn(720)
        pusher.rest(3)
        while len(heard) < 5:
            heard.add(next(messages(stream))["type"])
    assert heard == {"sensor", "spin_start", "spin_end", "trick", "alert"}
