"""The effects that are fitted with θ: a delay, a sensor's lag and a constant.

The best of each kind is fitted, the one that lowers the cost most is kept if it is beyond chance, and so on.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .....model.model import Model
from ....results import CONSTANT, DELAY, LAG
from ....standards import CLEARLY, EVIDENT, MARKED, NEAR
from ....work import SMALL_JOB, Work, each, in_the_background
from ...quadratic import Quadratic, inverse
from ...statuses import TUNING as STATUSES
from ..fit import TUNING as FITTING
from ..fit import Fit, Problem, descend, start_at
from ..objective import SPANS, Replayer
from ..prior import Prior
from ..uncertainty import roughness
from ..variant import EVERY_INPUT, Key, Needs, Variant

_LAGS_TRIED = 2
"""The roughest outputs on which a lag is tried, since each needs a kernel of its own."""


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
    roughness: np.ndarray | None = None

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
        variances = np.diag(inverse(self.fit.total.information)) * self.roughness
        return np.sqrt(variances) * self.fit.problem.replayer.coordinates.slope(self._all)

    @property
    def cost(self) -> float:
        """Without the prior, which has an entry for each effect."""
        return (
            self.fit.cost - self.fit.prior.at(self.fit.z) - self.fit.step()[1]
            if self.fit.cost < math.inf
            else math.inf
        )


def posed(
    variants: Variants, problem: Problem, theta: np.ndarray, effects: dict[Key, float]
) -> Work[tuple[Problem, np.ndarray]]:
    """`problem` with these effects as further unknowns, and the z of this start."""
    replayer = yield from variants.replayer(effects)
    assert replayer.variant
    p, keys, prior, none = len(theta), replayer.variant.keys, problem.prior, np.zeros(len(effects))
    replayer = replayer.only([*range(p), *(p + keys.index(key) for key in effects)], np.zeros(p + len(keys)))
    z = replayer.coordinates.of(np.append(theta, list(effects.values())))
    folded = Quadratic(np.pad(prior.folded.information, (0, len(none))), np.append(prior.folded.target, none))
    prior = Prior(np.append(prior.centre, z[p:]), np.append(prior.declared, none), folded)
    corrections = replace(problem.corrections, delays=0 * problem.corrections.delays)
    return replace(problem, replayer=replayer, prior=prior, corrections=corrections, links=()), z


class Search:
    """On the windows of `problem`, at one memory. With `at_once`, candidates share the cores."""

    def __init__(self, variants: Variants, problem: Problem, memory: float, at_once: bool) -> None:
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
        for _ in range(len((DELAY, LAG, CONSTANT)) * (plain.cost < math.inf)):
            if (best := kept[0]).keys and best.fit.white:
                break
            starts = yield from self._candidates(best, proposed is None)
            trials = yield from each([self._tried(best, start) for start in starts], self._at_once)
            if not (better := (yield from self._best_of([trial for trial in trials if trial], best))):
                break
            kept = better
            if lags := [key for key in kept[0].keys if key[0] == LAG and key not in best.keys]:
                # A sensor's lag can trade places with one of the plant's, so it is also tried from above.
                above = kept[0].values | {lags[0]: self._variants.model.default_window / MARKED}
                rival = yield from descend(
                    (yield from self._started(kept[0].theta, above, kept[0].fit.R)), FITTING.iterations // 2
                )
                if np.abs(rival.estimate - kept[0].fit.estimate).max() > NEAR:
                    kept = yield from self._best_of([*kept, Trial(kept[0].keys, rival)], best)
        return plain, kept

    def _best_of(self, trials: Sequence[Trial], before: Trial) -> Work[list[Trial]]:
        """Those that are proven and within chance of the best. The one that moves θ least comes first."""
        kept: list[Trial] = []
        for trial in sorted(trials, key=lambda trial: trial.cost):
            if kept and trial.cost - kept[0].cost > EVIDENT**2 * kept[0].fit.colour:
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
        if fit.cost == math.inf or best.cost - Trial((), fit).cost < _least_gain(best) / EVIDENT:
            return None
        return Trial(tuple(effects), (yield from descend(fit, FITTING.iterations // 2)))

    def _candidates(self, best: Trial, every_kind: bool) -> Work[list[dict[Key, float]]]:
        """The effects so far, each time with one more kind. A first step ranks delays and constants."""
        model, have = self._variants.model, best.values
        variant = (yield from self._variants.replayer([*have, (DELAY, EVERY_INPUT)])).variant
        assert variant
        others = [key for key in variant.keys if key not in have]
        problem, z = yield from posed(
            self._variants, self._problem, best.theta, have | dict.fromkeys(others, 0.0)
        )
        fit = yield from problem.replay(z, self._memory, best.fit.noise)
        yield SMALL_JOB
        steps, gains = dict(zip(others, _first_steps(fit, len(others)), strict=True)), {}
        for key, (step, gain) in steps.items():
            # A constant's first step is nearly all of its gain. A delay's can be a small part.
            if gain > (
                _least_gain(best) / 2
                if key[0] == CONSTANT
                else EVIDENT**2
                if step > 0 and every_kind
                else math.inf
            ):
                gains[key] = gain
        shared = (DELAY, EVERY_INPUT)
        starts = [{key: 0.0 for key in gains if key[0] == DELAY and key != shared}]
        starts += [{shared: 0.0}] * (shared in gains)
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
        return [name for name in names if not outputs[name].lag and (LAG, name) not in best.keys][
            :_LAGS_TRIED
        ]

    def _proven(self, trial: Trial, before: Trial) -> Work[Trial | None]:
        """The trial less its effects that are within chance, if a new one is left."""
        while before.cost - trial.cost > (EVIDENT**2 if trial.fit.white else _least_gain(before)):
            trial, p = replace(trial, roughness=(yield from roughness(trial.fit)).factors), len(trial.theta)
            # One at the end of its range is something else: a lag of under a sample is a delay.
            rows = zip(
                trial.values.items(),
                np.where(np.abs(trial.fit.estimate) < 1, trial.std, np.inf)[p:],
                strict=True,
            )
            beyond = {key: value for (key, value), std in rows if abs(value) > EVIDENT * std}
            if len(beyond) == len(trial.keys):
                assert trial.roughness is not None
                # A lag is never 0, so its size proves nothing. The fall in cost must.
                return trial if before.cost - trial.cost > EVIDENT**2 * trial.roughness[p:].min() else None
            if not set(beyond) - set(before.keys):
                break
            trial = yield from self._fitted(trial.theta, beyond, trial.fit.R)
        return None


def _least_gain(before: Trial) -> float:
    """A tenth of the variance, as a cost; or of its coloured part, where most of it is white noise.

    A rough model has many small errors, and an effect can pass for some.
    """
    count = before.fit.count.max()
    return max(EVIDENT**2, count / CLEARLY * min(before.fit.colour_over(SPANS[0]) - 1, 1))


def _first_steps(fit: Fit, count: int) -> Sequence[tuple[float, float]]:
    """For each of the last unknowns: its step, were it freed alone, and the fall in cost.

    One that the other parameters already express gains nothing.
    """
    H, g, k = fit.total.information, fit.total.gradient(fit.z), len(fit.z) - count
    through = inverse(H[:k, :k]) @ H[:k, k:]
    own, pull = np.diag(H)[k:] - (H[:k, k:] * through).sum(axis=0), g[k:] - g[:k] @ through
    steps = pull / np.maximum(own, 1) * (own * STATUSES.confounded**2 > np.diag(H)[k:])
    return list(zip(steps.tolist(), (steps * pull).tolist(), strict=True))
