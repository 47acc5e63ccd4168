"""What a certificate promises, against SciPy's integration of the plant and the observer."""

import dataclasses
import json

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from test_bounds import CURVE, build, random_term

from ros_adaptive_observer import NoCertificateError, design_observer, load_model
from ros_adaptive_observer.certificate.bounds import Bounds, Terms
from ros_adaptive_observer.certificate.check import check_design
from ros_adaptive_observer.certificate.gains import Design, Gains, leftover, step_rate
from ros_adaptive_observer.certificate.inequalities import ErrorSystem, margin, multiplier_conditions
from ros_adaptive_observer.certificate.observer import observer_rate
from ros_adaptive_observer.certificate.summary import describe, facts
from ros_adaptive_observer.model.loader import edit_model


def observer_function(design):
    plant = design.model.plant
    error = ca.SX.sym("e", len(plant.linear))
    rate = observer_rate(design, plant.x, plant.u, plant.theta, error)
    return ca.Function("observer", [plant.x, plant.u, plant.theta, error], [rate])


def errors(design, x, estimate, theta, seconds, believed=None, noise=lambda t: 0.0):
    """The times, and x̃ at each, for as long as the plant stays in its ranges."""
    plant, n, observer = design.model.plant, len(x), observer_function(design)
    f, believed = plant.function(plant.f), theta if believed is None else believed

    def rate(t, both):
        u = plant.inputs.middle + 0.02 * plant.inputs.half * np.sin(3 * t / seconds)
        error = plant.C @ (both[:n] - both[n:]) + noise(t)
        return np.r_[f(both[:n], u, theta).nonzeros(), observer(both[n:], u, believed, error).nonzeros()]

    def leaves(_, both):
        return 1 - np.abs((both[:n] - plant.states.middle) / plant.states.half).max()

    leaves.terminal = True
    run = solve_ivp(rate, (0, seconds), np.r_[x, estimate], "LSODA", events=leaves, rtol=1e-8, atol=1e-9)
    return run.t, run.y[:n] - run.y[n:]


def worst_ratio(design, random):
    """The largest ‖x̃(t)‖_P over e^(−αt)‖x̃(0)‖_P, from far outside the ranges, and the time covered in 1/α."""
    plant, certificate = design.model.plant, design.certificate
    states, box = plant.states, plant.parameters
    theta = box.middle + box.half * np.clip(random.uniform(-2, 2, box.half.size), -1, 1)
    x = states.middle + 0.1 * states.half * random.uniform(-1, 1, states.half.size)
    estimate = states.middle + states.half * random.choice([-1, 1], x.size) * random.uniform(5, 50, x.size)
    t, error = errors(design, x, estimate, theta, 4 / certificate.decay_rate)
    norm = np.sqrt(np.sum(error * (certificate.P @ error), axis=0))
    return (norm / norm[0] / np.exp(-certificate.decay_rate * t)).max(), t[-1] * certificate.decay_rate


def random_model(random):
    """A chain from the measured state to the last, with a random nonlinear term in each equation."""
    names = list("abc")[: random.integers(2, 4)]
    dynamics = {
        name: f"{'k*' + names[i + 1] if name != names[-1] else '-a'} - {name} "
        f"+ 0.2*{random_term(random, [*names[: i + 1], 'u', 'm'], 2)}"
        for i, name in enumerate(names)
    }
    states, output = dict.fromkeys(names, (-2, 2)), str(random.choice(["a", "3*a + 1", "a + 0.05*b"]))
    return build(states, dynamics, [output], {"k": [1, 2], "m": [-1, 1]}, {"u": [-1, 1]}, 200, tables=CURVE)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_error_decays_as_certified_on_random_models(seed):
    random = np.random.default_rng(seed)
    design = design_observer(random_model(random), lmi=("auto", "multiplier")[seed % 2])
    ratios, covered = zip(*(worst_ratio(design, random) for _ in range(2)), strict=True)
    assert max(ratios) <= 1 + 1e-5
    assert max(covered) > 1


