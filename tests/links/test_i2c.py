"""Chips on an I2C bus, through unchanged smbus2 down to its ioctl calls."""

import errno
import importlib
import json
import os
import random
import re
import sys
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import smbus2

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings
from imu_drivers.transports.connect import open_link
from imu_drivers.transports.i2c import bus as i2c_bus
from imu_drivers.transports.i2c import link as i2c_link
from imu_drivers.transports.i2c.bit_flips import BitFlipFilter
from imu_drivers.transports.i2c.chip import Sample
from imu_drivers.transports.i2c.register_chips import BNO055
from imu_service.cli.main import main
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from tests.links.fake_chips import Bno055, Bno08x, CircuitPythonBus, FakeBuses, Icm20948, Lsm6ds, Mpu, Registers
from tests.links.wearer import TURN_S, UP, G, Motion, following
from tests.support.server import serve

HOW_TO = Path(__file__).parents[2] / "docs" / "how-to" / "raspberry-pi.md"
WIRED_PROCESS = """
import smbus2
from imu_drivers.transports.i2c import bus
from tests.links import fake_chips, wearer

buses = fake_chips.FakeBuses({folder!r})
buses.add({{0x28: fake_chips.Bno055(wearer.Motion())}})
smbus2.smbus2.ioctl, bus.DEVICES = buses.ioctl, buses.folder
"""
CHIPS = {
    "bno055": (0x28, Bno055),
    "bno08x": (0x4A, Bno08x),
    "mpu6050": (0x68, Mpu),
    "mpu6500": (0x69, partial(Mpu, identity=0x70)),
    "mpu9250": (0x68, partial(Mpu, identity=0x71)),
    "icm20948": (0x69, Icm20948),
    "lsm6ds3": (0x6A, partial(Lsm6ds, identity=0x69)),
    "lsm6dsl": (0x6B, partial(Lsm6ds, identity=0x6A)),
    "lsm6dso": (0x6A, Lsm6ds),
    "ism330dhcx": (0x6B, partial(Lsm6ds, identity=0x6B)),
}
ADAFRUIT = {
    "bno055": "adafruit_bno055.BNO055_I2C",
    "bno08x": "adafruit_bno08x.i2c.BNO08X_I2C",
    "mpu6050": "adafruit_mpu6050.MPU6050",
    "icm20948": "adafruit_icm20x.ICM20948",
    "lsm6ds3": "adafruit_lsm6ds.lsm6ds33.LSM6DS33",
    "lsm6dsl": "adafruit_lsm6ds.lsm6ds3trc.LSM6DS3TRC",
    "lsm6dso": "adafruit_lsm6ds.lsm6dsox.LSM6DSOX",
    "ism330dhcx": "adafruit_lsm6ds.ism330dhcx.ISM330DHCX",
}
WIDEST = {
    "mpu6050": {"gyro_range": 3, "accelerometer_range": 3},
    "icm20948": {"gyro_range": 3, "accelerometer_range": 3},
    "lsm6ds3": {"gyro_range": 3, "accelerometer_range": 1},
    "lsm6dsl": {"gyro_range": 3, "accelerometer_range": 1},
    "lsm6dso": {"gyro_range": 3, "accelerometer_range": 1},
}


@pytest.fixture
def buses(tmp_path, monkeypatch):
    buses = FakeBuses(tmp_path)
    monkeypatch.setattr(smbus2.smbus2, "ioctl", buses.ioctl)
    monkeypatch.setattr(i2c_bus, "DEVICES", buses.folder)
    monkeypatch.setattr(i2c_bus, "KERNEL_DEVICES", buses.folder / "sys")
    monkeypatch.setattr(i2c_link, "RETRY_S", 0.05)
    return buses


def mid_turn():
    """A motion that stands still in time, at 720°/s."""
    motion = Motion()
    motion.start_s = 0
    return SimpleNamespace(at=lambda now_s: motion.at(TURN_S / 2))


@pytest.mark.parametrize("names", [list(CHIPS)[place::3] for place in range(3)], ids="+".join)
def test_a_double_turn_is_one_spin_and_a_chip_that_drops_out_comes_back(names, buses):
    motion = Motion()
    wired = {name: {CHIPS[name][0]: CHIPS[name][1](motion)} for name in names}
    with following(*(f"{name}=i2c:{buses.add(chips)}" for name, chips in wired.items())) as follower:
        for name in names:
            assert follower.wait_for_samples(60, name)["protocol"] == name
        motion.turn()
        for name in names:
            follower.assert_one_double_turn(name)
        segments = {name: follower.state(name)["segment"] for name in names}
        for name, chips in wired.items():
            assert follower.sensor(name)["fused"] == (not name.startswith("bno"))
            chips.clear()
        for name, chips in wired.items():
            follower.wait(lambda sensor: sensor["status"] == "disconnected" and "power" in sensor["message"], name)
            chips[CHIPS[name][0]] = CHIPS[name][1](motion)
        for name in names:
            assert follower.wait_for_samples(30, name)["reconnects"] == 1
            assert follower.state(name)["segment"] > segments[name]
        assert len(follower.spins) == len(names)


