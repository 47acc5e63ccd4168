"""Progress on a terminal, and text from a user's files made safe to print."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

BAR = 24


def printable(text: str) -> str:
    """Control characters would steer the terminal, and some terminals cannot show every letter."""
    shown = "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "backslashreplace").decode(encoding)


def remark(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    remark(f"warning: {message}")


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. It is erased at the end."""
    visible, due = sys.stderr.isatty(), 0.0

    def show(share: float) -> None:
        nonlocal due
        if visible and time.monotonic() >= due:
            due, share = time.monotonic() + 0.2, min(max(share, 0.0), 1.0)
            print(
                f"\r{label} [{'#' * round(BAR * share):<{BAR}}] {share:4.0%}",
                end="",
                file=sys.stderr,
                flush=True,
            )

    show(0.0)
    try:
        yield show
    finally:
        if visible:
            print("\r" + " " * (len(label) + BAR + 8) + "\r", end="", file=sys.stderr, flush=True)