THREE_GAINS = {"L": [400, 30000], "l1": [1, 20], "l2": [0.5, 0], "l3": [1, -3]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "edits"),
    [
        ("two_state", {}),
        ("two_state", {"sample_rate": 150}),
        ("two_state", {"observer.gains": THREE_GAINS}),
        ("two_link_arm", {}),
        ("tclab", {}),
    ],
)
def test_the_error_decays_as_certified_on_bundled_models(name, edits):
    design, random = design_observer(edit_model(load_model(name), edits)), np.random.default_rng(1)
    assert max(worst_ratio(design, random)[0] for _ in range(3)) <= 1 + 1e-5


@pytest.fixture(scope="module")
def design():
    return design_observer(load_model("two_state"))


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(1, -1), (-0.01, 1), (0.03, 1)])
def test_a_wrong_gain_fails_both_the_run_and_the_check(design, factors):
    gains = Gains(design.gains.L * np.array(factors)[:, None], design.gains.injection)
    wrong, random = dataclasses.replace(design, gains=gains), np.random.default_rng(0)
    assert any(worst_ratio(wrong, random)[0] > 1.05 for _ in range(4))
    with pytest.raises(NoCertificateError, match="does not decay"):
        check_design(wrong)


def test_each_false_claim_is_refused(design):
    bounds = design.certificate.bounds
    claims = {
        "does not decay": {"decay_rate": 4.0},
        "not above 0": {"decay_rate": -1.0},
        "positive definite": {"P": -design.certificate.P},
        "is not within": {"bounds": Bounds(bounds.low, bounds.high * 0.99)},
        "lies above": {"bounds": Bounds(bounds.high, bounds.low)},
        "multipliers": {"form": "multiplier"},
    }
    for message, claim in claims.items():
        with pytest.raises(NoCertificateError, match=message):
            check_design(
                dataclasses.replace(design, certificate=dataclasses.replace(design.certificate, **claim))
            )
    for message, edits in {
        "too high": {"sample_rate": 50},
        "within": {"parameters.theta3.range": [-3, 4]},
    }.items():
        with pytest.raises(NoCertificateError, match=message):
            check_design(dataclasses.replace(design, model=edit_model(design.model, edits)))


def test_a_certificate_survives_tighter_bounds(design):
    narrower = edit_model(design.model, {"parameters.theta3.range": [-1, 1]})
    assert check_design(dataclasses.replace(design, model=narrower)) is None


@pytest.mark.slow
@pytest.mark.parametrize("lmi", ["vertex", "multiplier"])
def test_the_poles_lie_in_the_disc_for_sampled_jacobians(lmi):
    design = design_observer(load_model("two_link_arm"), lmi=lmi)
    plant, gains, radius = design.model.plant, design.gains, step_rate(design.model.plant)
    jacobians = plant.probe(ca.jacobian(plant.f, plant.x)).reshape(-1, 4, 4).swapaxes(1, 2)
    poles = np.linalg.eigvals(jacobians @ (np.eye(4) - gains.injection[0] @ plant.C) - gains.L @ plant.C)
    assert np.abs(poles + radius).max() < radius
    assert poles.real.max() < -design.certificate.decay_rate


def test_the_multiplier_form_is_the_inequality_with_a_multiplier_per_entry():
    design = design_observer(load_model("two_link_arm"), lmi="multiplier")
    plant, certificate, P = design.model.plant, design.certificate, design.certificate.P
    bounds, rest = certificate.bounds, leftover(plant, design.gains.injection)
    system = ErrorSystem(bounds.low, bounds.high, rest, plant.C)
    _, rows, columns = system.entries
    B, Z = np.eye(4)[:, rows], 2 * system.radii[:, None] * rest[0, columns]
    weights = np.diag(certificate.multipliers[0] / system.radii**2 / 2)
    N, side = P @ (bounds.low[0] @ rest[0] - design.gains.L @ plant.C), P @ B + Z.T @ weights
    for rate, feasible in ((certificate.decay_rate, True), (1.1 * certificate.decay_rate, False)):
        full = np.block([[N + N.T + 2 * rate * P, side], [side.T, -2 * weights]])
        per_entry = certificate.multipliers
        ours = multiplier_conditions(
            system, P, P @ design.gains.L, rate, 500, per_entry, system.row_multipliers(per_entry)
        )
        assert (margin(full) > 0) == (margin(ours[0]) > 0) == feasible


