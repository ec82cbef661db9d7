"""ROS 1 bags, and ROS 2 recordings in SQLite or MCAP. Each sensor_msgs/Imu, nested or not, is a sensor."""

from __future__ import annotations

from collections.abc import Generator
from pathlib import Path

from imu_drivers.errors import ContentError
from imu_drivers.formats.recording import Recording
from imu_drivers.formats.ros.bag import Bag
from imu_drivers.formats.ros.container import Container
from imu_drivers.formats.ros.db3 import Db3
from imu_drivers.formats.ros.mcap_file import Mcap
from imu_drivers.formats.ros.sensors import ImuCollector
from imu_drivers.hints import Hints
from imu_drivers.readings import Readings

_TOPICS_SHOWN = 6


def read(path: Path, hints: Hints) -> Recording:
    with path.open("rb") as file:
        magic = file.read(5)
    container = (Bag if magic == b"#ROSB" else Mcap if magic == b"\x89MCAP" else Db3)(path)
    return Recording(container.format, _blocks(container), lambda: container.progress)


def _blocks(container: Container) -> Generator[Readings, None, None]:
    sensors = ImuCollector()
    for message in container.messages():
        if sensors.add(message):
            yield from sensors.take()
    if not sensors:
        raise ContentError(_why_no_imu(container))
    warnings = [container.damage] if container.damage else []
    if silent := [topic.name for topic in container.topics if topic.imus and topic.name not in sensors.topic_names]:
        warnings.append(f"no messages were recorded on {', '.join(silent[:_TOPICS_SHOWN])}")
    yield from sensors.take(tuple(warnings))


def _why_no_imu(container: Container) -> str:
    if container.damage:
        return "is damaged or cut off before its first Imu message: copy or record it again"
    if silent := [topic.name for topic in container.topics if topic.imus]:
        return f"has no messages on {', '.join(silent[:_TOPICS_SHOWN])}: check that the driver ran while recording"
    if unknown := [topic for topic in container.topics if topic.may_hide_imu]:
        return (
            f"has no sensor_msgs/Imu, and no usable definition of {unknown[0].type} on {unknown[0].name}: "
            "if an Imu is inside it, convert the bag to MCAP with `ros2 bag convert` where that type is installed"
        )
    names = ", ".join(f"{topic.name} ({topic.type})" for topic in container.topics[:_TOPICS_SHOWN]) or "no topics"
    more = " and more" * (len(container.topics) > _TOPICS_SHOWN)
    return f"has no sensor_msgs/Imu, only {names}{more}: record the IMU's topic too"
