"""What goes wrong with learning beside real hardware: a test for each case."""

import numpy as np
import pytest
from runs import (
    REFERENCE,
    SPRING,
    SPRING_TRUTH,
    TRUTH,
    designed,
    distance,
    estimated,
    simulated,
    stream,
    variant,
)
from scipy.signal import butter, lfilter

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.estimation.advice import advice
from ros_adaptive_observer.estimation.validation import validate

DRIVE = "6*sin(1.1*t) + 5*sin(3.7*t) + 4*sin(7.9*t)"


def during(start, end):
    return f"(sign(t - {start} + 1e-4) - sign(t - {end} + 1e-4))/2"


def pushed(force, duration):
    """The spring with a force that the log does not show."""
    run = simulated(SPRING, duration, {"simulation.inputs.u": f"{DRIVE} + {force}"})
    run.values[:, 0] = simulated(SPRING, duration).values[:, 0]
    return run


def within(result, truth, deviations=4):
    return np.all(np.abs(result.theta - truth) < deviations * result.learned.std)


@pytest.mark.slow
@pytest.mark.parametrize("level", [0, 0.4], ids=["rests", "holds a load"])
def test_a_long_quiet_spell_forgets_nothing_and_invents_nothing(level):
    law = f"-50*(x1 + x2 - {level}) - 50*{during(-1, 10)}*{REFERENCE}"
    run = simulated("two_state", 400, {"simulation.inputs.u": law})
    result = estimated(designed("two_state"), run)
    early = next(trace.learned for trace in result.traces if trace.t[0] > 30)
    assert within(result, TRUTH)
    assert np.all(result.learned.std[[0, 2, 3]] > 0.5 * early.std[[0, 2, 3]])
    assert result.learned.changes == ()


def coloured(count, deviation, pole=0.95):
    white = np.random.default_rng(1).standard_normal(count)
    return deviation * lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)


@pytest.mark.slow
@pytest.mark.parametrize("deviation", [1e-3, 1e-2])
def test_an_hour_at_rest_with_coloured_noise_destroys_nothing(deviation):
    run = simulated(
        SPRING, 3610, {"simulation.inputs.u": f"{during(-1, 10)}*({DRIVE})", "simulation.noise.y": 0}
    )
    run.values[:, 1] += coloured(len(run.t), deviation)
    result = estimated(designed(SPRING), run, polish=True)
    early, live = next(trace.learned for trace in result.traces if trace.t[0] > 30), result.traces[-1].learned
    assert within(result, SPRING_TRUTH, 3) and np.all(np.abs(live.values - early.values) < early.std)
    assert np.all(live.std > 0.7 * early.std) and result.learned.changes == ()


@pytest.mark.slow
@pytest.mark.parametrize(("deviation", "pole"), [(1e-3, 0.999), (1e-2, 0.95), (0.1, 0.95)])
def test_a_plant_that_never_moves_is_unexcited_whatever_its_noise(deviation, pole):
    run = simulated(
        SPRING, 100, {"simulation.inputs.u": "0", "simulation.initial.x": 0, "simulation.noise.y": 0}
    )
    run.values[:, 1] += coloured(len(run.t), deviation, pole)
    result = estimated(designed(SPRING), run, polish=True)
    assert result.learned.status == ("unexcited",) * 3 and result.estimator.problems() == {}
    assert all("converged" not in trace.learned.status for trace in result.traces)


@pytest.mark.parametrize("seconds", [0.04, 0.5, 3])
def test_a_recording_that_is_too_short_says_so(seconds):
    result = estimated(designed(SPRING), simulated(SPRING, seconds), polish=True)
    assert "too little data" in result.estimator.problems()["too_short"]
    assert not {"unexcited", "converged"} & set(result.learned.status)


def test_a_learner_that_cannot_keep_up_says_so():
    estimator, run = Estimator(designed(SPRING)), simulated(SPRING, 12)
    for t, (u, y) in zip(run.t, run.values, strict=True):
        estimator.push_input(t, {"u": u})
        estimator.push_output(t, {"y": y})
        status = estimator.advance(t).status
    assert (
        set(status.values()) == {"learning"} and "cannot keep up" in estimator.problems()["learning_behind"]
    )
    estimator.learn()
    assert "learning_behind" not in estimator.problems()


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["0", "-0.8*sign(v)"], ids=["exact", "rough"])
def test_what_has_converged_stays_so(extra):
    run = simulated(SPRING, 300, {"definitions.extra": extra, "simulation.noise.y": 1e-4})
    traces = estimated(designed(SPRING), run).traces
    sure = np.concatenate([[trace.learned.status[1] == "converged"] * len(trace.t) for trace in traces])
    assert sure.argmax() < 2000 and sure[sure.argmax() :].mean() > 0.99


