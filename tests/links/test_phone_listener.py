"""The phones' listener, called as the page calls it. It is on loopback only."""

import socket
import ssl
import stat
import sys
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import MagicMock
from urllib.parse import urlsplit

import httpx
import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_service.live.sources.links import open_source
from imu_service.live.sources.phone import certificate, listener
from imu_service.live.sources.spec import PhoneSettings, parse_source
from tests.links.wearer import UP, G, Motion, following
from tests.support.cli import until
from tests.support.links import Listener


def phone_source(data, name="imu0", host="127.0.0.1", port=0):
    return replace(parse_source(f"{name}=phone"), phone=PhoneSettings(data, host, port))


class Page:
    """Trusts the kept certificate alone, so it also checks that this fits the address."""

    def __init__(self, url, data, stream="first"):
        self.stream, parts = stream, urlsplit(url)
        trust = ssl.create_default_context(cafile=data / "phone.pem")
        self.http = httpx.Client(base_url=f"https://{parts.netloc}", verify=trust, trust_env=False, timeout=30)
        self.path = f"/samples?{parts.query}"

    def send(self, samples, ended=False):
        batch = {"stream": self.stream, "now_ms": samples[-1][0] if samples else 0, "samples": samples, "ended": ended}
        return self.http.post(self.path, json=batch)


def double_turn(accel_sign=1):
    """Four seconds at 60 Hz, rounded as browsers do."""
    motion = Motion()
    motion.start_s = 0.5
    rows = []
    for index in range(240):
        felt = motion.at(index / 60)
        alpha, beta, gamma = felt.rotation.as_euler("ZXY", degrees=True)
        values = [index * 1000 / 60, alpha % 360, beta, gamma, *felt.gyro_dps, *felt.accel_g * G * accel_sign]
        rows.append(np.round(values, 1).tolist())
    return rows


@pytest.fixture
def phone(tmp_path, cleanup):
    link = cleanup.enter_context(closing(open_source(phone_source(tmp_path), Hints())))
    return SimpleNamespace(listener=Listener(link), page=Page(link.state.phone_url, tmp_path))


@pytest.mark.parametrize("accel_sign", [1, -1], ids=["android", "ios"])
def test_a_double_turn_with_batches_sent_twice(accel_sign, tmp_path):
    rows = double_turn(accel_sign)
    with following(phone_source(tmp_path)) as follower:
        page = Page(follower.wait_for_message("tap Start")["phone_url"], tmp_path)
        for start in range(0, len(rows), 20):
            assert page.send(rows[max(0, start - 7) : start + 20]).status_code == 200
        follower.assert_one_double_turn()
        assert follower.state()["accel_g"] == pytest.approx(UP, abs=0.01)
        sensor = follower.wait(lambda sensor: sensor["samples"] >= len(rows))
        assert (sensor["samples"], sensor["rejected"]) == (len(rows), {})
        assert page.send([]).json()["last"]["degrees"] == pytest.approx(720, abs=15)


def test_a_rate_that_is_meant_for_another_sensor_does_not_replace_the_phones_stamps(tmp_path):
    rows = double_turn()
    with following(phone_source(tmp_path), hz=200) as follower:
        assert Page(follower.wait_for_message("tap Start")["phone_url"], tmp_path).send(rows).status_code == 200
        follower.wait(lambda sensor: sensor["samples"] >= len(rows))
        assert follower.state()["t"] == pytest.approx(rows[-1][0] / 1000)


