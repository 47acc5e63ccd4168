"""The two errors that a user sees, and the wording that they share."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, setting or sample is wrong. The message names the place and the remedy (exit status 2)."""


class NoTimeError(InputError):
    """A table gives no time for its rows."""


class NoCertificateError(RuntimeError):
    """No gain could be certified. The message gives the cause and a remedy (exit status 3)."""


def quote(text: object, limit: int = 60) -> str:
    """A user's text, shortened and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them where none is near."""
    known = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word[:100].lower(), known, n=1)
    if nearest:
        return f"Did you mean {known[nearest[0]]!r}?"
    names = list(known.values())
    if not names:
        return "None is declared."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
