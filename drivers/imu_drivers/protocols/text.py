"""Lines of text as a wire protocol. `imu_drivers.tables` reads them."""

from __future__ import annotations

from imu_drivers.protocols.base import Encoder, Protocol, Truth
from imu_drivers.readings import Description
from imu_drivers.tables.text.decoder import TextDecoder

_LINE = b"time_us: %d qW: %.6f qX: %.6f qY: %.6f qZ: %.6f gyro_dps: %.2f, %.2f, %.2f accel_g: %.3f, %.3f, %.3f\r\n"


class TextEncoder(Encoder):
    def encode(self, truth: Truth) -> bytes:
        micros = round(truth.t * 1e6) % 2**32
        return _LINE % (micros, *truth.quaternion, *truth.gyro_dps, *truth.accel_g)


PROTOCOL = Protocol(
    name="text",
    decoder=TextDecoder,
    encoder=TextEncoder,
    description=Description(tick_s=1e-6, gyro_to_dps=1.0, accel_to_g=1.0),
    checksummed=False,
    frames_to_detect=3,
    probe=b"\n",  # several stock sketches wait for any byte
    rates=None,
    no_attitude_remedy=(
        "print 'Quaternion: w, x, y, z', or say what the numbers are with --columns, such as yaw=1,pitch=2,roll=3"
    ),
)
