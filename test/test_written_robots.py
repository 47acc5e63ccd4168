"""No URDF and no model is written with links that a driver's fault has ruined."""

import json
from pathlib import Path

import numpy as np
import pytest
from runs import simulated, write_table

from ros_adaptive_observer import load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.robot.inertia import from_inertial, shared_out, to_inertial
from support import ROOT, dataset

FRICTION = {
    f"{joint}_{term}": size
    for joint in ("waist", "shoulder", "elbow", "wrist")
    for term, size in (("viscous", 2), ("coulomb", 1))
}
GRIPPER = load_model(ROOT / "test" / "released" / "gripper.yaml")
ARM = edit_model(
    GRIPPER,
    {
        "sample_rate": 100,
        "robot.urdf": str(GRIPPER.tree.urdf.files[0]),
        "robot.learn": None,
        "learning": None,
        "simulation.parameters": FRICTION,
        "simulation.motion": {
            joint: f"{law} + 0.2*sin({3.1 + 0.6 * k}*t)"
            for k, (joint, law) in enumerate(GRIPPER.simulation.motion.items())
        },
    },
)
POSITIONS, SPEEDS, EFFORTS = (slice(first, first + 4) for first in (0, 4, 8))
ELBOW = slice(2, None, 4)
HEAVIER = {link: to_inertial(1.4 * ARM.tree.links[link]) for link in ("upper", "fore")}
WRITE = ["--write-urdf", "k.urdf", "--write-model", "k.yaml", "--save-state", "k.state"]

pytestmark = pytest.mark.slow


def zero_differs(values):
    values[:, ELBOW.start] += np.pi / 2


def axis_reversed(values):
    values[:, ELBOW] *= -1


def in_degrees(values):
    values[:, : SPEEDS.stop] *= 180 / np.pi


def efforts_stop(values):
    values[:200, EFFORTS] = 0
    values[1400:, EFFORTS] = values[1400, EFFORTS]


def efforts_are_noise(values):
    values[:, EFFORTS] += 5 * np.sin(np.arange(len(values)) / 7)[:, None]


def driver_freezes(values):
    values[1000:] = values[1000]


def efforts_too_large(values):
    values[:, EFFORTS] *= 2.5


def efforts_too_small(values):
    values[:, EFFORTS] *= 0.35


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("arm.yaml").write_text(ARM.text)


def recorded(spoil=None, truth=None):
    run = simulated(ARM.text, 16, truth)
    if spoil:
        spoil(run.values)
    return write_table("log.csv", ARM, run)


def assert_refused(capsys, model, log, says):
    assert main(["estimate", str(model), str(log), *WRITE, "--summary", "s.json", "--report", "r.html"]) == 2
    error = capsys.readouterr().err.splitlines()[-1]
    assert error.startswith("error: k.urdf and k.yaml and k.state: not written.")
    assert says in error and "--force" in error and not list(Path().glob("k.*"))
    assert json.loads(Path("s.json").read_text())["problems"] and Path("r.html").stat().st_size


@pytest.mark.parametrize(
    ("spoil", "truth", "says"),
    [
        (None, {"robot.gravity": [0, 0, 0]}, "leaves gravity out"),
        (zero_differs, None, "zero of elbow is 90°"),
        (axis_reversed, None, "axis of elbow is reversed"),
        (in_degrees, None, "in degrees"),
        (efforts_too_large, None, "2.5 times what the URDF's links need"),
        (efforts_too_small, None, "look like currents"),
    ],
)
def test_a_drivers_fault_leaves_only_the_summary_and_the_report(capsys, spoil, truth, says):
    assert_refused(capsys, "arm.yaml", recorded(spoil, truth), says)


@pytest.mark.parametrize(
    ("spoil", "truth", "says"),
    [
        (None, {"robot.gravity": [0, 0, 0]}, "upper by"),
        (zero_differs, None, "fore by"),
        (axis_reversed, None, "direction"),
        (in_degrees, None, "misfit"),
        (efforts_are_noise, None, "far more than their noise"),
        (efforts_too_large, None, "further than a real one differs"),
        (efforts_too_small, None, "further than a real one differs"),
    ],
)
def test_a_fault_that_no_search_names_is_refused_by_the_links(capsys, spoil, truth, says):
    Path("arm.yaml").write_text(edit_model(ARM, {"learning.effects": False}).text)
    assert_refused(capsys, "arm.yaml", recorded(spoil, truth), says)


