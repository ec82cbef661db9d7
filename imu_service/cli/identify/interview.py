"""`identify` on a live device: listens to it, and where that is not enough, asks the person who holds it."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from imu_drivers.errors import InputError, printable
from imu_drivers.readings import Floats, Readings
from imu_drivers.transports.discovery import PortScanner
from imu_drivers.transports.link import Link
from imu_service.cli.identify.identity import Fact, Identity, Observer
from imu_service.cli.identify.pictures import PICTURES
from imu_service.core.mount import HOLD_S, MAX_HOLD_S, MIN_HOLD_SAMPLES, PoseError
from imu_service.core.options import Options
from imu_service.core.poses import PoseFit, Poses, Reading
from imu_service.core.tracker import Tracker
from imu_service.live.sources.links import open_source
from imu_service.live.sources.spec import AUTO_ALL, SourceSpec

LISTEN_S = 2.0  # after the first sample: enough to see a gyro move, if the sensor is being moved
SETTLE_S = 0.15  # after Enter: samples of the move may still be on their way
MAX_TRIES = 3  # of each pose

_READ_S = 0.05
_AS_SENT = Reading("wxyz", False, "+z")


def identify_device(
    source: SourceSpec, options: Options, timeout_s: float, poses: bool | None, find_mount: bool
) -> Identity:
    """`poses` None asks for them if the convention is open and someone is there to answer."""
    deadline_s = time.monotonic() + timeout_s
    _say(f"listening to {source.address} for up to {timeout_s:g} s")
    link = _scan(source, options, deadline_s) if source.kind == "auto" else open_source(source, options.hints)
    with closing(link):
        identity = _listen(link, options, deadline_s, timeout_s)
        is_asked_for = poses or find_mount
        is_offered = poses is None and identity.assumed and sys.stdin is not None and sys.stdin.isatty()
        if not (is_asked_for or is_offered):
            return identity
        # A mount found under a guessed convention would be a guess too, so the turns come with it.
        with_turns = not identity.fused and bool(poses or (poses is None and identity.assumed))
        fit = _Interview(link, identity, options, with_turns).run()
        if fit is None and is_asked_for:
            raise InputError("the input ended before the last pose: run identify in a terminal")
        if fit and with_turns:
            identity = identity.with_reading(fit.reading)
        return identity.with_mount(fit.mount) if fit and (fit.needs_mount or find_mount) else identity


def _scan(source: SourceSpec, options: Options, deadline_s: float) -> Link:
    with closing(PortScanner(options.hints, opens_all=source.address == AUTO_ALL)) as scanner:
        while time.monotonic() < deadline_s:
            if links := scanner.poll(0.2):
                for other in links[1:]:
                    other.close()
                return links[0]
        why = "; ".join(scanner.messages) or "run `imu-service ports`, and name the port"
    raise InputError(f"no USB serial port is sending IMU data: {why}")


def _listen(link: Link, options: Options, deadline_s: float, timeout_s: float) -> Identity:
    """Of several sensors on one link, the first to send."""
    observer = Observer(options, look_ahead=False)
    for readings, arrival_s in _arrivals(link, lambda: observer.sample is not None or time.monotonic() > deadline_s):
        observer.feed(readings, arrival_s)
    end_s = time.monotonic() + (LISTEN_S if observer.sample else 0)
    for readings, arrival_s in _arrivals(link, lambda: time.monotonic() > end_s):
        observer.feed(readings, arrival_s)
    state = link.state
    if observer.sample is None:
        why = state.message or state.advice or "no attitude arrived: check the device, or raise --timeout"
        raise InputError(f"found no IMU on {state.source} in {timeout_s:g} s: {why}")
    baud = {"baud": Fact.detected(state.baud, options.baud)} if state.baud else {}
    identity = observer.identity(state.source, {"protocol": Fact.detected(state.protocol, options.protocol), **baud})
    return replace(identity, warnings=[*identity.warnings, state.advice]) if state.advice else identity


def _arrivals(link: Link, is_done: Callable[[], bool]) -> Iterator[tuple[Readings, float]]:
    while not is_done():
        if arrival := link.read(_READ_S):
            for readings in arrival.readings:
                yield readings, arrival.arrival_s


class _Interview:
    """The Tracker runs throughout, so that a fused attitude follows the sensor from one pose to the next."""

    def __init__(self, link: Link, identity: Identity, options: Options, with_turns: bool) -> None:
        self._link, self._sensor = link, identity.sensor
        # With all of this given, the judge can't change the reading between two poses.
        fixed = {name: fact.value for name, fact in identity.facts.items() if name in ("euler", "angle_unit")}
        fixed |= _AS_SENT._asdict() | dict.fromkeys(("frame", "north", "mount", "world"))
        self._tracker = Tracker.of(replace(options, **fixed))
        expected = _AS_SENT if identity.fused else identity.reading
        has_order = "quaternion" in identity.sends
        self._poses = Poses(expected, is_known=not identity.assumed, with_turns=with_turns, has_order=has_order)

    def run(self) -> PoseFit | None:
        """None if the input ends first."""
        poses, tries, link, connections = self._poses, 0, self._link, self._link.state.connections
        _say(f"{len(poses.wanted)} poses will show how the sensor sits in the object that carries it. Ctrl+C stops.")
        while pose := poses.next:
            print(PICTURES[pose.name], file=sys.stderr)
            number = f"pose {len(poses.held) + 1} of {len(poses.wanted)}"
            _say(f"{number}: {pose.instruction}. Hold it still, and press Enter.")
            if not self._wait_for_enter():
                return None
            quaternions = self._hold()
            if link.state.connections != connections or not link.state.connected:
                raise InputError("the device was disconnected, and may have reset its heading: check it, and retry")
            try:
                poses.add(quaternions)
                tries = 0
            except PoseError as error:
                if (tries := tries + 1) == MAX_TRIES:
                    raise InputError(f"gave up on a pose, as {error}; check that the sensor follows it") from None
                _say(f"That did not count: {error}.")
        try:
            return poses.fit()
        except PoseError as error:
            raise InputError(str(error)) from None

    def _attitudes(self, is_done: Callable[[], bool]) -> Iterator[Floats]:
        for readings, arrival_s in _arrivals(self._link, is_done):
            if readings.sensor == self._sensor:
                yield from self._tracker.feed_readings(readings, arrival_s).states.quaternion

    def _wait_for_enter(self) -> bool:
        """Keeps reading meanwhile, so that what comes afterwards is fresh."""
        lines: list[str] = []

        def wait() -> None:
            lines.append(sys.stdin.readline())
            time.sleep(SETTLE_S)

        reader = threading.Thread(target=wait, daemon=True)  # Windows can't wait on the console and a port at once
        reader.start()
        for _ in self._attitudes(lambda: not reader.is_alive()):
            pass
        return any(lines)

    def _hold(self) -> Floats:
        held: list[Floats] = []
        start_s = time.monotonic()

        def is_done() -> bool:
            return time.monotonic() - start_s > (HOLD_S if len(held) >= MIN_HOLD_SAMPLES else MAX_HOLD_S)

        for quaternion in self._attitudes(is_done):
            held.append(quaternion)  # one by one, since `is_done` counts them
        return np.array(held)


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
