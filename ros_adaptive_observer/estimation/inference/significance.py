"""What the learners' error bars and tests have in common."""

DISAGREEMENT_SIGMAS = 5.0
"""The question is asked of every window, and chance gets this far once in two million."""
BLOCKS = 12
"""For the sandwich: few enough to outlast the residuals' correlation, and enough to estimate a variance."""
ADOPTION_SHARE = 0.25
"""A search adopts a candidate only where it lowers some output's held-out variance by this share."""
CHANCE_COST = 4.0**2
"""Chance brings the best of a few dozen candidates this far once in a thousand times."""


def chance_limit(degrees: int) -> float:
    """The χ² beyond which two estimates disagree, by Wilson and Hilferty's approximation."""
    spread = 2 / (9 * max(degrees, 1))
    return max(degrees, 1) * (1 - spread + DISAGREEMENT_SIGMAS * spread**0.5) ** 3
