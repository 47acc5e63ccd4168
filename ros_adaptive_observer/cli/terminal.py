"""Progress on a terminal, and text from a user's files made safe to print."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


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
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=label,
        total=1.0,
        bar_format="{desc} [{bar:24}] {percentage:3.0f}%",
        ncols=80,  # on a terminal that reports no size, as a container's may, tqdm would show nothing
        nrows=24,
        miniters=0,
        leave=False,
    ) as bar:

        def show(share: float) -> None:
            bar.update(min(max(share, 0.0), 1.0) - bar.n)

        yield show
