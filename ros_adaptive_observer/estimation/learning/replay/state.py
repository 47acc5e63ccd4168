"""All that the replay learner knows, as one value; and what a user is told of it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ....model.sensors import sensed
from ...data.corrections import Corrections
from ...data.noise import NoiseMeter
from ...data.windows import Window
from ...kalman.process_noise import declared_or, widest
from ...results import CONVERGED, LEARNING, UNEXCITED, FilterNoise, ParameterEstimate
from ...standards import PLENTY
from . import changes, stack
from .assessment import STATUSES, Assessment, assess
from .effects.search import Findings
from .fit import Fit, Problem
from .objective import Noise, Replayer, Silence
from .prior import Prior
from .solution import Solution


@dataclass(frozen=True, eq=False)
class State:
    solution: Solution
    assessment: Assessment
    findings: Findings
    disputed: np.ndarray
    """Per parameter and in its units, how far the recordings that it came from disagree."""
    held: tuple[Window, ...] = ()
    """The latest windows, which disagree with the stack."""
    left_out: int = 0
    """The rows of disturbances, less those that have been stored since."""
    doubted: bool = False
    """Whether the newest data disagreed."""
    unconfirmed: bool = False
    """Whether the signals have been rewired, and the plant has not moved since."""
    searched: bool = False
    """Whether it has looked for effects, or need not."""
    searched_last: bool = False
    """Whether it did so before the last climb."""
    changes: tuple[float, ...] = ()
    drifts: int = 0
    """How often a drift has made it forget, since the last change."""
    tested: bool = False
    """Whether the solution comes from a fit."""
    climbed: int = 0
    """The rows in the stack at the last climb."""
    fresh: int = 0
    """The rows stored since."""
    untried: int = 0
    """The rows stored since the last test for drift."""
    refitted: int = 0
    """Of the fresh rows, those that the last fit had."""

    @property
    def can_judge(self) -> bool:
        """Whether new windows can be tested against the stack."""
        return (
            self.tested
            and len(self.solution.fit.z) > 0
            and not self.solution.still
            and changes.established(self.solution.fit)
        )

    def in_doubt(self) -> "State":
        return replace(self, doubted=True, assessment=self.assessment.learning(CONVERGED))

    def with_fit(self, fit: Fit) -> "State":
        return replace(self, solution=replace(self.solution, fit=fit))

    def after_change(self, own: Fit, at: float) -> "State":
        """The purge: only the windows of `own` are left."""
        old = self.solution.fit
        prior = old.problem.prior.unfolded().loosened(own.estimate - old.estimate)
        fit = replace(own, problem=replace(own.problem, prior=prior))
        solution = replace(self.solution, fit=fit, settled=False, lag=0 * fit.z)
        times = (*self.changes, at)[-PLENTY:]
        return State(
            solution, self.assessment, self.findings, 0 * fit.z, changes=times, fresh=fit.problem.rows
        )

    def after_rewiring(self) -> "State":
        """The stored rows are not like those to come. They go into the prior, which new data can overrule."""
        fit = stack.folded(self.solution.fit, range(len(self.solution.fit.problem.windows)))
        problem = replace(fit.problem, corrections=Corrections.declared(fit.problem.replayer.model), links=())
        solution = replace(self.solution, fit=replace(fit, problem=problem), settled=False)
        found, none = self.assessment.learning(CONVERGED), Findings.none(len(fit.z))
        return State(solution, found, none, 0 * fit.z, changes=self.changes, unconfirmed=True)

    def after_drift(self, first: int, move: np.ndarray) -> "State":
        """The older windows go into the prior, where they no longer hold the parameters that move."""
        fit = stack.folded(self.solution.fit, range(first))
        problem = replace(fit.problem, prior=fit.problem.prior.loosened(move), links=())
        # The mean over the half that is kept trails the latest value by a quarter of the move.
        solution = replace(self.solution, fit=replace(fit, problem=problem), lag=move / 4)
        return replace(
            self, solution=solution, drifts=self.drifts + 1, climbed=0, fresh=problem.rows, refitted=0
        )


def fresh_state(replayer: Replayer, noise: NoiseMeter) -> State:
    model, prior = replayer.model, Prior.of(replayer.model)
    start = Noise(noise.sigma**2, declared_or(sensed(model), widest(sensed(model))))
    problem = Problem(
        replayer, (), prior, noise.floor, Silence(model.plant.crossing_rate()), Corrections.declared(model)
    )
    fit, count = Fit(problem, prior.centre, 0.0, start, replayer.nothing()), len(prior.centre)
    solution = Solution.starting(fit, FilterNoise(start.R, start.Q))
    values = np.array([parameter.start for parameter in model.parameters.values()], float)
    std = np.array(
        [
            p.std or half
            for p, half in zip(model.parameters.values(), model.plant.parameters.half, strict=True)
        ]
    )
    status = np.full(count, STATUSES.index(UNEXCITED))
    return State(
        solution,
        Assessment(values, np.diag(std**2), status, np.full(count, -1)),
        Findings.none(count),
        np.zeros(count),
    )


def assessed(state: State, prior_share: float | None, solution: Solution | None = None) -> State:
    """By its own solution, or by this one. See `assess` for `prior_share`."""
    solution = solution or state.solution
    if not len(state.disputed) or not solution.fit.problem.windows:
        return state
    if not state.tested and (state.unconfirmed or not state.changes):  # the first fit is still to come
        return replace(state, assessment=state.assessment.learning(UNEXCITED, solution.fit.problem.has_moved))
    doubted = state.doubted or state.unconfirmed or not state.searched
    return replace(state, assessment=assess(solution, state.findings, state.disputed, doubted, prior_share))


def published(state: State) -> ParameterEstimate:
    found, solution, fit = state.assessment, state.solution, state.solution.fit
    shares = zip(fit.problem.replayer.model.outputs, solution.explained.tolist(), strict=True)
    coordinates, status = (
        fit.problem.replayer.coordinates,
        tuple(STATUSES[int(code)] for code in found.status),
    )
    return ParameterEstimate(
        found.values,
        found.covariance,
        status,
        {i: int(other) for i, other in enumerate(found.partners) if other >= 0},
        excitation=found.excitation,
        windows=min(
            len(fit.problem.windows), math.ceil(fit.problem.seconds / fit.problem.replayer.model.window)
        ),
        changes=state.changes,
        fit={name: share for name, share in shares if not (math.isnan(share) or solution.still)},
        memory=found.memory if len(fit.z) else fit.memory,
        noise=solution.filter,
        effects=state.findings.effects,
        ladder=np.array([[rung.memory, *coordinates.theta(rung.z)] for rung in solution.rungs]),
        young=bool(len(fit.z) and (fit.problem.windows or LEARNING in status)) and not changes.enough(fit),
        drifting=state.drifts > 0,
        details={
            "rows_replayed": fit.problem.replayer.rows_replayed,
            "halvings": state.drifts,
            "simulation_focus": found.memory == math.inf,
        },
    )
