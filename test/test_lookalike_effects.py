"""Effects that can pass for one another. One rule must tell them apart, or name both."""

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed

from benchmarks.plants import PLANTS
from ros_adaptive_observer import Estimator, estimate
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.simulation.simulator import simulate, whole

pytestmark = pytest.mark.slow

BASE = """
sample_rate: 20
states: {x: {range: [-50, 50]}, y: {range: [-50, 50]}, yaw: {range: [-20, 20]}}
inputs: {speed: {range: [-2, 2]}, turn: {range: [-2, 2]}}
parameters: {scale: {range: [0.7, 1.3]}, turning: {range: [0.7, 1.3]}}
dynamics: {x: scale*speed*cos(yaw), y: scale*speed*sin(yaw), yaw: turning*turn}
outputs: {east: x, north: y, compass: yaw}
observer: {certify: false}
simulation:
  parameters: {scale: 0.95, turning: 1.1}
  inputs: {speed: 0.8 + 0.5*sin(0.4*t), turn: 0.4*sin(0.23*t) + 0.3*sign(sin(0.9*t))}
  noise: {east: 0.02, north: 0.02, compass: 0.01}
  duration: 80
"""


def model_of(text):
    return edit_model(parse_model(text), {"observer.certify": False})


def columns(model, changes=None, seconds=None, seed=0):
    """A simulation of the model with these changes, by the names of its signals."""
    run = whole(simulate(edit_model(model, changes or {}), seconds, seed))
    return {"t": run.t, **dict(zip(model.signals, run.values.T.copy(), strict=True))}


def later(values, samples):
    return np.concatenate([np.full(samples, values[0]), values[:-samples]])


def effects_in(summary, adopted=True):
    return {
        (one["kind"], one["signal"]): one["value"] for one in summary["effects"] if one["adopted"] == adopted
    }


def assert_within_three_sigma(summary, model):
    for name, one in summary["parameters"].items():
        assert abs(one["value"] - model.simulation.parameters[name]) < 3 * one["std"]


def assert_true_and_converged(summary, model, tolerance=0.01):
    found = summary["parameters"]
    assert {name: one["value"] for name, one in found.items()} == pytest.approx(
        model.simulation.parameters, rel=tolerance
    )
    assert {one["status"] for one in found.values()} == {"converged"}


@pytest.mark.parametrize("samples", [27, 90])
def test_a_dead_time_of_many_samples_is_found(samples):
    model = model_of(PLANTS["heater"])
    data = columns(model)
    data["u"] = data["u"][samples:]
    data = {name: values[: len(data["u"])] for name, values in data.items()}
    summary = estimate(model, data).summary
    assert effects_in(summary) == pytest.approx({("delay", "u"): samples}, rel=0.01)
    assert_within_three_sigma(summary, model)


def test_a_lag_beyond_the_search_is_named_with_that_limit():
    model = model_of(PLANTS["car"])
    summary = estimate(model, columns(model, {"outputs.y.lag": 3.0})).summary
    assert ("lag", True) in [(one["kind"], one["at_limit"]) for one in summary["effects"]]
    assert "as far as the search goes" in summary["problems"]["lag y"]
    assert_within_three_sigma(summary, model)


def test_a_speed_sensors_lag_near_the_motors_own_is_no_delay():
    motor = model_of(PLANTS["motor"])
    only_speed = {"outputs.y": None, "simulation.noise.y": None, "simulation.noise.w": 0.05}
    known_constant = {"parameters.constant": None, "simulation.parameters.constant": None}
    known_inertia = {"parameters.inertia": None, "simulation.parameters.inertia": None}
    constants = {"constants": {"constant": 0.05, "inertia": 1.2e-4}}
    model = edit_model(motor, only_speed | known_constant | known_inertia | constants)
    summary = estimate(model, columns(model, {"outputs.w.lag": 0.005}, 9)).summary
    assert list(effects_in(summary)) == [("lag", "w")]
    assert_within_three_sigma(summary, model)


def test_a_delay_and_a_lag_are_both_found():
    model = model_of(SPRING)
    data = columns(model, {"outputs.y.lag": 0.12}, 30)
    data["y"] = later(data["y"], 6)
    summary = estimate(model, data).summary
    assert effects_in(summary) == pytest.approx({("delay", "u"): 0.06, ("lag", "y"): 0.12}, rel=0.05)
    assert_true_and_converged(summary, model)


