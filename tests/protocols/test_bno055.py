"""The BNO055's dialogue, on a simulated clock."""

import pytest

from imu_drivers.hints import Hints
from imu_drivers.protocols.bno055 import PROTOCOL
from tests.support.decoding import Decoded, decode, degrees_between, messages, truths, tumble

(TRUTH,) = truths(PROTOCOL.description, 1)
POLL = bytes.fromhex("aa01082e")
SET_UP = [bytes.fromhex("aa00" + write) for write in ("070100", "3d0100", "3e0100", "3f0100", "3b0180", "3d010c")]


class Bench:
    def __init__(self, hz=None):
        self.host, self.now_ms, self.requests = PROTOCOL.decoder(Hints(hz=hz)), 0, []
        self.power_on()

    def power_on(self):
        self.chip = PROTOCOL.encoder()
        self.chip.encode(TRUTH)

    def run(self, duration_ms, line=lambda count, reply: reply):
        """`line` may change the reply to each request."""
        blocks = []
        for _ in range(duration_ms):
            self.now_ms += 1
            if request := self.host.outgoing(self.now_ms / 1000):
                self.requests.append((self.now_ms, request))
                blocks += self.host.feed(line(len(self.requests), self.chip.answer(request)))
        return Decoded(blocks)


@pytest.fixture
def running():
    bench = Bench()
    bench.run(200)
    return bench


def test_the_set_up_waits_after_each_change_of_mode(running):
    times_ms, requests = zip(*running.requests[:7], strict=True)
    assert list(requests) == [*SET_UP, POLL]
    assert min(times_ms[2] - times_ms[1], times_ms[6] - times_ms[5]) >= 30


@pytest.mark.parametrize(("hz", "samples"), [(None, 100), (20, 20), (500, 100)])
def test_polls_keep_their_rate(hz, samples):
    bench = Bench(hz)
    bench.run(500)
    decoded = bench.run(1000)
    assert len(decoded) == pytest.approx(samples, abs=1)
    assert decoded.blocks[-1].calibration == {"system": 3, "gyro": 3, "accel": 3, "mag": 3}


def test_an_overrun_is_counted_and_retried_at_once(running):
    decoded = running.run(5000, lambda count, reply: reply if count % 100 else b"\xee\x07")
    assert decoded.rejected == {"overrun": 5}
    assert len(decoded) >= 500
    assert {request for _, request in running.requests[6:]} == {POLL}


def test_a_failed_step_of_the_set_up_is_repeated():
    bench = Bench()
    decoded = bench.run(400, lambda count, reply: {1: b"\xee\x06", 3: b"", 5: b"\xee\x07"}.get(count, reply))
    assert [request for _, request in bench.requests[:9]] == [SET_UP[step] for step in (0, 0, 1, 1, 2, 2, 3, 4, 5)]
    assert len(decoded) > 10 and not decoded.rejected


@pytest.mark.parametrize("kept", [0, 1, 20, 46])
def test_half_a_reply_does_not_join_the_next(running, kept):
    decoded = running.run(1000, lambda count, reply: reply[:kept] if count == 30 else reply)
    assert len(decoded) > 85
    assert degrees_between(decoded.attitudes, tumble(1)[0][0]).max() < 0.02
    assert {block.calibration["system"] for block in decoded.blocks} == {3}


def test_a_chip_that_restarts_is_set_up_again(running):
    running.power_on()
    assert not running.run(1000).column("quaternion").any()
    assert running.run(1500).column("quaternion")[-1].any()


def test_calibration_changes_at_its_own_sample():
    reply = messages("bno055", 1)[0][:-1]
    blocks = decode("bno055", (reply + b"\x00") * 2 + reply + bytes([0b11_10_01_00])).blocks
    assert [(len(block), list(block.calibration.values())) for block in blocks] == [(2, [0] * 4), (1, [3, 2, 1, 0])]


def test_replies_with_the_quaternion_alone():
    assert decode("bno055", bytes.fromhex("bb08 0020 00e0 0020 0020")).column("quaternion").tolist() == [
        [0.5, -0.5, 0.5, 0.5]
    ]


def test_the_probe_is_answered_and_identifies_the_chip_after_other_probes():
    answer = b"".join(PROTOCOL.encoder().answer(request) for request in (b"$VNRRG,15*77\r\n", PROTOCOL.probe))
    assert decode("bno055", answer).decoder.frames == PROTOCOL.frames_to_detect


def test_a_coarse_clock_keeps_the_rate_of_polls():
    """As on Windows: the time moves only every 15.6 ms, while replies come within 5 ms."""
    host, chip, samples = PROTOCOL.decoder(Hints()), PROTOCOL.encoder(), 0
    chip.encode(truths(PROTOCOL.description, 1)[0])
    for ms in range(0, 11_000, 5):
        blocks = host.feed(chip.answer(host.outgoing(ms // 15.625 / 64)))
        samples += sum(map(len, blocks)) * (ms >= 1000)
    assert samples == pytest.approx(1000, abs=5)
