"""Certificates with nonlinear outputs, with lightly damped modes, and over the ranges that were learned."""

import dataclasses
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from runs import designed, estimated, simulated
from scipy.optimize import brentq
from test_bounds import build
from test_design import refusal

from ros_adaptive_observer import Estimator, InputError, NoCertificateError, design_observer, load_model
from ros_adaptive_observer.certificate.bounds import Bounds
from ros_adaptive_observer.certificate.check import check_design
from ros_adaptive_observer.certificate.summary import describe, facts
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.design import design_or_warn
from ros_adaptive_observer.design.narrowing import narrow
from ros_adaptive_observer.model.loader import edit_model
from support import dataset

KNOWN_CELL = {
    "parameters": None,
    "simulation.parameters": None,
    "constants.resistance": 0.05,
    "constants.capacity": 2.5,
    "observer.refine": False,
}


def integrator(output, ends=(-1, 1), **more):
    return build({"x": ends}, {"x": "u"}, [output], inputs={"u": [-1, 1]}, **more)


def oscillator(turn, damping=2.3, sample_rate=50):
    """Nothing can be seen of it, so it has only its own damping."""
    dynamics = {"a": f"{turn}*b - {damping}*a", "b": f"-{turn}*a - {damping}*b"}
    return build(dict.fromkeys("ab", (-1, 1)), dynamics, ["abs(a)"], sample_rate=sample_rate)


@pytest.mark.parametrize(("truth", "guess"), [(0.95, 0.45), (0.5, 1.0)])
def test_the_observer_alone_finds_a_batterys_charge_at_the_certified_rate(truth, guess):
    design = design_observer(edit_model(load_model("battery"), {**KNOWN_CELL, "states.soc.initial": guess}))
    run = simulated("battery", 400, {"simulation.noise": None, "simulation.initial.soc": truth})
    error = run.states - estimated(design, run).state
    norm = np.sqrt(np.sum(error @ design.certificate.P * error, axis=1))
    assert error[0, 0] == pytest.approx(truth - guess)
    assert (norm <= norm[0] * np.exp(-design.certificate.decay_rate * run.t) * (1 + 1e-9)).all()


def test_a_nonlinear_output_at_a_lower_rate_is_interpolated_for_the_observer():
    simulation = {"initial": {"x": 0.5}, "inputs": {"u": "cos(3*t)"}}
    model = integrator("exp(x)", observer={"decay_rate": 2, "refine": False}, simulation=simulation)
    run = simulated(model.text + "\n", 4)
    run.values[np.arange(len(run.t)) % 5 > 0, 1] = np.nan
    error = np.abs(run.states - estimated(design_observer(model), run).state).ravel()
    assert (error <= 0.5 * np.exp(-2 * run.t) + 2e-3).all()


def test_the_measured_cell_is_certified():
    design = design_observer(load_model(dataset("cell/model.yaml")))
    assert design.gains.nonlinear == (0,) and design.certificate.bounds.low[0, 2, 0] > 0


def test_the_error_bound_with_a_nonlinear_output_has_its_closed_form():
    model = build({"x": [1, 2]}, {"x": "0"}, ["k*x"], {"k": [2, 3]}, observer={"decay_rate": 4})
    design = design_observer(edit_model(model, {"outputs.y0.noise": 0.01}))
    bound, L = facts(design)["error_bound"]["x"], design.gains.L.item()
    assert pytest.approx(4 / 2, rel=0.01) == L
    assert bound["parameters"] == pytest.approx(L * 0.01 / 0.99 * 3 * 2 / 4, rel=1e-3)
    assert bound["noise"] == pytest.approx(L * 4 * 0.01 / 4)
    assert "y0" in describe(design) and "Injection" not in describe(design)


@pytest.mark.parametrize("output", ["x**2", "sin(2*x)", "x**3", "abs(x)", "u*x", "max(x, 0)"])
def test_an_integrator_whose_output_can_go_blind_is_refused(output):
    assert "The slope of outputs.y0 in x varies from" in refusal(integrator(output))


def test_the_range_that_blinds_an_output_is_named_and_its_remedy_works():
    ends = re.search(r"\[(\S+), (\S+)\] for x works", refusal(integrator("x**2"))).groups()
    assert design_observer(integrator("x**2", ends)).gains.nonlinear == (0,)
    assert "outputs.y0: sqrt(x) has no slope bound at x = 0." in refusal(integrator("sqrt(x)", (0, 1)))


def test_a_nonlinear_angle_is_left_to_the_filter():
    model = edit_model(integrator("atan(x)"), {"outputs.y0.angle": True})
    assert "y0 is an angle and not linear" in refusal(model)
    with pytest.raises(InputError, match="column of zeros"):
        design_observer(edit_model(model, {"observer.gains.L": [1]}))


