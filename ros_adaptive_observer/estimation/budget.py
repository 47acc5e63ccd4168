"""How many rows the learner may replay. Rows, not seconds: a recording always gives one answer."""

_OPERATIONS_PER_SECOND = 3e7
_EAGER, _STEADY = (25.0, 300.0), 3.0  # replays per sample
_EAGER_ROWS = 6000


class Budget:
    """Generous while the learner is young, then three replays per sample. Work may overdraw it."""

    def __init__(self, sample_rate: float, operations: int) -> None:
        self._eager = min(max(_EAGER[0], _OPERATIONS_PER_SECOND / operations / sample_rate), _EAGER[1])
        self._age = 0
        self.credit = 0.0

    def earn(self, rows: int, stored: int) -> None:
        self._age += rows
        rate = max(_STEADY, self._eager * min(1.0, _EAGER_ROWS / max(self._age, 1)) ** 2)
        self.credit = min(self.credit + rate * rows, rate * max(rows, 2 * stored))

    def rejuvenate(self) -> None:
        """After a surprise there is much to learn again."""
        self._age, self.credit = 0, max(self.credit, 0.0)
