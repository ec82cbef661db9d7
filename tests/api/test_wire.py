"""Frames that other threads write to a socket, among the loop's own. The websockets library reads them back."""

import asyncio
import socket
import sys
import threading

import pytest
from websockets.frames import Opcode
from websockets.protocol import Protocol, Side

from imu_service.api.wire import Wire

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="a socket is no file descriptor there")

PING = b"\x89\x02hi"


def frames_after(work):
    """What the far end has got once `work(wire, start_reading)` is done."""
    near, far = socket.socketpair()
    near.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    client = Protocol(Side.CLIENT, max_size=None)
    reader = threading.Thread(target=lambda: [client.receive_data(data) for data in iter(lambda: far.recv(999), b"")])

    async def run():
        transport, _ = await asyncio.get_running_loop().create_connection(asyncio.Protocol, sock=near)
        wire = Wire(transport, lambda: True)
        await work(wire, reader.start)
        wire.write(b"")
        wire.detach()
        transport.close()
        await asyncio.to_thread(reader.join)

    with far:
        asyncio.run(run())
    assert client.parser_exc is None
    return [(frame.opcode, bytes(frame.data).decode()) for frame in client.events_received()]


def test_messages_of_every_length_arrive_whole():
    texts = ["", "λ" * 62 + "a", "λ" * 63, "a" * 65_535, "a" * 65_536]

    async def work(wire, start_reading):
        start_reading()
        assert wire.send_at_once(texts)

    assert frames_after(work) == [(Opcode.TEXT, text) for text in texts]


def test_nothing_gets_between_the_parts_of_a_frame():
    async def work(wire, start_reading):
        assert wire.send_at_once(["a" * 100_000])  # far more than the socket takes
        assert not wire.send_at_once(["too early"])
        wire.write(PING)
        assert not wire.send_at_once(["still too early"])
        start_reading()

    assert frames_after(work) == [(Opcode.TEXT, "a" * 100_000), (Opcode.PING, "hi")]


def test_a_thread_and_the_loop_write_at_once_to_a_socket_that_keeps_filling():
    texts = [f"{number} " * (number % 9 * 300) for number in range(300)]

    async def work(wire, start_reading):
        def send_all():
            for text in texts:
                while not wire.send_at_once([text]):
                    threading.Event().wait(0.0005)

        start_reading()
        sending = asyncio.create_task(asyncio.to_thread(send_all))
        while not sending.done():
            wire.write(PING)
            await asyncio.sleep(0.0005)
        await sending

    frames = frames_after(work)
    assert [text for opcode, text in frames if opcode is Opcode.TEXT] == texts
    assert {text for opcode, text in frames if opcode is not Opcode.TEXT} == {"hi"}


def test_nothing_is_written_once_the_socket_is_given_up():
    async def work(wire, start_reading):
        start_reading()
        wire.detach()
        assert not wire.send_at_once(["late"])

    assert frames_after(work) == []
