"""Generic terms that a model may lack. They assume no kind of fault.

Each is a *shape* of one state or input, perhaps smoothed, that is added to one equation or one output.
"""

import itertools
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ....model.model import Model
from ...inference.repeatable import STATIC_SHAPES, shapes

PLAYS = (0.1, 0.5)
"""In standard deviations. A shape with memory turns from -1 to 1 within twice this move."""
SHAPES = STATIC_SHAPES + len(PLAYS)
SMOOTHING_STEPS = (1, 4, 16)
"""Each shape is also passed through low-pass filters with these time constants. The first leaves it as is."""
MAX_TERMS = 150
"""A large model gets a random few."""


class Term(NamedTuple):
    place: int
    """The index of an equation, or the number of states plus that of an output."""
    variable: int
    """The index of a state, or the number of states plus that of an input."""
    shape: int
    smoothing: int
    """An index into `SMOOTHING_STEPS`."""


def terms_of(model: Model) -> list[Term]:
    """Terms whose variable is in their equation already come first, and among those the unsmoothed ones."""
    plant = model.plant
    states = len(model.states)
    variables = ca.vertcat(plant.x, plant.u)
    expressions = ca.vertsplit(ca.vertcat(plant.f, plant.h))
    uses = [ca.which_depends(expression, variables, 1, False) for expression in expressions]
    places = [*np.flatnonzero(~plant.kinematic).tolist(), *range(states, len(expressions))]
    choices = (places, range(variables.numel()), range(SHAPES), range(len(SMOOTHING_STEPS)))
    terms = [Term(*choice) for choice in itertools.product(*choices)]

    def rank(term: Term) -> tuple[bool, bool]:
        is_related = uses[term.place][term.variable] or term.place == term.variable < states
        return not is_related, term.smoothing > 0

    shuffled = [terms[k] for k in np.random.RandomState(0).permutation(len(terms))]
    return sorted(shuffled, key=rank)[:MAX_TERMS]


def shapes_of(value: Any, mean: Any, deviation: Any, slack: Any) -> tuple[Any, Any]:
    """Returns one variable's shapes, and the following `slack`: where it has dragged each of the `PLAYS`."""
    standard = (value - mean) / deviation
    plays = ca.DM(PLAYS)
    slack = ca.fmax(ca.fmin(slack, standard + plays), standard - plays)
    return ca.vertcat(*shapes(value, mean, deviation), (standard - slack) / plays), slack
