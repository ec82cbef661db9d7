"""`imu-service identify`, as a user runs it: on pseudo-terminals, a socket and files."""

import io
import json
import os
import re
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from imu_drivers.protocols.base import Truth
from imu_drivers.protocols.registry import load_protocol
from imu_service.cli.main import main
from imu_service.simulation.device import VirtualDevice
from imu_service.simulation.terminal import PseudoTerminal
from tests.support.cli import COMMAND, run
from tests.support.instruments import as_sent, hand_poses, tumbling, turning

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
SENT_AS = ("xyzw", True, "-z")


@pytest.fixture
def command(capsys, monkeypatch):
    """The exit code, stdout and stderr. It runs in this process, which saves starting Python each time."""
    monkeypatch.setattr(sys, "stdin", io.StringIO())
    return lambda *args: (main(list(map(str, args))), *capsys.readouterr())


@pytest.fixture
def identified(command):
    def identify(*args):
        code, out, err = command("identify", "--json", *args)
        assert code == 0, err
        return json.loads(out)

    return identify


class Sketch:
    """Prints four bare numbers, for whichever pose it is held in."""

    def __init__(self, poses=None, sent_as=SENT_AS):
        self.poses, self.sent_as = poses or hand_poses(np.random.default_rng(1)), sent_as
        self.pose = 0

    def line(self):
        return ",".join(f"{v:.4f}" for v in as_sent(self.poses[self.pose], *self.sent_as))

    @contextmanager
    def running(self, write):
        stop = threading.Event()

        def print_lines():
            while not stop.wait(0.01):
                write(f"{self.line()}\r\n".encode())

        thread = threading.Thread(target=print_lines)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def terminal():
    terminal = PseudoTerminal(None)
    yield terminal
    terminal.close()


@needs_pty
def test_a_device_that_declares_its_convention(identified):
    with VirtualDevice("vectornav") as device:
        found = identified(device.path)
    assert (found["protocol"], found["rests_on"]["protocol"]) == ("vectornav", "detected")
    assert (found["convention"]["up"], found["convention"]["inverse"]) == ("-z", False)
    assert " ".join(found["flags"]).startswith(f"--protocol vectornav --baud {found['baud']} ")


@needs_pty
def test_a_silent_port_exits_1_with_the_cause(terminal):
    done = run("identify", terminal.name, "--timeout", 1)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.splitlines()[-1].startswith(f"imu-service: found no IMU on {terminal.name}")


