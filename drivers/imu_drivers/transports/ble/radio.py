"""The machine's Bluetooth, shared by all links: one event loop on a thread of its own, and one scan at a time."""

from __future__ import annotations

import asyncio
import logging
import sys
import threading
import time
from collections.abc import AsyncIterator, Coroutine
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

from imu_drivers.errors import InputError, import_extra, printable
from imu_drivers.transports.ble.movella_dot import MOVELLA_DOT
from imu_drivers.transports.ble.movesense import MOVESENSE
from imu_drivers.transports.ble.profile import Profile
from imu_drivers.transports.ble.serial_devices import HM10, NORDIC_UART, WITMOTION
from imu_drivers.transports.ble.thingy import THINGY

if TYPE_CHECKING:
    from bleak import BleakScanner
    from bleak.backends.device import BLEDevice
    from bleak.backends.scanner import AdvertisementData

PROFILES = (WITMOTION, MOVELLA_DOT, MOVESENSE, THINGY, NORDIC_UART, HM10)  # a sensor may have a serial service too
MAX_SIGHTINGS = 1024  # phones change their address every few minutes; the oldest are forgotten
MAX_SCAN_S = 5.0  # an older scan is restarted, since it ends unnoticed when the adapter is turned off and on
CALL_TIMEOUT_S = 10.0  # for the system's Bluetooth service to start or stop a scan

Result = TypeVar("Result")


@dataclass(frozen=True)
class Sighting:
    """A device that is advertising."""

    address: str
    name: str
    rssi_dbm: int
    profile: Profile | None  # what it seems to be; only a connection tells for sure
    device: BLEDevice = field(repr=False)
    seen_s: float = field(default_factory=time.monotonic)


class Radio:
    """Only `run` may be called from other threads. All else runs on the radio's own loop."""

    def __init__(self) -> None:
        self.bleak = import_extra("bleak", "ble", "Bluetooth")
        logging.getLogger("bleak").setLevel(logging.ERROR)  # what matters of its warnings becomes a link's message
        self.sightings: dict[str, Sighting] = {}
        self.taken: set[str] = set()  # the addresses that links have chosen
        self.connecting = asyncio.Lock()  # an adapter makes one connection at a time
        self._switching = asyncio.Lock()
        self._scanner: BleakScanner | None = None
        self._watchers, self._scan_start_s = 0, 0.0
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, name="bluetooth", daemon=True).start()

    def run(self, work: Coroutine[Any, Any, Result]) -> Future[Result]:
        return asyncio.run_coroutine_threadsafe(work, self._loop)

    @asynccontextmanager
    async def scanning(self) -> AsyncIterator[None]:
        """`sightings` fills while anyone is in here. A scan takes air time from the sensors that are streaming."""
        async with self._switching:
            if time.monotonic() - self._scan_start_s > MAX_SCAN_S:
                await self._stop_scan()
            if not self._scanner:
                scanner = self.bleak.BleakScanner(self._note)
                await asyncio.wait_for(scanner.start(), CALL_TIMEOUT_S)
                self._scanner, self._scan_start_s = scanner, time.monotonic()
            self._watchers += 1
        try:
            yield
        finally:
            self._watchers -= 1
            async with self._switching:
                if not self._watchers:
                    await self._stop_scan()

    def seen_since(self, since_s: float) -> list[Sighting]:
        """Known sensors first, then serial adapters; among each, the nearest first."""
        recent = (sighting for sighting in self.sightings.values() if sighting.seen_s >= since_s)
        return sorted(
            recent, key=lambda one: (not one.profile, not (one.profile and one.profile.is_imu), -one.rssi_dbm)
        )

    async def left_connected(self) -> list[Sighting]:
        """The devices that are still connected to this machine, as after a killed program. They don't advertise."""
        adapter = await self.bleak.BleakAdapter.get()
        return [
            Sighting(device.address, printable(device.name or ""), 0, profile, device)
            for profile in PROFILES
            for device in await adapter.get_connected_devices([profile.service])
        ]

    async def _stop_scan(self) -> None:
        scanner, self._scanner = self._scanner, None
        if scanner:
            with suppress(Exception):  # the adapter is gone, which the next scan will tell
                await asyncio.wait_for(scanner.stop(), CALL_TIMEOUT_S)

    def _note(self, device: BLEDevice, advertisement: AdvertisementData) -> None:
        name = advertisement.local_name or device.name or ""
        services = advertisement.service_uuids
        likely = (
            one
            for one in PROFILES
            if (one.advertised_service or one.service) in services or one.advertised_name.search(name)
        )
        self.sightings.pop(device.address, None)
        self.sightings[device.address] = Sighting(
            device.address, printable(name), advertisement.rssi, next(likely, None), device
        )
        if len(self.sightings) > MAX_SIGHTINGS:
            del self.sightings[next(iter(self.sightings))]


@cache
def the_radio() -> Radio:
    """Raises InputError without the extra."""
    return Radio()


def scan(seconds: float) -> list[Sighting]:
    """Connects to nothing. Raises InputError where Bluetooth can't be used."""
    radio = the_radio()

    async def listen() -> list[Sighting]:
        since_s = time.monotonic()
        async with radio.scanning():
            await asyncio.sleep(seconds)
        return radio.seen_since(since_s)

    try:
        return radio.run(listen()).result()
    except Exception as error:  # each system's backend has errors of its own
        raise InputError(why_no_bluetooth(error)) from error


def why_no_bluetooth(error: Exception) -> str:
    """For a scan that could not start."""
    told = f"{type(error).__name__} {getattr(error, 'reason', '')} {error}"
    if sys.platform != "linux":
        return printable(
            f"Bluetooth can't be used ({error}): turn it on, and allow it for your terminal in the settings"
        )
    if any(sign in told for sign in ("AccessDenied", "NotAuthorized", "DENIED", "PermissionError")):
        return "no permission to use Bluetooth: run `sudo usermod -aG bluetooth $USER`, then log out and in again"
    if any(sign in told for sign in ("No powered", "NotReady")):
        return "Bluetooth is off: run `sudo rfkill unblock bluetooth && bluetoothctl power on`"
    if "No Bluetooth adapters" in told:
        return "this machine has no Bluetooth LE adapter: plug one in; `bluetoothctl list` shows it"
    return (
        "the Bluetooth service does not answer: run `sudo apt install bluez && sudo systemctl enable --now bluetooth`; "
        "a container needs the host's /run/dbus"
    )
