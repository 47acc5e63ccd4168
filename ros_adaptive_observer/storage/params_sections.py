"""Which sections of a ROS 2 parameter file apply to the estimator node.

As in rclpy, a section applies where its name matches the node's full name, and a later one wins.
"""

import re
from collections.abc import Collection, Iterator
from typing import Any

from ..model.errors import InputError, quote

NODE_NAME = "adaptive_observer"
_WIRING_PREFIXES = ("inputs.", "outputs.", "robot.")
_WILDCARDS = {"**": "(?:/[^/]+)*", "*": "/[^/]+"}

Sections = dict[str, dict[str, Any]]
"""The dotted parameters of each section, by its name."""


def node_parameters(document: Any, namespace: str, design_keys: Collection[str]) -> dict[str, Any]:
    """The dotted parameters that the node gets in `namespace`. An empty one stands for none that was chosen.

    The section with the `design_keys` always applies, since the file serves no other node.
    """
    sections = dict(_sections(document, ""))
    holders = [name for name, values in sections.items() if not values.keys().isdisjoint(design_keys)]
    if not holders:
        raise InputError("this is not a params file of this package. `design MODEL -o PARAMS` writes one.")
    if len(holders) > 1:
        raise InputError(f"holds a design for each of {', '.join(map(quote, holders))}. Keep one per file.")
    holder = holders[0]
    node = _full_name(f"{namespace}/{NODE_NAME}")
    if not _matches(holder, node) and "*" not in holder:
        node = _full_name(holder)
    applying = [name for name in sections if name == holder or _matches(name, node)]
    if not namespace:
        _check_other_namespaces(sections, applying)
    values: dict[str, Any] = {}
    for name in applying:
        values.update(sections[name])
    return values


def _check_other_namespaces(sections: Sections, applying: list[str]) -> None:
    """Refuses to pass over wiring that the node would get in some namespace."""
    for name, values in sections.items():
        for_this_node = name.rpartition("/")[2] in (NODE_NAME, *_WILDCARDS)
        sets_wiring = any(key.startswith(_WIRING_PREFIXES) for key in values)
        if for_this_node and sets_wiring and name not in applying:
            raise InputError(
                f"the section {quote(name)} sets wiring for another namespace. Say which one is meant, with "
                "--namespace or load_params(path, namespace); / is the root."
            )


def _full_name(name: str) -> str:
    return "".join(f"/{part}" for part in name.split("/") if part)


def _matches(section: str, node: str) -> bool:
    parts = [part for part in section.split("/") if part]
    pattern = "".join(_WILDCARDS.get(part, f"/{re.escape(part)}") for part in parts)
    return re.fullmatch(pattern, node) is not None


def _sections(tree: Any, name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    if not isinstance(tree, dict):
        return
    for key, branch in tree.items():
        if key != "ros__parameters":
            yield from _sections(branch, f"{name}/{key}" if name else key)
        elif isinstance(branch, dict):
            yield name, dict(_dotted(branch, ""))


def _dotted(tree: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, branch in tree.items():
        if isinstance(branch, dict):
            yield from _dotted(branch, f"{prefix}{key}.")
        else:
            yield prefix + key, branch
