"""Interval bounds against sampled values, closed forms and finite differences."""

import json

import casadi as ca
import numpy as np
import pytest

from ros_adaptive_observer.certificate.bounds import Bounds, NoBoundError, Terms
from ros_adaptive_observer.certificate.enclosure import enclose, holds
from ros_adaptive_observer.model.errors import InputError, NoCertificateError
from ros_adaptive_observer.model.groups import affine_parts, three_groups
from ros_adaptive_observer.model.loader import load_model, parse_model

UNARY = [
    *("sin({})", "cos(2*{})", "tanh({})", "atan({})", "abs({})", "({})**2", "({})**3", "exp(sin({}))"),
    *("sqrt(1 + ({})**2)", "log(2 + cos({}))", "tan(sin({}))", "asin(0.9*sin({}))", "acos(0.5*cos({}))"),
    *("sinh(tanh({}))", "cosh(sin({}))", "abs({})**1.5", "curve({})", "1/(2 + sin({}))"),
]
BINARY = [
    *("({} + {})", "({} - {})", "({})*({})", "({})/(1 + ({})**2)", "min({}, {})", "max({}, {})"),
    *("atan2({}, 0.5 + abs({}))", "sqrt(({})**2 + 2*({})**2)", "(2 + sin({}))**cos({})"),
]


def build(states, dynamics, outputs, parameters=None, inputs=None, sample_rate=100, **more):
    """A model from ranges and equations by name. Its outputs are called y0, y1, ..."""
    ranges = {"states": states, "parameters": parameters or {}, "inputs": inputs or {}}
    document = {key: {name: {"range": ends} for name, ends in part.items()} for key, part in ranges.items()}
    named = {f"y{k}": equation for k, equation in enumerate(outputs)}
    return parse_model(
        json.dumps({"sample_rate": sample_rate, **document, "dynamics": dynamics, "outputs": named, **more})
    )


def random_term(random, names, depth):
    if depth == 0:
        return str(random.choice(names))
    form = str(random.choice(UNARY if random.random() < 0.5 else BINARY))
    return form.format(*(random_term(random, names, depth - 1) for _ in range(form.count("{}"))))


CURVE = {"curve": {"x": [-1, -0.2, 0.3, 1], "y": [0.5, -0.3, 0.4, 0.6]}}


def samples(plant, random, count):
    """Points of the ranges, a column each; half of the coordinates lie next to an end."""
    points = []
    for box in (plant.states, plant.inputs, plant.parameters):
        unit = np.clip(random.uniform(-2, 2, (box.half.size, count)), -0.9999, 0.9999)
        points.append(box.middle[:, None] + box.half[:, None] * unit)
    return points


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_sampled_jacobians_never_leave_their_bounds(seed):
    random = np.random.default_rng(seed)
    ends = {name: sorted(random.uniform(-2, 2, 2).tolist()) for name in "abku"}
    dynamics = {name: random_term(random, list(ends), 2 + seed % 2) for name in "ab"}
    states = {name: ends[name] for name in "ab"}
    plant = build(states, dynamics, ["a"], {"k": ends["k"]}, {"u": ends["u"]}, tables=CURVE).plant
    count = 3 if seed % 3 == 0 else 1
    terms, needed = Terms(plant, count), np.ones((count, 2), bool)
    bounds = terms.bounds(needed)
    x, u, theta = samples(plant, random, 2000)
    for k, group in enumerate(three_groups(plant) if count == 3 else [plant.f]):
        f = plant.function(group).map(2000)
        for j, step in enumerate(1e-5 * np.diag(plant.states.half)):
            slope = np.array(f(x + step[:, None], u, theta) - f(x - step[:, None], u, theta)) / (2 * step[j])
            assert (slope.min(axis=1) >= bounds.low[k, :, j] - 1e-6).all()
            assert (slope.max(axis=1) <= bounds.high[k, :, j] + 1e-6).all()
    Terms(plant, count).prove(bounds, needed)


