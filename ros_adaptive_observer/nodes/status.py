"""One status on /diagnostics, as plain data."""

from dataclasses import dataclass, field

OK, WARN, ERROR, STALE = range(4)
RECENT = 10
"""A count raises the level for this many reports after it has risen."""


@dataclass
class Entry:
    name: str
    summary: str
    """The message while there is no problem."""
    values: dict[str, object] = field(default_factory=dict)
    problems: dict[str, tuple[int, str]] = field(default_factory=dict)
    """By a stable key: the level, and a sentence with the cause and the remedy."""

    def add(self, level: int, sentences: dict[str, str]) -> None:
        self.problems.update({key: (level, sentence) for key, sentence in sentences.items()})

    @property
    def level(self) -> int:
        levels = {level for level, _ in self.problems.values()}
        return next((level for level in (ERROR, STALE, WARN) if level in levels), OK)

    @property
    def message(self) -> str:
        return " ".join(sentence for _, sentence in self.problems.values()) or self.summary
