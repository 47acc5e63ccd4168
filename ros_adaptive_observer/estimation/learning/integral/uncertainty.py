"""Error bars and statuses for the paper's law, which has none of its own.

Its regression is built from x̂, so a small residual does not make θ̂ right. These things are allowed for:

- The residual ℰ is the observer's error and not white noise, so all of it is taken to act on θ̂. An
  observer that follows its own model leaves no residual at all, so twice its visible error is added.
- The observer sees straight lines between the samples, which biases θ̂ and leaves no residual.
- x̂ depends on θ̂, so θ̂ creeps from purge to purge. What is left of that creep is extrapolated.
- The sensitivity regression is a linearisation about θ̂. While one parameter still has far to go, it says
  little about any, so all share that one's creep.
- In the printed regression, an equation through which a hidden state is seen holds for any θ̂, since the
  observer moves that state until it does. The law cannot vouch for a parameter in it, nor for any that
  shares an equation with the state. These keep their half-range as an error bar.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from ....certificate.gains import Design
from ....model.plant import Plant
from ...floats import TINY
from ...inference.statuses import MAX_CONFOUNDING, Evidence, classify
from ...results import CONFOUNDED, UNEXCITED
from .delay import BUMPS, output_weights
from .stack import RANK_TOLERANCE, HistoryStack

MIN_PURGES = 4
"""It takes θ̂ at this many purges to say how far it may still creep."""
MAX_CREEP_RATIO = 0.9
"""Of the geometric series, so that its sum stays finite."""
MIN_PUSH_SIGMAS = 3.0
"""A parameter is at its bound where the data pushes it outward by this many σ."""
MIN_EFFECT_OVER_NOISE = 3.0
"""A parameter is excited where a half-range of it moves some row by this many times that row's noise."""
MAX_LINEAR_TRAVEL = 0.1
"""In half-ranges. While a parameter has further to go, the sensitivities say little about any."""
MAX_CONVERGED_STD = 0.05
"""In half-ranges."""
_PUSH = 1e-3
"""Half-ranges. The law's own bias is about this, so a lesser push beyond a bound means nothing."""


def entangled(plant: Plant) -> dict[int, int | None]:
    """The parameters that trade against a hidden state, each with the one that it does so through, if any."""
    by_state, by_parameter = (
        np.array(
            [[ca.depends_on(row, s[k]) for k in range(s.numel())] for row in ca.vertsplit(plant.f)], bool
        )
        for s in (plant.x, plant.theta)
    )
    known, culprits, found = plant.measured.copy(), dict[int, int](), dict[int, int | None]()
    # A state that no measured one leads to is carried by its own equation, which then also holds for any θ̂.
    while not known.all():
        spent = known & by_state[:, ~known].any(axis=1)
        if not spent.any():
            spent = ~known
        for row in np.flatnonzero(spent):
            own = np.flatnonzero(by_parameter[row]).tolist()
            found.update(dict.fromkeys(own))
            sources = own + [culprits[j] for j in np.flatnonzero(by_state[row]).tolist() if j in culprits]
            for j in np.flatnonzero(~known & (by_state[row] | (np.arange(known.size) == row))).tolist():
                if sources:
                    culprits.setdefault(j, sources[0])
        known = known | spent | by_state[spent].any(axis=0)
    for j, culprit in culprits.items():
        rows = by_state[:, j] | (np.arange(known.size) == j)
        for parameter in np.flatnonzero(by_parameter[rows].any(axis=0)).tolist():
            found.setdefault(parameter, culprit)
    return found


@dataclass(frozen=True, eq=False)
class Rows:
    """What a regression's rows are."""

    half: np.ndarray
    """The size of each row that stands for a half-range of its state or its output."""
    tangles: dict[int, int | None]
    filtered: bool = False
    """Whether they are the observer's sensitivities, which may hold little of the sensors' noise."""


def printed_rows(plant: Plant) -> Rows:
    return Rows(plant.states.half, entangled(plant))


def sensitivity_rows(design: Design) -> Rows:
    plant = design.model.plant
    half = plant.output_half[plant.linear] * output_weights(design) * design.model.window / BUMPS
    return Rows(np.tile(half, BUMPS), {}, filtered=True)


@dataclass(frozen=True, eq=False)
class Assessment:
    covariance: np.ndarray
    status: tuple[str, ...]
    partners: dict[int, int]


def creep(history: np.ndarray) -> np.ndarray:
    """How far θ̂ may yet move, from its values at the last purges (rows): a geometric series, summed."""
    if len(history) < MIN_PURGES:
        return np.full(history.shape[1], np.inf)
    half = (len(history) - 1) // 2
    recent, earlier = history[-1 - half :], history[-1 - 2 * half : -half]
    late, early = np.ptp(recent, axis=0), np.ptp(earlier, axis=0)
    ratio = min(float(np.linalg.norm(late) / (np.linalg.norm(early) + 1e-100)), MAX_CREEP_RATIO)
    steady = np.abs(recent[-1] - recent[0]) / np.maximum(np.abs(np.diff(recent, axis=0)).sum(axis=0), TINY)
    return np.asarray(late * np.maximum(1, steady * ratio / (1 - ratio)))