def test_no_excitation_is_unexcited():
    run = simulated(SPRING, 60, {"simulation.inputs.u": "0", "simulation.initial.x": 0})
    assert estimated(designed(SPRING), run).learned.status == ("unexcited",) * 3


def test_a_controller_that_only_chases_noise_teaches_nothing():
    random, x, v, rows = np.random.default_rng(0), 0.0, 0.0, []
    for _ in range(6000):
        y = x + 1e-3 * random.standard_normal()
        rows.append([-20 * y, y])
        v += 0.01 * (rows[-1][0] - 10 * x - 1.5 * v) / 2
        x += 0.01 * v
    run = simulated(SPRING, 59.99)
    run.values = np.array(rows)
    assert estimated(designed(SPRING), run).learned.status == ("unexcited",) * 3


def test_motion_after_a_long_rest_is_learned_and_is_no_change():
    changes = {"simulation.inputs.u": f"{during(100, 999)}*({DRIVE})", "simulation.initial.x": 0}
    result = estimated(designed(SPRING), simulated(SPRING, 120, changes))
    assert within(result, SPRING_TRUTH)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.01)
    assert result.learned.changes == ()


@pytest.mark.slow
def test_a_single_sine_cannot_tell_mass_from_stiffness():
    run = simulated(SPRING, 160, {"simulation.inputs.u": "8*sin(3*t)"})
    run.t, run.values = run.t[6000:], run.values[6000:]
    for trace in estimated(designed(SPRING), run).traces:
        assert "converged" not in trace.learned.status[:2]
    assert trace.learned.status[:2] == ("confounded", "confounded")


