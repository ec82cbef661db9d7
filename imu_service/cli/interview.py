"""`identify` on a live device: listens to it, and where that is not enough, asks the person who holds it."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing

from imu_drivers.errors import InputError, printable
from imu_drivers.readings import Readings
from imu_drivers.transports.connect import open_link
from imu_drivers.transports.discovery import PortScanner
from imu_drivers.transports.link import Link
from imu_service.cli.identity import Fact, Identity
from imu_service.core.convention import Convention
from imu_service.core.inference import infer
from imu_service.core.inference.survey import LOOK_AHEAD_ROWS
from imu_service.core.intake import is_raw
from imu_service.core.options import OptionError, Options
from imu_service.core.poses import POSES, PoseError, Poses
from imu_service.live.sources.spec import SourceSpec

LISTEN_S = 2.0  # after the first sample: enough to see a gyro move, if the sensor is being moved
HOLD_S = 0.6
MAX_HOLD_S = 5.0  # a slow sensor gets longer, to send a few samples
MIN_HOLD_ROWS = 3
MAX_TRIES = 3  # of each pose

_READ_S = 0.05


def identify_device(source: SourceSpec, options: Options, timeout_s: float, poses: bool | None) -> Identity:
    """`poses` None asks for them if the convention is open and someone is there to answer."""
    deadline_s = time.monotonic() + timeout_s
    _say(f"listening to {source.address} for up to {timeout_s:g} s")
    link = _scan(options, deadline_s) if source.kind == "auto" else open_link(source.address, options.hints)
    with closing(link):
        blocks = _listen(link, lambda rows: rows > 0 or time.monotonic() > deadline_s)
        if not any(map(len, blocks)):
            why = link.state.message or "nothing that holds an attitude arrived: check the device, or raise --timeout"
            raise InputError(f"found no IMU on {link.state.source} in {timeout_s:g} s: {why}")
        sensor = next(filter(len, blocks)).sensor
        end_s = time.monotonic() + LISTEN_S
        blocks += _listen(link, lambda rows: rows >= LOOK_AHEAD_ROWS or time.monotonic() > end_s)
        blocks = [block for block in blocks if block.sensor == sensor]
        identity = Identity.of(link.state.source, _origin(link, options), blocks, infer(blocks, options), options)
        if poses and all(map(is_raw, blocks)):
            raise OptionError("--poses is for a sensor that sends an attitude, and this one sends only raw readings")
        if poses or (poses is None and identity.assumed and sys.stdin is not None and sys.stdin.isatty()):
            found = _ask_for_poses(link, sensor, options)
            if found:
                return identity.with_poses(found)
            if poses:
                raise InputError("the input ended before the last pose: run identify in a terminal")
        return identity


def _scan(options: Options, deadline_s: float) -> Link:
    with closing(PortScanner(options.hints)) as scanner:
        while time.monotonic() < deadline_s:
            if links := scanner.poll(0.2):
                for other in links[1:]:
                    other.close()
                return links[0]
    raise InputError("no USB serial port is sending IMU data: run `imu-service ports`, and name the port")


def _origin(link: Link, options: Options) -> dict[str, Fact]:
    baud = {"baud": Fact.detected(link.state.baud, options.baud)} if link.state.baud else {}
    return {"protocol": Fact.detected(link.state.protocol, options.protocol), **baud}


def _listen(link: Link, enough: Callable[[int], bool]) -> list[Readings]:
    """`enough` is told the number of rows so far."""
    blocks, rows = [], 0
    while not enough(rows):
        if arrival := link.read(_READ_S):
            blocks += [block for block in arrival.readings if len(block) or block.warnings]
            rows += sum(map(len, arrival.readings))
    return blocks


def _ask_for_poses(link: Link, sensor: str | None, options: Options) -> Convention | None:
    """None if the input ends first."""
    _say(f"{len(POSES)} poses will show the convention. Go by the x, y and z arrows on the board. Ctrl+C stops.")
    poses, tries, connections = Poses(options), 0, link.state.connections
    while pose := poses.next:
        _say(f"pose {POSES.index(pose) + 1} of {len(POSES)}: {pose.instruction}. Hold it still, and press Enter.")
        if not _wait_for_enter(link):
            return None
        blocks = _hold(link)
        if link.state.connections != connections or not link.state.connected:
            raise InputError("the device was disconnected, and may have reset its heading: check the cable, and retry")
        try:
            poses.add([block for block in blocks if block.sensor == sensor])
            tries = 0
        except PoseError as error:
            if (tries := tries + 1) == MAX_TRIES:
                raise InputError(f"gave up on a pose, as {error}: check that the attitude follows the sensor") from None
            _say(f"That did not count: {error}.")
    try:
        return poses.convention()
    except PoseError as error:
        raise InputError(str(error)) from None


def _wait_for_enter(link: Link) -> bool:
    """Keeps reading meanwhile, so that what comes afterwards is fresh."""
    lines: list[str] = []
    # A thread, because Windows can't wait on the console and a port at once.
    reader = threading.Thread(target=lambda: lines.append(sys.stdin.readline()), daemon=True)
    reader.start()
    while reader.is_alive():
        link.read(_READ_S)
    return any(lines)


def _hold(link: Link) -> list[Readings]:
    start_s = time.monotonic()
    return _listen(link, lambda rows: time.monotonic() - start_s > (HOLD_S if rows >= MIN_HOLD_ROWS else MAX_HOLD_S))


def _say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)
