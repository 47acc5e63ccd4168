"""`init` on descriptions as vendors ship them: xacro files with arguments, packages and grippers."""

import re
from pathlib import Path

import pytest
import yaml
from robots import robot

from ros_adaptive_observer import InputError, design_observer, load_model, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.identity import model_hash
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.storage.params_file import params_text
from support import ROOT

URDF = (ROOT / "config" / "six_joint_arm.urdf").read_text()
JOINTS = ["waist", "shoulder", "elbow", "forearm_roll", "wrist_pitch", "wrist_roll"]
GRIPPER = (Path(__file__).with_name("released") / "gripper.urdf").read_text()
ARM = "src/Arm_Repository/arm.urdf.xacro"
ARM_TEXT = """<robot xmlns:xacro="http://www.ros.org/wiki/xacro" name="$(arg name)">
  <xacro:arg name="family" default="cobot"/>
  <xacro:arg name="size" default="{size}"/>
  <xacro:arg name="note" default=""/>
  <xacro:arg name="gripper" default="false"/>
  <xacro:property name="file" value="$(find arm_description)/$(arg family)/$(arg size)kg.yaml"/>
  <xacro:property name="masses" value="${{xacro.load_yaml(file)}}"/>
  <xacro:include filename="$(find arm_description)/links.xacro"/>
  <xacro:if value="$(arg gripper)"><xacro:include filename="$(find hand_description)/hand.xacro"/></xacro:if>
  <gazebo><parameters>$(find arm_controllers)/gains.yaml</parameters></gazebo>
</robot>"""
HAND = """<robot><link name="jaw"/>
  <joint name="grip" type="prismatic"><parent link="tool"/><child link="jaw"/></joint></robot>"""


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("src/Arm_Repository/package.xml", "<package><name>arm_description</name></package>")
    write("src/Arm_Repository/links.xacro", URDF.replace('"3.5"', "\"${masses['turret']}\""))
    write("src/Arm_Repository/cobot/3kg.yaml", "turret: 3")
    write("src/Arm_Repository/cobot/10kg.yaml", "turret: 10")
    write(ARM, ARM_TEXT.format(size="no_size"))


def started(*words):
    assert main(["init", "mine", *words]) == 0
    return load_model("mine.yaml")


def refusal(capsys, *words):
    assert main(["init", "mine", *words]) == 2
    assert not Path("mine.yaml").exists()
    return capsys.readouterr().err


@pytest.mark.parametrize(
    "words",
    [
        ["--from", ARM, "name:=a", "size:=10", "--joints", "w*", "elbow"],
        ["name:=a", "--joints", "elbow,w*", "size:=10", "--from", ARM],
        ["--joints", "w*", "--from", ARM, "size:=3", "size:=10", "name:=a", "--joints", "elbow"],
    ],
)
def test_the_arguments_the_joints_and_the_tip_are_written_out(words):
    assert started(*words).tree.links["turret"][3, 3] == 10
    written = yaml.safe_load(Path("mine.yaml").read_text())["robot"]
    assert written["xacro_arguments"] == {"name": "a", "size": "10"}
    assert written["joints"] == ["waist", "elbow", "wrist_pitch", "wrist_roll"]
    assert written["effort_scale"] == dict.fromkeys(written["joints"], 1)
    assert written["tip"] == "tool"


@pytest.mark.parametrize(
    "value", ["", "null", "no", "007", "2001-13-45", "a: [b] #c 'd' \"é\" 🦾", "x:=y\nz"]
)
def test_a_value_stays_text(value):
    model = started("--from", ARM, "name:=a", "size:=3", f"note:={value}")
    assert model.robot.xacro_arguments["note"] == value
    assert yaml.safe_load(model.text)["robot"]["xacro_arguments"]["note"] == value


@pytest.mark.parametrize("default", ["no_size", ""])
def test_every_missing_argument_is_named_with_how_to_give_it(default, capsys):
    write(ARM, ARM_TEXT.format(size=default))
    said = refusal(capsys, "--from", ARM)
    assert "'name' has no value" in said
    assert f"'size' is '{default}' by default. There are files for: 10, 3." in said
    assert "Add name:=VALUE size:=VALUE to" in said and "xacro_arguments: {name: VALUE, size: VALUE}" in said
    assert "'family'" not in said


