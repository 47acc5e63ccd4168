"""What a user can do about what the fit reports, and about each parameter that is not converged."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.model import Model
from ..problems import Level, Problem, Subject
from . import robot_advice
from .identification.effects.catalogue import KINDS
from .inference.declared_prior import Marginals, overruled
from .inference.recordings import disagreement
from .inference.statuses import precise
from .remedies import effect_problems
from .results import (
    APPROXIMATE,
    AT_BOUND,
    CONFOUNDED,
    CONVERGED,
    MIN_WINDOWS_TO_CONVERGE,
    MISFIT,
    POOR_FIT,
    UNEXCITED,
    ParameterEstimate,
)
from .screening.screen import Screen
from .screening.wording import signal_problems

OF_THE_FIT = {"poor_fit", "too_short", "search_limit", *KINDS}
"""The kinds that describe one fit. Of several recordings, only the joint fit's are reported."""
_SILENCES = {"gaps", "dropouts"}
SYMPTOMS_OF_FAULTS = {
    "outside_ranges",
    "jumps",
    "undefined",
    "wild",
    "disturbances",
    "filter_restarts",
    *_SILENCES,
}
"""The kinds that a faulty signal causes. Their usual remedies are then the wrong ones."""
_SYMPTOMS_OF_A_SPOILED_FIT = {*SYMPTOMS_OF_FAULTS, *OF_THE_FIT, "drift", "prior"}

_UNEXPLAINED = (
    "Look for a missing term or the wrong hold; `estimate` names the common terms where the data shows them. "
    "If the model fails only at times, set `learning.when`."
)
_DRIFT = Problem(
    "drift",
    "The parameters have been drifting, so older data was forgotten, and these are their latest values.",
    "If the plant is steady, the model lacks a slow term, such as warming.",
    subject=Subject.LEARNING,
)
_ALIASES = Problem(
    "aliases",
    "The ranges allow an oscillation above half of sample_rate, which samples cannot tell from a slower one, "
    "so the parameters may be those of an alias.",
    "Narrow the ranges, or sample faster.",
)
_FOCUS = Problem(
    "focus",
    "learning.focus has no effect with `method: integral`.",
    "Remove it, or use `method: replay`.",
    subject=Subject.LEARNING,
)


def no_compiler(trouble: str) -> Problem:
    return Problem(
        "compiler",
        f"The kernels could not be compiled: {trouble}. They run in CasADi's virtual machine, with the same "
        "results but several times slower.",
        "Correct or unset CC.",
    )


def rewired(signals: Sequence[str]) -> Problem:
    return Problem(
        "rewired",
        f"The wiring of {', '.join(signals)}, such as a topic, a scale or a delay, has changed since the "
        "state was saved. The saved parameters are kept, and stay in doubt until the plant's motion confirms "
        "them.",
        subject=Subject.LEARNING,
    )


def learning_behind(seconds: float) -> Problem:
    return Problem(
        "learning_behind",
        f"Learning cannot keep up, and is {seconds:.0f} s behind the data.",
        "Lower sample_rate, install a C compiler, or call learn() more often.",
        subject=Subject.LEARNING,
    )


def with_signal_problems(model: Model, screen: Screen, others: list[Problem]) -> list[Problem]:
    """Returns the faults of the signals, and those of the `others` that are not just their symptoms."""
    problems = signal_problems(model, screen.faults, screen.left_out)
    for problem in others:
        if screen.is_spoiled and problem.kind in _SYMPTOMS_OF_A_SPOILED_FIT:
            continue
        may_be_a_symptom = screen.found and problem.kind in {*SYMPTOMS_OF_FAULTS, "poor_fit"}
        may_be_left_out = screen.counts and problem.kind in _SILENCES
        if may_be_a_symptom or may_be_left_out:
            problem = replace(
                problem, remedy="The warning about a signal may explain this: see to that first."
            )
        problems.append(problem)
    return problems


def model_problems(model: Model) -> list[Problem]:
    problems = [_ALIASES] if model.plant.aliases else []
    if model.learning.method == "integral" and model.learning.focus != "auto":
        problems.append(_FOCUS)
    return problems


