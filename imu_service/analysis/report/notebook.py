"""A Summary as a notebook shows it: plain tables, which take the notebook's own style."""

from __future__ import annotations

from itertools import islice

from imu_service.analysis import event_words, wording
from imu_service.analysis.report.markup import TEMPLATES
from imu_service.analysis.summary import Summary

MAX_ROWS = 50  # about a screen
MAX_MESSAGES = 20


def summary_html(summary: Summary) -> str:
    every_row = event_words.numbered_rows(summary)
    rows = dict(islice(every_row.items(), MAX_ROWS))
    notes = [
        *[f"the first {MAX_ROWS} of {len(every_row):,} rows: to_pandas() gives all"] * (len(every_row) > MAX_ROWS),
        *(f"{wording.DOUBT_MARK} {doubt.message}" for doubt in wording.shown_doubts(summary)),
        *event_words.explain_flags(rows.values()),
        *summary.warnings,
    ]
    return TEMPLATES.get_template("notebook.html").render(
        title=f"{summary.file}: {summary.sensor}",
        facts=wording.summary_facts(summary),
        headings=event_words.HEADINGS,
        cells=list(event_words.table_cells(rows, summary)),
        notes=notes,
        most_messages=MAX_MESSAGES,
    )
