"""Detection in bytes, and captures as recordings."""

import json
import random
import subprocess
import sys

import pytest

from imu_drivers.errors import InputError
from imu_drivers.formats import capture
from imu_drivers.formats.registry import open_recording
from imu_drivers.hints import Hints
from imu_drivers.protocols.detection import Detector
from imu_drivers.protocols.registry import PROTOCOL_NAMES, all_protocols, load_protocol
from tests.support.decoding import Decoded, decode, messages

LINE = b"Quaternion: 0.8660, 0.1569, -0.2045, 0.4285\r\n"
BOOT_TEXT = b"ets Jul 29 2019 12:21:46\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\nload:0x3fff0030,len:1184\r\n"


def detected(data, piece):
    """The protocol, and all that is decoded before and after it is found."""
    detector = Detector(all_protocols(), Hints())
    for start in range(0, len(data), piece):
        if detection := detector.feed(data[start : start + piece]):
            later = detection.decoder.feed(data[start + piece :]) + detection.decoder.flush()
            return detection.protocol.name, Decoded(detection.readings + later)
    return detector.finish(), None


@pytest.mark.parametrize("name", PROTOCOL_NAMES)
@pytest.mark.parametrize("piece", [1, 4096])
def test_each_protocol_is_found_after_boot_text_and_no_sample_is_lost(name, piece):
    data = BOOT_TEXT + b"".join(messages(name, 30))[5:]
    found, decoded = detected(data, piece)
    assert found == name
    assert len(decoded) >= 28
    decoded.assert_same_as(decode(name, data))


def test_a_checksummed_protocol_outranks_text_in_the_same_stream():
    data = b"".join(LINE + message for message in messages("xsens", 30))
    assert detected(data, 1)[0] == detected(data, 4096)[0] == "xsens"


@pytest.mark.parametrize(
    "alphabet",
    [bytes(range(256)), bytes(range(32, 127)) + b"\n", b"\x00\x80\xf8\xfe\xff\x78\xe0"],
    ids=["any", "printable", "too fast a rate"],
)
def test_random_bytes_are_no_sensor(alphabet):
    data = random.Random(3).randbytes(200_000).translate((alphabet * 256)[:256])
    assert detected(data, 4096) == (None, None)


def test_rare_frames_in_noise_are_no_sensor():
    rng = random.Random(4)
    assert detected(b"".join(rng.randbytes(3000) + frame for frame in messages("bno08x-rvc", 30)), 4096) == (None, None)


def test_an_unknown_protocol_is_told_with_the_known_ones():
    with pytest.raises(InputError, match="--protocol takes one of text, witmotion"):
        load_protocol("morse")


def test_a_missing_extra_is_named_and_spoils_no_other_protocol(tmp_path):
    for name in ("mavlink", "xsens"):
        (tmp_path / name).write_bytes(b"".join(messages(name, 30)))
    code = "import sys; sys.modules['pymavlink'] = None; from imu_service.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", code, "replay", "--json", tmp_path / "mavlink", tmp_path / "xsens"]
    lines = subprocess.run(command, capture_output=True, text=True, check=False).stdout.splitlines()
    refused, summary = map(json.loads, lines)
    assert "'mavlink' extra" in refused["error"]
    assert summary["samples"] == 30


@pytest.mark.parametrize("name", [name for name in PROTOCOL_NAMES if name != "text"])
def test_a_capture_is_a_recording_read_in_blocks(name, tmp_path, monkeypatch):
    monkeypatch.setattr(capture, "CHUNK_BYTES", 700)
    data = b"".join(messages(name, 200))
    (tmp_path / "capture").write_bytes(data)
    recording = open_recording(tmp_path / "capture", Hints())
    first = next(recording.blocks)
    assert len(first) < 100
    Decoded([first, *recording.blocks]).assert_same_as(decode(name, data))
    assert (recording.format, recording.progress(), capture.detect(data, Hints())) == (
        name,
        1,
        (load_protocol(name), True),
    )


def test_a_log_saved_as_utf_16_is_read(tmp_path):
    (tmp_path / "log.txt").write_text(LINE.decode() * 10, encoding="utf-16")
    assert len(Decoded(list(open_recording(tmp_path / "log.txt", Hints()).blocks))) == 10


@pytest.mark.parametrize(
    ("content", "format"),
    [
        (b"t,qw,qx,qy,qz\n" + b"1,0.5,0.5,0.5,0.5\n" * 9, "csv"),
        (b"imu0,0.5,0.5,0.5,0.5\n" * 9, "csv"),
        (b'{"w":0.5,"x":0.5,"y":0.5,"z":0.5}\n' * 9, "jsonl"),
        (b"12:01:02.345 -> 0.5,0.5,0.5,0.5\n" * 9, "csv"),
        (LINE * 9, "text"),
        (LINE, "text"),
        (b"one:0.5 two:0.5 three:0.5 four:0.5\n" * 9, "text"),
    ],
)
def test_text_is_reported_by_its_kind(tmp_path, content, format):
    (tmp_path / "log").write_bytes(content)
    assert open_recording(tmp_path / "log", Hints()).format == format


def test_a_banner_behind_a_serial_monitors_time_names_the_columns(tmp_path):
    rows = b"".join(b"12:01:02.%03d -> 0.16,-0.20,0.43,0.87,0.05,\n" % (100 + 50 * row) for row in range(9))
    (tmp_path / "log.txt").write_bytes(b"12:01:02.000 -> Output in form i, j, k, real, accuracy\n" + rows)
    block = next(block for block in open_recording(tmp_path / "log.txt", Hints()).blocks if len(block))
    assert (block.description.order, block.description.claims) == ("xyzw", ())
    assert block.quaternion[0].tolist() == [0.16, -0.2, 0.43, 0.87]


def test_valid_frames_with_no_attitude_are_named(tmp_path):
    temperature = bytes.fromhex("fa ff 36 07 08 10 04 41 c8 00 00")
    (tmp_path / "capture").write_bytes((temperature + bytes([-sum(temperature[1:]) % 256])) * 30)
    with pytest.raises(InputError, match="valid xsens frames, but no attitude"):
        open_recording(tmp_path / "capture", Hints())


def test_every_real_capture_is_detected_and_no_real_table_is(test_data):
    def protocol_of(path):
        with path.open("rb") as file:
            protocol, has_samples = capture.detect(file.read(capture.HEAD_BYTES), Hints())
        return protocol.name if has_samples else None

    entries = json.loads((test_data / "captures/manifest.json").read_text(encoding="utf-8"))
    for entry in entries:
        wanted = (
            None
            if entry["form"] == "decoded_csv" or entry["file"].startswith("text")
            else entry["file"].partition("/")[0]
        )
        assert protocol_of(test_data / "captures" / entry["file"]) == wanted, entry["file"]
    tables = list((test_data / "corpus").rglob("*.csv"))
    assert entries and tables
    assert [path.name for path in tables if protocol_of(path)] == []
