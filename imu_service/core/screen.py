"""Moved to `norm_filter`."""

from imu_service.core.norm_filter import SLACK as SLACK
