"""Running the nodes: topics, services, parameters, the lifecycle, restarts and fleets, over real DDS."""

import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from graph import ERROR, OK, STALE, WARN, DiagnosticArray, JointState, rclpy, seconds
from runs import SPRING, SPRING_TRUTH, designed, variant

from ros_adaptive_observer import Estimator
from ros_adaptive_observer.storage.params_file import params_text
from support import COMMAND, ROOT, run_command

lifecycle = pytest.importorskip("lifecycle_msgs.srv")
rcl = pytest.importorskip("rcl_interfaces.srv")
std_srvs = pytest.importorskip("std_srvs.srv")
Matrix = pytest.importorskip("std_msgs.msg").Float64MultiArray
Parameter = pytest.importorskip("rclpy.parameter").Parameter
Transition = pytest.importorskip("lifecycle_msgs.msg").Transition

KILLS = int(os.environ.get("ADAPTIVE_OBSERVER_KILLS", 5))
START = [2.75, 15.5, 2.5]

pytestmark = pytest.mark.slow


def saved(path):
    estimator = Estimator(designed(SPRING))
    estimator.resume(path)
    return estimator.learned.values


def test_topics_and_services(graph):
    graph.pair(variant(SPRING, {"derived.twice": "2*x"}), speed=3)
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.005)
    names = {"state": ["x", "v"], "state_std": ["x", "v"], "derived": ["twice"], "residuals": ["y"]}
    streams = {name: graph.listen(f"adaptive_observer/{name}", qos=100) for name in names}
    covariance = graph.listen("adaptive_observer/state_covariance", Matrix, 10)
    theta, std = (graph.listen(f"adaptive_observer/{name}") for name in ("parameters", "parameter_std"))
    theta_covariance = graph.listen("adaptive_observer/parameter_covariance", Matrix)
    truth = graph.listen("plant_simulator/true_parameters")
    true_state = graph.listen("plant_simulator/true_state", qos=1)
    graph.until(lambda: all([*streams.values(), covariance, theta, std, theta_covariance, truth, true_state]))
    assert {name: messages[0].name for name, messages in streams.items()} == names
    stamp = graph.until(
        lambda: set.intersection(*({seconds(m) for m in ms} for ms in streams.values()))
    ).pop()
    at = {
        name: next(m.position for m in messages if seconds(m) == stamp) for name, messages in streams.items()
    }
    assert at["derived"][0] == 2 * at["state"][0]
    assert [dimension.size for dimension in covariance[0].layout.dim] == [2, 2]
    # A matrix has no stamp, so its step is found by its value.
    graph.until(
        lambda: any(
            m.position[1] ** 2 == pytest.approx(covariance[-1].data[3], rel=1e-9, abs=0)
            for m in streams["state_std"]
        )
    )
    assert np.sqrt(theta_covariance[-1].data[::4]) == pytest.approx(std[-1].position, rel=0.5)
    assert list(truth[-1].position) == list(SPRING_TRUTH)
    assert graph.status("parameter mass", OK).message == "converged"
    assert float(graph.value("learning", "y filter noise")) == pytest.approx(1e-3, rel=0.3)

    assert graph.call("adaptive_observer/reset", std_srvs.Trigger).success
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.005)
    assert not graph.call("adaptive_observer/save", std_srvs.Trigger).success
    assert graph.call("adaptive_observer/enable_learning", std_srvs.SetBool, data=False).success
    assert graph.call("adaptive_observer/reset_learning", std_srvs.Trigger).success
    graph.status("learning", says="Paused")
    graph.status("parameter mass", WARN, "unexcited")
    assert list(theta[-1].position) == START
    graph.call("adaptive_observer/enable_learning", std_srvs.SetBool, data=True)
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.005)


def test_parameters_of_a_renamed_node(graph):
    settings = {"horizon": 1, "save_period": "1e1", "state_fiel": "x", "outputs.y.scale": 1}
    node = graph.start("estimator", designed(SPRING), settings, remap=["__node:=wrist"])
    assert "Did you mean 'state_file'" in graph.status("node", WARN, "'state_fiel'", node="/wrist").message
    assert node.log.read_text().count("state_fiel") == 1
    names = ["horizon", "save_period", "outputs.y.topic", "model"]
    values = graph.call("wrist/get_parameters", rcl.GetParameters, names=names).values
    assert [value.double_value for value in values[:2]] == [1, 10]
    descriptors = graph.call("wrist/describe_parameters", rcl.DescribeParameters, names=names).descriptors
    assert [descriptor.read_only for descriptor in descriptors] == [False, False, True, True]
    assert all(descriptor.description for descriptor in descriptors)
    assert descriptors[0].floating_point_range[0].to_value == 10
    changes = [
        ("horizon", 2),
        ("horizon", 11),
        ("horizon", "soon"),
        ("outputs.y.topic", "x"),
        ("enable_learning", False),
    ]
    messages = [Parameter(name, value=value).to_parameter_msg() for name, value in changes]
    results = graph.call("wrist/set_parameters", rcl.SetParameters, parameters=messages).results
    assert [result.successful for result in results] == [True, False, False, False, True]
    graph.status("learning", says="Paused", node="/wrist")


