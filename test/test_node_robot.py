"""A robot's node beside its simulator, over real DDS."""

import numpy as np
import pytest
from graph import LATCHED, OK, seconds

from ros_adaptive_observer import design_observer, load_model
from ros_adaptive_observer.model.loader import edit_model

QoSProfile = pytest.importorskip("rclpy.qos").QoSProfile
Bool = pytest.importorskip("std_msgs.msg").Bool
Wrench = pytest.importorskip("geometry_msgs.msg").WrenchStamped

pytestmark = pytest.mark.slow


def test_a_push_and_a_payload(graph):
    design = design_observer(edit_model(load_model("six_joint_arm"), {"sample_rate": 100}))
    wiring = {"robot.topic": "arm/states", "robot.effort_scale": "[2.0,2.0,2.0,1.0,1.0,1.0]"}
    contact = graph.listen(
        "adaptive_observer/contact", Bool, QoSProfile(depth=10, durability=LATCHED.durability)
    )
    wrenches = graph.listen("adaptive_observer/external_wrench", Wrench, 1000)
    efforts = graph.listen("adaptive_observer/external_effort", qos=1)
    truth, theta = (
        graph.listen("plant_simulator/true_parameters"),
        graph.listen("adaptive_observer/parameters"),
    )
    graph.pair(design, wiring, wiring, speed=3)
    graph.until(lambda: len(contact) == 5)
    assert [message.data for message in contact] == [False, True, False, True, False]
    # Later in the push the pose shows the force poorly, and a median would depend on which messages came.
    forces = [one.wrench.force for one in wrenches if 12.2 < seconds(one) < 12.6]
    assert np.median([np.linalg.norm([f.x, f.y, f.z]) for f in forces]) == pytest.approx(18, rel=0.05)
    assert wrenches[-1].header.frame_id == "tool" and efforts[-1].name == design.model.joints
    assert len(efforts[-1].effort) == 6
    assert graph.converged() == pytest.approx(truth[-1].position, rel=0.03, abs=0.06)
    assert theta[-1].name[-4] == "payload_mass" and truth[-1].position[-4] == 2
    assert graph.status("contact", OK, "Free") and graph.status("signals", OK)


def test_other_joints_than_the_urdfs_are_named(graph):
    model = edit_model(load_model("six_joint_arm"), {"sample_rate": 100})
    other = {"robot.urdf": model.mechanics.replace('"elbow"', '"knee"'), "simulation": None}
    graph.start("estimator", design_observer(edit_model(model, other)))
    graph.start("plant_simulator", design_observer(model))
    assert "elbow" in graph.status("signals", says="'knee' never arrives").message
