"""Error bars and statuses where the model lacks something that no search knows of."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from runs import SPRING, SPRING_TRUTH, designed, estimated, simulated, variant, write_table
from scipy.signal import lfilter
from test_priors import ARM

from ros_adaptive_observer import Estimator, load_model
from ros_adaptive_observer import estimate as estimate_in_python
from ros_adaptive_observer.estimation.advice import advice
from ros_adaptive_observer.estimation.inference.repeatable import FoldedRegression
from ros_adaptive_observer.estimation.results import ParameterEstimate
from ros_adaptive_observer.estimation.work import complete
from ros_adaptive_observer.model.loader import edit_model

WITHOUT_EFFECTS = SPRING + "learning: {effects: false}\n"
ARM_EFFORT_NOISE = 0.2  # as its `simulation` section gives it
FAULTS = {
    "a dead band": "-max(min(u, 2), -2)",
    "friction": "-1.5*tanh(50*v)",
    "a stiffening spring": "-4*x^3",
}


def columns(run):
    return {"t": run.t, "u": run.values[:, 0], "y": run.values[:, 1]}


@pytest.fixture(scope="module")
def dead_band():
    return simulated(SPRING, 30, {"definitions.extra": FAULTS["a dead band"]})


@pytest.mark.parametrize("share", [0, 0.5, 0.9])
def test_the_regression_finds_the_share_that_repeats_under_coloured_noise(share):
    random = np.random.default_rng(0)
    regressors = np.sin(np.outer(np.arange(6000), random.uniform(0.01, 0.3, 40)))
    noise = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], random.standard_normal(6000))
    regression = FoldedRegression(40)
    residuals = np.sqrt(2 * share) * regressors[:, 3] + np.sqrt(1 - share) * noise
    regressors[100, :3] = np.nan, np.inf, 1e200  # as from a filter that diverges
    regressors[101, 0] = 1e200
    regression.add(np.arange(6000) / 6000, regressors, residuals)
    assert complete(regression.explained_share()) == pytest.approx(share, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_the_error_bars_cover_a_missing_term_live_and_on_a_recording(fault):
    run = simulated(SPRING, 30, {"definitions.extra": FAULTS[fault]})
    result = estimated(designed(WITHOUT_EFFECTS), run, polish=True)
    for learned in (result.traces[-1].learned, result.learned):
        off = np.abs(learned.values - SPRING_TRUTH)
        assert (off > 4 * learned.random_std).any() and (off < 3 * learned.std).all()


@pytest.mark.slow
def test_a_settled_value_of_a_rough_model_is_approximate_and_says_what_that_means(
    dead_band, estimate, capsys
):
    Path("model.yaml").write_text(WITHOUT_EFFECTS)
    log = write_table("log.csv", designed(SPRING).model, dead_band)
    summary = estimate("model.yaml", log, "--write-model", "known.yaml", "--report", "report.html")
    damping = summary["parameters"]["damping"]
    assert damping["status"] == "approximate" and 0.9 * damping["std"] < damping["bias"] < damping["std"]
    assert summary["model_error"]["y"] > 10
    for text in (damping["advice"], capsys.readouterr().out, Path("report.html").read_text()):
        assert "best fit of a rough model" in text
    random_std = np.sqrt(damping["std"] ** 2 - damping["bias"] ** 2)
    assert load_model("known.yaml").parameters["damping"].std == pytest.approx(random_std, rel=0.01)


@pytest.mark.slow
def test_more_data_does_not_narrow_the_bias():
    short, long = (
        estimated(
            designed(WITHOUT_EFFECTS), simulated(SPRING, seconds, {"definitions.extra": "-4*x^3"}), True
        )
        for seconds in (20, 80)
    )
    assert long.learned.bias == pytest.approx(short.learned.bias, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["white", "coloured", "coarse"])
def test_noise_gives_no_bias(kind):
    run = simulated(SPRING, 20)
    white = np.random.default_rng(1).standard_normal(len(run.t))
    x = run.states[:, 0]
    coloured = lfilter([3e-3], [1, -0.95], white)
    run.values[:, 1] = {"white": x + 0.01 * white, "coloured": x + coloured, "coarse": np.round(x, 1)}[kind]
    learned = estimated(designed(WITHOUT_EFFECTS), run, polish=True).learned
    assert not learned.bias.any() and set(learned.status) == {"converged"}
    assert kind != "white" or learned.model_error["y"] < 0.5


@pytest.mark.slow
def test_the_bias_outlives_a_restart_and_a_change_ends_approximate(dead_band, tmp_path):
    before = estimated(designed(WITHOUT_EFFECTS), dead_band)
    before.estimator.save(tmp_path / "state")
    after = Estimator(designed(WITHOUT_EFFECTS))
    after.resume(tmp_path / "state")
    assert "approximate" in after.learned.status and after.learned.status == before.learned.status
    assert after.learned.bias == pytest.approx(before.learned.bias)
    after.engine.suspend(True)
    assert set(after.learned.status) == {"learning"}
    after.engine.suspend(False)
    heavier = simulated(SPRING, 5, {"simulation.parameters.mass": 4.5, "simulation.parameters.stiffness": 3})
    *_, last = after.process(heavier.t + 40, heavier.values)
    assert set(last.learned.status) == {"learning"}


@pytest.mark.slow
def test_a_robots_friction_has_a_bias_only_where_its_model_is_rough():
    run = simulated(ARM.text, 20)
    exact = estimated(designed(ARM.text), run, polish=True).learned
    assert np.all(exact.std < 1.1 * exact.random_std)
    joints = len(ARM.joints)
    speeds = run.states[:, joints:]
    values = run.values.copy()
    values[:, -joints:] += 1.5 * np.sign(speeds) * np.exp(-((speeds / 0.4) ** 2))  # Stribeck friction
    result = estimated(designed(ARM.text), SimpleNamespace(t=run.t, values=values), polish=True)
    for learned in (result.traces[-1].learned, result.learned):
        off = np.abs(learned.values - run.parameters[-1])
        assert (off > 10 * learned.random_std).any() and (off < 5 * learned.std).all()
        assert np.mean(off < 2 * learned.std) >= 0.75 and "approximate" in learned.status


@pytest.mark.slow
@pytest.mark.parametrize("rate", [100, 500])
def test_a_robots_model_error_is_its_missing_effort_over_the_sensors_noise(rate):
    arm = edit_model(ARM, {"sample_rate": rate}).text
    run = simulated(arm, 20)
    exact = estimated(designed(arm), run, polish=True).learned.model_error
    assert list(exact) == [f"{joint}_effort" for joint in ARM.joints]
    assert max(exact.values()) < 0.5
    missing = 0.8 * np.sin(6.5 * run.t)  # no motion has this frequency, so the fit cannot absorb it
    run.values[:, list(ARM.signals).index("elbow_effort")] += missing
    result = estimated(designed(arm), run, polish=True)
    for learned in (result.traces[-1].learned, result.learned):
        errors = dict(learned.model_error)
        assert errors.pop("elbow_effort") == pytest.approx(missing.std() / ARM_EFFORT_NOISE, rel=0.2)
        assert max(errors.values()) < 0.5


@pytest.mark.slow
def test_a_robot_has_a_model_error_only_for_joints_that_have_moved_and_whose_noise_is_known(tmp_path):
    run = simulated(ARM.text, 14, {"simulation.motion.wrist_roll": "0"})
    moved = [f"{joint}_effort" for joint in ARM.joints if joint != "wrist_roll"]
    before = Estimator(designed(ARM.text))
    list(before.process(run.t[:400], run.values[:400]))
    assert not before.learned.model_error
    list(before.process(run.t[400:1300], run.values[400:1300]))
    assert list(before.learned.model_error) == moved
    before.save(tmp_path / "state")
    after = Estimator(designed(ARM.text))
    after.resume(tmp_path / "state")
    assert not after.learned.model_error
    list(after.process(run.t[1300:], run.values[1300:]))
    assert list(after.learned.model_error) == moved


@pytest.mark.slow
@pytest.mark.parametrize("begins", [0, 15])
def test_a_parameter_that_sags_is_seldom_converged_at_a_value_that_it_has_left(begins):
    sag = [{"at": begins, "over": 60, "parameters": {"stiffness": 9}}]
    run = simulated(SPRING, begins + 60, {"simulation.changes": sag})
    result = estimated(designed(SPRING), run)
    learned = [trace.learned for trace in result.traces for _ in trace.t]
    off = np.abs(result.history[:, 1] - run.parameters[:, 1])
    converged = np.array([one.status[1] == "converged" for one in learned])
    wrong = converged & (off > 3 * np.array([one.std[1] for one in learned]))
    assert wrong[run.t > begins].mean() < 0.1 and converged[run.t > begins].mean() > 0.5


@pytest.mark.slow
def test_a_ratio_is_known_where_its_two_terms_are_confounded():
    changes = {"parameters.gain": {"range": [0.2, 3]}, "simulation.parameters.gain": 1}
    changes |= {
        "definitions.extra": "(gain - 1)*u",
        "derived.ratio": "stiffness/mass",
        "derived.twice": "2*x",
    }
    model = variant(SPRING + "observer: {certify: false}\n", changes).model
    result = estimate_in_python(model, columns(simulated(SPRING, 20)))
    assert result.summary["parameters"]["mass"]["status"] == "confounded"
    (ratio,) = result.summary["derived"].values()
    assert abs(ratio["value"] - 5) < 3 * ratio["std"] < 0.05
    assert result.table["ratio_std"][-1] == pytest.approx(ratio["std"], rel=0.5)
    assert result.table["twice_std"][100:] == pytest.approx(2 * result.table["x_std"][100:], rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"young": True}, "too little data"),
        ({"doubted": True}, "newest samples"),
        ({"known_from_one_event": (0,)}, "one event"),
        ({"status": ("learning", "at_bound", "learning")}, "Another parameter is at its bound"),
    ],
)
def test_a_precise_value_that_is_still_learning_says_why(fields, reason):
    fields = {"status": ("learning",) * 3, "bias_covariance": np.zeros((3, 3))} | fields
    learned = ParameterEstimate(SPRING_TRUTH, np.diag(0.004 * SPRING_TRUTH) ** 2, **fields)
    assert reason in advice(designed(SPRING).model, learned)["mass"]
