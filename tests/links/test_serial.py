"""Serial links, on real pseudo-terminals."""

import os
import random
import subprocess
import sys
import time

import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.protocols.registry import PROTOCOL_NAMES
from imu_drivers.transports import device_link, search
from imu_drivers.transports.connect import open_link
from imu_drivers.transports.device_link import DeviceLink
from imu_drivers.transports.serial_port import SerialChannel
from imu_service.simulation.device import VirtualDevice
from tests.links.wearer import following
from tests.support.cli import until
from tests.support.decoding import Decoded, degrees_between, messages
from tests.support.links import LINE, Listener

termios = pytest.importorskip("termios", reason="this system has no pseudo-terminals")


@pytest.mark.parametrize("name", PROTOCOL_NAMES)
def test_each_protocol_streams_with_no_flags_and_again_after_unplugging(name, listen, tmp_path):
    with VirtualDevice(name, "turntable", link=tmp_path / "ttyIMU") as device:
        listener = listen(device.path)
        listener.until_samples(10)
        assert (listener.state.protocol, listener.state.baud, listener.state.message) == (name, 115200, None)
        device.unplug()
        listener.until(lambda: not listener.state.connected)
        assert listener.state.message
        device.plug()
        listener.until_samples(10)
    assert (listener.state.protocol, listener.state.connections, listener.state.message) == (name, 2, None)
    attitudes = Decoded(listener.blocks).attitudes
    assert np.median(degrees_between(attitudes[1:], attitudes[:-1])) < 30


def test_a_missing_device_is_awaited(listen, terminal, tmp_path):
    listener = listen(tmp_path / "ttyIMU")
    assert "plug the device in" in listener.until_message("is not there")
    device = terminal()
    listener.until_samples(5, lambda: device.write(LINE))
    assert (listener.state.connections, listener.state.message) == (1, None)


def test_a_board_that_resets_loses_nothing_and_is_not_reopened(listen, terminal):
    device = terminal()
    listener = listen(device.path)
    listener.until_open()
    device.write(b"\xf8\x00boot v1.2\r\n")
    listener.during(2)
    device.write(LINE[15:] + LINE * 50)
    listener.until_samples(50)
    assert Decoded(listener.blocks).column("quaternion").tolist() == [[0.866, 0.1569, -0.2045, 0.4285]] * 50
    assert listener.raw == b"\xf8\x00boot v1.2\r\n" + LINE[15:] + LINE * 50
    assert listener.state.connections == 1


@pytest.mark.parametrize("is_selectable", [True, False], ids=["as on POSIX", "as on Windows"])
def test_what_is_waiting_is_read_at_once(is_selectable, terminal):
    device = terminal()
    channel = SerialChannel(str(device.path), Hints())
    channel._is_selectable = is_selectable
    channel.open()
    device.write(LINE * 20)
    time.sleep(0.2)
    assert channel.receive(5) == LINE * 20
    channel.send(b"hello")
    assert until(device.read, "the bytes sent") == b"hello"
    channel.close()


def test_the_baud_rate_is_found_without_reopening_and_kept_for_the_return(listen, terminal):
    rng, speeds = random.Random(0), []

    def send():
        speeds.append(termios.tcgetattr(device.port)[4])
        device.write(LINE if speeds[-1] == termios.B57600 else rng.randbytes(200))

    device = terminal()
    listener = listen(device.path)
    listener.until_samples(5, send)
    assert (listener.state.baud, listener.state.connections) == (57600, 1)
    device.close()
    listener.until(lambda: not listener.state.connected)
    device, speeds = terminal(), []
    listener.until_open()
    listener.until_samples(5, send)
    assert set(speeds) == {termios.B57600}


def test_a_sketch_is_woken_at_first_and_after_it_restarts(listen, terminal):
    device = terminal()
    listener = listen(device.path)
    listener.until_open()
    for _ in range(2):
        device.write(b"Send any character to begin DMP programming and demo: \r\n")
        device.read()
        listener.until(device.read)
        device.write(LINE * 5)
        listener.until_samples(5)
    assert listener.state.connections == 1


def test_silence_has_its_message_until_samples_come(listen, terminal, impatient):
    device = terminal()
    listener = listen(device.path)
    for _ in range(2):
        assert "power" in listener.until_message("silent")
        listener.until_samples(5, lambda: device.write(LINE))
        assert listener.state.message is None


@pytest.mark.parametrize(("baud", "words"), [(None, "at any common baud rate"), (9600, "at 9600 baud")])
def test_a_wrong_baud_rate_has_its_message(baud, words, listen, terminal, impatient):
    device, rng = terminal(), random.Random(0)
    message = listen(device.path, baud=baud).until_message(words, lambda: device.write(rng.randbytes(1000)))
    assert "--baud" in message
    assert device.read() == b""


def test_frames_without_attitude_have_their_message(listen, terminal, impatient):
    frame = bytes([0x55, 0x54, 1, 0, 2, 0, 3, 0, 0, 0, (0x55 + 0x54 + 6) % 256])  # the magnetometer alone
    device = terminal()
    message = listen(device.path).until_message("no attitude", lambda: device.write(frame))
    assert "valid witmotion frames" in message
    assert "enable the angle" in message


def test_lines_without_attitude_are_quoted(listen, terminal, impatient):
    device = terminal()
    message = listen(device.path).until_message(
        "no attitude", lambda: device.write(b"12.5,-3.2,170.0\x1b[2J\n1.5,2.5,90.0\n")
    )
    assert "'1.5,2.5,90.0'" in message
    assert "--columns" in message


