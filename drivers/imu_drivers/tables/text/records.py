"""Labelled lines as rows, where a sample may take several lines: a sketch's prints, Teleplot, `rostopic echo`.

Each kind of line that recurs among the first lines gives some columns. The kinds come round in a cycle, and one round
is a row. A row ends early when a line would fill a column again, so quantities at different rates give sparse rows.
A title line names the lines below it, where they are indented or would else have the same names as others.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from imu_drivers.tables.columns.cells import Row, numbers_in
from imu_drivers.tables.columns.names import find_groups
from imu_drivers.tables.columns.table import check_width
from imu_drivers.tables.text.delimited import lost_its_start
from imu_drivers.tables.text.labels import Labels, labels_in
from imu_drivers.tables.text.lines import MAX_NUMBERS, NUMBER, PREFIX_COLUMN, split_prefix
from imu_drivers.tables.text.tokenizer import BANNER, OTHER_LINE, UNREADABLE, Tokenizer

MAX_SHAPES = 256  # of lines whose labels are remembered; a stream has a handful
MAX_LINE_CHARS = 8192  # a longer one is prose, or a table's row

_TELEPLOT_POINTS = re.compile(r"(:)(;:)*|;+")  # between `>name:` and the end: values, or pairs of time and value
_STAMP = re.compile(r"\d{4}[-/].{6}\d|\d\d:")
_CHECKSUM = re.compile(r"\*[0-9A-Fa-f]{2}\s*$")
_BARE = re.compile(r"(?i)([wxyz]|\[\d+\])?( \(.*)?")
_NAMES_SENSOR = re.compile(r"(?i)(sensor|imu|device|node)?[ _]?(id)?")


class Line(NamedTuple):
    labels: Labels | None  # None for a title or a banner
    texts: tuple[str, ...]
    points: list[list[str]]  # its numbers: one list, or one for each of Teleplot's points
    stamps: list[str]  # for each point
    context: str  # the titles above it
    is_indented: bool


LineKind = tuple[str, Labels]  # a line's context, where that matters, and its labels


class _Lexer:
    def __init__(self, titles: Collection[str]) -> None:
        self._titles = titles
        self._shapes: dict[tuple[str, ...], Labels] = {}
        self._above: list[tuple[int, str]] = []  # the open titles, and how far each is indented
        self._has_children = False
        self._items = 0  # of a YAML list

    def read(self, line: str) -> Line:
        stamp, text = split_prefix(line.rstrip())
        parts = NUMBER.split(_CHECKSUM.sub("", text) if text[:1] == "$" else text, MAX_NUMBERS)
        if not stamp and len(parts) > 3 and parts[0] in ("", "[") and _STAMP.match(parts[1]):
            stamp, parts = parts[1], parts[2:]
        texts, points, stamps = tuple(parts[::2]), [parts[1::2]], [stamp]
        if text[:1] == ">" and (teleplot := _TELEPLOT_POINTS.fullmatch("".join(texts[1:-1]))):
            values = parts[3::4] if teleplot[1] else parts[1::2]
            texts, points = (texts[0], texts[-1]), [[value] for value in values]
            stamps = parts[1::4] if teleplot[1] else stamps * len(values)
        context, is_indented = self._context(text, is_title=len(texts) == 1) if self._titles else ("", False)
        if len(texts) == 1 or len(text) > MAX_LINE_CHARS:
            return Line(None, texts, points, stamps, context, is_indented)
        if texts[0].strip() == "-" and context:
            self._items += 1
            return Line(Labels((f"[{self._items - 1}]",), "", ()), texts, points, stamps, context, True)
        if texts not in self._shapes:
            if len(self._shapes) == MAX_SHAPES:
                self._shapes.clear()
            self._shapes[texts] = labels_in(texts)
        return Line(self._shapes[texts], texts, points, stamps, context, is_indented)

    def _context(self, text: str, is_title: bool) -> tuple[str, bool]:
        indent, above = len(text) - len(text.lstrip()), self._above
        if is_title and text.strip() not in self._titles:
            return "", False
        while above and indent < above[-1][0] + (is_title or self._has_children):
            above.pop()
            self._has_children = True
        if is_title:
            above.append((indent, " ".join(re.findall(r"\w+", text))))
            self._has_children, self._items = False, 0
        elif above and indent > above[-1][0] and not text.lstrip()[0].isdigit() and text.lstrip()[0] not in "-+":
            self._has_children = True
        return " ".join(title for _, title in above if title), bool(above) and self._has_children


def open_labelled_lines(lines: list[str], least: int) -> Iterator[LabelledLines]:
    """First with only the kinds of line that go on to the end, then with all that come `least` times."""
    titles = _titles(lines)
    lexer = _Lexer(titles)
    read = [lexer.read(line) for line in lines]
    titled = _titled(read)
    kinds = [_kind(line, titled) for line in read]
    counts = Counter(kind for kind in kinds if kind and "-" not in kind[1].tails)  # as in `0.-00313`
    recurring = [kind for kind in counts if counts[kind] >= least]
    late = set(kinds[2 * len(kinds) // 3 :])
    lasting = [kind for kind in recurring if kind in late]
    for chosen in filter(None, [lasting] if lasting == recurring else [lasting, recurring]):
        yield LabelledLines(lines, read, {kind: counts[kind] for kind in chosen}, titles, titled)


class LabelledLines(Tokenizer):
    format = "text"
    is_sparse = True
    _rows: list[Row]  # of the round under way: one, or one for each of Teleplot's points
    _usual_line: re.Pattern[str] | None = None  # where there is only one kind: this reads it five times faster

    def __init__(
        self, lines: list[str], read: list[Line], counts: dict[LineKind, int], titles: set[str], titled: set[Labels]
    ) -> None:
        self._titles, self._titled = titles, titled
        self._starts: dict[LineKind, int] = {}
        examples = {kind: line for line in read if (kind := _kind(line, titled)) and kind in counts}
        self._has_stamps = any(line.stamps[0] for line in examples.values())
        self._lay_out(list(counts))
        self._first_words = {line.texts[0].strip() for line in examples.values()}
        banners = dict.fromkeys(
            text for text, line in zip(lines, read, strict=True) if not line.labels or _kind(line, titled) not in counts
        )
        self.notes = "\n".join([*("#".join(line.texts).strip() for line in examples.values()), *list(banners)[:100]])
        used = [at for at, line in enumerate(read) if _kind(line, titled) in counts]
        self.first_line = used[0]
        while self.first_line and lines[self.first_line - 1].strip() in titles:
            self.first_line -= 1
        if not used[0] and _lost_its_start(read[0], [line for line in read[1:40] if line.labels]):
            self.first_line, self.is_first_cut = 1, True
        cycle = [kind for kind in counts if 2 * counts[kind] > max(counts.values())]
        rotations = self._rotations(cycle)
        self._cycle = min(rotations, key=lambda one: self._unsteadiness(one, lines) if len(rotations) > 1 else 0)
        if len(counts) == 1 and not (titled or self._has_stamps or read[used[0]].texts[0].startswith(">")):
            self._usual_line = re.compile(r"(-?\d+(?:\.\d+)?)".join(map(re.escape, read[used[-1]].texts)) + r"\s*")
        self._lay_out([*self._cycle, *(kind for kind in counts if kind not in cycle)])

    def started(self, wanted: Collection[int]) -> Self:
        fresh = super().started(wanted)
        fresh._reset()
        last_wanted = {
            kind: [at for at, column in enumerate(columns) if column in wanted]
            for kind, columns in self._columns.items()
        }
        fresh._starts = {kind: max(places) + 2 for kind, places in last_wanted.items() if places}
        return fresh

    def cut(self, line: str) -> list[Row] | str:
        if self._usual_line and (usual := self._usual_line.fullmatch(line)):
            return [list(usual.groups())]
        read = self._lexer.read(line)
        if not (kind := _kind(read, self._titled)):
            return [] if read.texts[0].strip() in self._titles else BANNER
        if kind not in self._columns and (like := self._like(kind[1])):  # with other cells after those that we want
            kind = like
        if not (columns := self._columns.get(kind)):
            return UNREADABLE if read.texts[0].strip() in self._first_words or "-" in kind[1].tails else OTHER_LINE
        rows = self._rows
        done = self.flush() if rows and (kind == self._cycle[0] or any(rows[0][at] for at in columns)) else []
        is_alone, rows = not self._rows, self._rows
        rows += [[""] * len(self.names) for _ in range(len(read.points) - len(rows))]
        for row, numbers, stamp in zip(rows, read.points, read.stamps, strict=False):
            for column, number in zip(columns, numbers, strict=False):
                row[column] = number
            if stamp and self._has_stamps:
                row[-1] = stamp
        return done + self.flush() if kind == self._cycle[-1] or (is_alone and kind not in self._cycle) else done

    def flush(self) -> list[Row]:
        rows, self._rows = self._rows, []
        return rows

    def _like(self, labels: Labels) -> LineKind | None:
        """The known kind that begins as this line does, up to the label after the last number that is wanted."""
        for kind, count in self._starts.items():
            begins_alike = (
                labels.names[:count] == kind[1].names[:count]
                and labels.tails[: count - 1] == kind[1].tails[: count - 1]
            )
            if count <= len(kind[1].names) and kind[1].names[count - 1] and begins_alike:
                return kind
        return None

    def _lay_out(self, kinds: list[LineKind]) -> None:
        self.names, self._columns = _columns(kinds)
        self.names += [PREFIX_COLUMN] * self._has_stamps
        check_width(len(self.names))
        self._reset()

    def _reset(self) -> None:
        self._lexer = _Lexer(self._titles)
        self._rows = []

    def _rotations(self, cycle: list[LineKind]) -> list[list[LineKind]]:
        """The best places to start a row in the cycle of lines: at a sensor's number, and never inside a vector."""
        groups = [group.columns for group in find_groups(self.names)]

        def disorder(rotation: list[LineKind]) -> tuple[int, ...]:
            line_of = {column: at for at, kind in enumerate(rotation) for column in self._columns[kind]}
            places = [[line_of[at] for at in group] for group in groups if line_of.keys() >= set(group)]
            usual = sum(sorted(one) in (one, one[::-1], [*one[1:], one[0]] * (len(one) == 4)) for one in places)
            begins_with_sensor = bool(rotation[0][1].names[0] and _NAMES_SENSOR.fullmatch(rotation[0][1].names[0]))
            return -begins_with_sensor, sum(max(one) - min(one) for one in places), -usual

        rotations = [cycle[start:] + cycle[:start] for start in range(len(cycle))]
        least = min(map(disorder, rotations))
        best = [rotation for rotation in rotations if disorder(rotation) == least]
        return best if len(cycle) == 4 and [len(group) for group in groups] == [4] else best[:1]

    def _unsteadiness(self, cycle: list[LineKind], lines: list[str]) -> float:
        """Four values alone may be w x y z or x y z w. Those of two samples differ in length from row to row."""
        self._cycle = cycle
        self._reset()
        rows = [row for line in lines[:200] if isinstance(cut := self.cut(line), list) for row in cut if all(row[:4])]
        lengths = np.array([np.hypot.reduce(numbers_in(row[:4])) for row in rows])
        return round(float(np.median(np.abs(lengths - np.round(lengths)))), 3) if rows else 0


