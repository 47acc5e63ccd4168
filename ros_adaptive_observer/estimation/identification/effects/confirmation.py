"""Tests what the search has chosen again, at the memory that θ̂ comes from.

The search has a short memory, at which an effect can trade places with a slow state unnoticed.
"""

from collections.abc import Iterable, Set
from dataclasses import replace

import numpy as np

from ...inference.significance import CHANCE_COST
from ...results import DELAY
from ...work import Work
from ..fit import Fit, start_at
from .candidate import Candidate
from .rule import TIE_SHARE, cost_of_further_samples, gain_of_a_fall
from .trial import Trial, cost_after

LONGER_RUN_RATIO = 16
"""The model must also hold over this many times its memory. Far beyond that, drift alone decides."""


def within_chance(trial: Trial, std: np.ndarray) -> frozenset[Candidate]:
    """The candidates that may as well be absent, by these deviations of the trial's parameters."""
    return frozenset(one for one in trial.candidates if _squared_sigmas(trial, std, one) < CHANCE_COST)


def refuted(trial: Trial, std: np.ndarray, as_written: Fit) -> Work[frozenset[Candidate]]:
    """Those within chance; or else the least certain, if the trial displaces a term or runs on worse."""
    if doubtful := within_chance(trial, std):
        return doubtful
    if trial.fit.white:
        return frozenset()
    if not (_displaces_a_term(trial.fit, as_written) or (yield from _runs_on_worse(trial.fit, as_written))):
        return frozenset()
    return frozenset([min(trial.candidates, key=lambda one: _squared_sigmas(trial, std, one))])


def second_chances(sought: Iterable[Candidate], best: Trial, refuted: Set[Candidate]) -> frozenset[Candidate]:
    """What to choose from once some of the best trial's candidates have been refuted.

    It is the rest of them, and the delays, since nearly every rig has one and they may have hidden it.
    """
    return frozenset(one for one in sought if one in best.candidates or one.kind == DELAY) - refuted


def _squared_sigmas(trial: Trial, std: np.ndarray, candidate: Candidate) -> float:
    first = trial.places[candidate].start
    return float(((trial.parameters[first] - candidate.absent[0]) / std[first]) ** 2)


def _displaces_a_term(fit: Fit, as_written: Fit) -> bool:
    """Tells whether the effects drive a parameter onto its bound, and so only take the place of its term."""
    is_on_a_bound = np.abs(fit.estimate[: len(as_written.z)]) >= 1
    return bool((is_on_a_bound & (np.abs(as_written.estimate) < 1)).any())


def _runs_on_worse(fit: Fit, as_written: Fit) -> Work[bool]:
    """Both run over the same windows at their own estimates, with a longer memory and no further fit."""
    memory = LONGER_RUN_RATIO * fit.memory
    corrections = replace(as_written.problem.corrections, skip=fit.problem.corrections.skip)
    plain_problem = replace(as_written.problem, windows=fit.problem.windows, corrections=corrections)
    plain = yield from start_at(plain_problem, as_written.z, as_written.R, memory)
    own = yield from start_at(fit.problem, fit.estimate, fit.R, memory)
    if plain.diverged or own.diverged:
        return not plain.diverged
    loss = cost_after(own, 0.0) - cost_after(plain, 0.0) - cost_of_further_samples(own, plain)
    return bool(loss > gain_of_a_fall(own, TIE_SHARE).max())
