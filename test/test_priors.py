"""A model that `estimate` wrote helps on the same plant, and hides no change of it."""

import contextlib
import io
from pathlib import Path

import numpy as np
import pytest
from runs import JOINT, JOINT_TRUTH, SPRING, designed, estimated, simulated, stream, variant, write_table

from ros_adaptive_observer import Estimator, design_observer, load_model
from ros_adaptive_observer.cli import main
from ros_adaptive_observer.estimation.inference import declared_prior
from ros_adaptive_observer.estimation.inference.quadratic import Quadratic
from ros_adaptive_observer.model.loader import edit_model, parse_model
from support import dataset

NOISY = edit_model(parse_model(JOINT), {"simulation.noise.angle": 0.01}).text
BUNDLED = load_model("six_joint_arm")
ARM = edit_model(
    BUNDLED,
    {
        "sample_rate": 100,
        "robot.urdf": BUNDLED.mechanics,
        "robot.learn": ["friction", "links"],
        "simulation.changes": None,
        "simulation.pushes": None,
    },
)

pytestmark = pytest.mark.slow


def calibrated(folder, text):
    (folder / "model.yaml").write_text(text)
    log = write_table(folder / "log.csv", parse_model(text), simulated(text, 20))
    with contextlib.redirect_stdout(io.StringIO()):
        assert (
            main(["estimate", str(folder / "model.yaml"), log, "--write-model", str(folder / "k.yaml")]) == 0
        )
    return design_observer(load_model(folder / "k.yaml"))


@pytest.fixture(scope="module")
def joint(tmp_path_factory):
    return calibrated(tmp_path_factory.mktemp("joint"), NOISY)


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    return calibrated(tmp_path_factory.mktemp("arm"), ARM.text)


def assert_never_confidently_wrong(estimates, truth):
    for learned in estimates:
        off = np.abs(learned.values - truth)
        wrong = (off > 4 * learned.std) & (off > 0.02 * np.abs(truth))
        assert "converged" not in np.array(learned.status)[wrong]


@pytest.mark.parametrize(("name", "factor"), [("inertia", 1.1), ("friction", 0.97), ("load", 1.5)])
def test_a_changed_parameter_is_found_and_the_others_keep_their_prior(joint, name, factor):
    changed = np.array(list(joint.model.parameters)) == name
    truth = np.where(changed, factor, 1) * JOINT_TRUTH
    run = simulated(NOISY, 10, {f"simulation.parameters.{name}": truth[changed].item()}, seed=1)
    result, plain = estimated(joint, run, polish=True), estimated(designed(NOISY), run, polish=True)
    assert_never_confidently_wrong([trace.learned for trace in result.traces], truth)
    assert np.all(np.abs(result.theta - truth) < 4 * result.learned.std)
    assert result.learned.status == ("converged",) * 3
    assert f"`std` of {name}, and has overruled" in result.estimator.problems()["prior"]
    assert np.all(result.learned.std[~changed] < 0.9 * plain.learned.std[~changed])


def test_python_finds_the_change_too(joint):
    estimator = Estimator(joint)
    last = stream(estimator, simulated(NOISY, 11, {"simulation.parameters.inertia": 0.022}, seed=1))[-1]
    assert last.parameters["inertia"] == pytest.approx(0.022, rel=0.005) and "prior" in estimator.problems()


def test_the_node_finds_the_change_too(joint, graph):
    graph.pair(joint, simulator={"simulation.parameters.inertia": 0.022, "seed": 1}, speed=2)
    assert graph.converged() == pytest.approx([0.022, 0.05, 1.2], rel=0.01)
    graph.status("learning", says="has overruled")


def test_on_the_same_plant_the_prior_helps(joint):
    run = simulated(NOISY, 10, seed=2)
    result, plain = estimated(joint, run, polish=True), estimated(designed(NOISY), run, polish=True)
    assert result.learned.status == ("converged",) * 3 and not result.estimator.problems()
    assert result.learned.std == pytest.approx(plain.learned.std / np.sqrt(3), rel=0.1)
    assert np.abs(result.history / JOINT_TRUTH - 1).max() < 0.005


