"""A robot's files, and its dynamics against Pinocchio."""

import re
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from robots import Pinocchio, ours, random_urdf, robot

from ros_adaptive_observer import InputError, design_observer, load_model, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.identity import model_hash
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.robot import files
from ros_adaptive_observer.model.robot.dynamics import groups, tip_jacobian
from ros_adaptive_observer.model.robot.inertia import from_inertial, ten_numbers, to_inertial
from ros_adaptive_observer.model.robot.written import with_dynamics
from ros_adaptive_observer.storage.params_file import params_text
from support import ROOT, dataset

URDF = (ROOT / "config" / "six_joint_arm.urdf").read_text()
XACRO = '<robot name="r" xmlns:xacro="http://www.ros.org/wiki/xacro">{}</robot>'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loaded(urdf, name="r.urdf", rest=""):
    Path(name).write_text(urdf)
    Path("r.yaml").write_text(f"sample_rate: 100\nrobot:\n  urdf: {name}\n{rest}")
    return load_model("r.yaml")


def declared(model):
    return np.append(
        model.tree.numbers, np.zeros(groups(model.tree)["payload"].stop - len(model.tree.numbers))
    )


@pytest.mark.parametrize("source", [*range(8), "ur10e/ur10e.urdf"])
def test_efforts_and_regressor_agree_with_pinocchio(source):
    urdf = random_urdf(source) if isinstance(source, int) else dataset(source).read_text()
    model = robot(urdf, gravity=[1, -2, -9])
    peer, function = Pinocchio(urdf, model), ours(model)
    for motion in np.random.default_rng(0).uniform(-2, 2, (5, 3, len(model.joints))):
        needed, Y = function(motion, declared(model))
        np.testing.assert_allclose(needed, peer.efforts(*motion), rtol=0, atol=1e-9)
        expected = peer.regressor(*motion, [body.joint.name for body in model.tree.bodies])
        np.testing.assert_allclose(Y[:, groups(model.tree)["links"]], expected, rtol=0, atol=1e-9)


def test_joints_that_are_left_out_stay_at_zero():
    model = robot(random_urdf(3), joints="[j4, j2]")
    motion = np.random.default_rng(1).uniform(-2, 2, (3, 2))
    expected = Pinocchio(random_urdf(3), model).efforts(*motion)
    np.testing.assert_allclose(ours(model)(motion, declared(model))[0], expected, atol=1e-9)


