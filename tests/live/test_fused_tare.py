"""A tare on a fused attitude, whose heading starts anew with the fusion."""

import time
from contextlib import closing, contextmanager

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from imu_drivers.doubts import IRON_UNKNOWN
from imu_drivers.readings import Description, Readings
from imu_service.core.events.event import SPIN
from imu_service.core.options import Options
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.live.store import Query
from tests.support.chip import CHEAP, eased, motion, readings_of
from tests.support.cli import until
from tests.support.instruments import Track
from tests.support.server import serve

SLANT = Rotation.from_euler("YX", [20, -30], degrees=True)
RAW = Description(tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0)
DOUBTED = Description(tick_s=1.0, gyro_to_dps=1.0, accel_to_g=1.0, claims=(IRON_UNKNOWN.claim(),))
NO_IRON = {"mag_offset": [0, 0, 0], "mag_strength": 49}
EAST_OF_NORTH = Rotation.from_euler("z", -40, degrees=True)


def turned(from_deg, by_deg, start_s=0.0):
    """Two seconds of a slanted board that turns smoothly about the vertical, between two rests."""

    def attitude_at(t):
        done = (1 - np.cos(np.pi * np.clip(t - start_s - 0.5, 0, 1))) / 2
        return Rotation.from_euler("z", (from_deg + by_deg * done)[:, None], degrees=True) * SLANT

    return Track.of(attitude_at, start_s + np.arange(200) / 100)


class Board:
    def __init__(self, service, yaw_deg):
        self.service, self.sensor = service, service.add_sensor("imu0", "push", "push")
        self.yaw_deg, self.t = yaw_deg, 100.0

    def turn(self, degrees, field=None, described=RAW, accel=True):
        """The yaw, pitch and roll that it then shows."""
        track = turned(self.yaw_deg, degrees, self.t)
        self.yaw_deg, self.t = self.yaw_deg + degrees, self.t + 2
        mag = None if field is None else track.attitude.inv().apply(field)
        columns = {"gyro": track.gyro_dps, "accel": track.accel_g if accel else None, "mag": mag}
        self.sensor.feed(Readings(described, ticks=track.t, **columns), time.monotonic())
        return tuple(self.sensor.latest.batch.last()["euler_deg"].values())


@contextmanager
def board(data, yaw_deg=0, **given):
    with closing(Service(ServiceSettings(lambda _: Options(**given), lambda _: given, data, durable=True))) as service:
        yield Board(service, yaw_deg)


def set_clock_back(each):
    each.t = 0.0


BREAKS = {
    "silence": lambda each: each.sensor.interrupt(),
    "setting": lambda each: each.sensor.change_settings({"min_degrees": 300}),
    "reboot": set_clock_back,
}


@pytest.mark.parametrize("kind", ["heading", "full"])
@pytest.mark.parametrize("given", [{}, {"north": "+y"}, {"world": "ned"}, {"mount": (50, 10, 0)}], ids=str)
@pytest.mark.parametrize("make_break", BREAKS.values(), ids=BREAKS)
def test_an_untouched_board_reads_as_when_it_was_tared(tmp_path, kind, given, make_break):
    with board(tmp_path, **given) as first:
        first.turn(90)
        first.sensor.set_tare(kind)
        tared = first.turn(0)
        assert tared[: 3 if kind == "full" else 1] == approx([0] * (3 if kind == "full" else 1), abs=0.1)
        make_break(first)
        assert first.turn(0) == approx(tared, abs=0.1)
    with board(tmp_path, 90, **given) as second:
        assert second.turn(0) == approx(tared, abs=0.1)
        assert abs(second.turn(30)[0]) == approx(30, abs=0.1)


def test_a_full_tare_keeps_its_level_for_a_board_that_starts_in_another_pose(tmp_path):
    with board(tmp_path) as first:
        first.turn(90)
        first.sensor.set_tare("full")
    with board(tmp_path) as second:
        flat = Readings(RAW, ticks=np.arange(50) / 100, gyro=np.zeros((50, 3)), accel=np.tile([0, 0, 1.0], (50, 1)))
        second.sensor.feed(flat, 0)
        state, slant_deg = second.sensor.latest.batch.last(), np.degrees(np.arccos(SLANT.apply([0, 0, 1])[2]))
        assert (state["euler_deg"]["yaw"], state["tilt_deg"]) == approx((0, slant_deg), abs=0.1)


def test_without_an_accelerometer_a_full_tare_is_taken_again_whole(tmp_path):
    with board(tmp_path) as first:
        first.turn(90, accel=False)
        first.sensor.set_tare("full")
    with board(tmp_path, 90) as second:
        assert second.turn(0, accel=False) == approx((0, 0, 0), abs=0.1)


def test_samples_that_lack_the_accelerometer_now_and_then_leave_the_tare(tmp_path):
    with board(tmp_path) as each:
        each.turn(90)
        each.sensor.set_tare("heading")
        each.sensor.interrupt()
        assert [each.turn(10, accel=accel)[0] for accel in (True, False, True)] == approx([10, 20, 30], abs=0.1)


