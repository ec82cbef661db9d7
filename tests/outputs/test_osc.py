"""OSC, as python-osc's server hears it."""

import time
from collections import defaultdict

import pytest
from pythonosc.dispatcher import Dispatcher
from pythonosc.osc_server import BlockingOSCUDPServer

from imu_service.publish.osc import _message
from tests.outputs.peers import how_to_command, in_background
from tests.support.cli import until
from tests.support.server import serve
from tests.support.turntable import Pusher, about_z


@pytest.fixture
def program():
    heard, dispatcher = defaultdict(list), Dispatcher()
    dispatcher.set_default_handler(lambda address, *arguments: heard[address].append(arguments))
    with in_background(BlockingOSCUDPServer(("127.0.0.1", 0), dispatcher)) as server:
        yield f"localhost:{server.server_address[1]}", heard


def test_the_bytes_are_those_of_the_specification():
    assert _message("a", "spin", 360.0).hex() == "2f696d752f612f7370696e00" + "2c660000" + "43b40000"
    assert _message("a", "gyro", -1e300)[-4:-2].hex() == "ff7f"


def test_states_and_events_of_the_chosen_sensor(program):
    address, heard = program
    with serve("a=push", "b=push", "--publish", f"osc://{address}?sensor=a", "--alert", "turns>1.5") as server:
        Pusher(server, "b").spin()
        pusher = Pusher(server, "a")
        pusher.spin(750)
        pusher.rest(2)
        until(lambda: all(heard[f"/imu/a/{name}"] for name in ("spin", "trick", "alert")), "the events")
        until(lambda: heard["/imu/a/turns"][-1:] == [pytest.approx([750 / 360])], "the state")
    assert heard["/imu/a/spin"] == [pytest.approx([750], abs=0.1)]
    assert heard["/imu/a/trick"][0][:2] == pytest.approx([750, 0], abs=10)
    assert heard["/imu/a/alert"] == [("turns>1.5", 1)]
    assert heard["/imu/a/quaternion"][-1] == pytest.approx(about_z(750), abs=1e-6)
    assert heard["/imu/a/euler"][-1] == pytest.approx([30, 0, 0], abs=1e-4)
    assert not [name for name in heard if name.startswith("/imu/b") or name.endswith(("heading", "gyro"))]


def test_the_how_to_keeps_to_its_rate(program):
    address, heard = program
    started_s = time.monotonic()
    with serve(*(arg.replace("localhost:9000", address) for arg in how_to_command("osc://")), "--speed", 3):
        until(lambda: heard["/imu/imu0/spin"], "a spin")
    assert 3 < len(heard["/imu/imu0/euler"]) <= 30 * (time.monotonic() - started_s)
    assert max(heard["/imu/imu0/rate"]) > (100,)
