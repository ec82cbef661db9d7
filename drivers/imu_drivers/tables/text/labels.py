"""Names for the numbers of a labelled line, made from the texts between them.

`Accel X: 1 Y: 2 Z: 3 m/s^2` gives `Accel X`, `Accel Y` and `Accel Z (m/s^2)`: a heading carries on over components.
`Gyro: 1, 2, 3` gives `Gyro[0]` to `Gyro[2]`, and `Yaw, Pitch, Roll: 1, 2, 3` a name for each.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

# Where the text is not UTF-8, as from some sketches, U+FFFD stands for °, µ or ².
_UNIT = (
    r"m?(?:deg(?:rees)?|rad(?:ians)?|[°\ufffd])(?:/s(?:ec)?)?|m?dps|rpm|m/s(?:\^?2|[^\0-\x7f]|/s)|[munµ\ufffd]s|"
    r"millis|s|secs?|seconds|m?g|[uµ\ufffd]t|hz|(?:[°\ufffd]|deg(?:rees )?)?c"
)
# After a number: "9.81 m/s^2", but not the next number's label in "1 ms: 2" or "1 g x: 2".
_TRAILING_UNIT = re.compile(rf"(?i) ?[§\[(]?({_UNIT})[\])]?(?![\w/]|\s*[:=]|(?<=\bg) [xyz] ?[:=])")
_BRACKETS = re.compile(r"\(([^()]*[^\W\d][^()]*)\)|\[([^\[\]]*[^\W\d][^\[\]]*)\]")
_WORD = re.compile(r"[\w°]+(?:/s\w*)?")
_COMPONENT = re.compile(r"(?i)([agmq]|quat_?)?[wxyzijkr0-4]|(?:roll|pitch|yaw|heading)()|real|p")
# A setting or state, which may change from line to line, as in `mode=idle`. A sensor's name is a heading.
_WORD_VALUE = re.compile(
    r"(?i)\b(?!id\b|sensor|imu|name|device|node)\w+(?:[:=][a-z]\w*(?=[\s,;|])|: [a-z]\w*(?= ?[;|]))"
)
_GLUED_TAIL = re.compile(r"""[^\s,;:|/"'}\])]{0,8}""")


class Labels(NamedTuple):
    """One kind of line."""

    names: tuple[str, ...]  # "" for a number that has no label
    title: str  # the heading with which the line begins
    tails: tuple[str, ...]  # what is glued to the end of each number: damage makes the line another kind


def labels_in(texts: Sequence[str]) -> Labels:
    """`texts` holds the text before each number, and the one after the last."""
    texts, units = list(texts), [""] * (len(texts) - 1)
    if _are_after_their_numbers(texts):
        texts = [*texts[1:], ""]
    for place in range(len(units)):
        if unit := _TRAILING_UNIT.match(texts[place + 1]):
            units[place], texts[place + 1] = unit[1], texts[place + 1][unit.end() :]
    labels = [_WORD_VALUE.sub("", text) for text in texts[:-1]]
    names = [f"{name} ({unit})" if unit else name for name, unit in zip(_names(labels), units, strict=True)]
    tails = (tail[0] for text in texts[1:] if (tail := _GLUED_TAIL.match(text)))
    first_words = _WORD.findall(_BRACKETS.sub(" ", labels[0]))
    return Labels(tuple(names), " ".join(first_words[:-1] or first_words * names[0].count("[")), tuple(tails))


def _are_after_their_numbers(texts: Sequence[str]) -> bool:
    """As in `0.41 W, 0.12 X, 0.33 Y, 0.84 Z`."""
    words = [_WORD.findall(text) for text in texts]
    return len(texts) > 3 and not words[0] and all(len(one) == 1 and _COMPONENT.fullmatch(one[0]) for one in words[1:])


def _names(labels: Sequence[str]) -> Iterator[str]:
    starts = [place for place, label in enumerate(labels) if _WORD.search(label) or not place]
    heading: list[str] = []
    siblings: list[re.Match[str]] = []  # the components under that heading
    for start, stop in zip(starts, [*starts[1:], len(labels)], strict=True):
        label, count, unit = labels[start], stop - start, ""
        if (
            (bracket := _BRACKETS.search(label))
            and len(_WORD.findall(bracket[0])) < 3
            and not _WORD.search(label, bracket.end())
        ):
            label, unit = label[: bracket.start()], f" {bracket[0]}"
        words = _WORD.findall(label)
        component = _COMPONENT.fullmatch(words[-1]) if words else None
        if count > 1 and len(words) >= count and all(map(_COMPONENT.fullmatch, words[-count:])):
            yield from (" ".join([*words[:-count], word]) + unit for word in words[-count:])
        elif "/" in label and len(words) > 1 and count == 3 * len(words):  # a/g
            yield from (f"{word}[{index}]" for word in words for index in range(3))
        elif count > 2 and words and not component:
            yield from (f"{' '.join(words)}[{index}]{unit}" for index in range(count))
        else:
            if not (component and len(words) == 1 and siblings and _is_sibling(component, siblings)):
                heading, siblings = words[:-1], []
            siblings += [component] if component else []
            yield " ".join([*heading, *words[-1:]]) + unit
            yield from [""] * (count - 1)
            continue
        siblings = []


def _is_sibling(component: re.Match[str], siblings: list[re.Match[str]]) -> bool:
    return component.groups() == siblings[0].groups() and all(component[0] != other[0] for other in siblings)
