"""Both ends of a link, driven from the test's own thread."""

import contextlib
import os
import threading
import time
import weakref

import pytest

LINE = b"Quaternion: 0.8660, 0.1569, -0.2045, 0.4285\r\n"


class Terminal:
    """The device's end of a real pseudo-terminal, whose port is behind the link `path`."""

    def __init__(self, path):
        tty = pytest.importorskip("tty", reason="this system has no pseudo-terminals")
        self.path = path
        self.device, self.port = os.openpty()
        tty.setraw(self.port)
        os.set_blocking(self.device, False)
        self.name = os.ttyname(self.port)
        path.symlink_to(self.name)
        # Its name stays taken after an unplugging. Else a link that waits for it may open another test's terminal.
        weakref.finalize(self, os.close, self.port)

    def write(self, data):
        with contextlib.suppress(BlockingIOError):
            os.write(self.device, data)

    def read(self):
        with contextlib.suppress(BlockingIOError):
            return os.read(self.device, 65536)
        return b""

    def close(self):
        if self.device is not None:
            self.path.unlink()
            os.close(self.device)
            self.device = None


@contextlib.contextmanager
def playing(path, data):
    """Gives a function that starts a device. Once its port is read, it prints these lines as fast as they are taken."""
    import fcntl
    import termios

    stop = threading.Event()

    def play():
        device.write(b"\n")  # opening a port discards what waits in it, so this one goes first
        for _ in range(2):
            while fcntl.ioctl(device.port, termios.FIONREAD, b"1234") != bytes(4) and not stop.wait(0.02):
                pass
            device.write(b"\n")
            stop.wait(0.1)
        sent = 0
        while sent < len(data) and not stop.wait(0.001):
            with contextlib.suppress(BlockingIOError):
                sent += os.write(device.device, data[sent : sent + 4096])

    with contextlib.closing(Terminal(path)) as device:
        thread = threading.Thread(target=play, daemon=True)
        try:
            yield thread.start
        finally:
            stop.set()
            if thread.is_alive():
                thread.join()


class Listener:
    """Reads a link, and keeps what came."""

    def __init__(self, link):
        self.link, self.blocks, self.raw = link, [], b""

    @property
    def state(self):
        return self.link.state

    @property
    def samples(self):
        return sum(map(len, self.blocks))

    def until(self, condition, meanwhile=lambda: None, timeout_s=30):
        deadline = time.monotonic() + timeout_s
        while not condition():
            assert time.monotonic() < deadline, self.state
            meanwhile()
            if arrival := self.link.read(0.01):
                self.blocks += arrival.readings
                self.raw += arrival.raw

    def until_open(self):
        self.until(lambda: self.state.connected)

    def until_samples(self, more, meanwhile=lambda: None):
        wanted = self.samples + more
        self.until(lambda: self.samples >= wanted, meanwhile)

    def until_message(self, words, meanwhile=lambda: None):
        self.until(lambda: words in (self.state.message or ""), meanwhile)
        return self.state.message

    def during(self, seconds, meanwhile=lambda: None):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, meanwhile)