def test_a_gap_that_the_fusion_outlasts_leaves_the_tare(tmp_path):
    with board(tmp_path) as each:
        each.turn(90)
        each.sensor.set_tare("heading")
        each.turn(30)
        each.t += 5
        assert (each.turn(0)[0], each.sensor.latest.batch.last()["segment"]) == (approx(30, abs=0.1), 1)


@pytest.mark.parametrize(
    ("at_tare", "at_start", "yaw_deg"), [(RAW, RAW, 25), (DOUBTED, RAW, 0), (RAW, DOUBTED, 0), (DOUBTED, DOUBTED, 0)]
)
def test_only_a_north_in_no_doubt_shows_a_turn_that_was_made_meanwhile(tmp_path, at_tare, at_start, yaw_deg):
    field = np.array([0, 20, -45])
    fields = {RAW: field, DOUBTED: EAST_OF_NORTH.apply(field)}
    with board(tmp_path, corrections=NO_IRON) as first:
        first.turn(90, fields[at_tare], at_tare)
        first.sensor.set_tare("heading")
    with board(tmp_path, 115, corrections=NO_IRON) as second:
        assert second.turn(0, fields[at_start], at_start)[0] == approx(yaw_deg, abs=0.2)


def test_a_doubt_that_goes_brings_the_kept_tare_back_and_one_that_comes_changes_nothing(tmp_path):
    field = [0, 20, -45]
    with board(tmp_path, corrections=NO_IRON) as first:
        first.turn(90, field)
        first.sensor.set_tare("heading")
    with board(tmp_path, 115, corrections=NO_IRON) as second:
        yaws_deg = [second.turn(0, field, described)[0] for described in (DOUBTED, RAW, DOUBTED)]
        assert yaws_deg == approx([0, 25, 25], abs=0.2)


def test_finding_north_later_does_not_move_a_tare(tmp_path):
    track = motion(30, lambda t: 720 * eased(t, 5, 6) + 40 * eased(t, 20, 2))
    rows = CHEAP.rows(track)
    with board(tmp_path) as each:
        each.sensor.feed(readings_of(rows[:200]), 0)
        each.sensor.set_tare("heading")
        each.sensor.feed(readings_of(rows[200:]), 1)
        history, untared = each.sensor.history(0, np.inf), each.sensor.untared_history(0, np.inf)
        assert abs(np.ptp(untared.steering_deg[:, 0])) > 30
        assert history.euler_deg[[200, 900, -1], 0] == approx([0, 0, 40], abs=4)


def test_the_history_and_a_spin_that_the_break_cut_stay_in_their_own_frame(tmp_path):
    with board(tmp_path) as each:
        each.turn(90)
        each.sensor.set_tare("full")
        each.turn(0)
        each.sensor.interrupt()
        # One block: a roll about the sensor's x axis, the device's restart, and rest.
        roll = Track.of(lambda t: SLANT * Rotation.from_euler("x", 360 * t[:, None], degrees=True), np.arange(90) / 100)
        rest = turned(0, 0)
        gyro, accel = np.vstack([roll.gyro_dps, rest.gyro_dps]), np.vstack([roll.accel_g, np.tile([0, 1, 0], (200, 1))])
        each.sensor.feed(Readings(RAW, ticks=np.append(each.t + roll.t, rest.t), gyro=gyro, accel=accel), 1e9)
        [spin] = each.service.hub.store.events(SPIN, Query())
        assert spin["world_axis"] == approx(SLANT.apply([1, 0, 0]), abs=0.01)
        history = each.sensor.history(0, np.inf)
        assert history.euler_deg[[0, 399, 400, -1], 0] == approx([-90, 0, 0, 0], abs=0.2)


def test_after_a_restart_of_the_command(tmp_path):
    def yaw_after(server, track):
        rows = zip(track.t.tolist(), track.gyro_dps.tolist(), track.accel_g.tolist(), strict=True)
        samples = [{"t": t, "gyro_dps": gyro, "accel_g": accel} for t, gyro, accel in rows]
        server.call("POST", "/v1/sensors/imu0/samples", json=samples)
        return server.get("/v1/attitude")["euler_deg"]["yaw"]

    with serve("push", "--data", tmp_path) as server:
        yaw_after(server, turned(0, 90))
        server.call("POST", "/v1/sensors/imu0/tare")
    with serve("push", "--data", tmp_path) as server:
        assert (yaw_after(server, turned(90, 0)), server.sensor()["tare"]) == (approx(0, abs=0.1), "heading")


def test_a_recording_keeps_its_tare_through_a_seek(tmp_path):
    track, path = turned(0, 90), tmp_path / "raw.csv"
    header = "time_s,gyro_x_dps,gyro_y_dps,gyro_z_dps,accel_x_g,accel_y_g,accel_z_g"
    np.savetxt(path, np.column_stack([track.t, track.gyro_dps, track.accel_g]), "%.9f", ",", header=header, comments="")

    def yaw_at(t):
        server.call("PATCH", "/v1/sensors/imu0/playback", json={"paused": True, "t": t})
        return server.get("/v1/attitude")["euler_deg"]["yaw"]

    with serve(path) as server:
        until(lambda: server.sensor()["samples"], "it plays")
        yaw_at(1.8)
        server.call("POST", "/v1/sensors/imu0/tare")
        assert [yaw_at(0.2), yaw_at(1.7)] == approx([-90, 0], abs=0.1)
