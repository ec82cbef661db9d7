from imu_drivers.transports.link import FELL_BEHIND, Arrival, LinkState, QueuedLink


class ByteLink(QueuedLink):
    max_packets = 4

    def decode(self, packets, arrival_s):
        return Arrival([], arrival_s, bytes(packets))

    def close(self):
        pass


def test_what_a_stalled_reader_loses_is_a_break_between_the_right_packets():
    link = ByteLink(LinkState("test"))
    for packet in range(10):
        link.post(packet)
    assert (link.read(0).raw, link.state.connections) == (bytes(range(4)), 0)
    link.post(10)
    assert (link.read(0), link.state.connections, link.state.advice) == (None, 1, FELL_BEHIND)
    assert link.read(0).raw == bytes([10])
