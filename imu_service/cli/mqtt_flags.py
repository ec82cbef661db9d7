"""The earlier names of `publish_flags`."""

from imu_service.cli.publish_flags import add_publish_flags as add_mqtt_flags
from imu_service.cli.publish_flags import checked_login
from imu_service.cli.publish_flags import publishing as publishing_if_asked

__all__ = ["add_mqtt_flags", "checked_login", "publishing_if_asked"]
