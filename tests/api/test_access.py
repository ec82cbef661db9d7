"""Who is let in, and how much they may send. Every server here is on loopback."""

import http.client
import re
import socket
from contextlib import closing
from pathlib import Path

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from imu_service.api.access import Access
from imu_service.api.guard import MAX_BODY_BYTES, MAX_UPLOAD_BYTES
from imu_service.core.options import OptionError
from tests.support.explorer import view
from tests.support.server import next_of, serve

DEMO = Path(__file__).parents[2] / "recordings" / "demo.csv"
TOKEN = "correct-horse-7"
FRIEND = "http://friend.test:5173"
WEBSOCKETS = ("stream", "foxglove")
RECORDING = "/v1/sensors/imu0/recording"


@pytest.fixture(scope="module")
def open_server():
    with serve("push", "--allow-origin", FRIEND, "--allow-host", "rig.test") as server:
        yield server


@pytest.fixture(scope="module")
def locked():
    with serve("push", "--token", TOKEN) as server:
        yield server


def stream_status(server, query="", **kwargs):
    try:
        with server.stream(query, **kwargs) as stream:
            return next_of("sensor", stream) and 101
    except InvalidStatus as error:
        return error.response.status_code


def http_routes(server):
    paths = server.get("/openapi.json")["paths"]
    return [(method, re.sub(r"{\w+}", "imu0", path)) for path, methods in paths.items() for method in methods]


def test_every_route_obeys_the_rules_of_host_origin_and_size(open_server):
    for method, path in http_routes(open_server):
        assert open_server.http.request(method, path, headers={"Host": "other.test"}).status_code == 403, path
        if method != "get":
            assert open_server.http.request(method, path, headers={"Origin": "http://other.test"}).status_code == 403
        limit = MAX_UPLOAD_BYTES if path in ("/v1/replay", "/v1/explorer/uploads") else MAX_BODY_BYTES
        with closing(http.client.HTTPConnection("127.0.0.1", open_server.port, timeout=30)) as connection:
            connection.request(method.upper(), path, headers={"Content-Length": str(limit + 1)})
            assert connection.getresponse().status == 413, path


@pytest.mark.parametrize("name", WEBSOCKETS)
def test_every_websocket_obeys_the_rules_of_token_and_origin(locked, name):
    for query, origin, status in [("", None, 401), (f"token={TOKEN}", "http://other.test", 403)]:
        with pytest.raises(InvalidStatus, match=str(status)):
            connect(f"ws://127.0.0.1:{locked.port}/v1/{name}?{query}", origin=origin, proxy=None).close()


def test_the_token_guards_every_route_that_gives_data(locked):
    routes = http_routes(locked)
    with httpx.Client(base_url=locked.url, trust_env=False) as anyone:
        for wrong in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": TOKEN}):
            let_in = [path for method, path in routes if anyone.request(method, path, headers=wrong).status_code != 401]
            assert let_in == ["/healthz"]
        assert anyone.get("/v1/sensors", params={"token": "é"}).status_code == 401
        assert anyone.get("/v1/sensors", params={"token": TOKEN}).status_code == 200
        assert [anyone.get(path).status_code for path in ("/", "/docs", "/static/icon.svg")] == [200] * 3
    assert len(routes) > 25


def test_the_token_guards_the_websocket_and_is_never_logged(locked):
    assert stream_status(locked) == 101
    assert stream_status(locked, f"token={TOKEN}", additional_headers={}) == 101
    assert stream_status(locked, f"token={TOKEN}&hz=x", additional_headers={}) == 422
    assert stream_status(locked, f"token={TOKEN}x", additional_headers={}) == 401
    assert stream_status(locked, additional_headers={}) == 401
    assert TOKEN not in locked.output


@pytest.mark.parametrize(
    ("host", "status"),
    [("localhost:1", 200), ("[::1]:1", 200), ("RIG.test", 200), ("other.test", 403), ("localhost.other.test", 403)],
)
def test_without_a_token_a_foreign_host_is_refused(open_server, locked, host, status):
    assert open_server.http.get("/v1/sensors", headers={"Host": host}).status_code == status
    assert locked.http.get("/v1/sensors", headers={"Host": host}).status_code == 200


@pytest.mark.parametrize("origin", ["http://other.test", "null", "http://127.0.0.1:1", FRIEND + "0"])
def test_a_foreign_origin_can_neither_write_nor_listen_nor_read_the_answer(open_server, locked, origin):
    for server in (open_server, locked):
        assert server.http.delete(RECORDING, headers={"Origin": origin}).status_code == 403
        assert stream_status(server, origin=origin) == 403
        assert "access-control-allow-origin" not in server.http.get("/v1/sensors", headers={"Origin": origin}).headers


def test_our_own_and_named_origins_are_let_in(open_server):
    for origin in (open_server.url, FRIEND):
        answer = open_server.http.delete(RECORDING, headers={"Origin": origin})
        assert (answer.status_code, stream_status(open_server, origin=origin)) == (200, 101)
    assert answer.headers["access-control-allow-origin"] == FRIEND
    preflight = {"Origin": FRIEND, "Access-Control-Request-Method": "DELETE"}
    assert open_server.http.options(RECORDING, headers=preflight).status_code == 200


@pytest.mark.parametrize("header", ["Forwarded", "X-Forwarded-For", "X-Real-IP", "Via"])
def test_what_comes_through_a_proxy_needs_a_token(open_server, locked, header):
    proxied = {header: "for=192.0.2.7"}
    answers = {
        path: open_server.http.request(method, path, headers=proxied) for method, path in http_routes(open_server)
    }
    assert [path for path, answer in answers.items() if answer.status_code != 403] == ["/healthz"]
    assert "--token" in answers["/v1/sensors/imu0/tare"].json()["detail"]
    assert stream_status(open_server, additional_headers=proxied) == 403
    assert locked.http.get("/v1/sensors", headers=proxied).status_code == 200
    assert stream_status(locked, f"token={TOKEN}", additional_headers=proxied) == 101


@pytest.mark.parametrize(("flags", "status"), [([], 403), (["--no-auth"], 200)])
def test_no_auth_lets_a_proxy_in_to_the_service_and_the_explorer(flags, status):
    headers, flags = {"X-Forwarded-For": "192.0.2.7", "Host": "rig.test"}, [*flags, "--allow-host", "rig.test"]
    with serve("push", *flags) as service, view(DEMO, *flags) as explorer:
        for server in (service, explorer):
            assert server.http.get("/v1/explorer/recordings", headers=headers).status_code == status


def test_beyond_loopback_it_takes_a_decision_and_then_answers_to_the_machine_s_names():
    with pytest.raises(OptionError, match="--no-auth"):
        Access("0.0.0.0")
    access = Access("0.0.0.0", no_auth=True)
    names = ["192.0.2.7:8000", f"{socket.gethostname()}.local", "other.test"]
    assert [access.accepts_host(name) for name in names] == [True, True, False]
    assert not Access().accepts_host("192.0.2.7")


def test_a_body_over_the_limit_is_refused_though_its_length_is_not_announced(open_server):
    pieces = iter([b" " * (MAX_BODY_BYTES // 4)] * 4 + [b"{}"])
    assert open_server.http.post("/v1/sensors/imu0/samples", content=pieces).status_code == 413
