"""The Prometheus metrics, read from the service when they are asked for."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Info, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from imu_service.core.events.event import KINDS
from imu_service.core.records import Json
from imu_service.live.service import Service

# For each sensor: the kind, the name, the help text, and how to read it from the Sensor object.
_PER_SENSOR: list[tuple[type[CounterMetricFamily | GaugeMetricFamily], str, str, Callable[[Json], float]]] = [
    (GaugeMetricFamily, "imu_streaming", "1 while the sensor streams.", lambda s: s["status"] == "streaming"),
    (GaugeMetricFamily, "imu_sample_rate_hz", "The measured sample rate.", lambda s: s["hz"] or 0),
    (CounterMetricFamily, "imu_samples", "Samples accepted.", lambda s: s["samples"]),
    (CounterMetricFamily, "imu_reconnects", "Times that the link was opened again.", lambda s: s["reconnects"]),
    (GaugeMetricFamily, "imu_turns_breaks", "Breaks since the turns were set.", lambda s: s["turns_breaks"]),
    (GaugeMetricFamily, "imu_doubts", "Doubts about its numbers.", lambda s: len(s["doubts"])),
    (GaugeMetricFamily, "imu_recording", "1 while the sensor is recorded.", lambda s: bool(s["recording"])),
    (
        GaugeMetricFamily,
        "imu_recording_failing",
        "1 while its recording can't be written.",
        lambda s: bool(s["recording"] and s["recording"]["error"]),
    ),
]


def exposition(service: Service, clients: int, version: str) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    Info("imu_build", "The version of imu-service.", registry=registry).info({"version": version})
    registry.register(_ServiceCollector(service, clients))
    return generate_latest(registry)


class _ServiceCollector(Collector):
    def __init__(self, service: Service, clients: int) -> None:
        self._service, self._clients = service, clients

    def collect(self) -> Iterator[Metric]:
        hub, lost_states = self._service.hub, self._service.recordings.lost_states
        yield GaugeMetricFamily("imu_stream_clients", "Websocket clients connected.", self._clients)
        unstored = hub.unstored()
        for kind in KINDS.values():
            name = f"imu_{kind.plural}"
            yield CounterMetricFamily(name, f"{kind.plural.title()} stored since the start.", hub.stored[kind])
            yield GaugeMetricFamily(f"{name}_unstored", "Those that wait for the store.", unstored[kind])
            yield CounterMetricFamily(f"{name}_lost", "Those dropped after waiting too long.", hub.lost[kind])
        yield CounterMetricFamily("imu_recording_lost_states", "States that could not be written.", lost_states)
        yield from self._per_sensor()
        yield from self._per_latest_state()
        if self._service.brokers:
            yield from self._per_broker()
        if self._service.outputs:
            yield from self._per_output()
        active = GaugeMetricFamily("imu_alert_active", "1 while the alert is active.", labels=["sensor", "rule"])
        for alert in self._service.alerts.describe():
            active.add_metric([alert["sensor"], alert["rule"]], alert["active"])
        yield active

    def _per_output(self) -> Iterator[Metric]:
        sent = CounterMetricFamily("imu_output_sent", "Messages sent.", labels=["output"])
        dropped = CounterMetricFamily("imu_output_dropped", "Messages dropped, or refused for good.", labels=["output"])
        failing = GaugeMetricFamily("imu_output_failing", "1 while its receiver takes nothing.", labels=["output"])
        for output in self._service.outputs:
            sent.add_metric([output.name], output.sent)
            dropped.add_metric([output.name], output.dropped)
            failing.add_metric([output.name], output.failing)
        yield from (sent, dropped, failing)

    def _per_broker(self) -> Iterator[Metric]:
        connected = GaugeMetricFamily("imu_mqtt_connected", "1 while the broker is connected.", labels=["broker"])
        connections = CounterMetricFamily("imu_mqtt_connections", "Times that it was connected.", labels=["broker"])
        received = CounterMetricFamily("imu_mqtt_received", "Messages from the broker.", labels=["broker"])
        dropped = CounterMetricFamily("imu_mqtt_dropped", "Those that were not used.", labels=["broker", "reason"])
        for broker in self._service.brokers:
            connected.add_metric([broker.url], broker.connected)
            connections.add_metric([broker.url], broker.connections)
            received.add_metric([broker.url], broker.received)
            for reason, count in dict(broker.dropped).items():
                dropped.add_metric([broker.url, reason], count)
        yield from (connected, connections, received, dropped)

    def _per_sensor(self) -> Iterator[Metric]:
        sensors = self._service.hub.sensors
        descriptions = {name: sensor.describe() for name, sensor in sensors.items()}
        for kind, metric_name, help, read in _PER_SENSOR:
            metric = kind(metric_name, help, labels=["sensor"])
            for name, description in descriptions.items():
                metric.add_metric([name], read(description))
            yield metric

        rejected = CounterMetricFamily("imu_rejected", "Samples and frames rejected.", labels=["sensor", "reason"])
        for name, description in descriptions.items():
            for reason, count in description["rejected"].items():
                rejected.add_metric([name, reason], count)
        yield rejected

    def _per_latest_state(self) -> Iterator[Metric]:
        age = GaugeMetricFamily("imu_sample_age_seconds", "Since the latest sample came.", labels=["sensor"])
        turns = GaugeMetricFamily("imu_turns", "Turns about the vertical.", labels=["sensor"])
        tilt = GaugeMetricFamily("imu_tilt_degrees", "The angle from level.", labels=["sensor"])
        for name, sensor in self._service.hub.sensors.items():
            if latest := sensor.latest:
                state = latest.batch.last()
                age.add_metric([name], time.monotonic() - latest.arrival_s)
                turns.add_metric([name], state["turns"])
                tilt.add_metric([name], state["tilt_deg"])
        yield from (age, turns, tilt)