def assess(
    plant: Plant,
    stack: HistoryStack,
    theta: np.ndarray,
    history: np.ndarray,
    rows: Rows,
    noise_share: float,
) -> Assessment:
    """`history` holds θ̂ at the last purges; `noise_share` is the outputs' noise over their half-spans."""
    box, count, tangles = plant.parameters, theta.size, rows.tangles
    if not stack.points:
        return Assessment(np.diag(box.half**2), (UNEXCITED,) * count, {})
    weights = np.sqrt([stack.weight(point) for point in stack.points])
    # Axes: row, point, parameter. θ is in half-ranges from here on.
    regressors = np.stack([point.regressor for point in stack.points], axis=1) * weights[:, None]
    residuals = np.stack([point.target for point in stack.points], axis=1) * weights - regressors @ theta
    regressors = regressors * box.half
    by_row = regressors.swapaxes(1, 2) @ regressors
    inverse, unknown, inflation = _invert(by_row.sum(axis=0))
    pull = inverse @ np.einsum("rip,ri->p", regressors, residuals)
    misfit = np.sum((residuals - regressors @ pull) ** 2, axis=1)
    spread = inverse @ np.tensordot(misfit, by_row, 1) @ inverse + unknown
    outward = pull * np.sign(theta - box.middle) * (np.abs(theta - box.middle) > box.half * (1 - 1e-9))
    # A parameter that is held at its bound causes an observer error itself, so that is not counted here.
    pinned = outward > MIN_PUSH_SIGMAS * np.sqrt(np.abs(np.diag(spread))) + _PUSH
    visible = (2 * weights) ** 2 @ np.array([point.visible_error for point in stack.points]) ** 2
    spread += inverse @ np.tensordot(visible, by_row, 1) @ inverse
    remaining = np.minimum(creep(history / box.half), 1)
    remaining[list(tangles)] = 1
    effect = np.sqrt((regressors**2).sum(axis=1) / (weights @ weights)) / rows.half[:, None]
    unseen = np.full(rows.half.size, noise_share)
    if rows.filtered:
        unseen = np.minimum(unseen, np.sqrt(visible / (weights @ weights)) / rows.half)
    excited = (effect > MIN_EFFECT_OVER_NOISE * unseen[:, None]).any(axis=0)
    if rows.filtered and (travel := remaining[excited].max(initial=0.0)) > MAX_LINEAR_TRAVEL:
        remaining = np.maximum(remaining, travel)
    floor = max(float(np.median([point.chord_error for point in stack.points])), 1e-8)
    spread = spread + np.outer(pull, pull) + np.diag(remaining**2 + floor**2)
    shrink = 1 / np.sqrt(np.maximum(np.diag(spread), 1))
    spread = spread * np.outer(shrink, shrink)
    confounded = np.isin(np.arange(count), list(tangles)) | (np.diag(inflation) > MAX_CONFOUNDING)
    evidence = Evidence(
        at_bound=pinned & excited & ~confounded & (len(history) >= MIN_PURGES),
        unexcited=~excited,
        confounded=confounded,
        misfit=np.zeros(count, bool),
        unsettled=(np.diag(spread) > MAX_CONVERGED_STD**2) | (outward.max() > _PUSH),
        biased=np.zeros(count, bool),
    )
    status = classify(evidence)
    return Assessment(spread * np.outer(box.half, box.half), status, _partners(status, tangles, inflation))


def _partners(
    status: tuple[str, ...], tangles: dict[int, int | None], inflation: np.ndarray
) -> dict[int, int]:
    """For each confounded parameter, the one that it is hardest to tell from, if there is one."""
    coupling = np.abs(inflation)
    np.fill_diagonal(coupling, 0)
    partners = {}
    for i in (i for i, one in enumerate(status) if one == CONFOUNDED):
        partner = tangles.get(i, int(coupling[i].argmax()))
        if partner is not None:
            partners[i] = partner
    return partners


def _invert(information: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A generalised inverse, the projector onto the null space, and the inverse at a unit diagonal."""
    root = np.sqrt(np.diag(information))
    root = np.where(root > 0, root, 1.0)
    values, vectors = np.linalg.eigh(information / root / root[:, None])
    seen, unscaled = values > RANK_TOLERANCE, vectors / root[:, None]
    null = np.linalg.qr(unscaled[:, ~seen])[0] if not seen.all() else unscaled[:, :0]
    inverse = unscaled[:, seen] / values[seen] @ unscaled[:, seen].T
    return inverse, null @ null.T, vectors / np.maximum(values, RANK_TOLERANCE) @ vectors.T
