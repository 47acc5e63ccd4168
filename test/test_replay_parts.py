"""The replay learner's parts, each against an independent answer."""

import dataclasses
import functools
import math
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, windows_of
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_discrete_are, toeplitz
from scipy.optimize import least_squares, lsq_linear
from scipy.signal import lfilter

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.estimation.data.corrections import Corrections
from ros_adaptive_observer.estimation.identification import memory_choice
from ros_adaptive_observer.estimation.identification.assessment import identifiability
from ros_adaptive_observer.estimation.identification.coordinates import Coordinates
from ros_adaptive_observer.estimation.identification.data import Data
from ros_adaptive_observer.estimation.identification.error_bars import (
    gradient_covariance_of,
    inflation,
    sandwich,
)
from ros_adaptive_observer.estimation.identification.fit import replayed, start_at
from ros_adaptive_observer.estimation.identification.gauss_newton import descend
from ros_adaptive_observer.estimation.identification.identify import identify
from ros_adaptive_observer.estimation.identification.multistart import second_start
from ros_adaptive_observer.estimation.identification.prior import Prior
from ros_adaptive_observer.estimation.identification.problem import FitProblem
from ros_adaptive_observer.estimation.identification.replayer import Noise, Replayer, Silence
from ros_adaptive_observer.estimation.identification.solution import Effort
from ros_adaptive_observer.estimation.inference import quadratic
from ros_adaptive_observer.estimation.inference.quadratic import Quadratic, box_step, firm
from ros_adaptive_observer.estimation.inference.statuses import Evidence, classify
from ros_adaptive_observer.estimation.kalman.observability import gramian
from ros_adaptive_observer.estimation.learning.replay import changes, stack
from ros_adaptive_observer.estimation.learning.replay.drift import find_drift
from ros_adaptive_observer.estimation.results import Effect
from ros_adaptive_observer.estimation.work import Budget, complete
from ros_adaptive_observer.model.loader import parse_model

MODEL = parse_model(SPRING)
COORDINATES = Coordinates(MODEL)
TRUE_Z, R = COORDINATES.of(SPRING_TRUTH), np.array([1e-6])
seeds = st.integers(0, 10_000)


@functools.cache
def replayer(text):
    return Replayer(parse_model(text))


def problem_of(run, text=SPRING):
    model = replayer(text).model
    windows, floor = tuple(windows_of(model, run)), np.full(len(model.outputs), 1e-9)
    silence = Silence(model.plant.crossing_rate())
    return FitProblem(replayer(text), windows, Prior.of(model), floor, silence, Corrections.declared(model))


def fitted(run, memory=math.inf):
    return complete(descend(complete(start_at(problem_of(run), TRUE_Z, R, memory))))


def transition(theta):
    mass, stiffness, damping = theta
    return expm(0.01 * np.array([[0, 1, 0], [-stiffness / mass, -damping / mass, 1 / mass], [0, 0, 0]]))[:2]


def positions(unknowns, run):
    """The spring's exact free run, for z and the first state."""
    step, states = transition(COORDINATES.theta(unknowns[:3])), [unknowns[3:]]
    for u in run.values[:-1, 0]:
        states.append(step @ [*states[-1], u])
    return np.array(states)[:, 0]


def test_wide_positive_ranges_are_taken_in_their_logarithm():
    assert COORDINATES.theta(np.zeros(3)) == pytest.approx([2.5**0.5, 30**0.5, 2.5])
    assert COORDINATES.theta(TRUE_Z) == pytest.approx(SPRING_TRUTH)
    slope = (COORDINATES.theta(TRUE_Z + 1e-6) - COORDINATES.theta(TRUE_Z - 1e-6)) / 2e-6
    assert COORDINATES.slope(SPRING_TRUTH) == pytest.approx(slope)