def test_the_observer_is_the_papers_inside_the_ranges():
    design = design_observer(edit_model(load_model("two_state"), {"observer.gains": THREE_GAINS}))
    K1 = Terms(design.model.plant, 3).bounds(np.ones((3, 2), bool)).low
    x, u, theta, e, l = np.array([0.3, -0.7]), 2.0, [1, -1, -0.5, 0.5], 0.02, design.gains.injection[:, :, 0]
    z1, z2, z3 = x + l * e
    Y = np.array([[z1[1], 0, 0, 0], [0, z1[0], z1[1], z1[1] * (np.cos(2 * z1[0]) + 2) ** 2]])
    nonlinear = Y @ theta - K1[0] @ z1 - K1[1] @ z2 + np.array([0, np.cos(2 * z3[0]) + 2]) * u - K1[2] @ z3
    L = design.gains.L[:, 0] + sum(K1[k] @ l[k] for k in range(3))
    expected = K1.sum(axis=0) @ x + nonlinear + L * e
    assert observer_function(design)(x, u, theta, e).nonzeros() == pytest.approx(expected)


def test_a_measured_state_is_never_clipped_and_a_noisy_level_gives_no_nan():
    pendulum = observer_function(design_observer(load_model("pendulum")))
    assert pendulum([20.0, 1.0], [], [50, 0], 0).nonzeros() == pytest.approx([1, 50 * np.sin(20)])
    tank = design_observer(build({"h": [0, 1]}, {"h": "u - sqrt(h)"}, ["h"], inputs={"u": [0, 1]}))
    assert float(observer_function(tank)(-0.01, 0.5, [], 0)) == 0.5
    assert facts(tank)["error_bound"]["h"]["noise"] is None
    assert "unbounded" in describe(tank)


def test_the_error_bound_of_a_scalar_plant_has_its_closed_form():
    model = build({"x": [-2, 2]}, {"x": "-k*x + 3*sign(x)"}, ["x"], {"k": [1, 5]}, observer={"decay_rate": 4})
    design = design_observer(edit_model(model, {"outputs.y0.noise": 0.01, "states.x.unit": "m"}))
    bound, L = facts(design)["error_bound"]["x"], design.gains.L.item()
    assert bound["parameters"] == pytest.approx(0.01 / 0.99 * 5 * 2 / 4, rel=1e-3)
    assert bound["noise"] == pytest.approx(4 * 0.01 * (L - 1) / 4, rel=1e-3)
    assert bound["jumps"] == pytest.approx(2 * 3 / 4)
    assert (bound["unit"], bound["exceeds_range"]) == ("m", False)


def test_the_ultimate_bound_holds_with_wrong_parameters_and_noise():
    design = design_observer(edit_model(load_model("pendulum"), {"outputs.angle.noise": 1e-4}))
    bound, theta = facts(design)["error_bound"], np.array([190.0, 0.1])
    start = np.array([1.6, 0.0])
    _, error = errors(design, start, start, theta, 1.0, 1.01 * theta, lambda t: 4e-4 * np.sin(25 * t))
    for worst, name in zip(np.abs(error).max(axis=1), bound, strict=True):
        assert 0.1 < worst / (bound[name]["parameters"] + bound[name]["noise"]) <= 1


def test_the_summary_says_where_the_bound_exceeds_the_range(design):
    found = json.loads(json.dumps(facts(design), allow_nan=False))
    assert found["gains"]["L"]["x2"]["y"] == design.gains.L[1, 0]
    assert [found["error_bound"][name]["exceeds_range"] for name in ("x1", "x2")] == [False, True]
    assert [line.split()[0] for line in describe(design).splitlines() if "exceeds its" in line] == ["x2"]
    assert "NOT certified" in describe(Design(design.model))
