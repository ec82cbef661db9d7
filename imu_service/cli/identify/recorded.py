"""`identify` on a recording or a simulation."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from imu_drivers.errors import InputError
from imu_drivers.formats.registry import open_recording
from imu_drivers.protocols.registry import PROTOCOL_NAMES
from imu_drivers.readings import Readings
from imu_service.cli.identify.identity import Fact, Identity, Observer
from imu_service.core.options import Options
from imu_service.live.sources.spec import SourceSpec

SIMULATED_S = 30.0
MAX_HELD_ROWS = 1_000_000  # of all sensors together, while their starts are being judged


def identify_simulation(source: SourceSpec, options: Options) -> list[Identity]:
    from imu_service.simulation.source import simulated_readings

    blocks = simulated_readings(source.address, SIMULATED_S, options.hz)
    return _identify(f"sim:{source.address}", {"format": Fact("simulation", "given")}, blocks, options)


def identify_file(source: SourceSpec, options: Options) -> list[Identity]:
    recording = open_recording(Path(source.address), options.hints)
    kind = "protocol" if options.protocol or _is_capture(source, options, recording.format) else "format"
    with closing(recording.blocks) as blocks:
        return _identify(source.address, {kind: Fact.detected(recording.format, options.protocol)}, blocks, options)


def _is_capture(source: SourceSpec, options: Options, name: str) -> bool:
    """A vendor's table may be named like its protocol, and --protocol would then find nothing in it."""
    if name == "text" or name not in PROTOCOL_NAMES:
        return name == "text"
    try:
        with closing(open_recording(Path(source.address), replace(options.hints, protocol=name)).blocks) as blocks:
            return any(map(len, blocks))
    except InputError:
        return False


def _identify(name: str, origin: dict[str, Fact], blocks: Iterable[Readings], options: Options) -> list[Identity]:
    """Read to the end, since a sensor or a doubt can turn up anywhere."""
    observers: defaultdict[str | None, Observer] = defaultdict(lambda: Observer(options, look_ahead=True))
    for block in blocks:
        observers[block.sensor].feed(block)
        if sum(observer.tracker.held_rows for observer in observers.values()) > MAX_HELD_ROWS:
            for observer in observers.values():
                observer.tracker.release()
    identities = [observer.identity(name, origin) for observer in observers.values() if observer.sample]
    if not identities:
        raise InputError(f"{name} holds no samples: check the file, or name its columns with --columns")
    return identities
