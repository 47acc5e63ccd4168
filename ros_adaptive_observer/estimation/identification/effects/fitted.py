"""The effects that are fitted with θ: a delay, a sensor's lag and a constant.

The best of each kind is fitted, the one that lowers the cost most is kept if it is beyond chance, and so on.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....model.model import Model
from ...inference.quadratic import Quadratic, inverse
from ...results import CONSTANT, DELAY, LAG
from ...work import Work, each, in_the_background
from ..error_bars import inflation
from ..fit import LINEAR_REACH, Fit, distance, replayed, start_at
from ..gauss_newton import descend
from ..prior import Prior
from ..problem import FitProblem
from ..replayer import Replayer
from ..sums import CORRELATION_SPANS
from .delay import EVERY_INPUT
from .kind import Key
from .lag import MAX_LAG_WINDOWS
from .variant import Needs, Variant

PROOF_SIGMAS = 4.0
"""Chance brings the best of a few dozen candidates this far once in a thousand times."""
VARIANCE_OVER_LEAST_GAIN = 10.0
"""On a rough model an effect must remove a tenth of the residuals' variance, or of its correlated part."""
LEAST_GAIN_OVER_FIRST_STEP = 4.0
"""A candidate is given up where its first step gains less than a quarter of the least gain."""
MAX_TRIAL_ITERATIONS = 12
MAX_ROUNDS = 3
"""One for each kind of effect that is fitted."""
MAX_EXPRESSIBLE_CONFOUNDING = 1e6
"""An effect whose variance the other parameters raise by more is one that they already express."""
LAGS_TRIED = 2
"""On the roughest outputs only, since each lag needs a kernel of its own."""


