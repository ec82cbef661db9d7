"""A Summary for the terminal."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator, Sequence

from imu_drivers.errors import printable
from imu_service.analysis import event_words, wording
from imu_service.analysis.summary import Summary


def summary_text(summary: Summary) -> str:
    rows = event_words.numbered_rows(summary)
    facts = [f"{label:<10} {text}" for label, text in wording.summary_facts(summary).items()]
    table = list(table_lines(event_words.HEADINGS, event_words.table_cells(rows, summary))) if rows else []
    notes = [f"{wording.DOUBT_MARK} {doubt.message}" for doubt in wording.shown_doubts(summary)]
    notes += event_words.explain_flags(rows.values())
    paragraphs = ("\n".join(f"  {printable(line)}" for line in lines) for lines in (facts, table, notes) if lines)
    return printable(f"{summary.file}: {summary.sensor} ({summary.format})") + "\n" + "\n\n".join(paragraphs)


def table_lines(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """A column with nothing in it is left out."""
    columns = []
    for column in zip(headings, *rows, strict=True):
        if any(column[1:]):
            widths = list(map(_width, column))
            widest, is_words = max(widths), column[0] in event_words.WORD_HEADINGS
            gaps = (" " * (widest - width) for width in widths)
            columns.append([cell + gap if is_words else gap + cell for cell, gap in zip(column, gaps, strict=True)])
    return ("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def _width(text: str) -> int:
    """In a terminal's cells: a Chinese or Japanese character takes two, and an accent none."""
    if text.replace("°", "").isascii():
        return len(text)
    return sum(0 if unicodedata.combining(char) else 1 + (unicodedata.east_asian_width(char) in "WF") for char in text)
