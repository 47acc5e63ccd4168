"""The estimator node beside drivers that it does not control, over real DDS."""

import signal
import time

import numpy as np
import pytest
from graph import ERROR, LATCHED, OK, STALE, WARN, seconds
from runs import SPRING, SPRING_TRUTH, designed, distance, estimated, recorded, simulated, variant

JointState = pytest.importorskip("sensor_msgs.msg").JointState
qos_profile_sensor_data = pytest.importorskip("rclpy.qos").qos_profile_sensor_data
std_msgs = pytest.importorskip("std_msgs.msg")


def test_late_lossy_best_effort_outputs_among_other_joints(graph):
    wiring = {"outputs.y.topic": "joint_states", "outputs.y.field": "'position[arm/joint]'"}
    graph.start("estimator", designed("two_state"), wiring)
    parameters, run = graph.listen("adaptive_observer/parameters"), simulated("two_state", 20.5)
    driver = graph.drive(run, "rough")
    graph.converged()
    assert 0.02 < float(graph.value("signals", "joint_states delay (s)")) < 0.2
    states, ages = [], []
    listener = graph.node.create_subscription(
        JointState,
        "adaptive_observer/state",
        lambda m: (states.append(m), ages.append(time.time() - seconds(m))),
        1,
    )
    graph.until(lambda: len(states) > 300)
    graph.node.destroy_subscription(listener)
    graph.until(lambda: driver.poll() is not None)
    assert distance(parameters[-1].position) < 0.02
    # Stamped at the present, and right for that moment; the state of 30 ms before would be 0.03 off.
    assert 0 <= min(ages) < 0.01
    start = float(driver.log.read_text().split()[-1])
    errors = [m.position[0] - np.interp(seconds(m) - start, run.t, run.states[:, 0]) for m in states]
    assert np.median(np.abs(errors)) < 2e-3


def test_emps_in_real_time_agrees_with_the_offline_estimate(graph):
    run = recorded("emps/train.csv", 2)
    offline = estimated(designed("emps"), run).traces[-1].belief
    wiring = {"outputs.position.field": "'position[axis]'", "inputs.force.field": "'effort[axis]'"}
    wiring |= {"outputs.position.topic": "joint_states", "inputs.force.topic": "joint_states"}
    graph.start("estimator", designed("emps"), wiring)
    parameters = graph.listen("adaptive_observer/parameters")
    driver = graph.drive(run, "axis")
    graph.until(lambda: driver.poll() is not None)
    graph.status("signals", STALE, "No current outputs")
    assert np.all(
        np.abs(parameters[-1].position - offline.values) < np.maximum(0.01 * abs(offline.values), offline.std)
    )


def test_another_clock_other_units_and_a_command_without_a_header(graph):
    wiring = {"outputs.y.topic": "pose", "outputs.y.field": "pose.position.z", "outputs.y.scale": "1e-3"}
    graph.start(
        "estimator", designed(SPRING), wiring | {"inputs.u.topic": "cmd_vel", "inputs.u.field": "linear.x"}
    )
    graph.drive(simulated(SPRING, 60, {"simulation.inputs.u": "6*sign(sin(1.3*t + 0.1))"}), "foreign")
    graph.status("signals", WARN, "another clock")
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.05)


def test_messages_without_stamps_then_a_stall_then_silence(graph):
    node = graph.start("estimator", designed(SPRING))
    states = graph.listen("adaptive_observer/state", qos=10)
    # Without stamps, the driver's own lateness is noise that depends on the machine's load. So this checks
    # that the state follows, and leaves the parameters' accuracy to the tests with stamped outputs.
    run = simulated(SPRING, 300)
    driver = graph.drive(run, "plain")
    graph.status("signals", WARN, "stamps are zero")
    graph.until(lambda: len(states) > 100)
    node.send_signal(signal.SIGSTOP)
    resume = time.monotonic() + 0.7
    graph.until(lambda: time.monotonic() > resume)
    node.send_signal(signal.SIGCONT)
    graph.status("timing", WARN, "stalled")
    resumed = len(states)
    graph.until(lambda: len(states) > resumed + 100)
    outputs = graph.listen("output", qos=1)
    graph.until(
        lambda: outputs and abs(y := outputs[-1].position[0]) > 0.8 and abs(states[-1].position[0] - y) < 0.05
    )
    driver.terminate()
    graph.status("signals", STALE, "No current outputs")
    graph.status("signals", STALE)
    published = len(states)
    graph.status("signals", STALE)
    assert len(states) == published
    graph.drive(run, "plain")
    graph.until(lambda: len(states) > published + 10)
    assert np.isfinite([message.position for message in states]).all()
    assert node.log.read_text().count("output: its stamps are zero") == 1


