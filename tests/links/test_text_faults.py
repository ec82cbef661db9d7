"""What goes wrong with lines of text, and real lines."""

import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from imu_drivers.hints import Hints
from imu_drivers.protocols.text import TextDecoder
from imu_drivers.tables.text.lines import MAX_LINE_BYTES
from tests.support.text import decode_text

LINE = b"Quaternion: 0.8660, 0.1569, -0.2045, 0.4285\r\n"
VALUES = [0.866, 0.1569, -0.2045, 0.4285]


def test_banners_are_counted_and_bad_attitudes_are_passed_on():
    decoded = decode_text(b"1,0,0,0\nFIFO overflow!\n0,0,0,0\nnan,0,0,0\n1,0,0,0\n")
    np.testing.assert_array_equal(decoded.column("quaternion")[:, 0], [1, 0, np.nan, 1])
    assert decoded.rejected == {"banner": 1}


@pytest.mark.parametrize("word", [b"nan", b"-nan", b"ovf", b"null", b"NaN"])
def test_a_word_for_no_number_is_nan(word):
    decoded = decode_text(LINE * 3 + LINE.replace(b"0.8660", word))
    assert np.isnan(decoded.column("quaternion")[:, 0]).tolist() == [False, False, False, True]


def test_calibration_is_calibration():
    assert len(decode_text(b"Calibration: 0, 0, 1, 0\n" * 20)) == 0
    decoded = decode_text((LINE + b"Calibration: 3, 3, 1, 2\n") * 5)
    assert decoded.column("quaternion").tolist() == [VALUES] * 5
    assert decoded.blocks[-1].calibration == {"system": 3, "gyro": 3, "accel": 1, "mag": 2}


@pytest.mark.parametrize(
    "line",
    [
        b"12.5,-3.25,170.0",
        b"X: 0.00 Y: 0.00 Z: 9.81",
        b"$GPGSV,3,1,0,0,0,0*7A",
        b"ok T:210.0 /210.0 B:60.0 /60.0",
        b"1023,0,1,0,0,512,7,9",
        b"Gyro bias: 0.01, 0.02, 0.03",
        b"Rotation X: 10.0 Y: 20.0 Z: 30.0",
        b"gyroAngleX : 1.0 gyroAngleY : 2.0 gyroAngleZ : 3.0",
        b"Offsets: 0, 0, 0, 1",
    ],
)
def test_other_devices_lines_hold_no_attitude(line):
    decoded = decode_text((line + b"\n") * 500)
    assert (len(decoded), decoded.rejected) == (0, {"other_line": 500})


@pytest.mark.parametrize("before", [b"", b"rst:0x1 (POWERON_RESET)\r\nready\r\n"])
@pytest.mark.parametrize("line", [b"-0.8660,0.1569,-0.2045,0.4285\n", b"%d,0.8660,0.1569,-0.2045,0.4285\n"])
def test_a_first_line_that_lost_its_sign_or_digits_is_no_sample(before, line):
    data = b"".join(line % (15230 + 10 * index) if b"%" in line else line for index in range(10))
    whole = decode_text(before + data)
    assert len(whole) == 10
    for start in range(1, 8):
        decoded = decode_text(before + data[start:])
        for name in ("quaternion", "ticks") if b"%" in line else ("quaternion",):
            np.testing.assert_array_equal(decoded.column(name), whole.column(name)[1:])


def test_a_last_line_counts_only_if_it_is_whole():
    assert len(decode_text(LINE * 4 + LINE.strip())) == 5
    for kept in range(1, len(LINE.strip())):
        assert decode_text(LINE * 4 + LINE[:kept]).column("quaternion").tolist() == [VALUES] * 4, kept


@pytest.mark.parametrize(
    "damaged",
    [
        b"Quaternion: 0.8660, 0.1569, -0.2045, 0.4q85\n",
        b"Quaternion: 0.8660, 0.1569, -0.2045, 0.4.1569\n",
        LINE[:-6] + LINE,
        LINE[:30] + b"\n",
        LINE[:20] + b"\xff" + LINE[20:],
    ],
)
def test_a_damaged_line_is_counted(damaged):
    decoded = decode_text(LINE * 4 + damaged + LINE)
    assert (decoded.column("quaternion").tolist(), decoded.rejected.total()) == ([VALUES] * 5, 1)


@pytest.mark.parametrize("ending", [b"\n", b"\r", b"\r\n", b"\n\r", b"\r\r\n", b" \n"])
def test_any_line_end_will_do(ending):
    decoded = decode_text(b"\xef\xbb\xbf" + (LINE.strip() + ending) * 5, 3)
    assert (decoded.column("quaternion").tolist(), decoded.rejected) == ([VALUES] * 5, {})


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("", "Yaw: 0.{}° Pitch: 0.2° Roll: 0.3°"),
        ("", "t: {}0000 µs ax: 0.01 m/s² ay: 0.02 m/s² az: 9.81 m/s² gx: 0.1 °/s gy: 0.2 °/s gz: 1.5 °/s"),
        ("Yaw (°),Pitch (°),Roll (°)\n", "0.{},0.2,0.3"),
        ("Yaw,Pitch,Roll\n", "0.{}°,0.2°,0.3°"),
    ],
)
def test_units_in_latin_1_mean_what_they_do_in_utf_8(header, line):
    text = header + "".join(line.format(row) + "\n" for row in range(1, 60))
    latin, utf8 = (decode_text(text.encode(encoding)) for encoding in ("latin-1", "utf-8"))
    assert (len(latin), latin.blocks[-1].description) == (59, utf8.blocks[-1].description)


