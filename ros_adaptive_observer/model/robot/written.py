"""A URDF's text with new inertials and joint dynamics. All else stays as it was, comments included."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from xml.parsers import expat
from xml.sax.saxutils import quoteattr

from .inertia import NUMBERS

_TAG = re.compile(rb"""<(?:"[^"]*"|'[^']*'|[^>"'])*>""")


@dataclass
class _Element:
    tag: str
    attributes: dict[str, str]
    start: int
    inside: int
    """Where its opening tag ends."""
    end: int = 0
    children: list["_Element"] = field(default_factory=list)


def with_dynamics(
    text: str, inertials: Mapping[str, Sequence[float]], frictions: Mapping[str, tuple[float, float]]
) -> str:
    """`inertials` are by link; `frictions` has the viscous and the Coulomb friction by joint."""
    raw = re.sub(
        r"""^(<\?xml[^>]*encoding *= *["'])(?!(?i:utf-8))[^"']*""", r"\1utf-8", text.lstrip()
    ).encode()
    for owner in reversed(_outline(raw).children):
        name = owner.attributes.get("name", "")
        line = raw[raw.rfind(b"\n", 0, owner.start) + 1 : owner.start].decode()
        newline = "\r\n" if b"\r\n" in raw[:1000] else "\n"
        indent = newline + (line * 2 if line.isspace() else "  ")
        if owner.tag == "link" and name in inertials:
            raw = _put(raw, owner, "inertial", _inertial(inertials[name], indent), indent)
        if owner.tag == "joint" and name in frictions:
            old = next((child.attributes for child in owner.children if child.tag == "dynamics"), {})
            new = old | dict(zip(("damping", "friction"), map(_spelled, frictions[name]), strict=True))
            attributes = " ".join(f"{key}={quoteattr(value)}" for key, value in new.items())
            raw = _put(raw, owner, "dynamics", f"<dynamics {attributes}/>", indent)
    return raw.decode()


def _outline(raw: bytes) -> _Element:
    """The elements, with their places in the text."""
    parser, path = expat.ParserCreate("utf-8"), [_Element("", {}, 0, 0)]

    def tag_end() -> int:
        match = _TAG.match(raw, parser.CurrentByteIndex)
        assert match
        return match.end()

    def begin(tag: str, attributes: dict[str, str]) -> None:
        path.append(_Element(tag, attributes, parser.CurrentByteIndex, tag_end()))
        path[-2].children.append(path[-1])

    def end(_: str) -> None:
        element = path.pop()
        element.end = element.inside if raw[element.inside - 2 : element.inside] == b"/>" else tag_end()

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.Parse(raw, True)
    return path[0].children[0]


def _put(raw: bytes, owner: _Element, tag: str, new: str, indent: str) -> bytes:
    if old := next((child for child in owner.children if child.tag == tag), None):
        return raw[: old.start] + new.encode() + raw[old.end :]
    if owner.end == owner.inside:
        return raw[: owner.end - 2] + f">{indent}{new}</{owner.tag}>".encode() + raw[owner.end :]
    return raw[: owner.inside] + (indent + new).encode() + raw[owner.inside :]


def _spelled(value: float) -> str:
    return f"{value + 0.0:.10g}"


def _inertial(inertial: Sequence[float], indent: str) -> str:
    mass, x, y, z, *inertia = map(_spelled, inertial)
    entries = " ".join(f'{name}="{value}"' for name, value in zip(NUMBERS[4:], inertia, strict=True))
    lines = [f'<origin xyz="{x} {y} {z}" rpy="0 0 0"/>', f'<mass value="{mass}"/>', f"<inertia {entries}/>"]
    return f"<inertial>{''.join(f'{indent}  {line}' for line in lines)}{indent}</inertial>"
