"""The same bytes over a network: a TCP client, and a UDP listener."""

from __future__ import annotations

import contextlib
import re
import socket
import time
from urllib.parse import urlsplit

from imu_drivers.errors import InputError
from imu_drivers.transports.channel import READ_BYTES, Channel, ChannelError, watch

CONNECT_TIMEOUT_S = 1.0  # the one wait that a read's own timeout does not cut short
SENDER_TIMEOUT_S = 2.0  # of silence from a UDP sender, after which another may take its place

# A peer that loses power sends no goodbye. These find it gone in about 5 s, where the system has them.
_KEEPALIVE = {"TCP_KEEPIDLE": 2, "TCP_KEEPALIVE": 2, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 3}
_UNENDED_TEXT = re.compile(rb"[^\x00-\x08\x0a-\x1f]{7,}")


class SocketChannel(Channel):
    _socket: socket.socket | None = None

    def __init__(self, address: str) -> None:
        self.name = address
        try:
            parts = urlsplit(address)
            host, port = parts.hostname, parts.port
            if not host or not port or parts.path not in ("", "/") or parts.query or parts.username:
                raise ValueError
            host.encode("idna")
        except ValueError:
            scheme = address.partition(":")[0]
            raise InputError(
                f"{address} is not {scheme}://HOST:PORT: write it like {scheme}://127.0.0.1:5005"
            ) from None
        self._endpoint = host, port

    def _adopt(self, opened: socket.socket) -> None:
        opened.setblocking(False)
        self._socket, self._selector = opened, watch(opened.fileno())

    def close(self) -> None:
        if self._socket:
            self._socket.close()
            self._socket = None


class TcpChannel(SocketChannel):
    retry_s = 0.5
    silence_remedy = "check that the device behind that port is on and streaming"

    def open(self) -> None:
        try:
            opened = socket.create_connection(self._endpoint, CONNECT_TIMEOUT_S)
        except OSError as error:
            reason = error.strerror or "no answer"
            raise ChannelError(
                f"can't connect to {self.name} ({reason}): check the address, and that its server runs"
            ) from error
        with contextlib.suppress(OSError):
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option, value in _KEEPALIVE.items():
                if hasattr(socket, option):
                    opened.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
        self._adopt(opened)

    def receive(self, timeout_s: float) -> bytes:
        if not self._socket or not self._selector.select(timeout_s):
            return b""
        try:
            data = self._socket.recv(READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            raise ChannelError(f"the connection to {self.name} has ended: waiting for its server to return")
        return data

    def send(self, data: bytes) -> None:
        if self._socket:
            with contextlib.suppress(OSError):  # a lost connection shows in the next read
                self._socket.send(data)


class UdpChannel(SocketChannel):
    """Follows one sending host at a time, so that two devices never make one stream."""

    silence_remedy = (
        "send to this machine's address and that port, listen on 0.0.0.0 for other machines, and check the firewall"
    )

    def open(self) -> None:
        try:
            family, kind, _, _, endpoint = socket.getaddrinfo(*self._endpoint, type=socket.SOCK_DGRAM)[0]
            self._adopt(opened := socket.socket(family, kind))
            opened.bind(endpoint)
        except OSError as error:
            self.close()
            raise ChannelError(
                f"can't listen on {self.name} ({error.strerror}): give an address of this machine, such as 0.0.0.0, "
                "and a free port"
            ) from error
        self._sender: tuple[str, int] | None = None
        self._heard_s = 0.0
        self._line_ends = _LineEnds()

    def receive(self, timeout_s: float) -> bytes:
        if not self._socket or not self._selector.select(timeout_s):
            return b""
        data, now_s = b"", time.monotonic()
        for _ in range(256):  # what has queued up, without being held here by a flood
            try:
                datagram, sender = self._socket.recvfrom(READ_BYTES)
            except OSError:  # nothing more; or, on Windows, a reply of ours found nobody
                break
            if not self._sender or sender[0] == self._sender[0]:
                self._sender, self._heard_s = sender, now_s
                data += self._line_ends.added(datagram)
            elif now_s - self._heard_s > SENDER_TIMEOUT_S:
                raise ChannelError(f"another device now sends to {self.name}: following that one")
            if len(data) >= READ_BYTES:
                break
        return data

    def send(self, data: bytes) -> None:
        if self._socket and self._sender:
            with contextlib.suppress(OSError):
                self._socket.sendto(data, self._sender)


class _LineEnds:
    """Adds the line end that apps leave out of a datagram. A serial bridge, which sends its own, is left alone."""

    def __init__(self) -> None:
        self._is_stream = False
        self._is_lines = False
        self._shape = b""

    def added(self, datagram: bytes) -> bytes:
        self._is_stream |= not self._is_lines and b"\n" in datagram
        if self._is_stream or not _UNENDED_TEXT.fullmatch(datagram):
            return datagram
        if self._is_lines:
            return datagram + b"\n"
        shape = datagram.translate(None, b"0123456789.-+e")
        self._is_lines, self._shape = len(shape) >= 3 and shape == self._shape, shape
        return b"\n%b\n" % datagram if self._is_lines else datagram
