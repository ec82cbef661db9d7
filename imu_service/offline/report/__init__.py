"""Results as HTML: the report, and a Summary in a notebook."""

from imu_service.offline.report.page import STYLE_HASH as STYLE_HASH
