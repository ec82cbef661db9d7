"""A service learns a device's corrections, keeps them, and calibrates it over the API."""

import json

import numpy as np
import pytest
from pytest import approx

from tests.support.chip import BIASED, CHEAP, calibration_poses, eased, lines_of, motion, samples_of, steady, write
from tests.support.cli import until
from tests.support.links import playing
from tests.support.server import serve

SENSOR = "/v1/sensors/imu0"
CHIP = CHEAP.but(accel_offset_g=(0.04, -0.03, 0.06))


def push(server, rows):
    server.call("POST", f"{SENSOR}/samples", json=samples_of(rows))


def stop(server):
    server.process.terminate()
    server.process.wait()


def test_an_hour_of_a_biased_chip_on_a_port_ends_on_the_right_count(tmp_path):
    def yaw_deg(t):
        return steady(t, 300, 1740, 0.5) + 1080 * eased(t, 2000, 20) + steady(t, 2500, 3220, -1)

    rows = BIASED.but(drift_dps_per_h=(0.1, -0.2, 0.15)).rows(motion(3600, yaw_deg, hz=20))
    with playing(tmp_path / "port", lines_of(rows)) as start, serve(tmp_path / "port", "--baud", "115200") as server:
        start()
        sensor = until(
            lambda: (now := server.sensor())["samples"] >= len(rows) - 20 and now, "the hour has passed", 150
        )
        assert (server.get("/v1/attitude")["turns"], sensor["doubts"]) == (approx(3, abs=0.05), [])
        assert [spin["degrees"] for spin in server.get("/v1/spins")["spins"]] == [approx(1080, abs=5)]


def test_what_was_learnt_is_kept_and_serves_from_the_first_sample(tmp_path):
    with serve("push", "--data", tmp_path) as server:
        push(server, CHEAP.rows(motion(50, waved=(5, 45))))
        learnt = server.sensor()["corrections"]
        stop(server)
    with serve("push", "--data", tmp_path) as server:
        assert server.sensor()["corrections"] == learnt
        track = motion(72, lambda t: 5 * t)  # never at rest, and slower than a bias may be
        push(server, CHEAP.rows(track, seed=1))
        state, (east, north, _) = server.get("/v1/attitude"), track.attitude[-1].apply([1, 0, 0])
        assert (state["turns"], server.sensor()["doubts"]) == (approx(1, abs=0.02), [])
        assert state["heading_deg"] == approx(np.degrees(np.arctan2(east, north)) % 360, abs=2)


@pytest.mark.parametrize("fault", ["a wrong file", "a dead axis", "garbage"])
def test_nothing_spoils_what_is_kept(tmp_path, fault):
    data, rows = tmp_path / "data", CHEAP.rows(motion(50, waved=(10, 45)))
    with serve("push", "--data", data) as server:
        push(server, rows)
        learnt = server.sensor()["corrections"]
        stop(server)
    (wrong := tmp_path / "wrong.json").write_text(json.dumps({"imu_service_corrections": 1, "gyro_scale": [1.3, 1, 1]}))
    if fault == "a dead axis":
        rows[:, 3] = 0
    elif fault == "garbage":
        rows[:, 1:] = np.random.default_rng(0).normal(0, 500, rows[:, 1:].shape)
    with serve("push", "--data", data, *["--corrections", wrong] * (fault == "a wrong file")) as server:
        push(server, rows)
        assert server.sensor()["doubts" if fault == "garbage" else "warnings"]
        stop(server)
    with serve("push", "--data", data) as server:
        assert server.sensor()["corrections"] == learnt


def test_calibrating_over_the_api(tmp_path):
    rows = CHIP.rows(calibration_poses())
    with serve("push", "--data", tmp_path) as server:
        assert server.http.post(f"{SENSOR}/calibration").status_code == 503
        push(server, rows[:10])
        assert server.http.get(f"{SENSOR}/calibration").status_code == 409
        assert server.call("POST", f"{SENSOR}/calibration")["next"] == "+z"
        assert "nothing is found yet" in server.http.post(f"{SENSOR}/corrections").json()["detail"]
        push(server, rows[10:500])
        assert server.get(f"{SENSOR}/calibration")["next"] == "+x"
        push(server, rows[500:])
        found = server.get(f"{SENSOR}/calibration")
        assert (found["next"], found["problems"], server.sensor()["corrections"]["accel_offset_g"]) == (None, [], None)
        assert server.call("POST", f"{SENSOR}/corrections")["corrections"] == found["corrections"]
    with serve("push", "--data", tmp_path) as server:  # after a power cut
        assert server.sensor()["corrections"]["accel_offset_g"] == approx(CHIP.accel_offset_g, abs=0.001)
        assert set(server.call("DELETE", f"{SENSOR}/corrections")["corrections"].values()) == {None}


@pytest.mark.parametrize(("source", "words"), [("sim:demo", "its own attitude"), ("raw.csv", "is a recording")])
def test_what_cannot_be_calibrated_says_why(tmp_path, source, words):
    write(tmp_path / "raw.csv", CHIP.rows(motion(60)))
    with serve(source, cwd=tmp_path) as server:
        until(lambda: server.sensor()["samples"], "it plays")
        answer = server.http.post(f"{SENSOR}/calibration")
        assert (answer.status_code, words in answer.json()["detail"]) == (409, True)


def test_a_served_recording_starts_from_the_corrections_that_it_shows(tmp_path):
    path = write(tmp_path / "raw.csv", BIASED.rows(motion(40, lambda t: steady(t, -1, 36, 20))))
    with serve(path) as server:
        until(lambda: server.sensor()["samples"], "it plays")
        server.call("PATCH", f"{SENSOR}/playback", json={"paused": True, "t": 18})
        assert server.get("/v1/attitude")["turns"] == approx(1, abs=0.01)