def test_given_gains_have_a_column_per_linear_output_or_per_output():
    model = build(dict.fromkeys("ab", (-1, 1)), {"a": "-a", "b": "a - b"}, ["exp(b)", "a"])
    narrow, zeros, wide = (
        design_observer(edit_model(model, {"observer.gains.L": L}))
        for L in ([3, 0], [[0, 3], [0, 0]], [[0, 3], [5, 0]])
    )
    assert narrow.gains.L.tolist() == zeros.gains.L.tolist() == [[3], [0]]
    assert facts(wide)["gains"]["L"] == {"a": {"y1": 3, "y0": 0}, "b": {"y1": 0, "y0": 5}}
    assert wide.certificate.decay_rate > narrow.certificate.decay_rate
    assert "No P shows" in refusal(edit_model(model, {"observer.gains.L": [[0, 3], [-5, 0]]}))
    with pytest.raises(InputError, match=r"of 1 \(one per output that is linear.*or of 2"):
        edit_model(model, {"observer.gains.L": [[0, 3], [5]]})


def test_a_false_bound_on_an_outputs_slope_is_refused():
    design = designed("battery")
    bounds = design.certificate.bounds
    high = bounds.high.copy()
    high[0, 2, 0] = 5  # the table's first piece rises at 6
    claim = dataclasses.replace(design.certificate, bounds=Bounds(bounds.low, high))
    with pytest.raises(NoCertificateError, match=r"outputs\.voltage in soc is not within"):
        check_design(dataclasses.replace(design, certificate=claim))


def test_a_lightly_damped_mode_outside_the_disc_is_certified_for_runge_kutta():
    # At 50 Hz the disc has centre −50 and radius 50. It holds the mode −2.3 + 5i, but not −2.3 + 20i.
    assert design_observer(oscillator(20)).certificate.form == "step"
    assert design_observer(oscillator(5)).certificate.form == "vertex"
    assert "Without --lmi vertex, the design is certified" in refusal(oscillator(20), lmi="vertex")
    assert "about 2.2, which works" in refusal(edit_model(oscillator(20), {"observer.decay_rate": 3}))


def test_the_step_form_ends_where_runge_kutta_does_at_the_longest_step():
    # A step of length h multiplies the error by 1 + z + z²/2 + z³/6 + z⁴/24, with z = −gain·h.
    z_at_limit = brentq(lambda z: z + z**2 / 2 + z**3 / 6 + z**4 / 24, -4, -1)
    longest_step = 1.25 / 100
    highest_gain = -z_at_limit / longest_step

    def with_gain(gain):
        return integrator("x", observer={"gains": {"L": [gain]}, "decay_rate": 1})

    assert design_observer(with_gain(0.99 * highest_gain)).certificate.form == "step"
    assert "No P shows" in refusal(with_gain(1.01 * highest_gain))


def test_the_step_form_is_not_claimed_for_the_implicit_integrator():
    design = design_observer(oscillator(20))
    with pytest.raises(NoCertificateError, match="too stiff"):
        check_design(dataclasses.replace(design, model=oscillator(20, sample_rate=1)))
    with pytest.raises(InputError, match="too stiff"):
        design_observer(oscillator(20, sample_rate=1), lmi="step")


def test_a_stiff_plant_does_not_licence_a_gain_that_outruns_the_implicit_integrator():
    dynamics, states = {"a": "0", "b": "1e4*(a - b)"}, dict.fromkeys("ab", (-2, 2))
    model = build(states, dynamics, ["tanh(1.5*a)"], sample_rate=25, observer={"decay_rate": 5})
    rate = re.search(r"about (\S+), which works", refusal(model))[1]
    design = design_observer(edit_model(model, {"observer.decay_rate": rate, "observer.refine": False}))
    run = SimpleNamespace(t=np.arange(200) / 25, values=np.full((200, 1), np.tanh(1.5 * 0.1)))
    for guess in (-2, 2):
        started = dataclasses.replace(design, model=edit_model(design.model, {"states.a.initial": guess}))
        error = np.abs(estimated(started, run).state[:, 0] - 0.1)
        assert (error <= 1.01 * error[0] * np.exp(-float(rate) * run.t)).all()


SQUARE = "sin(a)^2 + sin(b)^2 + sin(c)^2 + 2*sin(a)*sin(b) + 2*sin(a)*sin(c) + 2*sin(b)*sin(c)"


def divided(hidden, term=f"1/(0.01 + {SQUARE})"):
    dynamics = {"a": f"{term} - a + d", "b": "a - b", "c": "b - c", "d": "-d"}
    outputs = [name for name in "abcd" if name not in hidden]
    return build(dict.fromkeys("abcd", (-3, 3)), dynamics, outputs, {"mass": [0, 1]})


@pytest.mark.slow
@pytest.mark.parametrize("hidden", ["", "d"])
def test_a_divisor_of_measured_states_needs_no_bound(hidden):
    assert design_observer(divided(hidden)).certified


