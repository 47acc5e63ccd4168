"""What a user can do about each thing that the estimator reports."""

from collections.abc import Mapping

from ..model.spec import Model
from .results import AT_BOUND, CONFOUNDED, LEARNING, POOR_FIT, UNEXCITED, Belief

CAUSES = {
    "not_finite": "Samples were NaN or infinite, and count as missing ({}). Check the driver.",
    "late": "Samples came after their time had been consumed ({}). Raise `horizon`, or check the clocks.",
    "duplicate": "Samples repeated a stamp, and replaced the earlier one ({}). Look for a second publisher.",
    "overflow": "Rows were dropped from a full buffer ({}). Call advance() more often.",
    "before_inputs": "Outputs came before the first value of an input ({}). Give the input an `initial`.",
    "wild": "Samples that spike away from their neighbours were kept out of the learning ({}). "
    "If there are many, check the sensor and its cable.",
    "jumps": "A measurement jumped, and the jump was not learned from ({}). If that was real motion, "
    "widen the ranges of the states.",
    "gaps": "A gap in the outputs restarted the state ({}). Check the driver and the network.",
    "dropouts": "All signals dropped out briefly ({}). The state was predicted through that, and nothing was "
    "learned from it. Check the driver and the network.",
    "time_jumps": "A jump back in time restarted the state ({}); the parameters were kept.",
    "filter_restarts": "The filter was restarted ({}). That is normal after a jump or a change; "
    "if it goes on, the model or its ranges are wrong.",
    "outside_ranges": "Samples found the plant outside its declared ranges ({}), which the certificate does "
    "not cover. Widen the ranges and design again.",
    "disturbances": "Windows that fitted no parameters were left out ({}). Pause learning while the plant is "
    "pushed or braked, or set `learning.when`.",
    "undefined": "The equations gave NaN or overflowed on a window ({}). Check that they hold over all the "
    "ranges, and that the ranges hold the plant.",
    "learning_skipped": "Rows were not learned from, because learning fell behind ({}). Lower sample_rate, "
    "install a C compiler, or call learn() more often.",
}
"""A sentence for each cause that is counted, with a place for the count."""
ALIASES = (
    "The ranges allow an oscillation above half of sample_rate, which samples cannot tell from a slower one, "
    "so the parameters may be those of an alias. Narrow the ranges, or sample faster."
)


def count_problems(counts: Mapping[str, int]) -> dict[str, str]:
    return {
        cause: text.format(f"count: {counts[cause]:,}") for cause, text in CAUSES.items() if counts.get(cause)
    }


def fit_problems(belief: Belief) -> dict[str, str]:
    return {
        f"poor_fit {name}": f"Poor fit: the model leaves {1 - fit:.0%} of the motion of {name} unexplained, "
        "so the error bars are wider. Look for a missing term (a saturation, a dead band), a delay or the "
        "wrong hold. If the model fails only at times, as under sticking friction, set `learning.when`."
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
