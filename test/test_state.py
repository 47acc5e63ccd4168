"""The published state: its fitted noise, its delays, and its answer to a surprise."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from runs import SPRING, designed, estimated, simulated, stream, variant, write_table
from scipy.signal import lfilter

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.estimation.noise_summary import noise_summary

BASE = """
sample_rate: 50
states:
  x: {range: [-300, 300]}
  y: {range: [-300, 300]}
  yaw: {range: [-3.2, 3.2]}
  left: {range: [-3, 3]}
  right: {range: [-3, 3]}
inputs: {left_command: {range: [-3, 3]}, right_command: {range: [-3, 3]}}
parameters: {lag: {range: [0.05, 1]}, track: {range: [0.3, 1]}}
dynamics:
  x: (left + right)/2*cos(yaw)
  y: (left + right)/2*sin(yaw)
  yaw: (right - left)/track
  left: (left_command - left)/lag
  right: (right_command - right)/lag
outputs:
  left_speed: left
  right_speed: right
  gyro: (right - left)/track
  east: x
  north: y
  heading: {equation: yaw, angle: true}
observer: {certify: false}
"""
DRIFTING = """
sample_rate: 20
states:
  x: {range: [-1000, 1000]}
  y: {range: [-1000, 1000]}
  drift_x: {range: [-2, 2]}
  drift_y: {range: [-2, 2]}
inputs: {speed: {range: [0, 5]}, course: {range: [-4, 4]}}
parameters: {gain: {range: [0.5, 2]}}
dynamics:
  x: gain*speed*cos(course) + drift_x
  y: gain*speed*sin(course) + drift_y
  drift_x: 0
  drift_y: 0
outputs: {east: x, north: y}
observer: {certify: false}
simulation:
  parameters: {gain: 1.1}
  initial: {x: 0, y: 0, drift_x: 0.4, drift_y: -0.3}
  inputs: {speed: 2 + sin(0.2*t), course: 3*sin(0.05*t)}
  noise: {east: 0.3, north: 0.3}
"""
STICKING = """
sample_rate: 100
states: {x: {range: [-3, 3]}, v: {range: [-5, 5]}}
inputs: {u: {range: [-10, 10]}}
parameters: {mass: {range: [0.5, 5]}, viscous: {range: [0, 5]}, coulomb: {range: [0, 5]}}
dynamics: {x: v, v: (u - 3*x - viscous*v - coulomb*sign(v))/mass}
outputs: {y: x}
observer: {certify: false}
simulation:
  parameters: {mass: 1, viscous: 1, coulomb: 2}
  initial: {x: 0, v: 0}
  inputs: {u: 2.5*sin(0.7*t) + 1.5*sin(2.3*t)}
  noise: {y: 1e-3}