@pytest.mark.slow
@pytest.mark.parametrize("term", [f"1/({SQUARE} - 0.01)", f"1/(0.01 + {SQUARE}) + 1/mass", "log(a)"])
def test_a_real_pole_among_measured_states_is_still_refused(term):
    warnings = []
    assert not design_or_warn(divided("", term), warnings.append).certified
    assert "is infinite or undefined" in warnings[0]


# A rectified resonance. Its ranges are far too wide for one quadratic form.
RESONANCE = """
sample_rate: 50
states:
  x: {range: [-5, 5]}   # a comment
  v: {range: [-90, 90]}
inputs: {u: {range: [-2, 2]}}
parameters:
  gain: {range: [0.5, 3]}
  zeta: {range: [0.02, 1]}
  omega: {range: [8, 30], initial: 15}
dynamics: {x: v, v: omega^2*(gain*u - x) - 2*zeta*omega*v}
outputs: {y: abs(x)}
simulation:
  parameters: {gain: 1.5, zeta: 0.12, omega: 18}
  initial: {x: 0, v: 0}
  inputs: {u: 0.5 + 0.5*sign(sin(2*t)) + 0.2*sin(15*t)}
  noise: {y: 0.01}
"""


@pytest.mark.slow
def test_the_written_model_has_ranges_that_are_certified(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.yaml").write_text(RESONANCE)
    assert main(["simulate", "m.yaml", "-o", "log.csv", "--duration", "12"]) == 0
    results = ["--write-model", "known.yaml", "--save-state", "state", "--summary", "s.json"]
    assert main(["estimate", "m.yaml", "log.csv", *results]) == 0
    assert "The written model has narrower ranges" in capsys.readouterr().out
    declared, known = load_model("m.yaml"), load_model("known.yaml")
    assert "narrowed" in known.text and "# a comment" in known.text
    for name, found in json.loads((tmp_path / "s.json").read_text())["parameters"].items():
        (low, high), (least, most) = known.parameters[name].range, declared.parameters[name].range
        assert (
            least
            <= low
            < found["value"] - 8 * found["std"]
            < found["value"] + 8 * found["std"]
            < high
            <= most
        )
    assert (known.states, known.parameters["gain"].range) == (declared.states, (0.5, 3))
    estimator = Estimator(design_observer(known))
    estimator.resume("state")
    assert estimator.learned.values == pytest.approx([1.5, 0.12, 18], rel=0.02)


def test_ranges_are_widened_as_far_as_the_certificate_holds():
    # The hidden state decays at k − 1, so a rate of 2 needs k > 3.
    model = build(
        dict.fromkeys("ab", (-1, 1)),
        {"a": "-a", "b": "(1 - k)*b"},
        ["a"],
        {"k": [0, 9]},
        observer={"decay_rate": 2},
    )
    found = narrow(model, {"k": (4.9, 5.1), "a": (0, 0.1), "b": (0, 0.1)}, 0)
    assert list(found.ranges) == ["k"] and found.ranges["k"] == (pytest.approx(3.2, abs=0.2), 9)
    assert narrow(model, {"k": (2.5, 5.1)}, 0) is None


@pytest.mark.slow
def test_a_house_whose_ranges_span_decades_is_certified_on_narrower_ones():
    dynamics = {"air": "((wall - air)/Ri + heat)/Ci", "wall": "((air - wall)/Ri + (5 - wall)/Ro)/Cw"}
    spans = {"Ri": [1e-5, 1], "Ro": [1e-4, 1], "Ci": [1e4, 1e9], "Cw": [1e5, 1e10]}
    model = build(dict.fromkeys(dynamics, (0, 35)), dynamics, ["air"], spans, {"heat": [0, 5e3]}, 1 / 300)
    model = edit_model(model, {"observer.decay_rate": 2e-5})
    assert not design_or_warn(model, lambda _: None).certified
    truth = {"Ri": 2e-3, "Ro": 1e-2, "Ci": 2e6, "Cw": 2e7}
    found = narrow(model, {name: (0.95 * value, 1.05 * value) for name, value in truth.items()}, 0)
    edits = {f"parameters.{name}.range": ends for name, ends in found.ranges.items()}
    assert design_observer(edit_model(model, edits)).certified
    assert all(
        low < 0.8 * truth[name] < 1.2 * truth[name] < high for name, (low, high) in found.ranges.items()
    )


@pytest.mark.slow
def test_the_coupled_drives_are_certified_as_written(tmp_path):
    log, known = dataset("coupled_drives/small.csv"), tmp_path / "known.yaml"
    assert main(["estimate", str(log.with_name("model.yaml")), str(log), "--write-model", str(known)]) == 0
    design = design_observer(load_model(known))
    assert design.certified and design.model.sample_rate == 50