@pytest.mark.parametrize("seed", range(4))
def test_an_error_bar_covers_a_change_that_noisy_data_cannot_show(joint, seed):
    changes = {"simulation.parameters.friction": 0.0525, "simulation.noise.angle": 0.1}
    result = estimated(joint, simulated(NOISY, 10, changes, seed), polish=True)
    assert result.learned.status[1] == "converged"
    assert_never_confidently_wrong([result.learned], [0.02, 0.0525, 1.2])


def test_a_plant_at_rest_keeps_the_prior_and_nothing_is_converged(joint):
    result = estimated(joint, simulated(NOISY, 20, {"simulation.inputs.torque": "0"}), polish=True)
    assert result.theta == pytest.approx([one.initial for one in joint.model.parameters.values()])
    assert "converged" not in {status for trace in result.traces for status in trace.learned.status}


def test_a_prior_makes_no_confounded_parameter_converged():
    run = simulated(SPRING, 100, {"simulation.inputs.u": "8*sin(3*t)", "simulation.parameters.mass": 2.4})
    run.t, run.values = run.t[6000:], run.values[6000:]
    result = estimated(variant(SPRING, {"parameters.mass.initial": 2, "parameters.mass.std": 0.002}), run)
    assert result.learned.status == ("confounded", "confounded", "converged")


def test_a_contradicted_sum_overrules_the_priors_of_both_its_terms():
    information = np.zeros((3, 3))
    information[:2, :2], information[2, 2] = 1e8, 1e8
    data = Quadratic(information, information @ [0.1, 0.1, 0])
    alone = declared_prior.Marginals(np.array([0.1, 0.1, 0]), np.array([0.7, 0.7, 1e-4]))
    covariance = declared_prior.tested_covariance(np.zeros(3), 1e-6 * np.eye(3), data, alone, np.ones(3))
    assert np.sqrt(np.diag(covariance)) == pytest.approx([0.2, 0.2, 1e-3], rel=0.01)


def test_an_arm_whose_friction_has_risen(arm):
    friction = {name: value for name, value in ARM.simulation.parameters.items() if "coulomb" in name}
    worn = {f"simulation.parameters.{name}": 1.15 * value for name, value in friction.items()}
    run = simulated(ARM.text, 12, worn, seed=1)
    result = estimated(arm, run, polish=True)
    assert_never_confidently_wrong(
        [*(trace.learned for trace in result.traces), result.learned], run.parameters[0]
    )
    coulomb = np.isin(list(ARM.parameters), list(friction))
    assert result.theta[coulomb] == pytest.approx(run.parameters[0, coulomb], rel=0.03)
    assert set(np.array(result.learned.status)[coulomb]) == {"converged"}
    assert "shoulder_coulomb" in result.estimator.problems()["prior"]


def test_on_the_same_arm_the_prior_helps(arm):
    run = simulated(ARM.text, 12, seed=1)
    result, plain = estimated(arm, run, polish=True), estimated(design_observer(ARM), run, polish=True)
    assert np.median(result.learned.std / plain.learned.std) < 0.8 and not result.estimator.problems()


def test_the_first_seconds_of_a_measured_rig_do_not_throw_its_calibration_away(estimate):
    model, train, second = (
        dataset(f"optiodom/{name}") for name in ("model.yaml", "train.csv", "validation.csv")
    )
    known = estimate(model, train, "--write-model", "known.yaml")["parameters"]
    assert "prior" not in estimate("known.yaml", second, "-o", "out.csv")["problems"]
    rows = np.genfromtxt(Path("out.csv"), delimiter=",", names=True)
    for name, one in known.items():
        assert np.abs(rows[name] - one["value"]).max() < 4 * one["std"]
