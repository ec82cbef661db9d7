"""MAVLink 1 and 2 from an autopilot, live or in a .tlog. pymavlink is imported at the first frame that needs it."""

from __future__ import annotations

import re
import struct
from binascii import crc_hqx
from functools import cache, lru_cache
from types import ModuleType
from typing import Any, NamedTuple

from imu_drivers.errors import import_extra
from imu_drivers.hints import Hints
from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.blocks import DeviceOutput, raw_output
from imu_drivers.protocols.framing import BadFrameError, FramedDecoder, scaled
from imu_drivers.readings import Description
from imu_drivers.units import DEGREES_PER_RADIAN, G_PER_M_S2

SILENCE_S = 1.2  # with no attitude, after which it is asked for. A stream at 1 Hz is left as it is
REQUESTED_HZ = 50
OUR_SYSTEM, OUR_COMPONENT = 254, 191  # not 255: an autopilot that loses its ground station may start a failsafe

_V1_START, _V2_START = 0xFE, 0xFD
_SIGNED, _SIGNATURE_SIZE = 0x01, 13
_HEARTBEAT, _SCALED_IMU, _RAW_IMU, _ATTITUDE, _ATTITUDE_QUATERNION, _HIGHRES_IMU = 0, 26, 27, 30, 31, 105
_AUTOPILOT_COMPONENT = 1
_ARDUPILOT, _NO_AUTOPILOT = 3, 8
_TLOG_STAMP = struct.Struct(">Q")
_TLOG_TIMES_US = range(10**15, 4 * 10**15)  # the years 2001 to 2096


class _Kind(NamedTuple):
    max_payload: int
    crc_extra: int


# The messages that are read. They can be told from noise with no import.
_KINDS = {
    _HEARTBEAT: _Kind(9, 50),
    _SCALED_IMU: _Kind(24, 170),
    _RAW_IMU: _Kind(29, 144),
    _ATTITUDE: _Kind(28, 39),
    _ATTITUDE_QUATERNION: _Kind(48, 246),
    _HIGHRES_IMU: _Kind(63, 93),
}
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))

DESCRIPTION = Description(
    up="-z",
    north="+x",
    north_kind="true",
    inverse=False,
    tick_s=1e-3,
    gyro_to_dps=DEGREES_PER_RADIAN,
    accel_to_g=G_PER_M_S2,
)
_SEVERAL_SENDERS = "several MAVLink senders report an attitude: only that of system {}, component {} is used"


@cache
def _dialect() -> ModuleType:
    return import_extra("pymavlink.dialects.v20.ardupilotmega", "mavlink", "MAVLink")


@cache
def _all_kinds() -> dict[int, _Kind]:
    return {id_: _Kind(kind.unpacker.size, kind.crc_extra) for id_, kind in _dialect().mavlink_map.items()}


def _crc(data: bytes, extra: int) -> bytes:
    """CRC-16/MCRF4XX is the mirror image of the CRC in the standard library."""
    return crc_hqx((data + bytes([extra])).translate(_MIRRORED), 0xFFFF).to_bytes(2).translate(_MIRRORED)


def _header(buffer: bytes, start: int) -> tuple[int, int]:
    """Its size, and the message's id."""
    if buffer[start] == _V1_START:
        return 6, buffer[start + 5]
    return 10, int.from_bytes(buffer[start + 7 : start + 10], "little")


@lru_cache(maxsize=64)
def _output(message_id: int, sender: tuple[int, int]) -> DeviceOutput:
    """A gimbal or camera may report its own attitude, so the autopilot's is awaited and preferred."""
    name = f"message {message_id} from {sender}"
    if message_id not in (_ATTITUDE, _ATTITUDE_QUATERNION):
        return raw_output(name, DESCRIPTION)
    rank, patience = (2, 1) if sender[1] == _AUTOPILOT_COMPONENT else (0, 25)
    if message_id == _ATTITUDE:
        return DeviceOutput(name, DESCRIPTION, "euler_rad", rank=rank, patience=patience)
    return DeviceOutput(name, DESCRIPTION, "quaternion", rank=rank + 1, patience=patience)


