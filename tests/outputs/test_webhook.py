"""Every stored event reaches the receiver, in order, and the address stays a secret."""

import base64
import ssl
import subprocess
import threading

from tests.mqtt.fleet import metric
from tests.outputs.kills import kill_at_random
from tests.outputs.peers import WebhookReceiver, in_background
from tests.support.broker import program
from tests.support.cli import until
from tests.support.server import messages, serve
from tests.support.turntable import Pusher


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
