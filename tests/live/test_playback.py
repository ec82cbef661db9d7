"""Recordings as sources, and where their settings come from."""

import gzip
import itertools
import json
import time
from contextlib import suppress

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from imu_service import replay
from imu_service.core.events.event import SPIN
from imu_service.live.store import Query, read_events
from tests.support import handling
from tests.support.cli import summaries, until
from tests.support.server import messages, next_of, refusal, serve
from tests.support.turntable import about_z

PLAYBACK = "/v1/sensors/imu0/playback"


def degrees_at(t):
    """Three turns from 1 s to 4 s, and one back from 6 s to 7 s."""
    return np.interp(t, [1, 4, 6, 7], [0, 1080, 1080, 720])


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    path = tmp_path_factory.mktemp("playback") / "take.csv"
    rows = [",".join(map(str, (n / 100, *about_z(degrees_at(n / 100))))) for n in range(1001)]
    path.write_text("\n".join(["t,qw,qx,qy,qz", *rows]))
    return path


def test_a_raw_recording_is_served_with_the_states_and_events_of_its_replay(test_data):
    path = test_data / "corpus/fusion-raw/sensor_data.csv"
    replayed = replay(path)
    with serve(path, "--speed", 1000) as server:
        server.wait_for_status("ended")
        served = server.get("/v1/attitude")
        history = server.get("/v1/history")
        stored = {kind: server.get(f"/v1/{kind}")[kind] for kind in ("spins", "tricks")}
        assert server.sensor()["corrections"] == replayed.corrections.to_json()
    assert served.items() >= replayed.last.to_json().items()
    assert (history["t"], history["turns"]) == (replayed.states.t.tolist(), replayed.states.turns.tolist())
    assert replayed.spins
    for kind, events in stored.items():
        for event, expected in zip(events, replayed.to_json()[kind], strict=True):
            assert event | {"id": 0, "key": ""} == expected | {"id": 0, "key": "", "trust": event["trust"]}


def test_a_spin_under_way_has_its_figures_so_far(take):
    with serve(take, "--speed", 0.01) as server:
        spins = []
        for t in (1.1, 3, 5):
            server.call("PATCH", PLAYBACK, json={"t": t, "paused": True})
            spins.append(server.get("/v1/attitude")["spin"])
    assert (spins[0], spins[2], spins[1]["end_t"]) == (None, None, None)
    assert (spins[1]["degrees"], spins[1]["duration_s"]) == pytest.approx((720, 2), rel=0.02)


def test_a_sensor_that_starts_late_is_served_too(tmp_path):
    rows = [f"{name},{n / 1000},1,0,0,0" for name, count in (("early", 400_000), ("late", 50)) for n in range(count)]
    (path := tmp_path / "two.csv").write_text("\n".join(["sensor,time_s,qw,qx,qy,qz", *rows]))
    with serve(path) as server:
        until(lambda: len(server.get("/v1/sensors")["sensors"]) == 2, "the late sensor")
        assert server.wait_for_status("ended", "late")["samples"] == 50


def test_a_damaged_recording_is_played_as_far_as_it_goes(tmp_path):
    rows = (f"{n / 1000},{','.join(map(str, about_z(n / 70)))}" for n in range(500_000))
    packed = gzip.compress("\n".join(["time_s,qw,qx,qy,qz", *rows]).encode(), 1)
    (path := tmp_path / "take.csv.gz").write_bytes(packed[:-8] + bytes(8))  # a wrong checksum, met only at the end
    with serve(path, "--speed", 1000) as server:
        assert "damaged" in server.wait_for_status("ended")["message"]
        assert server.get("/v1/attitude")["t"] > 250


