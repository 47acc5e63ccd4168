"""A URDF is read as urdfdom reads it, also where that is more than XML allows."""

import re

import pytest
from robots import robot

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
