"""BlueZ as bleak sees it, on a private D-Bus, with sensors behind it that follow their makers' descriptions."""

import asyncio
import itertools
import shutil
import struct
import subprocess
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from tests.links.fake_chips import counts
from tests.links.wearer import G

ADAPTER = "/org/bluez/hci0"
DEVICE, CHARACTERISTIC = "org.bluez.Device1", "org.bluez.GattCharacteristic1"
_SIGNATURES = {bool: "b", str: "s", int: "n", list: "as", bytes: "ay"}
_CONFIGURATION = """<busconfig><listen>unix:path={}/bus</listen><auth>EXTERNAL</auth><policy context="default">
<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>"""
_numbers = itertools.count(1)


class Peripheral:
    """`stream` gives the notifications of one tick. They are sent where subscribed to, cut to `payload_bytes`."""

    name, service, characteristics, advertised, hz = "Lamp", "0000180f-0000-1000-8000-00805f9b34fb", (), (), 10

    def __init__(self, motion=None, name=None, rssi=-60, payload_bytes=244):
        self.motion, self.name, self.rssi, self.payload_bytes = motion, name or self.name, rssi, payload_bytes
        self.address = "C0:00:00:00:{:02X}:{:02X}".format(*divmod(next(_numbers), 256))
        self.path = f"{ADAPTER}/dev_{self.address.replace(':', '_')}"
        self.writes, self.subscribed, self.is_on, self.streaming = [], set(), True, None

    def write(self, uuid, data):
        self.writes.append(data)

    def stream(self, now_s):
        return []


class WitMotion(Peripheral):
    uuid = "0000{}-0000-1000-8000-00805f9a34fb".format
    name, service, characteristics = "WT901BLE68", uuid("ffe5"), (uuid("ffe4"), uuid("ffe9"))
    hz = 10 / 4

    def write(self, uuid, data):
        if self.writes[-1:] == [bytes.fromhex("ffaa6988b5")] and data[:3] == bytes.fromhex("ffaa03"):
            self.hz = {6: 10, 7: 20, 8: 50, 9: 100, 11: 200}[data[3]] / 4
        super().write(uuid, data)

    def stream(self, now_s):
        frames = b""
        for felt in (self.motion.at(now_s - back / 4 / self.hz) for back in (3, 2, 1, 0)):
            angles = counts(felt.rotation.as_euler("xyz", degrees=True), 32768 / 180)
            frames += struct.pack("<2s9h", b"Ua", *counts(felt.accel_g, 2048), *counts(felt.gyro_dps, 16.384), *angles)
        return [(self.characteristics[0], frames)]


class MovellaDot(Peripheral):
    uuid = "1517{}-4947-11e9-8646-d663bd873d93".format
    name, service, characteristics = "Movella DOT", uuid(2000), tuple(map(uuid, (2001, 2002, 2003, 2004)))
    hz, modes, mode = 60, (24, 26), None

    def write(self, uuid, data):
        self.mode = data[2] if data[:2] == b"\x01\x01" and data[2] in self.modes else None

    def stream(self, now_s):
        felt = self.motion.at(now_s)
        start = struct.pack("<I4f", round(now_s * 1e6) % 2**32, *felt.wxyz)
        accel, gyro = struct.pack("<3f", *felt.accel_g * G), struct.pack("<3f", *felt.gyro_dps)
        payloads = {
            26: [(self.characteristics[1], (start + accel + gyro).ljust(63, b"\0"))],
            24: [(self.characteristics[2], (start + gyro).ljust(40, b"\0"))],
        }
        return payloads.get(self.mode, [])


class Movesense(Peripheral):
    uuid = "3480{}-7185-4d5d-b431-630e7050e8f0".format
    name, service, characteristics = "Movesense 204730000081", uuid(2252), (uuid("0001"), uuid("0002"))
    hz, reference = 104 / 8, None

    def write(self, uuid, data):
        rates = {b"/Meas/IMU6/%d" % rate: rate for rate in (13, 26, 52, 104, 208, 416)}
        if data[:1] == b"\x01" and data[2:] in rates:
            self.reference, self.hz = data[1:2], rates[data[2:]] / 8

    def stream(self, now_s):
        if not self.reference:
            return []
        times_s = [now_s - back / 8 / self.hz for back in range(7, -1, -1)]
        felt = [self.motion.at(time_s) for time_s in times_s]
        values = [value for one in felt for value in one.accel_g * G] + [
            value for one in felt for value in one.gyro_dps
        ]
        message = struct.pack("<I48f", int(times_s[0] * 1000) % 2**32, *values)
        parts = (b"\x02" + self.reference + message[:150], b"\x03" + self.reference + message[150:])
        return [(self.characteristics[1], part) for part in parts]


class Thingy(Peripheral):
    uuid = "ef68{}-9b35-4933-9b10-52ffa9740042".format
    name, service, characteristics, advertised = "Left", uuid("0400"), (uuid("0401"), uuid("0404")), (uuid("0100"),)
    value = bytes.fromhex("E803 F401 F401 0A00 01")

    def write(self, uuid, data):
        super().write(uuid, data)
        self.value, self.hz = data, data[6]

    def stream(self, now_s):
        quaternion = (round(part * 2**30) for part in self.motion.at(now_s).wxyz)
        return [(self.characteristics[1], struct.pack("<4i", *quaternion))]


class NordicUart(Peripheral):
    """A sketch's lines, in pieces of 20 bytes."""

    uuid = "6e40{}-b5a3-f393-e0a9-e50e24dcca9e".format
    name, service, characteristics = "Feather", uuid("0001"), (uuid("0002"), uuid("0003"))
    advertised, hz, waits_for_a_byte = (service,), 50, False

    def stream(self, now_s):
        if self.waits_for_a_byte and not self.writes:
            return []
        line = b"time_ms: %d qW: %.4f qX: %.4f qY: %.4f qZ: %.4f\r\n" % (now_s * 1000, *self.motion.at(now_s).wxyz)
        return [(self.characteristics[-1], line[start : start + 20]) for start in range(0, len(line), 20)]


