"""What a newcomer's first mistakes are answered with."""

import subprocess
import sys

import pytest

from imu_drivers.protocols.registry import PROTOCOL_NAMES
from imu_service.cli.commands import COMMANDS, command_parser
from imu_service.cli.flags import parse_command
from tests.support.cli import run


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("serv", "there is no command 'serv' (did you mean serve?)"),
        ("/dev/ttyUSB0", "there is no command '/dev/ttyUSB0': start with one of serve, replay"),
        ("replay", "required: FILE: see `imu-service replay --help`"),
        ("replay ride.csv --repotr a.html", "there is no flag --repotr (did you mean --report?)"),
        ("replay ride.csv -json", "(did you mean --json?)"),
        ("replay ride.csv --report", "--report expected one argument"),
        ("replay ride.csv --protocol wit", "--protocol takes one of text, witmotion"),
        ("serve --baudrate 9600", "(did you mean --baud?)"),
        ("serve --mqtt-pasword=hunter2", "there is no flag --mqtt-pasword (did"),
        ("serve --zzz", "there is no flag --zzz: see"),
        ("serve --port 70000", "--port takes a whole number from 0 to 65535, not '70000'"),
        ("serve --port /dev/ttyUSB0", "a serial port needs no flag"),
        ("serve --port COM3", "a serial port needs no flag"),
        ("ports all", "'all' is one argument too many"),
    ],
)
def test_a_wrong_call_gets_one_line(words, said):
    done = run(*words.split())
    [line] = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert said in line
    assert "hunter2" not in line


def test_no_command_lists_the_commands():
    done = run()
    assert done.returncode == 2
    assert set(COMMANDS) <= set(done.stderr.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_a_short_usage_and_imports_no_numpy(command):
    python = [sys.executable, "-X", "importtime", "-X", "utf8", "-m", "imu_service", command, "--help"]
    done = subprocess.run(python, capture_output=True, encoding="utf-8", check=True)
    usage, blank = done.stdout.splitlines()[:2]
    assert usage.startswith(f"usage: imu-service {command} [options]")
    assert blank == ""
    assert "numpy" not in done.stderr


@pytest.mark.parametrize("command", ["serve", "simulate"])
def test_help_names_the_protocols(command):
    text = "".join(run(command, "--help").stdout.split())
    assert [name for name in PROTOCOL_NAMES if name not in text] == []


@pytest.mark.parametrize(
    ("environment", "address"),
    [
        ({"IMU_SERVICE_PORT": "tcp://10.96.0.7:8000", "IMU_SERVICE_SERVICE_HOST": "10.96.0.7"}, ("127.0.0.1", 8000)),
        (
            {"IMU_PORT": "tcp://10.96.0.7:80", "IMU_SERVICE_HOST": "10.96.0.7", "IMU_SERVICE_PORT": "80"},
            ("127.0.0.1", 8000),
        ),
        ({"IMU_PORT": "tcp://10.96.0.7:80", "IMU_SERVICE_HOST": "::1", "IMU_SERVICE_PORT": "81"}, ("::1", 81)),
    ],
)
def test_what_kubernetes_says_of_a_service_sets_no_flag(monkeypatch, environment, address):
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    args = parse_command(command_parser("serve"), [])
    assert (args.host, args.port) == address


def test_a_misspelt_variable_is_named_without_its_value(monkeypatch, capsys):
    for name in ("TOKN", "PORT_8000_TCP", "SERVICE_HOST", "REPORT", "JSON"):
        monkeypatch.setenv(f"IMU_SERVICE_{name}", "hunter2")
    parse_command(command_parser("serve"), [])
    assert capsys.readouterr().err == "warning: IMU_SERVICE_TOKN sets no flag: did you mean IMU_SERVICE_TOKEN?\n"
