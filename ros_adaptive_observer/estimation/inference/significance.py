"""What the learners' error bars and tests have in common."""

DISAGREEMENT_SIGMAS = 5.0
"""The question is asked of every window, and chance gets this far once in two million."""
BLOCKS = 12
"""For the sandwich: few enough to outlast the residuals' correlation, and enough to estimate a variance."""


def chance_limit(degrees: int) -> float:
    """The χ² beyond which two estimates disagree, by Wilson and Hilferty's approximation."""
    spread = 2 / (9 * max(degrees, 1))
    return max(degrees, 1) * (1 - spread + DISAGREEMENT_SIGMAS * spread**0.5) ** 3
