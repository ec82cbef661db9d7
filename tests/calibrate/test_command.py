"""`imu-service calibrate`, on recordings and on a pseudo-terminal."""

import json
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import imu_service
from imu_service.cli.main import main
from tests.support.chip import CHEAP, calibration_poses, lines_of, motion, tilt_error_deg, write
from tests.support.cli import COMMAND, run, until
from tests.support.links import playing
from tests.support.server import serve

CHIP = CHEAP.but(accel_offset_g=(0.04, -0.03, 0.06), accel_scale=(1.015, 0.99, 1.02))


def assert_found(found):
    assert found["gyro_bias_dps"] == approx(CHIP.bias_dps, abs=0.03)
    assert found["gyro_scale"] == approx(CHIP.scale, abs=0.003)
    assert found["accel_offset_g"] == approx(CHIP.accel_offset_g, abs=0.001)
    assert found["accel_scale"] == approx(CHIP.accel_scale, abs=0.001)
    assert found["mag_offset"] == approx(CHIP.mag_offset, abs=1)


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(*args, code=0):
        assert main([*map(str, args)]) == code
        return capsys.readouterr()

    return call


def test_a_recording_gives_a_file_that_mends_the_tilt(command):
    said = command("calibrate", write("poses.csv", CHIP.rows(calibration_poses())), "--out", "chip.json")
    assert "Missing" not in said.out and "Accel. offset  +0.040" in said.out and "±" in said.out
    found = json.loads(Path("chip.json").read_text())
    assert found["imu_service_corrections"] == 1
    assert_found(found)

    track = motion(20)
    write("still.csv", CHIP.rows(track, seed=1))
    plain, corrected = imu_service.replay("still.csv"), imu_service.replay("still.csv", corrections="chip.json")
    assert (tilt_error_deg(plain.states, track).min() > 2, tilt_error_deg(corrected.states, track).max() < 0.1) == (
        True,
        True,
    )
    assert (corrected.doubts, corrected.corrections.accel_scale) == ([], tuple(found["accel_scale"]))
    assert "the accelerometer, the magnetometer" in command("replay", "still.csv", "--corrections", "chip.json").out


def test_our_own_recording_under_a_mount_gives_the_chips_own_axes(command):
    command("replay", write("poses.csv", CHIP.rows(calibration_poses())), "--mount", "90,20,0", "--out", "states.csv")
    assert_found(json.loads(command("calibrate", "states.csv", "--json").out)["corrections"])


def test_what_is_missing_is_named_and_not_guessed(command):
    write("poses.csv", CHIP.rows(calibration_poses(faces=2, turns=""))[:, :7])
    found = json.loads(command("calibrate", "poses.csv", "--json").out)
    assert [step["name"] for step in found["steps"] if step["done"] < 1][:4] == ["+x", "-x", "+y", "-y"]
    assert (found["next"], found["corrections"]["accel_offset_g"]) == ("+x", None)
    assert found["corrections"]["gyro_bias_dps"] == approx(CHIP.bias_dps, abs=0.03)
    assert "Missing:\n  Stand it on edge, with its x axis up" in command("calibrate", "poses.csv").out


