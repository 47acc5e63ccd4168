"""What a user can do about each thing that the estimator reports."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..model.model import Model
from ..problems import Level, Problem, Subject
from . import robot_advice
from .identification.effects.kinds import KINDS
from .inference.declared_prior import Marginals, overruled
from .inference.recordings import disagreement
from .remedies import effect_problems
from .results import (
    AT_BOUND,
    CONFOUNDED,
    CONVERGED,
    MIN_WINDOWS_TO_CONVERGE,
    MISFIT,
    POOR_FIT,
    UNEXCITED,
    ParameterEstimate,
)

COUNTED = (
    Problem("not_finite", "Samples were NaN or infinite, and count as missing ({}).", "Check the driver."),
    Problem(
        "late",
        "Samples came after their time had been consumed ({}).",
        "Raise `horizon`, or check the clocks.",
    ),
    Problem("duplicate", "Samples repeated a stamp, and replaced the earlier one ({})."),
    Problem(
        "out_of_order",
        "Samples came no later than the one before, and were left out ({}).",
        "Check the stamps.",
    ),
    Problem(
        "silences",
        "The joint states paused for longer than half a window ({}), and nothing is known of the efforts "
        "then.",
        "Check the driver and the network, and that sample_rate is not above their rate.",
    ),
    Problem("overflow", "Rows were dropped from a full buffer ({}).", "Call advance() more often."),
    Problem(
        "before_inputs",
        "Outputs came before the first value of an input ({}).",
        "Give the input an `initial`.",
    ),
    Problem(
        "wild",
        "Samples that spike away from their neighbours were kept out of the learning ({}).",
        "If there are many, check the sensor and its cable.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "jumps",
        "A measurement jumped, and the jump was not learned from ({}).",
        "If that was real motion, widen the ranges of the states.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "gaps",
        "The outputs had a gap ({}), after which the states that could have changed were found anew.",
        "Check the driver and the network.",
    ),
    Problem(
        "dropouts",
        "All signals dropped out briefly ({}).",
        "The state was predicted through that, and nothing was learned from it. Check the driver and the "
        "network.",
    ),
    Problem("time_jumps", "A jump back in time restarted the state ({}); the parameters were kept."),
    Problem(
        "filter_restarts",
        "The filter was restarted ({}).",
        "That is normal after a jump or a change; if it goes on, the model or its ranges are wrong.",
    ),
    Problem(
        "outside_ranges",
        "Samples found the plant outside its declared ranges ({}), which the certificate does not cover.",
        "Widen the ranges and design again.",
        subject=Subject.CERTIFICATE,
    ),
    Problem(
        "disturbances",
        "Windows that fitted no parameters were left out ({}).",
        "Pause learning while the plant is pushed or braked, or set `learning.when`.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "seen_before",
        "Samples repeated earlier ones, as those of a looped bag do, and were not learned from again ({}).",
        subject=Subject.LEARNING,
    ),
    Problem(
        "undefined",
        "The equations gave NaN or overflowed on a window ({}).",
        "Check that they hold over all the ranges, and that the ranges hold the plant.",
        subject=Subject.LEARNING,
    ),
    Problem(
        "learning_skipped",
        "Rows were not learned from, because learning fell behind ({}).",
        "Lower sample_rate, install a C compiler, or call learn() more often.",
        subject=Subject.LEARNING,
    ),
)
"""A problem for each cause that is counted. Its `cause` has a place for the count."""
OF_THE_FIT = {"poor_fit", "too_short", *KINDS}
"""The kinds that describe one fit. Of several recordings, only the joint fit's are reported."""

_UNEXPLAINED = (
    "Look for a missing term (a saturation, a dead band), a delay or the wrong hold. If the model fails only "
    "at times, as under sticking friction, set `learning.when`."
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


def count_problems(counts: Mapping[str, int], outside: Sequence[str] = ()) -> list[Problem]:
    """`outside` names the states and inputs that have left their ranges."""
    problems = []
    for problem in COUNTED:
        if count := counts.get(problem.kind):
            problem = replace(problem, cause=problem.cause.format(f"count: {count:,}"))
            if problem.kind == "outside_ranges":
                problem = replace(problem, remedy=f"{problem.remedy} Outside: {', '.join(outside)}.")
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
    if learned.drifting:
        problems.append(_DRIFT)
    contradicted = overruled(model, Marginals(learned.values, learned.std))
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
        values = (f"{one.values[i]:.4g} +/- {one.std[i]:.2g} in {log}" for log, one in own.items())
        parts.append(f"{list(model.parameters)[i]} ({', '.join(values)})")
    sentence = (
        f"The recordings disagree on {' and on '.join(parts)}. Either the plant changed between them, or the "
        "model lacks something that differs between them, such as the size of the motion."
    )
    return {"recordings_disagree": sentence} if parts else {}


def advice(model: Model, learned: ParameterEstimate) -> dict[str, str]:
    """A sentence for each parameter that is not converged."""
    result = {}
    for index, (name, status) in enumerate(zip(model.parameters, learned.status, strict=True)):
        if status != CONVERGED:
            result[name] = robot_advice.advice(model, name, status) or _advice(model, learned, index)
    return result


def _advice(model: Model, learned: ParameterEstimate, index: int) -> str:
    names = list(model.parameters)
    name = names[index]
    status = learned.status[index]
    if status == AT_BOUND:
        side = "above" if learned.values[index] > model.parameters[name].middle else "below"
        return f"The data points {side} the range of {name}. Widen the range and design again."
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
    rough = ", or improve the model, whose errors widen the error bar" if len(learned.by_memory) > 1 else ""
    return f"{name} is still being learned. Keep the plant moving{rough}."
