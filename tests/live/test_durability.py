"""What survives a crash, a stop and a full disk, and which stores are refused."""

import resource
import signal
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import pytest

from imu_service import Tracker
from imu_service.core.events.event import SPIN, Event
from imu_service.live import store
from imu_service.live.data_folder import STORE_NAME
from imu_service.live.hub import Hub
from imu_service.live.store import Query, Store
from tests.support.cli import summaries, until
from tests.support.server import messages, next_of, refusal, serve
from tests.support.turntable import Pusher, about_z


def a_spin(key):
    tracker = Tracker()
    tracker.feed([n / 100 for n in range(100)], [about_z(4 * n) for n in range(100)])
    return replace(tracker.finish().events[-1].spin, key=key)


def test_after_kill_9_spins_and_tare_are_there_and_a_client_resumes(tmp_path):
    with serve("push", "--data", tmp_path) as server, server.stream("hz=0") as stream:
        pusher = Pusher(server)
        pusher.spin(400)
        server.call("POST", "/v1/sensors/imu0/tare")
        pusher.spin(times=2)
        heard = [next_of("spin_end", stream) for _ in range(3)]
        server.process.kill()

    with serve("push", "--data", tmp_path) as server:
        assert [{"type": "spin_end", **spin} for spin in server.get("/v1/spins")["spins"]] == heard
        pusher = Pusher(server)
        pusher.spin(720)
        assert server.sensor()["tare"] == "heading"
        assert server.get("/v1/attitude")["euler_deg"]["yaw"] == pytest.approx(-40)
        with server.stream(f"hz=0&after={heard[0]['id']}") as stream:
            for _ in range(5):
                pusher.spin(180)
            resumed = [next_of("spin_end", stream) for _ in range(8)]
    assert [spin["id"] for spin in resumed] == list(range(heard[1]["id"], heard[1]["id"] + 8))
    assert [round(spin["degrees"]) for spin in resumed] == [360, 360, 720, *[180] * 5]
    assert len({spin["key"] for spin in heard[:1] + resumed}) == 9


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_cuts_stores_and_announces_an_open_spin_in_spite_of_a_stuck_client(tmp_path, stop):
    with serve("push", "--data", tmp_path) as server, server.stream("hz=0") as stream, server.stream("hz=all"):
        pusher = Pusher(server)
        pusher.rest(50)
        pusher.turn(540)
        started_s = time.monotonic()
        server.process.send_signal(stop)
        assert server.process.wait(20) == 0
        assert time.monotonic() - started_s < 5  # 2 s is the promise; this only tells a hang on a busy machine
        heard = next_of("spin_end", stream)
        assert "540°" in server.output
    assert (heard["flags"], heard["degrees"]) == (["cut"], pytest.approx(540, abs=1))
    with closing(Store(tmp_path)) as kept:
        assert kept.event(SPIN, heard["id"])["key"] == heard["key"]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to look at a running process")
def test_it_heeds_nohup_makes_room_for_its_clients_and_deletes_what_is_too_old(tmp_path):
    def as_under_nohup_on_macos():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1000))

    with closing(Store(tmp_path)) as kept, closing(sqlite3.connect(kept.path)) as database, database:
        for key in ("old", "new"):
            kept.add(Event("spin_end", a_spin(key)))
        database.execute("UPDATE journal SET stored_unix = stored_unix - 86400 * (3.5 - id)")
    with serve("push", "--data", tmp_path, "--keep-days", 2, preexec_fn=as_under_nohup_on_macos) as server:
        server.process.send_signal(signal.SIGHUP)
        until(lambda: [spin["key"] for spin in server.get("/v1/spins")["spins"]] == ["new"], "the old spin goes")
        assert resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE) == (1000, 1000)
        assert server.process.poll() is None


def newer(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


def overwritten(path):
    path.write_bytes(b"no database" * 500)


def torn(path):
    content = path.read_bytes()
    path.write_bytes(content[:4096] + b"\xff" * 4096 + content[8192:])


def foreign(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as database:
        database.execute("CREATE TABLE recipes (name)")


@pytest.mark.parametrize(
    ("spoil", "cause"), [(newer, "newer"), (overwritten, "damaged"), (torn, "damaged"), (foreign, "not a store")]
)
def test_a_store_that_we_cannot_trust_is_refused_and_left_alone(tmp_path, spoil, cause, capsys):
    with closing(Store(tmp_path)) as kept:
        kept.add(Event("spin_end", a_spin("a")))
    spoil(tmp_path / STORE_NAME)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert cause in refusal(capsys, "push", "--port", 0, "--data", tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_held_store_a_busy_port_and_a_bad_folder_are_one_line_each(tmp_path, capsys):
    (tmp_path / "file").touch()
    with serve("push", "--data", tmp_path) as server:
        for port, data, cause in [
            (0, tmp_path, "another process"),
            (server.port, tmp_path / "other", "in use"),
            (0, tmp_path / "file", "--data"),
        ]:
            assert cause in refusal(capsys, "push", "--port", port, "--data", data)
        Pusher(server).spin()
        with closing(sqlite3.connect(tmp_path / STORE_NAME)) as reader:
            assert reader.execute("SELECT round(spin ->> 'degrees') FROM spins").fetchall() == [(360,)]


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit a running process")
def test_a_full_disk_shows_and_service_goes_on_and_no_spin_is_lost(tmp_path):
    def limit_files(size):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    with serve("push", "--data", tmp_path, "--record") as server, server.stream("hz=0") as stream:
        pusher = Pusher(server)
        limit_files(3000)
        pusher.spin()
        sensor = until(lambda: (sensor := server.sensor())["recording"]["error"] and sensor, "the recording's error")
        assert "disk" in sensor["recording"]["error"]
        metrics = server.http.get("/metrics").text
        for line in ('imu_recording_failing{sensor="imu0"} 1', "imu_spins_unstored 1", "lost_states_total 200"):
            assert line in metrics
        assert server.get("/v1/attitude")["turns"] == pytest.approx(1)
        assert server.http.post("/v1/sensors/imu0/tare").status_code == 507
        for message in messages(stream):
            assert message["type"] != "spin_end"  # it is not committed yet
            if message["type"] == "sensor" and message["recording"]["error"]:
                break

        limit_files(resource.RLIM_INFINITY)
        assert next_of("spin_end", stream)["degrees"] == pytest.approx(360)
        pusher.spin(720)
        server.call("DELETE", "/v1/sensors/imu0/recording")
    [summary] = summaries(tmp_path / "recordings" / sensor["recording"]["name"])
    assert ([round(spin["degrees"]) for spin in summary["spins"]], summary["rejected"]) == ([720], {})


def test_a_simulation_keeps_its_spins_in_memory_with_ids_from_the_clock(tmp_path):
    started_ms = time.time() * 1000
    home = {"IMU_SERVICE_DATA": "", "HOME": str(tmp_path), "XDG_DATA_HOME": str(tmp_path)}
    with serve("--speed", 20, env=home) as server:
        assert server.wait_for_spins(1)[0]["id"] > started_ms
        assert "No source was given" in server.output
        assert "serial port" in server.output.lower()
    assert not list(tmp_path.iterdir())


def test_a_key_is_stored_once_and_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(store.store, "MAX_EVENTS_IN_MEMORY", 3)
    with closing(Store(None)) as kept:
        hub = Hub(kept)
        for key in "abbcdcee":
            hub.publish_event(Event("spin_end", a_spin(key)))
        assert ([spin["key"] for spin in kept.events(SPIN, Query())], hub.stored[SPIN]) == (["c", "d", "e"], 5)
