"""A store of version 2 must open, whole, for ever. Never rewrite its sample: add one.

It is one run of `serve wheel=push --keep-turns --alert 'turns>1.5'`, with `min_degrees` set to 300 by request. The body
faced yaw 30°, was tared there, and turned 720°. The cursor `sample` has passed the first event.
"""

import json
import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
from pytest import approx

from imu_drivers.readings import Description, Readings
from imu_service.core.options import Options
from imu_service.live.service import Service
from imu_service.live.settings import ServiceSettings, parse_alert_rule

V2 = Path(__file__).with_name("v2")


def test_a_store_keeps_its_events_cursors_settings_tare_and_turns(tmp_path):
    shutil.copy(V2 / "spins.sqlite", tmp_path)
    announced = json.loads((V2 / "stored_events.json").read_text())
    alerts = [parse_alert_rule("turns>1.5")]
    with closing(
        Service(ServiceSettings(lambda _: Options(), data=tmp_path, durable=True, keep_turns=True, alerts=alerts))
    ) as service:
        store = service.hub.store
        stored = [event for _, event in store.events_after(0, 10)]
        assert [{name: now[name] for name in then} for now, then in zip(stored, announced, strict=True)] == announced
        assert [event["type"] for _, event in store.events_after(store.open_cursor("sample"), 10)] == [
            "spin_end",
            "trick",
        ]

        sensor = service.add_sensor("wheel", "push", "push")
        sensor.feed(Readings(Description(tick_s=0.01), ticks=np.arange(9.0), quaternion=np.eye(4)[[0] * 9]), 0)
        sensor.interrupt()
        state = sensor.latest.batch.last()
        assert (state["euler_deg"]["yaw"], state["turns"], sensor.options.min_degrees) == approx((-30, 2, 300))
        assert [alert["active"] for alert in service.alerts.describe()] == [True]
