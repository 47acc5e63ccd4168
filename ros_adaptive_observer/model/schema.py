"""Declares a setting once: its check, its default and its description all live in one dataclass field."""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Any, TypeVar

from .document import QUOTING_HINT
from .errors import InputError, quote, suggest

T = TypeVar("T")
Reader = Callable[[Any, str], T]
"""Turns a node of the document, found at a dotted path, into a value, or raises InputError."""

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[A-Za-z_][A-Za-z0-9_]*"
LARGEST = 1e30
_ANGLE = re.compile(r"([-+]?)(?:([0-9]{1,6}(?:\.[0-9]+)?)\*)?pi(?:/([1-9][0-9]{0,5}))?")


def key(read: Reader[Any], doc: str, default: Any = dataclasses.MISSING, **metadata: Any) -> Any:
    """A dataclass field that `record` fills from the key of the same name."""
    metadata.update(read=read, doc=doc)
    if isinstance(default, dict):
        return dataclasses.field(default_factory=dict, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def keys_of(cls: Any) -> dict[str, "dataclasses.Field[Any]"]:
    return {field.name: field for field in dataclasses.fields(cls) if "read" in field.metadata}


def _required(field: "dataclasses.Field[Any]") -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _wrong(node: Any, path: str, wanted: str) -> InputError:
    kinds = {type(None): "nothing", dict: "a mapping", list: "a list"}
    return InputError(
        f"{path or 'the file'}: expected {wanted}, found {kinds.get(type(node)) or quote(node)}."
    )


def text(node: Any, path: str) -> str:
    if not isinstance(node, str):
        raise _wrong(node, path, "text")
    return node


def number(node: Any, path: str) -> float:
    if isinstance(node, str) and (angle := _ANGLE.fullmatch(node.replace(" ", ""))):
        sign, times, over = angle.groups()
        return math.pi * float(sign + (times or "1")) / float(over or 1)
    if not isinstance(node, str) or not re.fullmatch(f"[-+]?{NUMBER}", node.strip()):
        raise _wrong(node, path, "a number such as 2, 0.5 or 1e-3")
    if abs(float(node)) > LARGEST:
        raise _wrong(node, path, f"a number no larger than {LARGEST:g}")
    return float(node)


def between(low: float, high: float = math.inf) -> Reader[float]:
    def read(node: Any, path: str) -> float:
        value = number(node, path)
        if not low <= value <= high:
            wanted = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise _wrong(node, path, f"a number {wanted}")
        return value

    read.limits = (low, high)  # type: ignore[attr-defined]
    return read


def positive(node: Any, path: str) -> float:
    value = number(node, path)
    if value < 1 / LARGEST:
        raise _wrong(node, path, "a number above 0")
    return value


def whole(low: int, high: int) -> Reader[int]:
    def read(node: Any, path: str) -> int:
        value = between(low, high)(node, path)
        if not value.is_integer():
            raise _wrong(node, path, "a whole number")
        return int(value)

    return read


def flag(node: Any, path: str) -> bool:
    words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
    if not isinstance(node, str) or node.lower() not in words:
        raise _wrong(node, path, "true or false")
    return words[node.lower()]


def choice(*options: str) -> Reader[str]:
    def read(node: Any, path: str) -> str:
        if text(node, path) not in options:
            raise InputError(f"{path}: {quote(node)} is not an option. {suggest(node, options)}")
        return str(node)

    return read


def sequence(item: Reader[T], limit: int) -> Reader[tuple[T, ...]]:
    def read(node: Any, path: str) -> tuple[T, ...]:
        if not isinstance(node, list):
            raise _wrong(node, path, "a list")
        if len(node) > limit:
            raise InputError(f"{path}: has {len(node)} entries; the limit is {limit}.")
        return tuple(item(entry, f"{path}[{index}]") for index, entry in enumerate(node))

    return read


def interval(node: Any, path: str) -> tuple[float, float]:
    if not isinstance(node, list) or len(node) != 2:
        raise _wrong(node, path, "[low, high]")
    low, high = number(node[0], path), number(node[1], path)
    if not high - low > max(1e-9 * abs(high), 1 / LARGEST):
        raise InputError(
            f"{path}: [{low:g}, {high:g}] is empty. Give the lower end first; "
            "a value that is known belongs under 'constants'."
        )
    return low, high


def named(item: Reader[T], limit: int) -> Reader[dict[str, T]]:
    """A mapping whose keys are names that the user chose."""

    def read(node: Any, path: str) -> dict[str, T]:
        if not isinstance(node, dict):
            raise _wrong(node, path, "a mapping from names")
        if len(node) > limit:
            raise InputError(f"{path}: has {len(node)} entries; the limit is {limit}.")
        for name, entry in node.items():
            if not re.fullmatch(NAME, name) or len(name) > 64:
                hint = (
                    QUOTING_HINT if entry is None else "Use up to 64 letters, digits and _, a letter first."
                )
                raise InputError(f"{path}: {quote(name)} is not a name. {hint}")
        return {name: item(entry, f"{path}.{name}") for name, entry in node.items()}

    return read


def record(cls: type[T], short: str | None = None) -> Reader[T]:
    """A mapping with the keys of a dataclass. A bare scalar stands for `{short: scalar}`."""

    def read(node: Any, path: str) -> T:
        if short and isinstance(node, str):
            return cls(**{short: keys_of(cls)[short].metadata["read"](node, path)})
        if not isinstance(node, dict):
            needed = [name for name, field in keys_of(cls).items() if _required(field)] or list(keys_of(cls))
            raise _wrong(node, path, f"a mapping such as {{{needed[0]}: ...}}")
        fields, prefix = keys_of(cls), f"{path}." if path else ""
        for name, entry in node.items():
            if name not in fields:
                split = entry is None and not re.fullmatch(NAME, name)
                hint = QUOTING_HINT if split else suggest(name, fields)
                raise InputError(f"{prefix}{name[:60]}: unknown key. {hint}")
        values = {}
        for name, field in fields.items():
            if node.get(name) is not None:
                values[name] = field.metadata["read"](node[name], prefix + name)
            elif _required(field):
                raise InputError(f"{prefix}{name}: missing. Add it: {field.metadata['doc']}.")
        return cls(**values)

    return read
