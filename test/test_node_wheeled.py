"""The node beside a wheeled base's drivers, over real DDS."""

import importlib.util
import math
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from graph import LATCHED, OK, WARN, seconds

from benchmarks.wheeled_bags import Drive
from ros_adaptive_observer import design_observer, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.signals.fields import euler_angle

PoseWithCovarianceStamped = pytest.importorskip("geometry_msgs.msg").PoseWithCovarianceStamped
Odometry = pytest.importorskip("nav_msgs.msg").Odometry
GetParameters = pytest.importorskip("rcl_interfaces.srv").GetParameters
ChangeState = pytest.importorskip("lifecycle_msgs.srv").ChangeState
Transition = pytest.importorskip("lifecycle_msgs.msg").Transition

pytestmark = pytest.mark.slow
HAS_TF = importlib.util.find_spec("tf2_msgs") is not None
A_NODE = """
import rclpy
rclpy.init()
node = rclpy.create_node("diff_drive_controller")
for name in {names}:
    node.declare_parameter(name, 0.0)
rclpy.spin(node)
"""


def designed_from(drive, folder):
    assert main(["init", str(folder / "base"), "--from", str(drive.write(folder / "bag"))]) == 0
    return design_observer(load_model(folder / "base.yaml"))


def driven(graph, drive):
    """Starts the drivers, and returns the time at which their drive begins."""
    (graph.folder / "drive.pickle").write_bytes(pickle.dumps(drive))
    script = Path(__file__).with_name("wheeled_driver.py")
    words = [sys.executable, script, graph.folder / "drive.pickle", graph.namespace]
    driver = graph.spawn(words)
    return float(graph.until(lambda: driver.log.read_text().partition("started ")[2].partition("\n")[0]))


def planar(pose):
    return np.array([pose.position.x, pose.position.y, euler_angle(pose.orientation, "yaw")])


def errors_of(messages, drive, start, origin=0j):
    t = np.array([seconds(message) for message in messages]) - start
    truth = np.column_stack(
        [drive.at("x", t) - origin.real, drive.at("y", t) - origin.imag, drive.at("yaw", t)]
    )
    errors = np.array([planar(message.pose.pose) for message in messages]) - truth
    errors[:, 2] = np.remainder(errors[:, 2] + np.pi, 2 * np.pi) - np.pi
    return t, errors


def placing(x, y, yaw, frame="map"):
    message = PoseWithCovarianceStamped()
    message.header.frame_id = frame
    pose = message.pose.pose
    pose.position.x, pose.position.y = x, y
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def test_the_odometry_matches_the_truth_and_goes_on_at_rest_until_initialpose_moves_it(graph):
    drive = Drive(seconds=60, pose_rate=2, heading=2.9, rests=((0, 1), (12, 60)))
    graph.start("estimator", designed_from(Drive(seconds=20, pose_rate=2), graph.folder))
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    start = driven(graph, drive)
    graph.until(lambda: messages and seconds(messages[-1]) > start + 16)  # 4 s after the last pose

    t, errors = errors_of(messages, drive, start)
    assert np.abs(errors[t > 6]).max() < 0.1 and np.diff(t[t > 6]).max() < 0.5
    moving = [message for message, at in zip(messages, t, strict=True) if 6 < at < 11]
    speeds = [
        message.twist.twist.linear.x - drive.at("speed", seconds(message) - start) for message in moving
    ]
    turns = [message.twist.twist.angular.z - drive.at("turn", seconds(message) - start) for message in moving]
    assert np.sqrt(np.mean(np.square(speeds))) < 0.03 and np.sqrt(np.mean(np.square(turns))) < 0.03
    assert (messages[-1].header.frame_id, messages[-1].child_frame_id) == ("map", "base_footprint")
    for message in messages:
        for covariance in (message.pose.covariance, message.twist.covariance):
            np.linalg.cholesky(covariance.reshape(6, 6))
    assert 1e-5 < moving[-1].pose.covariance[0] < 1e-2
    graph.status("odometry", *((OK,) if HAS_TF else (WARN, "tf2_msgs is not installed")))

    placings = graph.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    graph.until(placings.get_subscription_count)
    placings.publish(placing(1.0, 1.0, 1.0, "odom"))
    graph.status("odometry", WARN, "Give it in map")
    placings.publish(placing(30.0, -40.0, -2.0))
    graph.until(lambda: np.abs(planar(messages[-1].pose.pose) - [30, -40, -2]).max() < 0.02)
    assert messages[-1].pose.covariance[0] == pytest.approx(0.25, rel=0.1)


def test_fixes_give_the_heading_live_and_none_is_needed_to_go_on(graph):
    drive = Drive(seconds=40, fix_rate=5, fix_noise=0.2, heading=-2.8, off_fixes=(13, 15), no_fixes=(16, 40))
    graph.start("estimator", designed_from(Drive(seconds=30, fix_rate=5), graph.folder))
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    start = driven(graph, drive)
    graph.until(lambda: messages and seconds(messages[-1]) > start + 19)
    datum = graph.value("signals", "fix datum")
    t, errors = errors_of(messages, drive, start, drive.origin)
    assert float(datum.split(",")[0]) == pytest.approx(48.137, abs=1e-4)
    assert np.hypot(*errors[t > 10, :2].T).max() < 1.5 and np.abs(errors[t > 10, 2]).max() < 0.25
    assert np.diff(t[t > 10]).max() < 0.5