@pytest.mark.parametrize(
    ("old", "new", "settings", "code", "says"),
    [
        ("damping*v", "2*damping*v", {}, 2, "design` again"),
        ("gains.L: [", "gains.L: [-", {}, 3, "certificate"),
        ("", "", {"sample_rate": 50}, 2, "the gains depend on this"),
        ("", "", {"outputs.y.topic": "'no spaces'"}, 2, "outputs.y: 'no spaces' is not a valid topic"),
        ("ros__parameters:", "ros__parameters: [", {}, 2, "params file"),
    ],
)
def test_it_refuses_to_start_on_wrong_parameters(graph, old, new, settings, code, says):
    node = graph.start("estimator", params_text(designed(SPRING)).replace(old, new), settings)
    assert node.wait(100) == code
    assert says in node.log.read_text()
    assert "Traceback" not in node.log.read_text()


def test_the_papers_experiment_runs_live_and_says_that_it_is_uncertified(graph):
    graph.pair(designed("two_state_paper"))
    graph.status("certificate", WARN, "not certified")
    parameters = graph.listen("adaptive_observer/parameters")
    truth = [1, -1, -0.5, 0.5]  # each starts at 0
    graph.until(lambda: parameters and list(parameters[-1].position) == pytest.approx(truth, abs=0.1))


def test_a_lifecycle_manager_can_run_it(graph):
    graph.pair(designed(SPRING), {"autostart": False})

    def change(transition):
        request = {"transition": Transition(id=transition)}
        assert graph.call("adaptive_observer/change_state", lifecycle.ChangeState, **request).success

    graph.status("node", STALE, "lifecycle manager")
    assert not graph.call("adaptive_observer/reset", std_srvs.Trigger).success
    states = graph.listen("adaptive_observer/state", qos=1)
    for _ in range(2):
        change(Transition.TRANSITION_CONFIGURE)
        graph.status("node", STALE)
        states.clear()
        graph.status("node", STALE)
        assert not states
        change(Transition.TRANSITION_ACTIVATE)
        graph.until(lambda: states)
        assert graph.call("adaptive_observer/get_state", lifecycle.GetState).current_state.label == "active"
        again = Transition(id=Transition.TRANSITION_CONFIGURE)
        assert not graph.call(
            "adaptive_observer/change_state", lifecycle.ChangeState, transition=again
        ).success
        change(Transition.TRANSITION_DEACTIVATE)
        change(Transition.TRANSITION_CLEANUP)


FAILING_NODE = """
import sys
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.nodes import estimator_node
estimator_node.new_engine = lambda *arguments, **options: {}["a fault of our own"]
sys.exit(main(sys.argv[1:]))
"""


def test_any_cause_of_a_failed_transition_is_told(graph):
    words = graph.words("estimator", designed(SPRING), {"autostart": False})[len(COMMAND) :]
    node = graph.spawn([sys.executable, "-c", FAILING_NODE, *words])
    configure = Transition(id=Transition.TRANSITION_CONFIGURE)
    assert not graph.call(
        "adaptive_observer/change_state", lifecycle.ChangeState, transition=configure
    ).success
    graph.status("node", ERROR, "a fault of our own")
    assert "Traceback" in node.log.read_text()


def test_a_topics_qos_can_be_overridden_and_the_others_keep_theirs(graph):
    design = designed(SPRING)
    key = f"qos_overrides.{graph.namespace}/adaptive_observer/state.publisher.reliability"
    wrong = graph.spawn([*graph.words("estimator", design), "--params-file", setting(graph, key, "fast")])
    assert wrong.wait(60) == 2 and "reliability: fast is no QoS" in wrong.log.read_text()
    graph.spawn([*graph.words("estimator", design), "--params-file", setting(graph, key, "best_effort")])

    def reliability(topic):
        [publisher] = graph.until(
            lambda: graph.node.get_publishers_info_by_topic(f"adaptive_observer/{topic}")
        )
        return publisher.qos_profile.reliability.name

    graph.status("node", OK)
    assert (reliability("state"), reliability("state_std")) == ("BEST_EFFORT", "RELIABLE")


def setting(graph, key, value):
    return graph.params(f"/**:\n  ros__parameters:\n    {key}: {value}\n")


