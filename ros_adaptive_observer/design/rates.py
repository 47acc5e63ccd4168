"""The search for a decay rate where the model file gives none."""

from collections.abc import Callable

from ..certificate.gains import Design

SAMPLES_PER_TIME_CONSTANT = 50
HALVINGS = 10


def halve_until_feasible(attempt: Callable[[float], Design | None], start: float) -> Design | None:
    """The design at the first of start, start/2, ... start/2¹⁰ that has one.

    A certificate for one rate is one for every lower rate, so the list is bisected and not walked.
    """
    failed = -1
    for halvings in (0, 1, 4, HALVINGS):
        if best := attempt(start / 2**halvings):
            break
        failed = halvings
    while best and halvings - failed > 1:
        middle = (halvings + failed) // 2
        if design := attempt(start / 2**middle):
            best, halvings = design, middle
        else:
            failed = middle
    return best
