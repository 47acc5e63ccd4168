"""All that the live learner knows, as one immutable value, and the phase that this puts it in.

    FIRST_FIT ──a fit succeeds──▶ GATHERING ──enough data and motion──▶ TRACKING ◀──▶ HOLDING
        ▲                                                                                │
        └───────────────────────────── the plant has changed ────────────────────────────┘

The phase is derived from the fields, and is not stored. Any phase also returns to FIRST_FIT when the signals
are rewired, or when new motion shows that most of the stack was a rest.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ...data.corrections import Corrections
from ...data.noise import NoiseMeter
from ...data.windows import Window
from ...identification.assessment import Assessment, Context, assess
from ...identification.effects.findings import Findings
from ...identification.fit import Fit
from ...identification.prior import Prior
from ...identification.replayer import Replayer
from ...identification.solution import Solution
from ...kalman.tuning import FilterTuning, white_tuning
from ...results import LEARNING, UNEXCITED, ParameterEstimate
from . import stack
from .drift import Drift
from .refits import RefitSchedule
from .sag import sag

MAX_REMEMBERED_CHANGES = 4000


class Phase(Enum):
    FIRST_FIT = auto()
    """No fit to the stored windows has ended yet. Each new window is stored."""
    GATHERING = auto()
    """There is a fit, but too little data or motion to judge a window by. Each new window is stored."""
    TRACKING = auto()
    """Each new window is tested against the stack. One that agrees is stored, and any other is held."""
    HOLDING = auto()
    """Windows are held. One that agrees again shows that they were a disturbance, and they are left out.
    If more disagree, changes.py finds out why."""


@dataclass(frozen=True, eq=False)
class State:
    solution: Solution
    """Its windows are the history stack."""
    assessment: Assessment
    findings: Findings
    disagreement: np.ndarray
    """Per parameter and in its units, how far the recordings that it came from disagree."""
    tuning: FilterTuning
    """Of the filter that gives the published state."""
    rows_until_retuning: int = 0
    """The filter's noise is fitted again once so many more rows have been stored."""
    has_fitted: bool = False
    """Whether the solution comes from a fit to the stack."""
    refits: RefitSchedule = RefitSchedule()
    held: tuple[Window, ...] = ()
    """The latest windows, which disagree with the stack."""
    rows_left_out: int = 0
    """The rows of disturbances, less those that have been stored since."""
    doubted: bool = False
    """Whether the newest data disagreed. Nothing is converged meanwhile."""
    unconfirmed: bool = False
    """Whether the signals have been rewired, and the plant has not moved since."""
    changes: tuple[float, ...] = ()
    """The times at which a change of the plant was detected."""
    drifts: int = 0
    """How often a drift has made it forget older windows, since the last change."""
    rows_since_drift_test: int = 0

    @staticmethod
    def blank(replayer: Replayer, meter: NoiseMeter) -> "State":
        model = replayer.model
        count = len(model.parameters)
        solution = Solution.blank(replayer, Prior.of(model), meter)
        tuning = white_tuning(model, solution.fit.noise.R, solution.fit.noise.Q)
        return State(
            solution, Assessment.before_any_data(model), Findings.none(count), np.zeros(count), tuning
        )

    @property
    def fit(self) -> Fit:
        return self.solution.fit

    @property
    def phase(self) -> Phase:
        if not self.has_fitted:
            return Phase.FIRST_FIT
        if not len(self.fit.z) or self.solution.never_moved or not self.fit.problem.is_established:
            return Phase.GATHERING
        return Phase.HOLDING if self.held else Phase.TRACKING

    @property
    def can_judge(self) -> bool:
        """Whether new windows are tested against the stack."""
        return self.phase in (Phase.TRACKING, Phase.HOLDING)

    def with_fit(self, fit: Fit) -> "State":
        return replace(self, solution=replace(self.solution, fit=fit))

    def in_doubt(self) -> "State":
        return replace(self, doubted=True, assessment=self.assessment.in_doubt())

    def awaiting_first_fit(self) -> "State":
        return replace(self, has_fitted=False, refits=replace(self.refits, rows_at_last_search=0))

    def after_change(self, own: Fit, time: float) -> "State":
        """Only the windows of `own`, the fit to the changed plant, are kept."""
        prior = self.fit.problem.prior.without_marginalised().loosened(own.estimate - self.fit.estimate)
        fit = replace(own, problem=replace(own.problem, prior=prior))
        return State(
            solution=replace(self.solution, fit=fit, searches_agree=False, drift_lag=np.zeros_like(fit.z)),
            assessment=self.assessment,
            findings=self.findings,
            disagreement=np.zeros_like(fit.z),
            tuning=self.tuning,
            refits=RefitSchedule(rows_since_search=fit.problem.rows),
            changes=(*self.changes, time)[-MAX_REMEMBERED_CHANGES:],
        )

    def after_rewiring(self) -> "State":
        """The stored rows are not like those to come. They go into the prior, which new data can overrule."""
        fit = stack.marginalised(self.fit, range(len(self.fit.problem.windows)))
        problem = replace(fit.problem, corrections=Corrections.declared(fit.problem.model), handovers=())
        return State(
            solution=replace(self.solution, fit=replace(fit, problem=problem), searches_agree=False),
            assessment=self.assessment.in_doubt(),
            findings=Findings.none(len(fit.z)),
            disagreement=np.zeros_like(fit.z),
            tuning=self.tuning,
            unconfirmed=True,
            changes=self.changes,
        )

    def after_drift(self, drift: Drift) -> "State":
        """The older windows go into the prior, where they no longer hold the parameters that move."""
        fit = stack.marginalised(self.fit, range(drift.first_window_kept))
        problem = replace(fit.problem, prior=fit.problem.prior.loosened(drift.move), handovers=())
        lag = drift.move / 4  # by this much, the mean over the half that is kept trails the latest value
        return replace(
            self,
            solution=replace(self.solution, fit=replace(fit, problem=problem), drift_lag=lag),
            refits=replace(
                self.refits, rows_at_last_search=0, rows_since_search=problem.rows, rows_in_last_refit=0
            ),
            drifts=self.drifts + 1,
        )

    def assessed(self, prior_share: float | None) -> "State":
        """With the assessment brought up to date. See `Context` for `prior_share`."""
        if not len(self.fit.z) or not self.fit.problem.windows:
            return self
        # After a change, the fit that found it can be reported while the first full one is under way.
        has_a_fit = self.has_fitted or (bool(self.changes) and not self.unconfirmed)
        if not has_a_fit:
            moving = self.assessment.learning_instead_of(UNEXCITED)
            return replace(self, assessment=moving if self.fit.problem.has_moved else self.assessment)
        awaits_the_effects = self.fit.problem.has_moved and not self.refits.effects_sought
        doubted = self.doubted or self.unconfirmed or awaits_the_effects
        context = Context(self.disagreement, doubted, prior_share, sag(self.fit), awaits_the_effects)
        # After `estimate`, a live fit goes on with the model as it is written.
        theta = self.fit.problem.replayer.coordinates.theta(self.fit.estimate)
        inputs = self.fit.problem.model.inputs
        findings = self.findings.for_a_live_fit(inputs, np.abs(theta - self.assessment.values))
        return replace(self, findings=findings, assessment=assess(self.solution, findings, context))

    def published(self) -> ParameterEstimate:
        found = self.assessment
        solution = self.solution
        problem = self.fit.problem
        has_parameters = len(self.fit.z) > 0
        has_begun = bool(problem.windows) or LEARNING in found.status
        theta_of = problem.replayer.coordinates.theta
        return ParameterEstimate(
            found.values,
            found.covariance,
            found.status,
            found.bias_covariance,
            found.partners,
            excitation=found.excitation,
            windows=min(len(problem.windows), math.ceil(problem.seconds / problem.model.window)),
            changes=self.changes,
            fit=self._by_output(solution.explained),
            model_error=self._by_output(solution.model_error),
            memory=found.memory if has_parameters else self.fit.memory,
            tuning=self.tuning,
            effects=self.findings.effects,
            curves=self.findings.curves,
            effects_explain_everything=self.findings.explain_everything,
            unfinished_search=self.findings.unfinished,
            by_memory=np.array([[one.memory, *theta_of(one.z)] for one in solution.by_memory]),
            young=has_parameters and has_begun and not problem.is_long_enough,
            doubted=self.doubted or self.unconfirmed,
            known_from_one_event=tuple(np.flatnonzero(solution.inflation.rests_on_one_block).tolist()),
            drifting=self.drifts > 0,
            details={
                "rows_replayed": problem.replayer.rows_replayed,
                "halvings": self.drifts,
                "simulation_focus": found.memory == math.inf,
            },
        )

    def _by_output(self, figures: np.ndarray) -> dict[str, float]:
        """Without those that are not known yet."""
        if self.solution.never_moved:
            return {}
        pairs = zip(self.fit.problem.model.outputs, figures.tolist(), strict=True)
        return {name: figure for name, figure in pairs if not math.isnan(figure)}
