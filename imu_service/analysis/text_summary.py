"""A Summary for the terminal."""

from __future__ import annotations

from imu_drivers.errors import printable
from imu_service.analysis import event_words, wording
from imu_service.analysis.summary import Summary
from imu_service.analysis.text_table import table_lines


def summary_text(summary: Summary) -> str:
    rows = event_words.numbered_rows(summary)
    facts = [f"{label:<10} {text}" for label, text in wording.summary_facts(summary).items()]
    cells = event_words.table_cells(rows, summary)
    table = table_lines(event_words.HEADINGS, cells, event_words.WORD_HEADINGS) if rows else []
    notes = [f"{wording.DOUBT_MARK} {doubt.message}" for doubt in wording.shown_doubts(summary)]
    notes += event_words.explain_flags(rows.values())
    paragraphs = ("\n".join(f"  {printable(line)}" for line in lines) for lines in (facts, table, notes) if lines)
    return printable(f"{summary.file}: {summary.sensor} ({summary.format})") + "\n" + "\n\n".join(paragraphs)