"""


def rms(errors):
    return np.sqrt(np.mean(errors**2, axis=0))


def noise_of(result):
    return noise_summary(result.estimator.model, result.learned)


def shaken(force, noise=1e-3):
    """The spring, with a force in each step that the log does not show."""
    commands = simulated(SPRING, (len(force) - 1) / 100).values[:, 0]
    rates = np.array([[0, 1, 0], [-5, -0.75, 0.5], [0, 0, 0]])
    step = np.linalg.matrix_power(np.eye(3) + 1e-7 * rates, 100_000)
    states = [np.array([0.5, 0])]
    for u in (commands + force)[:-1]:
        states.append((step @ [*states[-1], u])[:2])
    states = np.array(states)
    measured = states[:, 0] + noise * np.random.default_rng(1).standard_normal(len(force))
    return SimpleNamespace(t=np.arange(len(force)) / 100, values=np.c_[commands, measured], states=states)


@pytest.fixture(scope="module")
def gusts():
    """A force of 1 N that stays alike for half a second."""
    pole = np.exp(-0.01 / 0.5)
    return shaken(lfilter([np.sqrt(1 - pole**2)], [1, -pole], np.random.default_rng(0).standard_normal(4001)))


def test_an_exact_model_has_only_its_sensors_noise():
    noise = noise_of(estimated(designed(SPRING), simulated(SPRING, 10)))
    assert noise["outputs"]["y"] == {"std": pytest.approx(1e-3, rel=0.1), "disturbance": None}
    assert noise["states"] == {name: {"std": 0, "disturbance": None} for name in ("x", "v")}


def test_a_hidden_speed_is_published_before_the_first_samples_are_past_the_horizon():
    run = simulated(SPRING, 1, {"simulation.initial.v": 3})
    estimates = stream(Estimator(designed(SPRING)), run, slice(15))
    assert estimates[-1].state["v"] == pytest.approx(run.states[14, 1], abs=0.3)


@pytest.mark.slow
def test_a_force_that_lasts_is_found_as_a_disturbance_and_the_speed_is_honest(gusts):
    result = estimated(designed(SPRING), gusts)
    noise = noise_of(result)
    assert noise["outputs"]["y"]["std"] == pytest.approx(1e-3, rel=0.1)
    assert noise["states"]["v"]["disturbance"]["std"] == pytest.approx(1 / 2, rel=0.25)  # over the mass
    assert noise["states"]["v"]["disturbance"]["correlation_time"] == pytest.approx(0.5, rel=0.5)
    errors = (result.state - gusts.states)[2000:]
    assert np.all(np.abs(np.mean(np.abs(errors) < 2 * result.state_std[2000:], axis=0) - 0.95) < 0.04)
    assert rms(errors)[0] < 1e-3


@pytest.mark.slow
def test_the_summary_and_the_report_show_the_noise(gusts, estimate):
    Path("model.yaml").write_text(SPRING)
    log = write_table("log.csv", designed(SPRING).model, gusts)
    disturbance = estimate("model.yaml", log, "--report", "r.html")["noise"]["states"]["v"]["disturbance"]
    assert disturbance["std"] == pytest.approx(1 / 2, rel=0.25)
    row = Path("r.html").read_text().partition("Equation of v</th>")[2].partition("</tr>")[0]
    assert f"<td>{disturbance['std']:.2g}</td>" in row


@pytest.mark.slow
def test_a_white_force_is_found_as_process_noise():
    run = shaken(10 * np.random.default_rng(0).standard_normal(3001))
    per_root_second = 10 / 2 * np.sqrt(0.01)
    noise = noise_of(estimated(designed(SPRING), run))
    assert noise["states"]["v"]["std"] == pytest.approx(per_root_second, rel=0.2)


@pytest.mark.slow
def test_declared_noises_hold_on_a_rough_model(gusts):
    declared = {"outputs.y.noise": 2e-4, "states.v.process_noise": 0.03}
    noise = noise_of(estimated(variant(SPRING, declared), gusts))
    assert noise["outputs"]["y"]["std"] == pytest.approx(2e-4)
    assert noise["states"]["v"] == {"std": pytest.approx(0.03), "disturbance": None}


@pytest.mark.slow
def test_a_model_without_parameters_gets_its_noise_too(gusts):
    known = {"mass": 2, "stiffness": 10, "damping": 1.5}
    text = variant(SPRING, {"parameters": None, "simulation": None, "constants": known}).model.text
    result = estimated(designed(text), gusts)
    assert noise_of(result)["states"]["v"]["disturbance"]["std"] == pytest.approx(1 / 2, rel=0.25)


@pytest.mark.slow
def test_the_fitted_noise_outlives_a_restart(gusts, tmp_path):
    before = estimated(designed(SPRING), gusts)
    before.estimator.save(tmp_path / "state")
    after = Estimator(designed(SPRING))
    after.resume(tmp_path / "state")
    assert noise_summary(after.model, after.learned) == noise_of(before)
    speeds = [estimate.state["v"] for estimate in stream(after, gusts, slice(2000, 2100))]
    assert rms((speeds - gusts.states[2000:2100, 1])[1:]) < 0.1
    assert speeds[50:] == pytest.approx(before.state[2050:2100, 1], abs=0.01)


@pytest.mark.slow
def test_the_state_allows_for_an_adopted_delay_live_and_on_a_recording():
    run = simulated(SPRING, 22)
    run.t, run.states = run.t[:-5], run.states[:-5]
    run.values = np.c_[run.values[5:, 0], run.values[:-5, 1]]
    result = estimated(designed(SPRING), run)
    (delay,) = result.learned.effects
    assert delay.adopted and delay.value == pytest.approx(0.05, abs=1e-3)
    # Inputs that acted at their stamps would put the speed off by a tenth.
    assert np.all(rms((result.state - run.states)[-400:]) < [3e-4, 1e-3])
    live = stream(Estimator(designed(SPRING)), run)[-400:]
    assert [estimate.state["v"] for estimate in live] == pytest.approx(result.state[-400:, 1], abs=1e-4)


@pytest.mark.slow
def test_a_sensor_that_becomes_noisier_is_trusted_less_within_a_second(gusts):
    values = gusts.values.copy()
    values[3000:, 1] += 0.02 * np.random.default_rng(2).standard_normal(1001)
    result = estimated(designed(SPRING), SimpleNamespace(t=gusts.t, values=values))
    errors = (result.state - gusts.states)[3100:3300]
    assert np.all(rms(errors) < [0.012, 0.15])  # a difference of two samples would be off by 2.8
    assert np.mean(np.abs(errors) < 2 * result.state_std[3100:3300]) > 0.85


@pytest.mark.slow
def test_an_encoder_that_begins_quite_still_is_followed_from_its_first_count():
    moving = "(1 + sign(t - 15))/2*(6*sin(1.1*t) + 5*sin(3.7*t) + 4*sin(7.9*t))"
    truth = {"simulation.inputs.u": moving, "simulation.initial.x": 0, "definitions.extra": "-x^3"}
    run = simulated(SPRING, 30, truth)
    run.values[:, 1] = np.round(run.states[:, 0] / 0.002) * 0.002
    result = estimated(designed(SPRING.replace("[-3, 3]", "[-300, 300]")), run)
    assert np.abs(result.state - run.states)[:, 0].max() < 0.01
    assert "unexcited" not in result.learned.status


@pytest.mark.slow
@pytest.mark.parametrize("declared", ["", ", noise: 0.4"])
def test_an_accelerometers_noise_becomes_the_process_noise_of_a_speed(declared):
    text = f"""
    sample_rate: 100
    states: {{z: {{range: [-50, 50]}}, v: {{range: [-10, 10]}}, bias: {{range: [-1, 1]}}}}
    inputs: {{a: {{range: [-10, 10]{declared}}}}}
    dynamics: {{z: v, v: a - bias, bias: 0}}
    outputs: {{barometer: z}}
    """
    t = np.arange(8000) / 100
    true = np.c_[2 * np.sin(t), 2 * np.cos(t)]
    errors, deviations = [], []
    for seed in range(4):  # an error lasts for seconds, so one run has too few
        noise = [0.4, 0.3] * np.random.default_rng(seed).standard_normal((8000, 2))
        measured = np.c_[0.2 - 2 * np.sin(t + 0.005), true[:, 0]] + noise
        measured[np.arange(8000) % 4 != 0, 1] = np.nan
        result = estimated(designed(text), SimpleNamespace(t=t, values=measured))
        errors.append((result.state[:, :2] - true)[4000:])
        deviations.append(result.state_std[4000:, :2])
    assert np.all(rms(np.vstack(errors)) < 0.1)
    assert np.mean(np.abs(errors) < 2 * np.array(deviations)) > 0.85


def driven(event, seconds):
    """A base at 2 m/s, to which `event` happens for so many seconds from t = 20.3 s."""
    t = np.arange(round(50 * (25 + seconds)) + 1) / 50
    turn = 0.08 * np.sin(0.31 * t) + 0.05 * np.sin(1.3 * t)
    commands = 2 + 0.2 * np.sin(0.7 * t)[:, None] + np.c_[-turn, turn]
    during = (t >= 20.3) & (t < 20.3 + seconds)
    # By event: the wheels' speed, and the ground's, as multiples of what they would have been.
    turning, gripping = {"stopped": (0, 0), "blocked": (1, 0), "spinning": (1.5, 1)}[event]
    pose, wheels = np.array([0, 0, 0.7]), np.array([2.0, 2.0])
    states, outputs = [], []
    for command, now in zip(commands, during, strict=True):
        measured, ground = (turning * wheels, gripping * wheels) if now else (wheels, wheels)
        states.append([*pose, *measured])
        outputs.append([*measured, (ground[1] - ground[0]) / 0.5, *pose])
        following = command + (wheels - command) * np.exp(-0.02 / 0.2)
        left, right = (wheels + following) / 2 * (gripping if now else 1)
        yaw = pose[2] + 0.01 * (right - left) / 0.5
        pose = pose + 0.02 * np.array([np.cos(yaw), np.sin(yaw), 0]) * (left + right) / 2
        pose[2] += 0.02 * (right - left) / 0.5
        wheels = following
    noise = [0.02, 0.02, 0.01, 0.05, 0.05, 0.02] * np.random.default_rng(0).standard_normal((len(t), 6))
    outputs = outputs + noise
    outputs[np.arange(len(t)) % 50 != 0, 3:] = np.nan
    return SimpleNamespace(t=t, values=np.c_[commands, outputs], states=np.array(states), during=during)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "seconds", "unseen_speed"), [("stopped", 10, 0), ("blocked", 10, 2.2), ("spinning", 3, 1.1)]
)
def test_a_base_that_is_surprised_keeps_an_honest_position(event, seconds, unseen_speed):
    run = driven(event, seconds)
    result = estimated(designed(BASE), run)
    errors, deviations = (result.state - run.states)[:, :2], result.state_std[:, :2]
    assert deviations[run.t > 10].max() < 3
    # Nothing can know of an error until the next pose, a second later.
    assert np.hypot(*errors[run.t > 10].T).max() < unseen_speed + 0.2
    known = run.during & (run.t >= 21)
    assert np.mean(np.abs(errors[known]) < 2 * deviations[known]) > 0.85


@pytest.mark.slow
def test_wheels_that_stop_leave_the_position_about_as_certain_as_a_pose():
    run = driven("stopped", 10)
    result = estimated(designed(BASE), run)
    assert result.state_std[run.during & (run.t >= 21), :2].max() < 2 * 0.05


@pytest.mark.slow
def test_the_width_of_a_positions_range_changes_no_error_bar():
    run = driven("spinning", 3)
    narrow, wide = (estimated(designed(text), run) for text in (BASE, BASE.replace("300", "1e7")))
    np.testing.assert_allclose(wide.state_std[run.t > 10], narrow.state_std[run.t > 10], rtol=0.2)


def best_positions(run):
    """Of a Kalman filter for DRIFTING that has the true noise, and the gain as one more state."""
    x, P = np.array([0, 0, 0, 0, 1.25]), np.diag([1e6, 1e6, 4, 4, 0.5])
    positions = []
    for speed, course, *fix in run.values:
        if not np.isnan(fix[0]):
            gain = P[:, :2] @ np.linalg.inv(P[:2, :2] + 0.3**2 * np.eye(2))
            x, P = x + gain @ (fix - x[:2]), P - gain @ P[:2]
        positions.append(x[:2])
        F = np.eye(5)
        F[:2, 2:] = 0.05 * np.array([[1, 0, speed * np.cos(course)], [0, 1, speed * np.sin(course)]])
        x, P = F @ x, F @ P @ F.T
    return np.array(positions)


@pytest.mark.slow
def test_a_drift_in_constant_states_is_as_good_as_with_the_true_noise():
    ours, best = [], []
    for seed in range(6):
        run = simulated(DRIFTING, 200, seed=seed)
        run.values[np.arange(len(run.t)) % 20 != 0, 2:] = np.nan
        result = estimated(designed(DRIFTING), run)
        assert not result.estimator.problems()
        ours.append((result.state[:, :2] - run.states[:, :2])[2000:])
        best.append((best_positions(run) - run.states[:, :2])[2000:])
    assert rms(np.ravel(ours)) < 1.2 * rms(np.ravel(best))


@pytest.mark.parametrize("speed", ["v", "0.3*v/mass"])
def test_a_load_below_the_friction_moves_nothing_in_the_simulator(speed):
    run = simulated(STICKING.replace("sign(v)", f"sign({speed})"), 5, {"simulation.inputs.u": "1.9*sin(t)"})
    assert np.abs(run.states).max() < 1e-12


def finely_stepped(phase):
    """STICKING in steps that are 40 times finer, each of which ends at rest if it would pass through it."""
    t = np.arange(3001) / 100
    commands = 2.5 * np.sin(0.7 * t + phase) + 1.5 * np.sin(2.3 * t)
    x, v, h, states = 0.0, 0.0, 0.01 / 40, []
    for u in commands.tolist():
        states.append((x, v))
        for _ in range(40):
            drive = u - 3 * x - v
            if v == 0 and abs(drive) < 2:
                continue
            direction = 1 if (v or drive) > 0 else -1
            rate = drive - 2 * direction
            following = v + h * (rate - h / 2 * (3 * v + rate))
            following = following if following * direction > 0 else 0.0
            x, v = x + h * (v + following) / 2, following
    states = np.array(states)
    measured = states[:, 0] + 1e-3 * np.random.default_rng(phase).standard_normal(len(t))
    return SimpleNamespace(t=t, values=np.c_[commands, measured], states=states)


@pytest.mark.slow
def test_friction_that_sticks_has_honest_error_bars():
    runs = [finely_stepped(phase) for phase in range(3)]
    results = [estimated(designed(STICKING), run) for run in runs]
    assert np.mean(runs[0].states[:, 1] == 0) > 0.3
    errors = np.vstack(
        [(result.state - run.states)[1500:] for result, run in zip(results, runs, strict=True)]
    )
    deviations = np.vstack([result.state_std[1500:] for result in results])
    assert np.all(np.mean(np.abs(errors) < 2 * deviations, axis=0) > 0.85)
    assert np.all(np.median(deviations, axis=0) < 3 * rms(errors))
    assert np.all(rms(errors) < 3e-4)