@pytest.mark.parametrize(
    ("spoil", "keys"),
    [(efforts_stop, {"effort_zero", "effort_frozen"}), (driver_freezes, {"invalid_samples"})],
)
def test_the_urdf_is_written_from_what_a_driver_gave_while_it_worked(estimate, spoil, keys):
    summary = estimate("arm.yaml", recorded(spoil), *WRITE)
    assert keys <= summary["problems"].keys() and not summary["changes"]
    for link in ("upper", "fore"):
        mass, *centre = to_inertial(ARM.tree.links[link])[:4]
        assert summary["links"][link]["mass"] == pytest.approx(mass, rel=0.05)
        assert summary["links"][link]["centre"] == pytest.approx(centre, abs=0.02)


def test_a_measured_tiago_whose_lift_locks_itself_is_refused(capsys):
    assert_refused(capsys, dataset("tiago/model.yaml"), dataset("tiago/train.csv"), "torso_lift_joint shows")
    summary = json.loads(Path("s.json").read_text())
    assert "arm_5_joint, arm_6_joint, arm_7_joint" in summary["problems"]["effort_zero"]
    assert '"torso_lift_joint", "arm_5_joint"' in summary["problems"]["load_left_out torso_lift_joint"]
    assert not summary["contacts"] and not summary["changes"]
    parameters = summary["parameters"]
    assert all(one["status"] == "unexcited" for name, one in parameters.items() if name[4] in "567")
    # Least squares with Pinocchio gives 30.1 and 1.91. The range that the URDF suggests ends at 22.
    assert 26 < parameters["arm_1_joint_viscous"]["value"] < 34
    assert 1.6 < parameters["arm_1_joint_coulomb"]["value"] < 2.2


def test_a_misfit_is_not_written(capsys):
    Path(recorded(truth={"simulation.parameters.elbow_coulomb": 2})).rename("worn.csv")
    assert main(["estimate", "arm.yaml", recorded(), "worn.csv", "--write-model", "k.yaml"]) == 2
    assert "`misfit` for elbow_coulomb" in capsys.readouterr().err and not Path("k.yaml").exists()


def test_force_writes_them_and_still_warns(estimate):
    summary = estimate("arm.yaml", recorded(zero_differs), *WRITE, "--force")
    assert "links_moved" in summary["problems"] and len(list(Path().glob("k.*"))) == 3


@pytest.mark.parametrize(
    "truth",
    [
        {"simulation.links": HEAVIER},
        {"simulation.parameters.payload_mass": 2, "simulation.parameters.payload_z": 0.08},
        {"simulation.noise.effort": 2},
        {"simulation.noise": None},
        {"simulation.motion": GRIPPER.simulation.motion, "simulation.links": HEAVIER},
    ],
    ids=["heavier links", "a tool that the URDF lacks", "much noise", "no noise", "one sine per joint"],
)
def test_an_arm_that_could_be_real_is_written(estimate, truth):
    summary = estimate("arm.yaml", recorded(truth=truth), *WRITE)
    assert not [key for key in summary["problems"] if key.startswith("links")]
    assert len(list(Path().glob("k.*"))) == 3


def test_links_that_are_fixed_together_keep_their_shares_of_the_mass():
    hand = from_inertial([0.9, 0, 0, 0.05, 1e-3, 0, 0, 1e-3, 0, 1e-3])
    finger = from_inertial([0.1, 0.02, 0, 0.2, 1e-5, 0, 0, 1e-5, 0, 1e-5])
    learned = from_inertial([1.2, 0.03, -0.01, 0.1, 4e-3, 0, 0, 4e-3, 0, 2e-3])
    parts = shared_out(learned, [hand, finger])
    assert [to_inertial(part)[0] for part in parts] == pytest.approx([1.08, 0.12])
    assert np.sum(parts, axis=0) == pytest.approx(learned)


def test_a_measured_tiago_is_written_with_the_lines_that_were_advised(estimate):
    advised = "robot.positions_only=[torso_lift_joint,arm_5_joint,arm_6_joint,arm_7_joint]"
    model = dataset("tiago/model.yaml")
    summary = estimate(model, dataset("tiago/train.csv"), "--set", advised, "--write-urdf", "k.urdf")
    described = load_model(model).tree.links
    ratios = [link["mass"] / described[name][3, 3] for name, link in summary["links"].items()]
    assert Path("k.urdf").exists() and min(ratios) > 1 / 3 and max(ratios) < 3
