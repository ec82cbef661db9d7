"""Alarms need no room on the disk, and recordings leave some."""

import resource
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from imu_drivers.provenance import Provenance
from imu_service import Tracker
from imu_service.core.events.event import ALERT, SPIN
from imu_service.live.data_folder import STORE_NAME
from imu_service.live.recorder import Recorder
from imu_service.live.store import Query, read_events
from tests.outputs.peers import WebhookReceiver, in_background
from tests.support.cli import summaries, until
from tests.support.server import next_of, serve
from tests.support.turntable import Pusher, about_z

ALARM = ("--alert", "turns>3")
LARGEST_FILE_BYTES = 3000  # less than a page of the store, and enough for the service's log


def without_room():
    resource.setrlimit(resource.RLIMIT_FSIZE, (LARGEST_FILE_BYTES, resource.RLIM_INFINITY))


def killed(data):
    with serve("push", "--data", data, *ALARM) as server:
        Pusher(server).spin(180)
        server.call("PUT", "/v1/sensors/imu0/turns", json={"turns": 2.5})
    return 2.5, 1


def stopped(data):
    with serve("push", "--data", data, *ALARM) as server:
        Pusher(server).spin(900)
        server.process.terminate()
        server.process.wait(20)
    return 2.5, 1


def of_version_1(data):
    shutil.copy(Path(__file__).parents[1] / "compatibility" / "v1" / STORE_NAME, data)
    return 0, len(list(read_events(data, SPIN, Query())))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux, to limit a running process")
@pytest.mark.parametrize("earlier_run", [killed, stopped, of_version_1, lambda data: (0, 0)])
def test_it_starts_on_a_full_disk_raises_alarms_and_stores_all_once_there_is_room(tmp_path, earlier_run):
    turns, spins = earlier_run(tmp_path)
    cramped = {"preexec_fn": without_room, "env": {"PYTHONDONTWRITEBYTECODE": "1"}}
    with (
        in_background(WebhookReceiver()) as receiver,
        serve("push", "--data", tmp_path, "--record", "--publish", receiver.url, *ALARM, **cramped) as server,
        server.stream("hz=0&events=alert") as stream,
    ):
        assert len(server.get("/v1/spins")["spins"]) == spins
        pusher = Pusher(server)
        pusher.spin(360)
        pusher.spin(900)
        alert = next_of("alert", stream)
        assert (alert["active"], server.get("/v1/attitude")["turns"]) == (True, pytest.approx(turns + 3.5))
        assert until(lambda: receiver.requests, "the webhook")[0][-1] == alert
        assert "disk is full" in server.sensor()["message"]
        with server.stream("hz=0&after_alert=0") as resumed:
            assert next_of("alert", resumed) == alert

        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert [round(spin["degrees"]) for spin in server.wait_for_spins(spins + 2)[spins:]] == [360, 900]
        until(lambda: [event["type"] for *_, event in receiver.requests].count("spin_end") == 2, "the spins")
        assert receiver.keys.count(alert["key"]) == 1
        assert [{"type": "alert", **each} for each in read_events(tmp_path, ALERT, Query())] == [alert]


def test_a_recording_stops_while_the_store_still_has_room_and_goes_on_when_there_is_more(tmp_path, monkeypatch):
    def disk_usage(_):
        free = free_bytes - sum(file.stat().st_size for file in tmp_path.iterdir())
        return real._replace(total=32e9, free=free)

    real, free_bytes = shutil.disk_usage(tmp_path), 100.05e6
    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    states = Tracker().feed([n / 100 for n in range(3000)], [about_z(n) for n in range(3000)]).states
    with closing(Recorder(tmp_path / "take.csv")) as recorder:
        recorder.add(states[:100], Provenance())
        until(lambda: recorder.written_states, "the first rows")
        recorder.add(states[100:2000], Provenance())
        assert "nearly full" in until(lambda: recorder.error, "it says so")
        assert disk_usage(tmp_path).free > 100e6
        free_bytes = 1e9
        recorder.add(states[2000:2100], Provenance())
    assert (recorder.error, summaries(recorder.path)[0]["samples"]) == (None, 200)
