"""A duty that falls due at a fixed rate."""


def nanoseconds(seconds: float) -> int:
    return round(seconds * 1e9)


class Recurring:
    """Times are in nanoseconds, on whichever clock the caller reads."""

    def __init__(self, period_seconds: float, now: int) -> None:
        self._period = nanoseconds(period_seconds)
        self.next = now + self._period
        """When it is next due."""

    def is_due(self, now: int) -> bool:
        """Returns True once for each period. Periods that have passed unnoticed are left out."""
        clock_went_back = now < self.next - self._period
        if clock_went_back:
            self.next = now + self._period
        if now < self.next:
            return False
        missed_periods = (now - self.next) // self._period
        self.next += (1 + missed_periods) * self._period
        return True
