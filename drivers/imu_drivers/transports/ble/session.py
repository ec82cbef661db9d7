"""Finds one Bluetooth LE device, connects, starts its stream, and does all that again after a loss.

This runs on the radio's loop. It only tells its listener what happens: the bytes are decoded on the reader's thread.
"""

from __future__ import annotations

import asyncio
import time
from collections import deque
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

from imu_drivers.transports.ble.profile import SMALLEST_PAYLOAD, Profile
from imu_drivers.transports.ble.radio import PROFILES, Radio, Sighting, why_no_bluetooth
from imu_drivers.transports.channel import ChannelError

if TYPE_CHECKING:
    from bleak import BleakClient

SURVEY_S = 1.5  # before the nearest is chosen: sensors advertise at least once a second
SEARCH_S = 6.0  # then the user is told, and a new scan begins
LOOK_EVERY_S = 0.1
CONNECT_TIMEOUT_S = 15.0
CALL_TIMEOUT_S = 5.0
SILENCE_S = 5.0  # after which a sensor is connected anew, since that restarts its stream
RETRY_S = 0.5
MAX_DISMISSED = 64
TRIES_BEFORE_COMPLAINT = 3  # a first connection often fails for no lasting reason


class SessionListener(Protocol):
    has_had_samples: bool

    def on_connected(self, sighting: Sighting, profile: Profile) -> None: ...

    def on_notification(self, uuid: str, payload: bytes) -> None: ...

    def on_failure(self, message: str) -> None: ...


