"""Opens a saved state of format 1: raw windows, and what was marginalised, with θ in plain half-ranges.

The windows are fitted anew. The saved values stand until the next window, and their error bars reach to
that fit.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...estimation.data.windows import Window, window_layout
from ...estimation.identification.fit import start_at
from ...estimation.identification.problem import FitProblem, Handover
from ...estimation.identification.solution import Effort, solve
from ...estimation.inference.quadratic import Quadratic
from ...estimation.learning.replay import stack
from ...estimation.learning.replay.refits import RefitSchedule
from ...estimation.learning.replay.state import State
from ...estimation.results import LEARNING, SETTLED
from ...estimation.work import complete

_AGREEMENT_SIGMAS = 3.0
"""A saved value that lies further from the new fit is no longer settled."""
KEY = "memory"
"""An array that only this format has."""


def migrated(arrays: Mapping[str, np.ndarray], fresh: State) -> State:
    """Raises KeyError or ValueError where the arrays do not fit the model of `fresh`."""
    if any(np.isinf(array).any() for array in arrays.values()) or np.isnan(arrays["values"]).any():
        raise ValueError("it holds a number that is not finite")
    blank = fresh.solution.fit
    values = arrays["values"].reshape(blank.z.shape)
    z = blank.problem.replayer.coordinates.of(values)
    problem, weights = _problem(arrays, blank.problem, values, z)
    state = replace(fresh, assessment=replace(fresh.assessment, values=values))
    if not problem.windows:
        return state
    noise, memory = problem.windows[-1].noise ** 2, problem.replayer.model.window
    start = replace(fresh.solution, fit=complete(start_at(problem, z, noise, memory)))
    solution = complete(solve(problem, start, Effort.SEARCH)) or start
    # Windows that a drift had halved count for as much as they did, in the prior.
    fit, old = solution.fit, np.flatnonzero(weights < weights.max())
    shares = weights / weights.max()
    sums = replace(
        fit.sums,
        information=fit.sums.information * shares[:, None, None],
        gradient=fit.sums.gradient * shares[:, None],
    )
    solution = replace(solution, fit=stack.trimmed(stack.marginalised(replace(fit, sums=sums), old.tolist())))
    refits = RefitSchedule(rows_at_last_search=problem.rows, effects_sought=fit.exact)
    state = replace(state, solution=solution, has_fitted=True, refits=refits).assessed(prior_share=None)
    found = state.assessment
    apart = values - found.values
    too_far = np.abs(apart) > _AGREEMENT_SIGMAS * found.std
    status = tuple(
        LEARNING if one in SETTLED and far else one for one, far in zip(found.status, too_far, strict=True)
    )
    covariance = found.covariance + np.outer(apart, apart)
    return replace(state, assessment=replace(found, values=values, covariance=covariance, status=status))


def _problem(
    arrays: Mapping[str, np.ndarray], blank: FitProblem, values: np.ndarray, z: np.ndarray
) -> tuple[FitProblem, np.ndarray]:
    """Also returns each window's weight."""
    model = blank.replayer.model
    n, p, q, box = len(model.states), len(z), len(model.outputs), model.plant.parameters
    layout, (count, fits) = window_layout(model), arrays[KEY].reshape(4)[2:].astype(int)
    plain, slope = (values - box.middle) / box.half, blank.replayer.coordinates.slope(values) / box.half
    windows, weights, links = list[Window](), [], []
    first, run, last = 0, 0, None
    for k in range(count):
        serial, follows, end, weight = arrays[f"window{k}.facts"].reshape(4).tolist()
        rows = arrays[f"window{k}.rows"].reshape(-1, layout.size - len(model.inputs))
        rows = np.ascontiguousarray(np.insert(rows, [layout.index("age")] * len(model.inputs), 0, axis=1))
        if follows != last:
            first, run = first + 1, run + 1
            if (saved := arrays.get(f"fit{fits - 1}.link{k}")) is not None:
                at, x, P, S = np.split(saved.reshape(p + n * (1 + n + p)), np.cumsum([p, n, n * n]))
                x, S = x + S.reshape(n, p) @ (plain - at), S.reshape(n, p) * slope
                links.append(Handover(first, z, np.concatenate([x, P, S.ravel()])))
        u = rows[:, layout["u"]]
        inputs = [np.full(u.shape[1], len(u)), u.mean(axis=0), u.var(axis=0)]
        moments = np.hstack([inputs, arrays[f"window{k}.moments"].reshape(3, q)])
        state, noise = arrays[f"window{k}.first_state"].reshape(n), arrays[f"window{k}.noise"].reshape(q)
        windows.append(Window(rows, first, run, end, float(rows[:, 0].sum()), state, moments, noise))
        weights.append(weight)
        first, last = first + len(rows), serial
    H, target = arrays[f"fit{fits - 1}.information"].reshape(p, p), arrays[f"fit{fits - 1}.target"].reshape(p)
    information = H * np.outer(slope, slope)
    marginalised = Quadratic(information, slope * (target - H @ plain) + information @ z)
    prior = replace(blank.prior, marginalised=marginalised)
    return replace(blank, windows=tuple(windows), prior=prior, handovers=tuple(links)), np.array(weights)
