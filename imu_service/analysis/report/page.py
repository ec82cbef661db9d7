"""`--report`: one HTML file with no script, and nothing to fetch."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata, resources
from itertools import takewhile
from pathlib import PurePath

from imu_service.analysis import event_words, wording
from imu_service.analysis.report.chapter import Chapter, contents_of
from imu_service.analysis.report.markup import TEMPLATES
from imu_service.analysis.report.trace import MAX_PLOTTED, MAX_SLOTS
from imu_service.analysis.summary import events_of

MAX_BYTES = 1_900_000  # small enough to mail; what follows is cut down until it fits
MAX_MESSAGES = 20  # errors, and each sensor's warnings and doubts
MAX_TABLE_ROWS = 1000  # of the overview, and of all tables of events together

STYLE = resources.files(__package__).joinpath("templates/style.css").read_text(encoding="utf-8")
STYLE_HASH = "sha256-" + base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()


def render_report(chapters: Sequence[Chapter], errors: Sequence[str] = ()) -> str:
    """The page for one or more sensors. `errors` are those of the recordings that could not be used."""
    names = _short_names([chapter.summary.file for chapter in chapters])
    chapters = [replace(each, summary=replace(each.summary, file=names[each.summary.file])) for each in chapters]
    share = 1.0
    while len((page := _page(chapters, errors, share)).encode()) > MAX_BYTES:
        share *= 0.7
    return page


def _short_names(files: Sequence[str]) -> dict[str, str]:
    """Without the folders that they share, which are the author's own business."""
    levels = zip(*(PurePath(file).parent.parts for file in files), strict=False)
    shared = len(list(takewhile(lambda folders: len(set(folders)) == 1, levels)))
    return {file: PurePath(*PurePath(file).parts[shared:]).as_posix() for file in files}


def _page(chapters: Sequence[Chapter], errors: Sequence[str], share: float) -> str:
    """`share` scales every limit. Plots lose detail before sensors lose their plots."""
    files = list(dict.fromkeys(chapter.summary.file for chapter in chapters))
    most_rows = int(MAX_TABLE_ROWS * share)
    shown = chapters[: max(1, min(MAX_PLOTTED, int(MAX_PLOTTED * share * 4)))]
    slots = max(16, int(MAX_SLOTS * share * min(1, 4 / len(shown))))
    return TEMPLATES.get_template("report.html").render(
        title=files[0] if len(files) == 1 else f"{len(files):,} recordings",
        errors=errors,
        most_errors=int(MAX_MESSAGES * share) + 1,
        overview=_overview(chapters, len(shown), most_rows) if len(chapters) > 1 else None,
        names=[f"{each.summary.file}: " * (len(files) > 1) + each.summary.sensor for each in shown],
        chapters=[contents_of(each, slots, most_rows // len(shown)) for each in shown],
        most_messages=MAX_MESSAGES,
        event_headings=event_words.HEADINGS,
        style=STYLE,
        style_hash=STYLE_HASH,
        version=metadata.version("imu-service"),
    )


def _overview(chapters: Sequence[Chapter], shown: int, most_rows: int) -> dict[str, object]:
    rows = []
    for summary in (chapter.summary for chapter in chapters[:most_rows]):
        largest = max((event.degrees for event in events_of(summary)), default=0)
        mark = wording.marker(summary)
        rows.append(
            [
                summary.file,
                summary.sensor,
                mark(wording.describe_duration(summary.duration_s), "time"),
                mark(f"{round(summary.turns, 2) + 0:,.2f}", "vertical", "degrees"),
                *(mark(f"{len(events):,}", "degrees") for events in (summary.tricks, summary.spins)),
                mark(f"{largest:,.0f}°" if largest else "", "degrees"),
                mark(f"{summary.samples:,}", "samples"),
                f"{summary.rows - summary.samples:,}",
                *(str(len(notes) or "") for notes in (wording.shown_doubts(summary), summary.warnings)),
            ]
        )
    headings = (
        *("File", "Sensor", "Length", "Net turns", "Tricks", "Spins", "Largest"),
        *("Samples", "Rejected", "Doubts", "Warnings"),
    )
    first = 0 if len({chapter.summary.file for chapter in chapters}) > 1 else 1
    note = (
        f"Of {len(chapters):,} sensors, the first {len(rows):,} are listed and the first {shown} are shown below. "
        "For another, make a report of its file alone, with --sensor."
    )
    return {"headings": headings[first:], "rows": [row[first:] for row in rows], "note": note * (shown < len(chapters))}
