"""Reads XML as leniently as urdfdom, the parser that ROS uses for a URDF.

urdfdom takes three things that XML forbids, so vendors ship files that hold them: `--` inside a comment, an
`&` that begins no entity, and a prefix such as `drake:` that was never declared. The first two are masked
before expat sees the text. The third needs only that expat does not look at namespaces.
"""

import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from ..errors import InputError

_AMPERSAND_MASK = "\x7f"
"""It takes one byte, as `&` does. XML allows it, and since it is not printable, no link's name holds it."""
_MASKED_OR_SKIPPED = re.compile(
    rb"""
    <!--(?P<comment>.*?)(?:-->|\Z)
    | <!\[CDATA\[.*?(?:\]\]>|\Z)
    | <\?.*?(?:\?>|\Z)
    | (?P<ampersand>&)(?!(?:amp|lt|gt|quot|apos|\#[0-9]+|\#x[0-9a-fA-F]+);)
    """,
    re.DOTALL | re.VERBOSE,
)


def refuse_entities(text: str) -> None:
    if "<!ENTITY" in text:
        raise InputError("declares an XML entity, which is not allowed. Use a xacro property in its place.")


def masked(raw: bytes) -> bytes:
    """Returns UTF-8 text that expat accepts. Every byte keeps its place, and every line its number."""

    def mask(match: re.Match[bytes]) -> bytes:
        if match["ampersand"]:
            return _AMPERSAND_MASK.encode()
        if comment := match["comment"]:
            return match[0].replace(b"<!--" + comment, b"<!--" + comment.replace(b"-", b" "), 1)
        return match[0]

    return _MASKED_OR_SKIPPED.sub(mask, raw)


def unmasked(attributes: Mapping[str, str]) -> dict[str, str]:
    """Returns the attributes of an element of `masked` text, as the original text gives them."""
    return {name: value.replace(_AMPERSAND_MASK, "&") for name, value in attributes.items()}


def parse_elements(text: str) -> Element:
    """Returns the outer element, with its descendants but without the text between them.

    A tag loses a prefix that is declared. It keeps any other, and so is never taken for one of URDF's own.
    Attributes that have a prefix or declare one are left out.
    """
    refuse_entities(text)
    builder = TreeBuilder()
    declared_prefixes: set[str] = set()

    def begin(tag: str, attributes: dict[str, str]) -> None:
        declared_prefixes.update(name.partition(":")[2] for name in attributes if name.startswith("xmlns:"))
        prefix, colon, local_name = tag.partition(":")
        plain = {name: value for name, value in attributes.items() if ":" not in name and name != "xmlns"}
        builder.start(local_name if colon and prefix in declared_prefixes else tag, unmasked(plain))

    parser = expat.ParserCreate("utf-8")
    parser.StartElementHandler = begin
    parser.EndElementHandler = builder.end
    try:
        parser.Parse(masked(text.lstrip().encode()), True)
    except (expat.ExpatError, ValueError) as error:
        raise InputError(f"not well-formed XML ({error}).") from None
    return builder.close()
