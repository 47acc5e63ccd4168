"""No URDF and no model is written with links that a driver's fault has ruined."""

import json
from pathlib import Path

import numpy as np
import pytest
from runs import simulated, write_table

from ros_adaptive_observer import load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.model.loader import edit_model
from ros_adaptive_observer.model.robot.inertia import to_inertial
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
    values[:500, EFFORTS] = 0
    values[1200:, EFFORTS] = values[1200, EFFORTS]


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
        (None, {"robot.gravity": [0, 0, 0]}, "upper by"),
        (zero_differs, None, "fore by"),
        (axis_reversed, None, "direction"),
        (in_degrees, None, "misfit"),
        (efforts_stop, None, "far more than their noise"),
        (driver_freezes, None, "Check that the driver"),
        (efforts_too_large, None, "further than a real one differs"),
        (efforts_too_small, None, "further than a real one differs"),
    ],
)
def test_a_drivers_fault_leaves_only_the_summary_and_the_report(capsys, spoil, truth, says):
    assert_refused(capsys, "arm.yaml", recorded(spoil, truth), says)


def test_a_measured_tiago_whose_lift_locks_itself_is_refused(capsys):
    assert_refused(capsys, dataset("tiago/model.yaml"), dataset("tiago/train.csv"), "torso_lift_link by")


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
