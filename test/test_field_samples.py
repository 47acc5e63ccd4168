"""What goes wrong with samples and their times, against the core: a test for each case."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, stream, variant

from ros_adaptive_observer import Estimator, InputError
from ros_adaptive_observer.estimation import schedule
from ros_adaptive_observer.estimation.validation import validate

ROTOR = """
sample_rate: 200
states: {angle: {range: [-3.15, 3.15]}, speed: {range: [-30, 30]}}
inputs: {torque: {range: [-50, 50]}}
parameters: {gravity: {range: [1, 30]}, damping: {range: [0.1, 3]}}
dynamics: {angle: speed, speed: torque - gravity*sin(angle) - damping*speed}
outputs: {angle: {equation: angle, angle: true}}
simulation:
  parameters: {gravity: 9, damping: 0.8}
  inputs: {torque: 8 + 6*sin(t)}
  noise: {angle: 1e-3}
"""


@pytest.fixture(scope="module")
def clean():
    return estimated(designed(SPRING), simulated(SPRING, 20))


def same_as(clean, learned, deviations=1.0):
    return np.all(np.abs(learned.values - clean.theta) < deviations * learned.std)


@pytest.mark.slow
def test_live_and_recorded_samples_give_the_same_parameters():
    run, estimator = simulated(SPRING, 11), Estimator(designed(SPRING))
    last, offline = stream(estimator, run)[-1], estimated(designed(SPRING), run)
    assert list(last.parameters.values()) == pytest.approx(offline.history[-1], rel=1e-9)
    assert list(last.state.values()) == pytest.approx(offline.state[-1], rel=1e-6)
    assert set(last.status.values()) == {"converged"}


@pytest.mark.slow
def test_chunks_of_any_size_give_the_same_answer(clean):
    run, estimator, traces = simulated(SPRING, 20), Estimator(designed(SPRING)), []
    for rows in np.array_split(np.arange(len(run.t)), 137):
        traces += estimator.process(run.t[rows], run.values[rows])
    traces += estimator.finish()
    np.testing.assert_array_equal(np.concatenate([trace.state for trace in traces]), clean.state)
    np.testing.assert_array_equal(estimator.learned.values, clean.theta)


def test_the_first_sample_already_gives_an_estimate():
    estimator = Estimator(designed(SPRING))
    assert not estimator.advance(4.0).live
    estimator.push_input(5.0, {"u": 0.3})
    estimator.push_output(5.0, {"y": 1.2})
    estimate = estimator.advance(5.0)
    assert estimate.live
    assert estimate.state["x"] == pytest.approx(1.2, abs=1e-3)


def test_a_wrong_name_or_shape_is_refused():
    estimator = Estimator(designed(SPRING))
    with pytest.raises(InputError, match=r"no output 'Y'\. Did you mean 'y'"):
        estimator.push_output(0, {"Y": 1})
    with pytest.raises(InputError, match="input u: the time and the value must each be one number"):
        estimator.push_input(0, {"u": [1, 2]})


def test_the_horizon_is_the_second_argument_and_wrong_arguments_are_named():
    estimator = Estimator(designed(SPRING), 0.5)
    assert estimator.horizon == 0.5
    for horizon in (math.nan, -1, math.inf, "0.5", None, [1]):
        with pytest.raises(InputError, match="horizon: "):
            Estimator(designed(SPRING), horizon)
    calls = {
        "design": lambda: Estimator("two_state"),
        "t": lambda: estimator.advance("now"),
        "values": lambda: estimator.push_output(0, [1.0]),
        "slices": lambda: estimator.learn(1.5),
    }
    for name, call in calls.items():
        with pytest.raises(InputError, match=f"^{name}: "):
            call()


@pytest.mark.slow
def test_a_pause_does_not_make_a_batterys_charge_unknown():
    run = simulated("battery", 600, {"sample_rate": 10})
    kept = (run.t < 500) | (run.t > 502)
    run.t, run.values = run.t[kept], run.values[kept]
    run.values[run.t > 502, 1] = np.where(
        np.arange((run.t > 502).sum()) == 0, run.values[run.t > 502, 1], np.nan
    )
    result = estimated(variant("battery", {"sample_rate": 10}), run)
    assert result.estimator.counts["gaps"] == 1
    assert result.state_std[result.t > 502][0, 0] < 0.005


def test_validation_runs_through_neither_a_dropout_nor_a_wrong_held_input(clean):
    run = simulated(SPRING, 30, seed=1)
    kept = (run.t % 7) < 6.4
    scores = validate(clean.estimator.engine, [(run.t[kept], run.values[kept])], 30).scores["y"]
    assert scores["rmse"] == pytest.approx(1e-3, rel=0.2)


@pytest.mark.slow
def test_validation_carries_a_slow_state_across_pauses():
    design, run = variant("battery", {"sample_rate": 10}), simulated("battery", 2400, {"sample_rate": 10})
    estimator = estimated(
        design, simulated("battery", 600, {"sample_rate": 10, "simulation.parameters.capacity": 3})
    ).estimator
    kept = (run.t % 400) > 2
    whole, paused = (
        validate(estimator.engine, [(run.t[rows], run.values[rows])], 2400).scores["voltage"]["rmse"]
        for rows in (slice(None), kept)
    )
    assert whole > 0.03 and paused == pytest.approx(whole, rel=0.1)


def test_nan_and_infinity_count_as_missing(clean):
    run, estimator = simulated(SPRING, 20.5), Estimator(designed(SPRING))
    run.values[100::100, 1], run.values[150::100, 1] = np.inf, np.nan
    estimates = stream(estimator, run)
    assert np.isfinite([list(estimate.state.values()) for estimate in estimates]).all()
    assert same_as(clean, estimator.learned)
    assert estimator.counts["not_finite"] == 40


@pytest.mark.slow
@pytest.mark.parametrize("refine", [True, False])
def test_one_wild_sample_reaches_neither_state_nor_parameters(clean, refine):
    run, design = simulated(SPRING, 20), variant(SPRING, {"observer.refine": refine})
    usual = estimated(design, run)
    run.values[1500, 1] += 1.0
    result = estimated(design, run)
    assert np.abs(result.state - usual.state)[1500:, 0].max() < 2e-3
    assert same_as(clean, result.learned, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("at", [150, 1530])
def test_a_real_jump_is_followed_within_a_second_and_not_learned(at):
    text = SPRING.replace("stiffness*x", "stiffness*0.1")  # so that its position may be homed anywhere
    run = simulated(text, 20, {"simulation.inputs.u": "1 + 6*sin(1.7*t) + 5*sin(3.7*t)"})
    run.values[at:, 1] -= 1.5
    run.states[at:, 0] -= 1.5
    result = estimated(designed(text), run)
    assert np.all(np.abs(result.state - run.states)[at + 100 :] < [0.005, 0.05])
    assert result.theta == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert result.learned.changes == ()
    assert result.estimator.counts["jumps"] == 1


def test_the_guard_restarts_a_lost_filter_from_the_observer():
    # With no process noise the filter cannot find its way back alone.
    design = variant("two_state", {"states.x1.process_noise": 0, "states.x2.process_noise": 0})
    run, estimator = simulated("two_state", 9), Estimator(design)
    estimator.learning_enabled = False
    estimator.engine.restore(estimated(design, run).estimator.engine.snapshot())
    list(estimator.process(run.t[:4100], run.values[:4100]))
    restarts = estimator.counts["filter_restarts"]
    estimator.engine.tracker.carry[estimator.engine.layout["filtered"]] += [1.0, -3.0]
    traces = [*estimator.process(run.t[4100:], run.values[4100:]), *estimator.finish()]
    error = np.concatenate([trace.state for trace in traces])[-500:] - run.states[-500:]
    assert estimator.counts["filter_restarts"] == restarts + 1
    assert np.abs(error[:5, 0]).min() > 0.5
    assert np.abs(error[15:, 0]).max() < 5e-3


@pytest.mark.slow
@pytest.mark.parametrize("low", [-math.pi, 0])
def test_a_wrapped_angle_gives_the_same_as_an_unwrapped_one(low):
    run = simulated(ROTOR, 20)
    unwrapped = estimated(variant(ROTOR, {"outputs.angle.angle": False}), run)
    assert run.states[-1, 0] > 50
    run.values[:, 1] = (run.values[:, 1] - low) % (2 * math.pi) + low
    result = estimated(designed(ROTOR), run)
    assert np.all(np.abs(result.theta - unwrapped.theta) < 0.3 * unwrapped.learned.std)
    assert result.theta == pytest.approx([9, 0.8], rel=1e-3)
    assert not result.estimator.problems()


def test_an_input_sent_only_when_it_changes_is_held():
    run = simulated(SPRING, 20, {"simulation.inputs.u": "6*sign(sin(1.3*t + 0.1))"})
    full = estimated(designed(SPRING), run)
    run.values[1:, 0][np.diff(run.values[:, 0]) == 0] = np.nan
    np.testing.assert_array_equal(estimated(designed(SPRING), run).theta, full.theta)


@pytest.mark.slow
def test_a_held_input_times_out_and_has_an_initial_value():
    run = simulated(SPRING, 20, {"simulation.inputs.u": "4*(1 + sign(sin(pi*(t - 0.995))))"})
    full = estimated(designed(SPRING), run)
    run.values[np.arange(len(run.t)) % 200 != 100, 0] = np.nan
    sparse = estimated(variant(SPRING, {"inputs.u.timeout": 1, "inputs.u.initial": 0}), run)
    np.testing.assert_allclose(sparse.theta, full.theta)
    waiting = estimated(variant(SPRING, {"inputs.u.timeout": 1}), run)
    assert waiting.t[0] == 1
    assert waiting.estimator.counts["before_inputs"] == 100


@pytest.mark.slow
def test_a_linear_hold_suits_an_input_that_varies_between_samples():
    run = simulated(SPRING, 20, {"sample_rate": 5000, "simulation.noise.y": 1e-4})
    run.t, run.values = run.t[::50], run.values[::50]
    run.values[1::2, 0] = np.nan
    errors = [
        np.abs(estimated(variant(SPRING, {"inputs.u.hold": hold}), run).theta / SPRING_TRUTH - 1).max()
        for hold in ("zero", "linear")
    ]
    assert errors[1] < 2e-3 < errors[0]


def test_late_jittered_repeated_outputs_give_the_same_parameters(clean):
    run, estimator, random = simulated(SPRING, 20.5), Estimator(designed(SPRING)), np.random.default_rng(0)
    order = np.concatenate([np.arange(len(run.t)), np.arange(0, len(run.t), 10)])
    arrivals = run.t[order] + random.uniform(0.01, 0.05, len(order))
    arrivals[1000] += 0.5
    pending, errors = sorted(zip(arrivals, order, strict=True), reverse=True), []
    for now, (u, _), state in zip(run.t, run.values, run.states, strict=True):
        estimator.push_input(now, {"u": u})
        while pending[-1][0] <= now:
            k = pending.pop()[1]
            estimator.push_output(run.t[k], {"y": run.values[k, 1]})
        errors.append(estimator.advance(now).state["x"] - state[0])
        estimator.learn()
    assert same_as(clean, estimator.learned, 0.3)
    assert np.abs(errors[-500:]).max() < 1e-3  # predicted to the present
    assert estimator.counts["late"] == 1
    assert estimator.counts["duplicate"] > 190


def test_a_late_command_still_takes_effect():
    run, estimator = simulated(SPRING, 2), Estimator(designed(SPRING))
    run.values[1:, 0] = np.nan
    stream(estimator, run)
    estimator.push_input(1.0, {"u": 7.0})
    assert estimator.engine.step(2.01)[estimator.engine.layout["u"]] == [7.0]


def test_two_sensors_at_very_different_rates_are_each_used_once():
    text = SPRING.replace("rate: 100", "rate: 1000").replace("outputs: {", "outputs: {speed: {equation: v}, ")
    text = text.replace("{y: 1e-3}", "{y: 1e-3, speed: 0.05}")
    run = simulated(text, 12)
    run.values[np.arange(len(run.t)) % 33 != 0, 2] = np.nan
    result = estimated(designed(text), run)
    residuals = np.concatenate([trace.residual for trace in result.traces])
    np.testing.assert_array_equal(np.isnan(residuals), np.isnan(run.values[:, 1:]))
    assert result.estimator.engine.output_noise == pytest.approx([0.05, 1e-3], rel=0.2)
    assert np.all(np.abs(result.theta - SPRING_TRUTH) < 4 * result.learned.std)


@pytest.mark.slow
def test_a_sensor_far_slower_than_the_step_makes_no_gaps():
    run = simulated("battery", 2400, {"sample_rate": 10})
    run.values[np.arange(len(run.t)) % 30 != 0, 1] = np.nan
    result = estimated(variant("battery", {"sample_rate": 10}), run)
    assert result.estimator.counts["gaps"] <= 3  # while its period is being learned
    assert result.theta == pytest.approx([0.05, 2.5], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("pause", [5, 3600])
def test_a_gap_stops_the_estimate_and_data_resumes_it(pause):
    run, estimator = simulated(SPRING, 30), Estimator(designed(SPRING))
    stream(estimator, run, slice(0, 1100))
    assert estimator.advance(11.5).live
    assert not estimator.advance(12.5).live
    assert not estimator.advance(10.9 + pause).live
    after = stream(estimator, run, slice(1600, None), shift=pause - 5)
    assert after[0].live
    assert after[0].state["x"] == pytest.approx(run.states[1600, 0], abs=5e-3)
    assert after[30].state["v"] == pytest.approx(run.states[1630, 1], abs=0.01)
    assert estimator.learned.values == pytest.approx(SPRING_TRUTH, rel=0.002)
    assert estimator.counts["gaps"] == 1
    assert not estimator.counts["disturbances"]


def test_a_brief_dropout_of_all_signals_is_not_learned_from(clean):
    run = simulated(SPRING, 20)
    kept = (run.t % 3.1) < 2.7
    run.t, run.values = run.t[kept], run.values[kept]
    result = estimated(designed(SPRING), run)
    assert same_as(clean, result.learned, 3)
    assert np.all(result.learned.std < 3 * clean.learned.std)
    assert result.estimator.counts["dropouts"] == 6


def test_time_jumping_back_restarts_the_state_and_keeps_the_parameters():
    run, estimator = simulated(SPRING, 11), Estimator(designed(SPRING))
    before, again = stream(estimator, run)[-1], stream(estimator, run)
    assert again[10].parameters == pytest.approx(before.parameters, rel=1e-3)
    assert again[50].state["v"] == pytest.approx(run.states[50, 1], abs=0.01)
    assert estimator.counts["time_jumps"] == 1
    assert estimator.learned.changes == ()


def test_a_held_command_outlives_a_reset_and_a_jump_back():
    run, estimator = simulated(SPRING, 3, {"simulation.inputs.u": "4"}), Estimator(designed(SPRING))
    run.values[1:, 0] = np.nan
    stream(estimator, run)
    assert stream(estimator, run, slice(1, None))[-1].live
    for _ in range(2):
        estimator.reset_state(keep_inputs=True)
    assert stream(estimator, run, slice(1, None), shift=10)[-1].live


def test_one_stray_stamp_is_no_jump_in_time():
    run, estimator = simulated(SPRING, 6), Estimator(designed(SPRING))
    stream(estimator, run, slice(0, 300), shift=100)
    estimator.push_output(0.0, {"y": 1.0})
    estimator.push_output(1e6, {"y": 1.0})
    assert stream(estimator, run, slice(300, None), shift=100)[-1].state["x"] == pytest.approx(
        run.states[-1, 0], abs=2e-3
    )
    assert not estimator.counts["time_jumps"]


def test_after_a_stall_the_backlog_is_used(clean):
    run, estimator = simulated(SPRING, 20.5), Estimator(designed(SPRING))
    for t, (u, y) in zip(run.t, run.values, strict=True):
        estimator.push_input(t, {"u": u})
        estimator.push_output(t, {"y": y})
    assert estimator.advance(20.5).state["x"] == pytest.approx(run.states[-1, 0], abs=0.03)
    estimator.learn()
    assert same_as(clean, estimator.learned, 2)


def test_learning_yields_first_when_there_is_no_time_for_it(monkeypatch):
    monkeypatch.setattr(schedule, "MAX_QUEUED_ROWS", 500)
    run, estimator = simulated(SPRING, 10), Estimator(designed(SPRING))
    for t, (u, y) in zip(run.t, run.values, strict=True):
        estimator.push_input(t, {"u": u})
        estimator.push_output(t, {"y": y})
        estimate = estimator.advance(t)
    assert estimate.state["x"] == pytest.approx(run.states[-1, 0], abs=0.03)
    assert "learning fell behind" in estimator.problems()["learning_skipped"]


values = st.one_of(st.floats(-3, 3), st.floats())
moves = st.one_of(st.sampled_from([0.01, 0.0, 1e-12, -0.03, 0.7, 2.0, -50.0, 1e5]), st.floats(-0.05, 0.05))
actions = st.tuples(
    st.sampled_from(["input", "output", "advance", "run", "stray"]), moves, values, st.floats()
)


@pytest.mark.slow
@given(st.lists(actions, max_size=40))
@example([("input", 0.01, 0.0, 0.0), ("output", 0.01, 5e14, 0.0), ("input", 0.01, 0.0, 0.0)])
@example([("input", 0.01, 0.0, 0.0), ("output", 0.01, 1e20, 0.0), *[("run", 0.01, 0.0, 0.0)] * 2])
@example([("input", 0.01, 1e20, 0.0), ("output", 0.01, 0.0, 0.0), *[("run", 0.01, 0.0, 0.0)] * 2])
def test_any_order_of_stamps_gaps_and_values_stays_finite_and_recovers(script):
    estimator, now = Estimator(designed(SPRING)), 0.0
    run = simulated(SPRING, 3)
    for action, move, value, stamp in script:
        now += move
        if action == "run":
            estimates = stream(estimator, run, slice(0, 70), shift=now)
            now += 0.7
        else:
            push = estimator.push_input if action == "input" else estimator.push_output
            push(stamp if action == "stray" else now, {"u" if action == "input" else "y": value})
            estimates = [estimator.advance(now)] if action == "advance" else []
        for estimate in estimates:
            for part in (estimate.state, estimate.state_std, estimate.parameters, estimate.parameter_std):
                assert np.isfinite(list(part.values())).all()
    last = stream(estimator, run, shift=now + 5)[-1]
    assert last.state["x"] == pytest.approx(run.states[-1, 0], abs=0.02)
