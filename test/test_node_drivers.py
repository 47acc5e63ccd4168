"""The estimator node beside drivers that it does not control, over real DDS."""

import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from graph import ERROR, LATCHED, OK, STALE, WARN, rclpy, seconds
from reading import MOTOR
from runs import SPRING, SPRING_TRUTH, designed, distance, estimated, recorded, simulated, variant

JointState = pytest.importorskip("sensor_msgs.msg").JointState
qos_profile_sensor_data = pytest.importorskip("rclpy.qos").qos_profile_sensor_data
DiagnosticArray = pytest.importorskip("diagnostic_msgs.msg").DiagnosticArray
std_msgs = pytest.importorskip("std_msgs.msg")

pytestmark = pytest.mark.slow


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
    offline = estimated(designed("emps"), run).traces[-1].learned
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


@pytest.mark.parametrize("kind", ["delay", "repeats"])
def test_the_node_allows_for_a_delay_and_for_repeats(graph, kind):
    run, rows = simulated(SPRING, 14), np.arange(1401)
    run.values[:, 1] = run.values[np.maximum(rows - 3, 0) if kind == "delay" else rows // 5 * 5, 1]
    wiring = {"outputs.y.field": "'position[axis]'", "inputs.u.field": "'effort[axis]'"}
    wiring |= {"outputs.y.topic": "joint_states", "inputs.u.topic": "joint_states"}
    graph.start("estimator", designed(SPRING), wiring)
    parameters, driver = graph.listen("adaptive_observer/parameters"), graph.drive(run, "axis")
    graph.until(lambda: driver.poll() is not None)
    graph.status(
        "learning", WARN, "inputs.u.delay: 0.0" if kind == "delay" else "outputs.y.skip_repeats: true"
    )
    graph.converged()
    assert parameters[-1].position == pytest.approx(SPRING_TRUTH, rel=0.02)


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


MOTOR_RUN = {
    "simulation.parameters": {"gain": 4, "a": 5},
    "simulation.inputs.u": "0.6*sign(sin(2.3*t + 0.1)) + 0.4*sign(sin(3.7*t + 0.2))",
    "simulation.noise.y": 5e-3,
}


def start_on(graph, middleware, design, name):
    """An estimator whose messages come with just what that middleware of middleware.py says of them."""
    words = graph.words("estimator", design, remap=[f"__node:={name}"])
    script = Path(__file__).with_name("middleware.py")
    return graph.spawn([sys.executable, script, middleware, *words[words.index("estimator") :]])


def test_a_command_is_dated_alike_where_reception_is_the_moment_of_taking(graph):
    # A slow node, so that a command waits long to be taken. Both hear the same messages.
    design, heard = designed(MOTOR.text.replace("sample_rate: 100", "sample_rate: 10")), []
    for middleware in ("installed", "cyclone"):
        start_on(graph, middleware, design, middleware)
        heard.append(graph.listen(f"{middleware}/parameters"))
    graph.until(lambda: all(heard))
    driver = graph.drive(simulated(MOTOR.text, 12, MOTOR_RUN), "commanded", listeners=2)
    graph.until(lambda: driver.poll() is not None)
    for node in ("/installed", "/cyclone"):
        graph.status("signals", STALE, "No current outputs", node)
    assert heard[0][-1].position == pytest.approx([4, 5], rel=0.2)
    assert heard[1][-1].position == pytest.approx(heard[0][-1].position, rel=0.02)


def test_samples_that_come_in_bursts_are_spaced_evenly(graph):
    graph.start("estimator", designed(MOTOR.text))
    parameters = graph.listen("adaptive_observer/parameters")
    graph.drive(simulated(MOTOR.text, 100, MOTOR_RUN), "bunched")
    graph.status("signals", WARN, "spaced evenly")
    graph.converged()
    graph.until(lambda: parameters[-1].position == pytest.approx([4, 5], rel=0.02))


def test_two_publishers_of_one_signal_are_named_and_those_of_other_joints_are_not(graph):
    nodes = ("installed", "humble")
    for name in nodes:
        start_on(graph, name, designed(SPRING), name)
    drivers = {
        name: rclpy.create_node(name, namespace=graph.namespace, context=graph.context) for name in "abc"
    }
    publishers = {
        name: node.create_publisher(JointState, "output", 10) for name, node in drivers.items() if name != "c"
    }
    joints = {"a": "y", "b": "elbow"}

    def publish():
        for name, joint in joints.items():
            publishers[name].publish(JointState(name=[joint], position=[0.0]))

    graph.node.create_timer(0.02, publish)
    for node in nodes:
        graph.status("signals", says="stamps are zero", node=f"/{node}")
    del joints["a"]  # a stall
    graph.status("signals", STALE, node="/installed")
    joints["a"] = "y"
    for node in nodes * 2:
        assert "more than one" not in graph.status("signals", node=f"/{node}").message
    drivers["b"].destroy_publisher(publishers.pop("b"))
    publishers["c"], joints["c"] = drivers["c"].create_publisher(JointState, "output", 10), "y"
    del joints["b"]
    for node in nodes:
        said = graph.status("signals", says="more than one publisher", node=f"/{node}").message
        assert f"y on {graph.namespace}/output" in said
        assert f"{graph.namespace}/a, {graph.namespace}/c." in said


def ever_converged(messages):
    return any(entry.message == "converged" for message in messages for entry in message.status)


def test_nothing_is_learned_while_two_plants_share_the_topics(graph):
    design = designed(SPRING)
    statuses = graph.listen("adaptive_observer/parameter_status", DiagnosticArray)
    graph.pair(design)
    learned = graph.converged()
    other = graph.start(
        "plant_simulator", design, {"simulation.parameters.mass": 3.0}, remap=["__node:=other"]
    )
    graph.status("learning", WARN, "Nothing is learned")
    samples = int(graph.value("signals", "samples"))
    statuses.clear()
    graph.until(lambda: int(graph.value("signals", "samples")) > samples + 1000)
    assert not ever_converged(statuses)
    assert [float(entry.values[0].value) for entry in statuses[-1].status] == pytest.approx(learned, rel=0.01)
    other.terminate()
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.01)


