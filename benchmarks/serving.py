"""The service on pseudo-terminals: latency and CPU against a bare relay, many sensors and clients, and start-up."""

from __future__ import annotations

import asyncio
import contextlib
import math
import os
import pty
import socket
import subprocess
import sys
import tempfile
import threading
import time
import tty
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import psutil
from results import COMMAND, Result, at_most, best_s, megabytes, seconds, within
from websockets.asyncio.client import connect

PEERS = str(Path(__file__).with_name("peers.py"))
# Seconds of warm-up, which go into finding each sensor's protocol and columns, and seconds that are measured.
TIMES_FOR_ONE_S, TIMES_FOR_MANY_S = (3, 8), (8, 20)
ROUNDS = 5  # in which ours and the relay take turns, since the machine's speed drifts
MIN_CLIENT_HZ = 55
TAGS = 1000  # a sample's number, modulo this, rides in its quaternion's length
SPIN_PERIOD_S = 4  # two turns in 2 s, then rest


class Devices:
    """Text sensors that all spin together once `start_spins` is called, and note when each sample was written."""

    def __init__(self, count: int, hz: int) -> None:
        self.hz, self.sent, self.sent_s = hz, 0, [0.0] * TAGS
        self._spins = range(0)
        self._ends = [pty.openpty() for _ in range(count)]
        for master, slave in self._ends:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self.paths = [os.ttyname(slave) for _, slave in self._ends]
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._send)
        self._thread.start()

    def start_spins(self, count: int) -> None:
        self._spins = range(self.sent + 1, self.sent + 1 + count * SPIN_PERIOD_S * self.hz)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()
        for end in sum(self._ends, ()):
            os.close(end)

    def _send(self) -> None:
        start_s = time.monotonic()
        while not self._stop.wait(max(0, start_s + self.sent / self.hz - time.monotonic())):
            phase_s = (self.sent - self._spins.start) / self.hz % SPIN_PERIOD_S if self.sent in self._spins else 0
            half, norm = math.pi * min(phase_s, 2), 1 + self.sent % TAGS * 1e-4
            line = (
                f"Quaternion: {norm * math.cos(half):.6f}, 0.000000, 0.000000, {norm * math.sin(half):.6f}\r\n".encode()
            )
            self.sent_s[self.sent % TAGS] = time.monotonic()
            for master, _ in self._ends:
                with contextlib.suppress(BlockingIOError):  # nobody reads yet
                    os.write(master, line)
            self.sent += 1


class Client:
    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self.latencies_s: list[float] = []
        self.offsets: set[int] = set()  # tag less seq: a lost sample changes it
        self.spins = 0

    async def listen(self, url: str) -> None:
        async with connect(url, proxy=None, compression=None, open_timeout=60) as stream:
            async for text in stream:
                self._take(str(text), time.monotonic())

    def _take(self, text: str, now_s: float) -> None:
        if text.startswith("{"):
            message = orjson.loads(text)
        else:
            message = {"type": "line", "norm": math.hypot(*map(float, text.partition(":")[2].split(",")))}
        self.spins += message["type"] == "spin_end"
        if "norm" in message:
            tag = round((message["norm"] - 1) * 1e4)
            self.latencies_s.append(now_s - self._devices.sent_s[tag])
            self.offsets.add((tag - message.get("seq", tag)) % TAGS)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextlib.contextmanager
