"""I2C chips at the level of their registers, and the kernel's side of smbus2's ioctl calls.

Each starts as from power-on, and scales its data by the ranges that it has been set to. test_i2c.py has Adafruit's
drivers, which have run on the real chips, read these too.
"""

import ctypes
import errno
import math
import os
import struct
import time
from collections import deque
from pathlib import Path

from tests.links.wearer import G

I2C_FUNCS, I2C_RDWR, I2C_M_RD = 0x0705, 0x0707, 1


def counts(values, per_unit):
    return [max(-32768, min(32767, round(value * per_unit))) for value in values]


class Registers:
    """A write sets the pointer and stores what follows; a read goes on from the pointer. As it is, an unknown chip."""

    def __init__(self, motion=None, values=None):
        self.motion, self.values, self.writes, self.pointer = motion, values or {}, [], 0
        self.reset()

    def reset(self):
        self.registers = bytearray(512)
        for register, value in self.values.items():
            self.registers[register] = value

    def write(self, data):
        self.pointer = data[0] if data else self.pointer
        for offset, value in enumerate(data[1:]):
            self.writes.append((self.pointer + offset, value))
            self.store(self.pointer + offset, value)

    def store(self, register, value):
        self.registers[register] = value

    def read(self, size):
        if self.motion:
            self.measure(self.motion.at(time.monotonic()))
        return bytes(self.registers[self.pointer : self.pointer + size])


class Mpu(Registers):
    def __init__(self, motion, identity=0x68):
        super().__init__(motion, {0x75: identity, 0x6B: 0x40 if identity == 0x68 else 0x01, 0x00: 0xEA})

    def store(self, register, value):
        self.reset() if register == 0x6B and value & 0x80 else super().store(register, value)

    def measure(self, felt):
        if not self.registers[0x6B] & 0x40:
            accel = counts(felt.accel_g, 16384 >> (self.registers[0x1C] >> 3 & 3))
            gyro = counts(felt.gyro_dps, (131, 65.5, 32.8, 16.4)[self.registers[0x1B] >> 3 & 3])
            struct.pack_into(">7h", self.registers, 0x3B, *accel, -4000, *gyro)


class Icm20948(Registers):
    """Its four banks of 128 registers lie one after another."""

    def __init__(self, motion):
        super().__init__(motion, {0x00: 0xEA, 0x06: 0x41, 0x17: 0x40, 0x101: 0x01, 0x114: 0x01})

    def write(self, data):
        is_banked = data and data[0] != 0x7F
        super().write(data[:1])
        self.pointer += (self.registers[0x7F] >> 4) * 128 if is_banked else 0
        for offset, value in enumerate(data[1:]):
            self.reset() if self.pointer == 0x06 and value & 0x80 else self.store(self.pointer + offset, value)

    def measure(self, felt):
        if not self.registers[0x06] & 0x40:
            accel = counts(felt.accel_g, 16384 >> (self.registers[0x114] >> 1 & 3))
            gyro = counts(felt.gyro_dps, (131, 65.5, 32.8, 16.4)[self.registers[0x101] >> 1 & 3])
            struct.pack_into(">6h", self.registers, 0x2D, *accel, *gyro)


class Lsm6ds(Registers):
    def __init__(self, motion, identity=0x6C, milli_g=(0.061, 0.488, 0.122, 0.244)):
        super().__init__(motion, {0x0F: identity, 0x12: 0x04})
        self.milli_g = milli_g

    def store(self, register, value):
        self.reset() if register == 0x12 and value & 1 else super().store(register, value)

    def measure(self, felt):
        accel_control, gyro_control = self.registers[0x10:0x12]
        milli_dps = 140 if gyro_control & 1 else 4.375 if gyro_control & 2 else 8.75 * 2 ** (gyro_control >> 2 & 3)
        if gyro_control >> 4:
            struct.pack_into("<3h", self.registers, 0x22, *counts(felt.gyro_dps, 1000 / milli_dps))
        if accel_control >> 4:
            per_g = 1000 / self.milli_g[accel_control >> 2 & 3]
            struct.pack_into("<3h", self.registers, 0x28, *counts(felt.accel_g, per_g))


class Bno055(Registers):
    def __init__(self, motion):
        super().__init__(motion, {0x00: 0xA0, 0x3B: 0x80, 0x41: 0x24})

    def store(self, register, value):
        if register == 0x3F and value & 0x20:
            self.reset()
        elif register == 0x07 or (not self.registers[0x07] and (register == 0x3D or not self.registers[0x3D])):
            super().store(register, value)  # on its first page, and only in its configuration mode

    def measure(self, felt):
        if self.registers[0x3D] >= 0x08:
            units = self.registers[0x3B]
            struct.pack_into("<3h", self.registers, 0x08, *counts(felt.accel_g, 1000 if units & 1 else 100 * G))
            per_dps = math.radians(900) if units & 2 else 16
            struct.pack_into("<3h", self.registers, 0x14, *counts(felt.gyro_dps, per_dps))
            struct.pack_into("<4h", self.registers, 0x20, *counts(felt.wxyz, 2**14))
            self.registers[0x35] = 0b11_10_01_00


