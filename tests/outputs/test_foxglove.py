"""The Foxglove websocket, as Foxglove's own client library and CDR reader take it."""

import json
import time
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.outputs.peers import FoxgloveApp, how_to_command
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import Pusher

SDK, OLDER = "foxglove.sdk.v1", "foxglove.websocket.v1"


def address(server, query=""):
    return f"ws://127.0.0.1:{server.port}/v1/foxglove?{query}"


def rotation(quaternion):
    return Rotation.from_quat([quaternion[part] for part in "xyzw"])


def test_a_sensor_in_ned_shows_in_enu_with_its_events():
    flags = ["--frame", "ned", "--alert", "turns>0.5", "--token", "secret"]
    with (
        serve("left-arm=push", *flags) as server,
        closing(FoxgloveApp(address(server, "token=secret"), SDK)) as app,
    ):
        assert json.loads(app.wait_for("/left_arm/doubts")["message"]["data"])["fused"] is False
        pusher = Pusher(server, "left-arm")
        pusher.spin(390)  # to a heading of 30°
        pusher.rest(2)
        events = {
            name: json.loads(app.wait_for(f"/left_arm/{name}")["message"]["data"]) for name in ("spins", "tricks")
        }
        assert events == {name: server.get(f"/v1/{name}")[name][0] for name in events}
        assert json.loads(app.wait_for("/left_arm/alerts")["message"]["data"])["active"] is True

        imu, tf = app.wait_for("/left_arm/imu"), app.wait_for("/tf")
        assert (imu["schemaName"], tf["schemaName"]) == ("sensor_msgs/msg/Imu", "tf2_msgs/msg/TFMessage")
        [transform] = tf["message"]["transforms"]
        assert (transform["header"]["frame_id"], transform["child_frame_id"]) == ("world", "left_arm")
        for attitude in map(rotation, (imu["message"]["orientation"], transform["transform"]["rotation"])):
            assert attitude.apply([[1, 0, 0], [0, 0, 1]]) == pytest.approx(np.array([[0.5, 0.75**0.5, 0], [0, 0, -1]]))
        assert [imu["unix"], transform["header"]["stamp"]["sec"]] == pytest.approx([time.time()] * 2, abs=60)
        assert app.heard("status") + app.heard("error") == []


def test_the_how_to_lets_in_the_apps_and_no_other_site():
    with serve(*how_to_command("foxglove")) as server:
        with closing(FoxgloveApp(address(server), OLDER)) as app:
            until(lambda: len(app.heard("/imu0/imu")) > 5, "states")
        for origin in ("https://app.foxglove.dev", "file://"):
            with connect(address(server), origin=origin, subprotocols=[OLDER, SDK], proxy=None) as client:
                assert json.loads(client.recv(30))["op"] == "serverInfo"
        with pytest.raises(InvalidStatus, match="403"):
            connect(address(server), origin="https://other.example", subprotocols=[SDK], proxy=None)


def test_refusals_bad_requests_and_a_sensor_that_has_halted():
    with serve("push", "--token", "secret") as server:
        for query, status in [("", "401"), ("token=secret&sensor=none", "404"), ("token=secret&hz=x", "422")]:
            with pytest.raises(InvalidStatus, match=status):
                connect(address(server, query), subprotocols=[SDK], proxy=None)
        pusher = Pusher(server)
        pusher.rest()
        with connect(address(server, "token=secret"), subprotocols=[SDK], proxy=None) as client:

            def subscribe(number, channel):
                client.send(json.dumps({"op": "subscribe", "subscriptions": [{"id": number, "channelId": channel}]}))

            _, tf, sensor = (json.loads(client.recv(30)) for _ in range(3))
            for request in ("{", b"\x01\x02", '{"op": "getParameters"}'):
                client.send(request)
            subscribe(-1, 0)
            subscribe(1, 999)
            assert [json.loads(client.recv(30))["op"] for _ in range(5)] == ["status"] * 5

            subscribe(7, tf["channels"][0]["id"])
            assert client.recv(30)[:5] == b"\x01\x07\0\0\0"
            client.send(json.dumps({"op": "unsubscribe", "subscriptionIds": [7]}))
            subscribe(8, sensor["channels"][0]["id"])
            until(lambda: client.recv(30)[1] == 8, "the new subscription")
            for _ in range(2):
                pusher.rest(0.1)
                assert client.recv(30)[1] == 8