def test_pause_seek_speed_and_the_end(take):
    with serve(take) as server:
        until(lambda: server.sensor()["playback"]["duration_s"] == 10, "the duration")
        sensor = server.call("PATCH", PLAYBACK, json={"paused": True, "t": 8})
        assert sensor["playback"].items() > {"paused": True, "speed": 1, "t": 8, "start_t": 0, "duration_s": 10}.items()
        assert sensor["protocol"] == "csv"
        late = server.get("/v1/attitude")
        assert (late["t"], late["turns"]) == (8, pytest.approx(2))
        with server.stream() as stream:
            assert next_of("state", stream)["seq"] == late["seq"]
            server.call("POST", "/v1/sensors/imu0/tare")
            assert next_of("state", stream)["turns"] == 0
            server.call("DELETE", "/v1/sensors/imu0/tare")
        assert server.http.patch(PLAYBACK, json={"t": 11}).status_code == 422
        assert "Content-Type" in server.http.patch(PLAYBACK, data={"t": 1}).json()["detail"]

        with server.stream("hz=all") as stream:
            next_of("sensor", stream)
            server.call("PATCH", PLAYBACK, json={"t": 3})
            early = server.get("/v1/attitude")
            assert (early["t"], early["turns"], next_of("state", stream)["t"]) == (3, pytest.approx(2), 3)
            assert (early["seq"] > late["seq"], early["segment"] > late["segment"]) == (True, True)
            assert server.get("/v1/history")["t"] == pytest.approx(np.arange(301) / 100)

            started_s = time.monotonic()
            server.call("PATCH", PLAYBACK, json={"paused": False, "speed": 7})
            heard = list(itertools.takewhile(lambda message: message.get("status") != "ended", messages(stream)))
            assert time.monotonic() - started_s > 0.99  # never early
        states = [message for message in heard if message["type"] == "state"]
        assert (heard_of_spins(heard)[0]["type"], heard_of_spins(heard)[0]["key"]) == (
            "spin_start",
            early["spin"]["key"],
        )
        ends = [message for message in heard if message["type"] == "spin_end"]
        assert [state["t"] for state in states] == pytest.approx(np.arange(301, 1001) / 100)
        assert [(round(spin["degrees"]), spin["flags"]) for spin in ends] == [(1080, []), (360, [])]
        assert ends[0]["key"] == early["spin"]["key"]
        assert server.get("/v1/attitude")["stale"]
        assert server.call("PATCH", PLAYBACK, json={"t": 0, "paused": True})["status"] == "streaming"


def test_seeking_stores_nothing_twice_cuts_nothing_and_owes_no_end(take):
    def stored(kind):
        return [(round(event["degrees"], -1), event["flags"]) for event in server.get(f"/v1/{kind}")[kind]]

    with serve(take, "--speed", 0.01) as server, server.stream("hz=0&events=spin") as stream:
        overview = until(lambda: (found := server.get(PLAYBACK))["duration_s"] and found, "the overview")
        assert [round(spin["degrees"]) for spin in overview["spins"]] == [1080, 360]
        for t in (3, 0, 2.5, 5, 3.9):
            server.call("PATCH", PLAYBACK, json={"t": t})
        assert stored("spins") == [(1080, [])]
        for t in (0, 3, 6.8, 0):
            server.call("PATCH", PLAYBACK, json={"t": t, "speed": 100})
            server.wait_for_status("ended")
        assert stored("spins") == [(1080, []), (360, [])]
        assert stored("tricks") == [(round(trick["degrees"], -1), []) for trick in overview["tricks"]] != []

        server.call("PATCH", PLAYBACK, json={"t": 8, "paused": True})
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"up": "-z", "min_degrees": 500})
        assert (server.get("/v1/attitude")["t"], server.get("/v1/attitude")["turns"]) == (8, pytest.approx(-2))
        overview = until(lambda: (found := server.get(PLAYBACK))["duration_s"] and found, "the new overview")
        assert ([spin["vertical"] for spin in overview["spins"]], len(stored("spins"))) == ([pytest.approx(-1)], 1)
        server.process.terminate()
        heard = [message["type"] for message in map(json.loads, until_closed(stream)) if message["type"] != "sensor"]
    assert heard == ["spin_start", "spin_end"] * 2 + ["spin_end"]  # the last was measured again


def test_seeking_while_paused_makes_no_spin(take):
    with serve(take, "--speed", 0.01) as server, server.stream("hz=0&events=spin,trick") as stream:
        for t in (0, 3, 5, 2.5, 6.8, 9, 3):
            server.call("PATCH", PLAYBACK, json={"t": t, "paused": True})
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_degrees": 200})
        assert server.get("/v1/spins")["spins"] == server.get("/v1/tricks")["tricks"] == []
        server.call("PATCH", PLAYBACK, json={"paused": False, "speed": 100})
        heard = heard_of_spins(itertools.takewhile(lambda each: each.get("status") != "ended", messages(stream)))
        assert [message["type"] for message in heard] == ["spin_start", "spin_end"] * 2


