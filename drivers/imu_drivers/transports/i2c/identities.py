"""Tells which chip is at an address, by reading. Clocks and converters share these addresses, and are left alone."""

from __future__ import annotations

import re
from collections import Counter

from imu_drivers.transports.i2c import register_chips as chips
from imu_drivers.transports.i2c.bno08x import Bno08x, may_speak_shtp
from imu_drivers.transports.i2c.bus import I2cTarget
from imu_drivers.transports.i2c.chip import Chip

BNO08X_ADDRESSES = (0x4A, 0x4B)
MAX_REQUESTS = 2  # of a BNO08x's identity, to one chip: a flipped bit may spoil an answer
# The identity registers to read at each address. An MPU has a factory value at 0x00, so its own register comes first.
_REGISTERS = {0x28: (0x00,), 0x29: (0x00,), 0x68: (0x75, 0x00), 0x69: (0x75, 0x00), 0x6A: (0x0F,), 0x6B: (0x0F,)}
_ALL_REGISTERS = (0x75, 0x0F, 0x00)  # behind an address translator
USUAL_ADDRESSES = tuple(sorted((*_REGISTERS, *BNO08X_ADDRESSES)))

_CHIPS: dict[tuple[int, int], Chip] = {
    (0x00, 0xA0): chips.BNO055,
    (0x00, 0xEA): chips.ICM20948,
    (0x0F, 0x69): chips.LSM6DS3,
    (0x0F, 0x6A): chips.LSM6DSL,
    (0x0F, 0x6B): chips.ISM330DHCX,
    (0x0F, 0x6C): chips.LSM6DSO,
    (0x75, 0x68): chips.MPU6050,
    (0x75, 0x70): chips.MPU6500,
    (0x75, 0x71): chips.MPU9250,
    (0x75, 0x73): chips.MPU9250,  # the MPU-9255
    (0x75, 0x98): chips.MPU6050,  # the ICM-20689 or a copy, on many boards that are sold as an MPU-6050
}
_NOT_READ = {(0x75, 0x47): "ICM-42688", (0x00, 0xD1): "BMI160", (0x00, 0x24): "BMI270"}

# An ICM-20948 shows its identity only in the first of its four banks. The register that picks one is in all of them.
_ICM20948_ADDRESSES = (0x68, 0x69)
_BANK_REGISTER, _OTHER_BANKS = 0x7F, (0x10, 0x20, 0x30)
# A clock's first seven registers in hexadecimal: second, minute, hour, weekday, day, month and year.
_CALENDAR = re.compile(r".\d[0-5]\d[0-7]\d..(?!00)[0-3]\d(?!00)[0189]\d\d\d")


class ChipFinder:
    def __init__(self, hz: float | None) -> None:
        self._hz = hz
        self._unanswered: Counter[int] = Counter()
        self._switched: set[int] = set()  # where another bank showed no ICM-20948

    def identify(self, target: I2cTarget) -> Chip | str | None:
        """The chip's driver; or words for a chip that has none; or None where nothing answers."""
        place = f"the chip at {target.address:#04x}"
        if driver := target.bus.kernel_driver(target.address):
            return f"{place} belongs to the kernel's driver {driver}: remove its overlay to read it here"
        try:
            found = self._by_packets(target) if target.address in BNO08X_ADDRESSES else _by_registers(target)
            if isinstance(found, str) and self._is_in_another_bank(target):
                found = chips.ICM20948
        except OSError:
            del self._unanswered[target.address]
            self._switched.discard(target.address)
            return None
        return f"{place} is none that can be read ({found}), and was left alone" if isinstance(found, str) else found

    def _is_in_another_bank(self, target: I2cTarget) -> bool:
        """What reads like an ICM-20948 in another bank is switched to the first, once, and back if it is none."""
        if target.address not in _ICM20948_ADDRESSES or target.address in self._switched:
            return False
        bank = target.read_registers(_BANK_REGISTER)[0]
        if bank not in _OTHER_BANKS or _CALENDAR.fullmatch(target.read_registers(0x00, 7).hex()):
            return False
        target.write(bytes([_BANK_REGISTER, 0]))
        if _by_registers(target) is chips.ICM20948:
            return True
        target.write(bytes([_BANK_REGISTER, bank]))
        self._switched.add(target.address)
        return False

    def _by_packets(self, target: I2cTarget) -> Chip | str:
        """A BNO08x has no register to read, so what seems to be one must be asked."""
        chip = Bno08x(self._hz)
        if self._unanswered[target.address] < MAX_REQUESTS and may_speak_shtp(target):
            self._unanswered[target.address] += 1
            if chip.answers(target):
                del self._unanswered[target.address]
                return chip
        return f"it sends {target.read(4).hex(' ')}"


def _by_registers(target: I2cTarget) -> Chip | str:
    identities = []
    for register in _REGISTERS.get(target.address, _ALL_REGISTERS):
        identities.append(identity := (register, target.read_registers(register)[0]))
        if identity in _CHIPS and target.read_registers(register)[0] == identity[1]:  # twice: a bit may have flipped
            return _CHIPS[identity]
    words = [f"register {register:#04x} holds {value:#04x}" for register, value in identities]
    return ", ".join(words + [f"as in the {_NOT_READ[identity]}" for identity in identities if identity in _NOT_READ])