def test_the_information_of_a_free_run_is_fishers():
    run, truth = simulated(SPRING, 3), np.array([*TRUE_Z, 0.5, 0])
    J = (
        np.column_stack([positions(truth + d, run) - positions(truth - d, run) for d in 1e-6 * np.eye(5)])
        / 2e-9
    )
    sums = complete(start_at(problem_of(run), TRUE_Z, R, math.inf)).sums
    np.testing.assert_allclose(
        np.linalg.inv(sums.information.sum(axis=0)), np.linalg.inv(J.T @ J)[:3, :3], rtol=0.02
    )
    assert sums.squares.sum() == pytest.approx(len(run.t), rel=0.2)


def test_a_free_run_ends_where_scipys_least_squares_does():
    run = simulated(SPRING, 10, {"definitions.extra": "-x^3"})
    best = least_squares(lambda unknowns: positions(unknowns, run) - run.values[:, 1], [*TRUE_Z, 0.5, 0])
    fit = fitted(run)
    assert COORDINATES.theta(fit.estimate) == pytest.approx(COORDINATES.theta(best.x[:3]), rel=2e-3)
    assert np.mean(best.fun**2) == pytest.approx(fit.R[0], rel=0.02)
    assert not fit.exact and fitted(simulated(SPRING, 10)).exact


def test_the_filter_settles_where_the_riccati_equation_says():
    F, half_Q = transition(SPRING_TRUTH)[:, :2], np.diag([0, 0.3 * 0.01 / 2])
    before = solve_discrete_are(F.T, np.array([[1.0], [0]]), F @ half_Q @ F.T + half_Q, R[None])
    after = before - np.outer(before[0], before[0]) / (before[0, 0] + R[0])
    fit = complete(replayed(problem_of(simulated(SPRING, 3)), TRUE_Z, 1.0, Noise(R, np.array([0, 0.3]))))
    np.testing.assert_allclose(fit.sums.end[-1, 2:6], after.ravel(), rtol=1e-6)


def test_a_stiff_plants_sensitivity_is_that_of_its_steady_state():
    text = """
        sample_rate: 100
        states: {x: {range: [-30, 30]}}
        inputs: {u: {range: [-30, 30]}}
        parameters: {gain: {range: [1, 3]}}
        dynamics: {x: 1e6*(gain*u - x)}
        outputs: {y: x}
    """
    run = simulated(SPRING, 3)
    sums = complete(start_at(problem_of(run, text), np.zeros(1), np.ones(1), math.inf)).sums
    assert sums.information.sum() == pytest.approx(np.sum(run.values[:-1, 0] ** 2), rel=1e-3)


def test_windows_that_are_added_one_by_one_say_what_all_at_once_do():
    problem = problem_of(simulated(SPRING, 6))
    whole = complete(start_at(problem, TRUE_Z, R, 0.64))
    fit = complete(
        replayed(dataclasses.replace(problem, windows=problem.windows[:3]), TRUE_Z, 0.64, whole.noise)
    )
    for window in problem.windows[3:]:
        fit = fit.extended([window], complete(fit.onward([window])))
    np.testing.assert_allclose(fit.total.target, whole.total.target, rtol=1e-9)


def test_a_silence_loses_only_what_could_have_changed_in_it():
    assert Silence(np.array([1e-3, 5.0])).lost(2) == pytest.approx([2e-3, 1])
    assert Silence(np.array([0.0, 5.0])).lost(math.inf).tolist() == [1, 1]


@given(seeds, st.floats(0.01, 30))
def test_the_gramian_is_its_integral(seed, span):
    random = np.random.default_rng(seed)
    A, H = random.standard_normal((3, 3)), random.standard_normal((2, 3))
    shifted = A - max(np.linalg.eigvals(A).real.max() - 1 / span, 0) * np.eye(3)
    integral = quad_vec(lambda t: (H @ expm(shifted * t)).T @ (H @ expm(shifted * t)), 0, span)[0]
    np.testing.assert_allclose(np.diag(gramian(A[None], H[None], span)[0]), np.diag(integral), rtol=0.02)