def test_it_says_what_it_waits_for(graph):
    node = graph.start("estimator", designed(SPRING), {"inputs.u.type": "std_msgs/Float64MultiArray"})
    graph.status("signals", STALE, "Nothing has been received on output")
    outputs = graph.node.create_publisher(JointState, "output", 10)
    inputs = graph.node.create_publisher(std_msgs.Float64MultiArray, "input", 10)
    timer = graph.node.create_timer(
        0.02,
        lambda: (
            outputs.publish(JointState(name=["elbow"], position=[1.0])),
            inputs.publish(std_msgs.Float64MultiArray(data=[1.0, 2.0])),
        ),
    )
    assert "inputs.u" in graph.status("signals", ERROR, "elbow").message
    graph.node.destroy_timer(timer)
    graph.node.destroy_publisher(inputs)
    graph.node.create_publisher(std_msgs.String, "input", 10)
    graph.status("signals", ERROR, "published as std_msgs/msg/String")
    assert node.poll() is None


def test_simulated_time_that_is_silent_then_runs_then_starts_again(graph):
    graph.start("estimator", designed(SPRING), {"use_sim_time": True})
    graph.status("timing", STALE, "/clock is silent")
    faults = {"simulation.delay": 0.03, "simulation.jitter": 0.01, "simulation.loss": 0.05}
    settings = {
        "publish_clock": True,
        "speed": 3,
        "start_timeout": 100,
        "simulation.quantisation.y": 1e-3,
        **faults,
    }
    outputs = graph.listen("output", qos=100)
    plant = graph.start("plant_simulator", designed(SPRING), settings)
    learned = graph.converged()
    assert learned == pytest.approx(SPRING_TRUTH, rel=0.005)
    steps = np.diff([seconds(message) for message in outputs])
    assert (steps < 0).any()  # the jitter is more than a sample
    assert len(outputs) < 0.98 * 100 * seconds(outputs[-1])
    assert all(abs(m.position[0] * 1e3 - round(m.position[0] * 1e3)) < 1e-6 for m in outputs)
    plant.terminate()
    graph.status("timing", STALE)
    states, parameters = (
        graph.listen("adaptive_observer/state", qos=1),
        graph.listen("adaptive_observer/parameters"),
    )
    graph.start("plant_simulator", designed(SPRING), settings)
    graph.status("signals", WARN, "back in time")
    assert min(map(seconds, states)) < 4
    assert parameters[-1].position == pytest.approx(learned, rel=0.005)
    graph.status("certificate", OK)


def test_a_latched_command_is_taken_at_the_start_and_never_again(graph):
    wiring = {"inputs.u.topic": "force", "outputs.y.type": "sensor_msgs/JointState"}
    latched = graph.node.create_publisher(std_msgs.Float64, "force", LATCHED)
    latched.publish(std_msgs.Float64(data=-1.0))
    graph.start("estimator", variant(SPRING, {"derived.force": "u"}), wiring)
    outputs = graph.node.create_publisher(JointState, "output", 10)
    graph.node.create_timer(0.02, lambda: outputs.publish(JointState(name=["y"], position=[0.0])))
    derived = graph.listen("adaptive_observer/derived", qos=1)
    graph.until(lambda: derived and derived[-1].position[0] == -1)
    passing = graph.node.create_publisher(std_msgs.Float64, "force", qos_profile_sensor_data)
    graph.until(lambda: passing.publish(std_msgs.Float64(data=1.0)) or derived[-1].position[0] == 1)
    graph.until(lambda: graph.node.count_subscribers(f"{graph.namespace}/force") == 1)
    graph.node.destroy_publisher(passing)
    graph.until(lambda: graph.node.count_subscribers(f"{graph.namespace}/force") == 2)
    for _ in range(2):
        graph.status("signals")
    assert derived[-1].position[0] == 1


def test_a_slow_clock_does_not_misdate_a_command_without_a_header(graph):
    wiring = {"inputs.u.topic": "cmd_vel", "inputs.u.field": "linear.x", "use_sim_time": True}
    graph.start("estimator", designed(SPRING), wiring)
    graph.drive(simulated(SPRING, 100, {"simulation.inputs.u": "6*sign(sin(2.3*t + 0.1))"}), "gazebo")
    # Dated at the last tick, each command would be up to ten samples early.
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.05)
    assert "another clock" not in graph.status("signals").message
