"""When the live learner fits again, and with how much effort.

Between two fits, each new window is replayed once at the point `Fit.z`, and its sums join the stack's. θ̂ is
`Fit.estimate`, one Gauss-Newton step from that point. Only a fit moves the point.
"""

from dataclasses import dataclass, replace

from ...identification.fit import Fit, distance
from ...identification.solution import Effort

MAX_LINEARISATION_DISTANCE = 0.03
"""In half-ranges. The windows are replayed again once ẑ is further than this from where they were."""
MIN_NEW_SHARE_FOR_REFIT = 1 / 8
"""Of the stack's rows. That replay waits until this much is new."""


@dataclass(frozen=True)
class RefitSchedule:
    """A *search* fits θ at several memories, and a *refit* only at the one in use."""

    rows_at_last_search: int = 0
    """In the stack at that time. With 0, the next window brings on a search."""
    rows_since_search: int = 0
    rows_in_last_refit: int = 0
    """Of those since the search."""
    effects_sought: bool = False
    """Whether it has looked for effects, or need not. Until then nothing is converged."""
    effects_in_last_search: bool = False
    """Only every other search looks for them."""
    effects_discarded: bool = False
    """Whether the last search found that the effects may be those of a disturbance."""

    def due(self, fit: Fit, has_fitted: bool, can_judge: bool) -> Effort | None:
        as_much_again = 0 < self.rows_since_search >= self.rows_at_last_search
        has_news = self.rows_since_search > 0 or self.effects_discarded
        if as_much_again or (has_news and can_judge and not self.effects_sought):
            return Effort.SEARCH
        enough_is_new = (
            self.rows_since_search - self.rows_in_last_refit > MIN_NEW_SHARE_FOR_REFIT * fit.problem.rows
        )
        if has_fitted and enough_is_new and distance(fit.estimate, fit.z) > MAX_LINEARISATION_DISTANCE:
            return Effort.REFIT
        return None

    def after_storing(self, rows: int) -> "RefitSchedule":
        return replace(self, rows_since_search=self.rows_since_search + rows)

    def after_refit(self, new_rows_used: int) -> "RefitSchedule":
        return replace(self, rows_in_last_refit=new_rows_used)

    def after_search(self, rows_used: int, new_rows_used: int, sought_effects: bool) -> "RefitSchedule":
        """Windows may have been stored while the search ran, and those are still new."""
        return RefitSchedule(
            rows_at_last_search=rows_used,
            rows_since_search=self.rows_since_search - new_rows_used,
            effects_sought=self.effects_sought or sought_effects,
            effects_in_last_search=sought_effects,
        )

    def after_discarding_effects(self) -> "RefitSchedule":
        return replace(self, effects_sought=False, effects_in_last_search=False, effects_discarded=True)