@pytest.mark.parametrize("name", ADAFRUIT)
def test_adafruits_driver_reads_the_same_from_the_fake_chip(name, buses, listen, monkeypatch):
    (address, make), motion = CHIPS[name], mid_turn()
    listener = listen(f"i2c:{buses.add({address: (our_chip := make(motion))})}")
    listener.until(lambda: listener.samples > 5)
    ours = next(filter(len, reversed(listener.blocks)))
    listener.link.close()

    module, _, driver_name = ADAFRUIT[name].rpartition(".")
    for sleeper in (importlib.import_module(module.partition(".")[0]), importlib.import_module(module), time):
        monkeypatch.setattr(sleeper, "sleep", lambda seconds: None, raising=False)
    driver = getattr(sys.modules[module], driver_name)(CircuitPythonBus(their_chip := make(motion)))
    for setting, value in WIDEST.get(name, {}).items():
        setattr(driver, setting, value)
    if name == "ism330dhcx":
        driver.gyro_range, driver.accelerometer_range = sys.modules[module].GyroRange.RANGE_4000_DPS, 1
    if name == "bno08x":
        for report in (1, 2, 5):
            driver.enable_feature(report)
        while not all(any(reading) for reading in (driver.quaternion, driver.gyro, driver.acceleration)):
            pass

    assert np.degrees(driver.gyro) == pytest.approx(720 * UP, abs=0.2)
    assert ours.gyro[-1] * ours.description.gyro_to_dps == pytest.approx(np.degrees(driver.gyro), abs=0.01)
    assert ours.accel[-1] * ours.description.accel_to_g * G == pytest.approx(driver.acceleration, abs=0.001)
    if name.startswith("bno"):
        assert ours.quaternion[-1] == pytest.approx(driver.quaternion)
    else:  # the same counts, so the same ranges
        place = {"mpu6050": slice(0x3B, 0x49), "icm20948": slice(0x2D, 0x39)}.get(name, slice(0x22, 0x2E))
        assert our_chip.registers[place] == their_chip.registers[place]
    if name == "bno055":
        assert tuple(ours.calibration.values()) == driver.calibration_status


def test_a_real_bno08x_packet_with_its_flipped_bit(buses, listen):
    """As in Adafruit's BNO08x issue 16: 7B where FB was sent."""
    chip = Bno08x(Motion())
    listener = listen(f"i2c:{buses.add({0x4B: chip})}")
    listener.until_samples(3)
    chip.packets.append((3, bytes.fromhex("7B 07000000 01 04 02 00 9EFF B2F6 8603")))
    listener.until(lambda: any(block.rejected == {"bit_flip": 1} for block in listener.blocks))
    listener.until_samples(3)
    assert listener.state.connections == 1


def test_flipped_bits_make_no_motion_and_the_cure_is_named(buses):
    chance, motion, names = random.Random(1), Motion(), ("bno055", "bno08x", "mpu6050")
    buses.spoil = lambda data: bytes(byte ^ 0x80 * (chance.random() < 0.005) for byte in data)
    sources = [f"{name}=i2c:{buses.add({CHIPS[name][0]: CHIPS[name][1](motion)})}" for name in names]
    with following(*sources) as follower:
        for name in names:
            follower.wait(lambda sensor: sensor["rejected"].get("bit_flip", 0) > 8, name)
            assert follower.wait_for_message("dtoverlay=i2c-gpio", name)["status"] == "streaming"
            states = follower.service.hub.sensors[name].history(0, np.inf)
            assert np.abs(states.turns).max() < 0.001
            assert np.nanmax(np.abs(states.gyro_dps)) < 20
        motion.turn()
        for name in names:
            follower.assert_one_double_turn(name)


def test_no_flip_passes_though_every_third_sample_has_one():
    chance, flips, passed = random.Random(2), BitFlipFilter(), []
    clean = (3, -2, 1, 40, -60, 2048, 9000, 10, -40, 13691)
    for index in range(3000):
        values = list(clean)
        if index > 1 and chance.random() < 1 / 3:
            place = chance.randrange(10)
            values[place] ^= -0x8000 if place < 6 or chance.random() < 0.5 else 0x80
        passed += flips.feed(Sample(index, *map(tuple, (values[:3], values[3:6], values[6:]))))
    kept = [one.gyro + one.accel + one.quaternion for one in passed if isinstance(one, Sample)]
    assert (set(kept), len(kept)) == ({clean}, pytest.approx(2000, abs=80))


