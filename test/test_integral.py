"""The paper's learner on the paper's plant, through the whole estimator."""

import dataclasses

import numpy as np
import pytest
from test_bounds import build

from ros_adaptive_observer import Estimator, design_observer, load_model
from ros_adaptive_observer.estimation.learning.integral.learner import IntegralLearner
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.simulation.simulator import Simulator, simulate
from ros_adaptive_observer.storage.saved import from_arrays, to_arrays

KNOWN = {"parameters.theta1": None, "simulation.parameters.theta1": None, "constants.theta1": 1}
BOTH = {"outputs.y2": {"equation": "x2"}, "observer.gains.L": [[10, 0], [0, 10]]}
ON = "(1 - sign(t - 30))/2"
STOPS = {
    "simulation.inputs.u": f"-50*(x1 + {ON}*(cos(3*t)/3 + cos(2*t)/2) + x2 - {ON}*(sin(3*t) + sin(2*t)))"
}
PRINTED = {"learning.regression": "printed"}
NOISY = {"simulation.noise": {"y": 1e-3, "y2": 1e-3}}

pytestmark = pytest.mark.slow


def paper(edits):
    return edit_model(load_model("two_state_paper"), edits)


def truth(model):
    return np.array([model.simulation.parameters[name] for name in model.parameters])


def run(model, seconds):
    """The estimator and its traces. No parameter may ever be `converged` and more than 3 σ off."""
    estimator = Estimator(design_observer(model))
    traces = [trace for data in simulate(model, seconds) for trace in estimator.process(data.t, data.values)]
    for learned in (trace.learned for trace in traces):
        off = np.abs(learned.values - truth(model)) > 3 * learned.std
        assert not (off & (np.array(learned.status, str) == "converged")).any()
    return estimator, traces


@pytest.mark.parametrize(("noise", "limit"), [(0, 1e-3), (1e-3, 0.02)])
def test_the_published_experiment_finds_all_four_parameters(noise, limit):
    model = paper({"simulation.noise.y": noise})
    learned = run(model, 60)[0].learned
    assert np.linalg.norm(learned.values - truth(model)) < limit
    assert set(learned.status) == {"converged"}


def test_no_parameter_is_believed_while_another_is_far_from_home():
    # After 6 s θ̂₁ has stalled at a tenth of its value, where the regression is very sure of it.
    model = paper({"simulation.parameters": {"theta1": 0.28, "theta2": 2.9, "theta3": 0.88, "theta4": -0.5}})
    learned = run(model, 6.6)[0].learned
    assert abs(learned.values[0] - 0.28) < learned.std[0] and "converged" not in learned.status