def _lost_its_start(first: Line, later: list[Line]) -> bool:
    """Whether the first line is only the end of one, as `Rotation Vector` may be of `Game Rotation Vector`."""
    if start := first.texts[0].strip(" \t."):
        next_labels = [after.labels for line, after in pairwise([first, *later]) if line.labels == first.labels]
        is_out_of_turn = len(set(next_labels[:2])) > 1
        return is_out_of_turn and any(line.texts[0].strip().endswith(start, 1) for line in later)
    return lost_its_start([line.points[0][0] for line in (first, *later) if line.labels == first.labels])


def _kind(line: Line, titled: Collection[Labels]) -> LineKind | None:
    return (line.context if titled and line.labels in titled else "", line.labels) if line.labels else None


def _titled(read: list[Line]) -> set[Labels]:
    """The lines whose names need the title above them: indented or bare ones, and those under several titles."""
    titles = Counter(line.context for line in read if not line.labels)
    below = Counter((line.context, line.labels, line.is_indented) for line in read if line.context)
    contexts = defaultdict(set)
    for (context, labels, is_indented), count in below.items():
        if labels and count <= titles[context] + 1:
            contexts[labels].add("" if is_indented or _BARE.fullmatch(labels.names[0]) else context)
    return {labels for labels, seen in contexts.items() if "" in seen or len(seen) > 1}