def test_a_real_step_is_not_taken_for_a_flip():
    knock = [0, 0, 30000, 31000, 30500, 30000, 29000, 15000, 0]
    samples, flips = [Sample(n, (x, 0, 0), (0, 0, 2048)) for n, x in enumerate(knock)], BitFlipFilter()
    assert [passed for sample in samples for passed in flips.feed(sample)] == samples


def test_a_chip_that_restarts_unseen_gives_no_sample_in_another_range(buses, listen):
    chip = Mpu(mid_turn(), identity=0x70)  # it wakes by itself, at ±250°/s
    listener = listen(f"i2c:{buses.add({0x68: chip})}")
    listener.until_samples(5)
    chip.reset()
    listener.until(lambda: listener.state.connections == 2)
    listener.until_samples(5)
    gyro = np.concatenate([block.gyro for block in listener.blocks if len(block)])
    assert np.abs(gyro / 16.4 - 720 * UP).max() < 0.1


def test_unknown_chips_are_named_and_left_alone(buses, listen):
    clock, bmi160, thermometer = Registers(values={0: 0x37}), Registers(values={0: 0xD1}), Registers(values={2: 0x19})
    converter = Registers(values={0: 0x20})  # what it sends looks like the header of a BNO08x's packet
    chips = {0x68: clock, 0x69: bmi160, 0x4A: thermometer, 0x4B: converter}
    message = listen(f"i2c:{buses.add(chips)}").until_message("left alone")
    for words in ("0x68", "register 0x00 holds 0x37", "0x69", "BMI160", "0x4a", "00 00 19 00"):
        assert words in message
    assert [chip.writes for chip in chips.values()] == [[]] * 4


def test_an_mpu6050_board_that_calls_itself_0x98_is_read(buses):
    with following(f"i2c:{buses.add({0x68: Mpu(motion := Motion(), identity=0x98)})}") as follower:
        assert follower.wait_for_samples(60)["protocol"] == "mpu6050"
        motion.turn()
        follower.assert_one_double_turn()


@pytest.mark.parametrize(("bank", "first_register"), [(1, 0), (2, 0), (2, 0xEA), (2, 0x24), (3, 0)])
def test_an_icm20948_is_read_whichever_bank_it_was_left_in(bank, first_register, buses, listen):
    chip = Icm20948(mid_turn())
    chip.write(bytes([0x7F, bank << 4]))
    chip.write(bytes([0x00, first_register]))
    listener = listen(f"i2c:{buses.add({0x69: chip})}")
    listener.until_samples(5)
    assert (listener.state.protocol, listener.state.connections) == ("icm20948", 1)
    assert next(filter(len, listener.blocks)).gyro[-1] / 16.4 == pytest.approx(720 * UP, abs=0.1)


def test_a_chip_that_only_looks_like_an_icm20948_in_another_bank_keeps_what_it_holds(buses, listen):
    clock = Registers(values=dict(enumerate(bytes.fromhex("37 59 23 02 31 12 25"))) | {0x7F: 0x20})
    other = Registers(values={0x7F: 0x20})
    listener = listen(f"i2c:{buses.add({0x68: clock, 0x69: other})}")
    listener.until_message("left alone")
    listener.during(0.3)
    assert (clock.writes, other.writes) == ([], [(0x7F, 0x00), (0x7F, 0x20)])


def test_a_chip_that_the_kernel_drives_is_not_touched(buses, listen):
    path = buses.add({0x68: (chip := Mpu(Motion()))})
    (buses.folder / "sys/1-0068/driver").mkdir(parents=True)
    listen(f"i2c:{path}").until_message("belongs to the kernel's driver")
    assert chip.writes == []


def test_sources_on_one_bus_share_out_its_chips(buses):
    buses.add({0x28: Bno055(Motion()), 0x68: Mpu(Motion()), 0x69: Registers()})
    with following("i2c:1", "i2c:1:0x28") as follower:
        sources = [follower.wait_for_samples(5, name)["source"] for name in ("imu0", "imu1")]
    assert sources == ["i2c:1:0x68", "i2c:1:0x28"]


def test_a_slow_bus_is_told_of(buses, listen, monkeypatch):
    monkeypatch.setattr(i2c_link, "REVIEW_S", 0.3)
    buses.spoil = lambda data: time.sleep(0.01) or data
    listener = listen(f"i2c:{buses.add({0x68: Mpu(Motion())})}")
    listener.until(lambda: "i2c_arm_baudrate=400000" in (listener.state.advice or ""))


