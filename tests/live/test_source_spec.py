import pytest

from imu_service.core.options import OptionError
from imu_service.live.sources.spec import SENSOR_NAME, SourceSpec, parse_source, safe_name


@pytest.mark.parametrize(
    ("text", "name", "kind", "address"),
    [
        ("/dev/ttyUSB9", None, "serial", "/dev/ttyUSB9"),
        ("arm=COM12", "arm", "serial", "COM12"),
        ("/dev/serial/by-id/usb-x-if00.0", None, "serial", "/dev/serial/by-id/usb-x-if00.0"),
        ("/no/such/imu", None, "serial", "/no/such/imu"),
        ("/no/such/take.csv", None, "file", "/no/such/take.csv"),
        ("take", None, "file", "take"),
        ("runs/speed=3.csv", None, "file", "runs/speed=3.csv"),
        ("sim:demo?noise=0.1", None, "sim", "demo?noise=0.1"),
        ("a.b=sim:demo?noise=0.1", "a.b", "sim", "demo?noise=0.1"),
        ("rig=auto:all", "rig", "auto", "auto:all"),
        ("-", None, "stdin", "-"),
        ("phone=push", "phone", "push", "push"),
        ("phone", None, "phone", "phone"),
        ("ble:", None, "ble", "ble:"),
        ("arm=ble:C0:00:00:00:00:01", "arm", "ble", "ble:C0:00:00:00:00:01"),
        ("i2c:/dev/i2c-1:0x28", None, "i2c", "i2c:/dev/i2c-1:0x28"),
        ("udp://127.0.0.1:9", None, "udp", "udp://127.0.0.1:9"),
    ],
)
def test_sources(text, name, kind, address):
    assert parse_source(text) == SourceSpec(name, kind, address)


def test_a_file_that_exists_is_a_file_whatever_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("speed=3.csv", "ttyUSB0"):
        (tmp_path / name).touch()
        assert parse_source(name) == SourceSpec(None, "file", name)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "auto:any",
        "arm=",
        "=push",
        "two words=push",
        "手 首=push",
        "手\x1b=push",
        "x" * 65 + "=push",
        "ftp://127.0.0.1",
    ],
)
def test_wrong_calls(text):
    with pytest.raises(OptionError):
        parse_source(text)


@pytest.mark.parametrize("text", ["/imu/data", "../..", "", "\x1b[2J", "腕", "x" * 200])
def test_any_text_makes_a_valid_name(text):
    assert SENSOR_NAME.fullmatch(safe_name(text))


def test_a_name_in_another_script_becomes_the_label_of_an_ascii_name():
    labels = ["手首", "腰部", "左_1", "右_1", "Knöchel", "कलाई"]
    specs = [parse_source(f"{label}=/dev/ttyUSB0") for label in labels]
    assert [spec.label for spec in specs] == labels
    assert len({spec.name for spec in specs if SENSOR_NAME.fullmatch(spec.name)}) == len(labels)
    assert (specs[0].name, specs[4].name) == (safe_name("手首"), "Knochel")
