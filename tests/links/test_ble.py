"""Bluetooth LE sensors, through unchanged bleak."""

import json
import random
import struct
import sys
from contextlib import closing

import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.transports.ble import movella_dot, movesense, radio, session
from imu_drivers.transports.connect import open_link
from imu_service.cli import ports
from imu_service.cli.main import main
from tests.links.fake_bluez import (
    FakeBluez,
    Hm10,
    MovellaDot,
    Movesense,
    NordicUart,
    Peripheral,
    Thingy,
    WitMotion,
    private_bus,
)
from tests.links.wearer import UP, Motion, following
from tests.support.cli import run, until
from tests.support.server import serve

DEVICES = {
    "wit": (WitMotion, "witmotion"),
    "dot": (MovellaDot, "movella-dot"),
    "movesense": (Movesense, "movesense"),
    "thingy": (Thingy, "thingy52"),
    "uart": (NordicUart, "text"),
    "hm10": (Hm10, "text"),
}


@pytest.fixture
def bus(monkeypatch):
    """bleak keeps its connection with its loop, so each bus needs a new radio."""
    with private_bus() as address:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        for name, seconds in {"SURVEY_S": 0.4, "SEARCH_S": 1.5, "RETRY_S": 0.05}.items():
            monkeypatch.setattr(session, name, seconds)
        radio.the_radio.cache_clear()
        yield address
    radio.the_radio.cache_clear()


@pytest.fixture
def bluez(bus):
    with closing(FakeBluez(bus)) as bluez:
        yield bluez


@pytest.mark.parametrize("names", [list(DEVICES)[:3], list(DEVICES)[3:]], ids="+".join)
def test_a_double_turn_is_one_spin_and_a_sensor_that_drops_out_comes_back(names, bluez):
    motion = Motion()
    devices = {name: DEVICES[name][0](motion) for name in names}
    bluez.add(Peripheral(rssi=-30), *devices.values())
    with following(*(f"{name}=ble:{device.name[:5].lower()}" for name, device in devices.items())) as follower:
        for name, device in devices.items():
            sensor = follower.wait_for_samples(40, name)
            assert (sensor["source"], sensor["protocol"]) == (f"ble:{device.address}", DEVICES[name][1])
        motion.turn()
        for name in names:
            follower.assert_one_double_turn(name, ignoring="up" if DEVICES[name][1] == "text" else None)
        segments = {name: follower.state(name)["segment"] for name in names}
        for name, device in devices.items():
            bluez.switch_off(device)
            follower.wait(lambda sensor: sensor["status"] == "disconnected" and "reach" in sensor["message"], name)
            device.is_on = True
        for name in names:
            assert follower.wait_for_samples(20, name)["reconnects"] == 1
            assert follower.state(name)["segment"] > segments[name]
        assert len(follower.spins) == len(names)
    until(lambda: not any(device.streaming for device in devices.values()), "every sensor is let go")
    assert not bluez.is_discovering


def test_with_no_name_each_source_takes_the_nearest_free_sensor_and_keeps_to_it(bluez, listen):
    far, near, spare = (MovellaDot(Motion(), rssi=rssi) for rssi in (-70, -50, -90))
    bluez.add(Peripheral(rssi=-20), NordicUart(Motion(), rssi=-30), far, near, spare)
    first = listen("ble:")
    first.until_samples(3)
    second = listen("ble:")
    second.until_samples(3)
    assert (first.state.device, second.state.device) == (f"ble:{near.address}", f"ble:{far.address}")
    bluez.switch_off(near)
    first.until_message(f"{near.address} is not in reach")
    assert not spare.streaming


def test_with_no_name_a_serial_adapter_that_is_no_sensor_is_let_go(bluez, listen, monkeypatch):
    monkeypatch.setattr(session, "SILENCE_S", 0.3)
    bluez.add(lamp := Hm10(Motion(), rssi=-30), sensor := NordicUart(Motion()))
    lamp.waits_for_a_byte = True
    listener = listen("ble:")
    listener.until_message("was let go")
    monkeypatch.setattr(session, "SILENCE_S", 30)
    listener.until_samples(3)
    assert (listener.state.device, lamp.writes, lamp.streaming) == (f"ble:{sensor.address}", [], None)


