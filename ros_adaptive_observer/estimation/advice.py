"""What a user can do about each thing that the estimator reports."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..model.model import Model
from ..model.robot.dynamics import PAYLOAD
from ..model.robot.spec import RobotModel
from .inference.declared_prior import Marginals, overruled
from .inference.recordings import disagreement
from .remedies import effect_problems
from .results import (
    AT_BOUND,
    CONFOUNDED,
    LEARNING,
    MIN_WINDOWS_TO_CONVERGE,
    MISFIT,
    POOR_FIT,
    UNEXCITED,
    ParameterEstimate,
)

CAUSES = {
    "not_finite": "Samples were NaN or infinite, and count as missing ({}). Check the driver.",
    "late": "Samples came after their time had been consumed ({}). Raise `horizon`, or check the clocks.",
    "duplicate": "Samples repeated a stamp, and replaced the earlier one ({}).",
    "out_of_order": "Samples came no later than the one before, and were left out ({}). Check the stamps.",
    "silences": "The joint states paused for longer than half a window ({}), and nothing is known of the "
    "efforts then. Check the driver and the network, and that sample_rate is not above their rate.",
    "overflow": "Rows were dropped from a full buffer ({}). Call advance() more often.",
    "before_inputs": "Outputs came before the first value of an input ({}). Give the input an `initial`.",
    "wild": "Samples that spike away from their neighbours were kept out of the learning ({}). "
    "If there are many, check the sensor and its cable.",
    "jumps": "A measurement jumped, and the jump was not learned from ({}). If that was real motion, "
    "widen the ranges of the states.",
    "gaps": "The outputs had a gap ({}), after which the states that could have changed were found anew. "
    "Check the driver and the network.",
    "dropouts": "All signals dropped out briefly ({}). The state was predicted through that, and nothing was "
    "learned from it. Check the driver and the network.",
    "time_jumps": "A jump back in time restarted the state ({}); the parameters were kept.",
    "filter_restarts": "The filter was restarted ({}). That is normal after a jump or a change; "
    "if it goes on, the model or its ranges are wrong.",
    "outside_ranges": "Samples found the plant outside its declared ranges ({}), which the certificate does "
    "not cover. Widen the ranges and design again.",
    "disturbances": "Windows that fitted no parameters were left out ({}). Pause learning while the plant is "
    "pushed or braked, or set `learning.when`.",
    "seen_before": "Samples repeated earlier ones, as those of a looped bag do, and were not learned from "
    "again ({}).",
    "undefined": "The equations gave NaN or overflowed on a window ({}). Check that they hold over all the "
    "ranges, and that the ranges hold the plant.",
    "learning_skipped": "Rows were not learned from, because learning fell behind ({}). Lower sample_rate, "
    "install a C compiler, or call learn() more often.",
}
"""A sentence for each cause that is counted, with a place for the count."""
NO_COMPILER = (
    "The kernels could not be compiled: {}. They run in CasADi's virtual machine, with the same results but "
    "several times slower. Correct or unset CC."
)
REWIRED = (
    "The wiring of {}, such as a topic, a scale or a delay, has changed since the state was saved. The "
    "saved parameters are kept, and stay in doubt until the plant's motion confirms them."
)
BEHIND = (
    "Learning cannot keep up, and is {:.0f} s behind the data. Lower sample_rate, install a C compiler, "
    "or call learn() more often."
)
_SHORT = (
    "There is too little data{} to vouch for any parameter: that takes {:g} s with motion. Record for longer."
)
_FOCUS = "learning.focus has no effect with `method: integral`. Remove it, or use `method: replay`."
_DRIFT = (
    "The parameters have been drifting, so older data was forgotten, and these are their latest values. "
    "If the plant is steady, the model lacks a slow term, such as warming."
)
_PRIOR = (
    "The data contradicts the declared `initial` and `std` of {}, and has overruled them. Is this the plant "
    "that they were learned on?"
)
_UNEXPLAINED = (
    "Look for a missing term (a saturation, a dead band), a delay or the wrong hold. If the model fails only "
    "at times, as under sticking friction, set `learning.when`.",
    "Check `robot.gravity` if the arm is on a wall or a slope, and the URDF's geometry. Otherwise a cable, a "
    "spring or friction that varies with the load may be the cause.",
)
"""For a plant, and for a robot."""
_ALIASES = (
    "The ranges allow an oscillation above half of sample_rate, which samples cannot tell from a slower one, "
    "so the parameters may be those of an alias. Narrow the ranges, or sample faster."
)


def count_problems(counts: Mapping[str, int]) -> dict[str, str]:
    return {
        cause: text.format(f"count: {counts[cause]:,}") for cause, text in CAUSES.items() if counts.get(cause)
    }


def model_problems(model: Model) -> dict[str, str]:
    ignored = model.learning.method == "integral" and model.learning.focus != "auto"
    found = {"aliases": model.plant.aliases and _ALIASES, "focus": ignored and _FOCUS}
    return {key: sentence for key, sentence in found.items() if sentence}


def fit_problems(model: Model, learned: ParameterEstimate) -> dict[str, str]:
    contradicted = list(
        itertools.compress(model.parameters, overruled(model, Marginals(learned.values, learned.std)))
    )
    found = {
        "too_short": learned.young
        and _SHORT.format(
            " since the last change" * bool(learned.changes), MIN_WINDOWS_TO_CONVERGE * model.default_window
        ),
        **effect_problems(model, learned.effects),
        "drift": learned.drifting and _DRIFT,
        "prior": contradicted
        and not (learned.changes or learned.drifting)
        and _PRIOR.format(", ".join(contradicted)),
    }
    return {key: sentence for key, sentence in found.items() if sentence} | {
        f"poor_fit {name}": f"Poor fit: the model leaves {1 - fit:.0%} of the motion of {name} unexplained, "
        f"so the error bars are wider. {_UNEXPLAINED[isinstance(model, RobotModel)]}"
        for name, fit in learned.fit.items()
        if fit < POOR_FIT
    }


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
    names, result = list(model.parameters), {}
    for index, (name, status) in enumerate(zip(names, learned.status, strict=True)):
        if status == AT_BOUND:
            side = "above" if learned.values[index] > model.parameters[name].middle else "below"
            result[name] = f"The data points {side} the range of {name}. Widen the range and design again."
        elif status == UNEXCITED and isinstance(model, RobotModel) and name in PAYLOAD[1:]:
            result[name] = f"{name} is unknown until there is a payload, and the tip has turned with it."
        elif status == UNEXCITED:
            result[name] = (
                f"The data says little about {name} so far. Move the plant in a way that it affects."
            )
        elif status == CONFOUNDED and isinstance(model, RobotModel):
            result[name] = (
                f"{name} cannot be told from the links or another term in this motion. Their sum is known, "
                "and that is all that the efforts depend on."
            )
        elif status == CONFOUNDED:
            partner = names[learned.partners[index]] if index in learned.partners else "a hidden state"
            result[name] = (
                f"{name} cannot be told from {partner}. Vary the motion more, measure another output, "
                "or make one of the two a constant."
            )
        elif status == MISFIT:
            result[name] = (
                f"The model does not explain the data in a way that matters to {name}: see the warnings."
            )
        elif status == LEARNING:
            rough = ", or improve the model, whose errors widen the error bar" * (len(learned.ladder) > 1)
            result[name] = f"{name} is still being learned. Keep the plant moving{rough}."
    return result
