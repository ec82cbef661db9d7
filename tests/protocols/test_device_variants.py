"""What real devices do, and the encoders don't. The frames are built here, from each protocol's layout."""

import itertools
import struct
from binascii import crc_hqx

import numpy as np
import pytest

from imu_drivers.hints import Hints
from imu_drivers.protocols import mip, vectornav, witmotion, ximu3, xsens
from imu_drivers.protocols.blocks import RAW_PATIENCE, TAKEOVER_LEAD
from imu_drivers.protocols.registry import PROTOCOL_NAMES, load_protocol
from imu_service.core.options import Options
from imu_service.core.tracker import Tracker
from tests.support.decoding import decode, degrees_between, messages, tumble

ATTITUDE = tumble(1)[0][0]
WXYZ = ATTITUDE.as_quat(scalar_first=True).tolist()
YAW_PITCH_ROLL = ATTITUDE.as_euler("ZYX", degrees=True).tolist()
ROLL_PITCH_YAW = YAW_PITCH_ROLL[::-1]
BY_ROWS = ATTITUDE.as_matrix().ravel().tolist()


def assert_attitude(decoded, count):
    assert len(decoded) == count
    assert degrees_between(decoded.attitudes, ATTITUDE).max() < 0.02


def assert_raw(decoded, count):
    assert len(decoded) == count
    assert [decoded.column(name) for name in ("quaternion", "euler_rad", "matrix")] == [None] * 3
    assert (decoded.description.up, decoded.description.north) == (None, None)


def through_tracker(name, data, **flags):
    options = Options(**flags)
    decoder, tracker = load_protocol(name).decoder(options.hints), Tracker.of(options)
    updates = [*map(tracker.feed_readings, decoder.feed(data) + decoder.flush()), tracker.finish()]
    return tracker, np.concatenate([update.states.t for update in updates])


def test_no_run_of_probes_is_a_write_to_another_device():
    probes = {load_protocol(name).probe for name in PROTOCOL_NAMES}
    for first, second in itertools.product(probes, repeat=2):
        for write in (b"\xff\xaa", b"\xaa\x00", b"$VNW", b"SAVECONFIG"):  # WitMotion, BNO055, VectorNav, HiPNUC
            assert write not in first + second


def wit(kind, values, full_scale):
    counts = [round(value / full_scale * 32768) for value in values]
    return witmotion.short_frame(kind, struct.pack(f"<{len(counts)}h", *counts))


WIT_SENSORS = wit(0x51, (0, 0, 1), 16) + wit(0x52, (125, 0, -250), 2000)
WIT_ANGLES, WIT_QUATERNION = wit(0x53, ROLL_PITCH_YAW, 180), wit(0x59, WXYZ, 1)
WIT_LONG = b"\x55\x61" + WIT_SENSORS[2:8] + WIT_SENSORS[13:19] + WIT_ANGLES[2:8]