def test_a_sensor_that_a_killed_service_left_connected_is_taken_over_by_its_address(bluez, listen):
    bluez.add(device := MovellaDot(Motion()))
    with serve("ble:") as server:
        server.wait_for_status("streaming")
    assert device.streaming
    by_name = listen("ble:DOT")
    by_name.until_message(f"take it over with ble:{device.address}")
    listen(f"ble:{device.address}").until_samples(3)


@pytest.mark.parametrize("first_part_bytes", [150, 148, 196])  # 148 bytes could be a whole message, and 196 are
def test_movesense_messages_however_they_are_parted(first_part_bytes):
    decoder, values = movesense.MovesenseDecoder(None), np.arange(48.0)
    for stamp_ms in (1000, 1076, 1152, 1228):
        message = struct.pack("<I48f", stamp_ms, *values)
        decoder.feed("", b"\x02c" + message[:first_part_bytes])
        if message[first_part_bytes:]:
            decoder.feed("", b"\x03c" + message[first_part_bytes:])
    [readings] = decoder.blocks.take()
    assert np.concatenate([readings.accel[-8:], readings.gyro[-8:]]).ravel() == pytest.approx(values)
    assert readings.ticks[8:] == pytest.approx(1076 + 9.5 * np.arange(24))


def test_a_real_witmotion_capture(bluez, listen, test_data):
    [capture] = (test_data / "captures").rglob("ble_wt901_100hz.bin")
    content = capture.read_bytes()[:4000]
    pieces, device = [content[start : start + 80] for start in range(0, len(content), 80)], WitMotion()
    device.stream = lambda now_s: [(device.characteristics[0], pieces.pop(0))] if pieces and device.subscribed else []
    bluez.add(device)
    listener = listen(f"ble:{device.address.lower()}")
    listener.until(lambda: listener.raw == content)
    assert listener.samples == len(content) // 20 - 1  # the last frame waits for the next one's header
    assert [write.hex() for write in device.writes] == ["ffaa6988b5", "ffaa030900"]  # and nothing is saved


def test_cut_payloads_are_named(bluez):
    bluez.add(MovellaDot(Motion(), payload_bytes=20), Movesense(Motion(), payload_bytes=20))
    with following("ble:DOT", "ble:Movesense") as follower:
        assert follower.wait_for_message("cut to 20 bytes", "imu0")["status"] in ("connecting", "streaming")
        follower.wait_for_samples(10)
        assert follower.state()["vertical"] == pytest.approx(UP, abs=1e-3)
        assert follower.wait_for_message("cut to 20 bytes", "imu1")["samples"] == 0


def test_a_dot_with_older_firmware_gets_an_older_mode(bluez, listen, monkeypatch):
    monkeypatch.setattr(movella_dot, "FIRST_PAYLOAD_S", 0.2)
    bluez.add(device := MovellaDot(Motion(), name="Xsens DOT"))
    device.modes = (24,)
    listener = listen("ble:")
    listener.until_samples(3)
    assert (listener.blocks[-1].gyro is None, listener.blocks[-1].accel is None) == (False, True)


def test_a_thingy_that_is_fast_enough_is_not_written_to(bluez, listen):
    bluez.add(device := Thingy(Motion()))
    device.value, device.hz = bytes.fromhex("E803 F401 F401 6400 01"), 100
    listen("ble:").until_samples(3)
    assert device.writes == []


def test_a_sketch_that_waits_for_a_byte_is_woken(bluez, listen):
    bluez.add(device := Hm10(Motion()))
    device.waits_for_a_byte = True
    listen("ble:HMSoft").until_samples(3)


def test_a_silent_sensor_is_connected_anew(bluez, listen, monkeypatch):
    monkeypatch.setattr(session, "SILENCE_S", 0.3)
    bluez.add(device := MovellaDot(Motion()))
    listener = listen("ble:")
    listener.until_samples(3)
    device.mode = None
    listener.until(lambda: listener.state.connections > 1)
    listener.until_samples(3)


def test_a_device_that_is_no_sensor_is_told_of_and_not_written_to(bluez, listen):
    bluez.add(lamp := Peripheral())
    listen("ble:lamp").until_message("has none of the services")
    assert lamp.writes == []


