"""The former name of `MotionAnalyzer`."""

from imu_service.core.events.analyzer import MotionAnalyzer as Meter

__all__ = ["Meter"]
