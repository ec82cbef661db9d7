"""USB ports: `ports`, `auto`, and devices that return under another name.

The ports are real pseudo-terminals. Only the system's list of USB devices is made up.
"""

import json

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

from imu_drivers.hints import Hints
from imu_drivers.transports import discovery, ports, search
from imu_drivers.transports.discovery import PortScanner
from imu_service.cli.main import main
from tests.links.wearer import following
from tests.support.cli import until
from tests.support.links import LINE, Listener

termios = pytest.importorskip("termios", reason="this system has no pseudo-terminals")


@pytest.fixture
def plug(terminal, monkeypatch):
    plugged = []

    def plug(name, serial_number=None, location="1-1", vid=0x1A86, description="USB Serial", pid=0x7523):
        device = terminal(name)
        info = ListPortInfo(device.name, skip_link_detection=True)
        info.vid, info.pid, info.description = vid, pid, description
        info.serial_number, info.location = serial_number, location
        plugged.append((device, info))
        return device

    monkeypatch.setattr(list_ports, "comports", lambda: [info for device, info in plugged if device.device is not None])
    return plug


def replug(listener, device, spare):
    """`spare` was made while `device` held its name, so it has another."""
    device.close()
    listener.until(lambda: not listener.state.connected)
    listener.during(0.6, lambda: spare.write(LINE))


@pytest.mark.parametrize(
    ("own", "other", "is_followed"),
    [
        (("A7", "1-1"), ("A7", "1-2"), True),
        ((None, "1-1"), (None, "1-1"), True),
        (("A7", "1-1"), ("B9", "1-1"), False),
        ((None, "1-1"), (None, "1-2"), False),
        (("0001", "1-1"), ("0001", "1-2"), False),
    ],
)
def test_a_device_is_known_by_its_serial_number_or_else_its_socket(own, other, is_followed, plug, listen):
    device = plug("first", *own)
    listener = listen(device.name)
    listener.until_samples(5, lambda: device.write(LINE))
    returned = plug("second", *other)
    replug(listener, device, returned)
    if is_followed:
        listener.until_samples(5, lambda: returned.write(LINE))
    assert (listener.state.connected, listener.state.source == returned.name) == (is_followed, is_followed)


def test_a_twin_with_the_same_serial_number_is_not_mistaken_for_it(plug, listen):
    device, twin = plug("first", "0001", "1-1"), plug("twin", "0001", "1-2")
    listener = listen(device.name)
    listener.until_samples(5, lambda: device.write(LINE))
    replug(listener, device, twin)
    assert listener.state.connections == 1


@pytest.mark.parametrize(("serial_number", "change"), [("A7", "serial_number"), (None, "location")])
def test_another_device_that_takes_the_name_is_not_mistaken_for_it(serial_number, change, plug, listen):
    device = plug("first", serial_number)
    listener = listen(device.name)
    listener.until_open()
    setattr(list_ports.comports()[0], change, "B9")
    listener.link.close()
    assert "restart" in listener.until_message("is now another device")


@pytest.fixture
def scanner(cleanup, monkeypatch):
    monkeypatch.setattr(discovery, "SCAN_EVERY_S", 0.05)
    monkeypatch.setattr(search, "LISTEN_S", 0.05)
    scanner = PortScanner(Hints(), opens_all=True)
    cleanup.callback(scanner.close)
    return scanner


def test_auto_offers_each_imu_once_and_sends_nothing(plug, scanner, cleanup):
    def found(device):
        device.write(LINE)
        printer.write(b"ok T:210.0 /210.0\n")
        return scanner.poll(0.02)

    silent, printer = plug("silent", "S"), plug("printer", "P")
    imu, onboard = plug("imu", "A7"), plug("onboard", vid=None)
    (link,) = until(lambda: onboard.write(LINE) or found(imu), "the IMU")
    cleanup.callback(link.close)
    assert (link.state.source, link.state.protocol) == (imu.name, "text")
    assert sum(map(len, link.read(0).readings)) >= 3  # what was heard while listening

    returned, later = plug("returned", "A7", "1-2"), plug("later", "B9")
    imu.close()
    (second,) = until(lambda: returned.write(LINE) or found(later), "the IMU that came later")
    cleanup.callback(second.close)
    assert second.state.source == later.name
    Listener(link).until(lambda: link.state.source == returned.name)
    assert not any(found(returned) for _ in range(15))
    assert silent.read() == printer.read() == b""


def test_auto_lets_go_of_a_port_that_is_no_imu(plug, scanner, listen, impatient, monkeypatch):
    monkeypatch.setattr(discovery, "AUDITION_S", 0.6)
    modem = plug("modem", "M")
    scanner.poll(0)
    owner = listen(modem.name)
    owner.until_message("is busy")
    until(lambda: not scanner.poll(0.02) and scanner.messages, "a message")
    owner.until(lambda: owner.state.connected, lambda: scanner.poll(0))
    assert "silent" in scanner.messages[0]


def was_opened(device):
    """Opening a port sets its speed."""
    return termios.tcgetattr(device.port)[4] != termios.B38400


def test_auto_opens_only_what_says_that_it_is_an_imu(plug, capsys):
    boards = {"ch340": (0x1A86, 0x7523), "mega": (0x2341, 0x42), "stm32": (0x0483, 0x5740), "ftdi": (0x0403, 0x6001)}
    printers = [plug(name, name, vid=vid, pid=pid, description="Simulator") for name, (vid, pid) in boards.items()]
    imus = [plug("xsens", "X", vid=0x2639), plug("named", "N", vid=0x0483, pid=0x5740, description="x-IMU3")]
    with following("auto") as follower:
        until(lambda: all(map(was_opened, imus)), "both IMUs are opened")
        assert printers[0].name in follower.wait_for_message("auto:all")["message"]
        until(
            lambda: [device.write(LINE) for device in imus] and len(follower.service.local_sensors) == 2,
            "both IMUs are served",
        )
    assert main(["identify", "auto", "--timeout", "0.2"]) == 1
    assert "auto:all" in capsys.readouterr().err
    assert main(["ports"]) == 0
    assert printers[0].name in capsys.readouterr().err
    assert not any(map(was_opened, printers))
    assert main(["identify", "auto:all", "--timeout", "0.2"]) == 1
    assert all(map(was_opened, printers))


def test_ports_names_the_likely_device(plug, capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(ports, "STABLE_LINKS", tmp_path)
    onboard = plug("onboard", vid=None, description="n/a")
    xsens = plug("usb-Xsens", "DB1", vid=0x2639, description="MTi\x1b[2J")
    assert main(["ports"]) == 0
    heading, first, second = capsys.readouterr().out.splitlines()
    assert heading.split()[0] == "PORT"
    assert first.split() == [xsens.name, "2639:7523", "MTi\\x1b[2J", "an", "Xsens", "MTi", "(xsens)", str(xsens.path)]
    assert second.startswith(onboard.name)
    assert main(["ports", "--json"]) == 0
    listed = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(port["device"], port["serial_number"], port["likely"]) for port in listed] == [
        (xsens.name, "DB1", "an Xsens MTi (xsens)"),
        (onboard.name, None, None),
    ]


def test_ports_says_what_to_try_when_there_is_none(plug, capsys):
    assert main(["ports"]) == 0
    out, err = capsys.readouterr()
    assert (out, "cable" in err) == ("", True)