def test_it_serves_the_page_and_takes_samples_with_the_key_and_nothing_else(phone):
    http, rows = phone.page.http, double_turn()[:5]
    assert ">Start</button>" in http.get("/").text
    for path in ("/v1/sensors", "/v1/attitude", "/docs", "/openapi.json", "/metrics", "/phone.pem", "/listener.py"):
        assert http.get(path).status_code == 404
    batch = {"stream": "a", "now_ms": 0, "samples": rows}
    for path in ("/samples", "/samples?key=", phone.page.path[:-1], "/samples?key=é"):
        assert http.post(path, json=batch).status_code == 401
    assert http.post(phone.page.path, content=b" " * (listener.MAX_BODY_BYTES + 1)).status_code == 413
    bad_samples = [[[1, 2]], [["x"] * 10], [[None] * 10], [[1e300] * 10], {"a": 1}, 7, rows[:1] * 1001]
    for bad in ([], None, {}, batch | {"stream": 5}, *(batch | {"samples": samples} for samples in bad_samples)):
        assert http.post(phone.page.path, json=bad).status_code == 422
    phone.listener.during(0.05)
    assert phone.listener.state.connections == 0
    assert phone.page.send(rows).status_code == 200
    phone.listener.until(lambda: phone.listener.samples == 5)


def test_the_phone_that_started_last_is_the_sensor(phone, tmp_path):
    rows, second = double_turn(), Page(phone.listener.state.phone_url, tmp_path, "second")
    answers = [phone.page.send(rows[:9]), second.send(rows[:5]), phone.page.send(rows[9:]), second.send([], ended=True)]
    assert [answer.status_code for answer in answers] == [200, 200, 409, 200]
    phone.listener.until_message("stopped or hidden")
    assert (phone.listener.samples, phone.listener.state.connections) == (14, 2)


def test_several_phones_share_the_listener_which_closes_with_the_last(tmp_path):
    left, right = (open_source(phone_source(tmp_path, name), Hints()) for name in ("left", "right"))
    left_url, right_url = urlsplit(left.state.phone_url), urlsplit(right.state.phone_url)
    assert (left_url.port == right_url.port, left_url.query == right_url.query) == (True, False)
    left.close()
    assert Page(left_url.geturl(), tmp_path).send([]).status_code == 401
    assert Page(right_url.geturl(), tmp_path).send([]).status_code == 200
    right.close()

    def is_closed():
        with socket.socket() as caller:
            return caller.connect_ex(("127.0.0.1", left_url.port))

    until(is_closed, "the listener has closed")


def test_the_certificate_is_private_and_kept_and_renewed(tmp_path, monkeypatch):
    first = certificate.Certificate(tmp_path / "data", "127.0.0.1")
    content = first.path.read_bytes()
    assert [stat.S_IMODE(path.stat().st_mode) for path in first.path.parent.iterdir()] == [0o600]
    assert certificate.Certificate(tmp_path / "data", "127.0.0.1").path.read_bytes() == content
    moved = certificate.Certificate(tmp_path / "data", "localhost")
    assert (moved.path.read_bytes() == content, moved.key_for("a")) == (False, first.key_for("a"))
    content = moved.path.read_bytes()
    monkeypatch.setattr(certificate, "RENEWAL", certificate.LIFETIME)
    assert certificate.Certificate(tmp_path / "data", "localhost").path.read_bytes() != content
    first.path.write_bytes(content[:100])
    assert certificate.Certificate(tmp_path / "data", "localhost").key_for("a") != first.key_for("a")


def test_a_port_in_use(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as occupant:
        port = occupant.getsockname()[1]
        with pytest.raises(InputError, match="--phone-port"):
            open_source(phone_source(tmp_path, port=port), Hints())
        monkeypatch.setattr(listener, "USUAL_PORT", port)
        with closing(open_source(phone_source(tmp_path, port=None), Hints())) as link:
            assert urlsplit(link.state.phone_url).port != port


def test_the_machines_own_address_or_the_flag_that_gives_it(monkeypatch):
    monkeypatch.setattr(listener, "socket", sockets := MagicMock())
    probe = sockets.socket.return_value.__enter__.return_value
    sockets.socket.return_value.__exit__.return_value = False
    probe.getsockname.return_value = ("192.168.1.20", 50000)
    assert listener.own_address() == "192.168.1.20"
    probe.connect.side_effect = OSError("Network is unreachable")
    with pytest.raises(InputError, match="--phone-host"):
        listener.own_address()


@pytest.mark.parametrize("module", ["cryptography", "segno"])
def test_the_missing_extra_is_named(module, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install .*\[phone\]"):
        open_source(phone_source(tmp_path), Hints())
