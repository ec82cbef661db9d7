"""Live sources through a real pseudo-terminal and a real pipe."""

import itertools
import subprocess
import threading
import time
from contextlib import closing

import pytest

from imu_drivers.transports import discovery
from imu_drivers.transports.ports import PortInfo
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings
from imu_service.live.sources.attach import add_sources
from imu_service.live.sources.spec import parse_source
from imu_service.simulation.terminal import PseudoTerminal
from tests.support.cli import until
from tests.support.server import messages, next_of, serve
from tests.support.turntable import Turntable, about_z


def started(*sources, **settings):
    service = Service(ServiceSettings(lambda name: Options(), **settings))
    add_sources(service, [parse_source(str(source)) for source in sources])
    service.start()
    return closing(service)


def test_it_waits_for_a_device_and_sums_nothing_across_an_unplugging_or_a_silence(tmp_path):
    link = tmp_path / "ttyIMU"
    with serve(link) as server, server.stream("hz=0") as stream:
        assert str(link) in until(lambda: server.sensor()["message"], "a message")
        assert server.http.get("/v1/attitude").status_code == 503
        with Turntable(link) as device:
            assert server.wait_for_status("streaming")["protocol"] == "xsens"
            device.turn(1e6)
            next_of("spin_start", stream)
            device.unplug()
            spin = next_of("spin_end", stream)
            server.wait_for_status("disconnected")
            before = server.get("/v1/attitude")
            assert "cut" in spin["flags"]
            assert before["stale"]
            assert before["spin"] is None
            assert spin["degrees"] == pytest.approx(before["turns"] * 360, abs=1)

            device.degrees = device.target = device.degrees + 90
            device.plug()
            assert server.wait_for_status("streaming")["reconnects"] == 1
            after = server.get("/v1/attitude")
            assert (after["stale"], after["segment"]) == (False, before["segment"] + 1)
            assert after["turns"] == pytest.approx(before["turns"], abs=1e-4)
            assert after["t"] > before["t"]

            device.turn(1e6)
            next_of("spin_start", stream)
            device.silent = True
            assert "cut" in next_of("spin_end", stream)["flags"]
            state = server.get("/v1/attitude")
            assert (server.sensor()["status"], state["stale"], state["age_s"] > 1) == ("stale", True, True)


def test_a_slow_sensor_does_not_flicker_and_its_text_cannot_steer_the_terminal(tmp_path):
    def send():
        while not done.wait(1.0):
            terminal.write(b"\x1b[2Jboot\r\nQuaternion: 1.0, 0.0, 0.0, 0.0\r\n")

    done = threading.Event()
    sender = threading.Thread(target=send)
    with closing(PseudoTerminal(tmp_path / "tty\x1b[31m")) as terminal:
        sender.start()
        try:
            with serve(tmp_path / "tty\x1b[31m", "--protocol", "text", "--baud", 115200) as server:
                server.wait_for_status("streaming")
                with server.stream("hz=all") as stream:
                    heard = [message for _, message in zip(range(4), messages(stream), strict=False)]
                assert "\x1b" not in server.output
        finally:
            done.set()
            sender.join()
    assert {message["status"] for message in heard if message["type"] == "sensor"} == {"streaming"}
    assert {message["segment"] for message in heard if message["type"] == "state"} == {0}


def test_standard_input_is_served_as_it_comes_and_does_not_hold_up_a_stop():
    with serve("-", stdin=subprocess.PIPE) as server, server.process.stdin as pipe:
        rows = [f"{n / 100},{','.join(map(str, about_z(3.6 * n)))}\n" for n in range(201)]
        pipe.write(("t,qw,qx,qy,qz\n" + "".join(rows)).encode())
        pipe.flush()
        assert server.wait_for_spins(1)[0]["degrees"] == pytest.approx(720)
        assert (server.sensor()["status"], server.sensor()["protocol"]) == ("stale", "csv")
        server.process.terminate()
        assert server.process.wait(20) == 0


def test_standard_input_that_ends_with_no_usable_sample_says_so():
    with serve("-", stdin=subprocess.PIPE) as server:
        with server.process.stdin as pipe:
            pipe.write(b"t,qw,qx,qy,qz\n0,0,0,0,0\n1,0,0,0,0\n")
        assert server.wait_for_status("ended")["message"]


def test_auto_takes_each_device_as_it_turns_up(tmp_path, monkeypatch):
    ports = []
    monkeypatch.setattr(discovery, "list_ports", lambda: list(ports))
    with started("auto:all") as service, Turntable(tmp_path / "a") as a, Turntable(tmp_path / "b") as b:
        sensors = lambda: {sensor.name: (sensor.status, sensor.link.source) for sensor in service.local_sensors}  # noqa: E731
        assert "plug one in" in until(lambda: service.local_sensors[0].message, "a message")
        expected = {}
        for index, device in enumerate((a, b)):
            ports.append(PortInfo(str(device.link), "", usb_id=f"0403:600{index}"))
            expected[f"imu{index}"] = ("streaming", str(device.link))
            until(lambda: sensors() == expected, expected)


