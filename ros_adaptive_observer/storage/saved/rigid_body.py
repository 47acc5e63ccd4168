"""The keys of a robot's learner."""

from ...estimation.learning.rigid_body.fit import Fit, Noise
from ...estimation.learning.rigid_body.regression import Windows
from ...estimation.learning.rigid_body.state import State
from ...estimation.learning.rigid_body.unknowns import Gaussian
from .members import Reader, Values, listed, under


def written(state: State) -> Values:
    return {
        "prior.mean": state.prior.mean,
        "prior.information": state.prior.information,
        **under("known", _noise(state.known)),
        **listed("stack", state.stack, lambda segment: {"": segment}),
        **under("settled", _fit(state.settled)),
        "recent.t": state.recent.t,
        "recent.columns": state.recent.columns,
        "shunned": state.excluded,
        **under("fit", _fit(state.fit)),
        **under("alone", _fit(state.alone)),
        "bias": state.bias,
        "doubted": state.doubted,
        "moments": state.moments,
        "speed_moments": state.speed_moments,
        "distrusted": state.distrusted,
        "changes": state.changes,
    }


def read(reader: Reader, blank: State) -> State:
    unknowns = len(blank.prior.mean)
    joints = len(blank.distrusted)
    segment_shape = (None, *blank.recent.equations.shape[1:])
    times = reader.array("recent.t", (None,))
    alone_key = "alone" if reader.has("alone.theta") else "fit"  # format 2 had only the one fit
    state = State(
        prior=Gaussian(
            reader.array("prior.mean", (unknowns,)), reader.array("prior.information", (unknowns, unknowns))
        ),
        known=_read_noise(reader.under("known"), joints),
        stack=reader.items("stack", lambda segment: segment.array("", segment_shape)),
        settled=_read_fit(reader.under("settled"), unknowns, joints),
        recent=Windows(times, reader.array("recent.columns", (len(times), *blank.recent.columns.shape[1:]))),
        excluded=reader.array("shunned", times.shape),
        fit=_read_fit(reader.under("fit"), unknowns, joints),
        alone=_read_fit(reader.under(alone_key), unknowns, joints),
        bias=reader.array("bias", blank.bias.shape) if reader.has("bias") else blank.bias,  # from format 4 on
        doubted=reader.flag("doubted"),
        moments=reader.array("moments", blank.moments.shape),
        speed_moments=reader.array("speed_moments", blank.speed_moments.shape),
        distrusted=reader.array("distrusted", (joints,)),
        changes=reader.array("changes", (None,)),
    )
    if len(state.settled.leverage) != len(state.stack):
        raise ValueError("its windows do not go together")
    return state


def _noise(noise: Noise) -> Values:
    return {"sigma": noise.sigma, "count": noise.count, "colour": noise.autocorrelation}


def _read_noise(reader: Reader, joints: int) -> Noise:
    return Noise(reader.array("sigma", (joints,)), reader.array("count", (joints,)), reader.number("colour"))


def _fit(fit: Fit) -> Values:
    return {
        "theta": fit.theta,
        "information": fit.information,
        "covariance": fit.covariance,
        "scatter": fit.jackknife_covariance,
        "push": fit.pull_past_bound,
        **under("noise", _noise(fit.noise)),
        "errors": fit.errors,
        "leverage": fit.leverage,
        "windows": fit.windows,
    }


def _read_fit(reader: Reader, unknowns: int, joints: int) -> Fit:
    return Fit(
        theta=reader.array("theta", (unknowns,)),
        information=reader.array("information", (unknowns, unknowns)),
        covariance=reader.array("covariance", (unknowns, unknowns)),
        jackknife_covariance=reader.array("scatter", (unknowns, unknowns)),
        pull_past_bound=reader.array("push", (unknowns,)),
        noise=_read_noise(reader.under("noise"), joints),
        errors=reader.array("errors", (joints,)),
        leverage=reader.array("leverage", (None,)),
        windows=reader.whole("windows"),
    )