def test_a_payload_and_a_wrench_act_at_the_tip():
    inertial, model = [1.5, 0.02, -0.03, 0.1, 0.01, 0.001, 0, 0.02, 0, 0.02], robot(URDF)
    peer = Pinocchio(with_dynamics(URDF, {"tool": inertial}, {}), model)
    theta, motion = declared(model), np.random.default_rng(2).uniform(-2, 2, (3, 6))
    theta[groups(model.tree)["payload"]] = ten_numbers(from_inertial(inertial))
    np.testing.assert_allclose(ours(model)(motion, theta)[0], peer.efforts(*motion), atol=1e-9)
    J = peer.pin.computeFrameJacobian(*peer.state(*motion)[:3], peer.model.getFrameId("tool"), peer.pin.LOCAL)
    np.testing.assert_allclose(ca.evalf(tip_jacobian(model.tree, ca.SX(motion[0]))), J.T, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_written_links_are_physical_and_sum_to_their_bodies(seed):
    model, random = robot(random_urdf(seed)), np.random.default_rng(seed)
    shapes = random.normal(size=(len(model.tree.bodies), 4, 6))
    numbers = np.concatenate([ten_numbers(shape @ shape.T) for shape in shapes])
    links = model.tree.link_inertias(numbers)
    assert min(np.linalg.eigvalsh(J)[0] for J in links.values()) > 0
    text = with_dynamics(random_urdf(seed), {k: to_inertial(J) for k, J in links.items()}, {"j1": (2, 3)})
    np.testing.assert_allclose(robot(text).tree.numbers, numbers, atol=1e-6)
    assert [robot(text).parameters[name].start for name in ("j1_viscous", "j1_coulomb")] == [2, 3]


def test_the_rest_of_a_urdf_is_written_as_it_was():
    urdf = URDF.replace("<axis", '<!-- é > & --><dynamics K="a&amp;b" damping="9"></dynamics><axis', 1)
    text = with_dynamics(urdf, {"turret": [1, 0, 0, 0, 1, 0, 0, 1, 0, 1]}, {"waist": (2, 3)})
    assert '<dynamics K="a&amp;b" damping="2" friction="3"/>' in text and '<mass value="1"/>' in text
    changed = r"(?s)<dynamics.*?(?=<axis)|<inertial>.*?</inertial>"
    assert re.sub(changed, "", text, count=2) == re.sub(changed, "", urdf, count=2)


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        ("</robot>", "", "not well-formed XML .*line"),
        ("robot", "sdf", "outer element is 'sdf'"),
        ('"revolute"', '"floating"', "joint 'waist' is floating"),
        ('"revolute"', '"planar"', "joint 'waist' is planar"),
        ('"revolute"', '"revolut"', "Did you mean 'revolute'"),
        ('"revolute"', '"fixed"', "no joint moves"),
        ('<parent link="turret"', '<parent link="turet"', "its parent 'turet' is not a link"),
        ('<parent link="base"', '<parent link="hand"', "its own ancestor"),
        ('<child link="tool"', '<child link="hand"', "child of two joints"),
        ('<link name="tool"/>', '<link name="tool"/><link name="stray"/>', "no joint connects"),
        ('name="elbow"', 'name="waist"', "two joints are named 'waist'"),
        ('"3.5"', '"nan"', "link 'turret': <mass value> needs a number"),
        ('"3.5"', '"-1"', "negative"),
        ('"3.5"', '"${m}"', "Is this a xacro file"),
        ('"0 0 0.1"', '"0,0,0.1"', "<origin xyz> needs 3 numbers"),
        ('<axis xyz="0 0 1"', '<axis xyz="0 0 0"', "axis is zero"),
        ("<axis", '<mimic joint="nothing"/><axis', "no joint moves|not a joint"),
        ("<robot", '<!DOCTYPE r [<!ENTITY a "aaaa">]><robot', "entity"),
        ("<robot", f"<!--{' ' * files.MAX_BYTES}--><robot", "larger than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_urdf_is_refused_with_the_cause(old, new, says):
    with pytest.raises(InputError, match=says):
        loaded(URDF.replace(old, new))


@pytest.mark.parametrize(
    ("rest", "says"),
    [
        ("  joints: [elbo]", "Did you mean 'elbow'"),
        ("  joints: [tool_mount]", "is fixed"),
        ("  tip: base", "no joint moves 'base'"),
        ("  learn: [mass]", "not an option"),
        ("  effort_scale: [1, 2]", "2 numbers for 6 joints"),
        ("  effort_scale: {wrist: 2}", "no joint 'wrist'"),
        ("  effort_scale: 0", "would erase"),
        ("  gravity: [9.81]", "a list of 3"),
        ("states: {x: {range: [0, 1]}}", "states: a model with `robot` has no such key"),
        ("learning: {method: integral}", "learning.method"),
        ("parameters: {elbow_viscos: {std: 1}}", "Did you mean 'elbow_viscous'"),
        ("parameters: {elbow_viscous: {initial: -1}}", "outside its range"),
        ("simulation: {motion: {elbow: x}}", "simulation.motion.elbow"),
    ],
)
def test_a_bad_robot_section_is_refused_with_the_cause(rest, says):
    with pytest.raises(InputError, match=says):
        loaded(URDF, rest=rest)


@given(
    st.lists(
        st.tuples(st.integers(0, len(URDF)), st.integers(0, 9), st.text('<>/"=0-e. &', max_size=3)),
        max_size=3,
    )
)
def test_a_damaged_urdf_is_read_or_refused(edits):
    text = URDF
    for at, length, new in edits:
        text = text[:at] + new + text[at + length :]
    try:
        model = loaded(text)
    except InputError as error:
        assert str(error).startswith("r.yaml: robot.")
    else:
        assert np.isfinite(model.tree.numbers).all()


def test_a_xacro_in_a_package_that_is_not_built():
    Path("src/arm/urdf").mkdir(parents=True)
    Path("src/arm/package.xml").write_text("<package><name>arm</name></package>")
    Path("src/arm/urdf/parts.xacro").write_text(URDF.replace('"3.5"', '"${2*m}"'))
    inside = '<xacro:property name="m" value="4"/><xacro:include filename="$(find arm)/urdf/parts.xacro"/>'
    Path("src/arm/urdf/arm.xacro").write_text(XACRO.format(inside))
    Path("src/r.yaml").write_text("sample_rate: 100\nrobot: {urdf: 'package://arm/urdf/arm.xacro'}")
    assert load_model("src/r.yaml").tree.links["turret"][3, 3] == 8
    with pytest.raises(InputError, match="package 'elsewhere' was not found"):
        loaded(XACRO.format('<xacro:include filename="$(find elsewhere)/a.xacro"/>'), "r.xacro")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inside", "says"),
    [
        ("<a>${'x'*6000000}</a>", "expands to more"),
        ("<a>${'x'*10**10}</a>", "xacro failed"),
        ("<a>${9**9**9}</a>", "within the limit"),
    ],
)
def test_a_xacro_has_limits(inside, says, monkeypatch):
    monkeypatch.setattr(files, "XACRO_SECONDS", 2 if "within" in says else 60)
    with pytest.raises(InputError, match=says):
        loaded(XACRO.format(inside), "r.xacro")


def test_the_params_file_needs_no_other():
    model = loaded(URDF, rest="  effort_scale: {elbow: 2}\n")
    Path("p.yaml").write_text(params_text(design_observer(model)))
    Path("r.urdf").unlink()
    design = load_params("p.yaml")
    assert not design.certified and model_hash(design.model) == model_hash(model)
    assert design.model.outputs["elbow_effort"].scale == 2
    assert model_hash(edit_model(model, {"robot.effort_scale": 3})) == model_hash(model)
    Path("p.yaml").write_text(Path("p.yaml").read_text().replace('"3.5"', '"3.6"'))
    with pytest.raises(InputError, match="edited"):
        load_params("p.yaml")


def test_init_from_a_urdf():
    Path("a b.urdf").write_text(URDF)
    Path("config").mkdir()
    assert main(["init", "config/mine", "--from", "a b.urdf"]) == 0
    model = load_model("config/mine.yaml")
    assert (model.name, model.robot.urdf, model.tree.tip) == ("mine", "../a b.urdf", "tool")
    assert model.joints[:3] == ["waist", "shoulder", "elbow"]
