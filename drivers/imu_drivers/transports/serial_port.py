"""A serial port: opened exclusively, read in bulk, and found again when it returns under another name."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import sys

import serial

from imu_drivers.hints import Hints
from imu_drivers.transports.channel import READ_BYTES, Channel, ChannelError, permission_remedy, watch
from imu_drivers.transports.ports import UsbIdentity, list_ports

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)
else:
    import fcntl
    import termios

    _PORT_ERRORS = (OSError, termios.error)

# The commonest first. 1200 is left out: it sends many Arduino boards into their bootloader.
COMMON_BAUDS = (115200, 9600, 57600, 38400, 230400, 460800, 921600, 19200, 4800, 250000, 500000, 1000000, 2000000)
WAIT_WITHOUT_SELECT_S = 0.005  # Windows reconfigures the port for each new timeout, so it keeps this one

_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/\d+|ttys\d+)")


class SerialChannel(Channel):
    silence_remedy = "check the device's power, that its TX goes to the adapter's RX, and try --dtr or --no-dtr"

    def __init__(self, device: str, hints: Hints) -> None:
        self.name = self._named = device
        self.bauds = (hints.baud,) if hints.baud else COMMON_BAUDS
        self.identity: UsbIdentity | None = None
        self._port = serial.Serial(
            baudrate=self.bauds[0], timeout=WAIT_WITHOUT_SELECT_S, write_timeout=0.1, exclusive=True
        )
        # Set before opening, so that the lines never rest at the other level.
        self._port.dtr = hints.dtr is not False
        self._port.rts = hints.rts is not False
        self._is_selectable = sys.platform != "win32"

    def open(self) -> None:
        device = self._port.port = self._locate()
        try:
            self._port.open()
        except (ValueError, NotImplementedError) as error:
            raise ChannelError(f"{device} can't run at {self._port.baudrate} baud: give another --baud") from error
        except _PORT_ERRORS as error:
            raise ChannelError(_why_not_opened(device, error)) from error
        self.name = device
        self.identity = UsbIdentity.of(device, list_ports()) or self.identity
        self.device = self.identity.serial if self.identity else None
        self._keep_others_out(True)
        with contextlib.suppress(AttributeError, NotImplementedError, ValueError):
            self._port.set_low_latency_mode(True)  # else an FTDI adapter holds bytes for 16 ms
        if self._is_selectable:
            self._selector = watch(self._port.fileno())

    def _locate(self) -> str:
        """The port to open. A symbolic link is trusted; a plain name may by now belong to another device."""
        if not self.identity or os.path.islink(self._named):  # noqa: PTH114 (Path raises where access is denied)
            return self._named
        ports = list_ports()
        if found := self.identity.find(ports):
            return found.device
        if any(port.device == self._named for port in ports):
            raise ChannelError(
                f"{self._named} is now another device, or in another USB socket: "
                "plug the first one in where it was, or restart to use this one"
            )
        return self._named

    def _keep_others_out(self, wanted: bool) -> None:
        """Locks the port for all programs, unlike pyserial's lock.

        Not a pseudo-terminal: a crash would leave it locked.
        """
        if sys.platform != "win32" and not _PSEUDO_TERMINAL.fullmatch(os.path.realpath(self.name)):
            with contextlib.suppress(OSError):
                fcntl.ioctl(self._port.fileno(), termios.TIOCEXCL if wanted else termios.TIOCNXCL)

    def receive(self, timeout_s: float) -> bytes:
        try:
            if not self._is_selectable:
                first = self._port.read(1)
                return first + self._port.read(min(self._port.in_waiting, READ_BYTES)) if first else b""
            if not self._selector.select(timeout_s):
                return b""
            if data := os.read(self._port.fileno(), READ_BYTES):
                return data
        except BlockingIOError:
            return b""
        except _PORT_ERRORS as error:
            raise self._lost() from error
        raise self._lost()

    def send(self, data: bytes) -> None:
        try:
            if self._is_selectable:
                os.write(self._port.fileno(), data)
            else:
                self._port.write(data)
        except (BlockingIOError, serial.SerialTimeoutException):
            pass
        except _PORT_ERRORS as error:
            raise self._lost() from error

    def set_baud(self, baud: int) -> None:
        previous = self._port.baudrate
        try:
            self._port.baudrate = baud
        except (ValueError, NotImplementedError, *_PORT_ERRORS):  # a rate that this adapter lacks, or it is gone
            with contextlib.suppress(*_PORT_ERRORS):
                self._port.baudrate = previous

    def close(self) -> None:
        if self._port.is_open:
            self._keep_others_out(False)
            with contextlib.suppress(*_PORT_ERRORS):
                self._port.reset_output_buffer()  # closing would wait for a device that takes no bytes
            with contextlib.suppress(*_PORT_ERRORS):
                self._port.close()

    def _lost(self) -> ChannelError:
        return ChannelError(f"{self.name} was unplugged, or another program reads it: waiting for it to return")


def _why_not_opened(device: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # On Windows pyserial gives only the text of the error, and "access denied" means that the port is in use.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"{device} is busy: close the serial monitor, ModemManager or other program that has it open"
    if code in (errno.EACCES, errno.EPERM):
        return f"no permission to open {device}: {permission_remedy(device)}"
    if code in (errno.ENOENT, errno.ENODEV, errno.ENXIO) or "FileNotFoundError" in str(error):
        return f"{device} is not there: plug the device in, or see `imu-service ports` for its name"
    if code == errno.EISDIR or "Could not configure port" in str(error):
        return f"{device} is not a working serial port: see `imu-service ports` for those that are"
    return f"can't open {device} ({os.strerror(code) if code else error}): unplug the device and plug it in again"