def fit_problems(model: Model, learned: ParameterEstimate) -> list[Problem]:
    problems = [_too_short(model, learned)] if learned.young else []
    problems += effect_problems(model, learned.effects)
    if learned.unfinished_search:
        remedy = "Add what it has found to the model, or fit a part of the plant, and run `estimate` again."
        problems.append(Problem("search_limit", learned.unfinished_search, remedy, subject=Subject.LEARNING))
    if learned.drifting:
        problems.append(_DRIFT)
    contradicted = overruled(model, Marginals(learned.values, learned.random_std))
    if contradicted.any() and not (learned.changes or learned.drifting):
        names = ", ".join(itertools.compress(model.parameters, contradicted))
        cause = f"The data contradicts the declared `initial` and `std` of {names}, and has overruled them."
        remedy = "Is this the plant that they were learned on?"
        problems.append(Problem("prior", cause, remedy, subject=Subject.LEARNING))
    for name, share in learned.fit.items():
        if share < POOR_FIT:
            cause = (
                f"Poor fit: the model leaves {1 - share:.0%} of the motion of {name} unexplained, so the "
                "error bars are wider."
            )
            remedy = robot_advice.remedy_for_a_poor_fit(model) or _UNEXPLAINED
            problems.append(Problem("poor_fit", cause, remedy, name, subject=Subject.LEARNING))
    return problems


def _too_short(model: Model, learned: ParameterEstimate) -> Problem:
    since = " since the last change" if learned.changes else ""
    seconds = MIN_WINDOWS_TO_CONVERGE * model.default_window
    cause = (
        f"There is too little data{since} to vouch for any parameter: that takes {seconds:g} s with motion."
    )
    return Problem("too_short", cause, "Record for longer.", level=Level.NORMAL_AT_FIRST)


def recording_problems(model: Model, own: Mapping[str, ParameterEstimate]) -> dict[str, str]:
    """`own` has each recording's own fit, by its name."""
    parts = []
    for i in np.flatnonzero(disagreement(list(own.values()))).tolist():
        values = (f"{one.values[i]:.4g} +/- {one.random_std[i]:.2g} in {log}" for log, one in own.items())
        parts.append(f"{list(model.parameters)[i]} ({', '.join(values)})")
    sentence = (
        f"The recordings disagree on {' and on '.join(parts)}. Either the plant changed between them, or the "
        "model lacks something that differs between them, such as the size of the motion."
    )
    return {"recordings_disagree": sentence} if parts else {}


def advice(model: Model, learned: ParameterEstimate, live: bool = False) -> dict[str, str]:
    """A sentence for each parameter that is not converged. `live` means that no term has been sought."""
    result = {}
    for index, (name, status) in enumerate(zip(model.parameters, learned.status, strict=True)):
        if status != CONVERGED:
            result[name] = robot_advice.advice(model, name, status) or _advice(model, learned, index, live)
    return result


def _advice(model: Model, learned: ParameterEstimate, index: int, live: bool) -> str:
    names = list(model.parameters)
    name = names[index]
    status = learned.status[index]
    if status == AT_BOUND:
        side = "above" if learned.values[index] > model.parameters[name].middle else "below"
        return (
            f"The data points {side} the range of {name}. Check the units of the signals. "
            "If those are right, widen the range and design again."
        )
    if status == UNEXCITED:
        return f"The data says little about {name} so far. Move the plant in a way that it affects."
    if status == CONFOUNDED:
        partner = names[learned.partners[index]] if index in learned.partners else "a hidden state"
        return (
            f"{name} cannot be told from {partner}. Vary the motion more, measure another output, "
            "or make one of the two a constant."
        )
    if status == MISFIT:
        return f"The model does not explain the data in a way that matters to {name}: see the warnings."
    if status == APPROXIMATE:
        remedy = "add the term that the model lacks"
        if live and model.has_equations:
            remedy = "record a bag and run `estimate` on it, which looks for the term that the model lacks"
        return (
            f"{name} is the best fit of a rough model, which more data will not improve. Use it within its "
            f"error bar, or {remedy}."
        )
    return f"{name} is still being learned. {_why_it_is_not_settled(model, learned, index)}"


def _why_it_is_not_settled(model: Model, learned: ParameterEstimate, index: int) -> str:
    half_ranges = np.array([(one.range[1] - one.range[0]) / 2 for one in model.parameters.values()])
    if not precise(learned.values, learned.random_std, half_ranges)[index]:
        is_rough = len(learned.by_memory) > 1 or learned.bias[index] > 0
        remedy = ", or improve the model, whose errors widen the error bar" if is_rough else ""
        return f"Keep the plant moving{remedy}."
    if learned.young:
        return "There is too little data to vouch for its error bar. Keep the plant moving."
    if AT_BOUND in learned.status:
        return "Another parameter is at its bound, and that bends this one. Widen that range."
    if learned.doubted:
        return "The newest samples disagree with the estimate, or have yet to confirm it."
    if index in learned.known_from_one_event:
        return "Nearly all that is known of it comes from one event. Repeat that motion a few times."
    return "The fit has yet to catch up with the data."
