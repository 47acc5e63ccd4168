"""YAML text to a tree of dicts, lists and strings.

Every scalar stays text until the key that holds it says what it is. So `1e-3` can be a number and
`y`, `on` and `off` ordinary names, whatever YAML 1.1 thinks of them.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from .encoding import encoding_of
from .errors import InputError, quote

MAX_BYTES = 1_000_000
MAX_DEPTH = 12
QUOTING_HINT = "Inside { }, put quotes around a value that holds a comma or a bracket."

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class Quoted(str):
    """Digits that were written in quotes. `column: "2"` is a heading, and `column: 2` the second column."""


def read_text(path: Path) -> str:
    """The text of a YAML file."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {MAX_BYTES:,} bytes, the limit for a model or params file.")
    encoding = encoding_of(raw)
    if encoding is None:
        raise InputError(f"{path}: this is a binary file, not YAML text.")
    return raw.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def parse_document(text: str) -> Any:
    """The tree of one YAML document; None stands for an empty value."""
    builder = _Builder(yaml.parse(text, Loader=_Loader))
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = "".join(text.split("\n")[line : line + 1])
        hint = "Check the indentation and the colons."
        if "\t" in content:
            hint = "Indent with spaces, not tabs."
        elif content.startswith("```"):
            hint = "Remove the ``` lines that came with the copied text."
        elif "\xa0" in text:
            hint = "The file holds a no-break space, as text copied from a page may. Use plain spaces."
        elif "flow" in (error.context or ""):
            hint = f"Check that each bracket is closed. {QUOTING_HINT}"
        raise builder.error(f"line {line + 1} is not valid YAML ({error.problem}). {hint}") from None
    except yaml.YAMLError as error:
        raise builder.error(f"not valid YAML ({str(error).splitlines()[0]}).") from None


class _Builder:
    """Builds the tree from parser events, and so knows the key at which an error arose."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._path: list[str] = []
        self._anchors: dict[str, Any] = {}

    def error(self, message: str) -> InputError:
        return InputError(f"{'.'.join(self._path)}: {message}" if self._path else message)

    def document(self) -> Any:
        trees = [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        trees = [tree for tree in trees if tree is not None]
        if len(trees) > 1:
            raise self.error("holds more than one YAML document. Remove the '---' between them.")
        return trees[0] if trees else None

    def _node(self, event: Any, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise self.error(f"nested more than {MAX_DEPTH} deep.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self.error(f"the alias *{event.anchor} has no anchor before it.")
            return self._anchors[event.anchor]
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = None if not event.style and event.value in ("", "~", "null") else event.value
            if event.style and event.value.isdigit():
                node = Quoted(node)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = []
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                node.append(self._node(item, depth + 1))
        else:
            node = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _mapping(self, depth: int) -> dict[str, Any]:
        node: dict[str, Any] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = event.start_mark.line + 1
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(f"the key on line {line} is not a name. {QUOTING_HINT}")
            if event.value in node:
                raise self.error(f"{quote(event.value)} is repeated on line {line}. Keep one of the two.")
            self._path.append(event.value[:60])
            node[event.value] = self._node(next(self._events), depth + 1)
            self._path.pop()
        if isinstance(node.get("<<"), dict):
            node = {**node.pop("<<"), **node}
        return node
