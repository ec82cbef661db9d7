"""Small pieces of HTML. Only `table` takes HTML; the others escape what they are given."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence

from imu_drivers.errors import printable
from imu_service.analysis.event_words import WORD_HEADINGS

MAX_TEXT = 600  # characters of a name or a message

_PLAIN_HEADINGS = frozenset({"What", "Degrees", "Direction", "Notes", "File", "Sensor"})  # their cells need no title


def text(words: str) -> str:
    return html.escape(printable(words if len(words) <= MAX_TEXT else words[: MAX_TEXT - 1] + "…"))


def message(words: str) -> str:
    """With its flags as code, which the style keeps from breaking at a hyphen."""
    return " ".join(
        f"<code>{word}</code>" if word.lstrip("(").startswith("--") else word for word in text(words).split(" ")
    )


def table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A column with nothing in it is left out."""
    used = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    kinds = [' class="words"' * (heading in WORD_HEADINGS) for heading in headings]
    # On a narrow screen there is no row of headings, and the style shows these titles.
    titles = [f' title="{heading}"' * (heading not in _PLAIN_HEADINGS) for heading in headings]
    head = "".join(f"<th{kinds[at]}>{headings[at]}</th>" for at in used)
    lines = ("".join(f"<td{kinds[at]}{titles[at]}>{row[at]}</td>" for at in used) for row in rows)
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def facts(by_name: Mapping[str, str]) -> str:
    entries = (f"<dt>{name}</dt><dd>{message(words)}</dd>" for name, words in by_name.items())
    return f'<dl class="facts">{"".join(entries)}</dl>'


def bullets(kind: str, messages: Sequence[str], most: int) -> str:
    lines = [*messages[:most], *[f"and {len(messages) - most:,} more"] * (len(messages) > most)]
    return f'<ul class="{kind}">{"".join(f"<li>{message(line)}</li>" for line in lines)}</ul>' if lines else ""


def note(words: str) -> str:
    return f'<p class="quiet">{message(words)}</p>'