def running(command: list[str], port: int, path: str) -> Iterator[psutil.Process]:
    """A server, once it answers this path with a success."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(6000):
                with contextlib.suppress(OSError):
                    opener.open(f"http://127.0.0.1:{port}{path}", timeout=10).close()
                    break
                time.sleep(0.005)
            else:
                raise RuntimeError(f"no answer from {command}")
            yield psutil.Process(process.pid)
        finally:
            process.kill()


async def watch(
    server: psutil.Process, devices: Devices, urls: list[str], warm_up_s: int, run_s: int
) -> dict[str, Any]:
    clients = [Client(devices) for _ in urls]
    tasks = [asyncio.create_task(client.listen(url)) for client, url in zip(clients, urls, strict=True)]
    await asyncio.sleep(warm_up_s)
    offsets_at_start = [max(len(client.offsets), 1) for client in clients]
    for client in clients:
        client.latencies_s.clear()
    devices.start_spins(run_s // SPIN_PERIOD_S)
    cpu_s = sum(server.cpu_times()[:2])
    await asyncio.sleep(run_s)
    cpu = (sum(server.cpu_times()[:2]) - cpu_s) / run_s
    if failed := [task.exception() for task in tasks if task.done()]:
        raise RuntimeError(f"a client was closed: {failed[0]!r}")
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    latencies_s = np.concatenate([client.latencies_s for client in clients])
    return {
        "cpu": cpu,
        "resident": server.memory_info().rss,
        "median_s": np.median(latencies_s),
        "p99_s": np.percentile(latencies_s, 99),
        "client_hz": len(latencies_s) / len(clients) / run_s,
        "whole_at_start": max(offsets_at_start) == 1,
        "whole": all(
            len(client.offsets) == offsets and client.spins == run_s // SPIN_PERIOD_S
            for client, offsets in zip(clients, offsets_at_start, strict=True)
        ),
    }


def run(sensors: int, hz: int, queries: list[str], times_s: tuple[int, int], relay: bool = False) -> dict[str, Any]:
    port = free_port()
    with contextlib.closing(Devices(sensors, hz)) as devices, tempfile.TemporaryDirectory() as data:
        ours = [*COMMAND, "serve", *devices.paths, "--port", str(port), "--data", data]
        command = [sys.executable, PEERS, "relay", devices.paths[0], str(port)] if relay else ours
        with running(command, port, "/docs" if relay else "/healthz") as server:
            urls = [f"ws://127.0.0.1:{port}/v1/stream?{query}" for query in queries]
            return asyncio.run(watch(server, devices, urls, *times_s))


def first_attitude() -> None:
    port = free_port()
    with running([*COMMAND, "serve", "sim:demo", "--port", str(port)], port, "/v1/attitude"):
        pass


def percent(fraction: float) -> str:
    return f"{fraction:.1%}"


def measure_one() -> Iterator[Result]:
    rounds = [[run(1, 100, ["hz=all"], TIMES_FOR_ONE_S, relay) for relay in (False, True)] for _ in range(ROUNDS)]
    ours, relay = (
        {figure: np.median([each[figure] for each in runs]) for figure in ("median_s", "cpu", "resident")}
        for runs in zip(*rounds, strict=True)
    )
    work = "serial line to websocket client at 100 Hz, median"
    yield within(work, ours["median_s"], "bare relay", relay["median_s"], 2, seconds)
    yield within("CPU for that sensor and client", ours["cpu"], "bare relay", relay["cpu"], 3, percent)
    yield at_most("its resident memory", ours["resident"], 120e6, megabytes)


def measure_many() -> Iterator[Result]:
    many = run(16, 400, [f"sensor=imu{client % 16}&hz=60" for client in range(100)], TIMES_FOR_MANY_S)
    work = "16 sensors at 400 Hz, 100 clients at 60 Hz"
    yield at_most(f"{work}: p99 latency", many["p99_s"], 0.05, seconds)
    client_hz, met = f"{many['client_hz']:.0f}", many["client_hz"] >= MIN_CLIENT_HZ
    yield Result(f"{work}: states a second for each client", client_hz, "", "", f"{MIN_CLIENT_HZ} or more", met)
    load = f"{percent(many['cpu'])} CPU, {megabytes(many['resident'])}"
    yield Result(f"{work}: lost samples or spins", "none" if many["whole"] else "some", "", load, "none", many["whole"])
    whole = many["whole_at_start"]
    yield Result(f"{work}: lost samples while all start at once", "none" if whole else "some", "", "", "none", whole)


def measure_start() -> Iterator[Result]:
    help_s, attitude_s, imports_s = best_s(
        lambda: subprocess.check_output([*COMMAND, "--help"]),
        first_attitude,
        lambda: subprocess.check_output([sys.executable, "-c", "import fastapi, uvicorn, numpy"]),
    )
    peer = "importing FastAPI, uvicorn and NumPy"
    yield within("`--help`", help_s, peer, imports_s, 0.5, seconds)
    yield within("start until the first attitude", attitude_s, peer, imports_s, 2, seconds)