class Bno08x:
    """A read that takes less than a packet leaves the rest, which comes under a new header marked as continued."""

    def __init__(self, motion):
        self.motion, self.writes = motion, []
        self.reset()

    def reset(self):
        self.packets = deque([(0, bytes(272)), (1, b"\x01"), (2, b"\xf1\x00\x84" + bytes(13))])
        self.due_s, self.interval_s, self.sequences, self.continued = {}, {}, [0] * 6, 0

    def write(self, data):
        self.writes.append(data)
        channel, cargo = data[2:3], data[4:]
        if (channel, cargo) == (b"\x01", b"\x01"):
            self.reset()
        elif (channel, cargo[:1]) == (b"\x02", b"\xf9"):
            self.packets.append((2, struct.pack("<BBBBIIH2x", 0xF8, 1, 3, 2, 10004148, 370, 7)))
        elif (channel, cargo[:1]) == (b"\x02", b"\xfd") and len(cargo) == 17:
            wanted_hz = 1e6 / int.from_bytes(cargo[5:9], "little")  # it takes the next of its own rates
            self.interval_s[cargo[1]] = 1 / next((hz for hz in (25, 50, 100, 200) if hz >= wanted_hz), 400)
            self.due_s[cargo[1]] = time.monotonic()
            self.packets.append((2, b"\xfc" + cargo[1:]))

    def read(self, size):
        if not self.packets:
            self._report()
        if not self.packets:
            return bytes(size)
        channel, cargo = self.packets.popleft()
        header = struct.pack("<HBB", len(cargo) + 4 | self.continued, channel, self.sequences[channel] % 256)
        self.sequences[channel] += 1
        self.continued = 0x8000 if size < len(cargo) + 4 else 0
        if self.continued:
            self.packets.appendleft((channel, cargo[max(0, size - 4) :]))
        return (header + cargo)[:size].ljust(size, b"\0")

    def _report(self):
        reports = b""
        while self.due_s and len(reports) < 100 and min(self.due_s.values()) < time.monotonic() - 0.002:
            kind = min(self.due_s, key=self.due_s.get)
            felt = self.motion.at(self.due_s[kind])
            self.due_s[kind] += self.interval_s[kind]
            values = {
                1: counts(felt.accel_g, G * 2**8),
                2: counts(felt.gyro_dps, math.radians(2**9)),
                5: [*counts(felt.wxyz[1:] + felt.wxyz[:1], 2**14), 400],
            }[kind]
            reports += struct.pack(f"<4B{len(values)}h", kind, 0, 3, 0, *values)
        if reports:
            self.packets.append((3, b"\xfb\x07\0\0\0" + reports))


class FakeBuses:
    """A bus is an ordinary file, and `ioctl` stands in for the kernel's. `spoil` may change what is read."""

    def __init__(self, folder):
        self.folder, self.chips, self.spoil = Path(folder).resolve(), {}, lambda data: data

    def add(self, chips):
        """Gives the bus's path. `chips`, by address, may be changed later."""
        path = self.folder / f"i2c-{len(self.chips) + 1}"
        path.touch()
        self.chips[path] = chips
        return path

    def ioctl(self, descriptor, request, argument):
        chips = self.chips.get(Path(f"/proc/self/fd/{descriptor}").readlink())
        if chips is None or request not in (I2C_FUNCS, I2C_RDWR):
            raise OSError(errno.ENOTTY, os.strerror(errno.ENOTTY))
        if request == I2C_FUNCS:
            argument.value = 0x0EFF0009
            return
        for message in argument.msgs[: argument.nmsgs]:
            if not (chip := chips.get(message.addr)):
                raise OSError(errno.EREMOTEIO, os.strerror(errno.EREMOTEIO))
            if message.flags & I2C_M_RD:
                ctypes.memmove(message.buf, self.spoil(chip.read(message.len)), message.len)
            else:
                chip.write(bytes(message))


class CircuitPythonBus:
    """What Adafruit's drivers take for a bus."""

    def __init__(self, chip):
        self.chip = chip

    def try_lock(self):
        return True

    def unlock(self):
        pass

    def writeto(self, address, buffer, *, start=0, end=None):
        self.chip.write(bytes(buffer[start:end]))

    def readfrom_into(self, address, buffer, *, start=0, end=None):
        buffer[start:end] = self.chip.read(len(buffer[start:end]))

    def writeto_then_readfrom(self, address, out, into, *, out_start=0, out_end=None, in_start=0, in_end=None):
        self.writeto(address, out, start=out_start, end=out_end)
        self.readfrom_into(address, into, start=in_start, end=in_end)