@pytest.mark.parametrize(
    ("equation", "low", "high"),
    [
        ("x*exp(-x**2)", -2 * np.exp(-1.5), 1),
        ("x/(1 + x**2)", -1 / 8, 1),
        ("x*abs(x)", 0, 6),
        ("x*sqrt(x**2 + k**2)", 0, np.sqrt(10) + 9 / np.sqrt(10)),
        ("max(x, 0) + min(2*x, 1)", 1, 3),
        ("exp(-1e8*(x - 0.123456)**2)", -1e4 * np.sqrt(2 / np.e), 1e4 * np.sqrt(2 / np.e)),
    ],
)
def test_bounds_are_tight_even_on_a_spike_that_sampling_misses(equation, low, high):
    plant = build({"x": [-3, 3]}, {"x": equation}, ["x"], {"k": [-1, 1]}).plant
    bounds = Terms(plant).bounds(np.ones((1, 1), bool))
    assert low - 0.02 * (high - low) <= bounds.low.item() <= low
    assert high <= bounds.high.item() <= high + 0.02 * (high - low)


def test_a_bound_that_is_too_narrow_is_not_proved():
    x = ca.SX.sym("x")
    ranges = {x.element_hash(): (0.0, 1.0)}
    assert enclose(x * (1 - x), ranges)[1] == pytest.approx(0.25, rel=0.02)
    assert holds(x * (1 - x), ranges, -0.001, 0.2501)
    assert not holds(x * (1 - x), ranges, -0.001, 0.2499)
    plant = build({"x": [-1, 1]}, {"x": "x**2"}, ["x"]).plant
    with pytest.raises(NoCertificateError, match=r"dynamics\.x in x"):
        Terms(plant).prove(Bounds(np.full((1, 1, 1), -2.0), np.full((1, 1, 1), 1.99)), np.ones((1, 1), bool))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("sqrt(h)", r"sqrt\(h\) has no slope bound at h = 0\."),
        ("h**0.7", r"h\*\*0\.7 has no slope bound at h = 0\."),
        ("1/(h - 0.3)", r"infinite or undefined at h = 0\.3\."),
        ("tan(2*h)", r"infinite or undefined at h = 0\.785\."),
        ("h + 1/k", r"1/k is infinite or undefined at k = 0\."),
        ("atan(1/(h - 0.3))", r"at h = 0\.3\."),
        ("log(h - 0.5)", r"log\(h - 0\.5\) is infinite or undefined"),
    ],
)
def test_a_pole_is_named_with_its_place(equation, message):
    plant = build({"h": [0, 1]}, {"h": equation}, ["h"], {"k": [-1, 2]}).plant
    with pytest.raises(NoBoundError, match=message):
        Terms(plant).bounds(np.ones((1, 1), bool))


@pytest.mark.parametrize(
    ("equation", "jumps"),
    [("sign(a)", 1), ("sign(u)", 0), ("sign(a + 5)", 0), ("atan2(a, b - 3)", 1), ("atan2(a, b + 3)", 0)],
)
def test_only_what_can_jump_counts_as_a_jump(equation, jumps):
    model = build({"a": [-1, 1], "b": [-1, 1]}, {"a": equation, "b": "a"}, ["a"], inputs={"u": [-1, 1]})
    assert len(Terms(model.plant).jumps) == jumps


def test_the_groups_are_the_papers():
    equation = "(k*x + sin(x) + cos(x)*u)*(2 + x)/4"
    plant = build({"x": [-1, 1]}, {"x": equation}, ["x"], {"k": [0, 1]}, {"u": [0, 1]}).plant
    values = plant.function(*three_groups(plant), *affine_parts(plant))(0.5, 3, 7)
    expected = np.array([3.5, np.sin(0.5), 3 * np.cos(0.5), 0.5, np.sin(0.5) + 3 * np.cos(0.5)]) * 2.5 / 4
    assert [float(value) for value in values] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["two_state", "emps", "two_link_arm", "tclab", "battery"])
def test_the_groups_sum_to_f(name):
    plant = load_model(name).plant
    assert plant.probe(sum(three_groups(plant))) == pytest.approx(plant.probe(plant.f), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("equation", "term"), [("x + a*b", "a*b"), ("x/a", "x/a"), ("sign(a)*x", "sign(a)")])
def test_a_term_that_is_not_affine_is_named(equation, term):
    plant = build({"x": [-1, 1]}, {"x": equation}, ["x"], {"a": [1, 2], "b": [1, 2]}).plant
    with pytest.raises(InputError) as caught:
        affine_parts(plant)
    assert f"dynamics.x: the term {term} is not affine" in str(caught.value)
