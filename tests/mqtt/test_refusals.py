"""A broker that keeps a service out, or limits it, is reported for what it is."""

import socket
import ssl
import subprocess
import threading
from contextlib import closing, contextmanager

import pytest

from imu_drivers.errors import InputError
from imu_service.core.options import Options
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.publish.mqtt.broker import Login, parse_broker
from imu_service.publish.mqtt.publisher import Publisher
from imu_service.publish.mqtt.tls import tls_context
from imu_service.publish.output import running
from tests.mqtt.fleet import keys, wait_for_keys, wait_for_status
from tests.support.broker import ON_LOOPBACK, Mosquitto, program
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import Pusher


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """As mosquitto-tls(7) makes them: an authority with no key usage, and certificates with no extension at all."""
    folder = tmp_path_factory.mktemp("pki")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    commands = [
        f"req -new -x509 -extensions v3_ca {key} -subj /CN={n} -keyout {n}.key -out {n}.crt" for n in ("ca", "other")
    ]
    for name, subject in (("server", "localhost"), ("client", "rig")):
        commands.append(f"req -new {key} -subj /CN={subject} -keyout {name}.key -out {name}.csr")
        commands.append(f"x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out {name}.crt")
    commands.append("pkey -in client.key -aes128 -passout pass:secret -out locked.key")
    for command in commands:
        subprocess.run([program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture(scope="module")
def strict(pki):
    files = f"cafile {pki}/ca.crt\ncertfile {pki}/server.crt\nkeyfile {pki}/server.key\n"
    with Mosquitto(pki, f"{ON_LOOPBACK}\n{files}require_certificate true") as broker:
        yield f"mqtts://localhost:{broker.port}"


@pytest.fixture
def says(caplog):
    """Runs an edge in this process until it has said these words."""

    def run(words, url, login=None):
        with (
            closing(Service(ServiceSettings(lambda _: Options()))) as service,
            running(service.hub, [Publisher(service, parse_broker(url, login or Login()), "rig", 20)]),
        ):
            until(lambda: words in caplog.text, words)
        return caplog.text

    return run


@contextmanager
def answering(*answers):
    """A stand-in for a broker, which gives each connection the next of these bytes, and then the last again."""
    answers = list(answers)

    def answer():
        while answers:
            try:
                with listener.accept()[0] as link:
                    link.recv(1024)
                    link.sendall(answers.pop(0) if len(answers) > 1 else answers[0])
                    link.shutdown(socket.SHUT_WR)
                    link.recv(1024)
            except (OSError, IndexError):
                continue

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.1)
        thread = threading.Thread(target=answer)
        thread.start()
        try:
            yield f"mqtt://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            answers.clear()
            thread.join()


def test_a_fleet_works_with_client_certificates(pki, strict):
    (pki / "both.pem").write_bytes((pki / "client.crt").read_bytes() + (pki / "client.key").read_bytes())
    apart = ["--mqtt-cert", pki / "client.crt", "--mqtt-key", pki / "client.key"]
    with (
        serve("push", "--publish", strict, "--mqtt-ca", pki / "ca.crt", *apart) as edge,
        serve(strict, "--mqtt-ca", pki / "ca.crt", "--mqtt-cert", pki / "both.pem") as hub,
    ):
        Pusher(edge).spin()
        wait_for_keys(hub, keys(edge))


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3], ids=lambda each: each.name)
@pytest.mark.parametrize("own", [None, "other", "client"])
def test_client_certificates_under_the_strict_checks_of_newer_pythons(pki, strict, says, monkeypatch, own, version):
    def as_in_python_3_13(create=ssl.create_default_context, **arguments):
        context = create(**arguments)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        context.maximum_version = version
        return context

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    files = [pki / f"{own}.{suffix}" for suffix in ("crt", "key") if own]
    words = {None: "client certificate: give --mqtt-cert", "other": "refused our client certificate"}.get(own)
    said = says(words or ": connected", strict, Login(None, None, pki / "ca.crt", *files))
    assert "does not answer" not in said


@pytest.mark.parametrize(
    ("key", "advice"),
    [("locked.key", "openssl pkey"), ("other.key", "not a certificate and its key"), ("none", "No such")],
)
def test_a_key_that_can_not_be_used(pki, key, advice):
    with pytest.raises(InputError, match=advice):
        tls_context(Login(cert_file=pki / "client.crt", key_file=pki / key))


@pytest.mark.parametrize(
    ("code", "user", "advice"),
    [
        (1, "me", "not MQTT 3.1.1"),
        (2, "me", "client ids"),
        (3, "me", "starting, or full"),
        (4, "me", "check the user name and the password"),
        (5, None, "give --mqtt-user"),
    ],
)
def test_only_a_refused_login_is_blamed_on_the_password(says, code, user, advice):
    with answering(bytes([0x20, 2, 0, code])) as url:
        assert ("password" in says(advice, url, Login(user))) == (code >= 4)


def test_a_broker_that_hangs_up_while_it_starts_is_not_taken_for_one_without_retained_messages(says):
    with answering(b"", bytes([0x20, 2, 0, 3])) as url:
        assert "retained" not in says("starting, or full", url)


def test_a_broker_without_retained_messages_is_named_and_still_serves_a_fleet(tmp_path):
    with (
        Mosquitto(tmp_path, f"{ON_LOOPBACK}\nretain_available false") as broker,
        serve("push", "--publish", broker.url, "--node", "rig") as edge,
        serve(broker.url) as hub,
    ):
        Pusher(edge).spin()
        wait_for_keys(hub, keys(edge))
        assert (edge.output.count("no retained messages"), "does not answer" in edge.output) == (1, False)
        edge.process.kill()
        assert "has left the broker" in wait_for_status(hub, "disconnected")["message"]