def test_a_measured_integrator_gets_the_noise_that_gives_it_that_memory():
    text = """
        sample_rate: 100
        states: {x: {range: [-30, 30]}, lag: {range: [-1, 1]}}
        inputs: {u: {range: [-30, 30]}}
        parameters: {gain: {range: [1, 3]}}
        dynamics: {x: gain*lag, lag: u - lag}
        outputs: {y: x}
    """
    Q = problem_of(simulated(SPRING, 20), text).noise(np.zeros(1), R, 0.5).Q
    # A random walk's filter has the time constant √(R·dt/Q). The lag follows its input, and gets none.
    assert (math.sqrt(R[0] * 0.01 / Q[0]), Q[1]) == (pytest.approx(0.5, rel=0.01), 0)


def test_the_memories_reach_from_four_samples_to_half_the_record():
    assert memory_choice.candidate_memories(problem_of(simulated(SPRING, 20))) == pytest.approx(
        [0.04, 0.16, 0.64, 2.56, math.inf]
    )


def test_a_plant_that_wanders_gets_a_short_memory_and_one_that_is_exact_a_free_run():
    text = SPRING.replace("- stiffness*x - damping*v", "- damping*v").replace(
        "stiffness: {range: [1, 30]}, ", ""
    )
    text = text.replace("stiffness: 10, ", "")
    run, memories = simulated(text, 60), []
    for wander in (0, 3e-3):
        run.values[:, 1] += wander * np.random.default_rng(0).standard_normal(len(run.t)).cumsum()
        problem = problem_of(run, text)
        fits = complete(
            memory_choice.fit_each(
                problem, memory_choice.candidate_memories(problem), problem.prior.centre, R
            )
        )
        memories.append(memory_choice.choose(fits, "auto")[0].memory)
    assert memories[0] == math.inf and memories[1] < 3


def test_a_second_start_leaves_a_bad_minimum():
    text = SPRING.replace("damping: 1.5", "damping: 0.1").replace("[0, 5]", "[0, 0.2]")
    run = simulated(text, 10, {"simulation.inputs.u": "0"})
    text = text.replace("mass: {range: [0.5, 5]}", "mass: {range: [1.99, 2.01]}").replace(
        "[1, 30]", "[1, 300]"
    )
    coordinates = replayer(text).coordinates
    stuck = complete(descend(complete(start_at(problem_of(run, text), np.array([0, 0.9, 0]), R, math.inf))))
    found = [z for number in range(20) if (z := complete(second_start([stuck], number))) is not None]
    assert coordinates.theta(stuck.estimate)[1] > 30
    assert any(coordinates.theta(z)[1] == pytest.approx(10, rel=0.01) for z in found)


@pytest.mark.parametrize("changes", [quadratic.MAX_CHANGES_WITHOUT_THE_SOLVER, 0], ids=["usual", "by OSQP"])
@given(seed=seeds, size=st.integers(1, 12), half_decades=st.sampled_from([0, 2, 4, 6]))
def test_the_box_step_is_the_constrained_minimum_over_twelve_decades(changes, seed, size, half_decades):
    for random in map(np.random.default_rng, range(seed, seed + 10)):
        A = (
            np.logspace(0, half_decades, size)[:, None]
            * np.linalg.qr(random.standard_normal((size, size)))[0]
        )
        gradient, low, high = (
            A.T @ A @ random.standard_normal(size),
            -random.random(size),
            random.random(size),
        )
        root = np.linalg.cholesky(firm(A.T @ A)).T
        b = np.linalg.solve(root.T, gradient)
        with mock.patch.object(quadratic, "MAX_CHANGES_WITHOUT_THE_SOLVER", changes):
            step = box_step(A.T @ A, gradient, low, high)
        best = lsq_linear(root, b, (low, high), "bvls", 1e-15).x
        assert np.all((low <= step) & (step <= high))
        assert np.sum((root @ step - b) ** 2) <= np.sum((root @ best - b) ** 2) * (1 + 1e-6) + 1e-6


def test_the_sandwich_of_a_mean_is_the_variance_of_the_blocks_means():
    means = np.random.default_rng(0).standard_normal(12)
    variance = sandwich(np.full((12, 1, 1), 50.0), 50 * means[:, None], np.zeros((1, 1)))
    assert variance == pytest.approx([means.var(ddof=1) / 12])