@pytest.mark.slow
@pytest.mark.parametrize("noise", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("term", ["(stiffness + other)", "stiffness*other"])
def test_two_parameters_that_enter_together_are_confounded(term, noise):
    text = SPRING.replace("stiffness*x", f"{term}*x").replace(
        "damping: {", "other: {range: [0.2, 4]}, damping: {"
    )
    text = text.replace("damping: 1.5", "other: 1, damping: 1.5")
    result = estimated(designed(text), simulated(text, 200, {"simulation.noise.y": noise}))
    assert all("converged" not in trace.learned.status[1:3] for trace in result.traces)
    assert result.learned.status[1:3] == ("confounded", "confounded")
    assert "stiffness cannot be told from other" in advice(designed(text).model, result.learned)["stiffness"]
    assert result.theta[0] == pytest.approx(2, rel=0.01)


@pytest.mark.slow
def test_a_value_outside_its_range_is_at_bound():
    result = estimated(designed(SPRING), simulated(SPRING, 40, {"simulation.parameters.mass": 6}))
    assert result.learned.status[0] == "at_bound"
    assert "converged" not in result.learned.status
    sentence = advice(designed(SPRING).model, result.learned)["mass"]
    assert "above the range of mass" in sentence and "widen the range" in sentence


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_jump_is_reported_once_and_followed(seed):
    jump = [{"at": 31, "parameters": {"theta2": -2, "theta4": 0.3}}]
    result = estimated(designed("two_state"), simulated("two_state", 45, {"simulation.changes": jump}, seed))
    (detected,) = result.learned.changes
    assert 31 < detected < 38
    assert distance(result.theta, [1, -2, -0.5, 0.3]) < 0.01
    for learned in (trace.learned for trace in result.traces if trace.t[-1] > 31.5):
        wrong = np.abs(learned.values - [1, -2, -0.5, 0.3]) > 5 * learned.std
        assert "converged" not in np.array(learned.status)[wrong]


@pytest.mark.slow
def test_a_slow_drift_is_followed_and_is_no_change():
    drift = [{"at": 20, "over": 600, "parameters": {"theta2": -1.2}}]
    run = simulated("two_state", 620, {"simulation.changes": drift})
    result = estimated(designed("two_state"), run)
    assert np.abs(result.history[:, 1] / run.parameters[:, 1] - 1)[5000:].max() < 0.03
    assert result.learned.changes == ()


@pytest.mark.slow
def test_the_summary_of_a_drift_gives_the_latest_value_and_says_so():
    run = simulated(
        SPRING, 200, {"simulation.changes": [{"at": 20, "over": 180, "parameters": {"stiffness": 12}}]}
    )
    result = estimated(designed(SPRING), run, polish=True)
    assert within(result, [2, 12, 1.5]) and result.theta[1] == pytest.approx(12, rel=0.02)
    assert "drift" in result.estimator.problems() and result.learned.changes == ()


def test_a_change_is_found_in_a_model_that_is_rough():
    rough = {"definitions.extra": "-0.3*x^3", "simulation.changes": [{"at": 31, "parameters": {"mass": 3.5}}]}
    result = estimated(designed(SPRING), simulated(SPRING, 60, rough), polish=True)
    (detected,) = result.learned.changes
    assert 31 < detected < 38 and result.theta[0] == pytest.approx(3.5, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("start", [3, 21.5])
def test_a_push_does_not_corrupt_the_parameters(start):
    run = pushed(f"8*{during(start, start + 1)}", 40)
    result = estimated(designed(SPRING), run)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert within(result, SPRING_TRUTH)
    assert result.learned.changes == ()
    assert result.estimator.counts["disturbances"] > 0
    assert np.abs(result.state - run.states)[100:, 0].max() < 0.05  # the push moves it by 1


def test_an_early_push_is_left_out_though_the_model_is_not_exact():
    run = pushed(f"8*{during(3, 4)} + 0.01*sign(v)", 40)
    result = estimated(designed(SPRING), run)
    assert result.estimator.counts["disturbances"] > 0 and np.all(result.learned.std < 0.005 * SPRING_TRUTH)


def test_a_long_disturbance_is_no_change():
    result = estimated(designed(SPRING), pushed(f"5*sin(2.3*t + sin(t))*{during(20, 32)}", 44))
    assert result.learned.changes == ()
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)


def test_learning_can_be_paused_while_a_brake_is_on():
    run, estimator = pushed(f"-3*v*{during(12, 24)}", 34), Estimator(designed(SPRING))
    stream(estimator, run, slice(0, 1150))
    estimator.learning_enabled = False
    braked = stream(estimator, run, slice(1150, 2450))
    estimator.learning_enabled = True
    stream(estimator, run, slice(2450, None))
    assert braked[-1].parameters == braked[100].parameters
    assert estimator.learned.values == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert estimator.learned.changes == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    "extra", ["max(min(u, 7), -7) - u", "-max(min(u, 2), -2)"], ids=["saturation", "dead band"]
)
def test_a_missing_term_is_a_poor_fit_with_wide_error_bars(extra):
    good = estimated(designed(SPRING), simulated(SPRING, 60))
    result = estimated(designed(SPRING), simulated(SPRING, 60, {"definitions.extra": extra}))
    assert "poor_fit y" in result.estimator.problems()
    assert not good.estimator.problems()
    assert np.all(result.learned.std > 10 * good.learned.std)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.5)
    assert result.learned.changes == ()


@pytest.mark.slow
def test_simulation_focus_runs_free_better_where_the_model_lacks_a_lag():
    lagged = SPRING.replace("v: {range: [-8, 8]}", "v: {range: [-8, 8]}, f: {range: [-30, 30]}")
    lagged = lagged.replace("v: (u + extra", "f: (u - f)/0.15, v: (f + extra")
    run, errors = simulated(lagged, 60), {}
    for focus in ("prediction", "simulation"):
        settings = {"learning.focus": focus, "learning.effects": False}  # the search would find the lag
        estimator = estimated(variant(SPRING, settings), run, polish=True).estimator
        errors[focus] = validate(estimator.engine, [(run.t, run.values)]).scores["y"]["rmse"]
    assert errors["simulation"] < 0.8 * errors["prediction"]


@pytest.mark.slow
def test_learning_only_while_the_model_holds():
    run = simulated(SPRING, 90, {"definitions.extra": "-60*min(x + 0.3, 0)"})  # an end stop
    result = estimated(variant(SPRING, {"learning.when": "x > -0.25"}), run)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert estimated(designed(SPRING), run).theta != pytest.approx(SPRING_TRUTH, rel=0.05)


def test_a_start_in_mid_motion_gives_the_same_parameters():
    run = simulated("two_state", 20)
    run.t, run.values = run.t[2600:], run.values[2600:]
    result = estimated(variant("two_state", {"states.x1.initial": -2.9, "states.x2.initial": 3.9}), run)
    assert within(result, TRUTH)
    assert distance(result.theta) < 0.02