def test_what_keeps_bluetooth_from_working_is_told_with_its_remedy_and_can_be_mended_meanwhile(bus, listen):
    listener = listen("ble:")
    listener.until_message("sudo systemctl enable --now bluetooth")
    with closing(FakeBluez(bus)) as bluez:
        bluez.set_powered(False)
        listener.until_message("bluetoothctl power on")
        bluez.refusal = "org.freedesktop.DBus.Error.AccessDenied"
        bluez.set_powered(True)
        listener.until_message("sudo usermod -aG bluetooth $USER")
        bluez.refusal = None
        listener.until_message("imu-service ports --ble")
        bluez.add(MovellaDot(Motion()))
        listener.until_samples(3)
        listener.link.close()


def test_the_missing_extra_is_named(monkeypatch):
    radio.the_radio.cache_clear()
    monkeypatch.setitem(sys.modules, "bleak", None)
    with pytest.raises(InputError, match=r"pip install .*\[ble\]"):
        open_link("ble:", Hints())


@pytest.mark.parametrize("profile", [one for one in radio.PROFILES if one.decoder], ids=lambda one: one.name)
def test_random_payloads_raise_nothing(profile):
    chance, decoder = random.Random(3), profile.decoder(None)
    for _ in range(500):
        payload = chance.choice([b"", b"\x01c", b"\x02c", b"\x03c"]) + chance.randbytes(chance.randrange(70))
        decoder.feed(MovellaDot.characteristics[1], payload)
    assert any(block.rejected for block in decoder.blocks.take())


def test_ports_record_and_identify(bluez, capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "SCAN_S", 1.0)
    bluez.add(Peripheral(name="Lamp\x1b[2J"), device := MovellaDot(Motion()))
    assert main(["ports", "--ble"]) == 0
    _, sensor, lamp = capsys.readouterr().out.splitlines()
    assert sensor.split() == [f"ble:{device.address}", "Movella", "DOT", "-60", "dBm", "movella-dot"]
    assert "Lamp\\x1b[2J" in lamp
    assert main(["identify", "ble:", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["protocol"] == "movella-dot"
    recorded = run("record", f"ble:{device.address}", tmp_path / "take.csv", "--duration", 0.3)
    assert recorded.returncode == 0, recorded.stderr
    assert not device.streaming
    assert main(["replay", str(tmp_path / "take.csv"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["last"]["vertical"] == pytest.approx(UP, abs=0.01)


def test_a_new_rate_reaches_the_sensor(bluez, listen):
    bluez.add(device := WitMotion(Motion()))
    listener = listen("ble:")
    listener.until_samples(3)
    listener.link.reinterpret(Hints(hz=50))
    listener.until(lambda: bytes.fromhex("ffaa030800") in device.writes)
    listener.until_samples(20)


@pytest.mark.parametrize(
    ("name", "asked_hz", "hz", "words"),
    [
        ("movesense", 50, 52, "13, 26, 52, 104, 208 or 416"),
        ("movesense", 150, 208, "set to 208"),
        ("wit", 70, 50, "10, 20, 50, 100 or 200"),
        ("thingy", 400, 200, "5 to 200"),
        ("dot", 30, 60, "its maker's software"),
    ],
)
def test_a_rate_that_the_sensor_lacks_does_not_become_its_clock(name, asked_hz, hz, words, bluez):
    bluez.add(DEVICES[name][0](motion := Motion()))
    with following("ble:", hz=asked_hz) as follower:
        follower.wait_for_samples(60)
        motion.turn()
        follower.assert_one_double_turn()
        sensor = follower.wait_for_rate(hz)
    assert words in sensor["message"]
    assert sensor["clock"] == ("device" if name in ("movesense", "dot") else "fitted")


def test_a_rate_that_the_sensor_has_is_set_without_a_word_and_its_stamps_are_kept(bluez):
    bluez.add(Movesense(Motion()))
    with following("ble:", hz=52) as follower:
        sensor = follower.wait_for_rate(52)
    assert (sensor["message"], sensor["clock"]) == (None, "device")


def test_macos_is_not_left_to_search_for_an_address_that_it_hides(monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(InputError, match=r"UUID.*ports --ble"):
        open_link("ble:D4:22:CD:00:11:22", Hints())


def test_a_sensor_is_found_by_a_uuid_for_an_address(bluez, listen):
    device = MovellaDot(Motion())
    device.address = "8F1C2A40-6B7D-4E19-A3C5-0D92E7B41F68"
    bluez.add(MovellaDot(Motion(), rssi=-30), device)
    listener = listen(f"ble:{device.address.lower()}")
    listener.until_samples(3)
    assert listener.state.device == f"ble:{device.address}"
