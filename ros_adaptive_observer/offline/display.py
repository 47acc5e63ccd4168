"""How a long run tells its caller what it is doing."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from ..logs.options import Progress


def _no_progress(label: str) -> AbstractContextManager[Progress]:
    return nullcontext(lambda share: None)


def _python_warning(message: str) -> None:
    warnings.warn(message, stacklevel=2)


@dataclass(frozen=True)
class Display:
    """The defaults are those of a Python program, which sees only the warnings."""

    progress: Callable[[str], AbstractContextManager[Progress]] = _no_progress
    """Opens a stage with that label."""
    warn: Callable[[str], None] = _python_warning
    remark: Callable[[str], None] = lambda message: None