@pytest.mark.parametrize("piece", [None, 1000])
def test_the_longest_line_is_read_and_a_longer_one_dropped(piece):
    longest = LINE.strip().ljust(MAX_LINE_BYTES)
    decoded = decode_text(LINE * 3 + longest + b"\n" + longest + b" \n" + LINE, piece)
    assert (len(decoded), decoded.rejected) == (5, {"too_long": 1})


@pytest.mark.parametrize("chunk", [lambda n: b"1," * 4000, lambda n: b"label%d: 1\n>v%d_x:1\nbanner%d\n" % (n, n, n)])
def test_memory_stays_flat(chunk):
    decoder = TextDecoder(Hints())
    tracemalloc.start()
    try:
        for index in range(700):
            decoder.feed(chunk(index))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1_500_000
    assert sum(map(len, decoder.feed(b"\n" + LINE * 10))) == 10


def test_a_sketch_that_changes_its_lines_is_followed():
    decoded = decode_text(b"#YPR=1.00,2.00,3.00\n" * 10 + LINE * 100)
    assert len(decoded) + decoded.rejected.total() == 110
    assert len(decoded) > 80
    assert decoded.blocks[-1].quaternion[-1].tolist() == VALUES


def test_a_quaternion_takes_over_from_a_gyro_that_was_printed_first():
    gyro = b"Gyro: 0.10, 0.20, 0.30\n"
    decoded = decode_text(gyro * 20 + (gyro * 5 + LINE) * 10)
    assert decoded.blocks[-1].quaternion[-1].tolist() == VALUES
    assert np.isfinite(decoded.column("quaternion")[:, 0]).sum() == 10 - decoded.rejected["other_line"] >= 7


def test_a_lone_attitude_among_gyro_lines_costs_no_sample():
    gyro = b"Gyro: 0.10, 0.20, 0.30\n"
    decoded = decode_text(gyro * 20 + LINE + gyro * 300)
    assert (len(decoded), decoded.rejected) == (320, {"other_line": 1})


def test_a_guess_made_at_rest_is_told_and_put_right_by_motion():
    resting, moving = b"0.00,0.00,0.00,1.00,0.00,0.00,0.00\n", b"9.00,-4.00,30.00,0.87,0.16,-0.20,0.43\n"
    decoded = decode_text(resting * 10 + moving * 50)
    assert "--columns" in decode_text(resting * 10).warnings[0]
    assert not decoded.warnings
    assert decoded.column("quaternion")[-20:].tolist() == [[0.87, 0.16, -0.2, 0.43]] * 20


def test_an_angle_that_rises_is_no_clock():
    decoded = decode_text(b"".join(b"%.2f,2.00,3.00,0.8660,0.1569,-0.2045,0.4285\n" % (40 + n / 4) for n in range(20)))
    assert (len(decoded), decoded.column("ticks")) == (20, None)


def test_a_line_that_lacks_a_given_column_is_counted():
    """Found by fuzzing."""
    timed = LINE.replace(b"\r", b" at 15230\r")
    decoded = decode_text(timed * 2 + LINE + timed * 5 + LINE, hints=Hints(columns={"t": "5"}))
    assert (len(decoded), decoded.rejected) == (7, {"unreadable": 2})


def test_a_vector_part_longer_than_one_keeps_its_length():
    lines = b"Q1:0.600 Q2:0.000 Q3:0.000\n" * 3 + b"Q1:0.708 Q2:0.708 Q3:0.000\nQ1:1.500 Q2:0.000 Q3:0.000\n"
    np.testing.assert_allclose(decode_text(lines).column("quaternion")[2:, :2], [[0.8, 0.6], [0, 0.708], [0, 1.5]])


def test_the_real_lines_decode(test_data):
    vectors = json.loads((test_data / "captures/vectors.json").read_text(encoding="utf-8"))
    vectors = [vector for vector in vectors if vector["protocol"] == "text"]
    assert vectors
    for vector in vectors:
        decoded, wanted = decode_text(vector["text"].encode()), vector["decoded"]
        if "quaternion_wxyz" in wanted:
            assert decoded.column("quaternion").tolist() == [wanted["quaternion_wxyz"]]
        elif "yaw_pitch_roll_deg" in wanted:
            np.testing.assert_allclose(np.degrees(decoded.column("euler_rad")), [wanted["yaw_pitch_roll_deg"]])
        else:  # passed on as they are, for the tracker to reject
            norms = np.linalg.norm(decoded.column("quaternion"), axis=1)
            np.testing.assert_allclose(norms, wanted.get("norms", [0]), atol=0.01)


PIECES = [
    *(b"Quaternion", b"quat", b"qw", b"qx", b"qy", b"qz", b"yaw", b"pitch", b"roll", b"t", b"id", b"gyro", b"ypr"),
    *(
        b"Calibration",
        b"1",
        b"0",
        b"-0.5",
        b"1e999",
        b"nan",
        b",",
        b":",
        b";",
        b" ",
        b"\t",
        b"\n",
        b"\n",
        b">",
        b"\xff",
    ),
    *(b"0.5,0.5,0.5,0.5", b"12:01:02.345 -> ", LINE),
]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=12).map(b"".join), max_size=5), st.integers(1, 50))
def test_any_text_decodes_the_same_in_pieces(lines, piece):
    data = b"\n".join(lines * 8)
    decode_text(data, piece).assert_same_as(decode_text(data))
