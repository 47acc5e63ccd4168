"""A URDF is read as urdfdom reads it, also where that is more than XML allows."""

import math
import re

import pytest
from robots import robot
from scipy.spatial.transform import Rotation

from ros_adaptive_observer import InputError
from ros_adaptive_observer.model.identity import model_hash
from ros_adaptive_observer.model.robot.written import with_dynamics
from support import ROOT

URDF = (ROOT / "config" / "six_joint_arm.urdf").read_text()
LENIENCIES = {
    "dashes in a comment": "<!-- run with --verbose -- é --->",
    "a ruler": "<!------------>",
    "a bare ampersand": '<gazebo><uri a="R&D &nbsp;">http://example.org/?a=1&b=2</uri></gazebo>',
    "an undeclared prefix": '<gazebo><sensor:camera drake:rate="3"></sensor:camera></gazebo>',
    "another program's joint": '<drake:joint name="ball" type="ball"/>',
    "the start of a comment as data": "<gazebo><![CDATA[ <!-- & ]]></gazebo><?note <!-- ?>",
}


@pytest.mark.parametrize("extra", LENIENCIES.values(), ids=LENIENCIES)
def test_what_urdfdom_takes_is_read_and_written_back(extra):
    urdf = URDF.replace("<link ", f"{extra}\n  <link ")
    assert model_hash(robot(urdf)) == model_hash(robot(URDF))
    changes = {"turret": [1, 0, 0, 0, 1, 0, 0, 1, 0, 1]}, {"elbow": (2, 3)}
    written = with_dynamics(urdf, *changes)
    assert written.count(extra) == urdf.count(extra)
    assert written.replace(f"{extra}\n  ", "") == with_dynamics(URDF, *changes)


def test_a_bare_ampersand_in_a_name_is_part_of_it():
    urdf = URDF.replace('"elbow"', '"bend&lift"').replace("<axis", '<dynamics drake:by="R&D"/><axis')
    assert robot(urdf).joints[2] == "bend&lift"
    written = with_dynamics(urdf, {}, {"bend&lift": (2, 3)})
    assert '<dynamics drake:by="R&amp;D" damping="2" friction="3"/>' in written
    assert robot(written).tree.urdf.joints["bend&lift"].damping == 2


def test_declared_namespaces_change_nothing():
    default = URDF.replace("<robot ", '<robot xmlns="urn:a" xmlns:b="urn:b" b:c="d" ')
    prefixed = re.sub(r"<(/?)(?=[a-z])", r"<\1u:", URDF).replace("<u:robot ", '<u:robot xmlns:u="urn:a" ')
    assert robot(default).mechanics == robot(prefixed).mechanics == robot(URDF).mechanics


def test_an_error_after_a_masked_comment_has_its_own_line():
    with pytest.raises(InputError, match="mismatched tag: line 4"):
        robot("<robot>\n<!-- a -- b\n & -->\n<link></robot>")


TURNED = """<robot name="turned" version="{version}">
  <link name="base"/>
  <link name="arm"><inertial><origin xyz="0.1 0 0" {turn}/><mass value="2"/>
    <inertia ixx="0.01" iyy="0.02" izz="0.025"/></inertial></link>
  <link name="tool"><inertial><origin xyz="0.2 0 0"/><mass value="5"/></inertial></link>
  <joint name="swing" type="revolute"><parent link="base"/><child link="arm"/><origin {turn}/>
    <limit {limits} effort="1e16" velocity="2"/></joint>
  <joint name="mount" type="fixed"><parent link="arm"/><child link="tool"/>
    <origin xyz="0.3 0 0" {turn}/></joint>
</robot>"""
QUATERNION = 'quat_xyzw="0.2 -0.4 1.2 -0.6"'


def turned(version="1.1", turn="", limits='lower="-1" upper="1"'):
    return robot(TURNED.format(version=version, turn=turn, limits=limits))


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_a_quaternion_turns_joints_and_inertials(version):
    angles = " ".join(map(str, Rotation.from_quat([0.2, -0.4, 1.2, -0.6]).as_euler("xyz")))
    tree, expected = turned(version, QUATERNION).tree, turned(version, f'rpy="{angles}"').tree
    assert tree.bodies[0].origin == pytest.approx(expected.bodies[0].origin)
    assert tree.numbers == pytest.approx(expected.numbers)


def test_version_1_0_has_no_quaternions():
    assert turned("1.0", QUATERNION).tree.numbers == pytest.approx(turned("1.0").tree.numbers)


def test_a_quaternion_needs_four_numbers():
    with pytest.raises(InputError, match="link 'arm': <origin quat_xyzw> needs 4 numbers"):
        turned(turn='quat_xyzw="0 0 1"')


@pytest.mark.parametrize(
    ("limits", "travel"),
    [
        ('lower="-1e16" upper="1"', (1 - math.tau, 1)),
        ('lower="0.5" upper="inf"', (0.5, 0.5 + math.tau)),
        ('lower="-1e16" upper="1e16"', None),
        ('lower="0" upper="0"', None),
        ('upper="1"', (0, 1)),
    ],
)
def test_a_huge_limit_is_no_limit_on_that_side(limits, travel):
    assert turned(limits=limits).tree.joints[0].travel == travel


def test_quaternions_and_one_sided_limits_keep_the_hash_that_the_first_release_gave():
    model = turned(turn=QUATERNION, limits='lower="-1e16" upper="1"')
    assert model_hash(model) == "3c82b84e3c292ba6968642f606166f301f30f14a8430fa68768662e2778e2154"
