"""Addresses, passwords and TLS."""

import re
import subprocess
from pathlib import Path
from urllib.parse import quote

import pytest

from imu_service.cli.main import main
from imu_service.core.options import OptionError
from imu_service.publish.mqtt.broker import Login, own_node, parse_broker
from tests.mqtt.fleet import keys, metric, wait_for_keys
from tests.support.broker import Mosquitto, program
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import Pusher

PASSWORD = "s3cr3t/@:#?%"
DEPLOY_DOCS = (Path(__file__).parents[2] / "docs" / "deploy.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The broker of docs/deploy.md, with a certificate for 127.0.0.1."""
    folder = tmp_path_factory.mktemp("guarded")
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    for name in ("broker", "stranger"):
        files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
        subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run([program("openssl"), "req", "-x509", *key, *subject, *files], check=True, capture_output=True)
    (folder / "passwords").touch(0o600)
    for user in ("rig1", "hub"):
        subprocess.run([program("mosquitto_passwd"), "-b", folder / "passwords", user, PASSWORD], check=True)
    settings, rules = re.findall(r"```conf\n(.*?)```", DEPLOY_DOCS, re.DOTALL)
    (folder / "acl").write_text(rules)
    settings = settings.replace("/etc/mosquitto", str(folder)).replace("listener 8883", "listener {port} 127.0.0.1")
    with Mosquitto(folder, settings) as broker:
        broker.folder = folder
        yield broker


def all_that_it_shows(server):
    return server.output + "".join(server.http.get(path).text for path in ("/v1/sensors", "/v1/spins", "/metrics"))


def test_a_fleet_works_over_tls_with_passwords_that_are_never_shown(guarded):
    address, trust = f"127.0.0.1:{guarded.port}", ["--mqtt-ca", guarded.folder / "broker.pem"]
    login = {"IMU_SERVICE_MQTT_USER": "rig1", "IMU_SERVICE_MQTT_PASSWORD": PASSWORD}
    with serve("push", "--publish", f"mqtts://{address}", "--node", "rig1", *trust, env=login) as edge:
        pusher = Pusher(edge)
        pusher.spin()
        with serve(f"mqtts://hub:{quote(PASSWORD, safe='')}@{address}", *trust) as hub:
            wait_for_keys(hub, keys(edge))
            pusher.spin()
            wait_for_keys(hub, keys(edge))
            for server in (edge, hub):
                assert f"mqtts://{address}/imu" in all_that_it_shows(server)
                assert not re.search("s3cr3t|hub:", all_that_it_shows(server))


@pytest.mark.parametrize(
    ("url", "authority", "advice"),
    [
        ("mqtts://hub:s3cr3t@127.0.0.1", "broker.pem", "check the user name and the password"),
        ("mqtts://hub:{password}@127.0.0.1", "stranger.pem", "certificate is not trusted"),
        ("mqtts://hub:{password}@127.0.0.1", None, "certificate is not trusted"),
        ("mqtts://hub:{password}@localhost", "broker.pem", "Hostname mismatch"),
        ("mqtt://hub:{password}@127.0.0.1", None, "whether it needs mqtts://"),
    ],
)
def test_what_keeps_a_service_out_is_named(guarded, url, authority, advice):
    trust = ["--mqtt-ca", guarded.folder / authority] if authority else []
    with serve(f"{url.format(password=quote(PASSWORD))}:{guarded.port}", *trust) as hub:
        until(lambda: advice in hub.output, advice)
        assert metric(hub, "imu_mqtt_connections_total") == 0
        assert "s3cr3t" not in all_that_it_shows(hub)


@pytest.mark.parametrize(
    ("args", "code", "advice"),
    [
        (["mqtt://me:s3cr3t@127.0.0.1:99999"], 2, "write a broker as"),
        (["--publish", "me:s3cr3t@127.0.0.1"], 2, "--publish takes mqtt://HOST"),
        (["--publish", "{url}", "--node", "a/b"], 2, "--node"),
        (["--publish", "{url}", "--mqtt-ca", "ca.pem"], 2, "write mqtts://"),
        (["--publish", "{url}", "--mqtt-cert", "me.pem"], 2, "write mqtts://"),
        (["--publish", "{tls}", "--mqtt-key", "me.key"], 2, "give --mqtt-cert too"),
        (["{url}", "--publish", "{url}"], 2, "a hub can't --publish"),
        (["{url}", "{url}/imu"], 2, "given twice"),
        (["{url}", "--record"], 2, "give --record to the edges"),
        (["push", "{tls}", "--mqtt-ca", "missing.pem"], 1, "can't use missing.pem"),
        (["--publish", "{tls}", "--mqtt-ca", __file__], 1, "holds no certificate"),
    ],
)
def test_a_wrong_call_is_refused_without_quoting_the_password(guarded, tmp_path, capsys, args, code, advice):
    address = f"me:s3cr3t@127.0.0.1:{guarded.port}"
    args = [arg.format(url=f"mqtt://{address}", tls=f"mqtts://{address}") for arg in args]
    returned, printed = main(["serve", *args, "--port=0", f"--data={tmp_path}"]), capsys.readouterr()
    assert (returned, advice in printed.err) == (code, True), printed.err
    assert "s3cr3t" not in printed.out + printed.err


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://host", ("host", 1883, "imu", "env", "fallback")),
        ("mqtts://host.example/lab/a/", ("host.example", 8883, "lab/a", "env", "fallback")),
        ("mqtt://me@[::1]:1884/lab", ("::1", 1884, "lab", "me", "fallback")),
        ("mqtt://me:12/a@b#c@host", ("host", 1883, "imu", "me", "12/a@b#c")),
        ("mqtt://me%40lab:a%20b@host", ("host", 1883, "imu", "me@lab", "a b")),
    ],
)
def test_addresses(url, expected):
    broker = parse_broker(url, Login("env", "fallback"))
    assert (broker.host, broker.port, broker.prefix, broker.login.user, broker.login.password) == expected
    assert broker.login.password not in repr(broker)


@pytest.mark.parametrize(
    "rest", ["", "host:0", "host:x", "host/#", "host/a/+", "host//a", "host/$SYS", "a..b", ":pw@host"]
)
def test_malformed_addresses(rest):
    with pytest.raises(OptionError):
        parse_broker(f"mqtt://{rest}", Login())


@pytest.mark.parametrize(("host", "node"), [("pi-4.lab.example", "pi-4"), ("Zoë's+Mac#", "Zo_s_Mac_")])
def test_a_host_name_becomes_a_node_name(monkeypatch, host, node):
    monkeypatch.setattr("socket.gethostname", lambda: host)
    assert own_node() == node
