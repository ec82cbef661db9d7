"""The chips that are set up and read through registers, as a table.

Each runs at its widest ranges, and faster than it is polled, so that the time of a read is the time of its sample.
All values of a sample come in one transfer. After it one setting is read back: a chip that lost power for a moment
wakes with another range, and its counts would mean something else.
"""

from __future__ import annotations

import struct
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from imu_drivers.protocols import bno055
from imu_drivers.protocols.base import Rates
from imu_drivers.readings import Description
from imu_drivers.transports.i2c.bus import I2cTarget
from imu_drivers.transports.i2c.chip import ChipRestartedError, Counts, Polled, Sample

RAW_POLL_HZ = 200  # takes 40% of a bus at its default 100 kHz
RAW_RATES = Rates(span=(1, 1000))  # read any faster, a chip only repeats its samples
RESET_S = 0.1  # covers a reset, or a gyro's start, in each raw chip
BNO055_MODE_CHANGE_S = 0.03
BNO055_START_S = 0.1  # more than a mode change, for its first fused attitude

_RELIABLE_BITS = 0x7F  # the bus may flip bit 7


class Write(NamedTuple):
    register: int
    value: int
    wait_s: float = 0.0


@dataclass(frozen=True)
class RegisterChip:
    name: str
    description: Description
    set_up: tuple[Write, ...]
    witness: int  # a register of the set-up that any reset changes
    first_register: int
    layout: struct.Struct
    sample: Callable[[float, Counts], Sample]
    poll_hz: float = RAW_POLL_HZ
    rates: Rates = RAW_RATES

    def start(self, target: I2cTarget) -> None:
        for write in self.set_up:
            target.write(bytes([write.register, write.value]))
            time.sleep(write.wait_s)

    def poll(self, target: I2cTarget) -> list[Polled]:
        read_s = time.monotonic()  # before the transfer: after it, this thread may have to wait for its turn
        counts = self.layout.unpack(target.read_registers(self.first_register, self.layout.size))
        written = next(write.value for write in reversed(self.set_up) if write.register == self.witness)
        if (target.read_registers(self.witness)[0] ^ written) & _RELIABLE_BITS:
            raise ChipRestartedError
        return [self.sample(read_s, counts)]


def _raw(dps_per_count: float, g_per_count: float, range_dps: float = 2000) -> Description:
    return Description(polled=True, gyro_to_dps=dps_per_count, accel_to_g=g_per_count, gyro_range_dps=range_dps)


def _accel_first(read_s: float, counts: Counts) -> Sample:
    return Sample(read_s, gyro=counts[3:], accel=counts[:3])


def _gyro_first(read_s: float, counts: Counts) -> Sample:
    return Sample(read_s, gyro=counts[:3], accel=counts[3:])


def _fused(read_s: float, counts: Counts) -> Sample:
    status = counts[10]
    levels = {"system": status >> 6, "gyro": status >> 4 & 3, "accel": status >> 2 & 3, "mag": status & 3}
    return Sample(read_s, gyro=counts[3:6], accel=counts[:3], quaternion=counts[6:10], calibration=levels)


# No reset: that would lose the calibration which the chip has gathered.
BNO055 = RegisterChip(
    "bno055",
    bno055.DESCRIPTION,
    (
        Write(0x07, 0x00),  # PAGE_ID
        Write(0x3D, 0x00, BNO055_MODE_CHANGE_S),  # OPR_MODE: configuration
        Write(0x3E, 0x00),  # PWR_MODE: normal
        Write(0x3F, 0x00),  # SYS_TRIGGER: internal clock
        Write(0x3B, 0x80),  # UNIT_SEL: m/s², degrees
        Write(0x41, 0x24),  # AXIS_MAP_CONFIG and
        Write(0x42, 0x00),  # AXIS_MAP_SIGN: the chip's own axes
        Write(0x3D, 0x0C, BNO055_START_S),  # OPR_MODE: nine-axis fusion
    ),
    witness=0x3D,
    first_register=0x08,
    layout=struct.Struct("<3h6x3h6x4h13xB"),  # accel, gyro, quaternion, calibration
    sample=_fused,
    poll_hz=bno055.MAX_POLL_HZ,
    rates=bno055.RATES,
)

MPU6050 = RegisterChip(
    "mpu6050",
    _raw(1 / 16.4, 1 / 2048),
    (
        Write(0x6B, 0x80, RESET_S),  # PWR_MGMT_1: reset
        Write(0x6B, 0x01),  # awake, on the gyro's clock
        Write(0x19, 0x00),  # SMPLRT_DIV: 1 kHz
        Write(0x1A, 0x02),  # CONFIG: a low-pass at about 95 Hz
        Write(0x1B, 0x18),  # GYRO_CONFIG: ±2000°/s
        Write(0x1C, 0x18, RESET_S),  # ACCEL_CONFIG: ±16 g
    ),
    witness=0x1B,
    first_register=0x3B,
    layout=struct.Struct(">3h2x3h"),  # the temperature lies between
    sample=_accel_first,
)
MPU6500 = replace(MPU6050, name="mpu6500")
MPU9250 = replace(MPU6050, name="mpu9250")

ICM20948 = RegisterChip(
    "icm20948",
    _raw(1 / 16.4, 1 / 2048),
    (
        Write(0x7F, 0x00),  # REG_BANK_SEL: bank 0, whichever another program left it in
        Write(0x06, 0x80, RESET_S),  # PWR_MGMT_1: reset
        Write(0x06, 0x01, RESET_S),  # awake, on the best clock
        Write(0x7F, 0x20),  # bank 2, where a reset leaves both sensors at 1.1 kHz
        Write(0x01, 0x17),  # GYRO_CONFIG_1: ±2000°/s, a low-pass at 120 Hz
        Write(0x14, 0x17),  # ACCEL_CONFIG: ±16 g, a low-pass at 111 Hz
        Write(0x7F, 0x00, RESET_S),  # bank 0
    ),
    witness=0x06,
    first_register=0x2D,
    layout=struct.Struct(">6h"),
    sample=_accel_first,
)


def _lsm6ds(name: str, gyro_control: int = 0x6C, dps_per_count: float = 0.07, range_dps: float = 2000) -> RegisterChip:
    set_up = (
        Write(0x12, 0x01, RESET_S),  # CTRL3_C: reset
        Write(0x12, 0x44),  # a value's two bytes belong together; the address steps on by itself
        Write(0x10, 0x64),  # CTRL1_XL: 416 Hz, ±16 g
        Write(0x11, gyro_control, RESET_S),  # CTRL2_G: 416 Hz, and the range
    )
    description, rates = _raw(dps_per_count, 0.488e-3, range_dps), Rates(span=(1, 416))
    return RegisterChip(name, description, set_up, 0x11, 0x22, struct.Struct("<6h"), _gyro_first, rates=rates)


LSM6DS3, LSM6DSL, LSM6DSO = map(_lsm6ds, ("lsm6ds3", "lsm6dsl", "lsm6dso"))
ISM330DHCX = _lsm6ds("ism330dhcx", gyro_control=0x61, dps_per_count=0.14, range_dps=4000)
