"""What people are told beside the figures."""

from imu_drivers.doubts import is_plain_default


def notices(subject):
    """The sentences of the doubts and warnings of a Tracker or Summary."""
    return [*(doubt.message for doubt in subject.doubts if not is_plain_default(doubt)), *subject.warnings]
