"""Lines of `label:value` pairs, as a microcontroller prints them: `t:10,u:0.5` or `y = 3.2 rpm | u = 1`."""

import re
from typing import NamedTuple

from .spooled import STATES
from .units import is_compound

MAX_LINE_CHARACTERS = 10_000
"""A longer line is not looked into."""
MIN_USES_OF_A_LABEL = 2
"""On average. The lines of a banner or a footer each have a label of their own."""

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(
    r"[:=] *(?:"
    r"(?P<text>(?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:\.\d+)?Z?|0[xX][0-9a-fA-F]+)"
    rf"|(?P<number>{_NUMBER}(?:,{_NUMBER}(?![\w:=]))*)"
    r"|(?P<word>-?[^\W\d][\w/.-]*(?![\w/.-]| *[:=]))"
    r")"
)
_OPENING = re.compile(r"[>\s]*(?:\[\w+\]\s*|\w+:\s+(?=\S))?")
"""Teleplot's mark, or a tag such as `[INFO]` or `IMU:`."""
_SEPARATOR = re.compile(r"\s*[,;|\t]\s*|\s+[-/]\s+|\s{2,}")
_LABEL = re.compile(r"[^\W\d][^:=,;|\t]{0,60}")
_UNIT = re.compile(r"(?:[^\d\s:=.+-][^\s:=]{0,15})?")


class Pair(NamedTuple):
    value: str
    unit: str


def are_labelled(lines: list[str]) -> bool:
    """Returns whether most of the later lines are pairs. The earlier ones may be a banner."""
    filled = [line for line in lines if any(map(str.isalnum, line))]
    later = filled[len(filled) // 2 :]
    found = [pairs for pairs in map(pairs_of, later) if pairs]
    uses = [label for pairs in found for label in pairs]
    return 2 * len(found) > len(later) and len(uses) >= MIN_USES_OF_A_LABEL * len(set(uses))


def pairs_of(line: str) -> dict[str, Pair]:
    """Returns the pairs by label. There are none unless the whole line is pairs, with no label twice."""
    line = line.strip()
    values = list(_VALUE.finditer(line)) if len(line) <= MAX_LINE_CHARACTERS else []
    if not values:
        return {}
    label = _OPENING.sub("", line[: values[0].start()], count=1).strip()
    pairs: dict[str, Pair] = {}
    for value, following in zip(values, [*values[1:], None], strict=True):
        if following:
            unit, next_label = _unit_and_label(line[value.end() : following.start()])
        else:
            unit, *remark = _SEPARATOR.split(line[value.end() :], maxsplit=1)
            unit, next_label = unit.strip(), ""
            if re.search(r"[\d:=]", "".join(remark)):  # the cells of a table, or a pair that is cut off
                return {}
        if label in pairs or not _LABEL.fullmatch(label) or not _UNIT.fullmatch(unit):
            return {}
        word = value["word"]
        cell = STATES.get(word.lower(), word) if word else value["number"] or value["text"]
        pairs[label] = Pair(cell, unit.strip("()[]"))
        label = next_label
    return pairs


def _unit_and_label(between: str) -> tuple[str, str]:
    """Splits the text between one value and the next into the first's unit and the second's label."""
    parts = _SEPARATOR.split(between.rstrip(), maxsplit=1)
    if len(parts) == 2:
        return parts[0].strip(), parts[1].lstrip(",;|> \t")
    first, _, rest = between.strip().partition(" ")
    touches_the_value = not between.startswith(" ")
    if touches_the_value or (rest and is_compound(first)):
        return first, rest
    return "", between.strip()
