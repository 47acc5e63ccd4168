"""Something that has gone wrong, as the user is told of it in diagnostics, warnings and the summary."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto


class Level(Enum):
    NORMAL_AT_FIRST = auto()
    """Every live run starts so. It is worth a warning only at the end of a recording."""
    WARNING = auto()
    ERROR = auto()
    NO_DATA = auto()


class Subject(Enum):
    """The part of the diagnostics that shows it."""

    SIGNALS = auto()
    LEARNING = auto()
    CERTIFICATE = auto()


@dataclass(frozen=True)
class Problem:
    kind: str
    cause: str
    remedy: str = ""
    """Empty where nothing need be done, or where `cause` says it."""
    signal: str = ""
    """The signal, the state or the topic that it concerns, if it concerns just one."""
    level: Level = Level.WARNING
    subject: Subject = Subject.SIGNALS

    @property
    def key(self) -> str:
        """It stays the same while the problem lasts, as in `poor_fit angle`."""
        return f"{self.kind} {self.signal}" if self.signal else self.kind

    @property
    def sentence(self) -> str:
        return f"{self.cause} {self.remedy}" if self.remedy else self.cause


def sentences(problems: Iterable[Problem]) -> dict[str, str]:
    return {problem.key: problem.sentence for problem in problems}