def interviewed(terminal, sketch, moves, *args):
    """What it printed, and what it said, to someone who makes these poses in turn."""
    (keyboard, stdin), moves, told = os.openpty(), iter(moves), []
    pipes = {"stdin": stdin, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    command = [*COMMAND, "identify", terminal.name, *args]
    with sketch.running(terminal.write), subprocess.Popen(command, **pipes) as process:
        try:
            for line in process.stderr:
                told.append(line)
                if "press Enter" in line:
                    sketch.pose = next(moves)
                    os.write(keyboard, b"\n")
            printed = process.stdout.read()
        finally:
            os.close(keyboard)
            os.close(stdin)
    assert process.returncode == 0, told
    return printed, "".join(told)


def on_its_side(*poses):
    return [
        Rotation.from_euler("ZY", pose, degrees=True) * Rotation.from_euler("x", 90, degrees=True) for pose in poses
    ]


@needs_pty
def test_poses_are_asked_for_in_a_terminal_and_checked(terminal):
    printed, told = interviewed(terminal, Sketch(), [0, 0, 1, 2, 3])  # the second pose is forgotten at first
    assert (told.count("did not count"), "warning" in told, "doubt" in printed) == (1, False, False)
    assert "shown by the poses" in printed
    assert printed.splitlines()[-1].endswith("--order xyzw --inverse --up -z")


@needs_pty
def test_the_how_to_finds_the_mount_of_a_board_on_its_side(terminal):
    page = (Path(__file__).parents[2] / "docs" / "how-to" / "mounting.md").read_text(encoding="utf-8")
    [args] = re.findall(r"^imu-service identify /dev/ttyUSB0 (.*)", page, re.MULTILINE)
    sketch = Sketch(on_its_side((20, 0), (110, 0), (50, -90), (140, -90)), ("wxyz", False, "+z"))
    printed, told = interviewed(terminal, sketch, range(4), *args.split())
    assert "nose" in told
    assert printed.splitlines()[-1].endswith("--order wxyz --no-inverse --up +z --mount 0,0,90")


@needs_pty
def test_two_poses_are_enough_where_the_convention_is_known(terminal):
    sketch = Sketch(on_its_side((20, 0), (70, -10), (50, -60)))
    flags = ["--order", "xyzw", "--inverse", "--up", "-z", "--mount", "10,20,30"]
    printed, told = interviewed(terminal, sketch, range(3), "--find-mount", "--json", *flags)
    assert told.count("too alike") == 1
    assert json.loads(printed)["mount"] == [0, 0, 90]


@needs_pty
def test_poses_that_never_come_are_an_error(terminal):
    with Sketch().running(terminal.write):
        done = run("identify", terminal.name, "--poses", input="\n" * 9)
    assert (done.returncode, done.stdout) == (1, "")
    assert "gave up on a pose" in done.stderr


def test_with_nobody_to_ask_a_guess_gets_no_flag(identified):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            address = probe.getsockname()
        with Sketch().running(lambda line: sender.sendto(line, address)):
            found = identified(f"udp://127.0.0.1:{address[1]}")
    assert found["flags"] == ["--protocol", "text"]
    assert (found["convention"]["basis"], found["rests_on"]["order"]) == ("assumed", "assumed")


def test_the_flags_for_a_recording_give_the_true_verticals(identified, command, tmp_path):
    track = tumbling(np.random.default_rng(2))
    rows = np.column_stack([track.t, as_sent(track.attitude, *SENT_AS), np.radians(track.gyro_dps), track.accel_g])
    np.savetxt(tmp_path / "a.csv", rows, "%.6f", ",", header="t,qw,qx,qy,qz,gx,gy,gz,ax,ay,az", comments="")
    found = identified(tmp_path / "a.csv")
    assert " ".join(found["flags"]) == "--order xyzw --inverse --up -z --gyro-unit rad/s --accel-unit g"
    summary = json.loads(command("replay", "--json", tmp_path / "a.csv", *found["flags"])[1])
    assert summary["last"]["vertical"] == pytest.approx(track.accel_g[-1], abs=1e-4)


def test_a_guessed_unit_gets_no_flag(identified, tmp_path):
    track = turning([0, 0, 1], 90)
    np.savetxt(tmp_path / "a.csv", np.column_stack([track.t, track.gyro_dps]), "%.3f", ",", header="t,gx,gy,gz")
    found = identified(tmp_path / "a.csv")
    assert (found["gyro_unit"], found["rests_on"]["gyro_unit"], found["flags"]) == ("deg/s", "assumed", [])


def test_only_a_capture_gets_a_protocol_though_a_table_is_named_like_one(identified, test_data, tmp_path):
    table = identified(test_data / "field" / "wit-pc-old" / "imu_data.txt")
    assert (table["format"], "--protocol" in table["flags"]) == ("witmotion", False)
    encoder, level = load_protocol("witmotion").encoder(), ((1, 0, 0, 0), (0, 0, 0), (0, 0, 0), (0, 0, 1))
    (tmp_path / "a.bin").write_bytes(b"".join(encoder.encode(Truth(row, row / 100, *level)) for row in range(100)))
    assert identified(tmp_path / "a.bin")["flags"][:2] == ["--protocol", "witmotion"]


def test_a_simulation(identified):
    assert identified("sim:demo")["convention"]["up"] == "+z"


@pytest.mark.parametrize(("args", "code"), [(["push"], 2), (["sim:demo", "--poses"], 2), (["missing.csv"], 1)])
def test_mistakes_get_one_line(args, code, command):
    returned, _, err = command("identify", *args)
    assert (returned, len(err.splitlines())) == (code, 1)
