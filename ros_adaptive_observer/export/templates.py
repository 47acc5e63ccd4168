"""Fills the templates that lie beside this file."""

import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

import jinja2


def filled(template: str, values: Mapping[str, Any], **filters: Callable[[Any], str]) -> str:
    """Returns the text of the file `template`.j2, with those values. It escapes nothing by itself."""
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, keep_trailing_newline=True
    )
    environment.filters.update(filters)
    source = (pkgutil.get_data(__package__, f"{template}.j2") or b"").decode()
    return environment.from_string(source).render(values)
