"""The replay learner with default settings, on the paper's plant, the bundled models and measured rigs."""

import numpy as np
import pytest
from runs import TRUTH, designed, distance, estimated, random_start, recorded, simulated, variant

from ros_adaptive_observer.estimation.validation import validate

pytestmark = pytest.mark.slow


def test_twenty_random_starts_converge_with_honest_error_bars():
    parameter_scores, state_scores = [], []
    for seed in range(20):
        run = simulated("two_state", 12, seed=seed)
        result = estimated(random_start("two_state", seed), run)
        assert distance(result.theta) < 5e-3
        assert np.sqrt(np.mean((result.state - run.states)[-1000:, 1] ** 2)) < 2e-3
        parameter_scores.append(np.abs(result.theta - TRUTH) / result.learned.std)
        state_scores.append(np.abs(result.state - run.states) / result.state_std)
    assert np.max(parameter_scores) < 5
    assert np.mean(np.array(parameter_scores) < 1.96) > 0.85
    assert 0.90 < np.mean(np.array(state_scores) < 1.96) < 0.99


@pytest.mark.parametrize("name", ["dc_motor", "battery"])
def test_bundled_simulations_converge(name):
    run = simulated(name)
    result = estimated(designed(name), run)
    assert set(result.learned.status) == {"converged"}
    assert np.all(np.abs(result.theta - run.parameters[-1]) < 4 * result.learned.std)
    assert result.theta == pytest.approx(run.parameters[-1], rel=0.01)
    assert np.mean(np.abs(result.state - run.states) < 3 * result.state_std) > 0.97


def test_the_arm_finds_a_payload_within_ten_seconds():
    assert designed("two_link_arm").certified
    result = estimated(designed("two_link_arm"), simulated("two_link_arm", 30))
    assert result.history[result.t < 20][-1, 0] < 0.01
    assert (
        "at_bound"
        not in result.traces[np.searchsorted([x.t[0] for x in result.traces], 19) - 1].learned.status
    )
    assert result.history[-1, 0] == pytest.approx(1.5, rel=0.02)
    assert len(result.learned.changes) == 1


def test_emps_gives_the_published_values():
    assert designed("emps").certified
    result = estimated(designed("emps"), recorded("emps/train.csv", 2), polish=True)
    assert result.theta[:3] == pytest.approx([95.1089, 203.5034, 20.3935], rel=0.05)
    assert result.history[-1, :3] == pytest.approx([95.1089, 203.5034, 20.3935], rel=0.05)


def test_the_pendulum_gives_the_published_gravity_term():
    result = estimated(designed("pendulum"), recorded("pendulum_free/train.csv", 1), polish=True)
    assert result.theta[0] == pytest.approx(64.219, rel=0.005)
    assert result.learned.status == ("converged", "converged")


@pytest.mark.parametrize(("name", "log", "columns"), [("emps", "emps", 2), ("pendulum", "pendulum_free", 1)])
def test_the_window_hardly_matters_on_real_rigs(name, log, columns):
    run = recorded(f"{log}/train.csv", columns)
    usual = estimated(designed(name), run, polish=True).learned
    assert usual.changes == ()
    for window in (1, 4):
        other = estimated(variant(name, {"learning.window": window}), run, polish=True).learned
        assert other.changes == ()
        assert np.all(
            np.abs(other.values - usual.values) < np.maximum(0.05 * np.abs(usual.values), 2 * usual.std)
        )


def test_tclab_validates_from_ten_random_starts():
    train, test = recorded("tclab/train.csv", 4), recorded("tclab/validation.csv", 4)
    for seed in range(10):
        estimator = estimated(random_start("tclab", seed), train, polish=True).estimator
        scores = validate(estimator.engine, [(test.t, test.values)]).scores
        assert np.mean([score["mae"] for score in scores.values()]) < 0.9


def test_polishing_uses_the_windows_that_left_the_stack():
    design, run = variant("two_state", {"learning.stack_size": 3}), simulated("two_state", 30)
    whole = estimated(variant("two_state", {"learning.stack_size": 20}), run, polish=True).learned
    polished = estimated(design, run, polish=True).learned
    assert np.all(np.abs(polished.values - whole.values) < 0.5 * whole.std)
    assert polished.std == pytest.approx(whole.std, rel=0.3)


def test_a_row_uses_only_the_data_up_to_its_time():
    run = simulated("two_state", 9)
    whole = estimated(designed("two_state"), run)
    run.t, run.values = run.t[:2345], run.values[:2345]
    part = estimated(designed("two_state"), run)
    np.testing.assert_array_equal(part.state, whole.state[:2345])
    np.testing.assert_array_equal(part.history, whole.history[:2345])