class MavlinkDecoder(FramedDecoder):
    description = DESCRIPTION
    sync = re.compile(rb"[\xfd\xfe]")
    header_size = 10  # of version 2

    def __init__(self, hints: Hints) -> None:
        super().__init__(hints)
        self._kinds = _KINDS
        self._codec: Any = None
        self._is_tlog = False
        self._unix_s: float | None = None
        self._heartbeat: Any = None  # the autopilot's
        self._sender: tuple[int, int] | None = None  # whose attitude is followed
        self._attitude_came = False
        self._ask_at_s: float | None = None
        self._requests = 0

    def measure(self, buffer: bytes, start: int) -> int:
        header_size, message_id = _header(buffer, start)
        flags = buffer[start + 2] if buffer[start] == _V2_START else 0
        self._read_tlog_stamp(buffer, start)
        kind = self._kinds.get(message_id)
        if kind is None or not 0 < buffer[start + 1] <= kind.max_payload or flags & ~_SIGNED:
            return 0
        return header_size + buffer[start + 1] + 2 + (_SIGNATURE_SIZE if flags else 0)

    def _read_tlog_stamp(self, buffer: bytes, start: int) -> None:
        """A .tlog has the host's time before each frame, where a live link has nothing."""
        if self._is_tlog or self.gap == _TLOG_STAMP.size:
            (time_us,) = _TLOG_STAMP.unpack_from(buffer, start - _TLOG_STAMP.size)
            self._unix_s = time_us / 1e6 if time_us in _TLOG_TIMES_US else None
            self._is_tlog |= self._unix_s is not None

    def read(self, frame: bytes) -> bool:
        header_size, message_id = _header(frame, 0)
        crc_at = header_size + frame[1]
        if _crc(frame[1:crc_at], self._kinds[message_id].crc_extra) != frame[crc_at : crc_at + 2]:
            # Other messages cost no sample, and fail too where the sender's dialect differs from pymavlink's.
            holds_data = message_id in _KINDS and message_id != _HEARTBEAT
            raise BadFrameError("checksum") if holds_data else BadFrameError
        if frame == _OUR_HEARTBEAT:  # an echo of our own probe
            return False
        if self._codec is None:
            self._codec = _dialect().MAVLink(None, OUR_SYSTEM, OUR_COMPONENT)
            self._kinds = _all_kinds()
        if message_id in _KINDS:
            self._read_message(message_id, self._codec.decode(bytearray(frame)))
        return True

    def _read_message(self, message_id: int, message: Any) -> None:
        sender = _sender(message)
        is_attitude = message_id in (_ATTITUDE, _ATTITUDE_QUATERNION)
        if self._sender and sender != self._sender:
            if is_attitude:
                self.blocks.warn(_SEVERAL_SENDERS.format(*self._sender))
        elif is_attitude:
            self._read_attitude(_output(message_id, sender), message)
        elif message_id != _HEARTBEAT:
            self._read_sensors(_output(message_id, sender), message_id, message)
        elif message.autopilot != _NO_AUTOPILOT:
            self._heartbeat = message

    def _read_attitude(self, output: DeviceOutput, message: Any) -> None:
        self._attitude_came = True
        if output.form == "quaternion":
            attitude = [message.q1, message.q2, message.q3, message.q4]
        else:
            attitude = [message.yaw, message.pitch, message.roll]
        self.blocks.note(gyro=(message.rollspeed, message.pitchspeed, message.yawspeed))
        self.blocks.add(output, message.time_boot_ms, attitude, self._unix_s)
        if self.blocks.followed == output:
            self._sender = _sender(message)

    def _read_sensors(self, output: DeviceOutput, message_id: int, message: Any) -> None:
        gyro = [message.xgyro, message.ygyro, message.zgyro]
        accel = [message.xacc, message.yacc, message.zacc]
        mag = [message.xmag, message.ymag, message.zmag]
        # The standard gives RAW_IMU no units. ArduPilot sends those of SCALED_IMU: mrad/s, mg and mgauss.
        is_ardupilot = self._heartbeat is not None and self._heartbeat.autopilot == _ARDUPILOT
        if getattr(message, "id", 0) or (message_id == _RAW_IMU and not is_ardupilot):
            return
        if message_id != _HIGHRES_IMU:
            gyro, accel, mag = scaled(gyro, 1e-3), scaled(accel, 1e-3 / G_PER_M_S2), scaled(mag, 1e-3)
        self.blocks.note(gyro, accel, mag)
        time_ms = message.time_boot_ms if message_id == _SCALED_IMU else message.time_usec / 1000
        self.blocks.add(output, time_ms, None, self._unix_s)

    def outgoing(self, now_s: float) -> bytes:
        if self._attitude_came or self._ask_at_s is None:
            self._attitude_came = False
            self._ask_at_s = now_s + SILENCE_S
        if now_s < self._ask_at_s or self._heartbeat is None:
            return b""
        self._ask_at_s = now_s + SILENCE_S
        self._requests += 1
        is_v1 = self._heartbeat.get_msgbuf()[0] == _V1_START
        return _pack(self._codec, self._request(), is_v1)

    def _request(self) -> Any:
        """Tries three requests in turn, since older autopilots ignore the newer ones. None outlasts a restart."""
        mavlink, target = _dialect(), _sender(self._heartbeat)
        if self._requests % 3 == 0:
            return self._codec.request_data_stream_encode(*target, mavlink.MAV_DATA_STREAM_EXTRA1, REQUESTED_HZ, 1)
        wanted = _ATTITUDE_QUATERNION if self._requests % 3 == 1 else _ATTITUDE
        command = mavlink.MAV_CMD_SET_MESSAGE_INTERVAL
        return self._codec.command_long_encode(*target, command, 0, wanted, 1e6 / REQUESTED_HZ, 0, 0, 0, 0, 0)


