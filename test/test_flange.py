"""A robot's default tip is its flange, and files from before that keep the tip that they refer to."""

import re
from pathlib import Path

import pytest
from robots import robot

from ros_adaptive_observer import Estimator, InputError, design_observer, load_model, load_params
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.storage.params_file import params_text
from support import dataset

RELEASED = Path(__file__).with_name("released")
URDF = (RELEASED / "gripper.urdf").read_text()
ONE_JAW = re.sub(r'.*"right(_pad)?".*\n', "", URDF)
SECOND_ARM = (
    '<joint name="other" type="continuous"><parent link="column"/><child link="other_arm"/></joint>'
    '<link name="other_arm"/></robot>'
)
ARMS = {
    "a finger and its mimic": (URDF, {}, "plate"),
    "two free fingers": (re.sub("<mimic[^>]*>", "", URDF), {}, "plate"),
    "fingers that are not measured": (URDF, {"joints": "[waist, shoulder, elbow, wrist]"}, "plate"),
    "fixed fingers": (URDF.replace("prismatic", "fixed").replace("_pad", "_finger"), {}, "plate"),
    "one jaw": (ONE_JAW.replace('"left"', '"gripper"'), {}, "plate"),
    "fixed pads": (URDF.replace("prismatic", "fixed").replace('"palm"', '"gripper"'), {}, "plate"),
    "fingers on the last link": (URDF.replace('<parent link="palm"/>', '<parent link="hand"/>'), {}, "hand"),
    "a second arm": (URDF.replace("</robot>", SECOND_ARM), {}, "plate"),
    "a last joint that slides": (ONE_JAW, {}, "left_pad"),
    "only the fingers": (URDF, {"joints": "[left]"}, "left_pad"),
    "a tip that is named": (URDF, {"tip": "right_pad"}, "right_pad"),
}


@pytest.mark.parametrize("arm", ARMS)
def test_the_default_tip(arm):
    urdf, keys, tip = ARMS[arm]
    assert robot(urdf, **keys).tree.tip == tip


def test_tiagos_tip_is_its_tool_link():
    assert load_model(dataset("tiago/model.yaml")).tree.tip == "arm_tool_link"


@pytest.mark.slow
def test_a_payload_is_found_on_the_flange_and_new_files_say_so(estimate):
    model = RELEASED / "gripper.yaml"
    Path("true.yaml").write_text(
        edit_model(load_model(model), {"robot.urdf": URDF, "robot.tip": "plate"}).text
    )
    assert main(["simulate", "true.yaml", "-o", "log.csv", "--duration", "12"]) == 0
    summary = estimate(model, "log.csv", "--write-model", "known.yaml", "--save-state", "known.state")
    found = [one["value"] for one in summary["parameters"].values()]
    assert found == pytest.approx([1.5, 0, 0, 0.03], abs=0.005)
    assert load_model("known.yaml").robot.tip == "plate"
    for source in (model, "known.yaml"):
        assert main(["design", str(source), "-o", "p.yaml"]) == 0
        assert load_params("p.yaml").model.tree.tip == "plate"
    estimator = Estimator(load_params("p.yaml"))
    estimator.resume("known.state")
    assert estimator.model.tree.tip == "plate"


def test_a_released_params_file_keeps_its_tip(tmp_path):
    design = load_params(RELEASED / "gripper_v1.params.yaml")
    (tmp_path / "again.yaml").write_text(params_text(design))
    assert design.model.tree.tip == load_params(tmp_path / "again.yaml").model.tree.tip == "left_pad"


def test_a_released_written_model_keeps_its_tip():
    model = load_model(RELEASED / "gripper_written.yaml")
    assert model.tree.tip == "left_pad" and model.parameters["payload_z"].initial == pytest.approx(0.03, 0.01)
    assert model.text.startswith("# `initial` and `std` were learned from: g.csv")


@pytest.mark.slow
@pytest.mark.parametrize("designed_anew", [False, True])
def test_a_released_state_keeps_its_tip(tmp_path, designed_anew):
    design = load_params(RELEASED / "gripper_v1.params.yaml")
    if designed_anew:
        design = design_observer(load_model(RELEASED / "gripper.yaml"))
    for path in (RELEASED / "gripper_v2.state", tmp_path / "saved again"):
        estimator = Estimator(design)
        estimator.resume(path)
        assert estimator.model.tree.tip == "left_pad" and set(estimator.learned.status) == {"converged"}
        assert estimator.learned.values == pytest.approx([1.5, 0, 0, 0.03], abs=0.005)
        estimator.save(tmp_path / "saved again")


def test_a_released_state_does_not_overrule_a_tip_that_is_named():
    model = edit_model(load_model(RELEASED / "gripper.yaml"), {"robot.tip": "plate"})
    with pytest.raises(InputError, match="another model"):
        Estimator(design_observer(model)).resume(RELEASED / "gripper_v2.state")


def test_files_of_format_3_have_their_tip_on_the_flange():
    estimator = Estimator(load_params(RELEASED / "gripper_v3.params.yaml"))
    estimator.resume(RELEASED / "gripper_v3.state")
    assert estimator.model.tree.tip == "plate" and set(estimator.learned.status) == {"converged"}
    assert estimator.learned.values == pytest.approx([1.5, 0, 0, 0.03], abs=0.005)
