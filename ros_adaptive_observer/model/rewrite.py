"""Changes values in a model file's text, and leaves its comments and its layout as they are.

It edits the text in place. A round trip through ruamel.yaml would drop comments inside [ ] and { }, and those
above a `---`. The node also comes here, for a robot's params file of format 1 or 2, and has only PyYAML.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import yaml

from .document import MAX_BYTES, Quoted, parse_document
from .errors import InputError

_Edit = tuple[int, int, str]
"""The text between two places is replaced."""


@dataclass
class _Node:
    event: Any
    end: int
    entries: dict[str, tuple[Any, "_Node"]] = field(default_factory=dict)
    """Of a mapping: each key's event, and its value."""


def rewritten(text: str, target: str) -> str:
    """`text`, changed so that it says what the YAML text `target` says."""
    wanted, events = parse_document(target), yaml.parse(text, yaml.BaseLoader)
    root = _read(next(event for event in events if isinstance(event, yaml.MappingStartEvent)), events)
    result = text
    # From the end, so that the places hold. Of two additions at one place, the inner mapping's ends up first.
    edits = sorted(_edits(root, parse_document(text), wanted, text, {}), key=lambda edit: edit[0])
    for start, end, new in edits[::-1]:
        result = result[:start] + new + result[end:]
    with suppress(InputError):
        if parse_document(result) == wanted:
            return result
    # Anchors can tie entries together in ways that no local change undoes.
    return "".join(f"{comment}\n" for comment in re.findall(r"(?m)(?:^|(?<=\s))#.*", text)) + target


def _read(event: Any, events: Iterator[Any]) -> _Node:
    node = _Node(event, event.end_mark.index)
    if isinstance(event, yaml.CollectionStartEvent):
        while not isinstance(inner := next(events), yaml.CollectionEndEvent):
            mapping = isinstance(event, yaml.MappingStartEvent)
            value = _read(next(events) if mapping else inner, events)
            node.end = value.end
            if mapping:
                node.entries[inner.value] = inner, value
        if event.flow_style:
            node.end = _read(inner, events).end
    return node


def _edits(node: _Node, old: Any, new: Any, text: str, anchors: dict[str, Any]) -> Iterator[_Edit]:
    """`anchors` gathers what each anchor will stand for."""
    event, alias = node.event, isinstance(node.event, yaml.AliasEvent)
    if alias:
        old = anchors.get(event.anchor, old)
    elif event.anchor:
        anchors[event.anchor] = new
    if not (node.entries and isinstance(new, dict) and old.keys() <= new.keys()):
        if old != new:
            anchor = f"&{event.anchor} " if event.anchor and not alias else ""
            start = event.start_mark.index
            yield (
                start,
                node.end,
                " " * (text[start - 1] == ":") + anchor + _flow(new) + _lines_after(event, text),
            )
        return
    for name, (_, value) in node.entries.items():
        if name != "<<":
            yield from _edits(value, old[name], new[name], text, anchors)
    merged = "<<" in node.entries
    added = {
        name: value for name, value in new.items() if name not in node.entries and (merged or name not in old)
    }
    key, last = list(node.entries.values())[-1]
    if event.flow_style:
        yield last.end, last.end, "".join(f", {_entry(*entry)}" for entry in added.items())
    elif added:
        place = (text + "\n").index("\n", last.end - 1)
        indent = "\n" + " " * key.start_mark.column
        yield place, place, "".join(indent + line for entry in added.items() for line in _lines(*entry))


def _lines_after(event: Any, text: str) -> str:
    """A text in block style, after | or >, includes the ends of its last lines."""
    if getattr(event, "style", None) not in ("|", ">"):
        return ""
    block = text[event.start_mark.index : event.end_mark.index]
    return block[len(block.rstrip()) :]


def _entry(name: str, value: Any) -> str:
    return _flow({name: value})[1:-1]


def _lines(name: str, value: Any) -> list[str]:
    """A collection of collections gets a line for each."""
    if isinstance(value, dict) and value and all(isinstance(entry, dict | list) for entry in value.values()):
        return [f"{_flow(name)}:", *(f"  {_entry(*entry)}" for entry in value.items())]
    if isinstance(value, list) and value and all(isinstance(entry, list) for entry in value):
        return [f"{_flow(name)}:", *(f"  - {_flow(entry)}" for entry in value)]
    return [_entry(name, value)]


class _Dumper(yaml.BaseDumper):
    """Every scalar is text to the model's reader, so only `Quoted` needs quotes, and none a tag."""

    yaml_representers = yaml.SafeDumper.yaml_representers


_Dumper.add_representer(
    Quoted, lambda dumper, text: dumper.represent_scalar(_Dumper.DEFAULT_SCALAR_TAG, str(text), '"')
)


def _flow(value: Any) -> str:
    style: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "allow_unicode": True}
    return yaml.dump([value], Dumper=_Dumper, width=MAX_BYTES, **style).strip()[1:-1]