def figures(server, kind="spins"):
    events = server.get(f"/v1/{kind}")[kind]
    return [(round(each["degrees"], -1), round(each["vertical"]), each["trust"]["basis"]) for each in events]


def play(server, t=0):
    server.call("PATCH", PLAYBACK, json={"t": t, "paused": False, "speed": 1000})
    server.wait_for_status("ended")


def test_new_settings_measure_what_was_played_again_and_playing_on_doubles_nothing(take):
    with serve(take, "--speed", 0.01) as server:
        server.call("PATCH", PLAYBACK, json={"t": 0, "paused": True})
        play(server, 5)
        assert figures(server) == [(360, -1, "assumed")]
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"up": "-z"})
        server.wait_for_status("ended")
        assert figures(server) == figures(server, "tricks") == [(360, 1, "given")]
        play(server)
        assert figures(server) == [(360, 1, "given"), (1080, -1, "given")]
        for min_degrees, expected in [(2000, []), (None, [(1080, -1, "given"), (360, 1, "given")])]:
            server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_degrees": min_degrees})
            play(server)
            assert figures(server) == expected


def test_a_recording_that_is_served_again_is_heard_again_and_stored_once(take, tmp_path):
    def run(path, *flags):
        with serve(path, "--data", tmp_path / "data", "--speed", 0.01, *flags) as server:
            with server.stream("hz=0&events=spin") as stream:
                next_of("sensor", stream)
                play(server)
                heard = [next_of(kind, stream) for kind in ("spin_start", "spin_end") * 2][1::2]
            return [spin["id"] for spin in heard], server.get("/v1/spins")["spins"]

    ids, spins = run(take)
    assert ids == [spin["id"] for spin in spins]
    copy = tmp_path / "copy.csv"
    copy.write_bytes(take.read_bytes())
    assert run(copy) == (ids, spins)

    ids, reversed_spins = run(take, "--up", "-z")
    assert [(spin["id"], round(spin["vertical"])) for spin in reversed_spins] == [(ids[0], -1), (ids[1], 1)]

    copy.write_text("\n".join(take.read_text().splitlines()[:-5]))  # another recording under a known name
    assert run(copy)[1][:-2] == reversed_spins


def test_a_client_that_resumes_hears_nothing_of_a_recording_twice(take, tmp_path):
    with serve(take, "--data", tmp_path / "data", "--speed", 100) as server:
        last_id = server.wait_for_spins(2)[-1]["id"]
    with (
        serve(take, "--data", tmp_path / "data", "--speed", 0.01) as server,
        server.stream(f"hz=0&events=spin&after={last_id}") as stream,
    ):
        next_of("sensor", stream)
        play(server)
        heard = itertools.takewhile(lambda message: message.get("status") != "ended", messages(stream))
        assert {message["type"] for message in heard} <= {"sensor"}


def test_a_spin_that_a_stop_interrupts_is_stored_whole_and_once(take, tmp_path):
    for is_whole in (False, True, False):
        with serve(take, "--data", tmp_path, "--speed", 0.01) as server, server.stream("hz=0") as stream:
            server.call("PATCH", PLAYBACK, json={"t": 3})
            next_of("spin_start", stream)
            if is_whole:
                play(server)
            server.process.terminate()
            server.process.wait(20)
    stored = read_events(tmp_path, SPIN, Query())
    assert [(round(spin["degrees"]), spin["flags"]) for spin in stored] == [(1080, []), (360, [])]


def heard_of_spins(heard):
    return [message for message in heard if message["type"].startswith("spin")]


def until_closed(stream):
    with suppress(ConnectionClosed):
        yield from stream


def test_a_simulation_takes_new_settings_as_a_break():
    with serve("sim:demo", "--speed", 10) as server:
        server.wait_for_status("streaming")
        server.call("PATCH", "/v1/sensors/imu0/settings", json={"min_degrees": 600})
        until(lambda: server.sensor()["turns_breaks"], "the break")
        changed_t = server.get("/v1/attitude")["t"]
        later = until(lambda: [s for s in server.get("/v1/spins")["spins"] if s["start_t"] > changed_t], "a spin")
        assert later[0]["degrees"] > 600
        assert min(np.diff(server.get("/v1/history")["t"])) > 0