def test_an_encoder_that_repeats_and_also_sticks_keeps_its_standstills():
    sticking = {
        "parameters.friction.range": [0, 6],
        "simulation.parameters.friction": 3,
        "dynamics.v": "(u - stiffness*x - damping*v - friction*sign(v))/mass",
        "simulation.inputs.u": "(7*sin(1.1*t) + 5*sin(3.7*t))*max(sin(0.5*t), 0)",
        "simulation.noise.y": 0,
        "simulation.quantisation.y": 2e-4,
    }
    model = edit_model(model_of(SPRING), sticking)
    first, second = (columns(model, {"simulation.initial.x": x}, 40) for x in (0, 0.5))
    for data in (first, second):
        data["y"] = data["y"][np.arange(len(data["y"])) // 4 * 4]
    summary = estimate(model, first, validate=second).summary
    without = estimate(edit_model(model, {"learning.effects": False}), first, validate=second).summary
    assert [one["remedy"] for one in summary["effects"]] == ["outputs.y.skip_repeats: 8"]
    assert summary["validation"]["y"]["rmse"] < without["validation"]["y"]["rmse"]
    assert_true_and_converged(summary, model)


def test_an_output_that_answers_before_its_input_gets_a_negative_delay():
    model = model_of(SPRING)
    data = columns(model, seconds=30)
    data["u"] = later(data["u"], 2)
    summary = estimate(model, data, validate=data).summary
    assert effects_in(summary) == pytest.approx({("delay", "u"): -0.02}, rel=0.02)
    assert_true_and_converged(summary, model, 0.002)
    assert summary["validation"]["y"]["rmse"] < 1.1 * model.simulation.noise["y"]

    live = Estimator(designed(SPRING))
    list(live.process(data["t"], np.column_stack([data["u"], data["y"]])))
    assert [(effect.value < 0, effect.adopted) for effect in live.learned.effects] == [(True, False)]
    assert (np.abs(live.learned.values - SPRING_TRUTH) < 3 * live.learned.std).all()


def test_one_late_sensor_of_several_is_named():
    model = model_of(PLANTS["tanks"])
    data = columns(model)
    data["z"] = later(data["z"], 8)
    summary = estimate(model, data).summary
    assert effects_in(summary) == pytest.approx({("delay", "z"): 4.0}, rel=0.02)
    assert_true_and_converged(summary, model)


def test_an_offset_that_could_be_a_force_is_named_with_it():
    model = model_of(SPRING)
    data = columns(model, seconds=30)
    data["y"] += 0.05
    summary = estimate(model, data).summary
    named = effects_in(summary) | effects_in(summary, adopted=False)
    assert named == pytest.approx({("offset", "y"): 0.05, ("constant", "v"): 0.25}, rel=0.01)
    assert_true_and_converged(summary, model)


def test_friction_in_one_direction_is_preferred_to_the_load_that_it_ties_with():
    model = model_of(PLANTS["base"])
    forwards = {"simulation.inputs.u": "0.6 + 0.2*sign(sin(1.1*t))", "simulation.initial.speed": 0.4}
    truth = {"dynamics.speed": "(gain*u - speed)/lag - 0.5*sign(speed)"}
    summary = estimate(model, columns(model, truth | forwards), validate=columns(model, truth)).summary
    assert effects_in(summary) == pytest.approx({("term", "speed"): 0.5}, rel=0.02)
    assert ("constant", "speed") in effects_in(summary, adopted=False)
    assert summary["validation"]["y"]["rmse"] < 1.1 * model.simulation.noise["y"]


def test_a_dead_band_and_a_saturation_that_hide_each_other_are_both_found():
    model = model_of(SPRING)
    data = columns(model, {"definitions.extra": "deadband(clip(u, -8, 8), 2) - u"}, 30)
    summary = estimate(model, data).summary
    assert effects_in(summary) == pytest.approx({("deadband", "u"): 2, ("saturation", "u"): 8}, rel=0.01)
    assert_true_and_converged(summary, model)


def test_a_saturation_that_acts_only_at_times_is_no_disturbance():
    model = model_of(SPRING)
    surge = f"(1 + 0.8*exp(-(t - 22)**2))*({model.simulation.inputs['u']})"
    data = columns(model, {"definitions.extra": "clip(u, -15, 15) - u", "simulation.inputs.u": surge}, 40)
    without = estimate(edit_model(model, {"learning.effects": False}), data).summary
    summary = estimate(model, data).summary
    assert "disturbances" in without["problems"] and list(summary["problems"]) == ["saturation u"]
    assert_true_and_converged(summary, model)


def test_recordings_that_a_missing_term_sets_apart_do_not_disagree():
    model = model_of(SPRING)
    drive = model.simulation.inputs["u"]
    changes = [
        {"definitions.extra": "-3*x**3", "simulation.inputs.u": f"{size}*({drive})"} for size in (0.3, 1.5)
    ]
    recordings = [columns(model, one) for one in changes]
    without = estimate(edit_model(model, {"learning.effects": False}), recordings).summary
    summary = estimate(model, recordings).summary
    assert "recordings_disagree" in without["problems"] and "recordings_disagree" not in summary["problems"]
    assert list(effects_in(summary)) == [("term", "v")]
    assert_true_and_converged(summary, model)


def test_a_delay_is_found_behind_a_limit_that_the_command_steps_across():
    model = edit_model(model_of(PLANTS["base"]), {"dynamics.speed": "(gain*clip(u, -0.5, 0.5) - speed)/lag"})
    data = columns(model, {"simulation.inputs.u": "sign(sin(1.1*t) + sin(2.9*t))"})
    data["y"] = later(data["y"], 4)
    assert effects_in(estimate(model, data).summary) == pytest.approx({("delay", "u"): 0.08}, rel=0.1)


@pytest.mark.parametrize(("key", "declared", "true"), [("lag", 0.03, 0.1), ("backlash", 0.08, 0.03)])
def test_a_sensor_that_is_declared_wrongly_is_corrected(key, declared, true):
    model = edit_model(model_of(SPRING), {f"outputs.y.{key}": declared})
    summary = estimate(model, columns(model, {f"outputs.y.{key}": true})).summary
    (line,) = [one["remedy"].split(": ") for one in summary["effects"] if one["adopted"]]
    assert (line[0], float(line[1])) == (f"outputs.y.{key}", pytest.approx(true, rel=0.01))


def test_a_compass_that_is_off_is_named():
    model = parse_model(BASE)
    data = columns(model)
    data["compass"] += np.radians(5)
    summary = estimate(model, data).summary
    assert effects_in(summary) == pytest.approx({("offset", "compass"): np.radians(5)}, rel=0.02)
    assert_true_and_converged(summary, model)