@pytest.mark.parametrize("fault", ["dead axis", "garbage", "own attitude"])
def test_a_faulty_source_leaves_an_earlier_file_alone(command, tmp_path, fault):
    rows = CHIP.rows(calibration_poses())
    command("calibrate", write("poses.csv", rows), "--out", "chip.json")
    before = (tmp_path / "chip.json").read_bytes()
    if fault == "own attitude":
        command("simulate", "demo", "--out", "poses2.csv")
    else:
        rows[:, 2] = 0 if fault == "dead axis" else np.random.default_rng(0).normal(0, 3000, len(rows))
        write("poses2.csv", rows)
    words = {
        "dead axis": "the gyro's y axis never changes",
        "garbage": "nothing has changed",
        "own attitude": "its own attitude",
    }
    assert words[fault] in command("calibrate", "poses2.csv", "--out", "chip.json", code=1).err
    assert (tmp_path / "chip.json").read_bytes() == before


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "No such file"),
        (b"\xff\x00garbage", "not JSON"),
        (b'{"gyro_scale": [1, 1, 1]}', "no imu_service_corrections"),
        (b'{"imu_service_corrections": 2}', "a newer imu-service"),
        (b'{"imu_service_corrections": 1, "gyro_scale": [1, 0, 1]}', "gyro_scale takes numbers from 0.5 to 2"),
        (b'{"imu_service_corrections": 1, "gyro_bias_dps": [1, NaN, 1]}', "gyro_bias_dps takes numbers"),
        (b'{"imu_service_corrections": 1, "gyro_bais_dps": [1, 1, 1]}', "'gyro_bais_dps' is no correction"),
        (b'{"imu_service_corrections": 1, "mag_matrix": [[0,1,0],[1,0,0],[0,0,1]]}', "near the identity"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(command, tmp_path, content, words):
    if content:
        (tmp_path / "chip.json").write_bytes(content)
    error = command("replay", write("still.csv", CHIP.rows(motion(2))), "--corrections", "chip.json", code=2).err
    assert words in error and "calibrate --out" in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_reads_the_same(tmp_path, encoding):
    (path := tmp_path / "chip.json").write_text(
        '{"imu_service_corrections": 1,\r\n"gyro_scale": [1.02, null, 1]}', encoding
    )
    assert imu_service.Tracker(corrections=path).corrections == imu_service.Corrections(gyro_scale=(1.02, None, 1))


def test_a_device_is_guided_and_the_service_starts_from_the_result(tmp_path):
    port, data, log = tmp_path / "port", tmp_path / "data", tmp_path / "log"
    with playing(port, lines_of(CHIP.rows(calibration_poses()))) as start, log.open("w") as file:
        process = subprocess.Popen(
            [*COMMAND, "calibrate", port, "--baud", "115200", "--data", data], stdout=file, stderr=file
        )
        start()
        assert process.wait(60) == 0, log.read_text()
    assert "Kept in" in log.read_text() and "Missing" not in log.read_text()
    with (
        playing(port, lines_of(CHIP.rows(motion(3)))) as start,
        serve(port, "--baud", "115200", "--data", data) as server,
    ):
        start()
        assert_found(until(lambda: (sensor := server.sensor())["samples"] > 100 and sensor, "samples")["corrections"])
        assert server.get("/v1/spins")["spins"] == []


def test_ctrl_c_keeps_what_there_is(tmp_path):
    port, log = tmp_path / "port", tmp_path / "log"
    with playing(port, lines_of(CHIP.rows(calibration_poses(faces=2, turns="")))) as start, log.open("w") as file:
        arguments = [port, "--baud", "115200", "--data", tmp_path / "data", "--out", tmp_path / "chip.json"]
        process = subprocess.Popen([*COMMAND, "calibrate", *arguments], stdout=file, stderr=file)
        start()
        until(lambda: "with its x axis up" in log.read_text(), "the third pose is asked for")
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == 0, log.read_text()
    assert "|_|\n  =====" in log.read_text() and "Still missing: x up, x down" in log.read_text()
    assert json.loads((tmp_path / "chip.json").read_text())["gyro_bias_dps"] == approx(CHIP.bias_dps, abs=0.05)


def test_a_port_that_is_not_there(tmp_path):
    done = run("calibrate", "/dev/ttyUSB-none", "--data", tmp_path, "--timeout", "5")
    assert (done.returncode, "/dev/ttyUSB-none" in done.stderr.splitlines()[-1]) == (1, True)


def test_a_slow_and_noisy_accelerometer_still_shows_its_faces(command):
    rows = CHIP.rows(calibration_poses(hz=10))
    rows[:, 4:7] += np.random.default_rng(5).normal(0, 0.008, (len(rows), 3))
    found = json.loads(command("calibrate", write("poses.csv", rows), "--json").out)["corrections"]
    assert found["accel_offset_g"] == approx(CHIP.accel_offset_g, abs=0.005)