def test_each_loop_gives_the_spins_of_a_replay_under_new_keys(take):
    with serve(take, "--loop", "--speed", 50) as server:
        spins = server.wait_for_spins(6)[:6]
    expected = [(spin["start_t"], spin["degrees"]) for spin in summaries(take)[0]["spins"]] * 3
    assert np.array([(spin["start_t"], spin["degrees"]) for spin in spins]) == pytest.approx(np.array(expected))
    assert len({spin["key"] for spin in spins}) == 6


def test_after_a_high_speed_no_spin_is_late_or_from_the_future(take):
    with serve(take, "--speed", 0.01, "--loop") as server, server.stream("hz=all") as stream:
        server.wait_for_status("streaming")
        server.call("PATCH", PLAYBACK, json={"speed": 1000, "paused": True, "t": 0.5})
        server.call("PATCH", PLAYBACK, json={"speed": 2, "paused": False})
        t = 0
        for message in messages(stream):
            t = message.get("t", t)
            if message["type"] == "spin_start":
                break
        assert t < 4  # while it is under way
        server.call("PATCH", PLAYBACK, json={"paused": True})
        server.call("PATCH", PLAYBACK, json={"t": 10})
        assert [(round(spin["degrees"]), spin["flags"]) for spin in server.get("/v1/spins")["spins"]] == [(1080, [])]
        time.sleep(0.3)
        assert server.get("/v1/attitude")["t"] == 10  # while paused, it does not loop


def test_a_file_with_several_sensors_serves_each(tmp_path):
    cells = lambda *degrees: "\t".join(",".join(map(str, about_z(each))) for each in degrees)  # noqa: E731
    rows = [f"{n / 100}\t{cells(degrees_at(n / 100), n / 10)}" for n in range(901)]
    path = tmp_path / "walk.sto"
    path.write_text("\n".join(["DataType=Quaternion", "endheader", "time\tpelvis\t左足", *rows]), encoding="utf-8")
    with serve(path, "--speed", 100) as server:
        for label, turns in [("pelvis", 2), ("左足", 0.25)]:
            name = next(each["name"] for each in server.get("/v1/sensors")["sensors"] if each["label"] == label)
            server.wait_for_status("ended", name)
            assert server.get("/v1/attitude", sensor=name)["turns"] == pytest.approx(turns)
        assert server.http.get("/v1/attitude").status_code == 422


def test_sources_and_options_come_from_the_config_file_and_the_environment(take, tmp_path):
    config = tmp_path / "imu.toml"
    config.write_text(f"speed = 100\n[sensors.a]\nsource = '{take}'\n[sensors.b]\nsource = '{take}'\nup = '-z'\n")
    with serve(env={"IMU_SERVICE_CONFIG": str(config), "IMU_SERVICE_MIN_DEGREES": "500"}) as server:
        for name in "ab":
            server.wait_for_status("ended", name)
        spins = server.get("/v1/spins")["spins"]
    assert sorted((spin["sensor"], round(spin["vertical"])) for spin in spins) == [("a", 1), ("b", -1)]


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["missing.csv"], 1, "missing.csv"),
        (["sim:dance"], 2, "dance"),
        (["a=push", "a=push"], 2, "two sources"),
        (["--host", "0.0.0.0"], 2, "--token"),
        (["--alert", "turns"], 2, "'turns>3'"),
        (["--token", ""], 2, "--token"),
    ],
)
def test_a_mistake_is_one_line(arguments, code, cause, tmp_path, capsys):
    assert cause in refusal(capsys, *arguments, "--port", 0, "--data", tmp_path, code=code)


def test_a_tilt_at_the_end_of_a_long_recording_settles_how_its_start_is_played(tmp_path):
    track = handling.take(2730, [(3, 7, 720)], [2720])
    with serve(handling.write_csv(tmp_path / "late.csv", track.readings(("wxyz", True, "+z")))) as server:
        until(lambda: server.sensor()["playback"]["duration_s"], "the duration")
        sensor = server.call("PATCH", PLAYBACK, json={"paused": True, "t": 10})
        assert (sensor["doubts"], server.get("/v1/attitude")["turns"]) == ([], pytest.approx(2, abs=0.02))
        assert [round(spin["vertical"]) for spin in server.get(PLAYBACK)["spins"]] == [1]
