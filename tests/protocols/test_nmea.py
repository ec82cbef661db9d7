"""NMEA 0183, as boats' instruments send it and their loggers keep it."""

import random
from datetime import UTC, datetime

import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

import imu_service
from imu_drivers.protocols import nmea
from tests.support.decoding import decode, degrees_between


def replayed(tmp_path, lines, **options):
    (tmp_path / "boat.log").write_bytes(b"".join(lines))
    return imu_service.replay(tmp_path / "boat.log", **options)


GPS_FIX = "GPGGA,101520.00,5207.1,N,00431.2,E,1,08,0.9,5.0,M,47.0,M,,"


@pytest.mark.parametrize(
    ("bodies", "angles", "doubted"),
    [
        (["PRDID,-12.00,+25.00,040.00"], [40, -12, 25], []),
        (["PASHR,101520.00,040.00,T,+25.00,-12.00,,0.1,0.1,0.2,1,1"], [40, -12, 25], []),
        (["PSAT,HPR,101520.00,40.0,-12.0,25.0,N", "GPHDT,40.0,T"], [40, -12, 25], []),
        (["HCHDG,40.0,,,,", GPS_FIX, "YXXDR,C,19.5,C,AIR,A,-12.0,D,PTCH,A,25.0,D,ROLL"], [40, -12, 25], ["euler"]),
        (["HEHDT,40.0,T", "HCHDM,38.0,M", GPS_FIX], [40, 0, 0], ["tilt"]),
        (["IIHDG,43.0,3.0,W,11.0,W", "IIXDR,C,,C,AIRTEMP,A,25.0,D,HEEL,A,-12.0,D,TRIM"], [40, -12, 25], ["euler"]),
        (["IIHDG,38.0,2.0,E,,", "IIXDR,C,C,10.7,C,AIRTEMP,A,25,D,Heel Angle"], [40, 0, 25], ["euler", "pitch"]),
        (["HCHDM,40,M", "YXXDR,A,3,D,ROLL,A,4,D,PTCH", "HCXDR,A,25,D,ROLL,A,-12,D,PTCH"], [40, -12, 25], ["euler"]),
        (["GNHPR,101520.00,040.00,-12.00,000.00,4,16,0.00,0999"], [40, -12, 0], ["roll"]),
        (["INHPR,101520.00,040.00,-12.00,025.00,4,16,0.00,0999"], [40, -12, 25], []),
    ],
)
def test_nmea_sentences(bodies, angles, doubted):
    decoded = decode("nmea", b"".join(map(nmea.sentence, bodies)) * 20)
    assert (len(decoded) in (19, 20), [doubt.about for doubt in decoded.doubts]) == (True, doubted)
    assert degrees_between(decoded.attitudes, Rotation.from_euler("ZYX", angles, degrees=True)).max() < 1e-6


def test_a_compass_that_turns_to_starboard_turns_clockwise(tmp_path):
    summary = replayed(tmp_path, (nmea.sentence(f"HEHDT,{2 * row % 360}.0,T") for row in range(226)), hz=10)
    assert (summary.turns, summary.last.heading_deg) == approx((-1.25, 90))


def test_positions_alone_are_no_nmea_device_and_an_empty_heading_is_no_sample():
    assert decode("nmea", nmea.sentence(GPS_FIX) * 20).decoder.frames == 0
    empty = decode("nmea", nmea.sentence("GPHDT,,T") * 20)
    assert (len(empty), empty.rejected) == (0, {"not_valid": 20})


def test_a_receiver_that_has_lost_its_heading_gives_no_sample():
    good, lost = (nmea.sentence(f"GNHPR,101520.00,{cells},0.00,0999") for cells in ("40,-12,0,4,16", "0,0,0,0,00"))
    decoded = decode("nmea", good * 10 + lost * 30 + good * 10)
    assert (np.degrees(decoded.column("euler_rad")[:, 0]), decoded.rejected) == (approx([40] * 20), {"not_valid": 30})


@pytest.mark.parametrize(
    ("first", "second"),
    [(("", "HE"), ("", "GP")), ((r"\s:gyro1*00\ ", "HE"), (r"\s:gyro2*00\ ", "HE"))],
    ids=["talkers", "tags"],
)
def test_two_talkers_are_not_one_sensor_that_turns_at_rest(first, second, tmp_path):
    one, other = (
        tag.strip().encode() + nmea.sentence(f"{talker}HDT,{heading},T")
        for (tag, talker), heading in ((first, 40.0), (second, 43.9))
    )
    summary = replayed(tmp_path, [one, other] * 100 + [other] * 100, hz=10)
    assert (summary.states.rate_dps.max(), summary.turns) == approx((0, 0), abs=1e-6)
    assert (summary.first.heading_deg, summary.last.heading_deg) == approx((40, 43.9))  # the other took over
    assert any("several NMEA talkers" in warning for warning in summary.warnings)