class Session:
    """`wanted` is part of a name, an address, or empty for the nearest known sensor. It keeps to the first it uses."""

    def __init__(self, radio: Radio, wanted: str, hz: float | None, listener: SessionListener) -> None:
        self._radio, self._wanted, self._hz, self._listener = radio, wanted, hz, listener
        self._address: str | None = None
        self._connection: _Connection | None = None
        self._lost = asyncio.Event()  # of the latest connection
        self._failed_tries = 0
        self._dismissed: deque[str] = deque(maxlen=MAX_DISMISSED)

    async def run(self) -> None:
        """Until it is cancelled."""
        try:
            while True:
                try:
                    await self._attend(await self._find())
                except ChannelError as failure:
                    self._listener.on_failure(str(failure))
                await asyncio.sleep(RETRY_S)
        finally:
            self._radio.taken.discard(self._address or "")

    async def send(self, data: bytes) -> None:
        """To the device's serial line. What it won't take is dropped, since every request is repeated."""
        if (connection := self._connection) and connection.profile.serial_input:
            with suppress(Exception):
                for start in range(0, len(data), SMALLEST_PAYLOAD):
                    await connection.write(connection.profile.serial_input, data[start : start + SMALLEST_PAYLOAD])

    async def change_rate(self, hz: float | None) -> None:
        """A sensor is set to its rate as it connects, so it is connected anew."""
        is_new, self._hz = hz != self._hz, hz
        if is_new and self._connection and self._connection.profile.is_imu:
            self._lost.set()

    async def _find(self) -> Sighting:
        try:
            connected = next(filter(self._fits, await self._radio.left_connected()), None)
            found = self._claim(connected) if connected and self._is_meant(connected) else await self._scan()
        except Exception as error:  # each system's backend has errors of its own
            raise ChannelError(why_no_bluetooth(error)) from error
        if found:
            return found
        if connected:
            raise ChannelError(
                f"{connected.name} is connected to this machine already: stop the program that uses it, "
                f"or take it over with ble:{connected.address}"
            )
        what = self._address or (f"a device named {self._wanted!r}" if self._wanted else "a known sensor")
        raise ChannelError(
            f"{what} is not in reach of Bluetooth: turn it on, bring it near, and close any app that uses it; "
            "`imu-service ports --ble` shows what is there"
        )

    async def _scan(self) -> Sighting | None:
        since_s = time.monotonic()
        async with self._radio.scanning():
            while (waited_s := time.monotonic() - since_s) < SEARCH_S:
                found = next(filter(self._fits, self._radio.seen_since(since_s)), None)
                if found and (waited_s >= SURVEY_S or self._is_meant(found)):
                    return self._claim(found)
                await asyncio.sleep(LOOK_EVERY_S)
        return None

    def _claim(self, sighting: Sighting) -> Sighting:
        self._radio.taken.add(sighting.address)
        return sighting

    def _fits(self, sighting: Sighting) -> bool:
        if self._address:
            return sighting.address == self._address
        if sighting.address in self._radio.taken or sighting.address in self._dismissed:
            return False
        wanted = self._wanted.casefold()
        return any(wanted in text.casefold() for text in (sighting.name, sighting.address)) and bool(
            wanted or sighting.profile
        )

    def _is_meant(self, sighting: Sighting) -> bool:
        """Whether it has the wanted address. A name is not enough, since all sensors of one make may share it."""
        return sighting.address.casefold() == (self._address or self._wanted).casefold()

    async def _attend(self, sighting: Sighting) -> None:
        name, lost = f"{sighting.name} ({sighting.address})".lstrip(), asyncio.Event()
        self._lost = lost
        client = self._radio.bleak.BleakClient(sighting.device, lambda _: lost.set(), timeout=CONNECT_TIMEOUT_S)
        try:
            async with self._radio.connecting:
                await client.connect()
            lost.clear()  # bleak tries again by itself where the first attempt is aborted
            await self._stream(client, sighting, name, lost)
        except ChannelError:
            raise
        except Exception as error:
            self._failed_tries += 1
            if self._address or self._failed_tries >= TRIES_BEFORE_COMPLAINT:
                cause = str(error) or "no answer"
                raise ChannelError(
                    f"can't connect to {name} ({cause}): bring it near, or turn it off and on"
                ) from error
        finally:
            self._connection = None
            if not self._address:
                self._radio.taken.discard(sighting.address)
            with suppress(Exception):  # a device that is left connected does not advertise
                await asyncio.wait_for(client.disconnect(), CALL_TIMEOUT_S)

    async def _stream(self, client: BleakClient, sighting: Sighting, name: str, lost: asyncio.Event) -> None:
        profile = next((one for one in PROFILES if client.services.get_characteristic(one.characteristic)), None)
        if not profile:
            kinds = ", ".join(one.name for one in PROFILES)
            raise ChannelError(f"{name} has none of the services that can be read ({kinds}): name another device")
        self._address = sighting.address
        connection = self._connection = _Connection(client, profile, self._listener)
        self._listener.on_connected(sighting, profile)
        hz = self._hz
        await profile.start(connection, profile.rate_hz(hz))
        while client.is_connected and not await _is_set_within(lost, SILENCE_S):
            if profile.is_imu and not connection.heard.is_set():
                raise ChannelError(f"{name} is connected, but silent: charge it, or turn it off and on")
            if not (self._wanted or profile.is_imu or self._listener.has_had_samples):
                self._dismissed.append(sighting.address)
                self._address = None
                raise ChannelError(f"{name} sends no attitude, and was let go: name it if it is the sensor")
            connection.heard.clear()
        if hz != self._hz and client.is_connected:
            raise ChannelError(f"{name} is being set to the new rate")
        raise ChannelError(f"{name} is out of reach, or off: waiting for it to return")


class _Connection:
    """A Gatt."""

    def __init__(self, client: BleakClient, profile: Profile, listener: SessionListener) -> None:
        self.profile, self.heard = profile, asyncio.Event()
        self._client, self._listener = client, listener

    async def subscribe(self, uuid: str) -> None:
        def notified(_: object, payload: bytearray) -> None:
            self.heard.set()
            self._listener.on_notification(uuid, bytes(payload))

        await asyncio.wait_for(self._client.start_notify(uuid, notified), CALL_TIMEOUT_S)

    async def read(self, uuid: str) -> bytes:
        return bytes(await asyncio.wait_for(self._client.read_gatt_char(uuid), CALL_TIMEOUT_S))

    async def write(self, uuid: str, data: bytes) -> None:
        characteristic = self._client.services.get_characteristic(uuid)
        is_confirmed = characteristic is not None and "write" in characteristic.properties
        await asyncio.wait_for(self._client.write_gatt_char(uuid, data, response=is_confirmed), CALL_TIMEOUT_S)

    async def hears_within(self, seconds: float) -> bool:
        return await _is_set_within(self.heard, seconds)


async def _is_set_within(event: asyncio.Event, seconds: float) -> bool:
    with suppress(TimeoutError):
        await asyncio.wait_for(event.wait(), seconds)
    return event.is_set()
