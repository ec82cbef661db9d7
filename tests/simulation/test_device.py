"""The virtual device, read through a real pseudo-terminal."""

import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import serial
from numpy.testing import assert_allclose

from imu_drivers.errors import InputError
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Encoder
from imu_drivers.protocols.registry import PROTOCOL_NAMES, load_protocol
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from imu_service.simulation.device import VirtualDevice
from tests.support.cli import until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


class Clock(Encoder):
    """Sends each sample's time on a long line, which soon fills a port that nobody reads."""

    latest_t = -1.0

    def encode(self, truth):
        self.latest_t = truth.t
        return f"{truth.t:<999}\n".encode()


@pytest.fixture
def clock(monkeypatch):
    encoder = Clock()
    protocol = replace(load_protocol("text"), encoder=lambda: encoder)
    monkeypatch.setattr("imu_service.simulation.device.load_protocol", lambda name: protocol)
    return encoder


def next_time(port):
    port.readline()  # may have begun before the port was opened
    return float(port.readline().split()[0])


def states_from(path, name, count):
    decoder, tracker, blocks = load_protocol(name).decoder(Hints()), Tracker.of(Options()), []
    with serial.Serial(path, timeout=0.01) as port:

        def enough():
            port.write(decoder.outgoing(time.monotonic()))
            for readings in decoder.feed(port.read(4096)):
                blocks.append(tracker.feed_readings(readings, time.monotonic(), time.time()).states)
            return sum(map(len, blocks)) >= count

        until(enough, f"{count} states from {name}")
    return [block for block in blocks if len(block)]


@pytest.mark.parametrize("name", PROTOCOL_NAMES)
def test_every_protocol_shows_the_same_motion(name):
    """On the helix the nose points 30° up, and the body turns counter-clockwise from above."""
    with VirtualDevice(name, "helix?rate=20") as device:
        blocks = states_from(device.path, name, 20)
    assert_allclose(np.concatenate([block.vertical for block in blocks]) - [0.5, 0, 0.75**0.5], 0, atol=0.02)
    assert blocks[-1].turns[-1] > 0.005


def test_no_sample_comes_before_its_time(clock):
    before_s = time.monotonic()
    with VirtualDevice("text", hz=50) as device, serial.Serial(device.path, timeout=30) as port:
        while (t := next_time(port)) < 0.4:
            pass
        assert t <= time.monotonic() - before_s


def test_it_plays_on_while_nobody_reads(clock):
    with VirtualDevice("text", hz=1000) as device:
        until(lambda: clock.latest_t > 0.5, "half a megabyte sent to nobody")
        with serial.Serial(device.path, timeout=30) as port:
            assert next_time(port) >= 0.5


def test_the_motion_goes_on_while_it_is_unplugged(clock, tmp_path):
    link = tmp_path / "imu"
    with VirtualDevice("text", link=link, hz=20) as device:
        assert device.path == str(link)
        with serial.Serial(device.path, timeout=30) as port:
            device.unplug()
            with pytest.raises(serial.SerialException):
                port.read(1 << 20)
        assert not link.is_symlink()
        left_at_t = clock.latest_t
        time.sleep(0.5)
        device.plug()
        with serial.Serial(device.path, timeout=30) as port:
            assert next_time(port) > left_at_t + 0.5
    assert not link.is_symlink()


def test_a_failure_on_its_thread_is_raised(clock):
    clock.encode = lambda truth: 1 / 0
    with pytest.raises(ZeroDivisionError), VirtualDevice("text") as device:
        device.wait()


def test_only_a_link_left_by_another_run_is_replaced(tmp_path):
    left, notes, own = tmp_path / "left", tmp_path / "notes", tmp_path / "own"
    left.symlink_to("/dev/pts/99999")
    notes.write_text("mine")
    own.symlink_to(notes)
    with VirtualDevice("text", link=left):
        assert left.is_char_device()
    for path in (notes, own, tmp_path / "missing" / "imu"):
        with pytest.raises(InputError, match="give --link another path"), VirtualDevice("text", link=path):
            pass
    assert own.read_text() == "mine"


def test_windows_is_told_what_to_use_instead(monkeypatch):
    device = VirtualDevice("text")
    monkeypatch.setattr(sys, "platform", "win32")
    with pytest.raises(InputError, match=r"Windows has no pseudo-terminals.*sim:demo"), device:
        pass