class TestWitMotion:
    @pytest.mark.parametrize("piece", [1, None])
    def test_angles_and_quaternion_make_one_sample(self, piece):
        decoded = decode("witmotion", (WIT_SENSORS + WIT_ANGLES + WIT_QUATERNION) * 30, piece)
        assert_attitude(decoded, 30)
        assert decoded.column("euler_rad") is None
        np.testing.assert_array_equal(decoded.gyro_dps, [[125, 0, -250]] * 30)

    def test_sensors_alone_are_passed_on_for_fusion(self):
        decoded = decode("witmotion", WIT_SENSORS * 20)
        assert_raw(decoded, 20)
        np.testing.assert_array_equal(decoded.accel_g, [[0, 0, 1]] * 20)

    def test_lost_attitudes_are_never_replaced_by_raw_samples(self):
        assert_attitude(decode("witmotion", (WIT_SENSORS + WIT_ANGLES) * 3 + WIT_SENSORS * 500), 3)

    def test_an_attitude_that_starts_late_replaces_the_sensors(self):
        raw, fused = decode("witmotion", WIT_SENSORS * 20 + (WIT_ANGLES + WIT_SENSORS) * 10).blocks
        assert (len(raw), raw.euler_rad, len(fused.euler_rad)) == (20, None, 10)

    def test_angles_take_over_from_a_quaternion_that_stops(self):
        decoded = decode("witmotion", (WIT_ANGLES + WIT_QUATERNION) * 5 + WIT_ANGLES * 30)
        assert_attitude(decoded, 35 - TAKEOVER_LEAD - 1)
        assert "output changed" in decoded.warnings[0]

    def test_a_lost_time_frame_never_lends_a_sample_the_time_before(self):
        cycles = messages("witmotion", 10)
        cycles[5] = cycles[5][11:]
        assert np.diff(decode("witmotion", b"".join(cycles)).column("ticks")).tolist() == [10] * 4 + [20] + [10] * 3

    def test_a_clock_of_zeros_is_no_clock(self):
        assert decode("witmotion", (witmotion.short_frame(0x50, b"") + WIT_ANGLES) * 5).column("ticks") is None

    @pytest.mark.parametrize("kept", range(2, 20))
    def test_a_long_frame_cut_short_is_dropped(self, kept):
        decoded = decode("witmotion", WIT_LONG * 2 + WIT_LONG[:kept] + WIT_LONG * 2, piece=1)
        assert_attitude(decoded, 4)
        assert decoded.rejected == {"malformed": 1}

    @pytest.mark.parametrize("piece", [1, None])
    def test_a_long_frame_with_the_date(self, piece):
        frames = [WIT_LONG + struct.pack("<6BH", 24, 3, 9, 1, 2, 3, ms) for ms in range(0, 100, 20)]
        register_reply = b"\x55\x71" + bytes(18)
        decoded = decode("witmotion", b"".join([*frames[:2], register_reply, *frames[2:]]), piece)
        assert_attitude(decoded, 5)
        assert (decoded.column("ticks").tolist(), decoded.rejected) == (list(range(3_723_000, 3_723_100, 20)), {})

    def test_a_vibration_sensor_is_no_attitude(self):
        speeds_angles_temperature_displacements_frequencies = (3, 2, 4, 0, 0, 0, 2500, 40, 35, 60, 25, 25, 25)
        frame = b"\x55\x61" + struct.pack("<13h", *speeds_angles_temperature_displacements_frequencies)
        assert len(decode("witmotion", frame * 20)) == 0

    def test_a_stub_and_a_frame_whose_end_could_be_a_date_are_not_joined(self):
        frame = WIT_LONG[:12] + struct.pack("<6BH", 24, 3, 9, 1, 2, 3, 500)
        decoded = decode("witmotion", frame + frame[:8] + frame * 2)
        assert (len(decoded), decoded.column("ticks"), decoded.rejected) == (3, None, {"malformed": 1})


def xsens_numbers(values, number_format):
    if number_format == 1:
        return b"".join(struct.pack(">i", round(value * 2**20)) for value in values)
    if number_format == 2:
        whole = [round(value * 2**32).to_bytes(6, signed=True) for value in values]
        return b"".join(number[2:] + number[:2] for number in whole)
    return struct.pack(f">{len(values)}{'d' if number_format else 'f'}", *values)


XSENS_QUATERNION = {0x2010: xsens_numbers(WXYZ, 0)}