def test_an_unstable_plant_in_closed_loop():
    text = SPRING.replace("- stiffness*x", "+ stiffness*x")
    random, x, v, before, rows = np.random.default_rng(0), 0.0, 0.0, 0.0, []
    step = np.linalg.matrix_power(
        np.eye(3) + 1e-7 * np.array([[0, 1, 0], [5, -0.75, 0.5], [0, 0, 0]]), 100_000
    )
    for k in range(4001):
        y = x + 1e-3 * random.standard_normal()
        u = 50 * (0.5 * np.sin(0.011 * k) + 0.2 * np.sin(0.047 * k) - y) - 10 * (y - before) / 0.01
        rows.append([u, y])
        (x, v, _), before = step @ [x, v, u], y
    run = simulated(SPRING, 40)
    run.values = np.array(rows)
    result = estimated(designed(text), run)
    assert within(result, SPRING_TRUTH)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.01)
    scores = validate(result.estimator.engine, [(run.t, run.values)]).scores["y"]
    assert scores["rmse"] is None
    assert scores["prediction_rmse"] < 1.3e-3


def test_a_plant_outside_its_ranges_is_still_estimated_and_reported():
    run = simulated(SPRING, 30, {"simulation.inputs.u": f"6*({DRIVE})"})
    result = estimated(designed(SPRING), run)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert np.abs(result.state - run.states)[-1000:].max() < 0.01
    assert "certificate does not cover" in result.estimator.problems()["outside_ranges"]


def test_wild_and_missing_outputs():
    run, random = simulated("two_state", 20), np.random.default_rng(1)
    lot = random.random(len(run.t))
    lot[0] = 0  # the very first sample is wild
    run.values[lot < 0.01, 1] = random.uniform(-30, 30, (lot < 0.01).sum())
    run.values[lot > 0.9, 1] = np.nan
    result = estimated(designed("two_state"), run)
    assert distance(result.theta) < 0.01
    assert result.estimator.counts["wild"] == pytest.approx((lot < 0.01).sum(), abs=3)


@pytest.mark.slow
def test_a_declared_input_noise_removes_most_of_its_bias():
    run = simulated(SPRING, 60, {"simulation.noise.u": 6, "simulation.noise.y": 1e-5})
    eager, told = {"learning.focus": "prediction"}, {"inputs.u.noise": 6}
    masses = [estimated(variant(SPRING, keys), run).theta[0] for keys in (eager, eager | told, told)]
    assert abs(masses[0] - 2) > 0.1
    assert masses[1:] == pytest.approx([2, 2], rel=0.02)


def test_a_prior_holds_what_the_data_cannot_tell():
    run = simulated(SPRING, 100, {"simulation.inputs.u": "8*sin(3*t)"})
    run.t, run.values = run.t[6000:], run.values[6000:]
    result = estimated(variant(SPRING, {"parameters.mass.initial": 2, "parameters.mass.std": 0.002}), run)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert result.learned.std[0] == pytest.approx(0.002, rel=0.2)


def test_known_noises_are_used_as_given():
    result = estimated(
        variant(SPRING, {"outputs.y.noise": 0.01, "states.v.process_noise": 0}), simulated(SPRING, 20)
    )
    measured = estimated(designed(SPRING), simulated(SPRING, 20))
    assert result.estimator.engine.output_noise == [0.01]
    assert np.all(result.learned.std > 4 * measured.learned.std)


def test_an_accelerometer_with_a_bias_feeds_the_filter_and_the_learner():
    text = SPRING.replace(
        "outputs: {", "outputs: {a: {equation: (u - stiffness*x - damping*v)/mass + bias}, "
    )
    text = text.replace("parameters: {mass: {", "parameters: {bias: {range: [-1, 1]}, mass: {")
    text = text.replace("{mass: 2", "{bias: 0.3, mass: 2").replace("{y: 1e-3}", "{y: 1e-2, a: 0.05}")
    text += "derived: {energy: mass*v^2/2}\n"
    run = simulated(text, 20)
    result = estimated(designed(text), run)
    assert designed(text).certified
    assert within(result, [0.3, *SPRING_TRUTH])
    assert set(result.learned.status) == {"converged"}
    assert result.derived[-500:, 0] == pytest.approx(run.states[-500:, 1] ** 2, abs=0.03)