class Hm10(NordicUart):
    uuid = "0000{}-0000-1000-8000-00805f9b34fb".format
    name, service, characteristics, advertised = "HMSoft", uuid("ffe0"), (uuid("ffe1"),), ()


class FakeBluez:
    def __init__(self, address):
        self.peripherals, self.refusal, self.is_discovering = [], None, False
        self._objects = {ADAPTER: {"org.bluez.Adapter1": {"Powered": True, "Roles": ["central"]}}}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(address), self._loop).result(30)

    def add(self, *peripherals):
        self.peripherals = [*self.peripherals, *peripherals]

    def switch_off(self, peripheral):
        peripheral.is_on = False
        self._loop.call_soon_threadsafe(self._disconnect, peripheral)

    def set_powered(self, is_powered):
        self._loop.call_soon_threadsafe(self._change, ADAPTER, "org.bluez.Adapter1", {"Powered": is_powered})

    def close(self):
        asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result(30)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _start(self, address):
        self._bus = await MessageBus(address).connect()
        self._bus.add_message_handler(self._answer)
        await self._bus.request_name("org.bluez")
        self._advertising = asyncio.create_task(self._advertise())

    async def _stop(self):
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._bus.disconnect()

    def _answer(self, call):
        if call.message_type != MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            objects = {path: _typed(interfaces) for path, interfaces in self._objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [objects])
        if self.refusal:
            return Message.new_error(call, self.refusal, "refused")
        peripheral = next((one for one in self.peripherals if call.path.startswith(one.path)), None)
        uuid = self._objects.get(call.path, {}).get(CHARACTERISTIC, {}).get("UUID")
        match call.member:
            case "StartDiscovery" | "StopDiscovery":
                self.is_discovering = call.member == "StartDiscovery"
            case "Connect" if not peripheral.is_on:
                return Message.new_error(call, "org.bluez.Error.Failed", "Software caused connection abort")
            case "Connect":
                self._connect(peripheral)
            case "Disconnect":
                self._disconnect(peripheral)
            case "StartNotify":
                peripheral.subscribed.add(uuid)
            case "WriteValue":
                peripheral.write(uuid, bytes(call.body[0]))
            case "ReadValue":
                return Message.new_method_return(call, "ay", [peripheral.value])
        return Message.new_method_return(call)

    async def _advertise(self):
        while True:
            await asyncio.sleep(0.05)
            for one in self.peripherals:
                if self.is_discovering and one.is_on and not one.streaming:
                    names = {"Address": one.address, "Name": one.name, "Alias": one.name, "Adapter": ADAPTER}
                    flags = dict.fromkeys(("Connected", "ServicesResolved", "Paired"), False)
                    self._publish(one.path, DEVICE, names | flags | {"UUIDs": list(one.advertised)})
                    self._change(one.path, DEVICE, {"RSSI": one.rssi})

    def _connect(self, one):
        self._change(one.path, DEVICE, {"Connected": True})
        service = f"{one.path}/service0010"
        self._publish(service, "org.bluez.GattService1", {"UUID": one.service, "Device": one.path, "Primary": True})
        paths = {uuid: f"{service}/char{0x11 + 2 * place:04x}" for place, uuid in enumerate(one.characteristics)}
        for uuid, path in paths.items():
            self._publish(
                path, CHARACTERISTIC, {"UUID": uuid, "Service": service, "Flags": ["read", "write", "notify"]}
            )
        self._change(one.path, DEVICE, {"UUIDs": [one.service], "ServicesResolved": True})
        one.streaming = asyncio.create_task(self._stream(one, paths))

    def _disconnect(self, one):
        if one and one.streaming:
            one.streaming.cancel()
            one.streaming, one.subscribed = None, set()
            self._change(one.path, DEVICE, {"ServicesResolved": False, "Connected": False})

    async def _stream(self, one, paths):
        due_s = time.monotonic()
        while True:
            await asyncio.sleep(due_s - time.monotonic())
            for uuid, payload in one.stream(due_s):
                if uuid in one.subscribed:
                    self._change(paths[uuid], CHARACTERISTIC, {"Value": payload[: one.payload_bytes]})
            due_s += 1 / one.hz

    def _publish(self, path, interface, properties):
        if path not in self._objects:
            self._objects[path] = {interface: properties}
            body = [path, _typed(self._objects[path])]
            manager = "org.freedesktop.DBus.ObjectManager"
            self._bus.send(Message.new_signal("/", manager, "InterfacesAdded", "oa{sa{sv}}", body))

    def _change(self, path, interface, changes):
        self._objects[path][interface].update(changes)
        body = [interface, _typed({interface: changes})[interface], []]
        self._bus.send(
            Message.new_signal(path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as", body)
        )


def _typed(interfaces):
    return {
        interface: {name: Variant(_SIGNATURES[type(value)], value) for name, value in properties.items()}
        for interface, properties in interfaces.items()
    }


@contextmanager
def private_bus():
    """Gives its address. The folder's name is short, since a socket's path must be."""
    if not shutil.which("dbus-daemon"):
        pytest.skip("dbus-daemon is not on PATH (on Debian: apt-get install dbus-daemon)")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bus.conf").write_text(_CONFIGURATION.format(folder))
        command = ["dbus-daemon", f"--config-file={folder}/bus.conf", "--nofork", "--print-address"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as daemon:
            try:
                yield daemon.stdout.readline().strip()
            finally:
                daemon.kill()