class TestXsens:
    @pytest.mark.parametrize("number_format", range(4))
    @pytest.mark.parametrize(("world", "axes"), [(0, ("+z", "+y")), (4, ("-z", "+x")), (8, ("+z", "+x"))])
    @pytest.mark.parametrize(
        ("quantity", "values"),
        [(0x2010, WXYZ), (0x2030, ROLL_PITCH_YAW), (0x2020, ATTITUDE.as_matrix().T.ravel().tolist())],
    )
    def test_every_form_format_and_world(self, quantity, values, world, axes, number_format):
        data = xsens.message(0x36, {quantity | world | number_format: xsens_numbers(values, number_format)})
        decoded = decode("xsens", data * 3)
        assert_attitude(decoded, 3)
        assert (decoded.description.up, decoded.description.north) == axes

    def test_an_extended_length(self):
        assert_attitude(decode("xsens", xsens.message(0x36, {0x7020: bytes(250), **XSENS_QUATERNION}), piece=1), 1)

    def test_gnss_packets_leave_no_hole_in_the_counter(self):
        contents = [XSENS_QUATERNION, {0x7010: bytes(94)}, XSENS_QUATERNION, XSENS_QUATERNION]
        data = b"".join(xsens.message(0x36, {0x1020: n.to_bytes(2), **part}) for n, part in enumerate(contents))
        decoded = decode("xsens", data)
        assert (decoded.column("ticks").tolist(), decoded.description.tick_s) == ([0, 1, 2], None)

    def test_a_faster_gyro_leaves_no_hole_in_the_counter(self):
        gyro = {0x8020: bytes(12)}
        contents = [{**XSENS_QUATERNION, **gyro}, gyro, gyro, gyro] * 50
        data = b"".join(xsens.message(0x36, {0x1020: n.to_bytes(2), **part}) for n, part in enumerate(contents))
        np.testing.assert_allclose(through_tracker("xsens", data, hz=100)[1], np.arange(50) / 100)

    def test_a_false_long_length_delays_frames_but_loses_none(self):
        assert_attitude(decode("xsens", b"\xfa\xff\x36\xff\x07\xff" + xsens.message(0x36, XSENS_QUATERNION) * 9, 5), 9)

    def test_a_field_of_the_wrong_size_is_malformed(self):
        assert decode("xsens", xsens.message(0x36, {0x2010: bytes(12)})).rejected == {"malformed": 1}

    @pytest.mark.parametrize(("status", "doubts"), [(b"\x01", 1), (b"\x03", 0)])
    def test_an_unreliable_attitude_is_kept_under_a_doubt(self, status, doubts):
        decoded = decode("xsens", xsens.message(0x36, {0xE010: status, **XSENS_QUATERNION}) * 2)
        assert (len(decoded), len(decoded.doubts)) == (2, doubts)

    def test_sensors_alone_are_passed_on_for_fusion(self):
        assert_raw(decode("xsens", xsens.message(0x36, {0x8020: bytes(12), 0x4020: bytes(12)}) * 150), 150)


def vn_packet(header, payload):
    body = bytes.fromhex(header) + payload
    return b"\xfa" + body + crc_hqx(body, 0).to_bytes(2)


def cells(values):
    return ",".join(f"{value:+.6f}" for value in values)


VN_XYZW, VN_YPR = cells(ATTITUDE.as_quat()), cells(YAW_PITCH_ROLL)


