"""Finds the argument that made a xacro file fail, and says how to give it.

Few files leave an argument undefined. Most give it a default that cannot work, such as "" or "no_type", and
then fail on a path that holds it. So the file is expanded again with a marker in the place of each argument.
An argument is a suspect where that gives the same error, but with the marker in the place of its value.
"""

import difflib
import glob
import re
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

from ..errors import InputError, quote

SEARCH_SECONDS = 4
"""No further argument is tried after this long, so that xacro's own time limit is not reached."""
MAX_LISTED = 40
"""The most names or values in one message."""
MIN_MISSPELLING_SIMILARITY = 0.8
"""An unused argument whose name is this like that of a known one is taken for a misspelling."""
_MARKER = "marker7of7argument"


class Arguments(dict[str, str]):
    """The arguments of one expansion. xacro adds the defaults to those that were given."""

    def __init__(self, given: Mapping[str, str]) -> None:
        super().__init__(given)
        self.given = dict(given)
        self.known: list[str] = []
        """The names that the file has declared or read so far."""
        self.undefined: str | None = None
        """The last name that it read, and that has no value."""

    def __contains__(self, name: object) -> bool:
        """xacro asks this where it meets a declaration."""
        self._note(str(name))
        return super().__contains__(name)

    def __getitem__(self, name: str) -> str:
        if name not in self:
            self.undefined = name
        return super().__getitem__(name)

    def _note(self, name: str) -> None:
        if name not in self.known:
            self.known.append(name)


class _Suspect(NamedTuple):
    name: str
    choices: list[str]
    """The values with which the file that xacro missed does exist."""


def unused(arguments: Arguments) -> tuple[str, ...]:
    """Returns the given names that the file does not know. One that looks misspelled is refused."""
    names = tuple(name for name in arguments.given if name not in arguments.known)
    others = [name for name in arguments.known if name not in arguments.given]
    for name in names:
        if meant := difflib.get_close_matches(name, others, 1, MIN_MISSPELLING_SIMILARITY):
            raise InputError(f"has no xacro argument {quote(name)}. Did you mean {quote(meant[0])}?")
    return names


def advice(error: Exception, arguments: Arguments, expand: Callable[[Arguments], object]) -> str | None:
    """Returns sentences that name the arguments behind `error`, or None where there are none.

    `error` came from `expand(arguments)`.
    """
    if arguments.undefined is not None:
        name = arguments.undefined
        return f"The xacro argument {quote(name)} has no value. {_how_to_give(name, 'VALUE')}"
    suspects = list(_suspects(error, arguments, expand))
    if not suspects:
        return None
    suspects = [suspect for suspect in suspects if suspect.choices] or suspects
    sentences = []
    for name, choices in suspects:
        origin = "" if name in arguments.given else " by default"
        sentences.append(f"The xacro argument {quote(name)} is {quote(arguments[name])}{origin}.")
        if choices:
            sentences.append(f"There are files for: {_listed(choices)}.")
    if suspects[1:]:
        sentences.append("One of them needs another value.")
    first = suspects[0]
    return " ".join([*sentences, _how_to_give(first.name, first.choices[0] if first.choices else "VALUE")])


def overview(arguments: Arguments) -> str:
    """For a failure that no single argument explains. It is empty where the file has no arguments."""
    if not arguments.known:
        return ""
    return f"It may need one of its arguments: {_listed(arguments.known)}. {_how_to_give('NAME', 'VALUE')}"


def _how_to_give(name: str, value: str) -> str:
    return (
        f"Add {name}:={value} to the `init` command, or `xacro_arguments: {{{name}: {value}}}` under `robot` "
        "in a model file."
    )


def _listed(words: Collection[str]) -> str:
    return ", ".join([*list(words)[:MAX_LISTED], *(["..."] if len(words) > MAX_LISTED else [])])


def _suspects(
    error: Exception, arguments: Arguments, expand: Callable[[Arguments], object]
) -> Iterator[_Suspect]:
    deadline = time.monotonic() + SEARCH_SECONDS
    for name in arguments.known:
        if time.monotonic() > deadline:
            return
        try:
            expand(Arguments({**arguments.given, name: _MARKER}))
        except Exception as marked:
            if _MARKER in str(marked) and str(marked).replace(_MARKER, arguments[name]) == str(error):
                yield _Suspect(name, _values_with_a_file(marked))


def _values_with_a_file(marked: BaseException | None) -> list[str]:
    """Where the error is about a missing file, returns the values of the marker for which that exists."""
    while marked is not None and not isinstance(marked, FileNotFoundError):
        marked = marked.__context__
    if marked is None or _MARKER not in str(marked.filename):
        return []
    first, *rest = str(marked.filename).split(_MARKER)
    same_value_throughout = re.escape(first) + "(?P<value>[^/]+)" + "(?P=value)".join(map(re.escape, rest))
    paths = glob.glob("*".join(map(glob.escape, [first, *rest])))
    return sorted(match["value"] for path in paths if (match := re.fullmatch(same_value_throughout, path)))