def test_a_transducer_that_falls_silent_leaves_no_tilt_behind(tmp_path):
    heading, tilt = nmea.sentence("HCHDM,40,M"), nmea.sentence("YXXDR,A,25,D,ROLL,A,-12,D,PTCH")
    slow = replayed(tmp_path, [heading, tilt, *[heading] * 9] * 20, hz=10)
    assert (slow.last.segment, slow.last.tilt_deg) == (0, approx(27.56, abs=0.01))
    silent = replayed(tmp_path, [heading, tilt] * 20 + [heading] * 80, hz=10)
    assert ("tilt" in [doubt.about for doubt in silent.doubts], silent.states.rate_dps.max()) == (True, approx(0))


@pytest.mark.parametrize("end", ["\r\n", "\n", "\r"])
@pytest.mark.parametrize(("form", "tilt_deg"), [("$PRDID,-012.00,+025.00,{:06.2f}", 27.56), ("$HCHDM,{:.1f},M", 0)])
def test_a_device_that_sends_no_checksum(form, tilt_deg, end, tmp_path):
    lines = [(form.format(2 * row % 360) + end).encode() for row in range(226)]
    lines[100] = lines[100][:-6] + end.encode()
    summary = replayed(tmp_path, lines, hz=10)
    assert (summary.turns, summary.last.heading_deg, summary.last.tilt_deg) == approx((-1.25, 90, tilt_deg), abs=0.01)
    assert (summary.samples, summary.rejected) == (225, {"malformed": 1})


def test_a_sentence_that_has_lost_its_checksum_is_rejected():
    whole = nmea.sentence("PRDID,-12.00,+25.00,040.75")
    decoded = decode("nmea", whole * 10 + whole[:-6] + b"\r\n" + whole * 10)
    assert (len(decoded), decoded.rejected) == (20, {"malformed": 1})


START_UNIX = datetime(2024, 5, 1, 23, 59, 50, tzinfo=UTC).timestamp()
STAMPS = {  # and whether it tells the Unix time
    "{date:%Y-%m-%dT%H:%M:%S.%f}Z ": True,
    "gyro1 {date:%Y-%m-%d %H:%M:%S.%f}+00:00\t": True,
    "{date:%m/%d/%Y,%H:%M:%S.%f},": False,
    "{date:%H:%M:%S.%f} -> ": False,
    "[{date:%H:%M:%S.%f}] ": False,
    "{unix:.3f} ": True,
    "{unix_ms};N;": True,
    "\\s:gyro,c:{unix_ms}*00\\": True,
    "{elapsed:.2f},": False,
}


@pytest.mark.parametrize("form", STAMPS)
def test_a_loggers_stamps_are_the_clock(form, tmp_path):
    def line(row):
        unix = START_UNIX + row / 5
        stamp = form.format(
            date=datetime.fromtimestamp(unix, UTC), unix=unix, unix_ms=round(unix * 1e3), elapsed=row / 5
        )
        return stamp.encode() + nmea.sentence(f"HEHDT,{2 * row % 360}.0,T")

    lines = list(map(line, range(226)))
    summary = replayed(tmp_path, lines)
    assert (summary.samples, summary.last.t, summary.last.rate_dps) == approx((226, 45, 10), abs=0.01)
    assert summary.last.unix == (approx(START_UNIX + 45, abs=0.001) if STAMPS[form] else None)
    assert [doubt.about for doubt in summary.doubts] == ["tilt"]
    decode("nmea", b"".join(lines), 7).assert_same_as(decode("nmea", b"".join(lines)))


def test_a_whole_number_before_each_sentence_is_a_time_only_with_its_unit(tmp_path):
    lines = [b"%d " % (200 * row) + nmea.sentence(f"HEHDT,{row}.0,T") for row in range(51)]
    assert "clock" in [doubt.about for doubt in replayed(tmp_path, lines).doubts]
    assert replayed(tmp_path, lines, time_unit="ms").last.t == approx(10)


def test_no_text_before_a_sentence_raises():
    words = "2024-05-01 T 10:15:20 .123 Z , ; \\ s:a c: 1714558520 99999999999999999999 PM +01:00 *00 [ / - 05"
    chance, pieces = random.Random(1), [*words.split(), " "]
    prefixes = ["".join(chance.choices(pieces, k=chance.randrange(8))) for _ in range(3000)]
    prefixes.append("2024-05-99999999999999999999 10:15:20 ")
    decoded = decode("nmea", b"".join(prefix.encode() + nmea.sentence("HEHDT,40.0,T") for prefix in prefixes))
    assert decoded.decoder.frames == len(prefixes)
