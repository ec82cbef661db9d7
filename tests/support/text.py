"""The text protocol's decoder, with flags."""

from imu_drivers.hints import Hints
from imu_drivers.protocols.text import TextDecoder
from tests.support.decoding import Decoded
from tests.support.tables import doubts_of


class DecodedText(Decoded):
    @property
    def warnings(self):
        """The doubts that the last sample comes with."""
        filled = [block for block in self.blocks if len(block)]
        return list(doubts_of(filled[-1].description).values()) if filled else []


def decode_text(data, piece=None, hints=None):
    decoder, piece = TextDecoder(hints or Hints()), piece or max(len(data), 1)
    blocks = [block for start in range(0, len(data), piece) for block in decoder.feed(data[start : start + piece])]
    return DecodedText([*blocks, *decoder.flush()], decoder)
