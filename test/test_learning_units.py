"""The replay learner's parts, each against an independent answer."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from runs import SPRING, SPRING_TRUTH, simulated
from scipy.linalg import expm
from scipy.optimize import lsq_linear

from ros_adaptive_observer.estimation import status
from ros_adaptive_observer.estimation.changes import Threshold, disagreement
from ros_adaptive_observer.estimation.learner import Block, complete
from ros_adaptive_observer.estimation.noise import NoiseMeter
from ros_adaptive_observer.estimation.quadratic import Quadratic, box_step
from ros_adaptive_observer.estimation.replay import Replayer
from ros_adaptive_observer.estimation.screen import jumps, wild_samples
from ros_adaptive_observer.estimation.stack import is_idle, least_useful
from ros_adaptive_observer.estimation.timeline import Timeline
from ros_adaptive_observer.estimation.windows import Window
from ros_adaptive_observer.model.loader import parse_model

MODEL = parse_model(SPRING)
BOX = MODEL.plant.parameters
seeds = st.integers(0, 10_000)


def window_of(run, rows):
    u = run.values[:, 0]
    table = np.column_stack([np.full(len(u), 0.01), np.roll(u, 1), u, run.values[:, 1]])[rows]
    return Window(
        0, None, table, np.array([0.5, 0.0]), np.array([1e-3]), np.array([[len(table)], [0], [0]]), 0.0
    )


def test_the_information_of_a_replay_is_fishers():
    run = simulated(SPRING, 3)

    def positions(unknowns):
        mass, stiffness, damping = BOX.middle + BOX.half * unknowns[:3]
        step = expm(0.01 * np.array([[0, 1, 0], [-stiffness / mass, -damping / mass, 1 / mass], [0, 0, 0]]))[
            :2
        ]
        states = [unknowns[3:]]
        for u in run.values[:-1, 0]:
            states.append(step @ [*states[-1], u])
        return np.array(states)[:, 0]

    truth = np.array([*(SPRING_TRUTH - BOX.middle) / BOX.half, 0.5, 0])
    J = np.column_stack([positions(truth + d) - positions(truth - d) for d in 1e-6 * np.eye(5)]) / 2e-6 / 1e-3
    replay = complete(Replayer(MODEL).run(window_of(run, slice(None)), truth[:3], 0.0, None))
    np.testing.assert_allclose(
        np.linalg.inv(replay.quadratic.information), np.linalg.inv(J.T @ J)[:3, :3], rtol=0.02
    )
    assert replay.squares == pytest.approx(replay.count, rel=0.2)


def test_two_chained_windows_say_what_one_long_one_says():
    run, replayer, theta = simulated(SPRING, 3), Replayer(MODEL), np.array([-0.3, -0.4, -0.4])
    whole = complete(replayer.run(window_of(run, slice(None)), theta, 1e-4, None))
    first = complete(replayer.run(window_of(run, slice(0, 120)), theta, 1e-4, None))
    second = complete(replayer.run(window_of(run, slice(120, None)), theta, 1e-4, first.end))
    np.testing.assert_allclose((first.quadratic + second.quadratic).target, whole.quadratic.target, rtol=1e-9)
    assert first.cost + second.cost == pytest.approx(whole.cost)


@given(seeds, st.integers(1, 8), st.floats(0, 4))
def test_the_box_step_is_the_constrained_minimum(seed, size, decades):
    random = np.random.default_rng(seed)
    A = np.logspace(0, decades, size)[:, None] * np.linalg.qr(random.standard_normal((size, size)))[0]
    b, low, high = A @ random.standard_normal(size), -random.random(size), random.random(size)
    step, best = box_step(A.T @ A, A.T @ b, low, high), lsq_linear(A, b, (low, high), method="bvls").x
    assert np.all((low <= step) & (step <= high))
    assert np.sum((A @ step - b) ** 2) <= np.sum((A @ best - b) ** 2) * (1 + 1e-6) + 1e-6


@given(seeds)
def test_the_stack_drops_the_window_that_it_misses_least(seed):
    factors = 30 * np.random.default_rng(seed).standard_normal((6, 3, 2))
    informations = factors @ factors.transpose(0, 2, 1)
    left = [1 + np.linalg.eigvalsh(np.delete(informations, k, axis=0).sum(axis=0))[0] for k in range(6)]
    assert left[least_useful(informations)] >= 0.999 * max(left)


def test_a_window_is_idle_only_if_it_adds_nothing_in_any_direction():
    assert is_idle(np.diag([50.0, 0.0]), np.diag([1e4, 0.0]))
    assert not is_idle(np.diag([0.0, 0.5]), np.diag([1e4, 0.0]))


def test_the_score_of_a_consistent_window_is_chi_squared():
    random, scores = np.random.default_rng(0), []
    for _ in range(2000):
        parts = [100 * random.standard_normal((rows, 3)) for rows in (10, 20)]
        part, rest = (
            Quadratic(J.T @ J, J.T @ (J @ [0.1, 0.2, 0.3] + random.standard_normal(len(J)))) for J in parts
        )
        scores.append(disagreement(part, rest + Quadratic(np.eye(3), np.zeros(3))))
    assert (np.mean(scores), np.var(scores)) == pytest.approx((3, 6), rel=0.15)
    assert Threshold(3).limit() == pytest.approx(16.266, abs=1e-3)
    assert Threshold(3).limit([23.66] * 3) == pytest.approx(162.66, rel=1e-3)


def test_error_bars_widen_only_where_the_windows_disagree():
    covariance = status.covariance(np.diag([100.0, 400.0]), np.diag([900.0, 4.0]))
    np.testing.assert_allclose(covariance, np.diag([0.09, 0.0025]), atol=1e-12)


@pytest.mark.parametrize("kind", ["even", "jittered", "wild", "counted"])
def test_noise_is_measured_through_a_large_signal(kind):
    random = np.random.default_rng(0)
    t = 0.01 * (np.arange(2000) + (kind == "jittered") * random.uniform(-0.4, 0.4, 2000))
    y = np.sin(2 * t) + 1e-3 * random.standard_normal(2000)
    if kind == "wild":
        y[::100] = 50
    if kind == "counted":  # a slow signal, whose fourth difference is mostly zero
        y = np.round(1e-3 * t / 12**0.5 / 1e-3) * 12**0.5 * 1e-3
    meter, nothing = NoiseMeter(MODEL), np.zeros((2000, 1))
    complete(meter.update([Block(False, t, t, nothing, nothing, y[:, None], nothing, nothing, nothing)]))
    assert meter.sigma[0] == pytest.approx(1e-3, rel=0.1)


def test_the_screen_drops_wild_samples_and_keeps_a_step():
    t = 0.01 * np.arange(300)
    y = t + 1e-3 * np.random.default_rng(0).standard_normal(300) + (t > 2)
    assert jumps(t, y, 1e-3, 10).tolist() == [201]
    assert jumps(t, y, 1e-3, 200).tolist() == []
    y[[0, 50, 51, 52, 299]] += [9, -0.02, 3, 3, 0.05]
    assert wild_samples(t, y, 1e-3).tolist() == [0, 50, 51, 52, 299]


@given(st.permutations(range(12)))
def test_the_timeline_gives_rows_in_order_and_no_step_too_long(order):
    stamps, timeline = np.cumsum([0.01, 0.003, 0.05, 0.01, 0.025, 7] * 2), Timeline(MODEL, Counter())
    for k in order:
        timeline.push(1, stamps[k], 2 * stamps[k])
    rows, sampled, _ = timeline.take(100)
    steps = np.diff(rows[:, 0])
    np.testing.assert_array_equal(rows[sampled, 0], stamps)
    assert np.all(((steps > 0) & (steps < 0.0103)) | (steps > 6.9))
    np.testing.assert_allclose(rows[:, timeline.layout["y_between"]].ravel(), 2 * rows[:, 0])