def test_the_variance_under_a_spectrum_is_that_under_its_autocovariance():
    random = np.random.default_rng(0)
    A, r = random.standard_normal((50, 3)), random.standard_normal(50).cumsum()
    np.testing.assert_allclose(
        gradient_covariance_of(A, r), A.T @ toeplitz(np.correlate(r, r, "full")[49:] / 50) @ A
    )


@pytest.mark.slow
def test_error_bars_match_the_scatter_under_coloured_noise():
    errors, deviations, colours = [], [], []
    for seed in range(30):
        run = simulated(SPRING, 20)
        noise = lfilter([1e-3], [1, -0.9], np.random.default_rng(seed).standard_normal(len(run.t)))
        run.values[:, 1] = run.states[:, 0] + noise
        fit = fitted(run)
        errors.append(fit.estimate - TRUE_Z)
        deviations.append(
            np.sqrt(complete(inflation(fit)).factors * np.diag(np.linalg.inv(fit.total.information)))
        )
        colours.append(fit.autocorrelation)
    assert 0.8 < np.median(colours) / ((1 + 0.9) / (1 - 0.9)) < 1.6  # the largest over the spans errs wide
    assert np.mean(deviations, axis=0) == pytest.approx(np.sqrt(np.mean(np.square(errors), axis=0)), rel=0.4)


@given(seeds)
def test_the_stack_folds_the_window_that_it_misses_least(seed):
    factors = 30 * np.random.default_rng(seed).standard_normal((6, 3, 2))
    informations = factors @ factors.transpose(0, 2, 1)
    left = [1 + np.linalg.eigvalsh(np.delete(informations, k, axis=0).sum(axis=0))[0] for k in range(6)]
    (chosen,) = stack.least_useful(informations, 6)
    assert left[chosen] >= 0.999 * max(left)


def test_joining_and_folding_lose_nothing():
    whole = fitted(simulated(SPRING, 600))
    kept = stack.trimmed(whole)
    assert kept.problem.rows <= 50_000 < whole.problem.rows and len(kept.problem.windows) <= 20
    again = complete(replayed(kept.problem, kept.z, kept.memory, kept.noise))
    np.testing.assert_allclose(again.total.information, whole.total.information, rtol=0.01)
    assert np.all(np.abs(again.estimate - whole.estimate) < 0.05 / np.sqrt(np.diag(whole.total.information)))


def test_a_prior_is_loosened_only_along_what_has_moved():
    H, mean = np.array([[4e4, 1e4], [1e4, 9e4]]), np.array([0.3, -0.2])
    folded = Prior(0 * mean, 0 * mean, Quadratic(H, H @ mean)).loosened(np.array([0.05, 0])).marginalised
    np.testing.assert_allclose(np.linalg.inv(folded.information), np.linalg.inv(H) + np.diag([0.01, 0]))
    np.testing.assert_allclose(np.linalg.solve(folded.information, folded.target), mean)


def test_the_score_of_a_consistent_window_is_chi_squared():
    random = np.random.default_rng(0)
    part, rest = (100 * random.standard_normal((2000, rows, 3)) for rows in (10, 20))
    sums = []
    for J in (part, rest):
        errors = J @ [0.1, 0.2, 0.3] + random.standard_normal(J.shape[:2])
        sums += [J.transpose(0, 2, 1) @ J, np.einsum("kri,kr->ki", J, errors)]
    scores = changes.scores(*sums)
    assert (np.mean(scores), np.var(scores)) == pytest.approx((3, 6), rel=0.15)


def test_a_ramp_is_found_with_its_size_and_a_steady_plant_has_none():
    ramp = [{"at": 20, "over": 40, "parameters": {"stiffness": 10.2}}]
    first, move = find_drift(fit := fitted(simulated(SPRING, 60, {"simulation.changes": ramp})))
    assert move * COORDINATES.slope(SPRING_TRUTH) == pytest.approx([0, 0.2, 0], abs=0.02)
    assert fit.problem.windows[first].end == pytest.approx(40, abs=3)
    assert find_drift(fitted(simulated(SPRING, 60))) is None