class TestVectorNav:
    @pytest.mark.parametrize(
        "body",
        [
            f"VNYPR,{VN_YPR}",
            f"VNQTN,{VN_XYZW},T0000000543,S0000",
            f"VNRRG,09,{VN_XYZW}",
            f"VNYBA,{VN_YPR},{cells(range(6))}",
            f"VNINS,342592.5,1694,0206,{VN_YPR},{cells(range(9))}",
            f"VNINE,342592.5,1694,0206,{VN_YPR},{cells(range(9))}",
            f"VNISE,{VN_YPR},{cells(range(12))}",
        ],
    )
    def test_sentences_with_either_check(self, body):
        with_crc = f"${body}*{crc_hqx(body.encode(), 0):04X}\r\n".encode()
        assert_attitude(decode("vectornav", vectornav.sentence(body) + with_crc), 2)

    @pytest.mark.parametrize("body", ["VNYPR,1,2", "VNYPR,1,two,3"])
    def test_a_sentence_without_its_numbers_is_malformed(self, body):
        assert decode("vectornav", vectornav.sentence(body)).rejected == {"malformed": 1}

    @pytest.mark.parametrize(
        ("body", "accel", "gyro"),
        [
            (f"VNQMR,{VN_XYZW},{cells(range(9))}", [3, 4, 5], [6, 7, 8]),
            (f"VNISL,{VN_YPR},{cells(range(12))}", [6, 7, 8], [9, 10, 11]),
            (f"VNMAR,{cells(range(9))}", [3, 4, 5], [6, 7, 8]),
            (f"VNIMU,{cells(range(11))}", [3, 4, 5], [6, 7, 8]),
        ],
    )
    def test_the_sensors_in_a_sentence(self, body, accel, gyro):
        decoded = decode("vectornav", vectornav.sentence(body))
        assert (decoded.column("accel").tolist(), decoded.column("gyro").tolist()) == ([accel], [gyro])

    @pytest.mark.parametrize(
        ("header", "accel", "gyro"),
        [
            ("01 1002", [0, 1, 2], [3, 4, 5]),  # the common group's IMU field alone
            ("01 3003", [3, 4, 5], [0, 1, 2]),  # compensated values outrank it
            ("05 3001 0c00", [3, 4, 5], [0, 1, 2]),  # and the IMU group's uncompensated ones
        ],
    )
    def test_the_sensors_in_a_packet(self, header, accel, gyro):
        count = 6 if header == "01 1002" else 12
        decoded = decode("vectornav", vn_packet(header, struct.pack(f"<{4 + count}f", 0, 0, 0, 1, *range(count))))
        assert (decoded.column("accel").tolist(), decoded.column("gyro").tolist()) == ([accel], [gyro])

    def test_a_packet_with_the_attitudes_uncertainty(self):
        assert_attitude(decode("vectornav", vn_packet("10 0420", struct.pack("<5f", *ATTITUDE.as_quat(), 0.5))), 1)

    @pytest.mark.parametrize(("status", "doubts"), [(0x0084, 1), (0x0206, 0), (0x000B, 0)])
    def test_an_ins_that_is_not_tracking_is_kept_under_a_doubt(self, status, doubts):
        line = vectornav.sentence(f"VNINS,0,0,{status:04X},{VN_YPR},{cells(range(9))}")
        for data in (line, vn_packet("30 0200 0100", struct.pack("<3fH", *YAW_PITCH_ROLL, status))):
            decoded = decode("vectornav", data * 2)
            assert (len(decoded), len(decoded.doubts)) == (2, doubts)

    def test_a_matrix(self):
        assert_attitude(decode("vectornav", vn_packet("10 0800", struct.pack("<9f", *BY_ROWS)) * 3), 3)

    def test_three_outputs_of_one_attitude_give_the_one_with_a_clock(self):
        angles, line = struct.pack("<3f", *YAW_PITCH_ROLL), vectornav.sentence(f"VNYPR,{VN_YPR}")
        rounds = [
            line + vn_packet("10 0200", angles) + vn_packet("01 0900", struct.pack("<Q", n) + angles) for n in range(30)
        ]
        decoded = decode("vectornav", b"".join(rounds))
        assert_attitude(decoded, 30)
        assert decoded.column("ticks").tolist() == list(range(30))

    def test_a_silent_device_is_polled_until_it_streams(self):
        decoder = vectornav.PROTOCOL.decoder(Hints())
        assert decoder.outgoing(0) == b""
        decoder.feed(vectornav.sentence(f"VNRRG,15,{VN_XYZW},{cells(range(9))}"))
        said = [decoder.outgoing(1 + ms / 1000) for ms in range(1000)]
        assert set(said) == {b"", b"$VNRRG,15*77\r\n"}
        assert 50 <= sum(map(bool, said)) <= 51
        decoder.feed(vectornav.sentence(f"VNYPR,{VN_YPR}"))
        assert decoder.outgoing(3) == b""


def ximu3_line(letter, time_us, values):
    return f"{letter},{time_us},{','.join(f'{value:.4f}' for value in values)}\r\n".encode()