@pytest.mark.parametrize(
    ("words", "says"),
    [
        (["size:=4"], "'size' is '4'. There are files for: 10, 3."),
        (["size:=3", "gripper:=maybe"], "'gripper' is 'maybe'"),
        (["size:=3", "griper:=true"], "no xacro argument 'griper'. Did you mean 'gripper'?"),
        (["size:=3", "gripper:=true"], "the package 'hand_description' was not found"),
        (["size=3"], "Write one as name:=value"),
        (["size:=3", "--joints", "elbo"], "matches no joint. Did you mean 'elbow'?"),
        (["size:=3", "--joints", "tool_*"], "matches only joints that are fixed"),
    ],
)
def test_a_wrong_word_is_named(words, says, capsys):
    assert says in refusal(capsys, "--from", ARM, "name:=a", *words)


def test_arguments_need_a_description(capsys):
    assert "need --from with a URDF" in refusal(capsys, "--from", "pendulum", "size:=3")


def test_a_file_of_macros_is_told_from_a_robot(capsys):
    write("a.xacro", '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:macro name="m"/></robot>')
    assert "give the file that calls them" in refusal(capsys, "--from", "a.xacro")


def test_an_argument_that_the_file_does_not_know_is_left_out(capsys):
    model = started("--from", ARM, "name:=a", "size:=3", "robot_ip:=none")
    assert "no argument 'robot_ip'" in capsys.readouterr().out
    assert list(model.robot.xacro_arguments) == ["name", "size"]


def test_a_gripper_is_found_in_another_repository_and_its_joint_is_pointed_out(capsys):
    write("src/hands/parallel/package.xml", "<package><name>hand_description</name></package>")
    write("src/hands/parallel/hand.xacro", HAND)
    model = started("--from", "package://arm_description/arm.urdf.xacro", "name:=a", "size:=3", "gripper:=1")
    assert (model.joints, model.robot.tip) == ([*JOINTS, "grip"], "tool")
    assert "Beyond the arm's last joint: grip." in capsys.readouterr().out


def test_a_package_from_which_nothing_is_read_need_not_be_there():
    text = started("--from", ARM, "name:=a", "size:=3").tree.urdf.text
    assert "<parameters>package://arm_controllers/gains.yaml<" in text


def test_a_params_file_holds_the_robot_and_not_its_arguments():
    model = started("--from", ARM, "name:=a", "size:=10", "note:=secret")
    write("p.yaml", params_text(design_observer(model)))
    assert "secret" not in Path("p.yaml").read_text()
    assert model_hash(load_params("p.yaml").model) == model_hash(model)


def test_a_changed_argument_gives_another_robot():
    model = started("--from", ARM, "name:=a", "size:=10")
    lighter = edit_model(model, {"robot.xacro_arguments.size": "3"})
    assert lighter.tree.links["turret"][3, 3] == 3 and model_hash(lighter) != model_hash(model)
    with pytest.raises(InputError, match="'name' has no value"):
        edit_model(model, {"robot.xacro_arguments.name": None})


def test_joints_are_written_from_the_base_and_a_list_keeps_the_order_of_the_file():
    joints = re.findall(r"(?s)<joint .*?</joint>", URDF)
    from_the_tip = re.sub(r"(?s)<joint .*?</joint>", lambda _: joints.pop(), URDF)
    write("tip_first.urdf", from_the_tip)
    assert started("--from", "tip_first.urdf").joints == JOINTS
    older = robot(from_the_tip, effort_scale=[1, 2, 3, 4, 5, 6])
    assert [older.outputs[f"{name}_effort"].scale for name in JOINTS] == [6, 5, 4, 3, 2, 1]


@pytest.mark.parametrize("patterns", [["*"], ["w*", "shoulder", "elbow"]])
def test_the_tip_is_the_flange_with_or_without_the_fingers(patterns):
    centre = '<link name="tcp"/><joint name="c" type="fixed"><parent link="palm"/><child link="tcp"/></joint>'
    write("hand.urdf", GRIPPER.replace("<link ", f"{centre}<link ", 1))
    assert started("--from", "hand.urdf", "--joints", *patterns).robot.tip == "plate"


def test_a_robot_with_too_many_joints_needs_a_pattern(capsys):
    wheel = '<link name="w{0}"/><joint name="wheel{0}" type="continuous"><parent link="base"/>'
    wheels = "".join((wheel + '<child link="w{0}"/></joint>').format(k) for k in range(30))
    write("many.urdf", URDF.replace("</robot>", f"{wheels}</robot>"))
    assert "36 joints move; the limit is 24. Choose" in refusal(capsys, "--from", "many.urdf")
    assert started("--from", "many.urdf", "--joints", *JOINTS).joints == JOINTS
