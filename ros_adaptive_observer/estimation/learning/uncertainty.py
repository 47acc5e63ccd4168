"""What the learners' error bars and tests have in common."""

from ..standards import WILD

BLOCKS = 12
"""For the sandwich: few enough to outlast the residuals' correlation, and enough to estimate a variance."""


def chance_limit(degrees: int) -> float:
    """The χ² beyond which two estimates disagree, by Wilson and Hilferty's approximation."""
    spread = 2 / (9 * max(degrees, 1))
    return max(degrees, 1) * (1 - spread + WILD * spread**0.5) ** 3
