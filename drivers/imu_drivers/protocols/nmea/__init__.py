"""NMEA 0183: the heading and attitude sentences of marine compasses, motion sensors and GNSS receivers."""

from __future__ import annotations

import math

from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.nmea.decoder import DESCRIPTION, S_PER_DAY, NmeaDecoder
from imu_drivers.protocols.nmea.sentences import sentence as sentence
from imu_drivers.protocols.nmea.sentences import sentence_end as sentence_end


class NmeaEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        yaw, pitch, roll = map(math.degrees, truth.euler_rad)
        minutes, ms = divmod(round(truth.t * 1000 + 1) % (S_PER_DAY * 1000), 60_000)  # zero would mean no time
        time = f"{minutes // 60:02}{minutes % 60:02}{ms / 1000:06.3f}"
        return sentence(f"PASHR,{time},{yaw % 360:06.2f},T,{roll:+.2f},{pitch:+.2f},,,,,1,1")


PROTOCOL = WireProtocol(
    name="nmea",
    decoder=NmeaDecoder,
    encoder=NmeaEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=2,
    rates=None,
    no_attitude_remedy="the NMEA sentences hold no valid heading yet: wait for a fix, or turn on PASHR, PRDID or HDT",
)
