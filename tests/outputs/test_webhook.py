"""Every stored event reaches the receiver, in order, and the address stays a secret."""

import base64
import itertools
import socket
import ssl
import subprocess
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

import imu_service
from imu_service.core.events.event import Event
from imu_service.live.hub import Hub
from imu_service.live.store import Store
from imu_service.publish import webhook
from imu_service.publish.targets import parse_target
from tests.mqtt.fleet import metric
from tests.outputs.kills import kill_at_random
from tests.outputs.peers import WebhookReceiver, in_background
from tests.support.broker import program
from tests.support.cli import until
from tests.support.server import messages, serve
from tests.support.turntable import Pusher

DEMO = Path(__file__).parents[2] / "recordings" / "demo.csv"


def test_events_come_as_on_the_stream_whatever_the_receiver_does_first(tmp_path):
    with in_background(WebhookReceiver()) as receiver, in_background(WebhookReceiver()) as stuck:
        answers, released = iter([500, None, 302, 404]), threading.Event()
        receiver.answer, stuck.answer = lambda _: next(answers, 200), lambda _: released.wait(60) and 200
        url = receiver.url.replace("//", "//me:s3cr3t%2F@") + "/hooks/s3cr3t?token=s3cr3t"
        flags = ["--publish", url, "--publish", stuck.url, "--alert", "rate>300", "--data", tmp_path]
        with serve("push", *flags) as server, server.stream("hz=0&events=spin,trick,alert") as stream:
            pusher, events = Pusher(server), []
            for degrees in (360, 720):
                pusher.turn(degrees)
                pusher.rest(3)
            for message in messages(stream):
                events += [message] * (message["type"] in ("spin_end", "trick", "alert"))
                if sum(event["type"] == "spin_end" for event in events) == 2:
                    break
            until(lambda: len(receiver.keys) >= len(events), "all events")
            assert (
                len(set(until(lambda: stuck.keys, "a POST"))) == 1
            )  # which held up neither the sensor nor the other webhook
            released.set()

            assert {event["type"] for event in events} == {"spin_end", "trick", "alert"}
            assert [event for *_, event in receiver.requests][: len(events) + 4] == [events[0]] * 4 + events
            path, headers, event = receiver.requests[-1]
            assert (path, headers["Idempotency-Key"]) == ("/hooks/s3cr3t?token=s3cr3t", event["key"])
            assert base64.b64decode(headers["Authorization"].removeprefix("Basic ")) == b"me:s3cr3t/"

            assert metric(server, "imu_output_sent_total", output=receiver.url) >= len(events) - 1
            until(lambda: "sending again" in server.output, "the all-clear")
            assert all(words in server.output for words in ("answered 500", "redirects"))
            shown = server.output + "".join(server.http.get(path).text for path in ("/metrics", "/v1/sensors"))
            assert "s3cr3t" not in shown
    assert not any(b"s3cr3t" in file.read_bytes() for file in tmp_path.iterdir() if file.is_file())


def test_no_event_is_lost_when_either_side_is_killed(tmp_path):
    outcome = kill_at_random(tmp_path, kills=4, seed=0)
    keys = [event["key"] for event in outcome.stored]
    assert [event["key"] for event in outcome.first_deliveries][: len(keys)] == keys
    assert len(set(keys)) == len(keys) > 4
    assert len(outcome.received) - len(outcome.first_deliveries) <= 5


def test_https_needs_a_trusted_certificate_and_events_wait_for_it(tmp_path):
    pem, key = tmp_path / "hook.pem", tmp_path / "hook.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=hook"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", pem]
    subprocess.run([program("openssl"), *request.split(), *files], check=True, capture_output=True)
    receiver, context = WebhookReceiver(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem, key)
    receiver.socket = context.wrap_socket(receiver.socket, server_side=True)
    flags = ["push", "--publish", receiver.url.replace("http", "https"), "--data", tmp_path / "data"]
    with in_background(receiver):
        with serve(*flags) as server:
            Pusher(server).spin()
            [spin] = server.wait_for_spins(1)
            until(lambda: "certificate is not trusted" in server.output, "the warning")
            assert (receiver.keys, metric(server, "imu_output_failing")) == ([], 1)
        with serve(*flags, env={"SSL_CERT_FILE": str(pem)}):
            until(lambda: spin["key"] in receiver.keys, "the spin of the run before")


def test_a_refused_event_is_passed_over_and_counted_but_an_outage_or_a_wrong_login_loses_none():
    with in_background(WebhookReceiver()) as picky, in_background(WebhookReceiver()) as away:
        picky.answer = lambda event: 400 if event["type"] == "trick" else 200
        troubles = itertools.cycle([401, 403, 404, 429, 503, None])
        away.answer = lambda event: next(troubles)
        with serve("push", "--publish", picky.url, "--publish", away.url) as server:
            pusher = Pusher(server)
            for _ in range(8):
                pusher.turn(360)
                pusher.rest(3)
            spins, tricks = server.wait_for_spins(8), server.get("/v1/tricks")["tricks"]
            done = {"name": picky.url, "sent": 8, "dropped": len(tricks), "failing": False}
            until(lambda: server.get("/v1/outputs")["outputs"][0] == done, "every event is dealt with")
            assert metric(server, "imu_output_dropped_total", output=picky.url) == len(tricks) == 8
            assert f"refused trick {tricks[0]['id']} with 400" in server.output
            assert set(picky.keys) == {event["key"] for event in spins + tricks}

            assert len(away.keys) == 1
            away.answer = lambda event: 200
            until(lambda: server.get("/v1/outputs")["outputs"][1]["sent"] == 16, "the events that waited")
            assert away.keys == picky.keys


@pytest.mark.parametrize(
    ("status", "is_passed_over"), [(400, True), (413, True), (422, True), (401, False), (429, False), (500, False)]
)
def test_which_answers_refuse_an_event_for_good(monkeypatch, status, is_passed_over):
    monkeypatch.setattr(webhook, "PATIENCE_S", 0)
    with in_background(WebhookReceiver()) as receiver:
        receiver.answer = lambda event: status
        health = try_one_event(receiver.url)
    assert (health.sent, health.dropped, health.failing) == (0, is_passed_over, not is_passed_over)


@pytest.mark.parametrize("start", [b"", b"HTTP/1.1 200 OK\r\nX-Slow: "])
def test_an_answer_that_drips_is_given_up(monkeypatch, caplog, start):
    monkeypatch.setattr(webhook, "TIMEOUT_S", 0.5)

    def drip():
        with listener.accept()[0] as link, suppress(OSError):
            link.sendall(start)
            while True:
                link.sendall(b"H")
                time.sleep(0.02)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=drip, daemon=True).start()
        health = try_one_event(f"http://127.0.0.1:{listener.getsockname()[1]}")
    assert (health.sent, health.dropped, health.failing) == (0, 0, True)
    assert "no answer in time" in caplog.text


def try_one_event(url):
    with closing(Store(None)) as store:
        output, stopping = webhook.Webhook(Hub(store), parse_target(url)), threading.Event()
        store.add(Event("spin_end", imu_service.replay(DEMO).spins[0]))
        stopping.set()  # so it makes one last round
        output.run(stopping)
    return output.health