def _sender(message: Any) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


def _pack(codec: Any, message: Any, is_v1: bool = False) -> bytes:
    frame = bytes(message.pack(codec, force_mavlink1=is_v1))
    codec.seq = (codec.seq + 1) % 256
    return frame


def _our_heartbeat() -> bytes:
    body = bytes([9, 0, OUR_SYSTEM, OUR_COMPONENT, _HEARTBEAT]) + struct.pack("<I5B", 0, 0, _NO_AUTOPILOT, 0, 0, 3)
    return bytes([_V1_START]) + body + _crc(body, _KINDS[_HEARTBEAT].crc_extra)


_OUR_HEARTBEAT = _our_heartbeat()


class MavlinkEncoder(Encoder):
    def __init__(self) -> None:
        self._codec = _dialect().MAVLink(None, 1, _AUTOPILOT_COMPONENT)
        self._second: int | None = None

    def encode(self, truth: Truth) -> bytes:
        codec, time_ms = self._codec, round(truth.t * 1000)
        gyro, accel = scaled(truth.gyro_dps, 1 / DEGREES_PER_RADIAN), scaled(truth.accel_g, 1 / G_PER_M_S2)
        messages = [
            codec.highres_imu_encode(time_ms * 1000, *accel, *gyro, *[0] * 7, fields_updated=0x3F),
            codec.attitude_quaternion_encode(time_ms % 2**32, *truth.quaternion, *gyro),
        ]
        if self._second != time_ms // 1000:
            self._second = time_ms // 1000
            messages.insert(0, codec.heartbeat_encode(0, 0, 0, 0, _dialect().MAV_STATE_ACTIVE))
        return b"".join(_pack(codec, message) for message in messages)


PROTOCOL = WireProtocol(
    name="mavlink",
    decoder=MavlinkDecoder,
    encoder=MavlinkEncoder,
    description=DESCRIPTION,
    checksummed=True,
    frames_to_detect=1,  # an idle autopilot sends one heartbeat a second, and nothing else
    probe=_OUR_HEARTBEAT,  # PX4 may keep its USB port quiet until it hears MAVLink
    no_attitude_remedy="the autopilot sends no attitude: check the wire to its RX pin, or raise the EXTRA1 stream rate",
)
