"""A virtual serial device that plays a scenario in any wire protocol."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Self

import numpy as np

from imu_drivers.protocols.base import Encoder, Truth, WireProtocol
from imu_drivers.protocols.registry import PROTOCOL_NAMES, load_protocol
from imu_drivers.readings import Description, Floats
from imu_service import rotation
from imu_service.core.options import OptionError
from imu_service.core.states import AXIS_VECTORS
from imu_service.simulation.sensor import Samples, sample_blocks
from imu_service.simulation.settings import Simulation
from imu_service.simulation.terminal import PseudoTerminal

LONGEST_WAIT_S = 0.05  # so that unplugging is prompt at any sample rate


class VirtualDevice:
    """A context manager. The motion starts on entry, and goes on while the device is unplugged."""

    path: str  # the link, or else the port, which may come back under another name

    def __init__(
        self, protocol: str, scenario: str | Simulation = "demo", link: Path | None = None, hz: float | None = None
    ) -> None:
        if protocol not in PROTOCOL_NAMES:
            raise OptionError(f"--protocol takes one of {', '.join(PROTOCOL_NAMES)}, not {protocol!r}")
        self._protocol = load_protocol(protocol)
        self._samples = _timetable(self._protocol, _at_fitting_rate(self._protocol, scenario, hz))
        self._due_s, self._truth = next(self._samples)
        self._link = link
        self._started_s = 0.0
        self._unplugged = threading.Event()
        self._thread: threading.Thread | None = None
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        self._started_s = time.monotonic()
        self._connect()
        return self

    def __exit__(self, *exception: object) -> None:
        self.unplug()

    def plug(self) -> None:
        """Come back on a new port, freshly powered, at the present point of the motion."""
        if self._thread is None:
            self._unplugged.clear()
            for _ in self._due():
                pass  # skip the samples from while it was unplugged
            self._connect()

    def unplug(self) -> None:
        """Make the port vanish. Raises whatever may have stopped the device before."""
        if self._thread:
            self._unplugged.set()
            self._thread.join()
            self._thread = None
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def wait(self, duration_s: float | None = None) -> None:
        """Let it play for a time, or until it is interrupted or fails."""
        self._unplugged.wait(duration_s)

    def _connect(self) -> None:
        encoder = self._protocol.encoder()
        terminal = PseudoTerminal(self._link)
        self.path = str(self._link or terminal.name)
        self._thread = threading.Thread(target=self._run, args=(terminal, encoder), name="virtual device", daemon=True)
        self._thread.start()

    def _run(self, terminal: PseudoTerminal, encoder: Encoder) -> None:
        try:
            while not self._unplugged.is_set():
                request = terminal.read(min(max(self._due_s - self._elapsed_s(), 0), LONGEST_WAIT_S))
                for truth in self._due():  # first, so that even after a stall a poll gets the present attitude
                    terminal.write(encoder.encode(truth))
                if request:
                    terminal.write(encoder.answer(request))
        except Exception as error:
            self._failure = error
        finally:
            terminal.close()
            self._unplugged.set()

    def _due(self) -> Iterator[Truth]:
        """Take the samples whose time has come."""
        now_s = self._elapsed_s()
        while self._due_s <= now_s and not self._unplugged.is_set():
            yield self._truth
            self._due_s, self._truth = next(self._samples)

    def _elapsed_s(self) -> float:
        """Counting from one fixed start keeps delays from adding up."""
        return time.monotonic() - self._started_s


def _at_fitting_rate(protocol: WireProtocol, scenario: str | Simulation, hz: float | None) -> Simulation:
    settings = Simulation.parse(scenario, hz=hz) if isinstance(scenario, str) else scenario
    fixed_hz = protocol.description.hz
    if fixed_hz and fixed_hz != settings.sample_hz:
        raise OptionError(f"a {protocol.name} device always sends {fixed_hz:g} samples a second: use --hz {fixed_hz:g}")
    return settings


def _timetable(protocol: WireProtocol, settings: Simulation) -> Iterator[tuple[float, Truth]]:
    for block in sample_blocks(settings):
        yield from zip(block.arrival_t.tolist(), truths(block, protocol.description), strict=True)


def truths(block: Samples, description: Description) -> Iterator[Truth]:
    """The samples in a protocol's own world. The body's axes stay, so rates and spins are the same in all."""
    q = rotation.product(_from_enu(description), block.quaternion)
    if description.inverse:
        q = rotation.conjugate(q)
    # A zero quaternion is a glitch. A device that sends angles has it as zero angles.
    euler = rotation.to_euler(description.euler_sequence, np.where(q.any(axis=1, keepdims=True), q, [1, 0, 0, 0]))
    vectors = (map(tuple, column.tolist()) for column in (q, euler, block.gyro_dps, block.accel_g))
    return map(Truth, block.number.tolist(), block.t.tolist(), *vectors)


def _from_enu(description: Description) -> Floats:
    up = description.up or "+z"
    north = description.north or ("+y" if up == "+z" else "+x" if up == "-z" else "+z")  # any level axis will do
    northward, upward = AXIS_VECTORS[north], AXIS_VECTORS[up]
    return rotation.from_matrix(np.column_stack([np.cross(northward, upward), northward, upward]))