@pytest.mark.parametrize("message", [ximu3_line, ximu3.binary_message])
class TestXimu3:
    @pytest.mark.parametrize(
        ("letter", "values"),
        [("Q", WXYZ), ("A", ROLL_PITCH_YAW), ("R", BY_ROWS), ("L", [*WXYZ, 1, 2, 3]), ("E", [*WXYZ, 1, 2, 3])],
    )
    def test_every_form_among_other_messages(self, message, letter, values):
        time_us = 0x0ADBDCDD  # bytes that need stuffing
        others = b'{"ping":{"name":"x-IMU3"}}\r\nN,5,Button pressed.\r\n' + message("B", 6, [99, 4, 0])
        decoded = decode("ximu3", (others + message(letter, time_us, values)) * 3, piece=1)
        assert_attitude(decoded, 3)
        assert (decoded.column("ticks").tolist(), decoded.rejected) == ([time_us] * 3, {})
        assert {doubt.flag for doubt in decoded.doubts} == {"--frame"}

    @pytest.mark.parametrize("letter", "LEH")
    def test_acceleration_alone_is_neither_damage_nor_a_bar_to_detection(self, message, letter):
        decoded = decode("ximu3", (message(letter, 7, [1, 0, 0]) + message("Q", 7, WXYZ)) * 5, piece=1)
        assert_attitude(decoded, 5)
        assert (decoded.rejected, decoded.decoder.frames) == ({}, 5)

    @pytest.mark.parametrize(
        ("flags", "up", "north", "doubts"),
        [
            ({}, "+z", "+x", 2),
            ({"frame": "enu"}, "+z", "+y", 0),
            ({"frame": "nwu"}, "+z", "+x", 0),
            ({"up": "+z"}, "+z", None, 0),
            ({"up": "-z", "north": "+x"}, "-z", "+x", 0),
        ],
    )
    def test_nothing_is_assumed_of_a_world_that_is_given(self, message, flags, up, north, doubts):
        tracker, _ = through_tracker("ximu3", b"".join(message("Q", n * 10_000, WXYZ) for n in range(20)), **flags)
        assert (tracker.convention.up, tracker.convention.north, len(tracker.doubts)) == (up, north, doubts)

    def test_a_relayed_device_is_left_out(self, message):
        assert_attitude(decode("ximu3", (b"^1" + message("Q", 7, [1, 0, 0, 0]) + message("Q", 8, WXYZ)) * 3, 1), 3)

    def test_fast_sensors_do_not_hide_a_slow_attitude(self, message):
        inertial = [message("I", n, [n, 0, 0, 0, 0, 1]) for n in range(RAW_PATIENCE)]
        decoded = decode("ximu3", (b"".join(inertial) + message("Q", 0, WXYZ)) * 3)
        assert_attitude(decoded, 3)
        assert decoded.gyro_dps[:, 0].tolist() == [RAW_PATIENCE - 1] * 3


def mip_filter(is_valid):
    return mip.packet(0x82, {0x05: struct.pack(">3fH", *np.radians(ROLL_PITCH_YAW), is_valid)})


MIP_GYRO = mip.packet(0x80, {0x05: bytes(12)})


class TestMip:
    def test_the_filter_outranks_a_faster_estimate(self):
        level = mip.packet(0x80, {0x0A: struct.pack(">4f", 1, 0, 0, 0)})
        assert_attitude(decode("mip", (level * 5 + mip_filter(True)) * 10), 10)

    def test_an_invalid_attitude_is_counted_and_not_fused_anew(self):
        decoded = decode("mip", (MIP_GYRO * 10 + mip_filter(False)) * 30 + mip_filter(True))
        assert_attitude(decoded, 1)
        assert decoded.rejected == {"not_valid": 30}

    @pytest.mark.parametrize(("data_set", "descriptor", "flag"), [(0x80, 0x09, b""), (0x82, 0x04, b"\0\1")])
    def test_a_matrix_maps_world_to_body(self, data_set, descriptor, flag):
        rows = struct.pack(">9f", *ATTITUDE.inv().as_matrix().ravel())
        assert_attitude(decode("mip", mip.packet(data_set, {descriptor: rows + flag}) * 3), 3)

    def test_the_filters_own_sensors_where_they_are_valid(self):
        def packet(is_valid):
            gyro, accel = struct.pack(">3fH", np.pi, 0, 0, is_valid), struct.pack(">3fH", 0, 0, -9.80665, is_valid)
            return mip.packet(0x82, {0x03: struct.pack(">4fH", *WXYZ, 1), 0x0E: gyro, 0x1C: accel})

        decoded = decode("mip", packet(True) + packet(False))
        np.testing.assert_allclose(decoded.gyro_dps, [[180, 0, 0], [np.nan] * 3], atol=1e-4)
        np.testing.assert_allclose(decoded.accel_g, [[0, 0, -1], [np.nan] * 3], atol=1e-6)

    def test_gps_time_of_week(self):
        fields = {0x12: struct.pack(">dHH", 12.5, 2000, 3), 0x0A: struct.pack(">4f", *WXYZ)}
        decoded = decode("mip", mip.packet(0x80, fields))
        assert_attitude(decoded, 1)
        assert decoded.column("ticks")[0] * decoded.description.tick_s == pytest.approx(12.5)

    def test_the_probe_is_the_resume_command(self):
        assert mip.PROTOCOL.probe == bytes.fromhex("756501020206e5cb")