def _titles(lines: list[str]) -> set[str]:
    """The lines without numbers that are part of each sample, unlike a notice that comes now and then."""
    places = defaultdict(list)
    for at, line in enumerate(lines):
        if not NUMBER.search(text := split_prefix(line)[1].strip()):
            places[text].append(at)
    titles = set()
    for text, seen in places.items():
        gaps = Counter(after - before for before, after in pairwise(seen))
        gap, count = gaps.most_common(1)[0] if gaps else (0, 0)
        goes_on = 3 * gap * len(seen) > 2 * (len(lines) - seen[0])
        if text.endswith(":") or (gap > 1 and 2 * count >= len(seen) and goes_on):
            titles.add(text)
    return titles


def _columns(kinds: list[LineKind]) -> tuple[list[str], dict[LineKind, list[int]]]:
    """The line with the attitude comes first, so that --columns counts the numbers of that line."""

    def rank(kind: LineKind) -> tuple[bool, bool]:
        has_attitude = any(group.quantity in ("quaternion", "euler") for group in find_groups(kind[1].names))
        return not has_attitude, len(kind[1].names) < 3 or kind[1].names[0].lower().startswith("cal")

    titles_of = defaultdict(set)
    for context, labels in kinds:
        for name in labels.names:
            titles_of[context, name].add(labels.title)
    ids: dict[tuple[str, object], int] = {}
    columns: dict[LineKind, list[int]] = {}
    for kind in sorted(kinds, key=rank):
        context, labels = kind
        seen: Counter[str] = Counter()
        for name in labels.names:
            title = labels.title if name and len(titles_of[context, name]) > 1 else ""
            full = " ".join(filter(None, (context, title, name or (f"[{seen[name]}]" if context else ""))))
            seen[name] += 1
            columns.setdefault(kind, []).append(ids.setdefault((full, (seen[name], full or kind)), len(ids)))
    return [name for name, _ in ids], columns
