"""Finds the argument that made a xacro file fail, and says how to give it.

Few files leave an argument undefined. Most give it a default that cannot work, such as "" or "no_type", and
then fail on a path that holds it. So the file is expanded again with a marker in the place of each argument.
An argument is a suspect where that gives the same error, but with the marker in the place of its value.
"""

import difflib
import glob
import re
import time
from collections.abc import Callable, Collection, Mapping

from ..errors import InputError, quote

SEARCH_SECONDS = 4
"""No further argument is tried after this long, so that xacro's own time limit is not reached."""
MAX_LISTED = 40
"""The most names or values in one message."""
MIN_MISSPELLING_SIMILARITY = 0.8
"""An unused argument whose name is this like that of a known one is taken for a misspelling."""
MAX_UNDEFINED = 10
"""The most undefined arguments that are named at once."""
_STAND_IN = "1"
"""It passes for a name, a number and a truth value."""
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


Expand = Callable[[Arguments], object]
"""Runs xacro on one file."""


def unused(arguments: Arguments) -> tuple[str, ...]:
    """Returns the given names that the file does not know. One that looks misspelled is refused."""
    names = tuple(name for name in arguments.given if name not in arguments.known)
    others = [name for name in arguments.known if name not in arguments.given]
    for name in names:
        if meant := difflib.get_close_matches(name, others, 1, MIN_MISSPELLING_SIMILARITY):
            raise InputError(f"has no xacro argument {quote(name)}. Did you mean {quote(meant[0])}?")
    return names


def advice(error: Exception, arguments: Arguments, expand: Expand) -> str | None:
    """Returns sentences that name the arguments behind `error`, or None where there are none.

    `error` came from `expand(arguments)`.
    """
    undefined: list[str] = []
    failure: Exception | None = error
    # With a stand-in for each undefined argument, xacro gets further, and so all are named at once.
    while arguments.undefined is not None and len(undefined) < MAX_UNDEFINED:
        undefined.append(arguments.undefined)
        arguments = Arguments({**arguments.given, arguments.undefined: _STAND_IN})
        failure = _failure(expand, arguments)
    choices = _suspects(failure, arguments, expand) if failure else {}
    names = list(dict.fromkeys([*undefined, *choices]))
    if not names:
        return None
    sentences = []
    for name in names:
        if name in undefined:
            sentences.append(f"The xacro argument {quote(name)} has no value.")
        else:
            origin = "" if name in arguments.given else " by default"
            sentences.append(f"The xacro argument {quote(name)} is {quote(arguments[name])}{origin}.")
        if choices.get(name):
            sentences.append(f"There are files for: {_listed(choices[name])}.")
    return " ".join([*sentences, _how_to_give(names)])


def overview(arguments: Arguments) -> str:
    """For a failure that no single argument explains. It is empty where the file has no arguments."""
    if not arguments.known:
        return ""
    return f"It may need one of its arguments: {_listed(arguments.known)}. {_how_to_give(['NAME'])}"


def _how_to_give(names: list[str]) -> str:
    words = " ".join(f"{name}:=VALUE" for name in names)
    entries = ", ".join(f"{name}: VALUE" for name in names)
    return f"Add {words} to the `init` command, or `xacro_arguments: {{{entries}}}` to a model's `robot`."


def _listed(words: Collection[str]) -> str:
    return ", ".join([*list(words)[:MAX_LISTED], *(["..."] if len(words) > MAX_LISTED else [])])


def _failure(expand: Expand, arguments: Arguments) -> Exception | None:
    try:
        expand(arguments)
    except Exception as error:
        return error
    return None


def _suspects(error: Exception, arguments: Arguments, expand: Expand) -> dict[str, list[str]]:
    """Returns each suspect, with those of its values for which the file that xacro missed does exist.

    Where some suspects have such values, the others only share the path with them, and are left out.
    """
    deadline = time.monotonic() + SEARCH_SECONDS
    found = {}
    for name in list(arguments):
        if time.monotonic() > deadline:
            break
        marked = _failure(expand, Arguments({**arguments.given, name: _MARKER}))
        if _MARKER in str(marked) and str(marked).replace(_MARKER, arguments[name]) == str(error):
            found[name] = _values_with_a_file(marked)
    return {name: values for name, values in found.items() if values} or found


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