def test_columns_that_the_lines_lack_are_named(listen, terminal, impatient):
    device = terminal()
    listener = listen(device.path, columns={"yaw": "Heading", "pitch": "B", "roll": "Tilt"})
    listener.until_message("has no column", lambda: device.write(b"Heading: 1.5 B: 2.5 Roll: 3.5\r\n"))


def test_the_one_line_of_a_sketch_that_gave_up_is_quoted(listen, terminal, impatient):
    device = terminal()
    listener = listen(device.path)
    listener.until_open()
    device.write(b"No BNO055 detected, check your wiring\r\n")
    assert "'No BNO055 detected, check your wiring'" in listener.until_message("no attitude")


def test_a_stream_that_starts_late_brings_no_false_complaint(listen, terminal, monkeypatch):
    monkeypatch.setattr(device_link, "COMPLAIN_AFTER_S", 1.5)
    device, said = terminal(), set()
    listener = listen(device.path, baud=115200)
    listener.until_message("silent")
    listener.until_samples(5, lambda: device.write(LINE) or said.add(listener.state.message))
    assert all("silent" in message for message in said - {None})


def test_a_busy_port_has_its_message_and_is_taken_when_it_is_free(listen, terminal):
    device = terminal()
    first, second = listen(device.path), listen(device.path)
    first.until_open()
    assert "close the serial monitor" in second.until_message("is busy")
    first.link.close()
    second.until_samples(5, lambda: device.write(LINE))


def test_no_permission_has_its_message(terminal):
    device = terminal()
    os.fchmod(device.port, 0)
    code = f"""
import grp, os
from imu_drivers.hints import Hints
from imu_drivers.transports.connect import open_link
link = open_link({device.name!r}, Hints())
if os.geteuid() == 0:  # root may open anything
    os.seteuid(65534)
link.read(0)
print(link.state.message)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.startswith(f"no permission to open {device.name}: ")
    assert "usermod" in done.stdout or "access" in done.stdout


def test_a_file_or_folder_is_no_port(listen, tmp_path):
    (tmp_path / "file").touch()
    for path in (tmp_path / "file", tmp_path):
        assert "imu-service ports" in listen(path).until_message("not a working serial port")


def test_a_device_that_changes_its_protocol_is_found_again(listen, terminal, impatient):
    device, frames = terminal(), b"".join(messages("xsens", 5))
    listener = listen(device.path)
    listener.until_samples(5, lambda: device.write(LINE))
    listener.until(lambda: listener.state.protocol == "xsens", lambda: device.write(frames))


def test_a_given_protocol_is_the_only_one_tried(listen, terminal, impatient):
    device = terminal()
    listener = listen(device.path, protocol="xsens", baud=115200)
    assert "--protocol" in listener.until_message("not xsens", lambda: device.write(LINE))
    assert listener.samples == 0


def test_nothing_is_sent_where_probing_is_off(terminal, cleanup, monkeypatch):
    monkeypatch.setattr(search, "LISTEN_S", 0.05)
    heard = {}
    for may_probe in (True, False):
        device = terminal(f"tty{may_probe}")
        link = DeviceLink(SerialChannel(str(device.path), Hints()), Hints(), may_probe)
        cleanup.callback(link.close)
        listener = Listener(link)
        listener.until_open()
        listener.during(0.4)
        heard[may_probe] = bool(device.read())
    assert heard == {True: True, False: False}


@pytest.mark.parametrize(("dtr", "rts"), [(None, None), (False, True), (True, False)])
def test_dtr_and_rts_are_set_as_the_port_opens(dtr, rts, listen, terminal, monkeypatch):
    """A pseudo-terminal has no such lines, so the requests to the kernel are watched instead."""
    import fcntl

    requests, ioctl = {}, fcntl.ioctl

    def watched(descriptor, request, argument=0):
        if request not in (termios.TIOCMBIS, termios.TIOCMBIC):
            return ioctl(descriptor, request, argument)
        return requests.setdefault(int.from_bytes(argument, sys.byteorder), request == termios.TIOCMBIS)

    monkeypatch.setattr(fcntl, "ioctl", watched)
    listen(terminal().path, dtr=dtr, rts=rts).until_open()
    assert requests == {termios.TIOCM_DTR: dtr is not False, termios.TIOCM_RTS: rts is not False}


@pytest.mark.parametrize(
    "address", ["", "http://example", "tcp://host", "tcp://:80", "udp://host:99999", "tcp://[::1:80"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="HOST:PORT"):
        open_link(address, Hints())


@pytest.mark.parametrize(("name", "clock"), [("bno08x-rvc", "device"), ("witmotion", "device"), ("bno055", "fitted")])
def test_a_rate_that_the_device_lacks_does_not_become_its_clock(name, clock, tmp_path):
    with (
        VirtualDevice(name, "turntable", link=tmp_path / "ttyIMU") as device,
        following(str(device.path), hz=250) as follower,
    ):
        sensor = follower.wait_for_samples(100)
    assert (sensor["clock"], sensor["doubts"], "--hz 250" in sensor["message"]) == (clock, [], True)
    assert sensor["hz"] < 110


@pytest.mark.parametrize("form", ["{unix:.3f} $HEHDT,{row}.0,T", "{unix:.3f},$PRDID,-12.00,+25.00,{row}.00"])
def test_stamped_nmea_sentences_are_not_taken_for_a_sketchs_lines(form, listen, terminal):
    device = terminal()
    listener = listen(device.path)
    listener.until_open()
    lines = (form.format(unix=1.7e9 + row / 10, row=row).encode() + b"\r\n" for row in range(360))
    listener.until_samples(20, lambda: device.write(next(lines)))
    assert listener.state.protocol == "nmea"
    assert np.diff(Decoded(listener.blocks).column("ticks")) == pytest.approx(0.1, abs=1e-5)