def test_stamps_from_a_slow_simulator_make_nothing_converged(graph):
    wiring = {
        "outputs.y.topic": "joint_states",
        "outputs.y.field": "position[axis]",
        "inputs.u.topic": "joint_states",
        "inputs.u.field": "effort[axis]",
    }
    statuses = graph.listen("adaptive_observer/parameter_status", DiagnosticArray)
    graph.start("estimator", designed(SPRING), wiring)
    run = simulated(SPRING, 14)
    driver = graph.drive(SimpleNamespace(t=run.t / 0.8, values=run.values), "slow")
    assert "use_sim_time" in graph.status("signals", WARN, "0.80 times the speed").message
    graph.until(lambda: driver.poll() is not None)
    assert len(statuses) > 10 and not ever_converged(statuses)


def test_a_state_file_that_cannot_be_written_is_reported_at_the_start(graph):
    (graph.folder / "file").touch()
    settings = {"state_file": graph.folder / "file" / "state", "save_period": 3600}
    node = graph.start("estimator", designed(SPRING), settings)
    graph.status("node", ERROR, "cannot be written")
    assert "cannot be written" in node.log.read_text()


def test_a_code_that_is_declared_as_a_ros_parameter_is_left_out_and_named(graph):
    graph.start("estimator", designed("two_state"), {"outputs.y.valid.not": "[0.0]"})
    run = simulated("two_state", 5)
    run.values[::10, -1] = 0
    graph.drive(run, "plain")
    graph.status("signals", WARN, "y has had values that its `valid` rules out")
    assert 0 < int(graph.value("signals", "invalid_samples")) <= len(run.t[::10])
