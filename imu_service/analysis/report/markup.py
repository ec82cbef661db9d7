"""The Jinja templates of the report and the notebook. They escape all that they are given."""

from __future__ import annotations

import jinja2

from imu_drivers.errors import printable
from imu_service.analysis.event_words import WORD_HEADINGS
from imu_service.analysis.wording import DOUBT_MARK

MAX_TEXT = 600  # characters of a name or a message


def _short(text: str) -> str:
    return printable(text if len(text) <= MAX_TEXT else text[: MAX_TEXT - 1] + "…")


TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
)
TEMPLATES.filters["short"] = _short
TEMPLATES.globals |= {"WORD_HEADINGS": WORD_HEADINGS, "DOUBT_MARK": DOUBT_MARK}