class Variants:
    """A model's replayers for its effects. Each is built when it is first wanted."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._built: dict[Needs, Replayer] = {}

    def replayer(self, keys: Iterable[Key]) -> Work[Replayer]:
        if (needs := Needs.of(keys)) not in self._built:
            self._built[needs] = yield from in_the_background(
                lambda: Replayer(self.model, Variant(self.model, needs))
            )
        return self._built[needs]


@dataclass(frozen=True, eq=False)
class Trial:
    """A fit of θ with some effects."""

    keys: tuple[Key, ...]
    fit: Fit
    inflation: np.ndarray | None = None

    @cached_property
    def _all(self) -> np.ndarray:
        return self.fit.problem.replayer.coordinates.theta(self.fit.estimate)

    @property
    def theta(self) -> np.ndarray:
        return self._all[: len(self._all) - len(self.keys)]

    @property
    def values(self) -> dict[Key, float]:
        return dict(zip(self.keys, self._all[len(self.theta) :].tolist(), strict=True))

    @cached_property
    def std(self) -> np.ndarray:
        """Of θ, and then of the effects."""
        variances = np.diag(inverse(self.fit.total.information)) * self.inflation
        return np.sqrt(variances) * self.fit.problem.replayer.coordinates.slope(self._all)

    @property
    def cost(self) -> float:
        """Without the prior, which has an entry for each effect."""
        return (
            self.fit.cost - self.fit.prior.at(self.fit.z) - self.fit.step().gain
            if self.fit.cost < math.inf
            else math.inf
        )


def posed(
    variants: Variants, problem: FitProblem, theta: np.ndarray, effects: dict[Key, float]
) -> Work[tuple[FitProblem, np.ndarray]]:
    """`problem` with these effects as further unknowns, and the z of this start."""
    replayer = yield from variants.replayer(effects)
    assert replayer.variant
    p, keys, prior, none = len(theta), replayer.variant.keys, problem.prior, np.zeros(len(effects))
    replayer = replayer.only([*range(p), *(p + keys.index(key) for key in effects)], np.zeros(p + len(keys)))
    z = replayer.coordinates.of(np.append(theta, list(effects.values())))
    marginalised = Quadratic(
        np.pad(prior.marginalised.information, (0, len(none))), np.append(prior.marginalised.target, none)
    )
    prior = Prior(np.append(prior.centre, z[p:]), np.append(prior.declared, none), marginalised)
    corrections = replace(problem.corrections, delays=0 * problem.corrections.delays)
    return replace(problem, replayer=replayer, prior=prior, corrections=corrections, handovers=()), z


class Search:
    """On the windows of `problem`, at one memory. With `at_once`, candidates share the cores."""

    def __init__(self, variants: Variants, problem: FitProblem, memory: float, at_once: bool) -> None:
        self._variants, self._problem, self._memory, self._at_once = variants, problem, memory, at_once

    def run(
        self, theta: np.ndarray, R: np.ndarray, proposed: Sequence[Trial] | None = None
    ) -> Work[tuple[Trial, list[Trial]]]:
        """The fit with no effect; and the one with all that are kept, followed by others that are as good.

        What was `proposed` on a part of the data is only confirmed. Beside it only constants are tried, as
        a part can be too short to show them.
        """
        plain = yield from self._fitted(theta, {}, R)
        kept = [plain]
        if proposed and proposed[0].keys and plain.cost < math.inf:
            works = [
                self._fitted(plain.theta if len(proposed) < 2 else one.theta, one.values, R)
                for one in proposed
            ]
            kept = (yield from self._best_of((yield from each(works, self._at_once)), plain)) or kept
        for _ in range(MAX_ROUNDS if plain.cost < math.inf else 0):
            if (best := kept[0]).keys and best.fit.white:
                break
            starts = yield from self._candidates(best, proposed is None)
            trials = yield from each([self._tried(best, start) for start in starts], self._at_once)
            if not (better := (yield from self._best_of([trial for trial in trials if trial], best))):
                break
            kept = better
            if lags := [key for key in kept[0].keys if key[0] == LAG and key not in best.keys]:
                # A sensor's lag can trade places with one of the plant's, so it is also tried from above.
                above = kept[0].values | {lags[0]: self._variants.model.default_window * MAX_LAG_WINDOWS / 2}
                rival = yield from descend(
                    (yield from self._started(kept[0].theta, above, kept[0].fit.R)), MAX_TRIAL_ITERATIONS
                )
                if distance(rival.estimate, kept[0].fit.estimate) > LINEAR_REACH:
                    kept = yield from self._best_of([*kept, Trial(kept[0].keys, rival)], best)
        return plain, kept

    def _best_of(self, trials: Sequence[Trial], before: Trial) -> Work[list[Trial]]:
        """Those that are proven and within chance of the best. The one that moves θ least comes first."""
        kept: list[Trial] = []
        for trial in sorted(trials, key=lambda trial: trial.cost):
            if kept and trial.cost - kept[0].cost > PROOF_SIGMAS**2 * kept[0].fit.autocorrelation:
                break
            if proven := (yield from self._proven(trial, before)):
                kept.append(proven)
        coordinates = self._problem.replayer.coordinates
        return sorted(
            kept, key=lambda one: np.abs(coordinates.of(one.theta) - coordinates.of(before.theta)).max()
        )

    def _started(self, theta: np.ndarray, effects: dict[Key, float], R: np.ndarray) -> Work[Fit]:
        problem, z = yield from posed(self._variants, self._problem, theta, effects)
        return (yield from start_at(problem, z, R, self._memory))

    def _fitted(self, theta: np.ndarray, effects: dict[Key, float], R: np.ndarray) -> Work[Trial]:
        return Trial(tuple(effects), (yield from descend((yield from self._started(theta, effects, R)))))

    def _tried(self, best: Trial, effects: dict[Key, float]) -> Work[Trial | None]:
        """None where the first step already shows that there is nothing to gain."""
        fit = yield from self._started(best.theta, effects, best.fit.R)
        if (
            fit.cost == math.inf
            or best.cost - Trial((), fit).cost < _least_gain(best) / LEAST_GAIN_OVER_FIRST_STEP
        ):
            return None
        return Trial(tuple(effects), (yield from descend(fit, MAX_TRIAL_ITERATIONS)))

    def _candidates(self, best: Trial, every_kind: bool) -> Work[list[dict[Key, float]]]:
        """The effects so far, each time with one more kind. A first step ranks delays and constants."""
        model, have = self._variants.model, best.values
        variant = (yield from self._variants.replayer([*have, (DELAY, EVERY_INPUT)])).variant
        assert variant
        others = [key for key in variant.keys if key not in have]
        problem, z = yield from posed(
            self._variants, self._problem, best.theta, have | dict.fromkeys(others, 0.0)
        )
        fit = yield from replayed(problem, z, self._memory, best.fit.noise)
        steps, gains = dict(zip(others, _first_steps(fit, len(others)), strict=True)), {}
        for key, (step, gain) in steps.items():
            # A constant's first step is nearly all of its gain. A delay's can be a small part.
            if key[0] == CONSTANT:
                promising = gain > _least_gain(best) / 2
            else:
                promising = every_kind and step > 0 and gain > PROOF_SIGMAS**2
            if promising:
                gains[key] = gain
        shared = (DELAY, EVERY_INPUT)
        starts = [{key: 0.0 for key in gains if key[0] == DELAY and key != shared}]
        if shared in gains:
            starts.append({shared: 0.0})
        constants = sorted((key for key in gains if key[0] == CONSTANT), key=lambda key: -gains[key])
        starts += [{key: 0.0} for key in constants[:1]]
        for name in self._roughest(best) if every_kind and (starts[0] or not best.fit.white) else ():
            yield from self._variants.replayer([*have, (LAG, name)])  # here, since the trials may be threads
            starts.append({(LAG, name): 2 / model.sample_rate})
        return [have | start for start in starts if start]

    def _roughest(self, best: Trial) -> list[str]:
        """The outputs on which to try a lag."""
        outputs = self._variants.model.outputs
        names = [
            list(outputs)[i] for i in np.argsort(-best.fit.R / self._problem.sensor_noise**2, kind="stable")
        ]
        return [name for name in names if not outputs[name].lag and (LAG, name) not in best.keys][:LAGS_TRIED]

    def _proven(self, trial: Trial, before: Trial) -> Work[Trial | None]:
        """The trial less its effects that are within chance, if a new one is left."""
        while before.cost - trial.cost > (PROOF_SIGMAS**2 if trial.fit.white else _least_gain(before)):
            trial, p = replace(trial, inflation=(yield from inflation(trial.fit)).factors), len(trial.theta)
            # One at the end of its range is something else: a lag of under a sample is a delay.
            rows = zip(
                trial.values.items(),
                np.where(np.abs(trial.fit.estimate) < 1, trial.std, np.inf)[p:],
                strict=True,
            )
            beyond = {key: value for (key, value), std in rows if abs(value) > PROOF_SIGMAS * std}
            if len(beyond) == len(trial.keys):
                assert trial.inflation is not None
                # A lag is never 0, so its size proves nothing. The fall in cost must.
                return (
                    trial if before.cost - trial.cost > PROOF_SIGMAS**2 * trial.inflation[p:].min() else None
                )
            if not set(beyond) - set(before.keys):
                break
            trial = yield from self._fitted(trial.theta, beyond, trial.fit.R)
        return None


def _least_gain(before: Trial) -> float:
    """A tenth of the variance, as a cost; or of its correlated part, where most of it is white noise.

    A rough model has many small errors, and an effect can pass for some.
    """
    count = before.fit.count.max()
    return max(
        PROOF_SIGMAS**2,
        count / VARIANCE_OVER_LEAST_GAIN * min(before.fit.autocorrelation_over(CORRELATION_SPANS[0]) - 1, 1),
    )


def _first_steps(fit: Fit, count: int) -> Sequence[tuple[float, float]]:
    """For each of the last unknowns: its step, were it freed alone, and the fall in cost.

    One that the other parameters already express gains nothing.
    """
    H, g, k = fit.total.information, fit.total.gradient(fit.z), len(fit.z) - count
    through = inverse(H[:k, :k]) @ H[:k, k:]
    own, pull = np.diag(H)[k:] - (H[:k, k:] * through).sum(axis=0), g[k:] - g[:k] @ through
    steps = pull / np.maximum(own, 1) * (own * MAX_EXPRESSIBLE_CONFOUNDING > np.diag(H)[k:])
    return list(zip(steps.tolist(), (steps * pull).tolist(), strict=True))
