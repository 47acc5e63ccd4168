"""The delay buffer, the stacks and the law, each against a brute-force or closed-form answer."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize
from test_bounds import build

from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.estimation.data.blocks import Block
from ros_adaptive_observer.estimation.learning.integral.delay import DelayBuffer, Point
from ros_adaptive_observer.estimation.learning.integral.law import LeastSquaresLaw
from ros_adaptive_observer.estimation.learning.integral.stack import (
    RECORD_FLOOR,
    RECORD_HALF_LIFE,
    HistoryStack,
    Stacks,
)
from ros_adaptive_observer.estimation.learning.integral.uncertainty import creep, entangled
from ros_adaptive_observer.model.spec import LearningSettings

SETTINGS = LearningSettings(normalization=0.3, replacement_margin=0.05, min_improvement=0.02, dwell_time=0.7)


def model_with(**learning):
    parameters, learning = {"a": [-2, 2], "b": [-3, 1]}, {"method": "integral", **learning}
    return build({"x": [-1, 1]}, {"x": "a*x + b"}, ["x"], parameters, learning=learning)


def point(regressor):
    return Point(np.array(regressor, float), np.zeros(len(regressor)), np.ones(1), 0.0)


def least(points):
    """λ_min, from the singular values of the stacked and weighted regressors."""
    rows = [p.regressor / np.sqrt(1 + 0.3 * np.linalg.norm(p.regressor) ** 2) for p in points]
    return np.linalg.svd(np.vstack(rows))[1][2] ** 2 if len(rows) > 1 else 0.0


def offered(points, new, size):
    if len(points) < size:
        return [*points, new]
    best = max(([*points[:j], new, *points[j + 1 :]] for j in range(size)), key=least)
    return best if least(points) < least(best) / 1.05 and least(best) - least(points) >= 0.02 else points


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_replacement_and_purging_match_brute_force(seed):
    random, stacks = np.random.default_rng(seed), Stacks(4, 3, SETTINGS, window=5.0)
    main, transient, record, last, purges, refused = [], [], 0.0, 0, 0, 0
    for event in range(1, 150):
        new = point(random.normal(size=(2, 3)) * (0.1 if 40 < event < 100 else 1))
        record = max(record * 0.5 ** (0.1 / 5 / RECORD_HALF_LIFE), RECORD_FLOOR * least(main))
        before, main, transient = main, offered(main, new, 4), offered(transient, new, 4)
        record = record if main is before else max(record, least(main))
        purge = event - last >= 7 and least(transient) >= 0.5 * record
        refused += event - last >= 7 and not purge
        if purge:
            main, transient, record, last, purges = (
                transient,
                [],
                max(record, least(transient)),
                event,
                purges + 1,
            )
        stacks.wait(0.1)
        assert stacks.offer(new) == purge
        assert (stacks.main.points, stacks.transient.points) == (main, transient)
        assert stacks.main.least == pytest.approx(least(main))
    assert stacks.purges == purges > 5 and refused > 5


def test_a_stack_that_lacks_two_ranks_still_recovers():
    stack = HistoryStack(4, 3, SETTINGS)
    for row in [[1, 0, 0]] * 5 + [[0, 1, 0]]:
        stack.offer(point([row]))
    assert not stack.full_rank and stack.least == 0
    assert stack.offer(point([[0, 0, 1]])) and stack.full_rank


def test_the_delay_buffer_interpolates_by_stamp_and_spans_no_break():
    def block(t, follows):
        x = np.sin(t)[:, None]
        integrals = np.column_stack([t, 3 * t, x[:, 0] - 5 * t])
        return Block(follows, t, t, x, x, x, x, x, x, integrals)

    buffer, t = (
        DelayBuffer(Design(model_with(regression="printed"))),
        100 + np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 400)),
    )
    buffer.extend(block(t[:150], False))
    assert buffer.point(np.zeros(1)) is None
    buffer.extend(block(t[150:300], True))
    assert np.r_[buffer.point(np.zeros(1)).regressor[0], buffer.point(np.zeros(1)).target] == pytest.approx(
        [2, 6, 10]
    )
    buffer.extend(block(t[300:], False))
    assert buffer.point(np.zeros(1)) is None


INFORMATION = np.array([[2.0, 0.9], [0.9, 0.5]])


@pytest.mark.parametrize("forgetting", [0.5, 0])
def test_the_law_matches_its_differential_equations(forgetting):
    law, moment = (
        LeastSquaresLaw(model_with(forgetting=forgetting, initial_gain=[1, 3])),
        INFORMATION @ [1, -2],
    )

    def rate(_, state):
        gain = state[2:].reshape(2, 2)
        change = forgetting * gain - 50 * gain @ INFORMATION @ gain
        return np.r_[50 * gain @ (moment - INFORMATION @ state[:2]), change.ravel()]

    expected = solve_ivp(rate, (0, 0.3), [0, -1, 1, 0, 0, 3], rtol=1e-10, atol=1e-12).y[:, -1]
    for seconds in (0.1, 0.2):
        law.advance(INFORMATION, moment, True, seconds)
    assert np.r_[law.theta, np.linalg.inv(law.inverse_gain).ravel()] == pytest.approx(expected, rel=1e-7)


def test_the_gain_stays_bounded_while_the_stack_lacks_rank():
    law = LeastSquaresLaw(model_with())
    for _ in range(100):
        law.advance(np.diag([1.0, 0.0]), np.array([1.5, 0.0]), False, 30.0)
    assert np.linalg.eigvalsh(law.inverse_gain).min() == pytest.approx(1)
    assert law.theta == pytest.approx([1.5, -1])


@pytest.mark.slow
@pytest.mark.parametrize(("target", "radius"), [([4, -2], None), ([1.5, -2.5], 1.2), ([9, -3], 3.0)])
@pytest.mark.parametrize("regression", ["printed", "sensitivity"])
def test_projection_ends_at_the_constrained_least_squares(target, radius, regression):
    law, gains = LeastSquaresLaw(model_with(radius=radius, regression=regression)), []
    for _ in range(40):
        law.advance(INFORMATION, INFORMATION @ target, True, 1.0)
        gains.append(law.inverse_gain)
        assert law.allows(law.theta)
    expected = minimize(
        lambda theta: (theta - target) @ INFORMATION @ (theta - target),
        [0, 0],
        method="SLSQP",
        bounds=[(-2, 2), (-3, 1)],
        constraints={"type": "ineq", "fun": lambda theta: (radius or 99) ** 2 - theta @ theta},
        tol=1e-12,
    )
    assert law.theta == pytest.approx(expected.x, abs=1e-4)
    if regression == "printed":
        assert np.array_equal(gains[1], gains[-1])
    else:
        assert gains[-1] == pytest.approx(50 / 0.5 * INFORMATION)


def test_the_creep_of_a_geometric_series_is_what_is_left_of_it():
    assert creep(0.95 ** np.arange(11)[:, None]) == pytest.approx([0.95**10])


@pytest.mark.parametrize(
    ("dynamics", "expected"),
    [
        ({"x": "v", "v": "w", "w": "a*x + b*w"}, {}),
        ({"x": "v", "v": "a*w", "w": "b*x"}, {0: None, 1: 0}),
        ({"x": "a*x", "v": "b*x - v", "w": "v - w"}, {1: None}),
    ],
)
def test_parameters_that_trade_against_a_hidden_state_are_found(dynamics, expected):
    model = build(dict.fromkeys("xvw", (-1, 1)), dynamics, ["x"], dict.fromkeys("ab", (1, 2)))
    assert entangled(model.plant) == expected