def test_the_sensitivities_are_those_of_the_observer_run_at_another_theta():
    def observed(theta):
        starts = {f"parameters.theta{k + 1}.initial": float(value) for k, value in enumerate(theta)}
        estimator = Estimator(dataclasses.replace(design, model=edit_model(design.model, starts)))
        estimator.learning_enabled = False
        list(estimator.process(data.t, data.values))
        carry, at = estimator.engine.step(data.t[-1]), estimator.engine.layout
        return carry[at["observer"]].copy(), carry[at["integrals"]].reshape(2, 5).copy()

    design, theta = design_observer(paper({})), np.array([0.3, -2, 0.5, 0.1])
    data = next(simulate(design.model, 1.5))
    upsilon, zeta = np.hsplit(observed(theta)[1], [4])
    differences = [
        (observed(theta + step)[0] - observed(theta - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)
    ]
    assert upsilon == pytest.approx(np.transpose(differences), rel=1e-4, abs=1e-7)
    assert zeta.ravel() == pytest.approx(upsilon @ theta)


def test_a_fast_observer_learns_through_noise_and_a_nonlinear_output():
    dynamics = {"x": "v", "v": "g*u - k*x - v", "heat": "0"}
    simulation = {
        "parameters": {"g": 2, "k": 10},
        "initial": {"heat": 0.5},
        "inputs": {"u": "3*sin(1.1*t) + 2*sin(3.7*t)"},
        "noise": {"y0": 1e-3, "y1": 1e-3},
    }
    states, more = {"x": [-3, 3], "v": [-9, 9], "heat": [0, 1]}, {"learning": {"method": "integral"}}
    ranges = {"g": [0.5, 5], "k": [1, 30]}
    model = build(states, dynamics, ["x", "exp(heat)"], ranges, {"u": [-5, 5]}, simulation=simulation, **more)
    estimator, _ = run(model, 25)
    assert estimator.design.gains.nonlinear == (1,) and estimator.learned.status == ("converged",) * 2
    assert estimator.learned.values == pytest.approx([2, 10], rel=1e-3)


@pytest.mark.parametrize(
    "edits", [{**KNOWN, **PRINTED}, {**KNOWN, "observer": {"decay_rate": 2}}, {**BOTH, **PRINTED}]
)
def test_it_converges_with_theta1_known_or_both_states_measured(edits):
    model = paper(edits)
    learned = run(model, 100)[0].learned
    assert np.linalg.norm(learned.values - truth(model)) < 1e-3
    assert set(learned.status) == {"converged"}
    assert learned.excitation > 0 and learned.details["purges"] > 10
    assert model.window < learned.details["full_rank_after"] < 3


def test_it_converges_when_excitation_ends_at_30_s():
    model = paper({**BOTH, **STOPS})
    assert np.abs(run(model, 100)[0].learned.values - truth(model)).max() < 1e-3


def test_a_noisy_rest_does_not_displace_the_stack():
    model = paper({**BOTH, **STOPS, **NOISY})
    estimator, traces = run(model, 80)
    assert estimator.learned.details == traces[len(traces) // 2].learned.details
    assert np.abs(estimator.learned.values - truth(model)).max() < 0.05


def test_from_x1_alone_it_stays_bounded_and_claims_nothing():
    model = paper(PRINTED)
    estimator, traces = run(model, 200)
    assert not estimator.design.certified
    assert max(np.abs(trace.state).max() for trace in traces) < 100
    for learned in (trace.learned for trace in traces):
        assert (np.abs(learned.values) <= model.plant.parameters.high).all()
        assert (np.abs(learned.values - truth(model)) < 3 * learned.std).all()
        assert "converged" not in learned.status
    assert estimator.learned.partners == {1: 0, 2: 0, 3: 0}


def test_a_plant_at_rest_teaches_nothing():
    rest = {"simulation.inputs.u": "-50*(x1 + x2)", "simulation.initial": {"x1": 0, "x2": 0}}
    learned = run(paper({**BOTH, **NOISY, **rest}), 10)[0].learned
    assert set(learned.status) == {"unexcited"} and not learned.values.any()


def test_a_truth_outside_its_range_is_at_bound():
    statuses = [
        trace.learned.status for trace in run(paper({**BOTH, "parameters.theta4.range": [-1, 0.3]}), 40)[1]
    ]
    assert ("learning", "learning", "learning", "at_bound") in statuses
    # θ₁ has an equation of its own, and may rightly converge. θ₃ makes up for θ₄, so both are wrong.
    assert not any("converged" in status[2:] for status in statuses)
    assert not any("converged" in status and "at_bound" in status for status in statuses)


def scalar_plant(equation, parameters):
    simulation = {"parameters": dict.fromkeys(parameters, 1), "inputs": {"u": "sin(t) + cos(2.3*t)"}}
    ranges = dict.fromkeys(parameters, (0, 4))
    more = {"learning": {"method": "integral"}, "simulation": simulation}
    return build({"x": [-3, 3]}, {"x": equation}, ["x"], ranges, {"u": [-2, 2]}, **more)


def test_a_sum_is_confounded_and_an_idle_parameter_holds_up_no_other():
    learned = run(scalar_plant("-(a + b)*x + g*u + idle*max(x - 2.9, 0)", ["a", "b", "g", "idle"]), 50)[
        0
    ].learned
    assert learned.status == ("confounded", "confounded", "converged", "unexcited")
    assert learned.partners == {0: 1, 1: 0} and "full_rank_after" not in learned.details
    assert learned.values @ [[1, 0], [1, 0], [0, 1], [0, 0]] == pytest.approx([2, 1], abs=1e-3)


def test_an_observer_that_ignores_its_output_is_not_believed():
    # With L = 2 the output cancels from −2y + ĝu + L(y − x̂), so the printed regression confirms any ĝ.
    model = edit_model(
        scalar_plant("-2*x + g*u", ["g"]), {"observer": {"gains": {"L": [2]}, "decay_rate": 1}}
    )
    learned = run(edit_model(model, PRINTED), 40)[0].learned
    assert (learned.values, learned.status) == (pytest.approx([2], abs=0.05), ("learning",))
    learned = run(model, 40)[0].learned
    assert (learned.values, learned.status) == (pytest.approx([1], abs=1e-3), ("converged",))


def test_a_model_with_no_parameters_runs():
    estimator, _ = run(scalar_plant("u - x", []), 3)
    estimator.polish()
    assert estimator.learned.status == ()
    Estimator(estimator.design).engine.restore(estimator.engine.snapshot())


def test_a_snapshot_restores_and_a_wrong_one_is_refused():
    first, _ = run(paper(BOTH), 15)
    second, snapshot = Estimator(first.design), to_arrays(first.engine.snapshot())
    second.engine.restore(from_arrays(snapshot, second.engine.blank_snapshot()))
    assert all(
        np.array_equal(array, to_arrays(second.engine.snapshot())[name]) for name, array in snapshot.items()
    )
    for name, wrong in {
        "theta": np.full(4, 9.0),
        "main": np.ones((2, 3)),
        "progress": np.full(5, np.nan),
    }.items():
        with pytest.raises(ValueError, match=name):
            second.engine.restore(from_arrays({**snapshot, name: wrong}, second.engine.blank_snapshot()))


def test_lemma_1_and_theorem_2_on_a_run_with_known_truth(monkeypatch):
    model, learners, points = paper({**KNOWN, **STOPS, **PRINTED}), [], []
    event = IntegralLearner.event

    def watched(self, blocks, final):
        yield from event(self, blocks, final)
        learners.append((self.stacks.main, self.law.inverse_gain, self.law.theta, self.stacks.purges))
        points.append((blocks[-1].t[-1], self._buffer.point(np.zeros(1))))

    monkeypatch.setattr(IntegralLearner, "event", watched)
    _, traces = run(model, 80)
    t, estimates = (np.concatenate([getattr(trace, name) for trace in traces]) for name in ("t", "state"))
    data, theta = Simulator(model).run(len(t)), truth(model)
    error = np.linalg.norm(data.states - estimates, axis=1)
    # Lemma 1: ‖ℰ‖ ≤ (2 + T·sup‖∂f/∂x‖)·sup‖x̃‖. Here |∂f₂/∂x₁| ≤ 1 + 6|x₂| + 2|u| and |∂f₂/∂x₂| ≤ 4.
    sizes = []
    for end, point in (pair for pair in points if pair[1]):
        inside = (t >= end - 2.002) & (t <= end)
        speed = max(np.abs(data.states[inside, 1]).max(), np.abs(estimates[inside, 1]).max())
        slope = 6 + 6 * speed + 2 * np.abs(data.values[inside, 0]).max()
        sizes.append(np.linalg.norm(point.target - point.regressor @ theta))
        assert sizes[-1] <= (2 + 2 * slope) * error[inside].max() + 1e-12
    assert len(sizes) > 700 and sizes[270] < 0.01 * sizes[0]
    # Theorem 2: once the stack stays as it is, ‖θ̃‖ ends below √(Γ̄/Γ̲)·4k_θ‖Q‖/(k_θc̲ + β₁/Γ̄).
    stack, _, estimate, purges = learners[-1]
    assert purges >= 2 and stack.full_rank
    gains = 1 / np.linalg.eigvalsh([W for main, W, _, _ in learners if main is stack])
    Q = stack.moment - stack.information @ theta
    bound = (
        np.sqrt(gains.max() / gains.min()) * 200 * np.linalg.norm(Q) / (50 * stack.least + 0.5 / gains.max())
    )
    assert np.linalg.norm(estimate - theta) <= bound
    assert estimate - theta == pytest.approx(np.linalg.solve(stack.information, Q), abs=1e-6)
