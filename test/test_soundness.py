"""Nothing false is certified: random plants against sampled Jacobians and the real integrator."""

import functools
import os
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from test_bounds import CURVE, build, random_term, samples

from ros_adaptive_observer.certificate.check import check_design
from ros_adaptive_observer.certificate.gains import Design
from ros_adaptive_observer.design.search import pose, search
from ros_adaptive_observer.estimation.kalman.filter import Equations
from ros_adaptive_observer.estimation.state.observer import step_observer
from ros_adaptive_observer.model.integrator import integrate

SEEDS = range(int(os.environ.get("ADAPTIVE_OBSERVER_PLANTS", 30)))
SENSORS = ["a", "a + a**3/4", "exp(a/2) - u", "k*a + m*u", "2*a + curve(a)", "tanh(a/2)", "a**2", "sin(2*a)"]


def random_plant(seed):
    """An integrating chain, a lightly damped oscillator or a fast decay, under a sensor that may be blind."""
    random = np.random.default_rng(seed)
    weak, strong = 10 ** random.uniform(-2, -0.5), 10 ** random.uniform(0, 1.3)
    first, second = (f"{weak}*{random_term(random, ['a', 'b', 'u', 'm'], 1)}" for _ in range(2))
    turn, damping = random.uniform(5, 35), random.uniform(0.5, 3)
    dynamics = [
        {"a": f"k*b + {first}", "b": f"u + {second}"},
        {"a": f"{turn}*b + {first}", "b": f"u - {turn}*(1 + m/200)*a - {damping}*k*b + {second}"},
        {"a": f"u + {first}", "b": f"{strong}*(a - k*b) + {second}"},
    ][seed % 3]
    outputs = [str(random.choice(SENSORS))]
    if random.random() < 0.5:
        outputs.append(f"b + {weak}*{random_term(random, ['a', 'b', 'u', 'm'], 2)}")
    states, parameters = dict.fromkeys("ab", (-2, 2)), {"k": [1, 2], "m": [-1, 1]}
    observer = {"decay_rate": float(random.uniform(1, 8))} if random.random() < 0.25 else {}
    return build(states, dynamics, outputs, parameters, {"u": [-1, 1]}, 25, tables=CURVE, observer=observer)


@functools.cache
def random_design(seed):
    """None for a plant that is refused."""
    lmi = "multiplier" if seed % 4 == 3 else "auto"
    found = search(pose(random_plant(seed), lmi, None), lmi)
    return found if isinstance(found, Design) else None


def worst_growth(design, random, count=300):
    """The largest (d‖x̃‖_P/dt)/‖x̃‖_P over Jacobians from central differences of the model's equations."""
    plant, gains, P = design.model.plant, design.gains, design.certificate.P
    x, u, theta = samples(plant, random, count)
    both = plant.function(ca.vertcat(plant.f, plant.h)).map(count)
    steps = 1e-6 * np.eye(len(x))[:, :, None]
    slopes = np.stack([np.array(both(x + d, u, theta) - both(x - d, u, theta)).T / 2e-6 for d in steps], 2)
    J, H = slopes[:, : len(x)], slopes[:, len(x) :]
    rest, linear = np.eye(len(x)) - gains.injection[0] @ plant.C, len(plant.linear)
    M = (J - gains.L[:, linear:] @ H[:, list(gains.nonlinear)]) @ rest - gains.L[:, :linear] @ plant.C
    root = np.linalg.cholesky(P).T
    M = root @ M @ np.linalg.inv(root)
    return np.linalg.eigvalsh(M + M.swapaxes(1, 2)).max() / 2


def worst_step(design, random, count=300):
    """The least decay rate over one real step, from starts within and far beyond the ranges.

    The error is taken against the observer that starts at the truth, which leaves out the error of sampling.
    """
    plant, h = design.model.plant, 1 / design.model.sample_rate
    start, following = ca.SX.sym("start", plant.x.numel()), ca.SX.sym("following", plant.u.numel())
    moved = integrate(lambda x, _: plant.at(plant.f, x, plant.u, plant.theta), plant.x, h, plant.substeps)
    seen = ca.vertcat(ca.SX(0, 1), *(plant.h[i] for i in design.observed))
    outputs = seen, plant.at(seen, moved, following, plant.theta)
    stepped, _ = step_observer(design, Equations(plant, plant.theta), start, (plant.u, following), outputs, h)
    step = ca.Function("step", [start, plant.x, plant.u, plant.theta, following], [stepped, moved]).map(count)
    (x, u, theta), later = samples(plant, random, count), samples(plant, random, count)[1]
    error = random.normal(size=x.shape) * 10 ** random.uniform(-3, 2, count)
    (right, truth), (wrong, _) = (map(np.array, step(x + e, x, u, theta, later)) for e in (0, error))
    inside = (np.abs(truth.T - plant.states.middle) <= plant.states.half).all(axis=1)
    before, after = (np.sum(e * (design.certificate.P @ e), axis=0) for e in (error, wrong - right))
    return -np.log(after / before)[inside].max() / 2 / h


def certified(seeds):
    return {seed: design for seed in seeds if (design := random_design(seed))}


@pytest.mark.slow
def test_each_certificate_of_a_random_plant_holds():
    for seed, design in certified(SEEDS).items():
        random, rate = np.random.default_rng(seed), design.certificate.decay_rate
        check_design(design)
        assert worst_growth(design, random) <= -rate, seed
        assert worst_step(design, random) >= rate, seed


def test_the_random_plants_reach_every_kind_of_certificate():
    designs = certified(range(30)).values()
    assert 15 <= len(designs) < 30
    assert {design.certificate.form for design in designs} == {"vertex", "multiplier", "step"}
    assert sum(bool(design.gains.nonlinear) for design in designs) >= 8


def test_both_measures_expose_a_false_claim():
    design = next(design for design in certified(range(0, 30, 3)).values() if design.gains.nonlinear)
    wrong, random = replace(design, gains=replace(design.gains, L=-design.gains.L)), np.random.default_rng(0)
    assert worst_growth(wrong, random) > 0 > worst_step(wrong, random)