def test_a_topic_is_remapped_only_once(graph):
    chained = ("output:=input", "input:=command")
    graph.start("estimator", designed(SPRING), remap=chained)
    graph.start("plant_simulator", designed(SPRING), {"start_timeout": 100}, remap=chained)
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.05)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_exits_cleanly(graph, number):
    path = graph.folder / "new folder" / "state"
    nodes = graph.pair(designed(SPRING), {"state_file": f"'{path}'"}, speed=4)
    learned = graph.converged()
    assert not path.exists()
    for node in nodes:
        node.send_signal(number)
        node.send_signal(number)
        assert node.wait(30) == 0
        assert "Traceback" not in node.log.read_text()
    assert saved(path) == pytest.approx(learned, rel=0.005)


def test_a_damaged_state_file_is_set_aside_and_a_failing_save_is_reported(graph):
    path = graph.folder / "state"
    path.write_bytes(b"PK\x03\x04 cut short")
    graph.start("estimator", designed(SPRING), {"state_file": path})
    graph.status("node", WARN, "damaged")
    assert graph.call("adaptive_observer/save", std_srvs.Trigger).success
    assert (graph.folder / "state.unused").read_bytes() == b"PK\x03\x04 cut short"
    (graph.folder / "state.part").mkdir()
    assert not graph.call("adaptive_observer/save", std_srvs.Trigger).success
    graph.status("node", ERROR, "not being saved")
    assert list(saved(path)) == START


def test_a_save_does_not_overwrite_a_file_that_has_the_name_of_its_scratch(graph):
    (graph.folder / "state.part").write_text("t,u,y")
    graph.start("estimator", designed(SPRING), {"state_file": graph.folder / "state"})
    assert "Move that away" in graph.call("adaptive_observer/save", std_srvs.Trigger).message
    assert (graph.folder / "state.part").read_text() == "t,u,y"


def test_a_state_file_serves_one_node_at_a_time(graph):
    path, link = graph.folder / "state", graph.folder / "link"
    link.symlink_to(path)
    first = graph.start("estimator", designed(SPRING), {"state_file": path})
    graph.status("node", OK)
    for settings in ({"state_file": path}, {"state_file": link, "autostart": False}):
        second = graph.start("estimator", designed(SPRING), settings, below="/second")
        assert second.wait(100) == 2 and "another node is using this state_file" in second.log.read_text()
    refused = run_command("estimate", "two_state", "log.csv", "--save-state", path)
    assert refused.returncode == 2 and "another node" in refused.stderr and not path.exists()
    first.terminate()
    assert first.wait(30) == 0 and not list(graph.folder.glob(".*"))
    graph.start("estimator", designed(SPRING), {"state_file": path}, below="/second")
    graph.status("node", OK, node="/second/adaptive_observer")


def test_a_state_from_another_namespace_or_remapping_is_in_doubt(graph):
    path, design = graph.folder / "state", designed(SPRING)
    nodes = graph.pair(design, {"state_file": path}, speed=4)
    learned = graph.converged()
    for node in nodes:
        node.terminate()
        node.wait(30)
    starts = {"same": ("", []), "moved": ("/right", []), "remapped": ("", ["output:=other"])}
    for name, (below, remap) in starts.items():
        settings = {"state_file": shutil.copy(path, graph.folder / name)}
        graph.start("estimator", design, settings, below, [f"__node:={name}", *remap])
    assert graph.converged(node="same") == pytest.approx(learned, rel=0.005)
    for node in ("/right/moved", "/remapped"):
        graph.status("learning", WARN, "has changed since the state was saved", node)
        assert graph.status("parameter mass", WARN, node=node).message.startswith("learning")


def test_it_resumes_from_a_whole_state_after_every_kill(graph):
    path, chance = graph.folder / "state", random.Random(0)
    settings = {"state_file": path, "save_period": 0.01}
    node, _ = graph.pair(designed(SPRING), settings)
    graph.until(path.exists)
    for k in range(KILLS):
        moment = time.monotonic() + chance.uniform(0, 1.5)
        graph.until(lambda moment=moment: time.monotonic() > moment)
        node.kill()
        node.wait()
        expected = saved(path)
        # A new name tells this node's messages from the last one's. It waits until the probe is listening.
        node = graph.start(
            "estimator", designed(SPRING), {**settings, "autostart": False}, remap=[f"__node:=n{k}"]
        )
        first = graph.listen(f"n{k}/parameters")
        for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            graph.until(lambda k=k, step=step: step == 1 or graph.node.count_publishers(f"n{k}/parameters"))
            graph.call(f"n{k}/change_state", lifecycle.ChangeState, transition=Transition(id=step))
        graph.until(lambda first=first: first)
        assert list(first[0].position) == list(expected)
        assert "Resumed" in node.log.read_text()
    assert graph.converged(node=f"n{k}") == pytest.approx(SPRING_TRUTH, rel=0.01)
    assert not list(graph.folder.glob("state.unused*"))