def hipnuc(payload):
    head = b"\x5a\xa5" + len(payload).to_bytes(2, "little")
    return head + crc_hqx(head + payload, 0).to_bytes(2, "little") + payload


# Each has 1 g along z and 2 rad/s about x.
def hi91(ms):
    return hipnuc(struct.pack("<BHbfI16f", 0x91, 0, 25, 1e5, ms, 0, 0, 1, 114.6, 0, 0, *[0] * 6, *WXYZ))


def hi83(ms):
    sensors = struct.pack("<12f", 0, 0, 9.8, 2, 0, 0, *[0] * 6)
    return hipnuc(struct.pack("<BHBI", 0x83, 0, 0, 0xFF) + sensors + struct.pack("<4fQ12x", *WXYZ, ms * 1000))


def hi81(ms):
    payload = bytearray(104)
    struct.pack_into("<BHBHI", payload, 0, 0x81, 0, 3, 2300, ms)
    struct.pack_into("<6h", payload, 12, 2000, 0, 0, 0, 0, 2008)
    struct.pack_into("<4h", payload, 48, *(round(value * 1e4) for value in WXYZ))
    return hipnuc(bytes(payload))


HIPNUC_ITEMS = b"\x90\x00" + struct.pack("<B3hB3hB3h", 0xA0, 0, 0, 1000, 0xB0, 1146, 0, 0, 0xD0, 1, 2, 3)


def hipnuc_items(_):
    return hipnuc(HIPNUC_ITEMS + struct.pack("<B4fBf", 0xD1, *WXYZ, 0xF0, 1e5))


class TestHipnuc:
    @pytest.mark.parametrize("packet", [hi91, hi83, hi81, hipnuc_items])
    def test_every_packet_in_its_own_units(self, packet):
        decoded = decode("hipnuc", packet(10) + packet(20))
        assert_attitude(decoded, 2)
        np.testing.assert_allclose(decoded.gyro_dps, [[114.6, 0, 0]] * 2, atol=0.01)
        np.testing.assert_allclose(decoded.accel_g, [[0, 0, 1]] * 2, atol=0.001)
        np.testing.assert_array_equal(decoded.column("ticks"), None if packet is hipnuc_items else [10, 20])

    def test_three_packets_of_one_attitude_make_one_sample(self):
        decoded = decode("hipnuc", b"".join(hi91(ms + 5000) + hi81(ms + 9000) + hi83(ms) for ms in range(30)))
        assert decoded.column("ticks").tolist() == list(range(30))

    def test_a_choice_of_hi83_fields(self):
        decoded = decode("hipnuc", hipnuc(struct.pack("<BHBI7f", 0x83, 0, 0, 0b10010, 2, 0, 0, *WXYZ)))
        assert_attitude(decoded, 1)
        assert (decoded.column("accel"), decoded.column("ticks")) == (None, None)

    def test_the_first_layout_of_hi83_gives_no_false_clock(self):
        early = struct.pack("<BHBI4fIf", 0x83, 0, 0, 0b1011_0000, *WXYZ, 1234, 1e5)  # quaternion, ms and pressure
        decoded = decode("hipnuc", hipnuc(early))
        assert (len(decoded), decoded.rejected) == (0, {"malformed": 1})

    def test_without_a_quaternion_the_sensors_are_passed_on_for_fusion(self):
        assert_raw(decode("hipnuc", hipnuc(HIPNUC_ITEMS) * 150), 150)

    @pytest.mark.parametrize("packet", [hi91, hi83, hi81, hipnuc_items])
    def test_a_short_packet_is_malformed(self, packet):
        assert decode("hipnuc", hipnuc(packet(10)[6:33])).rejected == {"malformed": 1}

    @pytest.mark.parametrize(("packet", "wrap_ms"), [(hi91, 86_400_000), (hi81, 604_800_000)])
    def test_the_end_of_a_day_or_week_is_no_restart(self, packet, wrap_ms):
        tracker, t = through_tracker("hipnuc", b"".join(packet(ms % wrap_ms) for ms in range(-195, 200, 10)))
        np.testing.assert_allclose(np.diff(t), 0.01)
        assert tracker.hz == pytest.approx(100)