def test_a_pause_of_the_node_keeps_the_pose_and_the_origin_of_the_fixes(graph):
    drive = Drive(seconds=60, fix_rate=5, fix_noise=0.1, rests=((0, 1), (8, 60)))
    graph.start("estimator", designed_from(Drive(seconds=30, fix_rate=5), graph.folder))
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    start = driven(graph, drive)
    graph.until(lambda: messages and seconds(messages[-1]) > start + 10)
    before = planar(messages[-1].pose.pose)
    for label in ("deactivate", "activate"):
        transition = Transition(label=label)
        assert graph.call("adaptive_observer/change_state", ChangeState, transition=transition).success
    count = len(messages)
    graph.until(lambda: len(messages) > count + 60)
    assert np.hypot(*before[:2]) > 2
    assert np.abs(planar(messages[-1].pose.pose) - before).max() < 0.3


def test_an_imu_that_stops_is_named_and_the_twist_says_that_it_is_unknown(graph):
    drive = Drive(seconds=40, pose_rate=2)
    drive.records[:] = [record for record in drive.records if "imu" not in record[0] or record[1] < 5]
    graph.start("estimator", designed_from(Drive(seconds=20, pose_rate=2), graph.folder))
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    driven(graph, drive)
    graph.status("signals", WARN, "gyro has stopped")
    graph.until(lambda: messages and messages[-1].twist.covariance[35] > 1)


def test_a_pose_that_was_latched_long_ago_places_a_base_that_stands_still(graph):
    design = designed_from(Drive(seconds=20, pose_rate=2), graph.folder)
    old = placing(3.0, 4.0, 1.0)
    old.header.stamp.sec = 1000
    amcl = graph.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    amcl.publish(old)
    graph.start("estimator", design)
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    driven(graph, Drive(seconds=100, rests=((0, 100),)))
    graph.until(lambda: len(messages) > 20)
    assert all(np.abs(planar(message.pose.pose) - [3, 4, 1]).max() < 0.1 for message in messages[:20])


@pytest.mark.skipif(not HAS_TF, reason="tf2_msgs is not installed")
def test_the_transform_and_the_bases_own_give_the_pose_also_at_rest(graph):
    from tf2_msgs.msg import TFMessage

    drive = Drive(seconds=40, pose_rate=2, heading=2.9, rests=((0, 1), (10, 40)))
    graph.start("estimator", designed_from(Drive(seconds=20, pose_rate=2), graph.folder))
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    sent = graph.listen("/tf", TFMessage, 1000)
    start = driven(graph, drive)
    graph.until(lambda: sent and seconds(sent[-1].transforms[0]) > start + 14)
    poses = {round(seconds(message) - start, 4): planar(message.pose.pose) for message in messages}
    errors = []
    for stamped in (message.transforms[0] for message in sent):
        assert (stamped.header.frame_id, stamped.child_frame_id) == ("map", "odom")
        t = round(seconds(stamped) - 0.2 - start, 4)
        if t > 4 and t in poses:
            turn = euler_angle(stamped.transform.rotation, "yaw")
            place = complex(stamped.transform.translation.x, stamped.transform.translation.y)
            place += np.exp(1j * turn) * complex(drive.at("odom_x", t), drive.at("odom_y", t))
            yaw_error = math.remainder(turn + drive.at("odom_yaw", t) - poses[t][2], 2 * math.pi)
            errors.append([abs(place - complex(*poses[t][:2])), abs(yaw_error)])
    assert len(errors) > 200 and np.quantile(errors, 0.9, axis=0).max() < 0.005


def test_the_bundled_base_publishes_odometry_beside_its_simulator(graph):
    graph.pair(design_observer(load_model("wheeled_base")))
    messages = graph.listen("odometry/filtered", Odometry, 1000)
    truths = graph.listen("plant_simulator/true_state", qos=1000)
    graph.until(lambda: len(messages) > 100 and len(truths) > 100)
    assert np.abs(planar(messages[-1].pose.pose)[:2] - truths[-1].position[:2]).max() < 0.5


def test_a_node_loads_the_written_ros_parameters(graph, estimate):
    designed_from(Drive(seconds=40, pose_rate=2), graph.folder)
    learned = estimate(graph.folder / "base.yaml", graph.folder / "bag", "--write-ros-params", "wheels.yaml")
    left, right, track = (
        learned["parameters"][name]["value"] for name in ("left_radius", "right_radius", "track")
    )
    wanted = {
        "wheel_radius": (left + right) / 2,
        "left_wheel_radius_multiplier": 2 * left / (left + right),
        "right_wheel_radius_multiplier": 2 * right / (left + right),
        "wheel_separation": track,
        "wheel_separation_multiplier": 1.0,
    }
    arguments = [
        "--ros-args",
        "--params-file",
        Path("wheels.yaml").resolve(),
        "-r",
        f"__ns:={graph.namespace}",
    ]
    graph.spawn([sys.executable, "-c", A_NODE.format(names=list(wanted)), *arguments])
    values = graph.call("diff_drive_controller/get_parameters", GetParameters, names=list(wanted)).values
    assert [value.double_value for value in values] == pytest.approx(list(wanted.values()), rel=1e-8)
