"""Samples that are no measurement, and signals that are misread. The plant is speed' = 4·u − 5·speed."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reading import read
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from runs import designed, estimated, simulated, stream, variant
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter

from ros_adaptive_observer import Estimator, InputError, estimate, load_model
from ros_adaptive_observer.estimation.screening.faults import Cause, Fault, Rule
from ros_adaptive_observer.estimation.screening.recording import faults_in
from ros_adaptive_observer.estimation.screening.screen import Screen
from ros_adaptive_observer.model.identity import model_hash
from ros_adaptive_observer.model.loader import edit_model, parse_model
from ros_adaptive_observer.model.valid import Valid

MOTOR = """
sample_rate: 100
states: {speed: {range: [-3, 3]}}
inputs: {u: {range: [-2, 2]}}
parameters: {gain: {range: [0.5, 20]}, a: {range: [0.5, 30]}}
dynamics: {speed: gain*u - a*speed}
outputs: {y: {equation: speed}}
"""
SHAFT = """
sample_rate: 100
states: {angle: {range: [-30, 30]}, speed: {range: [-60, 60]}}
inputs: {u: {range: [-2, 2]}}
parameters: {gain: {range: [5, 200]}, a: {range: [0.5, 30]}}
dynamics: {angle: speed, speed: gain*u - a*speed}
outputs: {y: {equation: angle}}
observer: {certify: false}
"""
TRUTH = [4, 5]
INPUT, OUTPUT = 0, 1
ROWS = np.arange(2400)
T = ROWS / 100
STEPS = np.repeat(np.random.default_rng(0).uniform(-1, 1, 96), 25)
WAVES = 0.6 * np.sin(2.3 * T) + 0.4 * np.sin(7.1 * T)
NOISE = 0.002 * np.random.default_rng(1).standard_normal(len(T))
NOW_AND_THEN = ROWS % 170 >= 130
SCATTERED = np.random.default_rng(2).random(len(T)) < 0.1
DECAY = math.exp(-5 / 100)


def response(u):
    return lfilter([0, 4 / 5 * (1 - DECAY)], [1, -DECAY], u)


def frozen(values):
    return values[np.maximum.accumulate(np.where(NOW_AND_THEN, 0, ROWS))]


def counted(values, size):
    return np.round(values / size) * size


def on_change(values):
    return np.where(np.diff(values, prepend=np.inf) != 0, values, np.nan)


def against_a_stop(u, stop):
    speeds = [0.0]
    for command in u[:-1]:
        speeds.append(min(DECAY * speeds[-1] + 4 / 5 * (1 - DECAY) * command, stop))
    return np.array(speeds)


SPEED = response(STEPS) + NOISE
SWINGS = response(WAVES) + NOISE
SHAFT_INPUT = 1 + 0.75 * STEPS
ANGLE = cumulative_trapezoid(response(20 * SHAFT_INPUT), T, initial=0)


def run_of(u=STEPS, y=SPEED):
    return SimpleNamespace(t=T, values=np.column_stack([u, y]))


def summary_of(u, y, model=MOTOR, changes=None, **options):
    return estimate(variant(model, changes or {}), {"t": T, "u": u, "y": y}, **options).summary


def of_each(summary, key):
    return [parameter[key] for parameter in summary["parameters"].values()]


# Faults that a rule mends.

LATE = np.where(T < 3, 0, STEPS)
SLOWING = np.sin(14 * np.log(1 + T))
MENDED = {
    "failed reads": (STEPS, np.where(SCATTERED, 0, SPEED), "y", "`outputs.y.valid: {not: [0]}`"),
    "a code within the range": (STEPS, np.where(NOW_AND_THEN, 2.55, SPEED), "y", "exactly 2.55"),
    "an error code": (STEPS, np.where(NOW_AND_THEN, -127, SPEED), "y", "exactly -127"),
    "clips": (STEPS, np.clip(SPEED, -0.3, 0.4), "y", "limit of -0.3, 0.4"),
    "a coarse sensor clips": (WAVES, counted(np.minimum(SWINGS, 0.3), 0.01), "y", "limit of 0.3"),
    "clips for ever longer": (SLOWING, np.maximum(response(SLOWING) + NOISE, -0.1), "y", "limit of -0.1"),
    "freezes": (STEPS, frozen(SPEED), "y", "freezes"),
    "logged on change": (STEPS, on_change(counted(SPEED, 0.05)), "y", "only when it changes"),
    "failed reads of an input": (np.where(SCATTERED, 0, STEPS), SPEED, "u", "exactly 0"),
    "an input's error code": (np.where(NOW_AND_THEN, -999, STEPS), SPEED, "u", "exactly -999"),
    "a code before the input moves": (
        np.where((T > 1) & (T < 1.5), -999, LATE),
        response(LATE) + NOISE,
        "u",
        "-999",
    ),
    "an input dies": (np.where(T > 15, -999, STEPS), SPEED, "u", "exactly -999"),
    "an input clips": (np.clip(WAVES, -0.6, 0.6), SWINGS, "u", "limit of -0.6, 0.6"),
    "an input freezes": (frozen(WAVES), SWINGS, "u", "freezes"),
    "an input is NaN": (np.where(NOW_AND_THEN, np.nan, STEPS), SPEED, "u", "NaN or missing"),
    "an input is unsigned": (STEPS % 65.536, SPEED, "u", "read as unsigned"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", MENDED)
def test_the_remaining_samples_give_the_truth(case):
    u, y, signal, words = MENDED[case]
    summary = summary_of(u, y)
    assert of_each(summary, "value") == pytest.approx(TRUTH, rel=0.02)
    assert words in summary["problems"][f"invalid_samples {signal}"]
    assert [key for key in summary["problems"] if key.startswith("invalid")] == [f"invalid_samples {signal}"]
    assert "widen" not in str(summary).lower()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["failed reads", "logged on change", "an input is NaN"])
def test_a_fault_is_found_live_and_what_it_taught_is_taken_back(case):
    u, y, signal, words = MENDED[case]
    live = Estimator(designed(MOTOR))
    estimates = stream(live, run_of(u, y), slice(1800))
    assert words in live.problems()[f"invalid_samples {signal}"]
    assert set(estimates[-1].status.values()) == {"converged"}
    for one in estimates:
        if "converged" in one.status.values():
            assert list(one.parameters.values()) == pytest.approx(TRUTH, rel=0.02)


@pytest.mark.slow
def test_an_error_code_never_reaches_the_state_once_it_has_repeated():
    result = estimated(designed(MOTOR), run_of(y=np.where(NOW_AND_THEN, -127, SPEED)))
    errors = result.state[:, 0] - np.interp(result.t, T, SPEED)
    assert np.abs(errors[result.t > 4]).max() < 0.02


@pytest.mark.slow
def test_a_fault_that_begins_late_keeps_what_was_learned():
    result = estimated(designed(MOTOR), run_of(y=np.where(SCATTERED & (T > 16), 0, SPEED)))
    assert "invalid_samples y" in result.estimator.problems()
    assert np.abs(result.history[900:] / TRUTH - 1).max() < 0.01


@pytest.mark.slow
def test_an_output_is_not_compared_with_an_input_that_failed_to_be_read():
    changes = {"outputs.y.equation": "speed + 2*u", "inputs.u.valid": {"not": [0]}}
    model = edit_model(parse_model(MOTOR + "observer: {certify: false}"), changes)
    columns = {"t": T, "u": np.where(SCATTERED, 0, WAVES), "y": SWINGS + 2 * WAVES}
    summary = estimate(model, columns).summary
    assert of_each(summary, "value") == pytest.approx(TRUTH, rel=0.01)
    assert summary["model_error"]["y"] < 2


# Faults that are only named.

NAMED = {
    "degrees": (MOTOR, STEPS, np.degrees(SPEED), "unit y", "0.0174533 for degrees"),
    "kelvin": (MOTOR, STEPS, SPEED + 273.15, "unit y", "`outputs.y.offset`"),
    "thousandths of an input": (MOTOR, 1000 * STEPS, SPEED, "unit u", "0.001 for thousandths"),
    "no sign": (MOTOR, STEPS, np.abs(SPEED), "invalid_samples y", "`outputs.y.equation: abs(speed)`"),
    "a turn": (SHAFT, SHAFT_INPUT, ANGLE % (2 * math.pi), "wraps y", "`outputs.y.angle: true`"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", NAMED)
def test_a_misread_signal_is_named_and_no_wider_range_is_advised(case):
    model, u, y, key, words = NAMED[case]
    summary = summary_of(u, y, model)
    assert words in summary["problems"][key]
    truth = TRUTH if model is MOTOR else [80, 5]
    is_right = of_each(summary, "value") == pytest.approx(truth, rel=0.02)
    assert is_right or "converged" not in of_each(summary, "status")
    assert "widen" not in str(summary).lower()


@pytest.mark.slow
def test_a_wider_range_for_the_gain_does_not_make_degrees_converge():
    model = MOTOR.replace("[0.5, 20]", "[0.5, 500]") + "observer: {certify: false}"
    assert of_each(summary_of(STEPS, np.degrees(SPEED), model), "status") == ["misfit", "misfit"]


@pytest.mark.parametrize("scale", [0.001, 1])
def test_a_counter_wraps_whether_the_model_or_the_driver_scales_it(scale):
    model = edit_model(parse_model(SHAFT), {"outputs.y.scale": scale})
    counts = np.round(1000 * ANGLE) % 2**16
    (fault,) = faults_in(model, [(T, np.column_stack([SHAFT_INPUT, 0.001 * counts]))])
    assert (fault.cause, fault.figures) == (Cause.WRAPS, pytest.approx((65.536,), rel=1e-3))


def test_a_freeze_at_the_highest_value_is_no_limit():
    peak = int(SPEED[:1000].argmax())
    y = SPEED.copy()
    y[peak : peak + 60] = y[peak]
    faults = faults_in(designed(MOTOR).model, [(T[:1200], run_of(y=y).values[:1200])])
    assert [fault.cause for fault in faults] == [Cause.FREEZES]


def test_a_negative_value_shows_that_an_output_has_its_sign_after_all():
    model = designed(MOTOR).model
    values = run_of(y=np.where(T < 8, np.abs(SPEED), SPEED)).values
    assert [fault.cause for fault in faults_in(model, [(T[:800], values[:800])])] == [Cause.NO_SIGN]
    assert Cause.NO_SIGN not in [fault.cause for fault in faults_in(model, [(T, values)])]


@pytest.mark.slow
def test_only_the_recording_with_a_fault_is_blamed_and_the_joint_fit_is_spoiled():
    recordings = [{"t": T, "u": WAVES, "y": SWINGS}, {"t": T, "u": STEPS, "y": np.degrees(SPEED)}]
    summary = estimate(designed(MOTOR), recordings).summary
    assert "(2): y seems" in summary["problems"]["unit y"] and "(1)" not in summary["problems"]["unit y"]
    assert of_each(summary, "status") == ["misfit", "misfit"]


# Sound signals that look like those.

RESTS = np.where(ROWS % 400 < 200, STEPS, 0)
SATURATED = np.clip(WAVES, -0.6, 0.6)
SOUND = {
    "no noise": (STEPS, response(STEPS)),
    "a coarse encoder": (STEPS, counted(SPEED, 0.05)),
    "a coarse encoder that rests": (RESTS, counted(response(RESTS), 0.01)),
    "exactly zero at rest": (RESTS, np.where(np.abs(response(RESTS)) < 0.01, 0, response(RESTS) + NOISE)),
    "a hard stop": (STEPS, counted(against_a_stop(STEPS, 0.2), 0.001)),
    "a driver that repeats": (STEPS, SPEED[ROWS // 8 * 8]),
    "the same, behind a switch": (np.sign(STEPS), (response(np.sign(STEPS)) + NOISE)[ROWS // 10 * 10]),
    "a switch that counts the other way": (-2.1 - (STEPS > 0), response(2.1 + (STEPS > 0)) + NOISE),
    "it never reverses": (np.abs(RESTS), response(np.abs(RESTS)) + NOISE),
    "a command that saturates": (SATURATED, response(SATURATED) + NOISE),
    "the same, with a dead band": (SATURATED, response(SATURATED - np.clip(SATURATED, -0.1, 0.1)) + NOISE),
    "stops, under a load": (RESTS, response(RESTS + 0.1 * (RESTS == 0)) + NOISE),
    "a switch": (1.0 * SCATTERED, response(1.0 * SCATTERED) + NOISE),
    "a command that is logged on change": (on_change(STEPS), response(STEPS**3) + NOISE),
    "a measured staircase": (counted(STEPS + NOISE / 2, 0.002), response(STEPS**3) + NOISE),
    "a little outside the range": (3 * STEPS, 3 * SPEED),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", SOUND)
def test_a_sound_recording_has_no_fault(case):
    assert faults_in(designed(MOTOR).model, [(T, run_of(*SOUND[case]).values)]) == []


@pytest.mark.slow
@pytest.mark.parametrize("angle", [ANGLE, 1000 + ANGLE, np.where(T < 9, ANGLE, ANGLE - ANGLE[900])])
def test_a_position_may_travel_far_from_its_range_or_be_reset(angle):
    assert faults_in(parse_model(SHAFT), [(T, np.column_stack([SHAFT_INPUT, angle + NOISE]))]) == []


# The screen alone.

STRETCHES = st.tuples(st.sampled_from([0, 1, -0.3, 40]), st.sampled_from([0, 1]), st.integers(1, 40))
RULES = st.sampled_from(
    [Rule(Valid(codes=(0.0,)), filtered_after=0.105), Rule(repeats=True), Rule(Valid(-1, 0.9))]
)


@given(RULES, st.lists(STRETCHES, min_size=1, max_size=12))
def test_a_rule_leaves_out_the_same_samples_one_by_one_as_in_a_chunk(rule, stretches):
    u = np.concatenate([level + moves * SPEED[k : k + n] for k, (level, moves, n) in enumerate(stretches)])
    t = T[: len(u)]
    live, recorded = (Screen(designed(MOTOR).model, [Fault(INPUT, Cause.CODE, rule=rule)]) for _ in range(2))
    one_by_one = [live.passed(INPUT, *sample) for sample in zip(t.tolist(), u.tolist(), strict=True)]
    at_once = recorded.chunk(t, np.column_stack([u, np.zeros(len(u))]))[:, INPUT]
    np.testing.assert_array_equal(np.array(one_by_one, float), at_once)
    assert live.left_out[INPUT] == recorded.left_out[INPUT] >= np.isnan(at_once).sum()


# `valid`.


@pytest.mark.parametrize(
    ("valid", "passes"),
    [
        ([-100, 200], [True, True, False, False, True]),
        ({"not": [-32.768, 201]}, [True, True, False, True, False]),
    ],
)
def test_valid_applies_before_the_scale_and_to_single_precision(valid, passes):
    changes = {"outputs.y.valid": valid, "outputs.y.scale": -0.01, "outputs.y.offset": 1}
    model = edit_model(parse_model(MOTOR), changes)
    raw = [-100, 200, 201, -101, float(np.float32(-32.768))]
    screen = Screen(model)
    passed = [screen.passed(OUTPUT, t, model.outputs["y"].scaled(one)) for t, one in enumerate(raw)]
    assert [value is not None for value in passed] == passes


@pytest.mark.parametrize(
    ("valid", "message"),
    [
        ("3", "neither a range nor a list of codes"),
        ("[1, 2, 3]", "neither a range nor a list of codes"),
        ("{no: [1]}", "neither a range nor a list of codes"),
        ("[2, 1]", "lower end first"),
        ("[0, high]", "expected a number"),
        ("{not: []}", "the list is empty"),
        ("{not: [nan]}", "expected a number"),
    ],
)
def test_a_malformed_valid_is_refused(valid, message):
    with pytest.raises(InputError, match=rf"outputs\.y\.valid.*{message}"):
        parse_model(MOTOR.replace("equation: speed", f"equation: speed, valid: {valid}"))


def test_valid_is_no_part_of_a_models_identity():
    model = parse_model(MOTOR)
    assert model_hash(edit_model(model, {"inputs.u.valid": [-1, 1]})) == model_hash(model)


@pytest.mark.slow
def test_a_valid_that_leaves_no_sample_is_named_in_the_refusal():
    with pytest.raises(
        InputError, match=r"no valid samples are left\. u has had values that its `valid` rules out"
    ):
        summary_of(STEPS, SPEED, changes={"inputs.u.valid": [5, 6]})


@pytest.mark.slow
def test_validation_leaves_out_what_valid_rules_out():
    y = np.where(SCATTERED, 0, SPEED)
    second = {"t": T, "u": WAVES, "y": np.where(SCATTERED, 0, SWINGS)}
    summary = summary_of(STEPS, y, changes={"outputs.y.valid": {"not": [0]}}, validate=second)
    assert summary["counts"]["invalid_samples"] == SCATTERED.sum()
    assert summary["validation"]["y"]["rmse"] == pytest.approx(0.002, rel=0.2)


# Arms.


@pytest.mark.slow
def test_an_arms_sign_bit_is_not_taken_for_a_reversed_effort():
    run = simulated("six_joint_arm", 11)
    efforts = run.values[:, 12:]
    efforts[:] = np.abs(efforts) + np.where(efforts < 0, 327.68, 0)
    estimator = estimated(designed("six_joint_arm"), run).estimator
    said = " ".join(estimator.problems().values())
    assert "sign in a high bit" in said
    assert "effort_scale" not in said
    assert set(estimator.learned.status) == {"misfit"}
    assert estimator.engine.faults()


@pytest.mark.slow
def test_an_arms_codes_are_left_out():
    name = list(load_model("six_joint_arm").outputs)[-1]
    run = simulated("six_joint_arm", 1)
    run.values[10::20, -1] = 32767
    design = variant("six_joint_arm", {f"outputs.{name}.valid": [-1000, 1000]})
    live = Estimator(design)
    stream(live, run)
    for estimator in (live, estimated(design, run).estimator):
        assert 0 < estimator.engine.samples <= (run.values[:, -1] != 32767).sum()
        assert f"(count: {len(run.t[10::20])})" in estimator.problems()[f"invalid_samples {name}"]


# An Imu.


def imu_bag(path, covariances):
    """A bag with a message on /imu for each first entry of the gyro's covariance."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    types = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    absent = np.array([-1.0, *[0.0] * 8])
    with Writer(path, version=9) as writer:
        connection = writer.add_connection("/imu", "sensor_msgs/msg/Imu", typestore=store)
        for k, first in enumerate(covariances):
            header = types["Header"](types["Time"](100, k * 10**7), "imu")
            vector = types["Vector3"](0.0, 0.0, 0.01 * k)
            level = types["Quaternion"](0.0, 0.0, 0.0, 1.0)
            imu = types["Imu"](header, level, absent, vector, np.full(9, first), vector, np.zeros(9))
            writer.write(connection, 100 * 10**9 + k * 10**7, store.serialize_cdr(imu, "sensor_msgs/msg/Imu"))
    return path


def test_an_imu_field_whose_covariance_begins_with_minus_one_is_no_sample(tmp_path):
    wiring = {"inputs.u.topic": "imu", "inputs.u.field": "linear_acceleration.z"}
    wiring |= {"outputs.y.topic": "imu", "outputs.y.field": "angular_velocity.z"}
    result = read(imu_bag(tmp_path / "some", [0.0] * 40 + [-1.0] * 10), wiring)
    assert np.isnan(result.values).sum(axis=0).tolist() == [0, 10]
    assert "(count: 10)" in result.notes["invalid_samples y"]
    with pytest.raises(InputError, match=r"angular_velocity_covariance\[0\] is -1"):
        read(imu_bag(tmp_path / "all", [-1.0] * 50), wiring)