def test_four_robots_each_learn_their_own_parameters(graph):
    masses = {"/a": 1, "/b": 2, "/c": 3, "/d": 4}
    for below, mass in masses.items():
        graph.pair(designed(SPRING), simulator={"simulation.parameters.mass": mass}, below=below)
    for below, mass in masses.items():
        assert graph.converged(below) == pytest.approx([mass, 10, 1.5], rel=0.005)
        graph.status("certificate", OK, node=f"{below}/adaptive_observer")


def start_refused(graph, command, every, times):
    """A node whose publishers each refuse one message in `every`, so many `times` in a row."""
    settings = {"start_timeout": 100} if command == "plant_simulator" else {}
    words = graph.words(command, designed(SPRING), settings)
    script = Path(__file__).with_name("refusing.py")
    return graph.spawn([sys.executable, script, every, times, *words[words.index(command) :]])


def test_a_message_that_the_middleware_refuses_for_a_moment_still_arrives(graph):
    nodes = [start_refused(graph, command, every=5, times=1) for command in ("estimator", "plant_simulator")]
    outputs = graph.listen("output", qos=1000)
    assert graph.converged() == pytest.approx(SPRING_TRUTH, rel=0.02)
    graph.until(lambda: len(outputs) > 100)
    assert np.diff([seconds(message) for message in outputs]) == pytest.approx(0.01, abs=1e-4)
    assert all(node.poll() is None and "was dropped" not in node.log.read_text() for node in nodes)


def test_a_message_that_the_middleware_keeps_refusing_is_dropped_with_a_warning(graph):
    simulator = start_refused(graph, "plant_simulator", every=100, times=10**6)
    outputs = graph.listen("output", qos=1000)
    graph.listen("input", qos=1000)
    graph.until(lambda: len(outputs) > 250)
    assert np.diff([seconds(message) for message in outputs]).max() == pytest.approx(0.02, abs=1e-4)
    assert "was dropped, because the middleware refused it" in simulator.log.read_text()


def test_the_example_controller_commands_nothing_until_two_nodes_listen(graph):
    example = ROOT / "examples" / "controller.py"
    commands = graph.listen("input", qos=10)
    graph.listen("input", qos=10)  # a second subscription is no second node
    controller = graph.spawn([sys.executable, example, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    state = graph.node.create_publisher(JointState, "adaptive_observer/state", 1)
    at_rest = JointState(name=["position", "velocity"], position=[0.0, 0.0])
    graph.node.create_timer(0.01, lambda: state.publish(at_rest))
    graph.until(lambda: commands or "Waiting for 2 nodes" in controller.log.read_text())
    second = rclpy.create_node("second", namespace=graph.namespace, context=graph.context)
    subscribed = time.time()
    second.create_subscription(JointState, "input", lambda _: None, 10)
    graph.until(lambda: commands)
    second.destroy_node()
    assert seconds(commands[0]) > subscribed


def test_the_example_controller_tracks_better_once_the_parameters_converge(graph):
    from runpy import run_path

    example = ROOT / "examples" / "controller.py"
    graph.pair(designed((ROOT / "examples" / "cart.yaml").read_text()))
    controller = graph.spawn([sys.executable, example, "--ros-args", "-r", f"__ns:={graph.namespace}"])
    truth, reference = (
        graph.listen("plant_simulator/true_state", qos=100),
        run_path(str(example))["reference"],
    )
    statuses = graph.listen("adaptive_observer/parameter_status", DiagnosticArray)

    def values_and_std(message):
        return np.array([[float(pair.value) for pair in entry.values] for entry in message.status]).T

    graph.converged()
    graph.until(lambda: "feedforward" in controller.log.read_text())
    switch = len(truth)
    graph.until(lambda: len(truth) > switch + 400)
    errors = np.array([message.position[0] - reference(seconds(message))[0] for message in truth])
    assert errors[-200:].std() < 0.25 * errors[switch - 300 : switch].std()
    # On a busy machine the plant feels some commands later than their stamps. The first error bars are then
    # wider, and must hold the truth all the same.
    graph.until(lambda: values_and_std(statuses[-1])[0] == pytest.approx([2, 3], rel=0.02))
    for message in statuses:
        if all(entry.message == "converged" for entry in message.status):
            values, std = values_and_std(message)
            assert (abs(values - [2, 3]) < np.maximum(5 * std, 0.02 * np.array([2, 3]))).all()