def test_a_stiff_plant_stays_stable():
    stiff = {
        "parameters.inductance": None,
        "simulation.parameters.inductance": None,
        "constants.inductance": 2e-6,
    }
    text = variant("dc_motor", {**stiff, "sample_rate": 200}).model.text
    run = simulated(text, 12)
    result = estimated(designed(text), run)
    assert designed(text).model.plant.substeps > 1000
    assert result.theta == pytest.approx(run.parameters[-1], rel=0.01)


def test_a_model_without_parameters_is_a_plain_observer():
    known = {
        "parameters": None,
        "simulation.parameters": None,
        "constants": {"mass": 2, "stiffness": 10, "damping": 1.5},
    }
    text = variant(SPRING, known).model.text
    run = simulated(text, 100)
    result = estimated(designed(text), run, polish=True)
    assert np.abs(result.state - run.states)[-1000:].max() < 1e-3
    assert result.theta.size == 0


HEATER = """
sample_rate: 10
states: {core: {range: [0, 100]}, sensor: {range: [0, 100]}}
inputs: {power: {range: [0, 100]}}
parameters: {gain: {range: [0.1, 2]}, slow: {range: [20, 300]}}
dynamics: {core: (gain*power - core)/slow, sensor: (core - sensor)/12}
outputs: {y: sensor}
simulation:
  parameters: {gain: 0.6, slow: 90}
  initial: {core: 0, sensor: 0}
  inputs: {power: 50 + 40*sign(sin(t/20))}
  noise: {y: 0.05}
"""


@pytest.mark.slow
def test_a_change_in_a_plant_far_slower_than_a_window():
    run = simulated(HEATER, 800, {"simulation.changes": [{"at": 400, "parameters": {"gain": 0.45}}]})
    result = estimated(designed(HEATER), run)
    (detected,) = result.learned.changes
    assert 400 < detected < 540
    assert result.theta == pytest.approx([0.45, 90], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("end", [22.05, 24, 24.1])
def test_nothing_is_converged_while_the_newest_data_disagrees(end):
    run = simulated(SPRING, end, {"simulation.changes": [{"at": 20.5, "parameters": {"stiffness": 13}}]})
    assert "converged" not in estimated(designed(SPRING), run, polish=True).learned.status


def test_a_stuck_sensor_is_no_change():
    run = simulated(SPRING, 40)
    run.values[1500:, 1] = run.values[1500, 1]
    result = estimated(designed(SPRING), run)
    assert result.learned.changes == ()
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)


@pytest.mark.slow
def test_a_tank_that_runs_empty():
    text = """
        sample_rate: 10
        states: {h: {range: [0, 2]}}
        inputs: {u: {range: [0, 5]}}
        parameters: {outlet: {range: [0.05, 1]}, pump: {range: [0.02, 0.3]}}
        dynamics: {h: pump*u - outlet*sqrt(h)}
        outputs: {y: h}
        observer: {certify: false}
        simulation: {parameters: {outlet: 0.2, pump: 0.1}, initial: {h: 0}, noise: {y: 5e-3}}
    """
    truth = {"dynamics.h": "pump*u - outlet*sqrt(max(h, 0))", "simulation.inputs.u": "1 - sign(sin(t/10))"}
    result = estimated(designed(text), simulated(text, 300, truth))
    assert result.theta == pytest.approx([0.2, 0.1], rel=0.01)


@pytest.mark.slow
def test_auto_focus_is_not_misled_by_a_filtered_sensor():
    run = simulated(SPRING, 30, {"simulation.noise.y": 0.01})
    run.values[:, 1] = run.states[:, 0] + lfilter(*butter(2, 0.15), run.values[:, 1] - run.states[:, 0])
    misled = estimated(variant(SPRING, {"learning.focus": "prediction"}), run, polish=True)
    result = estimated(designed(SPRING), run, polish=True)
    assert misled.theta != pytest.approx(SPRING_TRUTH, rel=0.1)
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.01)


def test_an_encoder_that_rests_at_first_does_not_pass_for_noiseless():
    quiet = {"simulation.initial.x": 0, "simulation.noise.y": 0, "simulation.quantisation.y": 3e-3}
    run = simulated(SPRING, 50, {**quiet, "simulation.inputs.u": f"{during(30, 99)}*({DRIVE})"})
    assert estimated(designed(SPRING), run).theta == pytest.approx(SPRING_TRUTH, rel=0.005)


def test_ranges_that_reach_past_the_sample_rate_are_reported():
    wide = {"parameters.stiffness.range": [1, 1e6], "observer.certify": False}
    assert "alias" in Estimator(designed(variant(SPRING, wide).model.text)).problems()["aliases"]
