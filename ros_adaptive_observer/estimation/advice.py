"""What a user can do about each thing that the estimator reports."""

from collections.abc import Mapping

from ..model.spec import Model
from .results import AT_BOUND, CONFOUNDED, LEARNING, POOR_FIT, UNEXCITED, Belief

CAUSES = {
    "not_finite": "samples were NaN or infinite, and count as missing. Check the driver.",
    "late": "samples came after their time had been consumed. Raise `horizon`, or check the clocks.",
    "duplicate": "samples repeated a stamp, and replaced the earlier one. Look for a second publisher.",
    "overflow": "rows were dropped from a full buffer. Call advance() more often.",
    "before_inputs": "samples came before the first value of an input. Give the input an `initial`.",
    "wild": "wild samples were kept out of the learning. Check the sensor and its cable.",
    "jumps": "jumps of a measurement were not learned from. If they are real motion, widen the state ranges.",
    "gaps": "gaps in the outputs restarted the state. Check the driver and the network.",
    "time_jumps": "jumps back in time restarted the state; the parameters were kept.",
    "filter_restarts": "restarts of the filter were needed. A few are normal after a jump or a change; "
    "many mean that the model or its ranges are wrong.",
    "outside_ranges": "samples found the plant outside its declared ranges, which the certificate does not "
    "cover. Widen the ranges and design again.",
    "disturbances": "windows fitted no parameters and were left out. Pause learning while the plant is "
    "pushed or braked, or set `learning.when`.",
    "learning_skipped": "rows were not learned from, because learning fell behind. Lower sample_rate, "
    "install a C compiler, or call learn() more often.",
}


def count_problems(counts: Mapping[str, int]) -> dict[str, str]:
    return {cause: f"{counts[cause]} {text}" for cause, text in CAUSES.items() if counts.get(cause)}


def fit_problems(belief: Belief) -> dict[str, str]:
    return {
        f"poor_fit {name}": f"The model is a poor fit for {name} ({fit:.0%} of its motion explained), so the "
        "error bars are wider. Look for a missing term (a saturation, a dead band), a delay or the wrong hold."
        for name, fit in belief.fit.items()
        if fit < POOR_FIT
    }


def advice(model: Model, belief: Belief) -> dict[str, str]:
    """A sentence for each parameter that is not converged."""
    names, result = list(model.parameters), {}
    for index, (name, status) in enumerate(zip(names, belief.status, strict=True)):
        if status == AT_BOUND:
            side = "above" if belief.values[index] > model.parameters[name].middle else "below"
            result[name] = f"The data points {side} the range of {name}. Widen the range and design again."
        elif status == UNEXCITED:
            result[name] = (
                f"The data says little about {name} so far. Move the plant in a way that it affects."
            )
        elif status == CONFOUNDED:
            partner = names[belief.partners[index]] if index in belief.partners else "a hidden state"
            result[name] = (
                f"{name} cannot be told from {partner}. Vary the motion more, measure another output, "
                "or make one of the two a constant."
            )
        elif status == LEARNING:
            result[name] = f"{name} is still being learned. Keep the plant moving."
    return result
