"""A model file in the making: lines and comments, gathered section by section."""

import json
import re
import textwrap

from .topics import Series

SECTIONS = ("states", "inputs", "parameters", "constants", "definitions", "dynamics", "outputs")
_WIDTH = 110


class Draft:
    def __init__(self) -> None:
        self._lines: dict[str, list[str]] = {section: [] for section in SECTIONS}

    def add(self, section: str, name: str, value: str = "", /, **keys: object) -> None:
        """Adds an entry, which is `value` or else a mapping. Each key's value is YAML; None leaves it out."""
        mapping = ", ".join(f"{key}: {entry}" for key, entry in keys.items() if entry is not None)
        self._lines[section].append(f"  {name}: {value or '{' + mapping + '}'}")

    def remark(self, section: str, text: str) -> None:
        """Adds a comment above the next entry."""
        self._lines[section].append(comment(text, "  "))

    def sections(self) -> str:
        return "".join(f"{name}:\n" + "\n".join(lines) + "\n" for name, lines in self._lines.items() if lines)


def comment(text: str, indent: str = "") -> str:
    """Returns the text as comment lines. Nothing in it can end the comment."""
    printable = "".join(char if char.isprintable() else "?" for char in text)
    start = f"{indent}# "
    return textwrap.fill(
        printable, _WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )


def scalar(text: str) -> str:
    """Returns YAML for a name from the bag."""
    is_plain = re.fullmatch(r"[A-Za-z_][\w./]*", text, re.ASCII) and text.lower() != "null"
    return text if is_plain else json.dumps(text)


def number(value: float) -> str:
    return f"{value:.4g}"


def interval(low: float, high: float) -> str:
    return f"[{float(f'{low:.3g}'):g}, {float(f'{high:.3g}'):g}]"


def wiring(series: Series, field: str, scale: float = 1.0) -> dict[str, object]:
    """Returns the keys that read a field. The topic is relative, so that it follows a namespace."""
    return {
        "topic": scalar(series.topic.lstrip("/")),
        "type": series.type,
        "field": scalar(field),
        "scale": None if scale == 1 else number(scale),
    }
