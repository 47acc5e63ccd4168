"""What a user can say about a recording beyond the model's wiring."""

from collections.abc import Callable
from dataclasses import dataclass

Progress = Callable[[float], None]
"""Is told, now and then, the share of the work that is done."""

TIME_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
NO_TIME = "none"


@dataclass(frozen=True)
class ReadOptions:
    namespace: str = ""
    """What relative topics are relative to."""
    time: str | None = None
    """The time column of a table; `NO_TIME` spaces the rows by the model's `sample_rate`."""
    time_unit: str | None = None
    """A key of `TIME_UNITS`."""
    sheet: str | None = None

    def resolve(self, topic: str) -> str:
        whole = topic if topic.startswith("/") else f"{self.namespace}/{topic}"
        return "/" + "/".join(filter(None, whole.split("/")))