def test_each_status_has_its_cause():
    H = np.diag([1e6, 1.0, 1e6, 1e6, 1e6, 1e6, 1e6])
    H[2, 3] = H[3, 2] = 1e6 - 1
    z, flags = np.array([0.0, 0, 0, 0, 0, 0, 1]), np.eye(7, dtype=bool)

    def statuses(optimum):
        found = identifiability(z, Quadratic(H, H @ optimum), H, np.ones(7))
        assert found.closest[2:4].tolist() == [3, 2]
        return classify(
            Evidence(found.at_bound, found.unexcited, found.confounded, flags[4], flags[5], flags[4])
        )

    assert statuses(z) == (
        "converged",
        "unexcited",
        "confounded",
        "confounded",
        "misfit",
        "learning",
        "converged",
    )
    assert statuses(1.1 * z)[6] == "at_bound"


def test_identify_is_a_plain_function_of_arrays():
    run = simulated(SPRING, 12)
    inputs, outputs = run.values[3:, :1], run.values[:-3, 1:]
    found = identify(MODEL, Data.from_arrays(MODEL, run.t[3:], inputs, outputs))
    assert found.parameters.status == ("converged",) * 3
    assert np.all(np.abs(found.parameters.values - SPRING_TRUTH) < 4 * found.parameters.std)
    assert np.all(found.parameters.std < 1e-3 * SPRING_TRUTH)
    ((effect),) = found.findings.effects
    assert (effect.kind, effect.adopted, effect.value) == ("delay", True, pytest.approx(0.03, rel=0.02))


@pytest.mark.slow
def test_the_budget_counts_every_replayed_row(monkeypatch):
    charged, spend = [], Budget.spend

    def watched(self, work, until_empty=False):
        before = self.credit
        ended = yield from spend(self, work, until_empty)
        charged.append(before - self.credit)
        return ended

    monkeypatch.setattr(Budget, "spend", watched)
    monkeypatch.setattr(Budget, "_OPERATIONS_PER_SECOND", 1e7)
    run = simulated(SPRING, 100, {"definitions.extra": "-x^3"})
    estimator = Estimator(designed(SPRING))
    list(estimator.process(run.t, run.values))
    work = estimator.learned.details["rows_replayed"] * replayer(SPRING).operations
    assert 10 * len(run.t) * replayer(SPRING).operations < work < sum(charged) < 1.02 * 1e7 * 100
    assert estimator.learned.values == pytest.approx(estimated(designed(SPRING), run).theta, rel=0.05)


def converged_learner():
    learner = estimated(designed(SPRING), simulated(SPRING, 20)).estimator.engine._learner
    assert learner.learned.status == ("converged",) * 3
    return learner


def test_a_doubt_that_arises_while_the_drift_test_is_paused_is_kept():
    learner = converged_learner()
    learner.state = dataclasses.replace(learner.state, rows_since_drift_test=learner.state.fit.problem.rows)
    tidying = learner._tidy()
    next(tidying)
    learner.doubt()
    complete(tidying)
    assert learner.state.rows_since_drift_test == 0
    assert learner.state.assessed(None).assessment.status == ("learning",) * 3


def test_a_timeout_that_is_found_while_a_search_is_paused_is_kept():
    learner = converged_learner()
    refits = dataclasses.replace(learner.state.refits, effects_in_last_search=False)
    learner.state = dataclasses.replace(learner.state, refits=refits)
    job = learner._fit_again(Effort.SEARCH)
    next(job)
    timeout = Effect("timeout", "u", 0.1, 0.01, adopted=False)
    findings = dataclasses.replace(learner.state.findings, effects=(timeout,))
    learner.state = dataclasses.replace(learner.state, findings=findings)
    complete(job)
    assert learner.state.refits.effects_in_last_search
    assert learner.state.findings.effects == (timeout,)
