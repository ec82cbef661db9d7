"""No query parameter is silently ignored."""

import json
import re

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.support.server import next_of, serve


@pytest.fixture(scope="module")
def server():
    with serve("sim:rest") as server:
        server.wait_for_status("streaming")
        yield server


def test_every_route_refuses_an_unknown_one_before_it_acts_and_names_each_of_its_own(server):
    named = []
    for path, methods in server.get("/openapi.json")["paths"].items():
        for method, operation in methods.items():
            address = re.sub(r"{\w+}", "imu0", path)
            answer = server.http.request(method, address, params={"zzz": 1})
            assert (answer.status_code, "no parameter zzz" in answer.text) == (422, True), path
            for name in (each["name"] for each in operation.get("parameters", []) if each["in"] == "query"):
                detail = server.http.request(method, address, params={name + name[-1]: 1}).json()["detail"]
                assert detail.endswith(f"did you mean {name}?")
                named.append(name)
    assert {"as", "min_degrees", "full", "sensor", "gyro_unit"} <= set(named)
    assert (server.sensor()["tare"], server.sensor()["recording"]) == (None, None)


def test_one_that_is_given_twice_is_refused(server):
    assert server.http.get("/v1/spins?last=1&last=2").json() == {"detail": "last is given more than once: keep one"}


def test_a_cache_buster_a_token_and_whatever_a_link_to_a_page_carries_are_let_through(server):
    for address in ("/v1/spins?_=1&_t=2&token=x", "/healthz?_=1", "/?sensor=imu0&utm_source=mail"):
        assert server.http.get(address).status_code == 200
    with server.stream("_=1&hz=0") as stream:
        assert next_of("sensor", stream)


@pytest.mark.parametrize(
    ("address", "advice"),
    [("stream?event=trick", "events?"), ("stream?after-trick=1", "after_trick?"), ("foxglove?after=1", "sensor, hz")],
)
def test_a_websocket_refuses_one_too(server, address, advice):
    with pytest.raises(InvalidStatus, match="422") as refusal:
        connect(f"ws://127.0.0.1:{server.port}/v1/{address}", proxy=None).close()
    assert json.loads(refusal.value.response.body)["detail"].endswith(advice)