def test_a_fault_in_one_sensor_spares_the_others_and_passes(tmp_path, monkeypatch, caplog):
    faults, feed = [ZeroDivisionError()], Tracker.feed_readings

    def failing_once(self, *args):
        if faults and self.samples > 10 and threading.current_thread().name == "frail":
            raise faults.pop()
        return feed(self, *args)

    monkeypatch.setattr(Tracker, "feed_readings", failing_once)
    with Turntable(tmp_path / "tty") as device, started(f"frail={device.link}", "sim:rest", "gone.csv") as service:
        frail, sound, gone = service.local_sensors
        assert "internal error" in until(lambda: frail.status == "disconnected" and frail.message, "the fault")
        failed_s = time.monotonic()
        until(lambda: min(frail.latest.arrival_s, sound.latest.arrival_s) > failed_s, "both to stream")
        assert (gone.status, "gone.csv" in gone.message) == ("ended", True)
        assert frail.latest.batch.last()["segment"] == 1
    assert "ZeroDivisionError" in caplog.text


@pytest.mark.parametrize(("given", "labels"), [("", ["手首", "腰部"]), ("体=", ["体", "体.腰部"])])
def test_sensors_that_a_stream_names_in_another_script_keep_their_labels(given, labels, tmp_path):
    def sensors():
        terminal.write("".join(f"{name} qw: 1.0 qx: 0.0 qy: 0.0 qz: 0.0\n" for name in ("手首", "腰部")).encode())
        return sum(bool(sensor.latest) for sensor in service.local_sensors) == 2 and service.local_sensors

    with closing(PseudoTerminal(tmp_path / "tty")) as terminal, started(f"{given}{tmp_path}/tty") as service:
        described = [sensor.describe() for sensor in until(sensors, "both sensors")]
    assert sorted(sensor["label"] for sensor in described) == sorted(labels)
    assert all(sensor["name"].isascii() for sensor in described)


def test_a_new_time_unit_reaches_the_decoder(tmp_path):
    def has_rate(hz):
        terminal.write(b"t: %d qw: 1.0 qx: 0.0 qy: 0.0 qz: 0.0\n" % next(stamps))
        return service.local_sensors[0].hz == pytest.approx(hz)

    stamps = itertools.count(1000, 20)
    with closing(PseudoTerminal(tmp_path / "tty")) as terminal, started(tmp_path / "tty") as service:
        until(lambda: has_rate(50), "milliseconds")
        service.local_sensors[0].change_settings({"time_unit": "0.002"})
        until(lambda: has_rate(25), "the given unit")


def test_new_columns_reach_the_decoder_under_a_header_that_came_only_once(tmp_path):
    def has_yaw(degrees):
        terminal.write(b"%d,10.5,1.5,2.5,70.5\n" % next(stamps))
        return sensor.latest and sensor.latest.batch.last()["euler_deg"]["yaw"] == pytest.approx(degrees)

    stamps = itertools.count(1000, 20)
    with closing(PseudoTerminal(tmp_path / "tty")) as terminal, started(tmp_path / "tty") as service:
        [sensor] = service.local_sensors
        until(lambda: sensor.link.connected, "the port is open")
        terminal.write(b"\ntime_ms,yaw_deg,pitch_deg,roll_deg,boom\n")
        until(lambda: has_yaw(10.5), "the header's yaw")
        sensor.change_settings({"columns": "t=time_ms,yaw=boom,pitch=pitch_deg,roll=roll_deg"})
        until(lambda: has_yaw(70.5), "the given yaw")
        sensor.change_settings({"columns": "yaw=misspelt"})
        until(lambda: has_yaw(0) or sensor.status == "stale", "nothing can be read")
        sensor.change_settings({"columns": None})
        until(lambda: has_yaw(10.5), "the header's yaw again")
        assert sensor.describe()["reconnects"] == 0


def test_what_is_kept_for_the_first_sensor_of_a_stream_goes_to_no_other(tmp_path):
    def first_sensor():
        terminal.write("".join(f"{name} qw: 1.0 qx: 0.0 qy: 0.0 qz: 0.0\n" for name in names).encode())
        return service.local_sensors[0].latest and service.local_sensors[0]

    found = []
    for names in (["left", "right"], ["right", "left"], ["left", "right"]):
        with (
            closing(PseudoTerminal(tmp_path / "tty")) as terminal,
            started(tmp_path / "tty", data=tmp_path, durable=True) as service,
        ):
            until(lambda: service.local_sensors[0].link.connected, "the port is open")
            terminal.write(b"\n")
            sensor = until(first_sensor, f"a sample of {names}")
            found.append((sensor.label, sensor.options.mount, sensor.describe()["withheld"]))
            if len(found) == 1:
                sensor.change_settings({"mount": [90, 0, 0]})
    assert found == [("left", None, []), ("right", None, ["settings"]), ("left", (90, 0, 0), [])]
