"""The same bytes as a file, through a pseudo-terminal and through stdin give the same reading, doubts and spins."""

import fcntl
import json
import os
import select
import struct
import sys
import termios
import time
import tty
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_recording
from imu_drivers.protocols.text import TextDecoder
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from tests.links import test_text_shapes as shapes
from tests.support.decoding import COLUMNS, Decoded
from tests.tables import test_as_saved, test_containers, test_faults, test_look_alikes, test_vendors

SLOW_BYTES, PIECE_BYTES = 1500, 500  # the start comes piece by piece, so that a reader can't look ahead
PTY_BYTES = 4000  # what a pseudo-terminal holds
HEAD_BYTES = 25_000  # of a real file

TEXTS = {
    **{name: shapes.printed(shape) for name, (shape, _) in shapes.SHAPES.items()},
    **{f"bare {name}": shapes.printed(shape) for name, shape in shapes.BARE.items()},
    **{f"saved {name}": text for name, text in test_as_saved.VARIANTS.items() if isinstance(text, str)},
    **{
        f"json {name}": test_containers.DOCUMENTS[name]
        for name in ("lines", "other messages", "array, a record a line")
    },
    **test_look_alikes.ATTITUDES,
    **test_look_alikes.RAW,
    **{name: text for name, text in test_vendors.LAYOUTS.items() if "gbk" not in name},  # a port is read as UTF-8
    **test_faults.TEXTS,
}
# Only a file can be read out of order, or as one JSON document.
NEED_A_FILE = {"newest_first.csv", "stacked_streams.csv", "tenths_of_degrees.json", "packets_of_samples.json"}
NOT_TEXT_LINES = ("nmea", "ardupilot", "bvh", "npy")


def unread_bytes(descriptor):
    return struct.unpack("i", fcntl.ioctl(descriptor, termios.FIONREAD, bytes(4)))[0]


def from_file(data, hints, folder):
    (folder / "log").write_bytes(data)
    return list(open_recording(folder / "log", hints).blocks)


def from_port(data, hints):
    device, port = os.openpty()
    try:
        tty.setraw(port)
        decoder, blocks = TextDecoder(hints), []
        while data:
            awaited = os.write(device, data[: PTY_BYTES if blocks else PIECE_BYTES])
            data = data[awaited:]
            while awaited:
                assert select.select([port], [], [], 30)[0]
                awaited -= len(piece := os.read(port, awaited))
                blocks += decoder.feed(piece)
        return blocks + decoder.flush()
    finally:
        os.close(device)
        os.close(port)


def from_stdin(data, hints, monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(sys, "stdin", stdin)
        blocks = pool.submit(lambda: list(open_recording(Path("-"), hints).blocks))
        with os.fdopen(writing, "wb", buffering=0) as sender:
            for start in range(0, SLOW_BYTES, PIECE_BYTES):
                sender.write(data[start : start + PIECE_BYTES])
                while unread_bytes(reading) and not blocks.done():
                    time.sleep(0.0005)
            sender.write(data[SLOW_BYTES:])
        return blocks.result(30)


def by_sensor(blocks):
    """A stream may name its first sensor only once it has seen a second."""
    names = list(dict.fromkeys(block.sensor for block in blocks if len(block) and block.sensor)) or [None]
    return {name: Decoded([block for block in blocks if (block.sensor or names[0]) == name]) for name in names}


def judged(decoded, options, look_ahead):
    tracker = Tracker.of(options, look_ahead=look_ahead)
    updates = [*map(tracker.feed_readings, decoded.blocks), tracker.finish()]
    spins = [event.spin for update in updates for event in update.events if event.spin.end_t is not None]
    return tracker, [round(spin.degrees * np.sign(round(spin.vertical) or 1)) for spin in spins]


def assert_same_reading(stream, file):
    assert list(stream) == list(file)
    for sensor, expected in file.items():
        got = stream[sensor]
        assert len(got) == len(expected) or sensor != next(iter(file))  # another may be all zeros at first
        last, expected_last = ([block for block in one.blocks if len(block)][-1] for one in (got, expected))
        assert last.description == expected_last.description
        late = slice(-len(expected) // 5, None)
        for name in (name for name in COLUMNS if getattr(expected_last, name) is not None):
            np.testing.assert_array_equal(got.column(name)[late], expected.column(name)[late], name)


def assert_same_result(file, *streams, options):
    replayed, spins = judged(file, options, look_ahead=True)
    for live, live_spins in (judged(stream, options, look_ahead=False) for stream in streams):
        assert {doubt.about for doubt in live.doubts} == {doubt.about for doubt in replayed.doubts}
        for field in ("order", "up", "inverse"):
            assert getattr(live.convention, field) == getattr(replayed.convention, field)
        if live.fused and any("degrees" in doubt.affects for doubt in live.doubts):
            continue  # a wrong unit passes for a bias, of which a file learns more by looking ahead
        if not live.overturns:  # else the evidence came too late for the spins so far, which are flagged
            assert live_spins == pytest.approx(spins, rel=0.01)


@pytest.mark.parametrize("name", TEXTS)
def test_every_text_of_the_other_tests(name, tmp_path, monkeypatch):
    data, hints = TEXTS[name] if isinstance(TEXTS[name], bytes) else TEXTS[name].encode(), Options().hints
    file = by_sensor(from_file(data, hints, tmp_path))
    assert_same_reading(by_sensor(from_port(data, hints)), file)
    assert_same_reading(by_sensor(from_stdin(data, hints, monkeypatch)), file)


@pytest.mark.parametrize("folder", ["cases", "field", "corpus"])
def test_real_and_faulty_logs(folder, test_data, tmp_path, monkeypatch):
    compared = 0
    for entry in json.loads((test_data / folder / "manifest.json").read_text(encoding="utf-8")):
        path, flags = test_data / folder / entry["file"], entry["check"]["flags"]
        data = path.read_bytes()[:HEAD_BYTES]
        if path.name in NEED_A_FILE or b"\0" in data or any(word in entry["file"] for word in NOT_TEXT_LINES):
            continue
        data = data[: data.rfind(b"\n") + 1]
        options = Options.of(
            {flag[2:].replace("-", "_"): value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
        )
        try:
            file = by_sensor(from_file(data, options.hints, tmp_path))
        except InputError:  # it is known by its name alone
            assert not any(map(len, from_port(data, options.hints))), path.name
            continue
        port, stdin = by_sensor(from_port(data, options.hints)), by_sensor(from_stdin(data, options.hints, monkeypatch))
        try:
            assert_same_reading(port, file)
            assert_same_reading(stdin, file)
            if folder != "corpus":  # its files are the slowest, and hold no fault
                assert_same_result(*(next(iter(one.values())) for one in (file, port, stdin)), options=options)
        except AssertionError as error:
            raise AssertionError(entry["file"]) from error
        compared += 1
    assert compared > 15