def test_a_given_rate_that_the_bus_cannot_hold_loses_no_degrees(buses):
    buses.spoil = lambda data: time.sleep(0.003) or data
    with following(f"i2c:{buses.add({0x68: Mpu(motion := Motion())})}", hz=400) as follower:
        follower.wait_for_samples(40)
        motion.turn()
        follower.assert_one_double_turn()


def test_what_keeps_a_bus_shut_is_told_with_its_remedy(buses, listen, tmp_path, monkeypatch):
    listen("i2c:7").until_message("sudo raspi-config nonint do_i2c 0")
    (tmp_path / "notes").touch()
    listen(f"i2c:{tmp_path}/notes").until_message("is no I2C bus")
    listen(f"i2c:{buses.add({})}").until_message("SDA and SCL")

    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(smbus2.smbus2, "os", SimpleNamespace(open=refuse, O_RDWR=os.O_RDWR))
    monkeypatch.setattr(type(tmp_path), "group", lambda path: "i2c")
    listen("i2c:1").until_message("sudo usermod -aG i2c $USER")


@pytest.mark.parametrize("source", ["i2c:one", "i2c:1:0x03", "i2c:1:0", "i2c:1:zz", "i2c:1:0x28:2"])
def test_a_malformed_source_is_refused(source):
    with pytest.raises(InputError, match=r"i2c:1|0x08 to 0x77"):
        open_link(source, Hints())


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "smbus2", None)
    with pytest.raises(InputError, match=r"pip install .*\[i2c\]"):
        open_link("i2c:1", Hints())


def test_the_commands_of_the_how_to_and_record(buses, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    buses.add({0x28: Bno055(Motion())})
    commands = re.findall(r"^imu-service (.*)", HOW_TO.read_text(encoding="utf-8"), re.MULTILINE)
    listing, identifying, serving = map(str.split, commands)
    assert main(listing) == 0
    assert "i2c:1" in capsys.readouterr().out
    assert main([*identifying, "--json"]) == 0
    identity = json.loads(capsys.readouterr().out)
    assert (identity["protocol"], identity["convention"]["north"]) == ("bno055", "+y")
    (tmp_path / "sitecustomize.py").write_text(WIRED_PROCESS.format(folder=str(tmp_path)))
    folders = (tmp_path, HOW_TO.parents[2], HOW_TO.parents[2] / "drivers")
    with serve(*serving[1:], env={"PYTHONPATH": os.pathsep.join(map(str, folders))}) as server:
        assert server.wait_for_status("streaming")["source"] == "i2c:1:0x28"
    assert main(["record", "i2c:1", str(tmp_path / "take.csv"), "--duration", "0.3"]) == 0
    assert main(["replay", str(tmp_path / "take.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["last"]["vertical"] == pytest.approx(UP, abs=0.01)


def test_a_new_rate_reaches_the_poller(buses, listen):
    listener = listen(f"i2c:{buses.add({0x68: Mpu(Motion())})}")
    listener.until_samples(3)
    listener.link.reinterpret(Hints(hz=20))
    listener.until(lambda: listener.state.connections == 2)
    listener.blocks = []
    listener.until_samples(10)
    ticks = np.concatenate([block.ticks for block in listener.blocks if len(block)])
    assert np.median(np.diff(ticks)) > 0.025  # at its usual rate it is 0.005 s


@pytest.mark.parametrize(("name", "asked_hz", "hz"), [("bno08x", 60, 100), ("bno055", 300, 100)])
def test_a_rate_that_the_chip_lacks_does_not_become_its_clock(name, asked_hz, hz, buses):
    address, make = CHIPS[name]
    with following(f"i2c:{buses.add({address: make(motion := Motion())})}", hz=asked_hz) as follower:
        follower.wait_for_samples(60)
        motion.turn()
        follower.assert_one_double_turn()
        follower.wait_for_rate(hz)


@pytest.mark.parametrize("is_stamped", [True, False], ids=["i2c", "uart"])
def test_polls_that_slow_down_in_a_turn_do_not_contradict_the_gyro(is_stamped):
    motion, tracker = Motion(), Tracker.of(Options())
    motion.start_s = 4
    for now_s in (*np.arange(0, 4, 0.01), *np.arange(4, 6, 0.03), *np.arange(6, 12, 0.01)):
        felt = motion.at(now_s)
        columns = {"quaternion": [felt.wxyz], "gyro": [felt.gyro_dps * 16], "accel": [felt.accel_g * 100 * G]}
        columns |= {"ticks": [now_s]} if is_stamped else {}
        readings = Readings(BNO055.description, **{name: np.array(rows) for name, rows in columns.items()})
        tracker.feed_readings(readings, 100 + now_s)
    assert (tracker.doubts, "gyro" in tracker.checked) == ([], True)
