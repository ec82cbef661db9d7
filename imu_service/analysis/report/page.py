"""`--report`: one HTML file with no script, and nothing to fetch."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata, resources
from itertools import takewhile
from pathlib import PurePath

from imu_service.analysis import wording
from imu_service.analysis.report import markup
from imu_service.analysis.report.chapter import MAX_MESSAGES, Chapter, render_chapter
from imu_service.analysis.report.trace import MAX_PLOTTED, MAX_SLOTS
from imu_service.analysis.summary import events_of
from imu_service.export.earlier_output import REPORT_TITLE_END

MAX_BYTES = 1_900_000  # small enough to mail; what follows is cut down until it fits
MAX_TABLE_ROWS = 1000  # of the overview, and of all tables of events together

STYLE = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
STYLE_HASH = "sha256-" + base64.b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()

_FOOTER = (
    "Made by imu-service {version}. Angles are yaw, pitch and roll (intrinsic Z, Y, X) in the recording's own world; "
    "yaw and roll leap as pitch passes ±90°. A vertical component says how far an axis of the body points up. "
    "Where samples are closer than the plot can show, it draws their whole range, so no peak is lost."
)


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
    title = markup.text(files[0]) if len(files) == 1 else f"{len(files):,} recordings"
    most_rows = int(MAX_TABLE_ROWS * share)
    shown = chapters[: max(1, min(MAX_PLOTTED, int(MAX_PLOTTED * share * 4)))]
    slots = max(16, int(MAX_SLOTS * share * min(1, 4 / len(shown))))
    body = [markup.bullets("warnings", errors, int(MAX_MESSAGES * share) + 1)]
    if len(chapters) == 1:
        body.append(render_chapter(chapters[0], slots, most_rows))
    else:
        body.append(_overview(chapters, len(shown), most_rows))
        for number, chapter in enumerate(shown):
            name = f"{chapter.summary.file}: " * (len(files) > 1) + chapter.summary.sensor
            body += [
                f'<h2 id="s{number}">{markup.text(name)}</h2>',
                render_chapter(chapter, slots, most_rows // len(shown)),
            ]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f"""<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src '{STYLE_HASH}'">"""
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}{REPORT_TITLE_END}<style>{STYLE}</style></head>\n"
        f'<body><header><p class="quiet">Motion report</p><h1>{title}</h1></header>\n<main>{"".join(body)}</main>\n'
        f"<footer>{_FOOTER.format(version=metadata.version('imu-service'))}</footer></body></html>\n"
    )


def _overview(chapters: Sequence[Chapter], shown: int, most_rows: int) -> str:
    rows = []
    for number, summary in enumerate(chapter.summary for chapter in chapters[:most_rows]):
        largest = max((event.degrees for event in events_of(summary)), default=0)
        mark, sensor = wording.marker(summary), markup.text(summary.sensor)
        rows.append(
            [
                markup.text(summary.file),
                f'<a href="#s{number}">{sensor}</a>' if number < shown else sensor,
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
    table = markup.table(headings[first:], [row[first:] for row in rows])
    return f'<h3>Overview</h3><div class="overview">{table}</div>' + markup.note(note) * (shown < len(chapters))
