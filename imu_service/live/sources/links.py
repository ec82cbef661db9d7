"""From a SOURCE to its Link, for every command that reads a device."""

from __future__ import annotations

from imu_drivers.errors import import_extra
from imu_drivers.hints import Hints
from imu_drivers.transports.connect import open_link
from imu_drivers.transports.link import Link
from imu_service.live.sources.spec import SourceSpec


def open_source(spec: SourceSpec, hints: Hints) -> Link:
    """For any of LINK_KINDS. Raises InputError for what waiting can't mend, such as a missing extra."""
    if not spec.phone:
        return open_link(spec.address, hints)
    for module in ("cryptography", "segno"):
        import_extra(module, "phone", "a phone source")
    from imu_service.live.sources.phone.link import PhoneLink

    return PhoneLink(spec.name or "imu0", spec.phone)
